"""Typed tags over Modbus registers and coils."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Iterator, Mapping, Sequence

from fritae_drivers.modbus.layout import (
    Area,
    Span,
    decode,
    encode,
    locate_all,
    plan_requests,
    split,
    width,
)
from fritae_drivers.modbus.link import Link, RefusedError
from fritae_drivers.modbus.probing import check_probes
from fritae_drivers.modbus.settings import ModbusSettings
from fritae_drivers.values import CODES, as_value, elements_to_write, find_tag, list_problems
from fritae_hil.errors import LinkError, TagError
from fritae_hil.plc.driver import Tag, Value

_WRITE_LIMIT = 123  # registers; the protocol allows 125 only for reading


class ModbusDriver:
    """The `Driver` for Modbus TCP and RTU."""

    def __init__(self, settings: ModbusSettings, tags: Sequence[Tag]) -> None:
        self._settings = settings
        self._tags = {tag.name: tag for tag in tags}
        self._spans = locate_all(tags, settings)
        self._known = frozenset(cell for span in self._spans.values() for cell in span.cells)
        self._lock = threading.RLock()
        self._link: Link | None = None
        self._unchecked = list(self._tags)

    def connect(self) -> None:
        """Open the link, check the probe values, and read every tag; arrays only the first time."""
        with self._lock:
            self.close()
            self._link = link = Link(self._settings)
            try:
                link.open()
                check_probes(link, self._settings, list(self._tags.values()))
                self.read(self._unchecked)
                # On a serial line the arrays take seconds, which a waiting watchdog would count.
                self._unchecked = [name for name, tag in self._tags.items() if not tag.length]
                link.settle()
            except BaseException:
                self.close()
                raise

    def close(self) -> None:
        """Release the link."""
        with self._lock:
            link, self._link = self._link, None
            if link:
                link.close()

    def read(self, names: Sequence[str]) -> dict[str, Value]:
        """Read whole tags in as few requests as the device allows."""
        tags = [find_tag(self._tags, name) for name in names]
        with self._open_link() as link:
            try:
                cells = self._read_cells(link, tags)
            except RefusedError as refusal:
                raise self._unreadable(link, tags, refusal) from None
        values = {}
        for tag in tags:
            registers = [cells[cell] for cell in self._spans[tag.name].cells]
            values[tag.name] = as_value(tag, decode(registers, tag.type, self._settings.byte_order))
        return values

    def write(self, values: Mapping[str, Value]) -> None:
        """Write whole tags in the order given, each request once."""
        tags = [find_tag(self._tags, name) for name in values]
        cells: dict[tuple[Area, int], int] = {}
        for tag in tags:
            elements = elements_to_write(tag, values[tag.name], CODES[tag.type])
            registers = encode(elements, tag.type, self._settings.byte_order)
            cells.update(zip(self._spans[tag.name].cells, registers, strict=True))
        limit = min(self._settings.max_registers, _WRITE_LIMIT)
        with self._open_link() as link:
            for done, request in enumerate(plan_requests(self._elements(tags), limit)):
                try:
                    link.write(request, [cells[cell] for cell in request.cells])
                except RefusedError as refusal:
                    touched = set(request.cells)
                    names = [t.name for t in tags if touched & set(self._spans[t.name].cells)]
                    raise TagError(
                        f"{self._settings.place} refused to write {', '.join(names)} at "
                        f"{self._describe(request)} ({refusal}). "
                        f"{'Earlier values were written. ' if done else ''}"
                        "Check that the PLC lets Modbus write there, and max_registers."
                    ) from None

    @contextlib.contextmanager
    def _open_link(self) -> Iterator[Link]:
        with self._lock:
            if self._link is None:
                raise LinkError(f"There is no link to {self._settings.place}. Connect first.")
            try:
                yield self._link
            except LinkError:
                self.close()
                raise

    def _elements(self, tags: Sequence[Tag]) -> list[Span]:
        return [part for tag in tags for part in split(self._spans[tag.name], width(tag.type))]

    def _describe(self, span: Span) -> str:
        return span.describe(self._settings.address_base)

    def _read_cells(self, link: Link, tags: Sequence[Tag]) -> dict[tuple[Area, int], int]:
        cells: dict[tuple[Area, int], int] = {}
        elements = sorted(set(self._elements(tags)))
        for request in plan_requests(elements, self._settings.max_registers, self._known):
            cells.update(zip(request.cells, link.read(request), strict=True))
        return cells

    def _unreadable(self, link: Link, tags: Sequence[Tag], refusal: RefusedError) -> TagError:
        """Ask for the tags one by one, to name all that the device refuses."""
        problems = []
        for tag in tags:
            try:
                self._read_cells(link, [tag])
            except RefusedError as reason:
                problems.append((tag.name, self._describe(self._spans[tag.name]), str(reason)))
        place = self._settings.place
        if not problems:
            return TagError(
                f"{place} gives each tag alone but refuses several at once ({refusal}). "
                "Lower connection.max_registers."
            )
        return TagError(
            f"{place} refuses to read these tags:\n{list_problems(problems)}\n"
            "Check the PLC's register map, first_register, address_base and max_registers."
        )
