"""From a Problem, a method and an order to a verified result, with what it must warn of."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import NamedTuple

import control as ct
import numpy as np

from .._methods.auto import Optimal
from .._methods.balred import Balred
from .._methods.base import Method, Options, Outcome
from .._methods.fwbt import Fwbt
from .._methods.irka import Irka
from .._methods.wirka import Wirka
from .._problem.problem import Problem
from .._results.info import LoopCheck, ReductionInfo
from .._support.base import MAX_ORDER
from .._support.threads import blas_threads
from .._systems.convert import System, state_space
from .._systems.dense import Dense
from .._systems.stability import is_stable
from .._systems.unstable import without_hidden_poles

METHODS: dict[str, Callable[[Problem, Options], Method]] = {
    "auto": Optimal, "wirka": Wirka, "fwbt": Fwbt, "irka": Irka,
}  # fmt: skip
SOLVERS = METHODS | {"balred": Balred}


class Flaw(NamedTuple):
    """What is wrong with a result: a few words for a table, and the warning in full."""

    label: str
    warning: str


class Result(NamedTuple):
    info: ReductionInfo
    flaws: list[Flaw]


class Pipeline:
    """One method on one problem. Orders count the kept poles too."""

    def __init__(
        self, problem: Problem, method: str, options: Options, like: System, name: str | None
    ) -> None:
        self.problem, self._method, self._options = problem, method, options
        self._solver = SOLVERS[method](problem, options)
        self.like, self._name = like, name
        self._results: dict[int, Result] = {}
        self._dc_states = problem.least_states(options.match_dc and method != "fwbt")
        if options.max_pole is not None and method == "auto":
            self._check_max_pole(options.max_pole)

    def check_order(self, order: int) -> None:
        kept, nu = self.problem.kept, self._options.nu
        least = kept.order + self._dc_states
        if order < kept.order:
            raise ValueError(
                f"order {order} is too low: the model has {kept.order} unstable or boundary "
                f"pole{'s' * (kept.order > 1)} ({kept.time.format(kept.poles)}), which are "
                f"kept. Ask for {least} or more."
            )
        if order < least:
            raise ValueError(
                f"order {order} is too low for match_dc: the DC gain takes {self._dc_states} "
                f"stable states. Ask for {least} or more, or let method='fwbt' change D."
            )
        if self._method == "wirka" and nu is not None and nu > order - kept.order:
            raise ValueError(
                f"nu={nu} exceeds the {order - kept.order} stable states of order {order}."
            )

    def at(self, order: int) -> Result:
        if order not in self._results:
            self.check_order(order)
            with blas_threads(self.problem.size):
                self._results[order] = self._verified(order, self._solve(order))
        return self._results[order]

    def within(self, rtol: float) -> Result:
        """The lowest order that is accurate enough and keeps the loop."""
        problem, kept = self.problem, self.problem.kept.order
        least = max(self._dc_states, (self._method == "wirka" and self._options.nu) or 0)
        if rtol < 1 and problem.minimal_within(1) is None:
            least = max(least, self._solver.first_order_within(rtol * problem.measure.norm))
        for order in self._orders_from(kept + least):
            result = self.at(order)
            if result.info.relative_error <= rtol and _keeps_loop(result.info):
                return result
        missed = (
            f"no order up to {order} meets rtol={rtol:g}; this one has a relative error of "
            f"{result.info.relative_error:.3g}. Raise rtol, or relax the other options."
        )
        return Result(result.info, [*result.flaws, Flaw("misses rtol", missed)])

    def advice(self, info: ReductionInfo) -> str:
        """What to try after a loop was lost."""
        if self._method != "auto":
            return "Try method='auto', which keeps the loop, or a higher order."
        for order in self._orders_from(info.order + 1):
            if _keeps_loop(self.at(order).info):
                return f"The nearest order that keeps the loop is {order}."
        return "No higher order keeps it either: relax max_pole or match_dc."

    @cached_property
    def _hidden_poles(self) -> int:
        """How many kept poles a transfer function's zeros cancel."""
        if not isinstance(self.like, ct.TransferFunction):
            return 0
        kept = self.problem.kept
        return kept.order - without_hidden_poles(kept, self.problem.stable).order

    def _orders_from(self, first: int) -> Iterable[int]:
        """Upwards, as far as the minimal order."""
        for order in range(first, max(first, MAX_ORDER) + 1):
            yield order
            if self.problem.minimal_within(order - self.problem.kept.order) is not None:
                return

    def _check_max_pole(self, limit: float) -> None:
        if self.problem.time.discrete:
            raise ValueError(
                "max_pole is for continuous models that are yet to be sampled, "
                "but this one is in discrete time. Leave it out."
            )
        poles = self.problem.kept.poles
        if np.any(abs(poles) > limit):
            raise ValueError(
                f"max_pole={limit:g} is below the unstable poles "
                f"({self.problem.time.format(poles)}), which are kept. Raise it to {abs(poles).max():.4g} or more."
            )

    def _solve(self, order: int) -> Outcome:
        problem, states = self.problem, order - self.problem.kept.order
        minimal = problem.minimal_within(states)
        if minimal is not None:
            limit = self._options.max_pole if self._method == "auto" else None
            if limit is None or np.all(abs(minimal.poles) <= limit):
                return Outcome(minimal, "the model is minimal at this order")
            states = minimal.order
        if not states and self._method != "fwbt":
            return Outcome(Dense.gain(problem.stable.D, problem.time), "no stable state is left")
        try:
            return self._solver.reduce(states)
        except np.linalg.LinAlgError as error:
            raise ValueError(
                f"method={self._method!r} broke down at order {order}: its equations are singular "
                "there. Try another order or another method."
            ) from error

    def _verified(self, order: int, outcome: Outcome) -> Result:
        problem, part = self.problem, outcome.model
        loop = None
        if problem.loop is not None:
            loop = LoopCheck(problem.loop_with(part), problem.loop, problem.loop_exact)
        model = state_space(problem.whole(part), self.like, self._name)
        info = ReductionInfo(
            model, self._method, model.nstates, outcome.converged, outcome.reason,
            outcome.iterations, is_stable(part), problem.exact, loop, outcome.shifts, outcome.nu,
            outcome.singular_values, tuple(map(float, outcome.history)), problem, part,
        )  # fmt: skip
        at, flaws = f"method={self._method!r} at order {order}", []
        other = "" if self._method == "auto" else ", or method='auto'"
        if info.order < order:
            why = f"order {order} was asked for, but the result has {info.order} states"
            flaws.append(Flaw(f"{info.order} states", f"{why}: {outcome.shortfall}."))
        if hidden := self._hidden_poles:
            why = (
                f"{hidden} of the unstable or boundary poles that are kept "
                f"({problem.time.format(problem.kept.poles)}) cannot be seen in the response. If "
                "they are left over from a cancellation, minreal() frees their states."
            )
            flaws.append(Flaw("keeps cancelled poles", why))
        if not info.converged:
            cure = "a larger maxiter or tol" if "maxiter" in info.reason else "another order"
            why = f"{at} did not converge: {info.reason}. Try {cure}{other}."
            flaws.append(Flaw("not converged", why))
        if not info.stable:
            why = f"{at} made unstable poles from stable ones. Try another order{other}."
            flaws.append(Flaw("unstable model", why))
        return Result(info, flaws)


def _keeps_loop(info: ReductionInfo) -> bool:
    return info.loop is None or info.loop.stable
