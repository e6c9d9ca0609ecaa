"""Commands that show what a file holds."""

import typer

app = typer.Typer()
