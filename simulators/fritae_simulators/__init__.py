"""A simulated plant and PLC behind real protocol servers."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fritae_hil.plc.simulator import Simulator


def create_simulator(keys: Mapping[str, Any]) -> Simulator:
    """Check a config and make its simulator, not yet started."""
    from fritae_simulators.config import parse_config
    from fritae_simulators.simulator import SoftPlc, create_program

    return SoftPlc(parse_config(keys), create_program)
