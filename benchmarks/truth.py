"""A known plant and its closed loops, in state space, with none of the tuner's numerics."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import signal

from fritae_hil.control.arrays import Floats
from fritae_hil.control.biquads import Controller

System = tuple[Floats, Floats, Floats, float]


@dataclass(frozen=True)
class Outcome:
    """A unit setpoint step and a unit load step."""

    stable: bool
    itae: float
    load_itae: float
    max_sensitivity: float
    max_move: float
    pv: Floats
    op: Floats
    load_pv: Floats


@dataclass(frozen=True)
class TruePlant:
    """``numerator / denominator`` in descending powers of s, held, then delayed by whole rows."""

    numerator: tuple[float, ...]
    denominator: tuple[float, ...]
    delay_samples: int
    sample_time: float

    @cached_property
    def _held(self) -> System:
        # Time in samples keeps the matrices well scaled whatever the time unit.
        top, bottom = (
            np.array(p) * self.sample_time ** -np.arange(len(p) - 1.0, -1, -1)
            for p in (self.numerator, self.denominator)
        )
        a, b, c, d = signal.tf2ss([1.0], bottom / bottom[0])
        c = np.pad(top / bottom[0], (len(a) - len(top), 0))[None]
        a, b, c, _, _ = signal.cont2discrete((a, b, c, d), 1.0)
        return a, b[:, 0], c[0], 0.0

    @cached_property
    def system(self) -> System:
        delay = self.delay_samples
        if not delay:
            return self._held
        line = np.eye(delay, k=-1), np.eye(delay)[0], np.eye(delay)[-1], 0.0
        return _series(line, self._held)

    def response(self, angles: Floats) -> np.ndarray:
        """The frequency response, at angles in radians a sample."""
        a, b, c, _ = self._held
        z = np.exp(1j * angles)
        states = np.linalg.solve(z[:, None, None] * np.eye(len(a)) - a, b[None, :, None])
        return states[..., 0] @ c * z**-self.delay_samples

    def run(
        self, drive: Floats, noise: Floats, gains: tuple[float, float] | None = None
    ) -> tuple[Floats, Floats]:
        """OP and measured PV. `drive` is the OP, or the setpoint of a PI with `gains`."""
        a, b, c, _ = self.system
        state, integral, error = np.zeros(len(a)), 0.0, 0.0
        op, pv = drive.astype(float), noise.astype(float)
        for row in range(len(drive)):
            pv[row] += c @ state
            if gains:
                before, error = error, drive[row] - pv[row]
                integral += gains[1] * self.sample_time * (before + error) / 2
                op[row] = gains[0] * error + integral
            state = a @ state + b * op[row]
        return op, pv

    def close(self, controller: Controller, samples: int) -> Outcome:
        """Close the loop. Stability is judged by the eigenvalues."""
        a, b, c, _ = self.system
        branches = [
            (_cascade(branch.sos), branch.setpoint_weight) for branch in controller.branches
        ]
        size = len(a) + sum(len(system[0]) for system, _ in branches)
        loop, by_setpoint, to_op = np.zeros((size, size)), np.zeros(size), np.zeros(size)
        to_pv, at, kick = np.pad(c, (0, size - len(a))), len(a), 0.0
        for (ac, bc, cc, dc), weight in branches:
            own = slice(at, at := at + len(ac))
            loop[own] -= np.outer(bc, to_pv)
            loop[own, own] += ac
            by_setpoint[own] = weight * bc
            to_op -= dc * to_pv
            to_op[own] += cc
            kick += weight * dc
        by_load = np.pad(b, (0, size - len(a)))
        loop[: len(a), : len(a)] = a
        loop += np.outer(by_load, to_op)
        inputs = np.array([by_setpoint + kick * by_load, by_load]).T
        states = np.zeros((samples, size, 2))
        with np.errstate(all="ignore"):
            for row in range(1, samples):
                states[row] = loop @ states[row - 1] + inputs
            pv, load_pv = (to_pv @ states).T
            op = states[..., 0] @ to_op + kick
        angles = np.geomspace(1e-5, 0.9999 * np.pi, 3000)
        feedback = sum(signal.freqz_sos(each.sos, angles)[1] for each in controller.branches)
        time = np.arange(samples) * self.sample_time
        return Outcome(
            stable=bool(np.abs(np.linalg.eigvals(loop)).max() < 1 + 1e-7),
            itae=float(time @ np.abs(1 - pv)),
            load_itae=float(time @ np.abs(load_pv)),
            max_sensitivity=float(np.max(1 / np.abs(1 + feedback * self.response(angles)))),
            max_move=float(np.abs(op).max()),
            pv=pv,
            op=op,
            load_pv=load_pv,
        )


def _series(first: System, second: System) -> System:
    a1, b1, c1, d1 = first
    a2, b2, c2, d2 = second
    a = np.block([[a1, np.zeros((len(a1), len(a2)))], [np.outer(b2, c1), a2]])
    return a, np.concatenate([b1, b2 * d1]), np.concatenate([d2 * c1, c2]), d1 * d2


def _cascade(sections: tuple[tuple[float, ...], ...]) -> System:
    system: System = np.zeros((0, 0)), np.zeros(0), np.zeros(0), 1.0
    for b0, b1, b2, _, a1, a2 in sections:
        a, b = np.array([[-a1, 1], [-a2, 0]]), np.array([b1 - a1 * b0, b2 - a2 * b0])
        system = _series(system, (a, b, np.array([1.0, 0.0]), b0))
    return system
