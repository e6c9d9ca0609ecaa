"""The function block as declarations and statements, read from `plc.program` for printing."""

from __future__ import annotations

import ast
import inspect
import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from importlib.metadata import version
from typing import Any, Literal

from fritae_hil.errors import ConfigError
from fritae_hil.plc.coefficients import CoefficientSet
from fritae_hil.plc.driver import Scalar, TagType
from fritae_hil.plc.program import functions, variables
from fritae_hil.plc.program.loop import Loop
from fritae_hil.plc.tags import (
    DEFAULT_CAPACITY,
    DEFAULT_NAME,
    INTERFACE_VERSION,
    REAL_BITS,
    register_count,
    tag_table,
)

Kind = Literal["bool", "int", "float", "tags"]
Group = Literal["input", "in_out", "output", "retained", "static", "temporary", "constant"]

_GROUPS: dict[type, Group] = {
    variables.Inputs: "input",
    variables.Shared: "in_out",
    variables.Outputs: "output",
    variables.Retained: "retained",
    variables.Volatile: "static",
}
_FUNCTIONS: tuple[Callable[..., Any], ...] = functions.mix, functions.mix_real, functions.suits
_CONVERSIONS: dict[str, Kind] = {"float": "float", "round": "int", "int": "int"}
_MOST_ROWS = 1_000_000


@dataclass(frozen=True)
class Variable:
    """One declaration. An array's `initial` is a tuple, or None for zeros."""

    name: str
    kind: Kind
    group: Group
    length: int | None = None
    initial: Scalar | tuple[float, ...] | None = None
    comment: str = ""
    rank: tuple[str, Scalar] = ("", 0)


class Comment(ast.stmt):
    """Lines of prose between statements. A heading follows an empty line."""

    def __init__(self, lines: list[str], heading: bool) -> None:
        self.lines, self.heading = lines, heading


@dataclass
class Unit:
    """A function, or the function block if it `returns` nothing.

    In `body`, methods are expanded and each name is a key of `variables` or the name of a
    function. The only attributes are those of ``Tags``.
    """

    name: str
    comment: str
    returns: Kind | None = None
    variables: dict[str, Variable] = field(default_factory=dict)
    body: list[ast.stmt] = field(default_factory=list)

    def declare(self, variable: Variable) -> None:
        """Add a variable, or meet it again."""
        if self.variables.setdefault(variable.name, variable) != variable:
            raise TypeError(f"{variable.name} has two meanings in {self.name}")

    def group(self, group: Group) -> list[Variable]:
        """The variables of one group, in order. Constants are sorted, a code's by their values."""
        found = [variable for variable in self.variables.values() if variable.group == group]
        return sorted(found, key=lambda each: each.rank) if group == "constant" else found


