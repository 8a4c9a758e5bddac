"""`compare`: every method at every order, on one posed problem."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, Literal

import control as ct

from .._convert import System, reduced_name
from .._pipeline.options import checked_goal, checked_methods, checked_options
from .._pipeline.pipeline import SOLVERS
from .._pipeline.table import tabulate
from .._problem.period import pose_at
from .._problem.plants import SURROGATE_VERDICT
from .._problem.weighting import Weighting
from .._results.comparison import Comparison
from .._support.messages import warn
from .._support.progress import Progress


def compare(
    sys: System | ct.FrequencyResponseData,
    orders: int | Iterable[int] | None = None,
    weight: Any = None,
    *,
    methods: str | Iterable[str] = ("auto", "wirka", "fwbt", "irka", "balred"),
    output_weight: Any = None,
    band: tuple[float, float] | None = None,
    floor: float | None = None,
    plant: Any = None,
    sign: int = -1,
    preserve: Literal["stability", "performance"] = "stability",
    delay: Any = None,
    lft: Any = None,
    dt: float | None = None,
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
) -> Comparison:
    """Reduce by several methods to several orders, and tabulate the errors and the loops.

    What `wreduce` would warn of, and why a method gave no model, is in the rows' notes.

    Parameters
    ----------
    sys, orders, weight
        As in `wreduce`.
    methods : str or sequence of str, default all
        Those of `wreduce`, and 'balred': python-control's own, applied to the stable part.
    output_weight, band, floor, plant, sign, preserve, delay, lft
        As in `wreduce`.
    dt : float, optional
        As in `wreduce`. The methods but 'auto' reduce, and then sample by Tustin's rule.
    rtol : float, optional
        Instead of `orders`: a row per method, at the smallest order that it needs.
    p, fit_feedthrough, match_dc, max_peak, max_rejection_loss, max_noise, max_pole
        As in `wreduce`.
    nu, tol, maxiter, progress, workers, name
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
    weighting = Weighting(
        weight, output_weight, band, plant, sign, preserve, delay, lft, floor=floor
    )
    name, wanted = reduced_name(sys, name), sorted(set(goal.orders))
    with Progress(progress, len(methods) * (len(wanted) or 1)) as bar:
        options = checked_options(
            sys, methods, weighting, bar, p=p, fit_feedthrough=fit_feedthrough, match_dc=match_dc,
            max_peak=max_peak, max_rejection_loss=max_rejection_loss, max_noise=max_noise,
            max_pole=max_pole, nu=nu, tol=tol, maxiter=maxiter, workers=workers, dt=dt,
        )  # fmt: skip
        problem = pose_at(options.period, sys, weighting, goal, options.workers, bar)
        table = tabulate(problem, methods, goal, options, sys, name)
    if any(plant.surrogate for plant in problem.plants):
        warn(SURROGATE_VERDICT)
    return table
