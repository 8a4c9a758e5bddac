"""The default method: what it minimises, under which bounds, from which starts.

It minimises the weighted error, or with a generalised plant the closed loop's own norm. In order
of precedence it holds to the user's `max_pole` and `match_dc`, stable loops, the default bound on
the poles, the peaks, and the rejection.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import chain, islice

import numpy as np

from .._analysis.gramians import weighted_balance
from .._analysis.weights import Weight
from .._optimiser.objective import Objective
from .._optimiser.terms import ClosedLoopNorm, LoopDistance, Margins, PeakGain, WeightedError
from .._optimiser.tuning import Tuned, Tuner, affordable_starts
from .._problem.candidate import Bounds, Candidate
from .._problem.problem import Problem
from .._support.base import MAX_ORDER
from .._support.threads import blas_threads
from .base import Method, Options, Outcome
from .starts import Starts

DEFAULT_BOUNDS = Bounds(max_peak=1.25, max_rejection_loss=2.0)
_POLE_GROWTH = 3.0  # the default max_pole, over the full controller's fastest pole
_NEARLY = 1.1  # how far beyond the bounds an optimum may be before it is polished
_ENOUGH_STARTS = 2  # that keep the loop; with fewer, others are looked for
_STEPS_DOWN = 3  # orders above the one asked for, from which a design is tuned down


class Auto(Method):
    def __init__(self, problem: Problem, options: Options) -> None:
        super().__init__(problem, options)
        self._outcomes: dict[int, Outcome] = {}
        self._usual_starts: dict[int, list[Tuned]] = {}
        self._optima: dict[int, Outcome] = {}
        self._tuned_above: dict[int, Candidate] = {}

    # What is minimised, and under which bounds.

    @property
    def bounds(self) -> Bounds:
        return self.options.bounds(self.problem, DEFAULT_BOUNDS)

    @cached_property
    def _fastest(self) -> float:
        problem, options = self.problem, self.options
        if (
            options.max_pole
            or not problem.loops
            or problem.time.discrete
            or options.max_peak == np.inf
        ):
            return options.max_pole or np.inf
        return _POLE_GROWTH * float(
            abs(np.append(problem.stable.poles, problem.kept.poles)).max(initial=0)
        )

    def _objective(self, bounds: Bounds) -> Objective:
        problem, p, loops = self.problem, self.options.p, range(len(self.problem.loops))
        measures = [problem.measure] if p == 2 and problem.is_one_measure else problem.measures
        terms = (
            [ClosedLoopNorm(k, p) for k in loops]
            if problem.lft
            else [WeightedError(each, p) for each in measures]
        )
        limits = (
            [Margins(k, bounds) for k in loops]
            if loops
            else [PeakGain(bounds.max_peak * problem.peak_gain)]
            if bounds != Bounds()
            else []
        )
        return Objective(terms, p, limits if bounds != Bounds() else [])

    def _reduce(self, order: int) -> Outcome:
        max_peak, max_loss = bounds = self.bounds
        best = self._minimised(order, Bounds(max_peak), [])
        if not best.candidate.keeps_loops:
            best = self._rescued(order, best)
        if not best.candidate.keeps_loops or bounds.hold_for(best.candidate):
            return best
        if not Bounds(max_peak).hold_for(best.candidate):
            return replace(
                best,
                reason=f"max_peak={max_peak:g} gave way: this is the smallest peak ratio found",
            )
        special = self._starts.keeping_modes(order) + self._again(best, order)
        rejecting = self._minimised(order, bounds, special)
        if bounds.hold_for(rejecting.candidate):
            return rejecting
        return replace(best, reason=f"{best.reason}; max_rejection_loss={max_loss:g} gave way")

    def _minimised(self, order: int, bounds: Bounds, special: list[Tuned]) -> Outcome:
        objective, problem, usual = self._objective(bounds), self.problem, self._usual(order)
        rivals = []
        least_squares = order and objective.p == 2 and problem.is_one_measure and not problem.lft
        # If the plain optimum meets the bounds it is the answer, and worth its polish.
        if least_squares and objective.excess(usual[0].candidate) < _NEARLY:
            rivals.append(self._optimum(order))
            if objective.excess(rivals[0].candidate) == 1:
                return rivals[0]
        above = self._from_above(order, objective, _STEPS_DOWN) if problem.lft else []
        starts = self._all_starts(order, special + above[::-1])
        reason = "a local minimum" + " within the bounds" * bool(objective.bounds)
        runs = (
            self._tuner.minimise(objective, self._admitted(objective, starts, order)) or usual[:1]
        )
        found = [self._outcome(runs[0], reason), *rivals, *self._starts.rivals(order, wirka=False)]
        return min(found, key=lambda each: objective.rank(each.candidate))

    def _rescued(self, order: int, lost: Outcome) -> Outcome:
        """A controller that keeps the loops, where the minimum does not."""
        if (
            self.bounds.max_peak == np.inf
            and not self.problem.lft
            and (matched := self._matched(order))
        ):
            return matched
        if self._fastest < (self.options.max_pole or np.inf):
            faster = self._without_pole_bound.reduce(order)
            if faster.candidate.keeps_loops:
                return replace(
                    faster,
                    reason=f"{faster.reason}; the default max_pole gave way to keep the loop",
                )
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
        starts, p = (
            self._admitted(self._distance, self._all_starts(order), order),
            self.options.p,
        )
        rivals = [
            o
            for o in (self._optimum(order), *self._starts.rivals(order, wirka=True))
            if o.candidate.keeps_loops
        ]
        rival = min(rivals, key=lambda each: each.candidate.error(p), default=None)
        limit = rival.candidate.error(p) if rival else np.inf
        runs = self._tuner.minimise(self._distance, starts)
        return next(
            (self._outcome(run, reason) for run in runs if run.candidate.error(p) <= limit), rival
        )

    # From which starts.

    def _usual(self, order: int) -> list[Tuned]:
        if order not in self._usual_starts:
            self._usual_starts[order] = self._starts.usual(order)
        return self._usual_starts[order]

    def _all_starts(self, order: int, special: Sequence[Tuned] = ()) -> Iterator[Tuned]:
        """The most promising first.

        In a sweep that is the answer of the nearest lower order, so more states are never worse.
        """
        if lower := [r for r in self._outcomes if r < order]:
            yield from self._again(self._outcomes[max(lower)], order)
        yield from special
        yield from self._usual(order)
        yield from self._starts.from_below(order)

    def _admitted(self, objective: Objective, starts: Iterable[Tuned], order: int) -> list[Tuned]:
        """The starts that keep the loops, if they must, and if those are few, others that do."""
        most = affordable_starts(objective, self._usual(order)[0]) + any(
            r < order for r in self._outcomes
        )
        admitted: list[Tuned] = []
        lost: list[Tuned] = []
        for start in starts:
            (admitted if objective.admits(start.candidate) else lost).append(start)
            if len(admitted) == most:
                return admitted
        if len(admitted) >= _ENOUGH_STARTS or not lost:
            return admitted
        repaired = (
            self._tuner.stabilised(start, self._distance)
            for start in lost[: min(most, _ENOUGH_STARTS)]
        )
        cautious = (start for start in self._starts.cautious(order) if start.candidate.keeps_loops)
        admitted += islice(chain(filter(None, repaired), cautious), most - len(admitted))
        if not admitted and order and (lower := self._stabilising(order - 1)):
            return self._again(lower, order)
        return admitted

    def _from_above(self, order: int, objective: Objective, steps: int) -> list[Tuned]:
        """Truncations of the controller that was tuned at the order above, or of the full one."""
        problem, starts = self.problem, self._starts
        if order + 1 not in self._tuned_above and steps and not problem.is_enough(order):
            above = self._usual(order + 1)[:2] + self._from_above(order + 1, objective, steps - 1)
            runs = self._tuner.minimise(
                objective, [each for each in above if objective.admits(each.candidate)]
            )
            if runs:
                self._tuned_above[order + 1] = runs[0].candidate
        found = starts.truncations(problem.plain_balanced, order)
        if parent := self._tuned_above.get(order + 1):
            for balanced in (
                problem.balance(parent.part),
                weighted_balance(parent.part, *[Weight(problem.time)] * 2),
            ):
                found += starts.like(balanced.truncated(order), order, parent.kept)
        return found

    def _again(self, outcome: Outcome, order: int) -> list[Tuned]:
        return self._starts.like(outcome.candidate.part, order, outcome.candidate.kept)

    def _stabilising(self, order: int) -> Outcome | None:
        """This method's answer at a lower order, if it keeps the loops."""
        if order < self.problem.least_states(self.options.match_dc):
            return None
        outcome = self.exact_or_empty(order) or self.reduce(order)
        return outcome if outcome.candidate.keeps_loops else None

    # The method's interface.

    def exact_or_empty(self, order: int) -> Outcome | None:
        known = super().exact_or_empty(order)
        if known is None or not self.problem.stable.order:
            return known
        if not order and (
            self.options.fit_feedthrough or self.problem.lft and self.problem.kept.order
        ):
            return None
        return known if np.all(abs(known.candidate.part.poles) <= self._fastest) else None

    def reduce(self, order: int) -> Outcome:
        if (minimal := self.problem.minimal_within(order)) is not None:  # its poles are too fast
            order = minimal.order
        if order not in self._outcomes:
            _ = self.problem.balanced  # the large dense work, before the threads are limited
            with blas_threads():
                self._outcomes[order] = self._reduce(order)
        return self._outcomes[order]

    def first_order_within(self, error: float) -> int:
        problem = self.problem
        if self.options.p != 2:
            return next(r for r in range(MAX_ORDER + 1) if (problem.lower_bound(r) or 0) <= error)
        _ = problem.balanced
        with blas_threads():
            return self._starts.search.first_order_within(error) if problem.is_one_measure else 0

    def _optimum(self, order: int) -> Outcome:
        if order not in self._optima:
            self._optima[order] = self._starts.optimum(order)
        return self._optima[order]

    def _outcome(self, run: Tuned, reason: str) -> Outcome:
        steps = len(run.history)
        if steps == self.options.maxiter:
            return Outcome(
                run.candidate,
                f"the error still fell after maxiter={steps} iterations",
                False,
                steps,
                history=run.history,
            )
        return Outcome(
            run.candidate,
            reason + ", under match_dc" * self.options.match_dc,
            True,
            steps,
            history=run.history,
        )

    @cached_property
    def _starts(self) -> Starts:
        return Starts(self.problem, self.options, self._fastest)

    @cached_property
    def _tuner(self) -> Tuner:
        return Tuner(self._starts.realise, self.options.progress, self.options.maxiter)

    @cached_property
    def _distance(self) -> Objective:
        return Objective([LoopDistance(k) for k in range(len(self.problem.loops))], 2)

    @cached_property
    def _without_pole_bound(self) -> Auto:
        return Auto(self.problem, replace(self.options, max_pole=np.inf))
