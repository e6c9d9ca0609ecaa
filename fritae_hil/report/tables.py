"""The report's tables, as text."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from fritae_hil.control.fopid import Parameters
from fritae_hil.control.recording import Recording
from fritae_hil.report.contenders import contenders
from fritae_hil.report.measured import Measured
from fritae_hil.report.quantities import ABSENT, Scale, duration, number, quantity, setting
from fritae_hil.report.steps import Step
from fritae_hil.tuning.result import Interval, Predicted, TuningResult

Facts = list[tuple[str, str]]
_ITAE = "Error for each unit of step (ITAE)"


@dataclass(frozen=True)
class Row:
    """A label, a cell and perhaps a range for each controller, and a remark such as a limit."""

    label: str
    cells: list[str]
    remark: str = ""
    bands: Sequence[str] = ()


def performance(result: TuningResult, scale: Scale) -> dict[str, list[Row]]:
    """Each controller's figures, grouped under headings."""
    limits, step, load = result.limits, scale.setpoint_step, scale.load_step
    pv, op = scale.pv_unit, scale.op_unit
    compared = contenders(result)

    def row(
        label: str,
        cell: Callable[[Predicted], str],
        remark: str = "",
        band: Callable[[Predicted], Interval] | None = None,
    ) -> Row:
        cells = [cell(each.predicted) if each.predicted else "unstable" for each in compared]
        bands = [
            _band(band(each.predicted)) if band and each.predicted else "" for each in compared
        ]
        return Row(label, cells, remark, bands)

    def at_most(limit: float | None, unit: str = "", factor: float = 1.0) -> str:
        return "" if limit is None else f"at most {setting(float(f'{limit * factor:.3g}'), unit)}"

    def settling(figures: Predicted) -> str:
        if figures.settling_time is None:
            return f"over {duration(result.horizon)}"
        return duration(figures.settling_time)

    def margin(value: float | None, text: Callable[[float], str]) -> str:
        return "unlimited" if value is None else text(value)

    setpoint = [
        row(_ITAE, lambda p: number(p.itae), band=lambda p: p.itae_band),
        row("Overshoot", lambda p: f"{p.overshoot:.1f} %", at_most(limits.max_overshoot, "%")),
        row("Settling time, to 2 %", settling),
        row(
            "Largest OP move",
            lambda p: quantity(p.max_move * step, op),
            at_most(limits.max_move, op, step),
        ),
    ]
    robustness = [
        row(
            "Peak sensitivity (Ms)",
            lambda p: number(p.max_sensitivity),
            at_most(limits.max_sensitivity),
            band=lambda p: p.max_sensitivity_band,
        ),
        row("Gain margin", lambda p: margin(p.gain_margin, lambda v: f"× {number(v)}")),
        row("Phase margin", lambda p: margin(p.phase_margin, lambda v: f"{v:.0f}°")),
        row("Delay margin", lambda p: margin(p.delay_margin, duration)),
        row("OP noise (RMS)", lambda p: quantity(p.op_noise, op), at_most(limits.max_noise, op)),
    ]
    return {
        scale.setpoint_title: setpoint,
        scale.load_title: [
            row(_ITAE, lambda p: number(p.load_itae)),
            row("Largest PV deviation", lambda p: quantity(abs(p.load_peak) * load, pv)),
        ],
        "Robustness and wear": robustness,
    }


def _band(band: Interval) -> str:
    low, high = map(number, band)
    return "" if low == high else f"({low} to {high})"


def measurements(first: Recording | None, measured: Measured, scale: Scale) -> list[Row]:
    """The setpoint steps before and after, as they were recorded."""
    steps, pv = (Step.first(first), Step.first(measured.verification)), scale.pv_unit

    def row(label: str, cell: Callable[[Step], str]) -> Row:
        return Row(label, [ABSENT if step is None else cell(step) for step in steps])

    def rise(step: Step) -> str:
        seconds = step.rise_time
        return f"over {duration(step.length)}" if seconds is None else duration(seconds)

    def op_range(step: Step) -> str:
        low, high = step.op_range
        return f"{number(low)} to {quantity(high, scale.op_unit)}"

    errors, expected = (measured.itae_before, measured.itae_after), measured.itae_expected
    rows = [
        row("Setpoint step", lambda step: setting(float(f"{step.size:.4g}"), pv)),
        Row(
            _ITAE,
            [ABSENT if error is None else number(error) for error in errors],
            "" if expected is None else f"{number(expected)} was expected",
        ),
        row("Time to 90 % of the step", rise),
        row("Furthest past the setpoint, with noise", lambda step: quantity(step.beyond, pv, 2)),
        row("OP used", op_range),
    ]
    return [each for each in rows if each.cells[-1] != ABSENT]


