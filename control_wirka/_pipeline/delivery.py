"""Hand a result to the user: its warnings, and the model in the type that came in."""

from __future__ import annotations

from typing import Any

import control as ct
import numpy as np

from .._convert import as_dense, same_kind
from .._problem.problem import Problem
from .._results.info import ReductionInfo
from .._support.messages import ReductionWarning, filtered, warn
from .._support.threads import blas_threads
from .pipeline import Pipeline, Result

_FAITHFUL = 1e-6  # how well a transfer function's coefficients must hold the response


def hand_back(result: Result, pipeline: Pipeline) -> Any:
    info = result.info
    for flaw in result.flaws:
        warn(flaw.warning, flaw.category)
    if lost := [k for k, loop in enumerate(info.loops) if not loop.stable]:
        which = f" with plant{'s' * (len(lost) > 1)} {', '.join(map(str, lost))}" * (
            len(info.loops) > 1
        )
        warn(
            f"the controller of order {info.order} from method={info.method!r} destabilises "
            f"the loop{which}: do not use it. {pipeline.advice(info)}"
        )
    if not isinstance(pipeline.like, ct.TransferFunction):
        return info.model
    with blas_threads():
        result_model = as_dense(info.model, "the result")
        model = same_kind(result_model, pipeline.like, info.model.name, pipeline.period)
        _check_coefficients(model, info, pipeline.problem)
    return model


def _check_coefficients(model: ct.TransferFunction, info: ReductionInfo, problem: Problem) -> None:
    """Warn if the transfer function is not the state-space model that was verified."""
    if problem.loops and not model.issiso():
        warn(
            "a MIMO transfer function cannot carry its order, and gains states when it is "
            "converted back. The loop was verified with info.model (full_output=True): use that."
        )
        return
    with filtered("ignore", ReductionWarning):  # of the coefficients, which are judged here
        converted = as_dense(model, "the result", problem.time)
    points = problem.measure.coarse.points
    exact = as_dense(info.model, "the result", problem.time)(points)
    gap = np.percentile(abs(converted(points) - exact), 90)
    faithful = gap <= _FAITHFUL * np.median(abs(exact))
    if all(loop.stable for loop in info.loops):
        faithful = faithful and all(
            loop.with_controller(converted).stable for loop in problem.loops
        )
    if not faithful:
        warn(
            f"the coefficients of a transfer function of order {info.order} cannot hold the result "
            "accurately, and may be unstable. Use info.model (full_output=True), or a StateSpace."
        )
