"""`compare`: every method at every order, on one posed problem."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, Literal

import numpy as np

from .._analysis.measure import Measure
from .._pipeline.delivery import hand_back
from .._pipeline.options import checked_goal, checked_methods, checked_options
from .._pipeline.pipeline import SOLVERS, Pipeline
from .._problem.problem import pose
from .._problem.weighting import Weighting
from .._results.comparison import Comparison, Row
from .._results.info import SURROGATE_VERDICT
from .._support.messages import warn
from .._support.progress import Progress
from .._support.threads import blas_threads
from .._systems.convert import System, reduced_name
from .._systems.dense import Dense
from .._systems.workers import Workers


def compare(
    sys: System,
    orders: int | Iterable[int] | None = None,
    weight: Any = None,
    *,
    methods: str | Iterable[str] = ("auto", "wirka", "fwbt", "irka", "balred"),
    output_weight: Any = None,
    band: tuple[float, float] | None = None,
    plant: System | None = None,
    sign: int = -1,
    preserve: Literal["stability", "performance"] = "stability",
    rtol: float | None = None,
    match_dc: bool = False,
    max_pole: float | None = None,
    nu: int | None = None,
    tol: float | None = None,
    maxiter: int | None = None,
    progress: bool | None = None,
    workers: int | Callable[..., Any] | Any = 1,
    name: str | None = None,
) -> Comparison:
    """Reduce by several methods to several orders, and tabulate the errors and the loops.

    What `wreduce` would warn of, and why a method gave no model, is in the rows' notes.

    Parameters
    ----------
    sys, orders, weight
        As in `wreduce`.
    methods : str or sequence of str, default all
        Those of `wreduce`, and 'balred': python-control's own, applied to the stable part.
    output_weight, band, plant, sign, preserve
        As in `wreduce`.
    rtol : float, optional
        Instead of `orders`: a row per method, at the smallest order that it needs.
    match_dc, max_pole, nu, tol, maxiter, progress, workers, name
        As in `wreduce`. Each goes to the methods that use it.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> import control_wirka as cw
    >>> P, K = cw.examples.four_disk(noise=100)
    >>> table = cw.compare(K, [2, 3], plant=P, methods=["auto", "balred"])
    >>> table.infos["auto", 3].loop.stable, table.infos["balred", 3].loop.stable
    (True, False)
    """
    methods, goal = checked_methods(methods, SOLVERS), checked_goal(orders, rtol)
    weighting = Weighting(weight, output_weight, band, plant, sign, preserve)
    name, wanted = reduced_name(sys, name), sorted(set(goal.orders))
    with Progress(progress, len(methods) * (len(wanted) or 1)) as bar:
        options = checked_options(
            methods, {"max_pole": max_pole, "nu": nu, "tol": tol, "maxiter": maxiter},
            match_dc=match_dc, workers=Workers(workers), progress=bar,
        )  # fmt: skip
        problem = pose(sys, weighting, goal.accuracy, options.workers, bar)
        plain, rows = Measure.unweighted(problem.stable, problem.time), []
        with blas_threads():
            size = plain.hinf(Dense.gain(problem.stable.D, problem.time)) or 1.0
        for method in methods:
            start = partial(Pipeline, problem, method, options, sys, name)
            for row in _rows(method, start, wanted, goal.rtol, lambda m: plain.hinf(m) / size):
                rows.append(row)
                bar(f"{method} at order {row.order}", finished=1)
    if problem.loop is not None and not problem.loop_exact:
        warn(SURROGATE_VERDICT)
    rows.sort(key=lambda row: row.order or 0)
    return Comparison(getattr(sys, "name", "the model"), tuple(rows), problem.exact)


def _rows(
    method: str,
    start: Callable[[], Pipeline],
    orders: list[int],
    rtol: float | None,
    unweighted: Callable[[Dense], float],
) -> Iterator[Row]:
    pipeline = None
    wanted: list[int | None] = [*orders] or [None]
    for order in wanted:
        began = time.perf_counter()
        try:
            pipeline = pipeline or start()
            result = pipeline.within(rtol or 0) if order is None else pipeline.at(order)
        except (ValueError, ArithmeticError) as error:
            yield Row(method, order, note=str(error))
            continue
        seconds, info = time.perf_counter() - began, result.info
        with blas_threads():
            plain = unweighted(info._part) if info.stable else np.inf
        note = "; ".join(flaw.label for flaw in result.flaws)
        yield Row(
            method, info.order if order is None else order, info.h2_error, info.hinf_error, plain,
            info.loop.stable if info.loop else None, seconds, note, info,
            partial(hand_back, result, pipeline),
        )  # fmt: skip
