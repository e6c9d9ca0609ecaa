"""Finding each tag's nodes in a session, and checking their type, shape and access."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from asyncua import ua

from fritae_drivers.opcua.addresses import Address, address_of, standard_node
from fritae_drivers.opcua.session import Session, content, status_of
from fritae_drivers.values import CODES, list_problems
from fritae_hil.errors import TagError
from fritae_hil.plc.driver import Tag

_Type = ua.VariantType
NODE_CODES = {
    _Type.Boolean: "?",
    _Type.SByte: "b",
    _Type.Byte: "B",
    _Type.Int16: "h",
    _Type.UInt16: "H",
    _Type.Int32: "i",
    _Type.UInt32: "I",
    _Type.Int64: "q",
    _Type.UInt64: "Q",
    _Type.Float: "f",
    _Type.Double: "d",
}
"""The `struct` code of each data type that a tag may have."""

_IEC_NAMES = {code: str(kind) for kind, code in CODES.items()}
_ABSENT = ("BadNodeIdUnknown", "BadNodeIdInvalid")
_CURRENT_WRITE = 0b10


@dataclass(frozen=True)
class Binding:
    """A tag's nodes: one, or one for each element of an array."""

    address: Address
    nodes: tuple[ua.NodeId, ...]
    type: ua.VariantType
    by_element: bool


@dataclass(frozen=True)
class Facts:
    """What a server says of one node. The value is None unless its status is good."""

    status: str
    value: object
    type: ua.VariantType | None
    writable: bool


def type_name(kind: ua.VariantType | None) -> str:
    """The IEC name of a data type where it has one."""
    if kind is None:
        return "unknown"
    return _IEC_NAMES.get(NODE_CODES.get(kind, ""), kind.name)


async def inspect(session: Session, nodes: Sequence[ua.NodeId]) -> list[Facts]:
    """Ask for the value, data type and access of nodes."""
    answers = await session.read(nodes)
    levels = await session.read(nodes, ua.AttributeIds.UserAccessLevel)
    # A value shows the built-in type behind a vendor's own, such as Siemens' DWORD.
    blank = [node for node, answer in zip(nodes, answers, strict=True) if content(answer) is None]
    declared = dict(zip(blank, await session.read(blank, ua.AttributeIds.DataType), strict=True))
    built_in = {standard_node(kind.value): kind for kind in NODE_CODES}
    facts = []
    for node, answer, level in zip(nodes, answers, map(content, levels), strict=True):
        if node in declared:
            data_type = content(declared[node])
            kind = built_in.get(data_type) if isinstance(data_type, ua.NodeId) else None
        else:
            kind = answer.Value.VariantType if answer.Value else None
        writable = not isinstance(level, int) or bool(level & _CURRENT_WRITE)
        facts.append(Facts(status_of(answer).name, content(answer), kind, writable))
    return facts


async def addresses_below(
    session: Session, parent: Address, names: Sequence[str]
) -> dict[str, Address]:
    """Find tags by name among a node's children, for servers that only number their nodes."""
    node = parent.node(session.namespaces)
    children = {
        str(child.BrowseName.Name).casefold(): address_of(child.NodeId, session.namespaces)
        for child in (await session.children(node) if node else [])
    }
    if missing := [name for name in names if name.casefold() not in children]:
        raise TagError(
            f"{session.settings.url} has no {', '.join(missing)} below {parent}. Set "
            "connection.instance to the node that holds the block's tags; `fritae browse` shows it."
        )
    return {name: children[name.casefold()] for name in names}


