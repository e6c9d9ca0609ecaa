"""Running a protocol library out of the user's way: on its own thread, and without logs."""

from __future__ import annotations

import asyncio
import concurrent.futures
import logging
import math
import threading
import time
from collections.abc import Coroutine
from typing import Any, TypeVar

Result = TypeVar("Result")

_WAKE = 0.1  # seconds; on Windows, Ctrl-C cannot interrupt a wait on a lock
_WIND_DOWN = 1.0


def silence(library: str) -> None:
    """Keep a library's log records off the terminal and out of the application's handlers."""
    logger = logging.getLogger(library)
    logger.propagate = False
    if not logger.handlers:
        logger.addHandler(logging.NullHandler())


def wait_for(future: concurrent.futures.Future[Result], seconds: float = math.inf) -> Result:
    """Wait for another thread's result. A timeout or Ctrl-C cancels what it has not yet done."""
    deadline = time.monotonic() + seconds
    try:
        while not future.done():
            if time.monotonic() > deadline:
                raise TimeoutError
            concurrent.futures.wait([future], _WAKE)
        return future.result()
    finally:
        future.cancel()


class BackgroundLoop:
    """An event loop on its own thread, so that callers may block, even inside another loop."""

    def __init__(self, name: str) -> None:
        self._loop = asyncio.SelectorEventLoop()
        # Libraries leave failed tasks behind when a link dies. Callers hear of it by their calls.
        self._loop.set_exception_handler(lambda _loop, _context: None)
        self._thread = threading.Thread(target=self._serve, name=name, daemon=True)
        self._thread.start()

    def run(self, work: Coroutine[Any, Any, Result], seconds: float = math.inf) -> Result:
        """Run a coroutine on the loop and return its result."""
        return wait_for(asyncio.run_coroutine_threadsafe(work, self._loop), seconds)

    def stop(self) -> None:
        """Cancel whatever still runs and end the thread."""
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join(2 * _WIND_DOWN)

    def _serve(self) -> None:
        self._loop.run_forever()
        self._loop.run_until_complete(self._cancel_tasks())
        self._loop.close()

    @staticmethod
    async def _cancel_tasks() -> None:
        await asyncio.sleep(0)  # closed transports release their sockets one turn later
        if tasks := asyncio.all_tasks() - {asyncio.current_task()}:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks, timeout=_WIND_DOWN)
