"""The function block as one C99 file that needs no allocation and no library."""

from __future__ import annotations

import ast
from collections.abc import Mapping
from typing import ClassVar

from fritae_hil.export.model import Group, Program, Variable
from fritae_hil.export.printer import COMMON_OPERATORS, Printer, indented
from fritae_hil.plc.driver import Scalar

_MEMBERS: dict[Group, str] = {
    "input": "Inputs",
    "in_out": "Written by the caller and by the block",
    "output": "Outputs",
    "retained": "Private; keep these through a power failure",
    "static": "Private",
}


class C99(Printer):
    """A structure, and three functions that take a pointer to it."""

    operators: ClassVar[Mapping[type[ast.AST], str]] = COMMON_OPERATORS | {
        ast.Mod: "%",
        ast.Eq: "==",
        ast.NotEq: "!=",
        ast.And: "&&",
        ast.Or: "||",
        ast.Not: "!",
    }
    phrases: ClassVar[Mapping[str, str]] = {
        "true": "true",
        "false": "false",
        "comment": "/* {} */",
        "assign": "{} = {};",
        "return": "return {};",
        "if": "if ({}) {{",
        "else if": "}} else if ({}) {{",
        "else": "}} else {{",
        "end if": "}}",
        "while": "while ({}) {{",
        "end while": "}}",
        "for": "for ({0} = {1}; {0} < {2}; {0}++) {{",
        "end for": "}}",
    }

    @classmethod
    def source(cls, program: Program) -> str:
        """The whole file. With its guard macro defined, it serves as its own header."""
        block = cls(program, program.block)
        guard = f"{program.name.upper()}_DECLARATIONS_ONLY"
        declared = f"{program.name.upper()}_DECLARED"
        notes = [*program.notes, f"To use this file as a header, define {guard} before it."]
        parts = [
            [block.say("comment", note) for note in notes],
            [f"#include <{header}.h>" for header in ("math", "stdbool", "stdint", "string")],
            [f"#ifndef {declared}", f"#define {declared}"],
            *block._interface(),
            ["#endif"],
            [
                f"#ifndef {guard}",
                "#if defined(__FAST_MATH__) || defined(_M_FP_FAST)",
                '#error "Fast math would remove the compensated sums and the tests for NaN."',
                "#endif",
            ],
            *(cls(program, unit)._function() for unit in program.functions),
            *block._starts(),
            block._function(),
            ["#endif"],
        ]
        return "\n\n".join("\n".join(part) for part in parts) + "\n"

    def reference(self, name: str) -> str:
        member = not self.unit.returns and self.unit.variables[name].group in _MEMBERS
        return f"self->{name}" if member else name

    def call(self, function: str, arguments: list[str]) -> str:
        single = self.program.precision == "REAL"
        forms = {
            "abs": "fabsf({})" if single else "fabs({})",
            "min": "({0} < {1} ? {0} : {1})",
            "max": "({0} > {1} ? {0} : {1})",
            "float": f"({self._type_name('float')})({{}})",
            "round": "(int32_t)({})",  # the program allows for truncation
            "int": "(int32_t)({})",
        }
        if function in forms:
            return forms[function].format(*arguments)
        return f"{function}({', '.join(arguments)})"

    def literal(self, value: Scalar) -> str:
        single = isinstance(value, float) and self.program.precision == "REAL"
        return super().literal(value) + ("f" if single else "")

    def _type_name(self, kind: str) -> str:
        real = "float" if self.program.precision == "REAL" else "double"
        return {"bool": "bool", "int": "int32_t", "float": real, "tags": self.program.tags_type}[
            kind
        ]

    def _declarator(self, variable: Variable) -> str:
        length = f"[{variable.length}]" if variable.length else ""
        return f"{self._type_name(variable.kind)} {variable.name}{length}"

    def _signature(self, verb: str) -> str:
        return f"void {self.unit.name}_{verb}({self.unit.name} *self)"

    def _interface(self) -> list[list[str]]:
        def member(variable: Variable) -> str:
            return f"{self._declarator(variable)}; {self.say('comment', variable.comment)}"

        def structure(name: str, members: list[str]) -> list[str]:
            return ["typedef struct {", *indented(members), f"}} {name};"]

        members = []
        for group, title in _MEMBERS.items():
            members += ["", self.say("comment", title), *map(member, self.unit.group(group))]
        verbs = {
            "init": "Call this first: it sets every member, and loads the exported controller.",
            "restart": "Call this instead after a power failure, if the retained members survived.",
            "scan": self.unit.comment,
        }
        return [
            structure(self.program.tags_type, list(map(member, self.program.tags))),
            structure(self.unit.name, members[1:]),
            *(
                [self.say("comment", text), f"{self._signature(verb)};"]
                for verb, text in verbs.items()
            ),
        ]

    def _starts(self) -> list[list[str]]:
        def resets(*variables: Variable) -> list[str]:
            lines = []
            for variable in variables:
                place = self.reference(variable.name)
                if isinstance(variable.initial, tuple):
                    table = f"Exported{variable.name}"
                    lines += [f"static const {self._type_name(variable.kind)} {table}[] = {{"]
                    lines += [*self.bank_rows(variable.initial), "};"]
                    lines += [f"memcpy({place}, {table}, sizeof {place});"]
                elif variable.initial is None:
                    lines.append(f"memset(&{place}, 0, sizeof {place});")
                else:
                    lines.append(self.say("assign", place, self.literal(variable.initial)))
            return indented(lines)

        group = self.unit.group
        volatile = resets(self.unit.variables["Tags"], *group("output"), *group("static"))
        lasting = resets(*group("input"), *group("in_out"), *group("retained"))
        lasting += indented([f"{self.unit.name}_restart(self);"])
        return [
            [self._signature("restart"), "{", *volatile, "}"],
            [self._signature("init"), "{", *lasting, "}"],
        ]

    def _function(self) -> list[str]:
        unit = self.unit
        head = [self._signature("scan")]
        if unit.returns:
            parameters = ", ".join(map(self._declarator, unit.group("input")))
            signature = f"static {self._type_name(unit.returns)} {unit.name}({parameters})"
            head = [self.say("comment", unit.comment), signature]
        declared = [
            f"const {self._declarator(constant)} = {self.literal(constant.initial)};"
            for constant in unit.group("constant")
            if isinstance(constant.initial, int | float)
        ]
        declared += [f"{self._declarator(variable)};" for variable in unit.group("temporary")]
        body = [*declared, *[""] * bool(declared), *self.statements(unit.body, depth=1)]
        return [*head, "{", *indented(body), "}"]
