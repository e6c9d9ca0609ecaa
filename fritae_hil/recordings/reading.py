"""Read a recording or a setpoint profile from a file."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from fritae_hil.control.arrays import Floats
from fritae_hil.control.recording import Recording
from fritae_hil.errors import DataError


def read_recording(
    path: str | Path,
    *,
    time: str | None = None,
    pv: str | None = None,
    op: str | None = None,
    sp: str | None = None,
    sample_time: float | None = None,
    op_before: float | None = None,
) -> Recording:
    """Read one loop's record from a comma-separated file with a header."""
    table = _table(Path(path))
    rows = np.ones(len(next(iter(table.values()))), dtype=bool)
    if sample_time is None:
        stamps = _column(table, time, "time", "t")
        rows = np.diff(stamps, append=np.inf) > 0
        sample_time = float(f"{np.median(np.diff(stamps[rows])):.9g}")
    has_sp = sp or {"sp", "r"} & set(table)
    return Recording(
        pv=_column(table, pv, "pv", "y")[rows],
        op=_column(table, op, "op", "u")[rows],
        sp=_column(table, sp, "sp", "r")[rows] if has_sp else None,
        sample_time=sample_time,
        op_before=op_before,
        name=Path(path).name,
    )


def read_setpoints(
    path: str | Path, *, time: str | None = None, sp: str | None = None
) -> tuple[Floats, Floats]:
    """Read rising times, in seconds from 0, and the setpoint that holds from each of them."""
    table = _table(Path(path))
    stamps = _column(table, time, "time", "t")
    rows = np.diff(stamps, append=np.inf) > 0
    return stamps[rows] - stamps[0], _column(table, sp, "sp", "r")[rows]


def _table(path: Path) -> dict[str, Floats]:
    try:
        header, *lines = path.read_text(encoding="utf-8-sig").splitlines()
        values = np.loadtxt(lines, delimiter=",", ndmin=2)
        return dict(zip(header.lower().split(","), values.T, strict=True))
    except (OSError, ValueError) as error:
        raise DataError(f"Cannot read {path}: {error}. Give a table of numbers.") from error


def _column(table: dict[str, Floats], given: str | None, *usual: str) -> Floats:
    for name in (given.lower(),) if given else usual:
        if name in table:
            return table[name]
    raise DataError(f"No column {given or usual[0]} among {', '.join(table)}. Name it.")
