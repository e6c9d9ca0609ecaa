"""The Modbus TCP and RTU driver."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from fritae_drivers.modbus.settings import ModbusSettings
from fritae_drivers.settings import parse_keys
from fritae_hil.plc.driver import Driver, Tag


def create_driver(keys: Mapping[str, Any], tags: Sequence[Tag]) -> Driver:
    """Check the connection keys and make an unconnected driver."""
    settings = parse_keys(ModbusSettings, keys)

    from fritae_drivers.modbus.driver import ModbusDriver

    return ModbusDriver(settings, tags)


def connection_schema() -> dict[str, Any]:
    """The JSON Schema of the connection keys."""
    return ModbusSettings.model_json_schema()
