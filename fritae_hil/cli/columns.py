"""The options that say how to read a file, shared by every command that takes one."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

Columns = dict[str, Any]
"""The options that were given, as keywords of `read_recording`."""

# keyword of read_recording: (type, flag, placeholder, help)
_OPTIONS: dict[str, tuple[type, str, str, str]] = {
    "time": (str, "--time", "COL", "Time column, by name or number; 'none' ignores it."),
    "pv": (str, "--pv", "COL", "Process value column or tag."),
    "op": (str, "--op", "COL", "Controller output column or tag."),
    "sp": (str, "--sp", "COL", "Setpoint column or tag; 'none' ignores it."),
    "sample_time": (float, "--sample-time", "SECONDS", "Time between rows, if the file has none."),
    "op_before": (float, "--op-before", "VALUE", "The OP before the first row."),
    "start": (str, "--from", "WHEN", "Skip rows before this: seconds, a clock time or a date."),
    "end": (str, "--to", "WHEN", "Skip rows after this."),
    "max_gap": (float, "--max-gap", "SECONDS", "Bridge gaps in the record up to this long."),
    "time_unit": (str, "--time-unit", "UNIT", "Of a numeric time: ns, us, ms, s, min, h or d."),
    "date_order": (str, "--date-order", "ORDER", "Of ambiguous dates: dmy, mdy or ymd."),
    "decimal": (str, "--decimal", "MARK", "Decimal mark: point or comma."),
    "separator": (str, "--separator", "SIGN", "Between columns: a character, tab or space."),
    "encoding": (str, "--encoding", "NAME", "Of the text, such as cp1252 or shift_jis."),
    "sheet": (str, "--sheet", "NAME", "Sheet of a workbook, by name or number."),
}


def column_options(command: Callable[..., None]) -> Callable[..., None]:
    """Turn a command's keyword-only parameter ``columns: Columns`` into the reading options.

    Examples
    --------
    ::

        @app.command()
        @column_options
        def show(file: Path, *, columns: Columns) -> None:
            recording = read_recording(file, **columns)
    """

    @functools.wraps(command)
    def with_columns(**arguments: Any) -> None:
        given = {name: arguments.pop(f"read_{name}") for name in _OPTIONS}
        command(**arguments, columns={name: v for name, v in given.items() if v is not None})

    signature = inspect.signature(command, eval_str=True)
    parameters = []
    for parameter in signature.parameters.values():
        parameters += _flags() if parameter.name == "columns" else [parameter]
    vars(with_columns)["__signature__"] = signature.replace(parameters=parameters)
    with_columns.__annotations__ = {each.name: each.annotation for each in parameters}
    return with_columns


def _flags() -> list[inspect.Parameter]:
    return [
        inspect.Parameter(
            f"read_{name}",
            inspect.Parameter.KEYWORD_ONLY,
            default=None,
            annotation=Annotated[kind | None, typer.Option(flag, metavar=placeholder, help=text)],
        )
        for name, (kind, flag, placeholder, text) in _OPTIONS.items()
    ]
