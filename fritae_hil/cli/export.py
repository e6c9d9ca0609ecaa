"""Writing a result as PLC source."""

import typer

app = typer.Typer()
