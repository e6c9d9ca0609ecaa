"""Where tags lie in a Modbus device, and which requests reach them."""

from __future__ import annotations

import itertools
import re
import struct
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum

from fritae_drivers.modbus.settings import ByteOrder, ModbusSettings
from fritae_drivers.values import CODES
from fritae_hil.errors import ConfigError
from fritae_hil.plc.driver import Scalar, Tag, TagType

ADDRESSES = 65536
_LONGEST_GAP = 32  # registers; beyond this a second request is quicker on a serial line


class Area(StrEnum):
    """The four Modbus tables."""

    HOLDING = "holding"
    INPUT = "input"
    COIL = "coil"
    DISCRETE = "discrete"

    @property
    def holds_bits(self) -> bool:
        return self in (Area.COIL, Area.DISCRETE)


@dataclass(frozen=True, order=True)
class Span:
    """Consecutive registers or bits, by their zero-based address on the wire."""

    area: Area
    start: int
    count: int

    @property
    def end(self) -> int:
        return self.start + self.count

    @property
    def cells(self) -> list[tuple[Area, int]]:
        return [(self.area, address) for address in range(self.start, self.end)]

    def describe(self, base: int) -> str:
        """The span as the user's file counts."""
        last = f"-{self.end - 1 + base}" if self.count > 1 else ""
        return f"{self.area}:{self.start + base}{last}"


def width(kind: TagType) -> int:
    """The registers of one element. A BOOL takes a whole one."""
    return max(struct.calcsize(f">{CODES[kind]}") // 2, 1)


def locate(tag: Tag, settings: ModbusSettings) -> Span:
    """Find a tag from its own address or from its place in the block's map."""
    if tag.address is not None:
        match = re.fullmatch(rf"({'|'.join(Area)}):([0-9]{{1,6}})", tag.address)
        if not match:
            raise ConfigError(
                f"{tag.name}: {tag.address!r} is not a Modbus address. Write holding:N, input:N, "
                "coil:N or discrete:N. A manual's 40001 is holding:1 with address_base = 1."
            )
        area, start = Area(match[1]), int(match[2]) - settings.address_base
    elif tag.register is not None:
        area, start = Area.HOLDING, settings.block_start + tag.register
    else:
        raise ConfigError(f"{tag.name} has no Modbus address. Give one such as holding:100.")
    span = Span(area, start, width(tag.type) * (tag.length or 1))
    if span.start < 0 or span.end > ADDRESSES:
        raise ConfigError(
            f"{tag.name} would lie at {span.describe(settings.address_base)}, outside the Modbus "
            "addresses. Check its address, first_register and address_base."
        )
    if area.holds_bits and tag.type is not TagType.BOOL:
        raise ConfigError(f"{tag.name}: {tag.address} is one bit. Make it BOOL, not {tag.type}.")
    if tag.writable and area in (Area.INPUT, Area.DISCRETE):
        raise ConfigError(
            f"{tag.name} must be writable, but {tag.address} is read-only. "
            "Give a holding register or a coil."
        )
    return span


def locate_all(tags: Sequence[Tag], settings: ModbusSettings) -> dict[str, Span]:
    """Find every tag. Two may name the same value, but never parts of each other."""
    spans = {tag.name: locate(tag, settings) for tag in tags}
    ordered = sorted(spans.items(), key=lambda item: item[1])
    for (name, span), (later_name, later) in itertools.pairwise(ordered):
        if span != later and span.area is later.area and later.start < span.end:
            base = settings.address_base
            raise ConfigError(
                f"{name} at {span.describe(base)} overlaps {later_name} at {later.describe(base)}. "
                "A 32-bit value takes two registers, a 64-bit one four. Check both tags."
            )
    return spans


def split(span: Span, step: int) -> list[Span]:
    """The elements of an array."""
    return [Span(span.area, start, step) for start in range(span.start, span.end, step)]


def plan_requests(
    elements: Iterable[Span], limit: int, bridges: frozenset[tuple[Area, int]] = frozenset()
) -> list[Span]:
    """Join neighbours, in the order given, into requests that never divide an element.

    A request may cross a short gap whose cells are all among the `bridges`.
    """
    requests: list[Span] = []
    for element in elements:
        if requests and (last := requests[-1]).area is element.area:
            gap = Span(last.area, last.end, element.start - last.end)
            fits = element.end - last.start <= limit
            if fits and 0 <= gap.count <= _LONGEST_GAP and bridges.issuperset(gap.cells):
                requests[-1] = replace(last, count=element.end - last.start)
                continue
        requests.append(element)
    return requests


def encode(elements: Sequence[Scalar], kind: TagType, order: ByteOrder) -> list[int]:
    """The registers that hold these elements."""
    code = "H" if kind is TagType.BOOL else CODES[kind]
    content = struct.pack(f">{len(elements)}{code}", *elements)
    return _reorder(struct.unpack(f">{len(content) // 2}H", content), width(kind), order)


def decode(registers: Sequence[int], kind: TagType, order: ByteOrder) -> list[Scalar]:
    """The elements that these registers hold."""
    if kind is TagType.BOOL:
        return [bool(register) for register in registers]
    content = struct.pack(f">{len(registers)}H", *_reorder(registers, width(kind), order))
    return list(struct.unpack(f">{len(registers) // width(kind)}{CODES[kind]}", content))


def _reorder(registers: Sequence[int], step: int, order: ByteOrder) -> list[int]:
    """Between big-endian and the device's order, either way. One-register values never change."""
    words = list(registers)
    if step > 1 and order in ("CDAB", "DCBA"):
        words = [word for at in range(0, len(words), step) for word in words[at : at + step][::-1]]
    if step > 1 and order in ("BADC", "DCBA"):
        words = [(word & 0xFF) << 8 | word >> 8 for word in words]
    return words
