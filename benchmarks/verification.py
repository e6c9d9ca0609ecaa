"""How often verification rolls back a good controller, and how often it keeps a bad one.

Each simulated loop is tested and tuned over Modbus. Its controller is then deployed and verified
on the same plant, under tighter OP limits, and on a plant that has changed since the test.

    python -m benchmarks.verification
"""

from __future__ import annotations

import shutil
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from fritae_hil.commissioning import Loop
from fritae_hil.errors import FritaeError, RefusalError
from fritae_hil.plc.plugins import create_simulator
from fritae_hil.plc.simulator import Simulator

STEP = 5.0
NOISES = (0.002, 0.01, 0.03)
"""Standard deviations, as shares of the step."""


class Process(NamedTuple):
    gain: float
    numerator: list[float]
    denominator: list[float]
    dead_time: float
    kp: float
    ki: float


PROCESSES = {
    "one lag": Process(2.0, [1], [10, 1], 0.6, 0.3, 0.04),
    "two lags": Process(1.5, [1], [24, 11, 1], 1.0, 0.3, 0.04),
    "four lags": Process(1.0, [1], [16, 32, 24, 8, 1], 0.0, 0.3, 0.07),
    "dead time": Process(1.0, [1], [2, 1], 6.0, 0.15, 0.05),
    "cooling": Process(-0.8, [1], [12, 8, 1], 1.5, -0.5, -0.1),
    "resonant": Process(1.0, [1], [4, 1.6, 1], 0.5, 0.1, 0.08),
    "inverse": Process(1.0, [-2, 1], [12, 8, 1], 0.0, 0.3, 0.06),
    "level": Process(0.1, [1], [2, 1, 0], 1.0, 1.0, 0.02),
}


def conditions(process: Process, peak: float) -> Iterator[tuple[str, Process, dict[str, float]]]:
    """What the verification meets: its label, the process, and the block's limits."""
    settled = STEP / abs(process.gain) if process.denominator[-1] else 0.0
    reach = settled * 1.1 + max(peak - settled, 0) / 3
    yield "the same plant", process, {}
    yield "the same, OP saturating", process, {"op_low": 50 - reach, "op_high": 50 + reach}
    yield "the same, OP rate limited", process, {"op_rate": peak / 2}
    yield "gain 10 % higher", process._replace(gain=1.1 * process.gain), {}
    yield "gain tripled", process._replace(gain=3 * process.gain), {}
    yield "gain a third", process._replace(gain=process.gain / 3), {}
    yield "5 s more dead time", process._replace(dead_time=process.dead_time + 5), {}


def rig(process: Process, noise: float, seed: int, limits: dict[str, float]) -> dict[str, Any]:
    return {
        "server": {"protocol": "modbus"},
        "plant": {
            "numerator": [process.gain * term for term in process.numerator],
            "denominator": process.denominator,
            "dead_time": process.dead_time,
            "op": 50.0,
            "noise": noise * STEP,
            "seed": seed,
        },
        "plc": {"sample_time": 0.2, "kp": process.kp, "ki": process.ki, **limits},
        "clock": {"speed": 400},
    }


def outcomes(
    simulator: Simulator, name: str, noise: float, folder: Path
) -> Iterator[tuple[str, str]]:
    """Commission one loop under each condition."""
    process = PROCESSES[name]
    simulator.reset(rig(process, noise, 1, {}))
    config = {
        "name": name,
        "sample_time": 0.2,
        "block": {"loop_id": 1},
        "test": {"step": STEP, "rest": 12, "duration": 120, "pv_low": 30, "pv_high": 75},
    }
    loop = Loop(config, out=folder / "tuned", connection=simulator.connection, confirm=True)
    loop.experiment()
    try:
        peak = STEP * loop.tune().predicted.max_move
    except RefusalError as refusal:
        print(name, noise, refusal, file=sys.stderr)
        return
    for label, met, limits in conditions(process, peak):
        simulator.reset(rig(met, noise, 2, limits))
        try:
            verification = Loop(shutil.copytree(loop.folder, folder / label), confirm=True).run()
            outcome, detail = "kept", f"{verification.itae_after} for {verification.itae_expected}"
        except FritaeError as error:
            outcome = "refused" if isinstance(error, RefusalError) else "rolled back"
            detail = str(error).splitlines()[0]
        print(name, noise, label, outcome, detail, sep=" | ", file=sys.stderr)
        yield label, outcome


def main() -> None:
    counts: Counter[tuple[str, str]] = Counter()
    with create_simulator({"server": {"protocol": "modbus"}}) as simulator:
        for name in PROCESSES:
            for noise in NOISES:
                with tempfile.TemporaryDirectory() as folder:
                    counts.update(outcomes(simulator, name, noise, Path(folder)))
    columns = ("kept", "rolled back", "refused")
    print("| verified on |", " | ".join(columns), "|")
    for label in dict.fromkeys(label for label, _ in counts):
        print(f"| {label} |", " | ".join(str(counts[label, each]) for each in columns), "|")


if __name__ == "__main__":
    main()
