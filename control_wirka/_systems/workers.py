"""Run independent shifted solves in turn, on threads, on a user's map or on a Dask cluster."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from os import cpu_count
from typing import Any, TypeVar

from .._support.base import whole_number
from .._support.threads import blas_threads
from .large import Large
from .pencil import Pencil

Model = TypeVar("Model", bound=Pencil)
Result = TypeVar("Result")


class Workers:
    """The `workers` argument. Dense pencils are always solved in turn: their solves are cheap."""

    def __init__(self, workers: Any = 1) -> None:
        self._is_dask = hasattr(workers, "scatter") and hasattr(workers, "gather")
        if not (self._is_dask or callable(workers)):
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
        if not self._is_dask:
            return list(workers(partial(job, pencil), tasks))
        if pencil not in self._sent:
            self._sent[pencil] = workers.scatter(pencil, broadcast=True, hash=False)
        sent = self._sent[pencil]
        return list(workers.gather([workers.submit(job, sent, task, pure=False) for task in tasks]))