async def bind(
    session: Session, tags: Sequence[Tag], addresses: Mapping[str, Address]
) -> dict[str, Binding]:
    """Bind every tag, or name all that cannot be bound."""
    nodes = {
        tag.name: node for tag in tags if (node := addresses[tag.name].node(session.namespaces))
    }
    known = dict(zip(nodes, await inspect(session, list(nodes.values())), strict=True))
    bindings, problems = {}, []
    for tag in tags:
        address = addresses[tag.name]
        outcome: Binding | str = "no such namespace"
        if tag.name in nodes:
            outcome = await _bind_tag(session, tag, address, nodes[tag.name], known[tag.name])
        if isinstance(outcome, str):
            problems.append((tag.name, str(address), outcome))
        else:
            bindings[tag.name] = outcome
    if problems:
        keys = "their node ids" if all(tag.address for tag in tags) else "preset and instance"
        message = (
            f"{len(problems)} of {len(tags)} tags on {session.settings.url} cannot be used:\n"
            f"{list_problems(problems)}\n"
            f"Check {keys} against `fritae browse`, and that the PLC publishes these tags."
        )
        if len(nodes) < len(tags):
            message += f" Its namespaces are: {', '.join(session.namespaces[1:])}."
        raise TagError(message)
    return bindings


async def _bind_tag(
    session: Session, tag: Tag, address: Address, node: ua.NodeId, facts: Facts
) -> Binding | str:
    """The binding, or the reason why there is none."""
    arrays = session.settings.arrays
    elements: list[ua.NodeId] = []
    if tag.length is not None and arrays != "whole":
        usable = isinstance(facts.value, list) and (facts.writable or not tag.writable)
        if arrays == "elements" or not usable:
            elements = await _find_elements(session, address, node, tag.length)
        if arrays == "elements" and not elements:
            return "no nodes for its elements"
    if elements and len(elements) != tag.length:
        return f"has {len(elements)} elements, not {tag.length}"
    parts = await inspect(session, elements) if elements else [facts]
    for part in parts:
        if problem := _problem(tag, part, None if elements else tag.length):
            return problem
    kind = parts[0].type or ua.VariantType.Null
    return Binding(address, tuple(elements or [node]), kind, bool(elements))


def _problem(tag: Tag, facts: Facts, length: int | None) -> str | None:
    if facts.status in _ABSENT:
        return "no such node"
    if facts.status in ("BadUserAccessDenied", "BadNotReadable"):
        return "not readable by this user"
    if facts.type is None:
        return (
            "not a variable"
            if facts.status == "BadAttributeIdInvalid"
            else f"no value ({facts.status})"
        )
    if facts.type not in NODE_CODES:
        return f"is {type_name(facts.type)}, not a number"
    if tag.address is None and NODE_CODES[facts.type] != CODES[tag.type]:
        return f"is {type_name(facts.type)}, not {tag.type}"
    if facts.value is not None and (problem := shape_problem(facts.value, length)):
        return problem
    return "not writable by this user" if tag.writable and not facts.writable else None


def shape_problem(value: object, length: int | None) -> str | None:
    """Why a node's value is not a number or an array of this length, if so."""
    if not isinstance(value, list):
        if length is not None:
            return "is not an array"
        return None if isinstance(value, int | float) else "is not a number"
    if length is None:
        return "is an array"
    if len(value) != length:
        return f"has {len(value)} elements, not {length}"
    return None if isinstance(value[0], int | float) else "is not a flat array of numbers"


async def _find_elements(
    session: Session, address: Address, node: ua.NodeId, length: int
) -> list[ua.NodeId]:
    """An array's element nodes in order, whatever its lower bound."""
    numbered = {}
    for child in await session.children(node):
        if match := re.search(r"(?:^|\[)(-?[0-9]+)\]?$", str(child.BrowseName.Name)):
            numbered[int(match[1])] = ua.NodeId(
                child.NodeId.Identifier, child.NodeId.NamespaceIndex
            )
    if numbered or not address.local.startswith("s="):
        return [numbered[index] for index in sorted(numbered)]
    # Gateways answer to name[i] without listing it. The bounds may be 0..n-1 or 1..n.
    guesses = [
        address.element(index).node(session.namespaces) or node for index in range(length + 2)
    ]
    classes = await session.read(guesses, ua.AttributeIds.NodeClass)
    return [
        guess for guess, kind in zip(guesses, classes, strict=True) if content(kind) is not None
    ]
