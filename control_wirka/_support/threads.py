"""Keep BLAS to one thread where several are slower."""

from __future__ import annotations

import contextlib
import threading
from functools import cached_property
from typing import Any

from threadpoolctl import ThreadpoolController

from .base import SMALL_STATES


class _OneThread:
    """The limit is process-wide, so the first block to enter sets it and the last lifts it."""

    def __init__(self) -> None:
        self._lock, self._blocks = threading.Lock(), 0
        self._limit: Any = None

    @cached_property
    def _pools(self) -> ThreadpoolController:
        return ThreadpoolController()

    def __enter__(self) -> None:
        with self._lock:
            if not self._blocks:
                self._limit = self._pools.limit(limits=1, user_api="blas")
            self._blocks += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._blocks -= 1
            if not self._blocks:
                self._limit.restore_original_limits()


_ONE_THREAD = _OneThread()


def blas_threads(states: int = 0) -> contextlib.AbstractContextManager[Any]:
    """Run a block on one BLAS thread, unless it works on large dense matrices.

    NumPy, SciPy and slycot each bring a BLAS, and on small matrices their idle threads
    take the cores from one another.
    """
    return contextlib.nullcontext() if states > SMALL_STATES else _ONE_THREAD
