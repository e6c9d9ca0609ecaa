"""The tests that every driver must pass, ours and third parties' alike."""

from __future__ import annotations

import asyncio
import contextlib
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pytest

from fritae_hil.errors import ConfigError, LinkError, TagError
from fritae_hil.plc.driver import Driver, Scalar, Tag, TagType, Value
from fritae_hil.plc.plugins import create_driver
from fritae_hil.plc.tags import tag_table

__all__ = ["DriverContract"]

_Connection = Mapping[str, Any]

_EXTREMES: dict[TagType, tuple[Scalar, ...]] = {
    TagType.BOOL: (False, True),
    TagType.INT: (-(2**15), 2**15 - 1, -1, 0),
    TagType.UINT: (2**16 - 1, 2**15, 0),
    TagType.DINT: (-(2**31), 2**31 - 1, -1, 0),
    TagType.UDINT: (2**32 - 1, 2**31, 0),
    TagType.REAL: (-(2 - 2.0**-23) * 2.0**127, 2.0**-126, 1 + 2.0**-23, 0.0),
    TagType.LREAL: (-(2 - 2.0**-52) * 2.0**1023, 2.0**-1022, 1 + 2.0**-52, 0.0),
}
_UNFIT: dict[TagType, tuple[float, ...]] = {
    TagType.BOOL: (2, 0.5),
    TagType.INT: (2**15, -(2**15) - 1, 0.5),
    TagType.UINT: (2**16, -1, 0.5),
    TagType.DINT: (2**31, -(2**31) - 1, 0.5),
    TagType.UDINT: (2**32, -1, 0.5),
    TagType.REAL: (1e39,),
    TagType.LREAL: (),
}
_PYTHON_TYPES = {TagType.BOOL: bool, TagType.REAL: float, TagType.LREAL: float}
_TRIGGERS = ("CommandSequence", "CommandChecksum")  # without these, no write is a command


