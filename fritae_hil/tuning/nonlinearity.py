"""Whether a sticking valve, backlash or a changing gain explains the PV better than the OP does."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from fritae_hil.control.arrays import Floats
from fritae_hil.tuning.fit import Fit
from fritae_hil.tuning.selection import Selection

Kind = Literal["stiction", "backlash", "curvature"]

_EVIDENCE = 30.0  # of deviance: far more than one more parameter gains by chance
_BANDS = (0.02, 0.035, 0.06, 0.1, 0.15, 0.22, 0.3, 0.4, 0.55)
_BENDS = (-0.9, -0.7, -0.5, -0.35, -0.2, -0.1, 0.1, 0.2, 0.35, 0.5, 0.7, 0.9)


@dataclass(frozen=True)
class Nonlinearity:
    """`size` is the dead band over the test's OP span, or the highest gain over the lowest."""

    kind: Kind
    size: float


def find_nonlinearity(selection: Selection) -> Nonlinearity | None:
    """Refit with the OP passed through each fault, and return the one that clearly fits best."""
    fitter, best = selection.fitter, selection.best
    if np.count_nonzero(np.diff(fitter.u, prepend=0.0)) < 2:
        return None  # one step shows one gain
    # A load step or drift in the best fit may be the fault in disguise.
    plain = [f for f in selection.fits if not (f.guess.shape.upset or f.guess.shape.drift)]
    simple = [f for f in plain if not f.guess.shape.zeros]
    starts: list[Fit] = list(dict.fromkeys([*plain[:1], *simple[:1]] or [best]))
    faults: dict[Kind, tuple[Callable[[Floats, float], Floats], tuple[float, ...]]] = {
        "curvature": (_bent, _BENDS),
        "backlash": (_with_backlash, _BANDS),
        "stiction": (_with_stiction, _BANDS),
    }
    found, least = None, min(best.deviance, starts[0].deviance - _EVIDENCE)
    for kind, (fault, sizes) in faults.items():
        trials = {size: replace(fitter, u=fault(fitter.u, size)) for size in sizes}
        for start in starts:
            guess = start.guess
            for _ in range(2):
                size = min(sizes, key=lambda size: trials[size].cost(guess))
                fit = trials[size].refine(guess, steps=6)
                if fit.deviance > start.deviance - _EVIDENCE / 5:
                    break
                guess = fit.guess
            if fit.deviance < least:
                spread = (1 + abs(size)) / (1 - abs(size))
                found = Nonlinearity(kind, spread if kind == "curvature" else size)
                least = fit.deviance
    return found


def _bent(u: Floats, bend: float) -> Floats:
    """A gain that runs from ``1 - bend`` to ``1 + bend`` over the OP's span, which is 1."""
    middle = (max(u.max(), 0.0) + min(u.min(), 0.0)) / 2
    return np.asarray(u + bend * ((u - middle) ** 2 - middle**2))


def _with_backlash(u: Floats, band: float) -> Floats:
    position, moved = 0.0, []
    for wanted in u.tolist():
        moved.append(position := min(max(position, wanted - band / 2), wanted + band / 2))
    return np.array(moved)


def _with_stiction(u: Floats, band: float) -> Floats:
    position, moved = 0.0, []
    for wanted in u.tolist():
        moved.append(position := wanted if abs(wanted - position) > band else position)
    return np.array(moved)
