"""Tuning many recordings at once."""

import typer

app = typer.Typer()
