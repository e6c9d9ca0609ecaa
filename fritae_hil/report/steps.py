"""The first setpoint step of a record, as it was measured."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fritae_hil.control.arrays import Floats
from fritae_hil.control.recording import Recording
from fritae_hil.report.quantities import duration


@dataclass(frozen=True)
class Step:
    """The setpoint is `size` away from its first value from row `start` until before `end`."""

    recording: Recording
    start: int
    end: int
    size: float
    target: float

    @classmethod
    def first(cls, recording: Recording | None) -> Step | None:
        """None where there is no record, or its setpoint never moves."""
        if recording is None or (sp := recording.sp) is None:
            return None
        moves = np.flatnonzero(sp[1:] != sp[:-1])[:2] + 1
        if not moves.size:
            return None
        start, end = int(moves[0]), int(moves[1]) if moves.size > 1 else len(sp)
        return cls(recording, start, end, float(sp[start] - sp[0]), float(sp[start]))

    @property
    def rise(self) -> str:
        """How long PV takes to cover 90 % of the step, in words."""
        left = (self.target - self.recording.pv[self.start : self.end]) / self.size
        row, period = int(np.argmax(left <= 0.1)), self.recording.sample_time
        if left[row] <= 0.1:
            return duration(row * period)
        return f"over {duration(len(left) * period)}"

    @property
    def beyond(self) -> float:
        """How far PV passes the setpoint, noise included, in PV units."""
        pv = self.recording.pv[self.start : self.end]
        return max(float(pv.max() - self.target if self.size > 0 else self.target - pv.min()), 0.0)

    @property
    def op(self) -> Floats:
        """The OP from the row before the step on."""
        return self.recording.op[self.start - 1 : self.end]
