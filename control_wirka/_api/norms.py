"""`weighted_norm` and `weighted_error`."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np

from .._analysis.measure import ratio
from .._convert import System
from .._problem.fitting import lost_in_rounding
from .._problem.pose import pose
from .._problem.problem import Problem
from .._problem.stand_ins import stand_in_for
from .._problem.weighting import Weighting
from .._support.base import norm_order
from .._support.messages import warn
from .._support.threads import blas_threads
from .._systems.dense import Dense
from .._systems.unstable import same_unstable_part, split_alike
from .gap import gap_between

_SURROGATE_ERROR = 1e-6  # relative to the norm that is asked for
_SURROGATE_SHARE = 1e-3  # relative to the error that is asked for


def weighted_norm(
    sys: System,
    weight: Any = None,
    *,
    p: int | float | str = 2,
    output_weight: Any = None,
    band: tuple[float, float] | None = None,
    floor: float | None = None,
    plant: Any = None,
    sign: int = -1,
    preserve: Literal["stability", "performance"] = "stability",
    delay: Any = None,
) -> float:
    """The H2 or H∞ norm of V G W.

    Parameters
    ----------
    sys : StateSpace, TransferFunction or SparseSystem
        G. A large one is measured on a surrogate. FrequencyResponseData is measured at its
        frequencies, and its H2 norm is the root mean square over them.
    weight : system, scalar, matrix or 'relative', optional
        W.
    p : 2 or 'inf', default 2
    output_weight, band, floor, plant, sign, preserve, delay
        As in `wreduce`.

    Returns
    -------
    float
        Infinite if G is unstable, or for p=2 if a continuous V G W has feedthrough.

    Warns
    -----
    ReductionWarning
        If G has unstable poles that cancel in its response. They do not count.

    Examples
    --------
    >>> import control as ct
    >>> import control_wirka as cw
    >>> round(cw.weighted_norm(ct.tf(1, [1, 1]), ct.tf(1, [1, 1])), 6)
    0.5
    """
    p = norm_order(p)
    weighting = Weighting(weight, output_weight, band, plant, sign, preserve, delay, floor=floor)
    if weighting.name == "gap":
        raise ValueError("the gap is a distance between two models, and no norm. Use nu_gap.")
    problem = pose(sys, weighting, lambda _: _SURROGATE_ERROR)
    nothing = Dense.gain(-problem.kept.D, problem.time)
    if not same_unstable_part(problem.kept, nothing, problem.stable):
        return np.inf
    if problem.kept.order:
        warn(
            f"sys has unstable or boundary poles ({problem.time.format(problem.kept.poles)}) that "
            "cancel in its response, so the norm leaves them out. If they are left over from "
            "arithmetic such as L / (1 + L), use control.feedback or minreal()."
        )
    with blas_threads(problem.size):
        return problem.distance(nothing, p)


def weighted_error(
    sys: System,
    reduced: System,
    weight: Any = None,
    *,
    p: int | float | str | None = None,
    relative: bool = False,
    output_weight: Any = None,
    band: tuple[float, float] | None = None,
    floor: float | None = None,
    plant: Any = None,
    sign: int = -1,
    preserve: Literal["stability", "performance"] = "stability",
    delay: Any = None,
) -> float:
    """The H2 or H∞ norm of V (G - Gr) W, accurate even where it is tiny.

    Parameters
    ----------
    sys, reduced : StateSpace, TransferFunction or SparseSystem
        G and Gr. A large one is measured on a surrogate. G may be FrequencyResponseData.
    weight : system, scalar, matrix, 'relative' or 'gap', optional
        W, or a name as in `wreduce`.
    p : 2 or 'inf', optional
        By default 2. With 'gap' it is 'inf', which gives `nu_gap`; 2 gives the H2 norm of the
        chordal distance.
    relative : bool, default False
        Divide by the same norm of the stable, strictly proper part of G. The H∞ error under a
        named weight is relative already.
    output_weight, band, floor, plant, sign, preserve, delay
        As in `wreduce`.

    Returns
    -------
    float
        Unstable parts that the models share cancel; any other makes the error infinite.

    Warns
    -----
    ReductionWarning
        If on data the weight spans so many decades that the error may be rounding.

    Examples
    --------
    >>> import control as ct
    >>> import control_wirka as cw
    >>> s = ct.tf("s")
    >>> round(cw.weighted_error(1 / s + 1 / (s + 2), 1 / s), 6)
    0.5
    """
    weighting = Weighting(weight, output_weight, band, plant, sign, preserve, delay, floor=floor)
    p = norm_order((np.inf if weighting.name == "gap" else 2) if p is None else p)
    if weighting.name == "gap":
        return gap_between(p, sys=sys, reduced=reduced)
    other = stand_in_for(reduced, sys, weighting)

    def accuracy(problem: Problem) -> float:
        error = problem.distance(split_alike(problem.full, other)[2], 2)
        return _SURROGATE_SHARE * ratio(error, problem.norm())

    problem = pose(sys, weighting, accuracy)
    own, kept, stable, unstable = split_alike(problem.full, other)
    if kept.order > problem.kept.order:
        problem = problem.split_as(own, kept)
    if not same_unstable_part(problem.kept, unstable, problem.stable):
        return np.inf
    with blas_threads(problem.size):
        model = stable.with_feedthrough(unstable.D - problem.kept.D)
        if cause := lost_in_rounding(problem, model, p):
            warn(cause.warning)
        error = problem.distance(model, p)
        return ratio(error, problem.norm(p)) if relative else error
