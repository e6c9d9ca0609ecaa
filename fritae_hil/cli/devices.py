"""Commands that simulate or browse a PLC."""

from __future__ import annotations

import contextlib
import json
import math
import signal
import sys
import time
import tomllib
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from fritae_hil.cli.console import JsonFlag, activity, print_json, print_table, stderr, stdout
from fritae_hil.errors import ConfigError

app = typer.Typer()

_WAKE = 0.2  # seconds


@app.command(
    epilog="\b\nExamples:\n"
    "  fritae sim configs/sim-opcua.toml\n"
    "  fritae sim configs/sim-modbus.toml --speed 1 --port 0 --json"
)
def sim(
    config: Annotated[
        Path | None, typer.Argument(help="The simulator's TOML file; by default, a plain loop.")
    ] = None,
    host: Annotated[
        str | None, typer.Option(help="Listen on this address, not the config's or loopback.")
    ] = None,
    port: Annotated[int | None, typer.Option(help="Listen on this port; 0 for any.")] = None,
    speed: Annotated[float | None, typer.Option(help="Run at this many times real time.")] = None,
    seconds: Annotated[
        float | None, typer.Option("--for", min=0, help="Stop after this many seconds.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Run a simulated plant and PLC until Ctrl-C."""
    from fritae_hil.plc.plugins import create_simulator

    keys = _read_toml(config) if config else {}
    overrides = (("server", "host", host), ("server", "port", port), ("clock", "speed", speed))
    for table, key, value in overrides:
        if value is not None and isinstance(keys.setdefault(table, {}), dict):
            keys[table][key] = value
    server = keys.get("server")
    if config and isinstance(server, dict) and isinstance(server.get("certificate_folder"), str):
        folder = Path(server["certificate_folder"]).expanduser()
        server["certificate_folder"] = str(config.parent / folder)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with contextlib.suppress(KeyboardInterrupt), create_simulator(keys) as simulator:
        if as_json:
            print(json.dumps({"connection": simulator.connection}))  # one line, for readline
        else:
            stdout.print(_as_table(simulator.connection))
        sys.stdout.flush()
        stderr.print("The simulated PLC is running. Press Ctrl-C to stop it.")
        end = time.monotonic() + (math.inf if seconds is None else seconds)
        while time.monotonic() < end:
            time.sleep(_WAKE)
            simulator.peek([])  # raises if the simulation has failed


@app.command(
    epilog="\b\nExamples:\n"
    "  fritae browse opc.tcp://127.0.0.1:4840\n"
    "  fritae browse loop.toml --find heartbeat\n"
    '  fritae browse loop.toml --start "ns=4;i=27" --depth 1'
)
def browse(
    target: Annotated[
        str, typer.Argument(help="An opc.tcp:// URL, or a TOML file with a [connection] table.")
    ],
    start: Annotated[str | None, typer.Option(help="Begin below this node id.")] = None,
    depth: Annotated[int, typer.Option(min=1, max=100, help="Levels to go down.")] = 10,
    find: Annotated[str, typer.Option(help="List only names that contain this text.")] = "",
    limit: Annotated[int, typer.Option(min=1, help="Stop after so many entries.")] = 2000,
    fingerprint: Annotated[
        str | None, typer.Option(help="Sign and encrypt, and trust only this server certificate.")
    ] = None,
    username: Annotated[
        str | None,
        typer.Option(help="Log in; the password comes from FRITAE_PASSWORD or a prompt."),
    ] = None,
    no_security: Annotated[
        bool, typer.Option("--no-security", help="Neither sign nor encrypt.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """List a PLC's variables with their addresses. Nothing is written."""
    from fritae_hil.plc.capabilities import Browser, Entry
    from fritae_hil.plc.plugins import create_driver

    connection, folder = _find_connection(target)
    security = "none" if no_security else None
    given = {"server_fingerprint": fingerprint, "username": username, "security": security}
    connection |= {key: value for key, value in given.items() if value is not None}
    driver = create_driver(connection, [], folder)
    if not isinstance(driver, Browser):
        raise ConfigError(
            f"A PLC does not list its variables over {connection['protocol']}. "
            "Take the addresses from its program or manual."
        )
    entries: list[Entry] = []
    complete = True
    with contextlib.closing(driver):
        driver.connect()
        with activity("Browsing") as relabel:
            for count, entry in enumerate(driver.browse(start, depth), 1):
                relabel(f"Browsing: {count} entries seen")
                if find.casefold() in ".".join(entry.path).casefold():
                    if len(entries) == limit:
                        complete = False
                        break
                    entries.append(entry)
    if as_json:
        print_json({"entries": [asdict(entry) for entry in entries], "complete": complete})
    elif entries:
        rows = (
            (
                ".".join(entry.path) if find else "  " * (len(entry.path) - 1) + entry.path[-1],
                entry.type or "",
                "" if entry.type is None else "read, write" if entry.writable else "read",
                entry.value,
                entry.address,
            )
            for entry in entries
        )
        header = ("Name", "Type", "Access", "Value", "Address")
        print_table(header, ([_printable(cell) for cell in row] for row in rows))
    else:
        stderr.print("Nothing was found. Check --find and --start, and what the PLC publishes.")
    if not complete:
        stderr.print(f"Stopped after {limit} entries. Narrow it with --start or --find.")


def _find_connection(target: str) -> tuple[dict[str, Any], Path | None]:
    if "://" in target or not (target.lower().endswith(".toml") or Path(target).exists()):
        return {"protocol": "opcua", "url": target}, None
    connection = _read_toml(Path(target)).get("connection")
    if not isinstance(connection, dict):
        raise ConfigError(f"{target} has no [connection] table. Give a loop's config or a URL.")
    return connection, Path(target).parent


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise ConfigError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    except (ValueError, RecursionError) as error:
        raise ConfigError(f"{path} is not TOML in UTF-8 ({error}). Correct it.") from error


def _as_table(connection: Mapping[str, Any]) -> str:
    """The connection as it goes into a loop's config."""
    lines = (
        f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in connection.items()
    )
    return "\n".join(["[connection]", *lines])


def _printable(text: str) -> str:
    """A PLC's names and strings must not steer the terminal."""
    return "".join(sign if sign.isprintable() else ascii(sign)[1:-1] for sign in text)
