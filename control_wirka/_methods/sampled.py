"""The methods on a problem with dt=."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .._optimiser.budget import Budget
from .._optimiser.driver import minimise
from .._problem.candidate import Candidate
from .._problem.problem import Problem
from .._problem.sampled import SampledProblem
from .._support.base import MAX_ORDER
from .._support.threads import blas_threads
from .._systems.dense import Dense
from .._systems.sampling import period_of, tustin
from .._systems.stability import is_stable
from .._systems.unstable import same_unstable_part, without_integrators
from .auto import Auto
from .base import Method, Options, Outcome
from .h2_optima import Found
from .specifications import attempts
from .starts import Starts

BY_TUSTIN = "then Tustin's rule"
_RIPPLE = "; {} gave way at the undamped modes alone, where a hold leaves a ripple between samples"
_POLISHED = 1.2  # what polishing may still gain on a rough minimum
_LONGER, _MOST_STAGES = 1.4, 8  # each period over the one before, and how many there are
_NEARLY = 1.5  # how far Tustin's rule may raise the peaks at the first of them


def solver(
    method: Callable[[Problem, Options], Method], problem: Problem, options: Options
) -> Method:
    """Return the method, ready for a problem of any kind."""
    if not isinstance(problem, SampledProblem):
        return method(problem, options)
    if method is Auto:
        return SampledAuto(problem, options)
    return ThenTustin(method(problem.design, options), problem)


class SampledAuto(Auto):
    """The default method, which can also start from the continuous answer."""

    problem: SampledProblem

    def __init__(self, problem: SampledProblem, options: Options) -> None:
        super().__init__(problem.forgiving(), options)
        self._strict = problem

    def reduce(self, order: int) -> Outcome:
        """Return the result with its true figures, which count the ripple at undamped modes."""
        outcome = super().reduce(order)
        if self.problem is self._strict:
            return outcome
        candidate = replace(outcome.candidate, problem=self._strict)
        excused = tuple(
            bound.name
            for bound in self._spec.bounds
            if bound.holds_for(outcome.candidate) and not bound.holds_for(candidate)
        )
        reason = outcome.reason + "".join(_RIPPLE.format(name) for name in excused)
        return replace(outcome, candidate=candidate, reason=reason, excused=excused)

    def is_enough(self, order: int) -> bool:
        problem, known, p = self.problem, self._outcomes.get(order), self._spec.p
        if known and self._spec.is_error and known.candidate.keeps_loops:
            return problem.is_enough(order) or problem.is_limited_by_sampling(
                order, known.candidate.error(p), p
            )
        return problem.is_enough(order)

    def first_order_within(self, error: float) -> int:
        problem = self.problem
        if self._spec.p != 2 or not problem.is_one_measure:
            return 0
        _ = problem.balanced
        with blas_threads():
            for order in range(1, MAX_ORDER):
                least = problem.error(self._optima.search.minima(order)[0].parameters.stable_part())
                ended = problem.is_enough(order) or problem.is_limited_by_sampling(order, least, 2)
                if least <= _POLISHED * error or ended:
                    break
        return order if order > 1 else 0  # the feedthrough alone may do

    def _best(self, order: int) -> Found:
        """Search at this period. If that misses a bound, come from shorter ones too."""
        found = super()._best(order)
        if self.problem.loops and (missed := self._missed(found)):
            with contextlib.suppress(np.linalg.LinAlgError):
                return self._lengthened(order, missed) or found
        return found

    def _missed(self, found: Found) -> float:
        return self._spec.rank(found.candidate).missed if found.candidate.keeps_loops else np.inf

    def _lengthened(self, order: int, missed: float) -> Found | None:
        """Sample the continuous answer at a period that suits it, and lengthen that in steps.

        Give up at a period that misses so many bounds, since a longer one would do no better.
        """
        design = self._continuous
        if 0 <= order < design.problem.least_states(self.options.match_dc):
            return None
        model = (design.exact_or_empty(order) or design.reduce(order)).candidate
        if not model.keeps_loops:
            return None
        stages, allowed = [self], _NEARLY * _peak_ratio(model)
        while (
            len(stages) < _MOST_STAGES
            and _peak_ratio(_carried_over(model, stages[-1].problem)) > allowed
        ):
            stages.append(stages[-1]._faster)
        for stage in reversed(stages):
            if not (found := stage._descended(order, model)) or stage._missed(found) >= missed:
                return None
            model = found.candidate
        return found

    def _descended(self, order: int, start: Candidate) -> Found | None:
        """Return the end of one descent from a model of another period, if it keeps the loops."""
        budget, start = (
            Budget.of(self.problem, max(order, 1), self._effort),
            _carried_over(start, self.problem),
        )
        spec = next(attempts(self._spec, self.options, order))[0 if start.unstable is None else -1]
        result, stop = minimise(Starts(spec, self._optima, order, budget, [start]).given, budget)
        if result is None:
            return None
        return Found(result.candidate, stop, budget.longest, tuple(result.history), spec.concession)

    @cached_property
    def _faster(self) -> SampledAuto:
        period = period_of(self.problem.time) / _LONGER
        return SampledAuto(SampledProblem.of(self.problem.design, period), self.options)

    @cached_property
    def _continuous(self) -> Auto:
        return Auto(self.problem.design, replace(self.options, fit_feedthrough=False))


def _peak_ratio(candidate: Candidate) -> float:
    return max(loop.peak_ratio for loop in candidate.loops)


def _carried_over(candidate: Candidate, problem: Problem) -> Candidate:
    """Return a model in another problem's time base, with the same error at zero frequency."""
    source, part = candidate.problem, tustin(candidate.part, problem.time)
    D = part.D + problem.dc_gain - source.dc_gain
    if candidate.unstable is None:
        return Candidate(problem, replace(part, D=D))
    unstable = tustin(candidate.unstable, problem.time)
    D += unstable.D + problem.unstable.dc_gain - source.unstable.dc_gain
    return Candidate(problem, replace(part, D=D), replace(unstable, D=0 * D))


