"""What tuning returns and `result.json` stores. Times are seconds, frequencies rad/s."""

from __future__ import annotations

from typing import Literal

from pydantic import Field

from fritae_hil.control.biquads import Controller, SampledPlant
from fritae_hil.control.fopid import Parameters
from fritae_hil.control.oustaloup import Approximation
from fritae_hil.storage import Document, Frozen
from fritae_hil.tuning.options import Limits, TuneOptions

Grade = Literal["reliable", "caution", "unreliable"]
Series = tuple[float, ...]
Interval = tuple[float, float]


class Finding(Frozen):
    """Something the engineer should know, and what to do about it."""

    code: str
    severity: Literal["note", "caution", "unreliable"]
    message: str
    remedy: str = ""


class Predicted(Frozen):
    """Figures of a stable loop for a unit setpoint step and a unit load step at the OP.

    ITAE is the paper's sum of ``k * sample_time * |error[k]|`` over the horizon; times
    `sample_time` it is the usual integral. Bands are 90 % intervals. A margin is None where
    it is unlimited, and the settling time (to 2 %) where it lies beyond the horizon.
    """

    itae: float
    itae_band: Interval
    load_itae: float
    load_peak: float
    max_sensitivity: float
    max_sensitivity_band: Interval
    max_move: float
    op_noise: float = Field(description="Standard deviation of OP caused by the recorded noise.")
    overshoot: float = Field(description="Percent.")
    settling_time: float | None
    gain_margin: float | None = Field(description="Factor up or down to instability, above 1.")
    phase_margin: float | None = Field(description="Degrees.")
    delay_margin: float | None
    crossover: float | None


class StepCurves(Frozen):
    """PV and OP changes after a unit step, with their 90 % bands, thinned for plotting."""

    time: Series
    pv: Series
    pv_low: Series
    pv_high: Series
    op: Series
    op_low: Series
    op_high: Series


class FrequencyCurves(Frozen):
    """Sensitivity with its 90 % band, and the open loop's gain and phase in degrees."""

    omega: Series
    sensitivity: Series
    sensitivity_low: Series
    sensitivity_high: Series
    loop_gain: Series
    loop_phase: Series


class Curves(Frozen):
    """What the report plots for one controller."""

    setpoint: StepCurves
    load: StepCurves
    frequency: FrequencyCurves


class Alternative(Frozen):
    """Another controller on the same plant. An unstable one has no figures or curves."""

    parameters: Parameters | None
    controller: Controller
    predicted: Predicted | None
    curves: Curves | None


class TradeOffPoint(Frozen):
    """The tuning found under another limit on Ms."""

    max_sensitivity: float
    itae: float
    load_itae: float


class RecordSummary(Frozen):
    """The record that was tuned, and what conditioning found in it."""

    name: str
    sha256: str
    rows: int
    sample_time: float
    pv_unit: str
    op_unit: str
    pv_rest: float
    op_rest: float
    pv_span: float
    op_span: float
    closed_loop: bool
    behaviour: Literal["self-regulating", "integrating", "unstable"]
    gain: float = Field(description="PV per OP; per second too, if the plant is integrating.")
    dead_time: float = Field(description="Until a step has moved the PV by 1 %.")
    noise: float = Field(description="Standard deviation, in PV units.")
    noise_correlation: float = Field(description="From one row to the next; 0 is white.")
    quantisation: float | None
    drift: float = Field(description="PV units a second.")
    spikes: int
    started_at_rest: bool
    fit_time: Series
    fit_pv: Series = Field(description="The denoised PV at `fit_time`.")


class TuningResult(Document):
    """A tuned controller, what it is predicted to do, and how far to trust that."""

    sample_time: float
    loop: str | None = Field(default=None, description="The loop tested; None for a file.")
    grade: Grade
    findings: tuple[Finding, ...]
    parameters: Parameters
    predicted: Predicted
    controller: Controller
    approximation: Approximation
    horizon: float
    objective: float = Field(description="The cost that the search minimised.")
    limits: Limits = Field(description="The limits in force, defaults included.")
    options: TuneOptions
    plant: SampledPlant
    record: RecordSummary
    curves: Curves
    best_pid: Alternative | None = Field(description="Whole orders under the same limits.")
    initial: Alternative | None = Field(description="The controller that ran the test, if known.")
    trade_off: tuple[TradeOffPoint, ...]
    versions: dict[str, str]
