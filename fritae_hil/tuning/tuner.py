"""From one record to a graded controller."""

from __future__ import annotations

import math
import platform
from collections.abc import Callable, Sequence
from dataclasses import replace
from importlib.metadata import version

import numpy as np
import scipy
from threadpoolctl import threadpool_limits

from fritae_hil.control.biquads import Controller
from fritae_hil.control.digits import rough
from fritae_hil.control.fopid import Parameters, discretise
from fritae_hil.control.recording import Recording
from fritae_hil.errors import ConfigError, RefusalError
from fritae_hil.tuning.assessment import Assessment, assess, trade_off_point
from fritae_hil.tuning.confidence import judge
from fritae_hil.tuning.conflicts import best_offer, design_within_limits
from fritae_hil.tuning.denoising import Denoised
from fritae_hil.tuning.design import under_other_sensitivities
from fritae_hil.tuning.diagnosis import diagnose, grade_of
from fritae_hil.tuning.feedback import as_pid, recover_controller
from fritae_hil.tuning.goal import Goal, make_goal
from fritae_hil.tuning.options import TuneOptions
from fritae_hil.tuning.plant import Plant
from fritae_hil.tuning.raw import RawRecord, is_near_zero
from fritae_hil.tuning.result import Alternative, Finding, Predicted, TuningResult

Realisable = Callable[[Parameters], Sequence[Parameters]]
"""The settings near an optimum that a device can really run."""

_PLANTS_IN_POLISH = 15
_USUAL_RAW_SAMPLES = 20_000


def tune(
    recording: Recording,
    options: TuneOptions | None = None,
    *,
    initial: Controller | None = None,
    progress: Callable[[str], None] | None = None,
) -> TuningResult:
    """Find the ITAE-optimal controller within the limits, from this record alone.

    The same record and options always give the same result.

    Parameters
    ----------
    initial
        The controller that ran the test, for comparison. Without it, a PI or PID is recovered
        from a closed-loop record where one explains the OP.
    progress
        Called with the name of each stage as it begins.

    Raises
    ------
    RefusalError
        If the record or the limits allow no controller that can be trusted.
    """
    return tune_for_device(recording, options or TuneOptions(), initial, progress)


def tune_for_device(
    recording: Recording,
    options: TuneOptions,
    initial: Controller | None,
    progress: Callable[[str], None] | None,
    realisable: Realisable | None = None,
) -> TuningResult:
    """As `tune`, but return the best of what `realisable` offers near each optimum."""
    with threadpool_limits(1):  # threads slow small matrices, and change their last digits
        return _tune(recording, options, initial, progress or (lambda _: None), realisable)


