"""`wreduce`."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, Literal

import numpy as np

from .._pipeline.delivery import hand_back
from .._pipeline.options import checked_goal, checked_methods, checked_options
from .._pipeline.pipeline import METHODS, Pipeline
from .._problem.problem import pose
from .._problem.weighting import Weighting
from .._results.info import SURROGATE_VERDICT
from .._support.messages import warn
from .._support.progress import Progress
from .._systems.convert import System, reduced_name
from .._systems.workers import Workers


def wreduce(
    sys: System,
    orders: int | Iterable[int] | None = None,
    weight: Any = None,
    *,
    output_weight: Any = None,
    band: tuple[float, float] | None = None,
    plant: System | None = None,
    sign: int = -1,
    preserve: Literal["stability", "performance"] = "stability",
    method: Literal["auto", "wirka", "fwbt", "irka"] = "auto",
    rtol: float | None = None,
    match_dc: bool = False,
    max_pole: float | None = None,
    nu: int | None = None,
    tol: float | None = None,
    maxiter: int | None = None,
    progress: bool | None = None,
    workers: int | Callable[..., Any] | Any = 1,
    name: str | None = None,
    full_output: bool = False,
) -> Any:
    """Reduce a model under a frequency weight, or a controller inside its loop.

    Finds Gr of the given order that makes the H2 norm of V (G - Gr) W small. Unstable and
    boundary poles and the feedthrough are kept.

    Parameters
    ----------
    sys : StateSpace, TransferFunction or SparseSystem
        The model G, in continuous or discrete time.
    orders : int or sequence of int, optional
        The number of states, kept poles included. A sequence gives a list and shares the work.
    weight : system, scalar or matrix, optional
        W, on the inputs. A SISO weight applies to every channel.
    output_weight : system, scalar or matrix, optional
        V, on the outputs.
    band : (low, high), optional
        Instead of `weight`: a Butterworth band-pass with these edges in rad/s (rad/sample
        if dt is True). An edge of 0, infinity or beyond Nyquist is left out.
    plant : system, optional
        Reduce `sys` as the controller in ``control.feedback(plant, sys, sign)``. The loop
        gives the weight, and other weights go outside it.
    sign : -1 or 1, default -1
        The sign of the feedback.
    preserve : {'stability', 'performance'}, default 'stability'
        W = (I - sign P G)⁻¹ P; or V = (I - sign P G)⁻¹ P and W = (I - sign P G)⁻¹.
    method : {'auto', 'wirka', 'fwbt', 'irka'}, default 'auto'
        The weighted H2 optimum, which also keeps the loop stable; W-IRKA; weighted balanced
        truncation; or IRKA, which ignores the weights.
    rtol : float, optional
        Instead of `orders`: the smallest order whose relative weighted error is at most this
        and whose loop is stable.
    match_dc : bool, default False
        Keep the DC gain exactly. With 'fwbt' this changes the feedthrough.
    max_pole : float, optional
        For 'auto' in continuous time: a bound on the poles' magnitude, in rad/s.
    nu : int, optional
        For 'wirka': how many fixed shifts come from G. By default, those before the steepest
        drop in its residues.
    tol : float, optional
        Stop at this relative change of the shifts (default 1e-6), or for 'auto' at this
        relative gradient (default 1e-7).
    maxiter : int, optional
        The most iterations: by default 100, and 300 for the last descent of 'auto'.
    progress : bool, optional
        Show a progress bar. By default only on long runs in a terminal or notebook.
    workers : int, map-like callable or dask.distributed.Client, default 1
        Where the factorisations of a large model run; -1 is a thread per core.
    name : str, optional
        The result's name, by default ``<sys.name>$reduced``.
    full_output : bool, default False
        Also return a `ReductionInfo`.

    Returns
    -------
    reduced : StateSpace or TransferFunction, or a list of them
        Of the type of `sys`; a SparseSystem gives a StateSpace.
    info : ReductionInfo, or a list of them
        Only with `full_output`.

    Warns
    -----
    ReductionWarning
        If an iteration did not converge, the result is unstable or loses the loop, or it
        has fewer states than asked.

    Examples
    --------
    >>> import control_wirka as cw
    >>> G = cw.examples.mass_spring_chain(20)
    >>> cw.wreduce(G, 6, band=(0.05, 0.5)).nstates
    6
    >>> P, K = cw.examples.four_disk()
    >>> Kr, info = K.wreduce(3, plant=P, full_output=True)
    >>> info.loop.stable
    True
    """
    methods, goal = checked_methods([method], METHODS), checked_goal(orders, rtol)
    weighting = Weighting(weight, output_weight, band, plant, sign, preserve)
    name, wanted = reduced_name(sys, name), sorted(set(goal.orders))
    with Progress(progress, len(wanted) or None) as bar:
        options = checked_options(
            methods, {"max_pole": max_pole, "nu": nu, "tol": tol, "maxiter": maxiter},
            match_dc=match_dc, workers=Workers(workers), progress=bar,
        )  # fmt: skip
        problem = pose(sys, weighting, goal.accuracy, options.workers, bar)
        pipeline = Pipeline(problem, method, options, sys, name)
        for order in wanted:  # upwards, so that an order too low is refused before any work
            pipeline.at(order)
            bar(f"order {order}", finished=1)
        results = [pipeline.within(goal.rtol)] if goal.rtol else list(map(pipeline.at, goal.orders))
        models = [hand_back(result, pipeline) for result in results]
    if problem.loop is not None and not problem.loop_exact:
        warn(SURROGATE_VERDICT)
    infos = [result.info for result in results]
    if not np.iterable(orders):
        return (models[0], infos[0]) if full_output else models[0]
    return (models, infos) if full_output else models
