"""Check the arguments that choose the methods, the orders and when to stop."""

from __future__ import annotations

import numbers
from collections.abc import Collection, Iterable
from typing import Any, NamedTuple

import numpy as np

from .._methods.base import Options
from .._problem.problem import Problem
from .._support.base import MAX_ORDER, positive_number, whole_number

# The methods that each option applies to.
_SCOPE = {
    "max_pole": ("auto",),
    "nu": ("wirka",),
    "tol": ("auto", "wirka", "irka"),
    "maxiter": ("auto", "wirka", "irka"),
}
# A surrogate's error, relative to the error that the reduction leaves.
_SURROGATE_SHARE = 1e-2


class Goal(NamedTuple):
    """The orders that are asked for, or else the relative error."""

    orders: list[int]
    rtol: float | None

    def accuracy(self, problem: Problem) -> float:
        """The relative error that a surrogate may have."""
        if self.rtol is not None:
            return _SURROGATE_SHARE * self.rtol
        states = max(0, max(self.orders) - problem.kept.order)
        error = problem.measure.relative(problem.error(problem.balanced.truncated(states)))
        if np.isinf(error):  # two-sided truncation can be unstable
            sigma = problem.balanced.singular_values
            error = sigma[min(states, len(sigma) - 1)] / sigma[0]
        return _SURROGATE_SHARE * error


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


def checked_options(methods: list[str], given: dict[str, Any], **rest: Any) -> Options:
    """Options from keywords that some of the methods must use, and from the rest."""
    for name, value in given.items():
        if value is None:
            continue
        if not set(methods) & set(_SCOPE[name]):
            raise ValueError(
                f"{name} applies only to method {' or '.join(map(repr, _SCOPE[name]))}, "
                f"not to {', '.join(map(repr, methods))}."
            )
        if name in ("nu", "maxiter"):
            rest[name] = whole_number(value, name, least=int(name == "maxiter"))
        else:
            rest[name] = positive_number(value, name)
    if not isinstance(rest["match_dc"], bool | np.bool_):
        raise TypeError(f"match_dc must be True or False, not {rest['match_dc']!r}.")
    return Options(**rest)