def _tune(
    recording: Recording,
    options: TuneOptions,
    initial: Controller | None,
    progress: Callable[[str], None],
    realisable: Realisable | None,
) -> TuningResult:
    progress("Denoising the record")
    diagnosis = diagnose(recording, 0.0 if options.preset and is_near_zero(recording) else None)
    denoised = diagnosis.denoised
    cycle = options.cycle_time or recording.sample_time
    plants = denoised.plausible_plants(cycle, options.seed)
    goal, raw = make_goal(denoised, plants[0], options, cycle), None
    if options.preset or options.denoise == "none":
        raw = RawRecord.of(recording, denoised.op_before)
        goal = _within_record(goal, raw, options, recording)

    progress("Searching for the controller")
    scored = plants[: 1 + _PLANTS_IN_POLISH]
    found, findings = design_within_limits(goal, scored, options, raw)
    goal, parameters = found.goal, found.parameters
    if realisable:
        parameters, rounding = best_offer(realisable(parameters), found, scored)
        findings += rounding

    progress("Judging the controller")

    def assessed(parameters: Parameters) -> Assessment:
        controller = discretise(parameters, cycle, goal.approximation)
        return assess(controller, parameters, plants, goal, denoised.noise)

    assessment = assessed(parameters)
    predicted, curves = assessment.outcome.predicted, assessment.outcome.curves
    if predicted is None or curves is None:
        raise RefusalError(
            "The best controller found is unstable on the plant that the record shows. "
            + ("Noise misleads the formula as printed: " if raw else "Set --max-sensitivity 2, or ")
            + "tune with the default options."
        )
    findings = [*diagnosis.findings, *findings, *judge(predicted, assessment, goal, denoised)]
    if raw:
        findings += _on_raw_cost(found.cost, predicted, options, goal)
    if options.preset and options.weighting == "itae" and not goal.load_share:
        low, high = predicted.itae_band
        band = (min(low, found.cost), max(high, found.cost))
        predicted = predicted.model_copy(update={"itae": found.cost, "itae_band": band})
    others = [] if raw else under_other_sensitivities(found, plants[0])
    points = [trade_off_point(each, plants[0], goal) for each in [parameters, *others]]
    return TuningResult(
        sample_time=cycle,
        grade=grade_of(findings),
        findings=tuple(findings),
        parameters=parameters,
        predicted=predicted,
        controller=assessment.outcome.controller,
        approximation=goal.approximation,
        horizon=goal.horizon,
        objective=found.cost,
        limits=goal.limits,
        options=options,
        plant=plants[0].sampled(cycle),
        record=denoised.summary,
        curves=curves,
        best_pid=assessed(found.whole_orders).outcome if found.whole_orders else None,
        initial=_initial(initial, denoised, plants, goal),
        trade_off=tuple(sorted(points, key=lambda point: point.max_sensitivity)) if others else (),
        versions={
            "fritae-hil": version("fritae-hil"),
            "python": platform.python_version(),
            "numpy": np.__version__,
            "scipy": scipy.__version__,
        },
    )


def _within_record(goal: Goal, raw: RawRecord, options: TuneOptions, recording: Recording) -> Goal:
    """Without denoising, a response is known only for as long as the record, and at its rate."""
    if not math.isclose(goal.cycle_time, recording.sample_time, rel_tol=1e-6):
        raise ConfigError("Another cycle time needs denoising. Remove --cycle-time, or denoise.")
    if options.horizon is None:
        samples = min(len(raw.u), _USUAL_RAW_SAMPLES)
        saturation = options.saturation_time or (samples - 1) * goal.cycle_time / 4
        return replace(goal, samples=samples, saturation_time=saturation)
    if goal.samples > len(raw.u):
        raise ConfigError(
            f"Without denoising the horizon cannot pass the record's end, "
            f"{(len(raw.u) - 1) * goal.cycle_time:g} s after the first move. Shorten --horizon."
        )
    return goal


def _on_raw_cost(
    cost: float, predicted: Predicted, options: TuneOptions, goal: Goal
) -> list[Finding]:
    findings = []
    if (
        options.weighting == "itae"
        and not goal.load_share
        and abs(cost / predicted.itae - 1) > 0.15
    ):
        findings.append(
            Finding(
                code="not-denoised",
                severity="caution",
                message=f"The record as it is gives an ITAE of {rough(cost, 4)}, and the denoised "
                f"record {rough(predicted.itae, 4)}: the search has partly tuned to noise.",
                remedy="Tune with denoising, which is the default.",
            )
        )
    if goal.cost_alone:
        findings.append(
            Finding(
                code="no-limits",
                severity="caution",
                message="The paper's method applies no limits: a setpoint step of 1 moves the "
                f"OP by {rough(predicted.max_move, 4)}.",
                remedy="For a real actuator, tune without the preset.",
            )
        )
    return findings


def _initial(
    controller: Controller | None, denoised: Denoised, plants: Sequence[Plant], goal: Goal
) -> Alternative | None:
    if controller is not None:
        if not math.isclose(controller.sample_time, goal.cycle_time, rel_tol=1e-6):
            raise ConfigError(
                f"The initial controller runs every {controller.sample_time:g} s and the tuned "
                f"one every {goal.cycle_time:g} s. Set cycle_time to the first."
            )
        return assess(controller, as_pid(controller), plants, goal, denoised.noise).outcome
    if (parameters := recover_controller(denoised.recording)) is None:
        return None
    controller = discretise(parameters, goal.cycle_time)
    return assess(controller, parameters, plants, goal, denoised.noise).outcome
