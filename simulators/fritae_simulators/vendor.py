"""A PLC program that runs an ordinary PID block: no test player, no trial and no watchdog."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np

from fritae_hil.errors import ConfigError, TagError
from fritae_hil.plc.driver import Scalar, Tag, TagType, Value
from fritae_simulators.config import PlantConfig
from fritae_simulators.plant import Plant
from fritae_simulators.vendor_config import VendorConfig
from fritae_simulators.vendor_law import PidLaw

MANUAL, AUTO = 0, 1
_LARGEST_INT = 32767


class VendorProgram:
    """The `Device` around one block. All its memory is retained, but for the clock."""

    def __init__(self, config: VendorConfig, plant: PlantConfig) -> None:
        self.sample_time = config.sample_time
        self.tags: Sequence[Tag] = _tags(config)
        self._config = config
        self._types = {tag.name: tag.type for tag in self.tags}
        for key, level, (low, high) in (
            ("pv", plant.pv, config.pv_span),
            ("op", plant.op, config.op_span),
        ):
            if not low <= level <= high:
                raise ConfigError(f"plant.{key} must lie within vendor.{key}_span.")
        self._percent = config.units == "percent"
        self._law = PidLaw(config, *((0.0, 100.0) if self._percent else config.op_span))
        self._memory: dict[str, Scalar] = dict.fromkeys(self._types, 0)
        self._scans = 0
        self._sensor_failed = False
        self._moves = self._moves_announced = 0
        self._manual_source = "Manual" if config.manual_tag else "OP"
        first = {"PV": plant.pv, "SP": plant.pv, "OP": plant.op, self._manual_source: plant.op}
        for name, value in (first | {"P": config.p, "I": config.i, "D": config.d}).items():
            self._show(name, value)
        self._memory["Mode"] = AUTO if config.auto else MANUAL
        self._law.track(self._inward(self._shown("OP"), config.op_span))

    def read(self, name: str) -> Value:
        """A tag's value."""
        return self._memory[name]

    def write(self, name: str, value: Value) -> None:
        """Store a value, which the next scan sees."""
        if isinstance(value, Sequence):
            raise TagError(f"{name} holds one value.")
        before = self._memory[name]
        self._store(name, value)
        moved_by = "SP" if self._memory["Mode"] == AUTO else self._manual_source
        self._moves += name == moved_by and self._memory[name] != before

    def scan(self, pv: float, elapsed: float) -> float:
        """Run the block. Any mode but auto and manual, such as a cascade, regulates too."""
        config = self._config
        self._memory["Clock"] = round(1000 * self._scans * self.sample_time) % 2**32
        self._scans += 1
        self._show("PV", math.nan if self._sensor_failed else pv)
        manual = self._memory["Mode"] == MANUAL
        if manual and config.setpoint_tracking and not self._sensor_failed:
            self._memory["SP"] = self._memory["PV"]
        inputs = [self._inward(self._shown(name), config.pv_span) for name in ("SP", "PV")]
        inputs += [self._shown(name) for name in "PID"]
        low, high = config.op_span
        if manual or self._sensor_failed or not all(map(math.isfinite, inputs)):
            op = self._shown(self._manual_source if manual else "OP")
            op = min(max(op, low), high) if math.isfinite(op) else low
            self._law.track(self._inward(op, config.op_span))
        else:
            op = self._law.compute(*inputs)
            op = low + op * (high - low) / 100 if self._percent else op
        self._show("OP", op)
        return self._shown("OP")

    def set_inputs(self, **inputs: Scalar) -> None:
        """Act as the operator, with ``auto``, ``setpoint`` and ``manual_op``, or set ``pv_bad``."""
        for name, value in inputs.items():
            if name == "auto":
                self._memory["Mode"] = AUTO if value else MANUAL
            elif name == "pv_bad":
                self._sensor_failed = bool(value)
            elif name in ("setpoint", "manual_op"):
                self._show("SP" if name == "setpoint" else self._manual_source, value)
            else:
                raise ConfigError(
                    f"The block has no input {name}. It has auto, setpoint, manual_op, pv_bad."
                )

    def restart(self) -> None:
        """Count the clock from 0, and start from the last output."""
        self._scans = 0
        self._law.track(self._inward(self._shown("OP"), self._config.op_span))

    def begins_test(self) -> bool:
        """The block knows of no tests. The first move that a client asks of it counts as one."""
        first = bool(self._moves and not self._moves_announced)
        self._moves_announced = self._moves
        return first

    def settle(self, plant: Plant) -> None:
        """Leave the loop alone: the laptop is recording it already."""

    def _inward(self, value: float, span: tuple[float, float]) -> float:
        return 100 * (value - span[0]) / (span[1] - span[0]) if self._percent else value

    def _line(self, name: str) -> tuple[float, float]:
        """The engineering value of a raw 0, and of each further count."""
        config = self._config
        if name in ("P", "I", "D"):
            return 0.0, config.gain_steps["PID".index(name)] if config.gain_steps else 1.0
        if config.counts is None:
            return 0.0, 1.0
        low, high = config.pv_span if name in ("PV", "SP") else config.op_span
        step = (high - low) / (config.counts[1] - config.counts[0])
        return low - config.counts[0] * step, step

    def _shown(self, name: str) -> float:
        zero, step = self._line(name)
        return zero + step * self._memory[name]

    def _show(self, name: str, value: float) -> None:
        zero, step = self._line(name)
        self._store(name, (value - zero) / step)

    def _store(self, name: str, raw: float) -> None:
        if self._types[name] is TagType.REAL:
            with np.errstate(over="ignore"):
                self._memory[name] = float(np.float32(raw))
        elif self._types[name] is TagType.UDINT:
            self._memory[name] = int(raw) % 2**32
        elif math.isnan(raw):  # an analogue card reports a broken wire as its highest count
            self._memory[name] = _LARGEST_INT
        else:
            self._memory[name] = round(min(max(raw, -_LARGEST_INT - 1), _LARGEST_INT))


def _tags(config: VendorConfig) -> list[Tag]:
    """Holding registers from 0, with no gaps."""
    signal = TagType.INT if config.counts else TagType.REAL
    gain = TagType.INT if config.gain_steps else TagType.REAL
    types = {"Clock": TagType.UDINT, "PV": signal, "SP": signal, "OP": signal}
    types |= {"Mode": TagType.INT, "P": gain, "I": gain, "D": gain}
    if config.manual_tag:
        types["Manual"] = signal
    read_only = ("Clock", "PV", "OP") if config.manual_tag else ("Clock", "PV")
    widths = (1 if kind is TagType.INT else 2 for kind in types.values())
    return [
        Tag(name, kind, writable=name not in read_only, register=register)
        for (name, kind), register in zip(
            types.items(), itertools.accumulate(widths, initial=0), strict=False
        )
    ]
