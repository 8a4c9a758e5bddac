"""Keep BLAS to one thread where several are slower."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Iterator
from functools import cache

from threadpoolctl import ThreadpoolController

from .base import SMALL_STATES

_LIMITING = threading.Lock()


@contextlib.contextmanager
def blas_threads(states: int = 0) -> Iterator[None]:
    """Run a block on one BLAS thread, unless it works on large dense matrices.

    NumPy, SciPy and slycot each bring a BLAS, and on small matrices their idle threads
    take the cores from one another. The limit is process-wide, and only the thread that set it
    can lift it. So one block holds it at a time, and those that overlap with it change nothing.
    """
    with contextlib.ExitStack() as stack:
        if states <= SMALL_STATES and _LIMITING.acquire(blocking=False):
            stack.callback(_LIMITING.release)
            stack.enter_context(_one_thread())
        yield


@contextlib.contextmanager
def _one_thread() -> Iterator[None]:
    """Limit every BLAS, and afterwards restore those that the user has not set in the meantime."""
    blas, nothing = _pools()
    before = {pool: count for pool in blas.lib_controllers if (count := pool.num_threads) != 1}
    with nothing.limit():  # leaving such a block lets other threads set limits again
        try:
            for pool in before:
                pool.set_num_threads(1)
            yield
        finally:
            for pool, count in before.items():
                if pool.num_threads == 1:
                    pool.set_num_threads(count)


@cache
def _pools() -> tuple[ThreadpoolController, ThreadpoolController]:
    """Return a controller of the BLAS libraries, and one of no library."""
    controller = ThreadpoolController()
    return controller.select(user_api="blas"), controller.select(user_api=[])
