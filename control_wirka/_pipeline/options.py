"""Check the arguments that choose the methods, the orders and when to stop."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Collection, Iterable
from functools import partial
from typing import Any

import numpy as np

from .._convert import is_data
from .._methods.base import Options
from .._optimiser.bounds import BOUNDS, Kind
from .._problem.fitting import FitProblem
from .._problem.period import checked_period
from .._problem.pose import Goal
from .._problem.problem import Problem
from .._problem.weighting import Weighting
from .._sparse.workers import Workers
from .._support.base import MAX_ORDER, norm_order, positive_number, whole_number
from .._support.progress import Progress

# The methods that each option applies to.
_SCOPE = {
    "p": ("auto",),
    "fit_feedthrough": ("auto",),
    "max_pole": ("auto",),
    "nu": ("wirka",),
    "tol": ("auto", "wirka", "irka"),
    "maxiter": ("auto", "wirka", "irka"),
}


def checked_goal(orders: Any, rtol: Any) -> Goal:
    if (orders is None) == (rtol is None):
        but = "" if orders is None else ", but not both"
        raise ValueError(f"give either orders, the number of states, or rtol{but}.")
    if rtol is not None:
        return Goal([], positive_number(rtol, "rtol"))
    if isinstance(orders, np.ndarray):
        orders = orders.tolist()
    if isinstance(orders, str | numbers.Number) or not isinstance(orders, Iterable):
        orders = [orders]
    checked = []
    for order in orders:
        checked.append(whole_number(order, "an order"))
        if order > MAX_ORDER:
            raise ValueError(f"order {order} is above the limit of {MAX_ORDER}. Ask for less.")
    if not checked:
        raise ValueError("orders is empty: ask for at least one order.")
    return Goal(checked, None)


def checked_methods(methods: Any, known: Collection[str]) -> list[str]:
    several = isinstance(methods, Iterable) and not isinstance(methods, str)
    methods = list(methods) if several else [methods]
    for method in methods or [None]:
        if not isinstance(method, str) or method not in known:
            raise ValueError(
                f"method must be one of {', '.join(map(repr, known))}, not {method!r}."
            )
    return list(dict.fromkeys(methods))


def checked_options(
    sys: Any, methods: list[str], weighting: Weighting, progress: Progress, **given: Any
) -> Options:
    """Options from the keywords, each of which some of the methods must use."""
    lft, nu = weighting.lft is not None, given["nu"]
    for name in ("match_dc", "fit_feedthrough"):
        if not isinstance(given[name], bool | np.bool_):
            raise TypeError(f"{name} must be True or False, not {given[name]!r}.")
    if isinstance(nu, str) and nu != "best":
        raise ValueError(f"nu must be an integer or 'best', not {nu!r}.")
    checks: dict[str, Callable[[Any, str], Any]] = {
        "p": lambda p, _: norm_order(p),
        "max_pole": lambda limit, name: (
            np.inf if _is_infinite(limit) else positive_number(limit, name)
        ),
        "nu": lambda nu, name: nu if isinstance(nu, str) else whole_number(nu, name),
        "tol": positive_number,
        "maxiter": partial(whole_number, least=1),
    }
    given |= {
        name: check(given[name], name) for name, check in checks.items() if given[name] is not None
    }
    peak = lft or weighting.name is not None and not is_data(sys)
    given["p"] = given["p"] or (np.inf if peak else 2)
    idle = {"p": given["p"] if peak else 2, "fit_feedthrough": False, "max_pole": np.inf}
    for name, scope in _SCOPE.items():
        if (
            given[name] is not None
            and given[name] != idle.get(name)
            and not set(methods) & set(scope)
        ):
            raise ValueError(
                f"{name} applies only to method {' or '.join(map(repr, scope))}, "
                f"not to {', '.join(map(repr, methods))}."
            )
    limits = {
        kind.keyword: _limit(value, kind, bool(weighting.plants))
        for kind in BOUNDS
        if (value := given.pop(kind.keyword)) is not None
    }
    given |= {"limits": limits, "workers": Workers(given["workers"]), "progress": progress}
    if period := checked_period(given.pop("dt"), sys, weighting):
        if (given["max_pole"] or np.inf) < np.inf:
            raise ValueError(
                "max_pole cannot go with dt: it keeps a continuous result slow enough to be "
                "sampled, and this one is sampled already. Leave it out."
            )
        given |= {"period": period, "fit_feedthrough": True}
    options = Options(**given)
    if weighting.name == "gap" and not is_data(sys):
        _check_gap(options)
    return options


def check_sampling(method: str, options: Options) -> None:
    """Refuse a method that cannot sample."""
    if options.period and method != "auto":
        raise ValueError(
            f"dt applies only to method 'auto', not to {method!r}. Reduce first, and then call "
            f"sample({options.period:g}, 'tustin') on the result; compare(..., dt=) does both."
        )


def _check_gap(options: Options) -> None:
    if options.p == 2:
        raise ValueError("the gap is a peak over frequency, so p=2 cannot go with it. Leave p out.")
    limits = {**options.limits, "max_pole": options.max_pole or np.inf}
    if given := [name for name, limit in limits.items() if limit < np.inf]:
        raise ValueError(
            f"{given[0]} cannot go with weight='gap', which approximates the coprime factors and "
            "leaves the poles and the peaks of their quotient free. Leave it out."
        )


def _is_infinite(value: Any) -> bool:
    return isinstance(value, numbers.Real) and value == np.inf


def _limit(value: Any, kind: Kind, has_loop: bool) -> float:
    name = kind.keyword
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    if not (float(value) >= kind.least and float(value) > 0):
        least = f"{kind.least:g} or more" if kind.least else "positive"
        raise ValueError(
            f"{name} is a ratio of reduced to full, so it must be {least}, not {value}. "
            "np.inf lifts the bound."
        )
    if float(value) < np.inf and not (has_loop or kind.of_model):
        raise ValueError(f"{name} has nothing to bound without a loop: give plant= as well.")
    return float(value)


def check_problem(problem: Problem, method: str, options: Options) -> None:
    """Refuse what a method cannot do with this problem."""
    time, poles, limit = problem.time, problem.kept.poles, options.max_pole or np.inf
    if isinstance(problem, FitProblem) and method != "auto":
        raise ValueError(
            f"method={method!r} needs a model, and sys is frequency data. Use method='auto'."
        )
    if problem.lft and options.p == 2 and any(loop.norm(2) == np.inf for loop in problem.loops):
        raise ValueError(
            "the full controller's closed loop has feedthrough, so its H2 norm is infinite. "
            "Use p='inf', or weights that roll off."
        )
    if (
        not problem.loops
        and min(options.limits.values(), default=np.inf) < np.inf
        and not problem.peak_gain
    ):
        raise ValueError("max_peak has nothing to bound: the model has no stable part.")
    if method != "auto":
        return
    if (
        options.fit_feedthrough
        and options.p == 2
        and not all(each.rolls_off for each in problem.measures)
    ):
        raise ValueError(
            "fit_feedthrough would make the H2 error infinite: the model is in continuous time, "
            "and the weights do not roll off. Use p='inf', or a weight that does."
        )
    if limit < np.inf and time.discrete:
        raise ValueError(
            "max_pole is for continuous models that are yet to be sampled, "
            "but this one is in discrete time. Leave it out."
        )
    if np.any(abs(poles) > limit):
        raise ValueError(
            f"max_pole={limit:g} is below the unstable poles ({time.format(poles)}), "
            f"which are kept. Raise it to {abs(poles).max():.4g} or more."
        )
