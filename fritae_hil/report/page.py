"""One self-contained HTML page for a tuning result."""

from __future__ import annotations

from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from fritae_hil.control.recording import Recording
from fritae_hil.report.measured import Measured
from fritae_hil.storage import write_atomic
from fritae_hil.tuning.result import TuningResult


def write_report(
    path: str | Path,
    result: TuningResult,
    recording: Recording,
    *,
    measured: Measured | None = None,
    replace: bool = False,
) -> None:
    """Write the report for `result`, which was tuned from `recording`."""
    templates = Environment(
        loader=PackageLoader(__package__), autoescape=True, undefined=StrictUndefined
    )
    page = templates.get_template("report.html").render(
        result=result, recording=recording, measured=measured
    )
    write_atomic(Path(path), page, replace=replace)
