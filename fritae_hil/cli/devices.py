"""Commands that simulate or browse a PLC."""

import typer

app = typer.Typer()
