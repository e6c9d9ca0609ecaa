"""What a simulated PLC offers to the demo and to tests."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Protocol, Self

from fritae_hil.plc.driver import Scalar, Tag, Value


class Simulator(Protocol):
    """A plant and a PLC behind a real protocol server, running on a thread of their own.

    Every method blocks until it has taken effect, which is always between two scans.
    """

    @property
    def connection(self) -> dict[str, Any]:
        """The ``[connection]`` table that reaches it, with the port that it really has."""

    @property
    def tags(self) -> Sequence[Tag]:
        """The tags that it serves."""

    def start(self) -> None:
        """Listen and begin to scan. Port 0 lets the operating system choose."""

    def stop(self) -> None:
        """End the server and the clock. Safe to call at any time."""

    def __enter__(self) -> Self:
        """Start."""

    def __exit__(self, *exception: object) -> None:
        """Stop."""

    def reset(self, config: Mapping[str, Any] | None = None) -> None:
        """Return plant and PLC to their first scan, much faster than a new start.

        A `config` replaces the plant, PLC and clock. The server and its port stay.
        """

    def restart(self) -> None:
        """Power-cycle the PLC: links drop, retained memory stays, and the plant carries on."""

    def drop_links(self) -> None:
        """Cut every client's link, as a pulled cable would. Clients may connect again."""

    def set_inputs(self, **inputs: Scalar) -> None:
        """Set what only the PLC side can, such as ``write_enable=False`` or ``abort=True``."""

    def step_load(self, size: float) -> None:
        """Add a lasting disturbance at the plant's input, in OP units."""

    def set_speed(self, speed: float) -> None:
        """Run at `speed` times real time. At 0, only `advance` scans."""

    def advance(self, seconds: float) -> None:
        """Scan through so much plant time at once."""

    def peek(self, names: Sequence[str] | None = None) -> dict[str, Value]:
        """Read tags, by default all, straight from memory and from one scan."""

    def poke(self, values: Mapping[str, Value]) -> None:
        """Overwrite tag memory, read-only or not, as a fault or another tool would."""
