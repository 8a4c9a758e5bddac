"""`wreduce`."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, Literal

import control as ct
import numpy as np

from .._convert import System, reduced_name
from .._pipeline.delivery import hand_back
from .._pipeline.options import check_sampling, checked_goal, checked_methods, checked_options
from .._pipeline.pipeline import METHODS, Pipeline
from .._problem.period import pose_at
from .._problem.plants import SURROGATE_VERDICT
from .._problem.weighting import Weighting
from .._support.messages import warn
from .._support.progress import Progress


def wreduce(
    sys: System | ct.FrequencyResponseData,
    orders: int | Iterable[int] | None = None,
    weight: Any = None,
    *,
    output_weight: Any = None,
    band: tuple[float, float] | None = None,
    floor: float | None = None,
    plant: Any = None,
    sign: int = -1,
    preserve: Literal["stability", "performance"] = "stability",
    delay: Any = None,
    lft: Any = None,
    dt: float | None = None,
    method: Literal["auto", "wirka", "fwbt", "irka"] = "auto",
    rtol: float | None = None,
    p: int | float | str | None = None,
    fit_feedthrough: bool = False,
    match_dc: bool = False,
    max_peak: float | None = None,
    max_rejection_loss: float | None = None,
    max_noise: float | None = None,
    max_pole: float | None = None,
    nu: int | Literal["best"] | None = None,
    tol: float | None = None,
    maxiter: int | None = None,
    progress: bool | None = None,
    workers: int | Callable[..., Any] | Any = 1,
    name: str | None = None,
    full_output: bool = False,
) -> Any:
    """Reduce a model under a frequency weight, or a controller inside its loop.

    Finds Gr of the given order that makes the norm of V (G - Gr) W small. Unstable and boundary
    poles and the feedthrough are kept. A controller also keeps its loop's peaks, its
    rejection and its noise.

    Parameters
    ----------
    sys : StateSpace, TransferFunction, SparseSystem or FrequencyResponseData
        The model G, in continuous or discrete time. Data get a stable fit.
    orders : int or sequence of int, optional
        The number of states, kept poles included. A sequence gives a list and shares the work.
    weight : system, scalar, matrix, 'relative' or 'gap', optional
        W, on the inputs. A SISO weight applies to every channel. For data it may be data too.
        'relative' is V = (G Gᴴ + floor² I)^(-1/2). 'gap' makes the error `nu_gap`: the methods
        then reduce the normalised coprime factors, and unstable poles may move or go.
    output_weight : system, scalar or matrix, optional
        V, on the outputs.
    band : (low, high), optional
        Instead of `weight`: a Butterworth band-pass with these edges in rad/s (rad/sample
        if dt is True). An edge of 0, infinity or beyond Nyquist is left out. It may go with
        'relative'.
    floor : float, optional
        For 'relative': the gain below which the error counts absolutely. By default it is 1e-4 of
        the peak gain of the stable part with D. It may be 0 if G is invertible at every frequency.
    plant : system, FrequencyResponseData, or a list of them, optional
        Reduce `sys` as the controller in ``control.feedback(plant, sys, sign)``, for every
        plant in a list. The loop gives the weight, and other weights go outside it.
    sign : -1 or 1, default -1
        The sign of the feedback.
    preserve : {'stability', 'performance'}, default 'stability'
        W = (I - sign P G)⁻¹ P; or V = (I - sign P G)⁻¹ P and W = (I - sign P G)⁻¹.
    delay : float or sequence of float, optional
        Exact dead time at the inputs that the controller drives, in seconds (samples if dt is
        True): one for all, or one for each.
    lft : system, or a list of them, optional
        Instead of `plant` and the weights: a generalised plant. 'auto' minimises the norm of
        ``lft.lft(Gr)``, with u = +K y as `control.hinfsyn` has it.
    dt : float, optional
        For 'auto': the period of a discrete result that behaves like the continuous `sys`, up to
        the Nyquist frequency. In a loop it drives a zero-order hold, and the bounds compare it
        with the continuous design. D is free, and the order may be the full one.
    method : {'auto', 'wirka', 'fwbt', 'irka'}, default 'auto'
        The smallest error within the bounds; W-IRKA; weighted balanced truncation; or IRKA,
        which ignores the weights.
    rtol : float, optional
        Instead of `orders`: the smallest order whose relative weighted error is at most this,
        and whose loop is stable and within the bounds. With `lft`: the allowed growth of the
        closed-loop norm. With a named weight: the largest relative error, or gap.
    p : 2 or 'inf', optional
        The norm that 'auto' minimises: by default 2, and 'inf' with `lft` or, for a model, a
        named weight.
    fit_feedthrough : bool, default False
        For 'auto': let D move too.
    match_dc : bool, default False
        Keep the DC gain exactly. With 'fwbt' this changes the feedthrough.
    max_peak : float, optional
        How many times each of the loop's four peaks may grow: by default 1.25 with `plant`. For a
        model, how many times its peak gain may. ``np.inf`` lifts it, and the defaults below.
        'auto' holds to the bounds, and other methods warn beyond them.
    max_rejection_loss : float, optional
        How many times the response to a load disturbance may grow at any one frequency: by
        default 2 with `plant`.
    max_noise : float, optional
        How many times the RMS of the control signal under sensor noise may grow: by default 1.25
        with `plant`.
    max_pole : float, optional
        For 'auto' in continuous time: a bound on the poles' magnitude, in rad/s. For a
        controller it is by default 3 times that of its fastest pole.
    nu : int or 'best', optional
        For 'wirka': how many fixed shifts come from G. By default, those before the steepest
        drop in its residues; 'best' tries each value.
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
        Of the type of `sys`; a SparseSystem or data give a StateSpace.
    info : ReductionInfo, or a list of them
        Only with `full_output`.

    Warns
    -----
    ReductionWarning
        If an iteration did not converge, the result is unstable or loses the loop, or it
        has fewer states than asked. Also if a measured plant needs more frequencies.
    MarginWarning
        If a stable loop has a peak ratio or a noise ratio above 2 or a rejection loss above 4, or
        is beyond a bound that was given.

    Examples
    --------
    >>> import control_wirka as cw
    >>> G = cw.examples.mass_spring_chain(20)
    >>> cw.wreduce(G, 6, band=(0.05, 0.5)).nstates
    6
    >>> P, K = cw.examples.four_disk()
    >>> Kr, info = K.wreduce(3, plant=P, full_output=True)
    >>> info.loop.stable, info.loop.peak_ratio <= 1.25
    (True, True)
    >>> K.wreduce(3, plant=P, dt=1.0).dt
    1.0
    """
    methods, goal = checked_methods([method], METHODS), checked_goal(orders, rtol)
    weighting = Weighting(
        weight, output_weight, band, plant, sign, preserve, delay, lft, floor=floor
    )
    name, wanted = reduced_name(sys, name), sorted(set(goal.orders))
    with Progress(progress, len(wanted) or None) as bar:
        options = checked_options(
            sys, methods, weighting, bar, p=p, fit_feedthrough=fit_feedthrough, match_dc=match_dc,
            max_peak=max_peak, max_rejection_loss=max_rejection_loss, max_noise=max_noise,
            max_pole=max_pole, nu=nu, tol=tol, maxiter=maxiter, workers=workers, dt=dt,
        )  # fmt: skip
        check_sampling(method, options)
        problem = pose_at(options.period, sys, weighting, goal, options.workers, bar)
        pipeline = Pipeline(problem, method, options, sys, name)
        for order in wanted:  # upwards, so that an order too low is refused before any work
            pipeline.at(order)
            bar(f"order {order}", finished=1)
        results = [pipeline.within(goal.rtol)] if goal.rtol else list(map(pipeline.at, goal.orders))
        models = [hand_back(result, pipeline) for result in results]
    if any(plant.surrogate for plant in problem.plants):
        warn(SURROGATE_VERDICT)
    infos = [result.info for result in results]
    if not np.iterable(orders):
        return (models[0], infos[0]) if full_output else models[0]
    return (models, infos) if full_output else models
