"""What the simulator needs of a PLC program, and what its servers need of the simulator."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Protocol

from fritae_hil.plc.driver import Scalar, Tag, Value
from fritae_simulators.plant import Plant


class Device(Protocol):
    """A PLC program: tag memory and a scan."""

    @property
    def tags(self) -> Sequence[Tag]:
        """What a server publishes. Over Modbus, each needs a `register` or an `address`."""

    @property
    def sample_time(self) -> float:
        """Seconds from scan to scan."""

    def read(self, name: str) -> Value:
        """A tag's value."""

    def write(self, name: str, value: Value) -> None:
        """Store a value, which the next scan sees."""

    def scan(self, pv: float, elapsed: float) -> float:
        """Return the OP. Watchdogs count `elapsed` seconds, which a fast clock makes fewer."""

    def set_inputs(self, **inputs: Scalar) -> None:
        """Set what the rest of the PLC's program would."""

    def restart(self) -> None:
        """Lose all but retained memory."""

    def begins_test(self) -> bool:
        """Whether the next scan begins a test."""

    def settle(self, plant: Plant) -> None:
        """Put the loop exactly at rest, if it has a rest to be at."""


class Server(Protocol):
    """A protocol server that lives on the simulator's event loop."""

    @property
    def connection(self) -> dict[str, Any]:
        """The ``[connection]`` table that reaches it."""

    async def start(self) -> None:
        """Listen; after `stop`, on the same port as before."""

    async def stop(self) -> None:
        """Drop all links and stop listening."""

    async def drop_links(self, *, restart: bool = False) -> None:
        """Cut every client's link, and do what a PLC's server does in a `restart`."""

    async def publish(self) -> None:
        """Tell subscribed clients what the last scan changed."""
