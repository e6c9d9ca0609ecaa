"""What writing report.html costs, imports included: python benchmarks/report_cost.py

Each figure is the median of five fresh processes that have already loaded a tuning result.
"""

import statistics
import subprocess
import sys
import tempfile
import time
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from fritae_hil.control.recording import Recording
from fritae_hil.tuning.result import TuningResult

REPEATS = 5


def write_once(folder: Path, rows: int, verified: bool) -> None:
    """Print the CPU and wall seconds of one report, and its megabytes."""
    result = TuningResult.load(folder / "result.json")
    noise = np.random.default_rng(0).normal(0, 0.05, rows)
    sp = np.where(np.arange(rows) < rows // 10, 50.0, 55.0)
    recording = Recording(sp=sp, pv=sp + noise, op=40 - noise, sample_time=100 / rows)
    cpu, wall = time.process_time(), time.perf_counter()

    from fritae_hil.report import Measured, write_report

    measured = Measured(
        loop="loop", device="PLC", when=datetime.now(UTC), outcome="kept", verification=recording
    )
    page = folder / "page.html"
    write_report(page, result, recording, measured=measured if verified else None, replace=True)
    print(time.process_time() - cpu, time.perf_counter() - wall, page.stat().st_size / 1e6)


def main() -> None:
    """Tune the demo's loop, then time its report over short and long records."""
    with tempfile.TemporaryDirectory() as folder:
        demo = ["-m", "fritae_hil", "demo", "--protocol", "modbus", "--out", folder]
        subprocess.run([sys.executable, *demo], check=True, capture_output=True)
        print("     rows  verified  CPU s  wall s    MB")
        for rows in (1_000, 1_000_000):
            for verified in ("no", "yes"):
                command = [sys.executable, __file__, folder, str(rows), verified]
                runs = [
                    map(float, subprocess.check_output(command).split()) for _ in range(REPEATS)
                ]
                cpu, wall, size = map(statistics.median, zip(*runs, strict=True))
                print(f"{rows:9}  {verified:>8}  {cpu:5.2f}  {wall:6.2f}  {size:4.1f}")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        write_once(Path(sys.argv[1]), int(sys.argv[2]), sys.argv[3] == "yes")
    else:
        main()
