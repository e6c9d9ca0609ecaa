"""Time and memory against rows, on Linux: ``python -m benchmarks.scale``."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from scipy import signal

from fritae_hil import Recording, TuningResult
from fritae_hil.cli.console import print_table
from fritae_hil.recordings import write_recording

SIZES = (1_000, 10_000, 100_000, 1_000_000)
LAGS, DEAD_TIME = (40.0, 8.0), 6.0  # seconds


def save_record(file: Path, rows: int, kind: str) -> None:
    """One 400 s step test sampled ever faster, or an ever longer run of steps at 0.4 s."""
    rng = np.random.default_rng(0)
    if kind == "faster":
        period, op = 400 / rows, 5.0 * (np.arange(rows) >= rows // 10)
    else:
        period, op = 0.4, np.repeat(np.append(0, rng.uniform(-5, 5, rows // 200 - 1)), 200)
    pv = 2 * np.pad(op, (round(DEAD_TIME / period), 0))[:rows]
    for pole in np.exp(-period / np.array(LAGS)):
        pv = signal.lfilter([0, 1 - pole], [1, -pole], pv)
    pv += rng.normal(0, 0.1, rows)
    write_recording(file, Recording(pv=60 + pv, op=40 + op, sample_time=period))


def measure(rows: int, kind: str) -> tuple[float, float, TuningResult]:
    """Seconds and peak megabytes of the whole command, and its result."""
    with tempfile.TemporaryDirectory() as folder:
        # A child's peak memory starts at its parent's, so the record is made elsewhere.
        with ProcessPoolExecutor(1) as pool:
            pool.submit(save_record, file := Path(folder, "record.csv"), rows, kind).result()
        command = [sys.executable, "-m", "fritae_hil", "tune", str(file), "--out", folder]
        begin = time.perf_counter()
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        usage = os.wait4(process.pid, 0)[2]
        taken = time.perf_counter() - begin
        return taken, usage.ru_maxrss / 1000, TuningResult.load(Path(folder, "result.json"))


def main() -> None:
    table = []
    for kind in ("faster", "longer"):
        before = None
        for rows in SIZES:
            taken, megabytes, result = measure(rows, kind)
            growth, before = f"{taken / before:.1f}" if before else "", taken
            tuning = [f"{result.sample_time:g}", f"{result.parameters.kp:.3g}", result.grade]
            table.append([kind, f"{rows:,}", f"{taken:.1f}", growth, f"{megabytes:.0f}", *tuning])
    print_table(["record", "rows", "seconds", "growth", "MB", "cycle, s", "kp", "grade"], table)


if __name__ == "__main__":
    main()
