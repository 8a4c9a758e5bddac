"""`check_loop` and `loop_weight`."""

from __future__ import annotations

from typing import Any

import control as ct
import numpy as np

from .._convert import System, time_of
from .._loops.plant import ModelPlant
from .._problem.plants import SURROGATE_VERDICT, cancellations, doubts, loops_with
from .._problem.weighting import Weighting
from .._results.loop_check import LoopCheck
from .._support.base import norm_order
from .._support.messages import warn
from .._systems.dense import Dense
from .._systems.equilibration import equilibrate


def check_loop(
    plant: Any,
    reduced: System,
    controller: System | None = None,
    *,
    sign: int = -1,
    delay: Any = None,
    lft: bool = False,
    p: int | float | str | None = None,
) -> Any:
    """Judge a controller in ``control.feedback(plant, reduced, sign)``, however it was made.

    Parameters
    ----------
    plant : system, FrequencyResponseData, or a list of them
    reduced : system, scalar or matrix
        The controller to judge. A discrete one drives a continuous model of the plant through a
        zero-order hold, and `controller` may then be the continuous design.
    controller : system, optional
        The full controller, which must stabilise the plant. It adds the figures that compare.
        A measured plant needs it.
    sign, delay
        As in `wreduce`.
    lft : bool, default False
        Whether `plant` is a generalised plant, whose closed loop is ``plant.lft(reduced)``.
    p : 2 or 'inf', optional
        With `lft`: the norm of that closed loop, by default 'inf'.

    Returns
    -------
    LoopCheck, or a list of them for a list of plants

    Warns
    -----
    ReductionWarning
        If the verdict is reached on a surrogate of a large model, or on data that need more
        frequencies; or if the loop is lost with unstable poles that cancel.

    Examples
    --------
    >>> import control as ct
    >>> import control_wirka as cw
    >>> P, K = cw.examples.four_disk(noise=1000)
    >>> cw.check_loop(P, ct.balred(K, 3), K).stable
    False
    >>> [cw.check_loop(ct.tf(1, [1, 0]), 1, delay=delay).stable for delay in (1.57, 1.58)]
    [True, False]
    """
    if not isinstance(lft, bool | np.bool_):
        raise TypeError(
            "lft must be True or False here: the generalised plant goes first, as plant."
        )
    if p is not None and not lft:
        raise ValueError(
            "p is the norm of a generalised plant's closed loop: give lft=True as well."
        )
    p = norm_order("inf" if p is None else p)
    weighting = Weighting(sign=sign, delay=delay, **{"lft" if lft else "plant": _given(plant)})
    plants, _, loops_by_plant = loops_with(weighting, controller, {"reduced": reduced})
    loops = [loop for (loop,) in loops_by_plant]
    notes = [SURROGATE_VERDICT] * any(given.surrogate for given in plants) + doubts(loops, p)
    for given, loop in zip(plants, loops):
        notes += [] if loop.stable else cancellations(given, loop.controller)
    for note in notes:
        warn(note)
    checks = [LoopCheck(given, loop, p) for given, loop in zip(plants, loops)]
    return checks if weighting.is_family else checks[0]


def _given(plant: Any) -> Any:
    if plant is None:
        raise TypeError("plant must be a system, not None.")
    return plant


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
    time_of(plant, "plant")
    if controller is None:
        raise TypeError("controller must be a system, not None.")
    (given,), (loop,), _ = loops_with(Weighting(plant=plant, sign=sign), controller, {})
    assert loop is not None and isinstance(loop.plant, ModelPlant)
    W = loop.plant.closed(loop.controller)
    if given.surrogate:
        warn("the loop's weight is that of a surrogate of the large plant or controller.")
    return Dense(*equilibrate(W.A, W.B, -sign * W.C), -sign * W.D, W.time).to_ss(W.time.dt)
