"""Choosing among model shapes, and drawing the other models that the record allows."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from fritae_hil.tuning.conditioning import Conditioned, slow_level
from fritae_hil.tuning.fit import Fit, Fitter, Guess, Shape
from fritae_hil.tuning.guesses import (
    FEWEST_CYCLES,
    disturbed,
    first_guesses,
    grown,
    periodic_guesses,
    regressed_guesses,
    repeated_lags,
    simple_guesses,
    upset_guesses,
)
from fritae_hil.tuning.noise import RESOLUTION, Whitener
from fritae_hil.tuning.prior import ringing, score, surprise

_NOISE_ROUNDS = 2
_REDRAWS = 3
_ODD = 18.0  # a plant more surprising than this may be a plain one with a load step
_LEAST_DISTURBANCE = 0.03  # share of the PV span; a smaller load step or swing is only noise
_SLOWEST_ZERO = 4.0  # radians over the whole record
_DITHER = 1.15  # the noise model is itself an estimate, so draws allow for somewhat more noise
_COLOURED_DITHER = 1.5


@dataclass(frozen=True, eq=False)
class Selection:
    """The best fit of every shape tried, best first, all through the same noise filter."""

    fitter: Fitter
    fits: tuple[Fit, ...]

    @property
    def best(self) -> Fit:
        return self.fits[0]

    def draw(self, count: int, rng: np.random.Generator) -> list[Fit]:
        """Refit plausible shapes to the record plus fresh noise of the size it already has."""
        if is_exact(self.best):
            return [self.best] * count
        dither = _COLOURED_DITHER if len(self.fitter.whitener.taps) else _DITHER
        scores = np.array([fit.deviance / dither**2 + surprise(fit) for fit in self.fits])
        weights = np.cumsum(np.exp((scores.min() - scores) / 2))
        picks = np.searchsorted(weights, (np.arange(count) + 0.5) / count * weights[-1])
        return [self._redraw(self.fits[pick], dither, rng) for pick in rng.permutation(picks)]

    def _redraw(self, fit: Fit, dither: float, rng: np.random.Generator) -> Fit:
        """A refit that has begun to ring is kept only as often as the prior allows."""
        for _ in range(_REDRAWS):
            noise = rng.standard_normal(len(fit.residual)) * fit.residual.std() * dither
            drawn = replace(self.fitter, dither=noise).refine(fit.guess, steps=6)
            if ringing(drawn) - ringing(fit) < rng.exponential(2.0):
                return drawn
        return fit


def is_exact(fit: Fit) -> bool:
    """Whether nothing is left to explain, as in a simulated record with no noise."""
    return bool(fit.residual.std() < RESOLUTION / 20)


def select(record: Conditioned, *, closed_loop: bool, transient: bool) -> Selection:
    """Grow shapes while their posterior probability improves.

    Dynamics come first, then disturbances, then the noise's colour: each later cause
    can imitate an earlier one that is missing.
    """
    # A PV read in one scan cannot depend on the OP computed from it; a block mean can.
    fitter = Fitter(record.u, record.y, Whitener.white(), least_delay=float(record.block == 1))
    table = _Table(fitter, transient, record.first_move)
    table.add(first_guesses(fitter, closed_loop=closed_loop, transient=transient))
    table.add(regressed_guesses(fitter, table.lag))
    table.climb()
    table.disturb()
    if record.rest_doubt:
        fitter = _with_rest_level(fitter, table.ranked()[:1] + table.simplest(), record.rest_doubt)
        table = table.refitted(fitter)
        table.grow(1)
    for _ in range(_NOISE_ROUNDS):
        whitener = Whitener.estimate(table.fitter.parts(table.ranked()[0])["noise"])
        old = table.fitter.whitener.taps
        if len(old) == len(whitener.taps) and np.allclose(old, whitener.taps, atol=0.05):
            break
        table = table.refitted(replace(fitter, whitener=whitener))
        table.grow(2 if not len(old) else 1)
    table.add(fit.guess for fit in table.ranked()[:3])
    return Selection(table.fitter, tuple(table.ranked()))


def _with_rest_level(fitter: Fitter, fits: list[Fit], doubt: float) -> Fitter:
    """Correct the OP's level before the record, which a noisy lead-in gives only roughly.

    The error acts as a small step at the first row, which an integrating plant makes a ramp.
    """
    noisy = replace(fitter, whitener=Whitener.estimate(fits[0].residual))

    def best_shift(fit: Fit) -> tuple[float, float]:
        """The lowest score on a parabola through three shifts, and the shift that gives it."""
        low, middle, high = (
            score(replace(noisy, u=fitter.u + shift).refine(fit.guess, steps=4))
            for shift in (-doubt, 0.0, doubt)
        )
        slope, bend = (high - low) / 2, max((low + high) / 2 - middle, 0.0) + 1  # 1: the prior
        shift = min(max(-slope / (2 * bend), -3), 3)
        return middle + slope * shift + bend * shift**2, shift * doubt

    return replace(fitter, u=fitter.u + min(map(best_shift, dict.fromkeys(fits)))[1])


class _Table:
    """The best fit found for each shape."""

    def __init__(self, fitter: Fitter, transient: bool, first_move: int) -> None:
        self.fitter = fitter
        self._transient, self._first_move = transient, first_move
        self._fits: dict[Shape, Fit] = {}
        self._scores: dict[Fit, float] = {}
        self._grown: set[Fit] = set()
        self._exact = False

    def ranked(self) -> list[Fit]:
        return sorted(self._fits.values(), key=self._scores.__getitem__)

    @property
    def lag(self) -> Fit:
        """One lag and a delay: the first shape tried, and the hardest to lead astray."""
        return self._fits[Shape(lags=(1,))]

    def simplest(self) -> list[Fit]:
        return [fit for fit in self.ranked() if len(fit.guess.logs) + fit.guess.shape.zeros < 3][:3]

    def leaders(self) -> list[Fit]:
        """The best fit of each order that blames nothing but the OP."""
        plain = [f for f in self.ranked() if not f.guess.shape.disturbed]
        best = {fit.guess.shape.order: fit for fit in reversed(plain)}
        return [best[order] for order in sorted(best) if order <= 4]

    def refitted(self, fitter: Fitter) -> _Table:
        """The shapes worth keeping, fitted again."""
        kept = dict.fromkeys([*self.ranked()[:6], *self.simplest(), *self.leaders()])
        table = _Table(fitter, self._transient, self._first_move)
        table.add(fit.guess for fit in kept)
        return table

    def add(self, guesses: Iterable[Guess]) -> None:
        for guess in guesses:
            if self._exact:
                return
            fit = self.fitter.refine(guess, steps=10)
            if self._is_contrived(fit):
                continue
            known = self._fits.get(guess.shape)
            self._scores[fit] = score(fit)
            if known is None or self._scores[fit] < self._scores[known] - 0.1:
                self._fits[guess.shape] = fit
            self._exact = is_exact(fit)

    def _is_contrived(self, fit: Fit) -> bool:
        """Whether one cause of PV movement merely stands in for another."""
        guess, move = fit.guess, self._first_move
        if guess.shape.behaviour == "integrating" and guess.shape.zeros:
            # An integrator that a slow zero all but cancels is drift, and its sign is chance.
            zeros = np.roots(fit.coefficients[guess.shape.zeros :: -1])
            if np.any(np.abs(zeros) * len(fit.residual) < _SLOWEST_ZERO):
                return True
        if not (guess.shape.upset or guess.shape.transient or guess.shape.periodic):
            return False
        parts = self.fitter.parts(fit)
        if guess.shape.periodic:
            # Coloured noise has a strongest line too, but leaves as much again beside it.
            swing = np.ptp(parts["periodic"])
            faint = swing < max(7 * slow_level(parts["noise"]), _LEAST_DISTURBANCE)
            if faint or guess.cycles < FEWEST_CYCLES:
                return True
        if guess.shape.upset:
            size, gap = np.ptp(parts["upset"]), abs(guess.upset_row - move - guess.delay)
            cancels = size > 4 and guess.shape.behaviour == "self-regulating"
            if size < _LEAST_DISTURBANCE or cancels or gap < 3 + guess.delay / 2:
                return True
        # A start that rings on and on is an oscillation from elsewhere.
        if guess.shape.transient and np.any(fit.poles.imag > -10 * fit.poles.real.clip(max=0)):
            return True
        shown = move < 10 or np.ptp(parts["start"][:move]) > 0.1 * np.ptp(parts["start"])
        return guess.shape.transient and not shown

    def climb(self) -> None:
        """Grow the best shape of each low order, then the best of all."""
        for order in (1, 2, 3):
            parent = next((f for f in self.ranked() if f.guess.shape.order == order), None)
            if parent is not None:
                self._grow(parent)
                self.add(repeated_lags(parent) if order == 2 else ())
        self.grow(5)

    def disturb(self) -> None:
        if self._exact:
            return
        before = self.ranked()[0]
        for fit in dict.fromkeys([before, *self.simplest()[:2], *self.leaders()[:3]]):
            self.add(disturbed(self.fitter, fit))
        pair, chain = simple_guesses(self.lag)
        # A fit with many terms may have taken an oscillation for a resonance: try plain ones too.
        unsettled = replace(pair, shape=replace(pair.shape, transient=self._transient))
        for fit in dict.fromkeys([before, *self.simplest()[:2], self.lag]):
            self.add(periodic_guesses(fit, [pair, unsettled] if fit is self.lag else []))
        starts = [pair]
        if surprise(before) > _ODD:
            ramp = self._fits.get(Shape("integrating", lags=(1,)))
            starts += [chain, ramp.guess] if ramp else [chain]
        for start in starts:
            self.add(upset_guesses(self.fitter, start, self._first_move))
        self.grow(2)

    def grow(self, budget: int) -> None:
        for _ in range(budget):
            ranked = self.ranked()
            parent = next((fit for fit in ranked if fit not in self._grown), None)
            if not parent or self._scores[parent] > self._scores[ranked[0]] + 3:
                return
            self._grow(parent)

    def _grow(self, parent: Fit) -> None:
        self._grown.add(parent)
        self.add(grown(parent, transient=self._transient))