class ThenTustin(Method):
    """Another method on the continuous design, whose result is sampled by Tustin's rule."""

    def __init__(self, method: Method, problem: SampledProblem) -> None:
        super().__init__(problem, method.options)
        self._method = method

    def exact_or_empty(self, order: int) -> Outcome | None:
        return None

    def reduce(self, order: int) -> Outcome:
        outcome = self._method.exact_or_empty(order) or self._method.reduce(order)
        part, kept = (
            tustin(each, self.problem.time)
            for each in (outcome.candidate.part, outcome.candidate.kept)
        )
        D = self.problem.kept.D
        candidate = Warped(
            self.problem, replace(part, D=part.D + kept.D - D), warped=replace(kept, D=D)
        )
        return replace(outcome, candidate=candidate, reason=f"{outcome.reason}, {BY_TUSTIN}")

    def is_enough(self, order: int) -> bool:
        return self._method.is_enough(order)


@dataclass(frozen=True, eq=False)
class Warped(Candidate):
    """A candidate whose kept poles went through Tustin's rule too."""

    warped: Dense = field(kw_only=True)

    @cached_property
    def kept(self) -> Dense:
        return self.warped

    @cached_property
    def approximation(self) -> Dense:
        return self.part if self._keeps_poles else self.part + self.warped + -self.problem.kept

    @cached_property
    def _keeps_poles(self) -> bool:
        return same_unstable_part(self.problem.kept, self.warped, self.problem.stable)

    def _error(self, p: float) -> float:
        """A loop's weight hides a change of the integrators, but nothing hides a resonator's."""
        problem, marginal = self.problem, self.problem.marginal
        if self._keeps_poles:
            return problem.error(self.part, p)
        if marginal.order and (not problem.loops or len(without_integrators(marginal))):
            return np.inf
        return problem.distance(self.approximation, p) if is_stable(self.part) else np.inf