class DriverContract:
    """Subclass this under a name that starts with ``Test``, and define `connection`.

    The device may be a PLC on a bench, a simulator or plain memory. The tests overwrite its
    writable tags and put the old values back. They never give the function block a command.

    Examples
    --------
    >>> class TestMine(DriverContract):
    ...     @pytest.fixture
    ...     def connection(self):
    ...         return {"protocol": "mine", "host": "127.0.0.1"}
    """

    @pytest.fixture
    def connection(self) -> _Connection:
        """The ``[connection]`` table that reaches the device."""
        pytest.fail(f"{type(self).__name__} needs a fixture named connection.", pytrace=False)

    @pytest.fixture
    def tags(self) -> Sequence[Tag]:
        """The device's tags, of which two or more are writable. By default, the LREAL block's."""
        return tag_table("LREAL")

    @pytest.fixture
    def absent_tag(self) -> Tag:
        """A tag that the device does not have."""
        return Tag("NoSuchTag", TagType.DINT, register=60_000)

    @pytest.fixture
    def cut_link(self) -> Callable[[], object] | None:
        """A function that breaks the open link once. Without it, two tests are skipped."""
        return None

    @pytest.fixture
    def writable(self, tags: Sequence[Tag]) -> list[Tag]:
        """The tags that the tests may overwrite."""
        return [tag for tag in tags if tag.writable and tag.name not in _TRIGGERS]

    @pytest.fixture
    def driver(
        self, connection: _Connection, tags: Sequence[Tag], writable: list[Tag]
    ) -> Iterator[Driver]:
        """The connected driver."""
        with contextlib.closing(create_driver(connection, tags)) as driver:
            driver.connect()
            before = driver.read([tag.name for tag in writable])
            yield driver
            try:
                driver.write(before)
            except LinkError:
                driver.connect()
                driver.write(before)

    def test_an_unknown_key_is_named(self, connection: _Connection, tags: Sequence[Tag]) -> None:
        with pytest.raises(ConfigError, match="no_such_key"):
            create_driver({**connection, "no_such_key": 1}, tags)

    def test_nothing_works_before_connect(
        self, connection: _Connection, tags: Sequence[Tag], writable: list[Tag]
    ) -> None:
        driver = create_driver(connection, tags)
        _expect_no_link(driver, writable)
        driver.close()

    def test_nothing_works_after_close(self, driver: Driver, writable: list[Tag]) -> None:
        driver.close()
        driver.close()
        _expect_no_link(driver, writable)

    def test_connect_names_an_absent_tag(
        self, connection: _Connection, tags: Sequence[Tag], absent_tag: Tag
    ) -> None:
        driver = create_driver(connection, [*tags, absent_tag])
        with contextlib.closing(driver), pytest.raises(TagError, match=absent_tag.name):
            driver.connect()

    def test_values_have_their_type_and_length(self, driver: Driver, tags: Sequence[Tag]) -> None:
        values = driver.read([tag.name for tag in tags])
        for tag in tags:
            value = values[tag.name]
            length = len(value) if isinstance(value, Sequence) else None
            assert length == tag.length, f"{tag.name} has length {length}, not {tag.length}"
            kinds = set(map(type, value if isinstance(value, Sequence) else [value]))
            assert kinds == {_PYTHON_TYPES.get(tag.type, int)}, f"{tag.name} holds {kinds}"
            assert tag.probe in (None, value), f"{tag.name} is {value}, not {tag.probe}"

    def test_a_read_gives_just_what_was_asked(self, driver: Driver, tags: Sequence[Tag]) -> None:
        for names in ([], [tags[0].name], [tags[-1].name, tags[0].name, tags[-1].name]):
            found = set(driver.read(names))
            assert found == set(names), f"Asked for {names} and got {found}"

    def test_all_values_come_back_exactly(self, driver: Driver, writable: list[Tag]) -> None:
        for order in (writable, writable[::-1], writable[::2]):
            _write_and_expect(driver, _samples(order, len(order)))

    def test_a_write_changes_nothing_else(self, driver: Driver, writable: list[Tag]) -> None:
        expected = _samples(writable, 1)
        driver.write(expected)
        driver.write({})
        changes = _samples(writable[1::2], 2)
        driver.write(changes)
        _expect(driver, expected | changes)

    def test_types_keep_their_whole_range(self, driver: Driver, writable: list[Tag]) -> None:
        for tag in _one_of_each_kind(writable):
            for extreme in _EXTREMES[tag.type]:
                _write_and_expect(driver, {tag.name: _filled(tag, extreme)})

    def test_numpy_values_are_taken(self, driver: Driver, writable: list[Tag]) -> None:
        values = _samples(writable, 3)
        arrays: dict[str, Any] = {name: np.array(value)[()] for name, value in values.items()}
        driver.write(arrays)
        _expect(driver, values)

    def test_a_real_is_rounded_to_nearest(self, driver: Driver, writable: list[Tag]) -> None:
        for tag in _one_of_each_kind(writable):
            if tag.type in (TagType.REAL, TagType.LREAL):
                for number in (0.1, 3):
                    driver.write({tag.name: _filled(tag, number)})
                    held = np.float32(number) if tag.type is TagType.REAL else number
                    _expect(driver, {tag.name: _filled(tag, float(held))})

    def test_an_unknown_name_is_refused(self, driver: Driver, writable: list[Tag]) -> None:
        with pytest.raises(TagError, match="Unheard"):
            driver.read(["Unheard"])
        _expect_refusals(driver, writable[0], [("Unheard", 1)])

    def test_read_only_tags_are_refused(
        self, driver: Driver, tags: Sequence[Tag], writable: list[Tag]
    ) -> None:
        read_only = _one_of_each_kind([tag for tag in tags if not tag.writable])
        _expect_refusals(driver, writable[0], [*driver.read([t.name for t in read_only]).items()])

    def test_unfit_values_are_refused(self, driver: Driver, writable: list[Tag]) -> None:
        for tag in _one_of_each_kind(writable):
            elements = (math.nan, math.inf, None, "1", *_UNFIT[tag.type])
            unfit = [[*[0] * (tag.length - 1), e] if tag.length else e for e in elements]
            unfit += [0, [0] * (tag.length - 1), [0] * (tag.length + 1)] if tag.length else [[0]]
            other = next(other for other in writable[::-1] if other is not tag)
            _expect_refusals(driver, other, [(tag.name, value) for value in unfit])

    def test_writes_reach_the_device(
        self, driver: Driver, connection: _Connection, tags: Sequence[Tag], writable: list[Tag]
    ) -> None:
        values = _samples(writable, 4)
        driver.write(values)
        driver.close()
        with contextlib.closing(create_driver(connection, tags)) as other:
            other.connect()
            _expect(other, values)
            values = _samples(writable, 5)
            other.write(values)
        driver.connect()
        _expect(driver, values)

    def test_it_works_inside_an_event_loop(self, driver: Driver, writable: list[Tag]) -> None:
        async def notebook_cell() -> None:
            driver.connect()
            _write_and_expect(driver, _samples(writable, 6))

        asyncio.run(notebook_cell())

    def test_it_works_from_another_thread(self, driver: Driver, writable: list[Tag]) -> None:
        with ThreadPoolExecutor(1) as pool:
            pool.submit(_write_and_expect, driver, _samples(writable, 7)).result()

    @pytest.mark.parametrize("call", ["read", "write"])
    def test_a_lost_link_stays_lost_until_connect(
        self, driver: Driver, writable: list[Tag], cut_link: Callable[[], object] | None, call: str
    ) -> None:
        if cut_link is None:
            pytest.skip("there is no cut_link fixture")
        values = _samples(writable, 8)
        driver.write(values)
        cut_link()
        with pytest.raises(LinkError):
            driver.read(list(values)) if call == "read" else driver.write(values)
        _expect_no_link(driver, writable)
        driver.connect()
        _expect(driver, values)


