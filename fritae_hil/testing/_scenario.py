"""The simulated PLC and the loop that a test's ``fritae`` markers describe."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

import pytest

from fritae_hil.errors import ConfigError
from fritae_hil.storage import read_toml

Keys = dict[str, Any]

_KEYWORDS = ("simulator", "loop", "protocol")
_SIMULATOR: Keys = {
    "plant": {
        "numerator": [1.5],
        "denominator": [24.0, 11.0, 1.0],
        "dead_time": 1.0,
        "pv": 50.0,
        "op": 40.0,
        "noise": 0.02,
        "quantum": 0.01,
        "seed": 1,
    },
    "plc": {"loop_id": 1, "sample_time": 0.1, "precision": "LREAL", "kp": 0.3, "ki": 0.03},
}
_SPEED = 200
_STEP, _ROOM = 5.0, 25.0  # PV units


def simulator_config(test: pytest.Item, protocol: str) -> Keys:
    """The simulator's config, on a free port of `protocol`, with a fast clock unless it has one."""
    keys = _amended({"clock": {"speed": _SPEED}}, _described(test, "simulator", _SIMULATOR))
    server = keys.get("server", {})
    if not isinstance(server, Mapping):
        raise ConfigError("In the fritae marker, simulator.server must be a table.")
    if server.get("protocol", protocol) != protocol:
        server = {}  # a file's settings for the other protocol mean nothing to this one
    return keys | {"server": {**server, "protocol": protocol, "port": 0}}


def loop_config(test: pytest.Item) -> Keys:
    """The loop's config, but for its connection. By default it follows the simulated PLC."""
    simulated = _amended(_SIMULATOR, _described(test, "simulator", _SIMULATOR))
    plc, pv = simulated["plc"], simulated["plant"]["pv"]
    default = {
        "format": 1,
        "name": "Simulated loop",
        "sample_time": plc["sample_time"],
        "block": {"loop_id": plc["loop_id"], "precision": plc["precision"]},
        "test": {
            "step": _STEP,
            "rest": 50 * plc["sample_time"],
            "duration": 1000 * plc["sample_time"],
            "pv_low": pv - _ROOM,
            "pv_high": pv + _ROOM,
        },
    }
    return _described(test, "loop", default)


def _described(test: pytest.Item, keyword: str, default: Keys) -> Keys:
    """Apply the markers from the module's to the function's: a file replaces, tables amend."""
    keys = default
    for node, marker in reversed(list(test.iter_markers_with_node("fritae"))):
        if marker.args or set(marker.kwargs) - set(_KEYWORDS):
            raise ConfigError(f"The fritae marker takes only the keywords {', '.join(_KEYWORDS)}.")
        given = marker.kwargs.get(keyword, {})
        if isinstance(given, Mapping):
            keys = _amended(keys, given)
        elif isinstance(given, str | os.PathLike):
            keys = read_toml(node.path.parent / given)
        else:
            raise ConfigError(f"In the fritae marker, give {keyword} a dict or a TOML file's path.")
    return keys


def _amended(keys: Mapping[str, Any], changes: Mapping[str, Any]) -> Keys:
    """Merge tables key by key. None removes a key."""
    merged = dict(keys)
    for key, value in changes.items():
        if isinstance(value, Mapping):
            present = merged.get(key)
            merged[key] = _amended(present if isinstance(present, Mapping) else {}, value)
        elif value is None:
            merged.pop(key, None)
        else:
            merged[key] = value
    return merged
