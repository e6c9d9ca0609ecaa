"""Deploy or not, and why."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from fritae_hil.report.contenders import contenders
from fritae_hil.report.measured import Measured
from fritae_hil.report.quantities import change, number, setting
from fritae_hil.tuning.result import TuningResult

Tone = Literal["go", "care", "stop"]
_WORTHWHILE = 0.95  # a smaller gain than this ratio is lost in a plant's day-to-day variation


@dataclass(frozen=True)
class Verdict:
    """What the page says first."""

    tone: Tone
    headline: str
    reasons: tuple[str, ...]


def judge(result: TuningResult, measured: Measured | None) -> Verdict:
    """What happened on the device outranks what was predicted."""
    doubts = [
        f"{finding.message} {finding.remedy}".strip()
        for severity in ("unreliable", "caution")
        for finding in result.findings
        if finding.severity == severity
    ]
    if measured is None or measured.outcome == "not_deployed":
        tone, headline, reasons = _before_deployment(result)
        if measured is not None:
            reasons.append(f"It has not been deployed. {measured.reason}")
        return _verdict(tone, headline, doubts + reasons)
    tone, headline, state = _on_the_device(result, measured)
    reasons = [state, measured.reason, _measured_gain(measured)]
    if measured.outcome != "rolled_back":
        reasons.append(_robustness(result))
    return _verdict(tone, headline, reasons + doubts)


def _verdict(tone: Tone, headline: str, reasons: list[str]) -> Verdict:
    return Verdict(tone, headline, tuple(reason.strip() for reason in reasons if reason))


def _before_deployment(result: TuningResult) -> tuple[Tone, str, list[str]]:
    if result.grade == "unreliable":
        return "stop", "Do not deploy", ["The record does not support the predictions below."]
    reasons = [_predicted_gain(result), _robustness(result), _fractional_gain(result)]
    if result.options.preset == "paper":
        caveat = (
            "The paper's method runs as printed here: it ignores noise and sets no limit on "
            "robustness or OP movement. Tune without the preset for a real loop."
        )
        return "care", "For study, not for a plant", [caveat, *reasons]
    if result.grade == "caution":
        return "care", "Deploy with caution", reasons
    if _initial_is_as_good(result):
        return "care", "Little to gain from deploying", reasons
    return "go", "Ready to deploy", reasons


def _on_the_device(result: TuningResult, measured: Measured) -> tuple[Tone, str, str]:
    if measured.outcome == "rolled_back":
        return "stop", "Rolled back", "The tuned controller is not in service."
    if measured.outcome == "unknown":
        advice = "Run fritae status to learn which controller is in service."
        return "stop", "State of the PLC unknown", advice
    if measured.outcome == "on_trial":
        return "care", "Deployed on trial", "The tuned controller has not been confirmed."
    if measured.verification is None and measured.itae_after is None:
        return "care", "Deployed, not verified", "No test has been run with the tuned controller."
    before, after = measured.itae_before, measured.itae_after
    if before is not None and after is not None and _WORTHWHILE * after > before:
        return "care", "Deployed, but slower than before", ""
    if result.grade != "reliable":
        return "care", "Deployed and verified, with warnings", ""
    return "go", "Deployed and verified", ""


def _measured_gain(measured: Measured) -> str:
    before, after = measured.itae_before, measured.itae_after
    if after is None:
        return ""
    text = f"The measured error after a setpoint step (ITAE) is {number(after)}"
    if before:
        text += f", against {number(before)} before: {change(before, after)}"
    if measured.itae_expected is not None:
        text += f". Expected from the prediction: {number(measured.itae_expected)}"
    return text + "."


def _predicted_gain(result: TuningResult) -> str:
    if result.initial is None:
        return ""
    before, after = result.initial.predicted, result.predicted
    if before is None:
        return "The initial controller is predicted to be unstable on this plant."
    return (
        "Against the initial controller, the predicted error (ITAE) is "
        f"{change(before.itae, after.itae)} after a setpoint step and "
        f"{change(before.load_itae, after.load_itae)} after a load step."
    )


def _robustness(result: TuningResult) -> str:
    predicted, limit = result.predicted, result.limits.max_sensitivity
    bound = "no limit was set" if limit is None else f"the limit is {setting(limit)}"
    text = (
        "The tuned loop is predicted to be stable, with a peak sensitivity of "
        f"{number(predicted.max_sensitivity)} ({bound})."
    )
    if predicted.gain_margin is not None:
        text += (
            f" The plant's gain may change by a factor of {number(predicted.gain_margin, 2)} "
            "before it turns unstable."
        )
    return text


def _fractional_gain(result: TuningResult) -> str:
    pid = next((each for each in contenders(result) if each.role == "best_pid"), None)
    if pid is None or pid.predicted is None:
        return ""
    plain, tuned = pid.predicted, result.predicted
    kind = pid.label.removeprefix("Best ")
    if tuned.itae >= _WORTHWHILE * plain.itae and tuned.load_itae >= _WORTHWHILE * plain.load_itae:
        return f"Fractional orders buy little on this loop: the best ordinary {kind} does as well."
    return (
        f"Against the best ordinary {kind} under the same limits, the error is "
        f"{change(plain.itae, tuned.itae)} after a setpoint step and "
        f"{change(plain.load_itae, tuned.load_itae)} after a load step."
    )


def _initial_is_as_good(result: TuningResult) -> bool:
    before = result.initial.predicted if result.initial else None
    if before is None:
        return False
    return all(
        getattr(result.predicted, figure) >= _WORTHWHILE * getattr(before, figure)
        for figure in ("itae", "load_itae", "max_sensitivity", "max_move")
    )
