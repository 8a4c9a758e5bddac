"""The default method: the best model that the driver finds for the user's specification."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._analysis.gramians import without_cancellation
from .._optimiser.budget import Budget, Effort, Stop
from .._optimiser.driver import minimise
from .._optimiser.specification import Specification
from .._problem.candidate import Candidate
from .._problem.problem import Problem
from .._support.base import MAX_ORDER
from .._support.threads import blas_threads
from .._systems.dc_gain import with_dc_gain
from .base import Method, Options, Outcome
from .h2_optima import Found, H2Optima
from .specifications import attempts, specify
from .starts import Starts

_HARMLESS = 0.03  # what a better conditioned realisation may add to the logarithm of the error
_SLOW_PER_FAST = 5  # the most states that rtol spends on each of a model that max_pole excludes


class Auto(Method):
    """An order counts the stable states. It is negative if unstable poles must go."""

    def __init__(self, problem: Problem, options: Options) -> None:
        super().__init__(problem, options)
        self._spec = specify(problem, options)
        self._effort = Effort(options.progress, options.tol, options.maxiter)
        self._optima = H2Optima(self._spec, self._effort)
        self._outcomes: dict[int, Outcome] = {}
        if next(attempts(self._spec, options, 0))[-1].moves_unstable:
            self.least_order = -problem.unstable.order

    def exact_or_empty(self, order: int) -> Outcome | None:
        """Return the minimal model or a bare gain, unless a search could do better."""
        spec, problem = self._spec, self.problem
        known = super().exact_or_empty(order) if order >= 0 else None
        if known is None or not (order or self.least_order or spec.free_feedthrough):
            return known
        exact = spec.is_error and problem.minimal_within(order) is not None
        return known if exact and spec.holds_for(known.candidate) else None

    def is_enough(self, order: int) -> bool:
        """Return whether more states would gain nothing. Slow ones can stand in for fast ones."""
        if not self.problem.is_enough(order):
            return False
        minimal = self.problem.minimal_within(order)
        fast = minimal and np.any(abs(minimal.poles) > self._spec.max_pole)
        return not fast or self.problem.is_enough(order // _SLOW_PER_FAST)

    def reduce(self, order: int) -> Outcome:
        order = order if self.problem.stable.order else min(order, 0)
        if order not in self._outcomes:
            _ = self.problem.balanced  # the large dense work, before the threads are limited
            with blas_threads():
                self._outcomes[order] = self._outcome(self._best(order))
        return self._outcomes[order]

    def _best(self, order: int) -> Found:
        """Return the H2 optimum if it meets the specification, or else the result of a search."""
        lower = [self._outcomes[r].candidate for r in sorted(self._outcomes) if r < order][-1:]
        spec, found = self._spec, self._optima.within_bounds(order)
        if found and all(spec.rank(found.candidate) <= spec.rank(each).relaxed() for each in lower):
            return found
        for attempt in attempts(spec, self.options, order):
            found = self._search(attempt, order, lower)
            if found.candidate.keeps_loops:
                break
        assert found is not None
        return found

    def _search(self, specs: Sequence[Specification], order: int, known: list[Candidate]) -> Found:
        """Run the driver under each specification in turn, while a bound is missed."""
        optima = self._optima.for_starts(specs[0], order)
        budget = Budget.of(self.problem, max(order, 1), self._effort)
        found: list[Found] = []
        for spec in specs:
            starts = Starts(spec, optima, order, budget, known + [x.candidate for x in found])
            result, stop = minimise(
                starts, budget, optima.enough(spec, order), spec is not specs[-1]
            )
            if result:
                history = tuple(result.history)
                found.append(
                    Found(result.candidate, stop, budget.longest, history, spec.concession)
                )
                if not result.rank.missed:
                    break
        best = min(found, key=lambda each: spec.rank(each.candidate), default=None)
        return best or Found(starts.best_fit(), Stop.LOST)

    def _outcome(self, found: Found) -> Outcome:
        """Put a result into words: why the search ended, and what gave way."""
        spec, candidate = self._spec, self._conditioned(found.candidate)
        words = [
            found.stop.value.format(maxiter=found.iterations)
            + ", under match_dc" * spec.keeps_dc_gain
        ]
        words += [found.concession] * bool(found.concession)
        if candidate.keeps_loops:
            words += [
                f"{bound.name}={bound.limit:g} gave way"
                for bound in spec.bounds
                if not bound.holds_for(candidate)
            ]
        converged = found.stop is not Stop.MAXITER
        return Outcome(
            candidate, "; ".join(words), converged, found.iterations, history=found.history
        )

    def _conditioned(self, candidate: Candidate) -> Candidate:
        """Poles that meet have huge residues that cancel, which a balanced realisation has not."""
        part = without_cancellation(candidate.part)
        if part is candidate.part:
            return candidate
        # Rounding scatters a repeated pole, perhaps across max_pole. A slower clock brings it back.
        if (excess := abs(part.poles).max() / self._spec.max_pole) > 1:
            part = replace(part, A=part.A / excess**2, B=part.B / excess**2)
        if self._spec.keeps_dc_gain:
            part = with_dc_gain(part, candidate.part.dc_gain)
        conditioned = replace(candidate, part=part)
        missed, cost = self._spec.rank(candidate)
        return (
            conditioned if self._spec.rank(conditioned) <= (missed, cost + _HARMLESS) else candidate
        )

    def first_order_within(self, error: float) -> int:
        problem = self.problem
        if self._spec.p != 2:
            return next(r for r in range(MAX_ORDER + 1) if (problem.lower_bound(r) or 0) <= error)
        _ = problem.balanced
        with blas_threads():
            if not problem.is_one_measure or self._optima.static_error() <= error:
                return 0
            return self._optima.search.first_order_within(error)
