"""Run independent shifted solves in turn, on threads, on a user's map or on a Dask cluster."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from os import cpu_count
from typing import Any, TypeVar

from .._support.base import whole_number
from .._support.messages import filtered
from .._support.threads import blas_threads
from .._systems.pencil import Pencil
from .large import Large

Model = TypeVar("Model", bound=Pencil)
Result = TypeVar("Result")


class Workers:
    """The `workers` argument. Dense pencils are always solved in turn: their solves are cheap."""

    def __init__(self, workers: Any = 1) -> None:
        if _is_client(owner := getattr(workers, "__self__", None)):
            workers = owner  # its map would send the matrices with every task
        if not (_is_client(workers) or callable(workers)):
            every_core = isinstance(workers, int) and workers == -1
            workers = (cpu_count() or 1) if every_core else whole_number(workers, "workers", 1)
        self._workers = workers
        self._sent: dict[Pencil, Any] = {}

    def map(
        self, job: Callable[[Model, Any], Result], pencil: Model, tasks: Sequence[Any]
    ) -> list[Result]:
        """[job(pencil, task) for task in tasks]."""
        workers = self._workers
        if workers == 1 or not isinstance(pencil, Large):
            return [job(pencil, task) for task in tasks]
        if isinstance(workers, int):
            with blas_threads(), ThreadPoolExecutor(workers) as pool:
                return list(pool.map(partial(job, pencil), tasks))
        if _is_client(workers):
            sent = self._send(pencil)
            return list(workers.gather([workers.submit(job, sent, t, pure=False) for t in tasks]))
        results = list(workers(partial(job, pencil), tasks))
        return [
            r.result() if hasattr(r, "result") else r for r in results
        ]  # a map may give futures

    def _send(self, pencil: Pencil) -> Any:
        """The pencil as the result of a task, which the scheduler runs again if a worker is lost.

        Scattered data would be gone for good, and cannot be sent before a worker is there.
        """
        if pencil not in self._sent:
            with filtered("ignore", UserWarning):  # Dask's advice to scatter a large argument
                self._sent[pencil] = self._workers.submit(_hold, pencil, pure=False)
        return self._sent[pencil]


def _is_client(workers: Any) -> bool:
    return hasattr(workers, "submit") and hasattr(workers, "gather")


def _hold(pencil: Pencil) -> Pencil:
    return pencil