class Program:
    """Everything that an exported source declares.

    Parameters
    ----------
    bank
        The controller that the block starts with.
    name
        Begins the name of every type, function and block, so that exports can share a project.
    about
        Lines about the controller, for the head of the file.
    """

    def __init__(
        self,
        bank: CoefficientSet,
        *,
        name: str = DEFAULT_NAME,
        capacity: int = DEFAULT_CAPACITY,
        about: tuple[str, ...] = (),
    ) -> None:
        if not re.fullmatch(r"(?=.{1,24}\Z)[A-Za-z](_?[A-Za-z0-9])*", name):
            raise ConfigError(
                f"The name {name!r} is not a PLC identifier. Give up to 24 letters, digits and "
                "single underscores, starting with a letter."
            )
        if not 1 <= capacity <= _MOST_ROWS:
            raise ConfigError(f"The capacity is {capacity}. Give 1 to {_MOST_ROWS} rows.")
        self.bank, self.name, self._about = bank, name, about
        self.precision = bank.precision
        self.tags_type = f"{name}Tags"
        self.tags = _tag_variables(bank)
        self._sizes = {"capacity": capacity, "real_bits": REAL_BITS[bank.precision]}
        self.functions: list[Unit] = []
        for function in _FUNCTIONS:
            self.functions.append(self._function(function))
        self.block = self._block()
        units = [*self.functions, self.block]
        taken = {name.lower() for unit in units for name in unit.variables}
        taken |= {tag.name.lower() for tag in self.tags}
        if clashes := [unit.name for unit in units if unit.name.lower() in taken]:
            raise ConfigError(f"The block uses the name {clashes[0]} itself. Give another name.")

    @property
    def notes(self) -> tuple[str, ...]:
        """Lines for the head of the file."""
        return (
            f"Loop controller from fritae-hil {version('fritae-hil')}, interface "
            f"{INTERFACE_VERSION}, in {self.precision}. It is not a safety system.",
            *self._about,
            f"Checksum of the initial bank: {self.bank.checksum}.",
            f"Call {self.block.name} in a cyclic task, with its CycleTime and a LoopId of its own.",
            "The task must not stop on floating-point exceptions: the block tests for NaN itself.",
            f"Each instance retains {math.ceil(self._retained_bytes / 1000)} kB. "
            "Retain the variable that you wire to ManualOp too.",
            f"The laptop needs one variable of type {self.tags_type}. Each tag's comment gives its",
            "Modbus holding registers, counted from 0, and whether the laptop writes it.",
        )

    @property
    def _retained_bytes(self) -> int:
        sizes = {"bool": 1, "int": 4, "float": REAL_BITS[self.precision] // 8}
        return sum(sizes[each.kind] * (each.length or 1) for each in self.block.group("retained"))

    def kind_of(self, node: ast.expr, unit: Unit) -> Kind:
        """The type of an expression."""
        match node:
            case ast.Constant(value):
                return _kind(value)
            case ast.Name(name):
                return unit.variables[name].kind
            case ast.Attribute(attr=name):
                return next(tag.kind for tag in self.tags if tag.name == name)
            case ast.Call(func=ast.Name(name), args=[first, *_]):
                returns = {function.name: function.returns for function in self.functions}
                return _CONVERSIONS.get(name) or returns.get(name) or self.kind_of(first, unit)
            case ast.Subscript(inner) | ast.BinOp(inner) | ast.UnaryOp(ast.USub(), inner):
                return self.kind_of(inner, unit)
        return "bool"

    def _function(self, function: Callable[..., Any]) -> Unit:
        kinds = dict(function.__annotations__)
        unit = Unit(self.name + _camel(function.__name__), _summary(function), kinds.pop("return"))
        for name, kind in kinds.items():
            unit.declare(Variable(_camel(name), kind, "input"))
        unit.body = _Reader(self, unit, function, self._sizes).body()
        return unit

    def _block(self) -> Unit:
        unit = Unit(f"{self.name}Loop", _summary(Loop.scan))
        unit.declare(Variable("Tags", "tags", "in_out", comment="What the laptop reads and writes"))
        for holder, group in _GROUPS.items():
            for declared in fields(holder):
                length = declared.metadata.get("length")
                length = self._sizes["capacity"] if length == variables.RECORD_LENGTH else length
                initial: Any = None if length or group == "in_out" else declared.default
                if declared.name == "kept" and self.bank.branches:
                    initial = self.bank.values
                kind = "float" if length else _kind(declared.default)
                comment = declared.metadata["description"]
                unit.declare(Variable(_camel(declared.name), kind, group, length, initial, comment))
        unit.body = _Reader(self, unit, Loop.scan, self._sizes).body()
        return unit


class _Reader(ast.NodeTransformer):
    """Reads one Python function into a unit, declaring its locals and constants on the way."""

    def __init__(
        self, program: Program, unit: Unit, function: Callable[..., Any], sizes: dict[str, int]
    ) -> None:
        self._program, self._unit, self._function, self._sizes = program, unit, function, sizes
        self._lines = inspect.cleandoc("\n" + inspect.getsource(function)).splitlines()

    def body(self) -> list[ast.stmt]:
        (definition,) = ast.parse("\n".join(self._lines)).body
        assert isinstance(definition, ast.FunctionDef)
        return self._statements(definition.body[1:])

    def _statements(self, nodes: list[ast.stmt]) -> list[ast.stmt]:
        statements: list[ast.stmt] = []
        for node in nodes:
            above = re.search(r"(\n *#.*)*\Z", "\n".join(self._lines[: node.lineno - 1]))
            if above and above[0]:
                statements.append(Comment(re.findall(r"# (.*)", above[0]), heading=False))
            statements += self._statement(node)
        return statements

    def _statement(self, node: ast.stmt) -> list[ast.stmt]:
        match node:
            case ast.Expr(ast.Call(ast.Attribute(ast.Name("self"), name), [], [])):
                method = getattr(Loop, name)
                inner = _Reader(self._program, self._unit, method, self._sizes).body()
                return [Comment([_summary(method)], heading=True), *inner]
            case ast.AugAssign(target, operator, value):
                target = self.visit(target)
                return [ast.Assign([target], ast.BinOp(target, operator, self.visit(value)))]
            case ast.Assign([target], value):
                value = self.visit(value)
                self._declare_local(target, self._program.kind_of(value, self._unit))
                return [ast.Assign([self.visit(target)], value)]
            case ast.Return(ast.expr() as value):
                return [ast.Return(self.visit(value))]
            case ast.If(test, body, orelse):
                return [ast.If(self.visit(test), self._statements(body), self._statements(orelse))]
            case ast.While(test, body, []):
                return [ast.While(self.visit(test), self._statements(body), [])]
            case ast.For(target, ast.Call(ast.Name("range"), [*first, stop]), body, []):
                self._declare_local(target, "int")
                bounds = [self.visit(first[0]) if first else ast.Constant(0), self.visit(stop)]
                return [ast.For(self.visit(target), ast.Tuple(bounds), self._statements(body), [])]
        raise TypeError(f"A PLC has no statement like {ast.unparse(node)}")

    def _declare_local(self, target: ast.expr, kind: Kind) -> None:
        if isinstance(target, ast.Name):
            self._unit.declare(Variable(_camel(target.id), kind, "temporary"))

    def _constant(self, name: str, value: Scalar, enumeration: str = "") -> ast.Name:
        name = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", f"{enumeration}_{name}").upper().lstrip("_")
        rank = enumeration, value if enumeration else 0
        self._unit.declare(Variable(name, _kind(value), "constant", initial=value, rank=rank))
        return ast.Name(name)

    def visit_Name(self, node: ast.Name) -> ast.expr:
        known = self._function.__globals__
        if node.id not in known:
            builtin = node.id in ("abs", "min", "max", *_CONVERSIONS)
            return node if builtin else ast.Name(_camel(node.id))
        if known[node.id] in _FUNCTIONS:
            return ast.Name(self._program.name + _camel(node.id))
        return self._constant(node.id, known[node.id])

    def visit_Attribute(self, node: ast.Attribute) -> ast.expr:
        match node.value:
            case ast.Name("self") if node.attr in self._sizes:
                return self._constant(node.attr, self._sizes[node.attr])
            case ast.Name("self"):
                return ast.Name(_camel(node.attr))
            case ast.Name(enumeration):
                member = self._function.__globals__[enumeration][node.attr]
                return self._constant(node.attr, int(member), enumeration)
        return ast.Attribute(self.visit(node.value), _camel(node.attr))


def _tag_variables(bank: CoefficientSet) -> list[Variable]:
    declared = []
    for tag in tag_table(bank.precision):
        first = tag.register or 0
        access = "write" if tag.writable else "read"
        comment = f"[{first}..{first + register_count(tag) - 1} {access}] {tag.description}"
        kind: Kind = "int" if tag.type is TagType.DINT else "float"
        declared.append(Variable(tag.name, kind, "static", tag.length, comment=comment))
    return declared


def _camel(name: str) -> str:
    return "".join(part.capitalize() for part in name.split("_"))


def _summary(function: Callable[..., Any]) -> str:
    return inspect.getdoc(function) or ""


def _kind(value: object) -> Kind:
    return "bool" if isinstance(value, bool) else "int" if isinstance(value, int) else "float"
