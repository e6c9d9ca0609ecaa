"""A driver for a made-up gateway that takes one line of JSON for each request over TCP.

{"read": ["Pv", "Op"]}        is answered by  {"values": {"Pv": 50.1, "Op": 40.0}}
{"write": {"Heartbeat": 7}}   is answered by  {"values": {}}
a request that it refuses     is answered by  {"error": "why"}
"""

from __future__ import annotations

import contextlib
import json
import socket
from collections.abc import Mapping, Sequence
from typing import Any, BinaryIO

import numpy as np
from pydantic import BaseModel, Field, ValidationError

from fritae_hil import ConfigError, LinkError, TagError
from fritae_hil.plc.driver import Driver, Tag, TagType, Value

_NUMPY_TYPES = {
    TagType.BOOL: np.bool_,
    TagType.INT: np.int16,
    TagType.UINT: np.uint16,
    TagType.DINT: np.int32,
    TagType.UDINT: np.uint32,
    TagType.REAL: np.float32,
    TagType.LREAL: np.float64,
}


class Settings(BaseModel, extra="forbid"):
    """The keys of the config's [connection] table."""

    host: str = Field(description="The gateway's name or address.")
    port: int = Field(ge=1, le=65535)
    timeout: float = Field(default=3.0, gt=0, le=600, description="Seconds to wait for a reply.")


def create_driver(keys: Mapping[str, Any], tags: Sequence[Tag]) -> Driver:
    """The entry point. It checks the keys and does no I/O."""
    try:
        return JsonLineDriver(Settings(**keys), tags)
    except ValidationError as error:
        # Name the keys but not their values, one of which might be a password.
        faults = "; ".join(f"{each['loc'][0]}: {each['msg']}" for each in error.errors())
        raise ConfigError(f"In [connection], {faults}.") from None


def connection_schema() -> dict[str, Any]:
    """Optional: lets ``fritae schema`` describe the keys."""
    return Settings.model_json_schema()


class JsonLineDriver:
    """Moves typed values by tag name. The handshake and all safety are fritae-hil's."""

    def __init__(self, settings: Settings, tags: Sequence[Tag]) -> None:
        self._settings = settings
        self._gateway = f"the gateway at {settings.host}:{settings.port}"
        self._tags = {tag.name: tag for tag in tags}
        self._stream: BinaryIO | None = None

    def connect(self) -> None:
        """Open the link afresh, and check every tag."""
        self.close()
        address = self._settings.host, self._settings.port
        try:
            with socket.create_connection(address, self._settings.timeout) as link:
                self._stream = link.makefile("rwb")  # keeps the socket open until it is closed
        except OSError as error:
            raise LinkError(f"Cannot reach {self._gateway}: {error}. Check the cable.") from error
        self.read(list(self._tags))

    def close(self) -> None:
        """Release the link, if there is one."""
        stream, self._stream = self._stream, None
        if stream is not None:
            with contextlib.suppress(OSError):
                stream.close()

    def read(self, names: Sequence[str]) -> dict[str, Value]:
        """Read whole tags."""
        tags = [self._tag(name) for name in names]
        values = self._ask({"read": list(names)})
        return {tag.name: _typed(tag, values.get(tag.name)) for tag in tags}

    def write(self, values: Mapping[str, Value]) -> None:
        """Write whole tags. All are checked before any is sent."""
        for name, value in values.items():
            if not self._tag(name).writable:
                raise TagError(f"{name} is read-only. Nothing was written.")
            if not np.isfinite(_typed(self._tag(name), value)).all():
                raise TagError(f"{name} would not be finite. Nothing was written.")
        self._ask({"write": {name: _typed(self._tag(name), values[name]) for name in values}})

    def _tag(self, name: str) -> Tag:
        if name not in self._tags:
            raise TagError(f"There is no tag {name!r}. The tags are: {', '.join(self._tags)}.")
        return self._tags[name]

    def _ask(self, request: dict[str, Any]) -> dict[str, Any]:
        """Send once. A request is never repeated, since a write may have landed."""
        if self._stream is None:
            raise LinkError(f"There is no link to {self._gateway}. Connect first.")
        try:
            self._stream.write(json.dumps(request).encode() + b"\n")
            self._stream.flush()
            reply = json.loads(self._stream.readline())
        except BaseException as error:
            self.close()  # even after Ctrl-C: a late reply would pass for the next one
            if isinstance(error, OSError | ValueError):
                raise LinkError(f"No answer from {self._gateway}. Check the cable.") from error
            raise
        if "error" in reply:
            raise TagError(f"A request was refused by {self._gateway}: {reply['error']}")
        return dict(reply["values"])


def _typed(tag: Tag, value: object) -> Value:
    """The value as plain Python numbers that the tag's type holds."""
    given = np.asarray(value)
    if given.dtype.kind in "biuf" and given.shape == (() if tag.length is None else (tag.length,)):
        with np.errstate(all="ignore"):
            held = given.astype(_NUMPY_TYPES[tag.type])
        if held.dtype.kind == "f" or np.array_equal(held, given):
            plain: Value = held.tolist()
            return plain
    wanted = tag.type if tag.length is None else f"array of {tag.length} {tag.type}"
    raise TagError(f"{tag.name} holds one {wanted}, and this value does not fit.")
