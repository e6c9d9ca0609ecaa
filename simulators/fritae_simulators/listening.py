"""What both servers say about the address that they listen on."""

from __future__ import annotations

from fritae_hil.errors import LinkError

_EVERY_INTERFACE = {"0.0.0.0": "127.0.0.1", "::": "::1"}


def local_host(host: str) -> str:
    """The address by which this computer reaches a server bound to `host`."""
    return _EVERY_INTERFACE.get(host, host)


def cannot_listen(place: str, error: BaseException) -> LinkError:
    """The error for a port that is taken or an address that is not this computer's."""
    reason = str(getattr(error, "strerror", None) or error).rpartition("): ")[2]
    return LinkError(
        f"The simulator cannot listen on {place}: {reason}. "
        "Stop the program that holds the port, or choose another one."
    )
