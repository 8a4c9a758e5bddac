"""Run several methods at several orders on one problem."""

from __future__ import annotations

from functools import partial
from time import perf_counter

import numpy as np

from .._convert import System
from .._methods.base import Options
from .._methods.sampled import BY_TUSTIN, Warped
from .._optimiser.bounds import BOUNDS
from .._problem.pose import Goal
from .._problem.problem import Problem
from .._results.comparison import Comparison, Row
from .._support.threads import blas_threads
from .delivery import hand_back
from .pipeline import Pipeline, Result


def tabulate(
    problem: Problem,
    methods: list[str],
    goal: Goal,
    options: Options,
    like: System,
    name: str | None,
) -> Comparison:
    figures = ["loop_norm"] * problem.lft
    if problem.loops and (not problem.lft or min(options.limits.values(), default=np.inf) < np.inf):
        figures = [*(kind.figure for kind in BOUNDS), *figures]
    rows = []
    orders: list[int | None] = [*sorted(set(goal.orders))] or [None]
    for method in methods:
        pipeline = None
        for order in orders:
            began = perf_counter()
            try:
                pipeline = pipeline or Pipeline(problem, method, options, like, name)
                result = pipeline.within(goal.rtol or 0) if order is None else pipeline.at(order)
            except (ValueError, ArithmeticError) as error:
                rows.append(Row(method, order, note=str(error)))
            else:
                row = _row(result, perf_counter() - began, figures)
                rows.append(
                    row._replace(
                        order=row.order if order is None else order,
                        hand_back=partial(hand_back, result, pipeline),
                    )
                )
            options.progress(f"{method} at order {rows[-1].order}", finished=1)
    rows.sort(key=lambda row: row.order or 0)
    aim = "loop_norm" if problem.lft else "h2_error" if options.p == 2 else "hinf_error"
    return Comparison(
        getattr(like, "name", "the model"), tuple(rows), problem.surrogate, tuple(figures), aim
    )


def _row(result: Result, seconds: float, figures: list[str]) -> Row:
    info, problem = result.info, result.candidate.problem
    with blas_threads():
        unweighted = problem.unweighted_error(result.candidate.part) if info.stable else np.inf
    worst = {
        name: max(getattr(loop, name.removeprefix("loop_")) for loop in info.loops)
        for name in figures
    }
    notes = [BY_TUSTIN] * isinstance(result.candidate, Warped)
    notes += dict.fromkeys(flaw.label for flaw in result.flaws)
    return Row(
        info.method, info.order, info.h2_error, info.hinf_error, unweighted,
        result.candidate.keeps_loops if info.loops else None, seconds,
        "; ".join(notes), info, **worst,
    )  # fmt: skip
