"""From a Problem, a method and an order to a verified result, with what it must warn of."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple

import control as ct
import numpy as np

from .._analysis.measure import ratio
from .._convert import System, state_space
from .._methods.auto import Auto
from .._methods.balred import Balred
from .._methods.base import Method, Options, Outcome
from .._methods.fwbt import Fwbt
from .._methods.irka import Irka
from .._methods.sampled import solver
from .._methods.specifications import bounds_of
from .._methods.wirka import Wirka
from .._problem.candidate import Candidate
from .._problem.fitting import misfits
from .._problem.plants import doubts
from .._problem.problem import Problem
from .._results.info import ReductionInfo
from .._results.loop_check import LoopCheck
from .._support.base import MAX_ORDER
from .._support.threads import blas_threads
from .._systems.stability import is_stable
from .flaws import Flaw, cancelled_poles, gap_flaws, margin_flaws, method_flaws
from .options import check_problem

METHODS: dict[str, Callable[[Problem, Options], Method]] = {
    "auto": Auto, "wirka": Wirka, "fwbt": Fwbt, "irka": Irka,
}  # fmt: skip
SOLVERS = METHODS | {"balred": Balred}


class Result(NamedTuple):
    info: ReductionInfo
    candidate: Candidate
    flaws: list[Flaw]
    excused: tuple[str, ...] = ()


class Pipeline:
    """One method on one problem. Orders count the kept poles too."""

    def __init__(
        self, problem: Problem, method: str, options: Options, like: System, name: str | None
    ) -> None:
        check_problem(problem, method, options)
        self.problem, self._method, self._options = problem, method, options
        self._solver = solver(SOLVERS[method], problem, options)
        self._bounds = bounds_of(
            problem, options, lambda kind: kind.default if method == "auto" else np.inf
        )
        self.like, self._name, self.period = like, name, options.period
        self._results: dict[int, Result] = {}
        moves_D = method == "fwbt" or method == "auto" and options.fit_feedthrough
        self._dc_states = problem.least_states(options.match_dc and not moves_D)
        self._nu = options.nu if method == "wirka" and isinstance(options.nu, int) else 0

    def at(self, order: int) -> Result:
        if order not in self._results:
            self._check_order(order)
            with blas_threads(self.problem.size):
                self._results[order] = self._verified(order, self._solve(order))
        return self._results[order]

    def within(self, rtol: float) -> Result:
        """The lowest order that is accurate enough, keeps the loops and meets the bounds."""
        problem, least = self.problem, max(self._dc_states, self._nu)
        if rtol < 1 and not problem.lft and not problem.is_enough(1):
            least = max(
                least, self._solver.first_order_within(rtol * problem.norm(self._options.p))
            )
        for order in self._orders_from(problem.kept.order + least):
            result = self.at(order)
            with blas_threads(problem.size):
                shortfall = self._shortfall(result)
                missed_bounds = set(result.info.unmet) - set(result.excused)
                if shortfall <= rtol and result.candidate.keeps_loops and not missed_bounds:
                    return result
        missed = (
            f"no order up to {order} meets rtol={rtol:g}; this one has "
            f"{'a norm that grew by' if problem.lft else 'a relative error of'} {shortfall:.3g}. "
            f"Raise rtol, {'try a shorter period, ' * bool(self.period)}or relax the other options."
        )
        return result._replace(flaws=[*result.flaws, Flaw("misses rtol", missed)])

    def advice(self, info: ReductionInfo) -> str:
        """What to try after a loop was lost."""
        if self._method != "auto":
            return "Try method='auto', which keeps the loop, or a higher order."
        if self.period:
            return "Try a shorter period, or a higher order."
        for order in self._orders_from(info.order + 1):
            if self.at(order).candidate.keeps_loops:
                return f"The nearest order that keeps the loop is {order}."
        return "No higher order keeps it either: relax max_pole or match_dc."

    def _shortfall(self, result: Result) -> float:
        """What rtol bounds: the relative error, or the growth of a generalised plant's norm."""
        if not self.problem.lft:
            return result.info.relative_error
        p, loops = self._options.p, zip(result.candidate.loops, self.problem.loops)
        return max(ratio(loop.norm(p), full.norm(p)) for loop, full in loops) - 1

    def _check_order(self, order: int) -> None:
        kept = self.problem.kept
        least = kept.order + (self._dc_states or self._solver.least_order)
        if order < kept.order + self._solver.least_order:
            kept = self.problem.marginal if self._solver.least_order else kept
            raise ValueError(
                f"order {order} is too low: the model has {kept.order} unstable or boundary "
                f"pole{'s' * (kept.order > 1)} ({kept.time.format(kept.poles)}), which are kept. "
                f"Ask for {least} or more."
            )
        if order < least:
            beside = f", beside the {kept.order} on or beyond the boundary" * (kept.order > 0)
            raise ValueError(
                f"order {order} is too low for match_dc: the DC gain takes {self._dc_states} "
                f"stable state{'s' * (self._dc_states > 1)}{beside}. "
                f"Ask for {least} or more, or let method='fwbt' change D."
            )
        if self._nu > max(0, order - kept.order):
            raise ValueError(
                f"nu={self._nu} exceeds the {order - kept.order} stable states of order {order}."
            )

    def _orders_from(self, first: int) -> Iterable[int]:
        """Upwards, as far as the minimal order."""
        for order in range(first, max(first, MAX_ORDER) + 1):
            yield order
            if self._solver.is_enough(max(0, order - self.problem.kept.order)):
                return

    def _solve(self, order: int) -> Outcome:
        states = order - self.problem.kept.order
        try:
            return self._solver.exact_or_empty(states) or self._solver.reduce(states)
        except np.linalg.LinAlgError as error:
            raise ValueError(
                f"method={self._method!r} broke down at order {order}: its equations are singular "
                "there. Try another order or another method."
            ) from error

    def _unmet(self, candidate: Candidate) -> tuple[str, ...]:
        bounds = self._bounds
        if not candidate.keeps_loops:  # then the defaults are missed, whatever the method
            bounds = bounds_of(self.problem, self._options, lambda kind: kind.default)
        return tuple(bound.name for bound in bounds if not bound.holds_for(candidate))

    def _verified(self, order: int, outcome: Outcome) -> Result:
        problem, candidate, p = self.problem, outcome.candidate, self._options.p
        model = state_space(problem.delivered(candidate.whole), self.like, self._name, self.period)
        info = ReductionInfo(
            model, self._method, model.nstates, outcome.converged, outcome.reason,
            outcome.iterations, is_stable(candidate.part), problem.exact,
            [LoopCheck(*each, p) for each in zip(problem.plants, candidate.loops)],
            outcome.shifts, outcome.nu, outcome.singular_values,
            tuple(map(float, outcome.history)), self._unmet(candidate), candidate, p,
        )  # fmt: skip
        flaws = [*method_flaws(info, order, outcome.shortfall)]
        if isinstance(self.like, ct.TransferFunction):
            flaws += cancelled_poles(problem)
        flaws += gap_flaws(candidate)
        flaws += margin_flaws(candidate, self._method, self._options)
        flaws += (Flaw("doubtful data", why) for why in doubts(candidate.loops, p))
        free_D = self._options.fit_feedthrough
        flaws += (Flaw(*cause) for cause in misfits(problem, candidate.whole, free_D))
        return Result(info, candidate, flaws, outcome.excused)