def _one_of_each_kind(tags: Sequence[Tag]) -> list[Tag]:
    return list({(tag.type, tag.length is None): tag for tag in tags}.values())


def _filled(tag: Tag, element: Scalar) -> Value:
    return element if tag.length is None else [element] * tag.length


def _samples(tags: Sequence[Tag], seed: int) -> dict[str, Value]:
    """Values that use every byte of their type, so that a swap or a shift shows."""
    random = np.random.default_rng(seed)
    values = {}
    for tag in tags:
        if tag.type in (TagType.REAL, TagType.LREAL):
            kind = np.float32 if tag.type is TagType.REAL else np.float64
            elements = random.normal(0, 100, tag.length or 1).astype(kind).tolist()
        else:
            low, high = int(min(_EXTREMES[tag.type])), int(max(_EXTREMES[tag.type]))
            drawn = random.integers(low, high, tag.length or 1, endpoint=True).tolist()
            elements = list(map(_PYTHON_TYPES.get(tag.type, int), drawn))
        values[tag.name] = elements if tag.length else elements[0]
    return values


def _expect(driver: Driver, values: Mapping[str, Value]) -> None:
    found = driver.read(list(values))
    for name, value in values.items():
        assert np.array_equal(found[name], value), f"{name} is {found[name]}, not {value}"


def _write_and_expect(driver: Driver, values: Mapping[str, Value]) -> None:
    driver.write(values)
    _expect(driver, values)


def _expect_refusals(driver: Driver, other: Tag, writes: Sequence[tuple[str, Any]]) -> None:
    """Each write is refused by name, and takes no good value along to the device."""
    before = {other.name: _filled(other, 0)}
    driver.write(before)
    for name, value in writes:
        with pytest.raises(TagError, match=name):
            driver.write({other.name: _filled(other, 1), name: value})
    _expect(driver, before)


def _expect_no_link(driver: Driver, writable: Sequence[Tag]) -> None:
    with pytest.raises(LinkError):
        driver.read([writable[0].name])
    with pytest.raises(LinkError):
        driver.write(_samples(writable[:1], 0))
