"""Commands that start a config."""

import typer

app = typer.Typer()
