"""Commands that commission a loop on a PLC."""

import typer

app = typer.Typer()
