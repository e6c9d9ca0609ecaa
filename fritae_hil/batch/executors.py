"""Where the work runs: on this machine's cores, or on a Dask cluster."""

from __future__ import annotations

import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager
from typing import Any

from fritae_hil.errors import ConfigError, LinkError

_MOST_ON_WINDOWS = 61
_PATIENCE = 15  # seconds for a scheduler to answer, and again for its first worker


def core_count() -> int:
    allowed = getattr(os, "sched_getaffinity", None)
    return min(len(allowed(0)) if allowed else os.cpu_count() or 1, _MOST_ON_WINDOWS)


@contextmanager
def process_pool(workers: int) -> Iterator[Executor]:
    """Processes that start the same way on every system, and never outlive this one."""
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _serve_parent)
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def _serve_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C

    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()


@contextmanager
def dask_executor(address: str) -> Iterator[tuple[Executor, int]]:
    """A cluster as a standard executor, and the number of its threads."""
    try:
        import distributed
    except ImportError:
        raise ConfigError(
            "--scheduler needs Dask. Install fritae-hil with its extra: pip install '.[dask]'"
        ) from None
    connect: Any = distributed.Client
    try:
        client = connect(address, timeout=_PATIENCE, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise LinkError(
            f"No Dask scheduler answers at {address} ({error}). Check the address, such as "
            "tcp://127.0.0.1:8786, or leave out --scheduler to use this machine."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_PATIENCE)
        except TimeoutError:
            raise LinkError(
                f"The scheduler at {address} has no workers. Start one: dask worker {address}"
            ) from None
        yield client.get_executor(pure=False), sum(client.nthreads().values())
