"""The report's lists of labelled facts, as text."""

from __future__ import annotations

from fritae_hil.control.recording import Recording
from fritae_hil.report.contenders import STRUCTURES
from fritae_hil.report.measured import Measured
from fritae_hil.report.quantities import Scale, duration, extent, level, number, quantity, setting
from fritae_hil.tuning.result import Interval, TuningResult

Facts = list[tuple[str, str]]
_SPELLINGS = STRUCTURES | {"itae": "ITAE", "iae": "IAE", "saturated": "saturated ITAE"}


def block_settings(result: TuningResult) -> str:
    """For an existing PID block, a sentence with the values that its own faceplate takes."""
    return " ".join(each.message for each in result.findings if each.code == "block-settings")


def controller(result: TuningResult) -> str:
    """The tuned controller in one line."""
    tuned = result.parameters
    terms = [("Kp", tuned.kp), ("Ki", tuned.ki), ("λ", tuned.ki and tuned.lam != 1 and tuned.lam)]
    if tuned.kd:
        terms += [("Kd", tuned.kd), ("μ", tuned.mu != 1 and tuned.mu), ("τf", tuned.tau_f)]
    values = ", ".join(f"{name}\N{NO-BREAK SPACE}{number(v, 4)}" for name, v in terms if v)
    weighted = (tuned.kp and tuned.p_weight != 1) or (tuned.kd and tuned.d_weight != 1)
    return (
        f"{values}, in parallel form{' with setpoint weights' if weighted else ''}, "
        f"for a cycle time of {setting(result.sample_time, 's')}."
    )


def deployment(measured: Measured) -> Facts:
    """What was written to the device, and how it was tested."""
    return [(label, text) for label, text in measured.details.items() if text]


def plant(result: TuningResult, recording: Recording | None, scale: Scale) -> Facts:
    """What the record showed."""
    record, pv, op = result.record, scale.pv_unit, scale.op_unit
    rate = ", per s" if record.behaviour == "integrating" else ""
    direction = "rises" if record.gain > 0 else "falls"
    behaviour = record.behaviour.capitalize()
    if record.behaviour != "unstable":
        behaviour += f"; PV {direction} when OP rises"
    rows = f"{record.rows:,} rows".replace(",", "\N{NARROW NO-BREAK SPACE}")
    length = duration(record.rows * record.sample_time)
    pv_rest = level(record.pv_rest, record.pv_span, pv)
    op_rest = level(record.op_rest, record.op_span, op)
    start = f"At rest: PV {pv_rest}, OP {op_rest}" if record.started_at_rest else "Not at rest"
    facts = [
        ("Test", "Closed loop" if record.closed_loop else "Open loop"),
        ("Length", f"{length}, {rows} at {setting(record.sample_time, 's')}"),
        ("Start", start),
    ]
    if recording is not None:
        facts += [("PV range", extent(recording.pv, pv)), ("OP range", extent(recording.op, op))]
    facts += [
        ("Plant", behaviour),
        ("Gain", f"{quantity(record.gain, pv or 'PV units')} per {op or 'OP unit'}{rate}"),
        ("Apparent dead time", duration(record.dead_time)),
        ("PV noise (RMS)", quantity(record.noise, pv, 2)),
    ]
    if record.quantisation:
        facts.append(("PV resolution", quantity(record.quantisation, pv, 2)))
    if record.drift:
        drift = quantity(record.drift * record.rows * record.sample_time, pv, 2)
        facts.append(("Drift removed", f"{drift} over the record"))
    if record.spikes:
        facts.append(("Spikes ignored", str(record.spikes)))
    return facts


def settings(result: TuningResult, scale: Scale) -> Facts:
    """Everything that is needed to tune the same record again."""
    options, limits, band = result.options, result.limits, result.approximation
    facts = [
        ("Horizon", setting(result.horizon, "s")),
        *(
            (label, "none" if limit is None else setting(limit, unit))
            for label, limit, unit in (
                ("Limit on Ms", limits.max_sensitivity, ""),
                ("Limit on OP move", limits.max_move, scale.gain_unit),
                ("Limit on OP noise", limits.max_noise, scale.op_unit),
                ("Limit on overshoot", limits.max_overshoot, "%"),
            )
        ),
    ]
    shown = {"horizon", *type(limits).model_fields}
    overruled = {"style", "denoise"} if options.preset else set()
    for key, value in options.model_dump(exclude=shown | overruled, exclude_none=True).items():
        if value or key == "seed":
            facts.append((key.replace("_", " ").capitalize(), _option(value)))
    if result.parameters.lam % 1 or result.parameters.mu % 1:
        span = f"{number(band.low)} to {quantity(band.high, 'rad/s')}"
        facts.append(("Oustaloup filter", f"order {band.order}, {span}"))
    return facts


def _option(value: bool | float | str | Interval | dict[str, float | Interval]) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name} = {_option(held)}" for name, held in value.items())
    if isinstance(value, tuple):
        return " to ".join(map(setting, value))
    if isinstance(value, bool):
        return "yes"
    return setting(value) if isinstance(value, float) else _SPELLINGS.get(str(value), str(value))
