"""A seeded batch of process plants, each with the test that an engineer might run on it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import signal

from benchmarks.truth import TruePlant
from fritae_hil.control.arrays import Floats
from fritae_hil.control.recording import Recording

FAMILIES = (
    "lag",
    "two lags",
    "many lags",
    "dead time",
    "integrating",
    "resonant",
    "inverse",
    "diffusion",
    "unstable",
)
TESTS = ("step", "closed loop", "doublet", "PRBS", "closed loop", "staircase", "step")
ROWS, LEAD_IN, HORIZON_SAMPLES = 660, 60, 500


@dataclass(frozen=True)
class Case:
    """One plant, its test, and the limits under which it is tuned."""

    number: int
    family: str
    test: str
    plant: TruePlant
    pi: tuple[float, float]
    noise_pole: float
    max_sensitivity: float
    max_move: float

    def record(self, noise: float, seed: int = 0) -> Recording:
        """The test, with noise whose deviation is a share of the PV's span."""
        rng = np.random.default_rng([self.number, seed, 1])
        gains = self.pi if self.test == "closed loop" else None
        drive = np.append(np.zeros(LEAD_IN), 5 * _signal(self.test, self.number))
        span = np.ptp(self.plant.run(drive, np.zeros(ROWS), gains)[1])
        shaped = signal.lfilter([1], [1, -self.noise_pole], rng.standard_normal(ROWS + 100))[100:]
        shaped *= noise * span * np.sqrt(1 - self.noise_pole**2)
        op, pv = self.plant.run(drive, shaped, gains)
        sp = drive + 60 if gains else None
        return Recording(pv=pv + 60, op=op + 40, sp=sp, sample_time=self.plant.sample_time)


def make_case(number: int) -> Case:
    """Families take turns; within one, parameters, test, gain and time scale are drawn."""
    rng = np.random.default_rng([number, 0])
    family = FAMILIES[number % len(FAMILIES)]
    top, bottom, delay = _dynamics(family, rng)
    gain = 10 ** rng.uniform(-1.3, 1.3) * (-1 if rng.random() < 0.25 else 1)
    period = float(f"{10 ** rng.uniform(-2, 0.7):.2g}")
    in_seconds = [p * period ** np.arange(len(p) - 1.0, -1, -1) for p in (gain * top, bottom)]
    plant = TruePlant(tuple(in_seconds[0]), tuple(in_seconds[1]), int(delay), period)
    test = "closed loop" if family == "unstable" else TESTS[number // len(FAMILIES) % len(TESTS)]
    if family == "integrating" and test in ("step", "staircase"):
        test = "pulse"
    kp, integral_time = _cautious_pi(family, top, bottom, delay)
    return Case(
        number=number,
        family=family,
        test=test,
        plant=plant,
        pi=(kp / gain, kp / gain / integral_time / period),
        noise_pole=0.8 if rng.random() < 0.25 else 0.0,
        max_sensitivity=2.2 if family == "unstable" else 1.8,
        max_move=10 / abs(gain),
    )


def _lags(times: Sequence[float] | Floats) -> Floats:
    return reduce(np.polymul, ([time, 1.0] for time in times), np.ones(1))


def _dynamics(family: str, rng: np.random.Generator) -> tuple[Floats, Floats, float]:
    """Numerator, denominator and dead time, with time in rows."""
    draw, one = rng.uniform, np.ones(1)
    match family:
        case "lag":
            return one, _lags([draw(40, 130)]), draw(5, 30)
        case "two lags":
            return one, _lags([slow := draw(35, 100), slow * draw(0.1, 0.8)]), draw(3, 25)
        case "many lags":
            times = draw(0.6, 1.0) ** np.arange(rng.integers(3, 9))
            return one, _lags(times * draw(50, 100) / times.sum()), draw(0, 10)
        case "dead time":
            return one, _lags([draw(4, 20), draw(1, 8)]), draw(30, 60)
        case "integrating":
            return one, np.polymul([draw(50, 150), 0.0], _lags([draw(3, 20)])), draw(5, 20)
        case "resonant":
            time, damping = draw(7, 20), draw(0.1, 0.5)
            ringing = [time**2, 2 * damping * time, 1.0]
            return one, np.polymul(ringing, _lags([draw(5, 30)])), draw(3, 15)
        case "inverse":
            return _lags([-draw(8, 30)]), _lags(draw(12, 35, 3)), draw(0, 10)
        case "diffusion":
            slowest, modes = draw(40, 100), np.arange(1, 6)
            if rng.random() < 0.5:  # the far face of a wall: the first modes of 1 / cosh(sqrt(s))
                return one, _lags(slowest / (2 * modes - 1) ** 2), draw(2, 15)
            # Its near face, tanh(sqrt(s)) / sqrt(s), behind a sensor lag.
            zeros = _lags(slowest / (2 * modes[:-1]) ** 2)
            return zeros, _lags([*slowest / (2 * modes - 1) ** 2, draw(2, 6)]), draw(5, 15)
    return one, np.polymul([draw(60, 120), -1.0], _lags([draw(2, 6)])), draw(3, 9)


def _cautious_pi(family: str, top: Floats, bottom: Floats, delay: float) -> tuple[float, float]:
    """Gain, for a plant gain of 1, and integral time in rows."""
    if family in ("integrating", "unstable"):
        slope_time = abs(bottom[-2])
        lag = delay + bottom[0] / slope_time
        return max(0.25 * slope_time / lag, 2.2 * (family == "unstable")), 16 * lag
    residence = delay + bottom[-2] - (top[-2] if len(top) > 1 else 0.0)
    if family == "resonant":
        return 0.1, 0.3 * residence
    return (0.2, 0.45 * residence) if family == "dead time" else (0.5, 0.8 * residence)


def _signal(test: str, seed: int) -> Floats:
    rows = ROWS - LEAD_IN
    levels = {
        "doublet": [1, -1, 0, 0],
        "pulse": [1, 0, 0, 0],
        "staircase": [0.4, 1, 0.6],
        "PRBS": [1, *np.random.default_rng(seed).permutation([1] * 9 + [-1] * 10)],
    }.get(test, [1])
    return np.repeat(np.array(levels, dtype=float), rows // len(levels))
