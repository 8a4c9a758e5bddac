"""The default method: what it minimises, under which bounds, from which starts.

It minimises the weighted error, or with a generalised plant the closed loop's own norm. In order
of precedence it holds to the user's `max_pole` and `match_dc`, stable loops, the default bound on
the poles, the peaks, and the rejection.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import chain

import numpy as np

from .._analysis.gramians import without_cancellation
from .._optimiser.objective import Objective
from .._optimiser.terms import ClosedLoopNorm, Margins, PeakGain, Term, WeightedError
from .._optimiser.tuning import Tuned, affordable_starts
from .._problem.candidate import SLACK, Bounds
from .._problem.problem import Problem
from .._support.base import MAX_ORDER
from .._support.threads import blas_threads
from .._systems.dc_gain import with_dc_gain
from .base import Method, Options, Outcome
from .h2_optima import H2Optima
from .starts import Starts

DEFAULT_BOUNDS = Bounds(max_peak=1.25, max_rejection_loss=2.0)
_POLE_GROWTH = 3.0  # the default max_pole, over the full controller's fastest pole
_MINIMUM, _WITHIN = "a local minimum", "a local minimum within the bounds"
_FOR_A_RETRY = 6  # starts that the budget must allow
_NEARLY = 1.1  # how far beyond the bounds the plain optimum may be before it is polished


class Auto(Method):
    def __init__(self, problem: Problem, options: Options) -> None:
        super().__init__(problem, options)
        self._outcomes: dict[int, Outcome] = {}

    @property
    def bounds(self) -> Bounds:
        return self.options.bounds(self.problem, DEFAULT_BOUNDS)

    @cached_property
    def _max_pole(self) -> float:
        problem, options = self.problem, self.options
        by_default = problem.loops and not problem.time.discrete and options.max_peak != np.inf
        if options.max_pole or not by_default:
            return options.max_pole or np.inf
        poles = np.append(problem.stable.poles, problem.kept.poles)
        return _POLE_GROWTH * float(abs(poles).max(initial=0))

    def _objective(self, bounds: Bounds) -> Objective:
        problem, p, loops = self.problem, self.options.p, range(len(self.problem.loops))
        terms: list[Term]
        if problem.lft:
            terms = [ClosedLoopNorm(k, p) for k in loops]
        elif p == 2 and problem.is_one_measure:
            terms = [WeightedError(problem.measure, p)]
        else:
            terms = [WeightedError(measure, p) for measure in problem.measures]
        if bounds == Bounds():
            return Objective(terms, p)
        if loops:
            return Objective(terms, p, [Margins(k, bounds) for k in loops])
        return Objective(terms, p, [PeakGain(bounds.max_peak * problem.peak_gain)])

    def _ranked_starts(self, order: int, special: Sequence[Tuned] = ()) -> Iterator[Tuned]:
        """The most promising first.

        In a sweep that is the answer of the nearest lower order, so more states are never worse.
        """
        if lower := [r for r in self._outcomes if r < order]:
            yield from self._starts.again(self._outcomes[max(lower)].candidate, order)
        yield from special
        yield from self._starts.usual(order)
        yield from self._starts.from_below(order)

    def _reduce(self, order: int) -> Outcome:
        """Meet the bounds one by one, in their order of precedence."""
        max_peak, max_loss = bounds = self.bounds
        best = self._minimised(order, Bounds(max_peak))
        if max_peak < np.inf and not Bounds(max_peak).hold_for(best.candidate):
            best = self._retried(order, self._objective(Bounds(max_peak)), best)
        if not best.candidate.keeps_loops:
            best = self._rescued(order, best)
        if not best.candidate.keeps_loops or bounds.hold_for(best.candidate):
            return best
        if not Bounds(max_peak).hold_for(best.candidate):
            return _noted(
                best, f"max_peak={max_peak:g} gave way, and the peak ratio is the smallest found"
            )
        special = self._starts.keeping_modes(order) + self._starts.again(best.candidate, order)
        rejecting = self._minimised(order, bounds, special)
        if bounds.hold_for(rejecting.candidate):
            return rejecting
        return _noted(best, f"max_rejection_loss={max_loss:g} gave way")

    def _minimised(self, order: int, bounds: Bounds, special: Sequence[Tuned] = ()) -> Outcome:
        objective, problem, starts = self._objective(bounds), self.problem, self._starts
        first, rivals = starts.usual(order)[0], []
        least_squares = order and objective.p == 2 and problem.is_one_measure and not problem.lft
        if least_squares and objective.excess(first.candidate) < _NEARLY:
            rivals.append(self._optima.optimum(order))
            below = (each.candidate.h2_error for r, each in self._outcomes.items() if r < order)
            plain = rivals[0].candidate
            if objective.excess(plain) == 1 and plain.h2_error <= SLACK * min(
                below, default=np.inf
            ):
                return rivals[0]
        if problem.lft:
            special = [*special, *starts.for_a_design(order, objective)]
        runs = self._tuned(objective, self._ranked_starts(order, special), order)
        tuned = Outcome(first.candidate, "nothing was found that keeps the loop")
        if runs:
            tuned = self._outcome(runs[0], _WITHIN if objective.bounds else _MINIMUM)
        rivals += self._optima.rivals(order, wirka=False)
        excess, value = objective.rank(tuned.candidate)
        rivals = [each for each in rivals if excess > 1 or objective.value(each.candidate) < value]
        return min([tuned, *rivals], key=lambda outcome: objective.rank(outcome.candidate))

    def _retried(self, order: int, objective: Objective, best: Outcome) -> Outcome:
        runs = self._starts.tuner.minimise(objective, self._fragile_starts(order, objective))
        found = [best, *(self._outcome(run, _WITHIN) for run in runs[:1])]
        return min(found, key=lambda outcome: objective.rank(outcome.candidate))

    def _fragile_starts(self, order: int, objective: Objective) -> list[Tuned]:
        """In a fragile loop, smaller controllers and repaired ones are often the best starts."""
        starts = self._starts
        if affordable_starts(objective, starts.usual(order)[0]) < _FOR_A_RETRY:
            return []
        lower = self._stabilising(order - 2)
        smaller = chain(
            starts.again(lower.candidate, order) if lower else [],
            starts.from_below(order),
            starts.usual(order),
        )
        return [each for each in starts.repaired(smaller) if objective.admits(each.candidate)]

    def _rescued(self, order: int, lost: Outcome) -> Outcome:
        """A controller that keeps the loops, where the minimum does not."""
        if (
            self.bounds.max_peak == np.inf
            and not self.problem.lft
            and (matched := self._matched(order))
        ):
            return matched
        if self._max_pole < (self.options.max_pole or np.inf):
            faster = self._without_max_pole.reduce(order)
            if faster.candidate.keeps_loops:
                return _noted(faster, "the default max_pole gave way to keep the loop")
        lower = next(filter(None, map(self._stabilising, range(order - 1, -1, -1))), None)
        return (
            replace(lower, shortfall="no larger one was found that keeps the loop")
            if lower
            else lost
        )

    def _matched(self, order: int) -> Outcome | None:
        """The closest closed loop, among those with no more error than a rival that keeps it."""
        reason = (
            "the smallest weighted error loses the loop, so the closed loop was matched instead"
        )
        p, rivals = self.options.p, self._optima.rivals(order, wirka=True)
        rivals += [self._optima.optimum(order)] if order else []
        stable = (each for each in rivals if each.candidate.keeps_loops)
        rival = min(stable, key=lambda each: each.candidate.error(p), default=None)
        limit = rival.candidate.error(p) if rival else np.inf
        distance = self._starts.distance
        runs = self._tuned(
            distance, self._ranked_starts(order, self._fragile_starts(order, distance)), order
        )
        return next(
            (self._outcome(run, reason) for run in runs if run.candidate.error(p) <= limit), rival
        )

    def _tuned(self, objective: Objective, starts: Iterator[Tuned], order: int) -> list[Tuned]:
        admitted = self._starts.admitted(
            objective, starts, order, spare=any(r < order for r in self._outcomes)
        )
        if not admitted and order and (lower := self._stabilising(order - 1)):
            admitted = self._starts.again(lower.candidate, order)
        return self._starts.tuner.minimise(objective, admitted)

    def _conditioned(self, outcome: Outcome) -> Outcome:
        """Poles that meet have huge residues that cancel, which a balanced realisation has not."""
        candidate = outcome.candidate
        balanced = replace(candidate, part=without_cancellation(candidate.part))
        if balanced.part is candidate.part or np.any(abs(balanced.part.poles) > self._max_pole):
            return outcome
        if self.options.match_dc:
            balanced = replace(balanced, part=with_dc_gain(balanced.part, self.problem.dc_gain))
        return replace(outcome, candidate=balanced)

    def _stabilising(self, order: int) -> Outcome | None:
        """This method's answer at a lower order, if it keeps the loops."""
        if order < self.problem.least_states(self.options.match_dc):
            return None
        outcome = self.exact_or_empty(order) or self.reduce(order)
        return outcome if outcome.candidate.keeps_loops else None

    def _outcome(self, run: Tuned, reason: str) -> Outcome:
        steps = len(run.history)
        if not (converged := steps != self.options.maxiter):
            reason = f"the error still fell after maxiter={steps} iterations"
        reason += ", under match_dc" * self.options.match_dc
        return Outcome(run.candidate, reason, converged, steps, history=run.history)

    def exact_or_empty(self, order: int) -> Outcome | None:
        problem = self.problem
        movable = self.options.fit_feedthrough or problem.lft and problem.kept.order
        known = (
            None
            if movable and problem.stable.order and not order
            else super().exact_or_empty(order)
        )
        return (
            known if known and np.all(abs(known.candidate.part.poles) <= self._max_pole) else None
        )

    def reduce(self, order: int) -> Outcome:
        if (minimal := self.problem.minimal_within(order)) is not None:  # its poles are too fast
            order = minimal.order
        if order not in self._outcomes:
            _ = self.problem.balanced  # the large dense work, before the threads are limited
            with blas_threads():
                self._outcomes[order] = self._conditioned(self._reduce(order))
        return self._outcomes[order]

    def first_order_within(self, error: float) -> int:
        problem = self.problem
        if self.options.p != 2:
            return next(r for r in range(MAX_ORDER + 1) if (problem.lower_bound(r) or 0) <= error)
        _ = problem.balanced
        with blas_threads():
            return self._optima.search.first_order_within(error) if problem.is_one_measure else 0

    @cached_property
    def _optima(self) -> H2Optima:
        return H2Optima(self.problem, self.options, self._max_pole)

    @cached_property
    def _starts(self) -> Starts:
        return Starts(self._optima, self.options)

    @cached_property
    def _without_max_pole(self) -> Auto:
        return Auto(self.problem, replace(self.options, max_pole=np.inf))


def _noted(outcome: Outcome, note: str) -> Outcome:
    reason = outcome.reason.replace(_WITHIN, _MINIMUM)
    return outcome if note in reason else replace(outcome, reason=f"{reason}; {note}")
