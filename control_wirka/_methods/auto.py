"""The default method: descend until the paper's optimality conditions hold, and keep the loop."""

from __future__ import annotations

import contextlib
from bisect import bisect_left
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._optimiser.least_squares import Target
from .._optimiser.search import Minimum, Search
from .._optimiser.sections import Sections
from .._optimiser.tuning import LoopKeeper
from .._problem.problem import Problem
from .._support.threads import blas_threads
from .._systems.dense import Dense
from .base import Method, Options, Outcome
from .wirka import Wirka

_TOL, _MAXITER = 1e-7, 300
_NU_VALUES = 6  # other runs of W-IRKA that seed the search for a stable loop


class Optimal(Method):
    def __init__(self, problem: Problem, options: Options) -> None:
        super().__init__(problem, options)
        plain = Options(match_dc=options.match_dc, progress=options.progress)
        self._wirka = Wirka(problem, plain, on_surrogate=True)
        self._optima: dict[int, Minimum] = {}
        self._outcomes: dict[int, Outcome] = {}

    @cached_property
    def _search(self) -> Search:
        _ = self.problem.balanced  # the large dense work, before the threads are limited
        return Search(Target(self.problem, self.options.match_dc), self.options)

    @cached_property
    def _keeper(self) -> LoopKeeper:
        return LoopKeeper(self._search, self._stabilising)

    def reduce(self, order: int) -> Outcome:
        if order not in self._outcomes:
            _ = self._search
            with blas_threads():
                self._outcomes[order] = self._reduce(order)
        return self._outcomes[order]

    def first_order_within(self, error: float) -> int:
        search, balanced = self._search, self.problem.balanced
        with blas_threads():
            orders = range(1, balanced.sys.order + 1)
            enough = next(
                (r for r in orders if self.problem.error(balanced.truncated(r)) <= error), 1
            )
            # Polishing gains little, so an order whose search misses the target by half is too low.
            return 1 + bisect_left(
                orders[: enough - 1], True, key=lambda r: search.minima(r)[0].cost <= 1.5 * error**2
            )

    def _reduce(self, order: int) -> Outcome:
        problem, rivals = self.problem, self._rivals(order)
        candidates = [self._outcome(self._optimum(order, rivals)), *filter(self._allowed, rivals)]
        errors = {outcome: problem.error(outcome.model) for outcome in candidates}
        # A rival wins only by more than rounding: the optimum is the one that meets the conditions.
        best = min(candidates, key=lambda o: errors[o] * (1 if o is candidates[0] else 1 + 1e-7))
        if problem.loop is None or self._keeps_loop(best):
            return best

        stable_rivals = list(filter(self._keeps_loop, candidates[1:]))
        limit = min((errors[rival] for rival in stable_rivals), default=np.inf)
        found = self._keeper.candidates(order, self._seeds(order, rivals))
        within = (o for o in found if limit == np.inf or problem.error(o.model) <= limit)
        kept = next(within, None) or min(stable_rivals, key=errors.__getitem__, default=None)
        if kept:
            return kept
        lower = next(filter(None, map(self._stabilising, range(order - 1, -1, -1))), None)
        return (
            replace(lower, shortfall="no larger one was found that keeps the loop")
            if lower
            else best
        )

    def _rivals(self, order: int) -> list[Outcome]:
        """W-IRKA and FWBT, which the result must not be worse than."""
        rivals = []
        with contextlib.suppress(np.linalg.LinAlgError):
            rivals.append(Outcome(self._wirka.reduce(order).model, "no descent improved on W-IRKA"))
        if not self.options.match_dc:  # singular perturbation would change the feedthrough
            model = self.problem.balanced.truncated(order)
            rivals.append(Outcome(model, "no descent improved on balanced truncation"))
        return rivals

    def _allowed(self, rival: Outcome) -> bool:
        limit = self.options.max_pole
        return limit is None or bool(np.all(abs(rival.model.poles) <= limit))

    def _optimum(self, order: int, rivals: list[Outcome]) -> Minimum:
        search = self._search
        found = [search.minima(order)[0]]
        if len(rivals) > (not self.options.match_dc):
            found.append(search.descend(search.start(rivals[0].model)))
        below = [minimum for r, minimum in self._optima.items() if r < order]
        previous = min(below, key=lambda minimum: minimum.cost, default=None)
        if previous and previous.cost < min(minimum.cost for minimum in found):
            found.append(search.descend(search.padded(previous.sections, order)))
        rough = min(found, key=lambda minimum: minimum.cost)
        tol, steps = self.options.tol or _TOL, self.options.maxiter or _MAXITER
        self._optima[order] = search.descend(rough.sections, tol, steps, fine=True)
        return self._optima[order]

    def _outcome(self, minimum: Minimum) -> Outcome:
        if minimum.stalled:
            reason = "the relative error no longer falls by tol"
        elif not minimum.converged:
            reason = f"the error still fell after maxiter={len(minimum.history) - 1} iterations"
        elif not minimum.bounded:
            reason = "the optimality conditions hold"
        else:
            reason = "optimal with a bound on the poles active"
        if self.options.match_dc:
            reason += ", under match_dc"
        return Outcome(
            self._search.target.model(minimum.sections),
            reason,
            minimum.converged or minimum.stalled,
            len(minimum.history) - 1,
            history=tuple(np.sqrt(minimum.history)),
        )

    def _keeps_loop(self, outcome: Outcome) -> bool:
        return self.problem.loop_with(outcome.model).stable

    def _stabilising(self, order: int) -> Outcome | None:
        """This method's answer at a lower order, if it keeps the loop."""
        if order < self.problem.least_states(self.options.match_dc):
            return None
        nothing = Outcome(
            Dense.gain(self.problem.stable.D, self.problem.time), "no state is needed"
        )
        outcome = self.reduce(order) if order else nothing
        return outcome if self._keeps_loop(outcome) else None

    def _seeds(self, order: int, rivals: list[Outcome]) -> list[Sections]:
        search = self._search
        seeds = [self._optima[order].sections, *(m.sections for m in search.minima(order)[1:])]
        models = [rival.model for rival in rivals]
        for nu in np.unique(np.linspace(0, order, _NU_VALUES).round()):
            with contextlib.suppress(np.linalg.LinAlgError):
                models.append(self._wirka.reduce(order, int(nu)).model)
        return seeds + [
            search.padded(search.start(model), order) for model in models if model.order
        ]
