"""Checking tag names and values before anything is sent."""

from __future__ import annotations

import difflib
import math
import struct
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

from fritae_hil.errors import TagError
from fritae_hil.plc.driver import Scalar, Tag, TagType, Value

CODES = {
    TagType.BOOL: "?",
    TagType.INT: "h",
    TagType.UINT: "H",
    TagType.DINT: "i",
    TagType.UDINT: "I",
    TagType.REAL: "f",
    TagType.LREAL: "d",
}
"""The `struct` code of each type."""

_PROBLEMS_SHOWN = 4


def find_tag(tags: Mapping[str, Tag], name: str) -> Tag:
    """The tag that the driver was given under this name."""
    if name not in tags:
        nearest = difflib.get_close_matches(name, tags, cutoff=0)
        raise TagError(f"There is no tag {name!r}. The nearest are: {', '.join(nearest)}.")
    return tags[name]


def elements_to_write(tag: Tag, value: Any, code: str) -> list[Scalar]:
    """Plain Python numbers that the type with this `struct` code can hold, one an element."""
    if not tag.writable:
        raise TagError(f"{tag.name} is read-only. Nothing was written.")
    value = value.tolist() if hasattr(value, "tolist") else value
    is_array = isinstance(value, Sequence) and not isinstance(value, str | bytes)
    if (len(value) if is_array else None) != tag.length:
        wanted = "one value" if tag.length is None else f"an array of {tag.length}"
        given = f"an array of {len(value)}" if is_array else "one value"
        raise TagError(f"{tag.name} takes {wanted}, not {given}. Nothing was written.")
    return [_element(tag.name, item, code) for item in (value if is_array else [value])]


def _element(name: str, item: Any, code: str) -> Scalar:
    item = item.item() if hasattr(item, "item") else item
    try:
        if not isinstance(item, Real) or not math.isfinite(item):
            reason = "is not a finite number"
        elif code == "?" and item not in (0, 1):
            reason = "is neither true nor false"
        elif code not in "fd" and item % 1:
            reason = "is not a whole number"
        else:
            number = float(item) if code in "fd" else math.trunc(item)
            held: Scalar = struct.unpack(f">{code}", struct.pack(f">{code}", number))[0]
            return held
    except (OverflowError, struct.error):
        reason = "is beyond the range of its type"
    raise TagError(f"Cannot write {name}: {item!r} {reason}. Nothing was written.")


def as_value(tag: Tag, elements: Sequence[Scalar]) -> Value:
    """A scalar or a list, as the tag is."""
    return elements[0] if tag.length is None else list(elements)


def list_problems(problems: Sequence[tuple[str, str, str]]) -> str:
    """One line for each reason, from (tag name, address, reason). Every tag is named."""
    groups: dict[str, list[tuple[str, str]]] = {}
    for name, address, reason in problems:
        groups.setdefault(reason, []).append((name, address))
    lines = []
    for reason, members in groups.items():
        shown = _PROBLEMS_SHOWN if len(members) <= _PROBLEMS_SHOWN else 1
        names = [f"{name} ({address})" for name, address in members[:shown]]
        names += [name for name, _ in members[shown:]]
        lines.append(f"  {reason}: {', '.join(names)}")
    return "\n".join(lines)
