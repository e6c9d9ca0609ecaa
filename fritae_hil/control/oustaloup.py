"""Rational approximation of a fractional power of s."""

from __future__ import annotations

from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from fritae_hil.control.arrays import Floats
from fritae_hil.storage import Frozen


class Approximation(Frozen):
    """Oustaloup's filter with ``2 * order + 1`` zeros and poles between `low` and `high` rad/s.

    An exponent is split into a whole power, which is exact, and a remainder, which the filter
    approximates. ``floor`` is the paper's split. ``unit`` always takes one whole power, so the
    controller has exactly one integrator and changes smoothly as an order passes through 1.
    Whole exponents are exact under both.
    """

    low: float = Field(gt=0)
    high: float = Field(gt=0)
    order: int = Field(ge=1, le=5)
    split: Literal["floor", "unit"] = "unit"

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.low >= self.high:
            raise ValueError(f"low ({self.low}) must be below high ({self.high})")
        return self

    @property
    def centres(self) -> Floats:
        """Where each zero meets its pole when the remainder is 0, in rad/s."""
        count = 2 * self.order + 1
        return np.asarray(self.low * (self.high / self.low) ** ((np.arange(count) + 0.5) / count))

    def spread(self, remainder: Floats) -> Floats:
        """Poles lie at ``-centres * spread`` and zeros at ``-centres / spread``."""
        return np.asarray((self.high / self.low) ** (remainder / (4 * self.order + 2)))

    def whole_power(self, exponent: Floats) -> Floats:
        """The part of each exponent that is realised exactly."""
        floor = np.floor(exponent)
        if self.split == "floor":
            return floor
        return np.where(floor == exponent, floor, np.sign(exponent))

    def power(self, exponent: float) -> tuple[Floats, Floats, float]:
        """Zeros, poles and gain of ``s ** exponent``."""
        whole = int(self.whole_power(np.asarray(exponent)))
        remainder = exponent - whole
        centres = self.centres if remainder else np.empty(0)
        spread = self.spread(np.asarray(remainder))
        zeros = np.concatenate([np.zeros(max(whole, 0)), -centres / spread])
        poles = np.concatenate([np.zeros(max(-whole, 0)), -centres * spread])
        return zeros, poles, float(self.high**remainder)
