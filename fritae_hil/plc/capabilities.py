"""What some drivers can do beyond `Driver`. Ask with `isinstance`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from fritae_hil.plc.driver import Value


@dataclass(frozen=True)
class Entry:
    """A variable or folder that a PLC shows.

    Parameters
    ----------
    path
        The names from where browsing began down to this entry.
    address
        What `Tag.address` takes to reach it.
    type
        The data type, with the length of an array; None for a folder.
    value
        Its present value as text, or why there is none.
    """

    path: tuple[str, ...]
    address: str
    type: str | None = None
    writable: bool = False
    value: str = ""


@runtime_checkable
class Browser(Protocol):
    """A driver that can list a PLC's variables."""

    def browse(self, start: str | None, depth: int) -> Iterator[Entry]:
        """Walk down from the address `start`, or from the top, parents before children."""


@dataclass(frozen=True)
class Change:
    """A tag's new value.

    Parameters
    ----------
    value
        None if the PLC marks the value as bad or uncertain.
    time
        Seconds since 1970 by the PLC's clock, or by the laptop's if the PLC sends no time.
    after_loss
        Whether changes were dropped just before this one, or a full queue suggests so.
    """

    name: str
    value: Value | None
    time: float
    after_loss: bool = False


class Subscription(Protocol):
    """Changes that a PLC sends by itself, starting with each tag's present value."""

    @property
    def interval(self) -> float:
        """The seconds between samples that the PLC granted."""

    def take(self) -> list[Change]:
        """Return at once what has arrived since the last call. A lost link raises `LinkError`."""


@runtime_checkable
class Subscriber(Protocol):
    """A driver whose PLC can sample tags on its own clock."""

    def subscribe(
        self, names: Sequence[str], interval: float
    ) -> AbstractContextManager[Subscription]:
        """Ask for the changes of tags, sampled every `interval` seconds."""
