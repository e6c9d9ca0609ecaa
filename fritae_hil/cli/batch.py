"""Tuning many recordings at once."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.console import Console

from fritae_hil.cli.columns import Columns, column_options
from fritae_hil.cli.console import JsonFlag, print_json, print_table, stderr, stdout
from fritae_hil.cli.tuning_flags import Tuning, parse_tuning, tuning_options
from fritae_hil.errors import FritaeError, RefusalError

if TYPE_CHECKING:
    from fritae_hil.batch import Outcome

app = typer.Typer()

_INTERRUPTED = 130


@app.command()
@column_options
@tuning_options
def batch(
    source: Annotated[
        Path, typer.Argument(metavar="SOURCE", help="A folder of recordings, or a manifest.")
    ],
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where to save and resume; by default in runs/."),
    ] = None,
    workers: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Loops at once; by default all cores.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    *,
    tuning: Tuning,
    columns: Columns,
    as_json: JsonFlag = False,
) -> None:
    """Tune many recordings and rank the loops by predicted gain. No device is written to.

    Run it again to resume: finished loops are kept.

    \b
    Examples:
      fritae batch trends --out survey
      fritae batch loops.csv --out survey --style gentle
      fritae batch trends --out survey --scheduler tcp://127.0.0.1:8786
    """
    options = parse_tuning(tuning)
    from fritae_hil.batch import tune_batch
    from fritae_hil.batch.executors import dask_executor
    from fritae_hil.batch.outcomes import SUMMARY

    out = out or Path("runs", f"{source.resolve().stem}-batch")
    try:
        with ExitStack() as stack:
            executor = None
            if scheduler:
                executor, threads = stack.enter_context(dask_executor(scheduler))
                workers = workers or 2 * threads  # the next file travels while one is tuned
            progress = stack.enter_context(_progress())
            outcomes = tune_batch(
                source,
                out,
                options,
                columns=columns,
                executor=executor,
                workers=workers,
                progress=progress,
            )
    except KeyboardInterrupt:
        stderr.print(f"Stopped. Finished loops are kept in {out}; the same command resumes.")
        raise typer.Exit(_INTERRUPTED) from None
    _print_ranking(outcomes, stderr if as_json else stdout)
    stderr.print(f"\nSaved {out / SUMMARY}, and a folder for each tuned loop.")
    if as_json:
        loops = [outcome.model_dump(mode="json") for outcome in outcomes]
        print_json({"folder": out, "summary": out / SUMMARY, "loops": loops})
    if any(outcome.status == "failed" for outcome in outcomes):
        raise typer.Exit(FritaeError.exit_code)
    if not any(outcome.parameters for outcome in outcomes):
        raise typer.Exit(RefusalError.exit_code)


@contextmanager
def _progress() -> Iterator[Callable[[Outcome, int, int], None]]:
    """A bar on a terminal, and a line for each loop in a log."""
    if not stderr.is_terminal:
        yield lambda each, done, total: stderr.print(f"[{done}/{total}] {each.name}: {each.status}")
        return
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

    parts = ("Tuning", BarColumn(), MofNCompleteColumn(), TimeRemainingColumn())
    with Progress(*parts, console=stderr, transient=True) as bar:
        task = bar.add_task("", total=None)
        yield lambda _, done, total: bar.update(task, completed=done, total=total)


def _print_ranking(outcomes: list[Outcome], console: Console) -> None:
    def shown(value: float | None) -> str:
        return "-" if value is None else f"{value:.2f}"

    rows = [
        [
            str(rank) if each.parameters else "",
            each.name,
            each.status,
            "unstable now" if each.current == "unstable" else shown(each.gain),
            shown(each.gain_over_pid),
            shown(each.max_sensitivity),
            each.folder if each.parameters else "",
        ]
        for rank, each in enumerate(outcomes, 1)
    ]
    print_table(["", "loop", "status", "gain", "over PID", "Ms", "folder"], rows, console)
    counts = Counter(outcome.status for outcome in outcomes)
    console.print("\n" + ", ".join(f"{count} {status}" for status, count in counts.items()) + ".")
    if any(outcome.parameters for outcome in outcomes):
        console.print(
            "Gain: the current controller's ITAE over the tuned one's; '-' where it is not known."
        )
    for outcome in outcomes:
        if outcome.message:
            console.print(f"\n{outcome.name} ({outcome.status}): {outcome.message}")
