"""The public norms and loop checks."""

from __future__ import annotations

from typing import Any, Literal

import control as ct
import numpy as np

from .._problem.problem import Problem, loop_parts, pose, stand_in_for
from .._problem.weighting import Weighting, checked_loop, stable_loop
from .._results.info import SURROGATE_VERDICT, LoopCheck
from .._support.messages import warn
from .._support.threads import blas_threads
from .._systems.convert import System
from .._systems.dense import Dense
from .._systems.equilibration import equilibrate
from .._systems.unstable import same_unstable_part, split_like

_SURROGATE_ERROR = 1e-6  # relative to the norm that is asked for
_SURROGATE_SHARE = 1e-3  # relative to the error that is asked for


def weighted_norm(
    sys: System,
    weight: Any = None,
    *,
    p: int | float | str = 2,
    output_weight: Any = None,
    band: tuple[float, float] | None = None,
    plant: System | None = None,
    sign: int = -1,
    preserve: Literal["stability", "performance"] = "stability",
) -> float:
    """The H2 or H∞ norm of V G W.

    Parameters
    ----------
    sys : StateSpace, TransferFunction or SparseSystem
        G. A large one is measured on a surrogate.
    weight : system, scalar or matrix, optional
        W.
    p : 2 or 'inf', default 2
    output_weight, band, plant, sign, preserve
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
    peak = _is_peak(p)
    weighting = Weighting(weight, output_weight, band, plant, sign, preserve)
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
    return _distance(problem, nothing, peak)


def weighted_error(
    sys: System,
    reduced: System,
    weight: Any = None,
    *,
    p: int | float | str = 2,
    relative: bool = False,
    output_weight: Any = None,
    band: tuple[float, float] | None = None,
    plant: System | None = None,
    sign: int = -1,
    preserve: Literal["stability", "performance"] = "stability",
) -> float:
    """The H2 or H∞ norm of V (G - Gr) W, accurate even where it is tiny.

    Parameters
    ----------
    sys, reduced : StateSpace, TransferFunction or SparseSystem
        G and Gr. A large one is measured on a surrogate.
    weight : system, scalar or matrix, optional
        W.
    p : 2 or 'inf', default 2
    relative : bool, default False
        Divide by the same norm of the stable, strictly proper part of G.
    output_weight, band, plant, sign, preserve
        As in `wreduce`.

    Returns
    -------
    float
        Unstable parts that the models share cancel; any other makes the error infinite.

    Examples
    --------
    >>> import control as ct
    >>> import control_wirka as cw
    >>> s = ct.tf("s")
    >>> round(cw.weighted_error(1 / s + 1 / (s + 2), 1 / s), 6)
    0.5
    """
    peak = _is_peak(p)
    weighting = Weighting(weight, output_weight, band, plant, sign, preserve)
    other = stand_in_for(reduced, sys, weighting)

    def accuracy(problem: Problem) -> float:
        error = problem.measure.h2(split_like(other, problem.kept)[0])
        return _SURROGATE_SHARE * problem.measure.relative(error)

    problem = pose(sys, weighting, accuracy)
    stable, unstable = split_like(other, problem.kept)
    if not same_unstable_part(problem.kept, unstable, problem.stable):
        return np.inf
    error = _distance(problem, stable.with_feedthrough(unstable.D - problem.kept.D), peak)
    if not relative:
        return error
    size = _distance(problem, Dense.gain(problem.stable.D, problem.time), peak)
    return error / size if size else (np.inf if error else 0.0)


def _is_peak(p: Any) -> bool:
    if np.ndim(p) or p not in (2, "inf", np.inf):
        raise ValueError(f"p must be 2 or 'inf', not {p!r}.")
    return bool(p != 2)


def _distance(problem: Problem, other: Dense, peak: bool) -> float:
    with blas_threads(problem.size):
        return problem.measure.hinf(other) if peak else problem.measure.h2(other)


def check_loop(
    plant: System, reduced: System, controller: System | None = None, *, sign: int = -1
) -> LoopCheck:
    """Judge a controller in ``control.feedback(plant, reduced, sign)``, however it was made.

    Parameters
    ----------
    plant : StateSpace, TransferFunction or SparseSystem
    reduced : system, scalar or matrix
        The controller to judge.
    controller : system, optional
        The full controller, which must stabilise the plant. It adds the certificate and the
        closed-loop error.
    sign : -1 or 1, default -1

    Returns
    -------
    LoopCheck

    Warns
    -----
    ReductionWarning
        If the verdict is reached on a surrogate of a large model.

    Examples
    --------
    >>> import control as ct
    >>> import control_wirka as cw
    >>> P, K = cw.examples.four_disk(noise=1000)
    >>> cw.check_loop(P, ct.balred(K, 3), K).stable
    False
    """
    given = {"plant": plant, "reduced": reduced, "controller": controller}
    dense, exact = loop_parts(
        {k: v for k, v in given.items() if k != "controller" or v is not None}, sign
    )
    with blas_threads(max(part.order for part in dense)):
        full = None if controller is None else stable_loop(dense[0], dense[2], sign)
        check = LoopCheck(checked_loop(dense[0], dense[1], sign), full, exact)
    if not exact:
        warn(SURROGATE_VERDICT)
    return check


def loop_weight(plant: System, controller: System, *, sign: int = -1) -> ct.StateSpace:
    """The weight of a controller in its loop, W = (I - sign P K)⁻¹ P.

    Parameters
    ----------
    plant, controller : StateSpace, TransferFunction or SparseSystem
        P, and a controller K that stabilises it.
    sign : -1 or 1, default -1

    Returns
    -------
    control.StateSpace

    Warns
    -----
    ReductionWarning
        If a surrogate stands in for a large model.

    Examples
    --------
    >>> import control_wirka as cw
    >>> cw.loop_weight(*cw.examples.four_disk()).nstates
    16
    """
    (P, K), exact = loop_parts({"plant": plant, "controller": controller}, sign)
    with blas_threads(max(P.order, K.order)):
        W = stable_loop(P, K, sign).closed
    if not exact:
        warn("the loop's weight is that of a surrogate of the large plant or controller.")
    return Dense(*equilibrate(W.A, W.B, W.C), W.D, W.time).to_ss(W.time.dt)
