"""Simulators that tests share, because a reset is much faster than a server's start."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any

from fritae_hil.plc.plugins import create_simulator
from fritae_hil.plc.simulator import Simulator


class Bench:
    """Keeps the last simulator of each protocol."""

    def __init__(self) -> None:
        self._kept: dict[str, tuple[object, Simulator]] = {}

    @contextlib.contextmanager
    def lend(self, config: Mapping[str, Any]) -> Iterator[Simulator]:
        """A running simulator at its first scan. It is kept only if it still works afterwards."""
        keys = dict(config)
        protocol, wanted = keys["server"]["protocol"], (keys.pop("simulator", None), keys["server"])
        built_for, simulator = self._kept.pop(protocol, (None, None))
        with contextlib.ExitStack() as unless_kept:
            if simulator is not None and built_for == wanted:
                unless_kept.callback(simulator.stop)
                simulator.reset(keys)
            else:
                if simulator is not None:
                    simulator.stop()
                simulator = unless_kept.enter_context(create_simulator(config))
            yield simulator
            with contextlib.suppress(Exception):  # the test may have stopped or broken it
                simulator.set_speed(0)
                _ = simulator.connection
                self._kept[protocol] = wanted, simulator
                unless_kept.pop_all()

    def close(self) -> None:
        """Stop every simulator, even if one fails to."""
        with contextlib.ExitStack() as stops:
            while self._kept:
                stops.callback(self._kept.popitem()[1][1].stop)
