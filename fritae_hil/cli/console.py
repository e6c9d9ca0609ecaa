"""Terminal output shared by all commands: results on stdout, everything else on stderr."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Annotated

import typer
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

JsonFlag = Annotated[
    bool, typer.Option("--json", help="Print one JSON object; all else goes to stderr.")
]

# Markup and emoji codes are off, so that users' tag and file names stay text.
stdout = Console(markup=False, emoji=False, highlight=False, soft_wrap=True)
stderr = Console(markup=False, emoji=False, highlight=False, soft_wrap=True, stderr=True)


def print_json(content: object) -> None:
    """Print the command's one JSON object."""
    print(json.dumps(content, indent=1, allow_nan=False, default=str))


def print_table(
    header: Sequence[str], rows: Iterable[Sequence[str]], console: Console = stdout
) -> None:
    """Print text cells in columns. Piped output is never folded to a terminal's width."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, show_header=any(header))
    for title in header:
        table.add_column(Text(title), overflow="fold")
    for row in rows:
        table.add_row(*map(Text, row))
    if console.is_terminal:
        console.print(table, soft_wrap=False)
        return
    table.box = None
    options = console.options.update(width=10_000)
    for line in console.render_lines(table, options, pad=False):
        console.print("".join(segment.text for segment in line).rstrip())


@contextmanager
def activity(label: str) -> Iterator[Callable[[str], None]]:
    """Show a spinner on a terminal while work runs, and yield a function that relabels it."""
    if not stderr.is_terminal:
        yield lambda _: None
        return
    with stderr.status(Text(label), spinner="line") as status:
        yield lambda text: status.update(Text(text))
