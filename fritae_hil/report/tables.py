"""The report's tables, as text."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from fritae_hil.control.fopid import Parameters
from fritae_hil.report.contenders import contenders
from fritae_hil.report.measured import Measured
from fritae_hil.report.quantities import ABSENT, Scale, duration, number, quantity, setting
from fritae_hil.tuning.result import Interval, Predicted, TuningResult

Facts = list[tuple[str, str]]


@dataclass(frozen=True)
class Row:
    """A label, one cell for each controller, and a remark such as a limit or a unit."""

    label: str
    cells: list[str]
    remark: str = ""


def performance(result: TuningResult, scale: Scale) -> dict[str, list[Row]]:
    """Each controller's figures, grouped under headings."""
    limits, step, load = result.limits, scale.setpoint_step, scale.load_step
    pv, op = scale.pv_unit, scale.op_unit
    compared = contenders(result)

    def row(label: str, cell: Callable[[Predicted], str], remark: str = "") -> Row:
        cells = [cell(each.predicted) if each.predicted else "unstable" for each in compared]
        return Row(label, cells, remark)

    def at_most(limit: float | None, unit: str = "", factor: float = 1.0) -> str:
        return "" if limit is None else f"at most {setting(float(f'{limit * factor:.3g}'), unit)}"

    def settling(figures: Predicted) -> str:
        if figures.settling_time is None:
            return f"over {duration(result.horizon)}"
        return duration(figures.settling_time)

    def margin(value: float | None, text: Callable[[float], str]) -> str:
        return "unlimited" if value is None else text(value)

    setpoint = [
        row("Error (ITAE)", lambda p: number(p.itae) + _band(p.itae_band)),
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
            lambda p: number(p.max_sensitivity) + _band(p.max_sensitivity_band),
            at_most(limits.max_sensitivity),
        ),
        row("Gain margin", lambda p: margin(p.gain_margin, lambda v: f"× {number(v)}")),
        row("Phase margin", lambda p: margin(p.phase_margin, lambda v: f"{v:.0f}°")),
        row("Delay margin", lambda p: margin(p.delay_margin, duration)),
        row("OP noise (RMS)", lambda p: quantity(p.op_noise, op, 2), at_most(limits.max_noise, op)),
    ]
    return {
        f"Setpoint step of {setting(step, pv)}": setpoint,
        f"Load step worth {setting(load, op)} of OP": [
            row("Error (ITAE)", lambda p: number(p.load_itae)),
            row("Largest PV deviation", lambda p: quantity(abs(p.load_peak) * load, pv)),
        ],
        "Robustness and wear": robustness,
    }


def _band(band: Interval) -> str:
    low, high = map(number, band)
    return "" if low == high else f" ({low} to {high})"


def parameters(result: TuningResult, scale: Scale) -> list[Row]:
    """Each controller's parameters in parallel form, and a PID's times in standard form."""
    compared, gain = contenders(result), scale.gain_unit

    def row(label: str, value: Callable[[Parameters], float | None], unit: str = "") -> Row:
        values = [value(each.parameters) if each.parameters else None for each in compared]
        return Row(label, [ABSENT if v is None else setting(v) for v in values], unit)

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
    checksum = measured.checksum
    facts = [
        ("Loop", measured.loop),
        ("Device", measured.device),
        ("Number format", measured.precision),
        ("Checksum", "" if checksum is None else f"{checksum} (16#{checksum:08X})"),
        *measured.details.items(),
    ]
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
        ("Gain", f"{quantity(record.gain, pv)} per {op.replace('OP units', 'OP unit')}{rate}"),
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
