"""The OPC UA driver."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from fritae_drivers.opcua.settings import OpcUaSettings
from fritae_drivers.settings import parse_keys
from fritae_hil.plc.driver import Driver, Tag


def create_driver(keys: Mapping[str, Any], tags: Sequence[Tag]) -> Driver:
    """Check the connection keys and make an unconnected driver."""
    settings = parse_keys(OpcUaSettings, keys)

    from fritae_drivers.opcua.driver import OpcUaDriver

    return OpcUaDriver(settings, tags)


def connection_schema() -> dict[str, Any]:
    """The JSON Schema of the connection keys."""
    return OpcUaSettings.model_json_schema()
