"""Commands that work from a recording."""

import typer

app = typer.Typer()