def parameters(result: TuningResult, scale: Scale) -> list[Row]:
    """The parameters that are known, in parallel form, and a PID's times in standard form."""
    known = [each.parameters for each in contenders(result) if each.parameters]
    gain = scale.gain_unit

    def row(label: str, value: Callable[[Parameters], float | None], unit: str = "") -> Row:
        return Row(label, [ABSENT if v is None else setting(v) for v in map(value, known)], unit)

    def whole(p: Parameters) -> bool:
        return bool(p.kp) and (p.lam == 1 or not p.ki) and (p.mu == 1 or not p.kd)

    rows = [
        row("Proportional gain Kp", lambda p: p.kp, gain),
        row("Integral gain Ki", lambda p: p.ki or None, f"{gain}, per s^λ"),
        row("Integral order λ", lambda p: p.lam if p.ki else None),
        row("Derivative gain Kd", lambda p: p.kd or None, f"{gain}, times s^μ"),
        row("Derivative order μ", lambda p: p.mu if p.kd else None),
        row("Derivative filter τf", lambda p: p.tau_f if p.kd else None, "s^μ"),
        row("Setpoint weight on P", lambda p: p.p_weight if p.kp else None),
        row("Setpoint weight on D", lambda p: p.d_weight if p.kd else None),
        row("Integral time Kp / Ki", lambda p: p.kp / p.ki if whole(p) and p.ki else None, "s"),
        row("Derivative time Kd / Kp", lambda p: p.kd / p.kp if whole(p) and p.kd else None, "s"),
    ]
    return [each for each in rows if set(each.cells) != {ABSENT}]


def deployment(measured: Measured) -> Facts:
    """What was written to which device."""
    facts = [("Loop", measured.loop), ("Device", measured.device), *measured.details.items()]
    return [(label, text) for label, text in facts if text]


def plant(result: TuningResult, scale: Scale) -> Facts:
    """What the record showed."""
    record, pv, op = result.record, scale.pv_unit, scale.op_unit
    rate = ", per s" if record.behaviour == "integrating" else ""
    direction = "rises" if record.gain > 0 else "falls"
    behaviour = record.behaviour.capitalize()
    if record.behaviour != "unstable":
        behaviour += f"; PV {direction} when OP rises"
    rows = f"{record.rows:,} rows".replace(",", "\N{NARROW NO-BREAK SPACE}")
    length = duration(record.rows * record.sample_time)
    facts = [
        ("Test", "Closed loop" if record.closed_loop else "Open loop"),
        ("Length", f"{length}, {rows} at {setting(record.sample_time, 's')}"),
        ("Start", "At rest" if record.started_at_rest else "Not at rest"),
        (
            "Operating point",
            f"PV {quantity(record.pv_rest, pv, 4)}, OP {quantity(record.op_rest, op, 4)}",
        ),
        ("Range covered", f"PV {quantity(record.pv_span, pv)}, OP {quantity(record.op_span, op)}"),
        ("Plant", behaviour),
        ("Gain", f"{quantity(record.gain, pv or 'PV units')} per {op or 'OP unit'}{rate}"),
        ("Dead time", duration(record.dead_time)),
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
            (label, "None" if limit is None else setting(limit, unit))
            for label, limit, unit in (
                ("Limit on Ms", limits.max_sensitivity, ""),
                ("Limit on OP move", limits.max_move, scale.gain_unit),
                ("Limit on OP noise", limits.max_noise, scale.op_unit),
                ("Limit on overshoot", limits.max_overshoot, "%"),
            )
        ),
    ]
    shown = {"horizon", *type(limits).model_fields}
    for key, value in options.model_dump(exclude=shown, exclude_none=True).items():
        if isinstance(value, dict):
            value = ", ".join(f"{name} = {_span(held)}" for name, held in value.items())
        if value is not False and value != "":
            facts.append(
                (key.replace("_", " ").capitalize(), "yes" if value is True else str(value))
            )
    if result.parameters.lam % 1 or result.parameters.mu % 1:
        span = f"{number(band.low)} to {quantity(band.high, 'rad/s')}"
        facts.append(("Oustaloup filter", f"Order {band.order}, {span}"))
    return facts


def _span(held: float | Interval) -> str:
    return " to ".join(map(setting, held)) if isinstance(held, tuple) else setting(held)
