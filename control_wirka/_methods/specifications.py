"""Turn the user's options into specifications. Nothing below asks which keyword was given."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .._optimiser.bounds import BOUNDS, Kind
from .._optimiser.gap import Gap
from .._optimiser.specification import Bound, Specification
from .._optimiser.terms import ClosedLoopNorm, LoopDistance, Term, WeightedError
from .._problem.candidate import Candidate
from .._problem.gap import GapProblem
from .._problem.problem import Problem
from .._problem.sampled import SampledProblem
from .._support.base import EPS
from .base import Options

_POLE_GROWTH = 3.0  # the default max_pole, over the full controller's fastest pole
# With dt= it keeps the poles from z = -1, where they chatter, unless the model's own are near it.
_CALM, _NEARER_NYQUIST = {True: 3.0, False: 9.0}, 1.25  # z = -0.5 in a loop, and else -0.8
_HIGHEST_FLOOR = 0.05  # of the relative error, under a bound that the full model misses
_NEGLIGIBLE = 1e-5  # a relative error that is not worth more search within the bounds


def bounds_of(
    problem: Problem, options: Options, default: Callable[[Kind], float]
) -> tuple[Bound, ...]:
    """Return the bounds that the user gave, and with a plant the `default` for the others."""
    bounds, by_default = [], _has_defaults(problem, options) and not problem.lft
    for kind in BOUNDS:
        limit = options.limits.get(kind.keyword, default(kind) if by_default else np.inf)
        terms = [kind.of_loop(k) for k in range(len(problem.loops))]
        if not terms and kind.of_model:
            terms = [kind.of_model()]
        if limit < np.inf:
            bounds.append(Bound(kind.keyword, limit, tuple(terms)))
    return tuple(bounds)


def specify(problem: Problem, options: Options) -> Specification:
    """Return what the default method is asked for."""
    bounds = bounds_of(problem, options, lambda kind: kind.default)
    return Specification(
        problem,
        _objective(problem, options.p, _error_floor(bounds)),
        options.p,
        bounds,
        keeps_dc_gain=options.match_dc,
        free_feedthrough=options.fit_feedthrough,
        max_pole=options.max_pole or _default_max_pole(problem, options),
        negligible=_NEGLIGIBLE if bounds and problem.loops and not problem.lft else 0.0,
        moves_unstable=problem.lft and problem.unstable.order > 0,
    )


def attempts(spec: Specification, options: Options, order: int) -> Iterator[list[Specification]]:
    """Yield what to search under, each attempt for when those before it lost a loop.

    Within an attempt, the second specification is for when the first misses a bound.
    """
    problem, given = spec.problem, options.max_pole or np.inf
    first = [spec] if order >= 0 or spec.moves_unstable else []
    if spec.bounds and problem.loops and problem.unstable.order and not spec.moves_unstable:
        first.append(_conceding(spec, "the unstable poles moved", moves_unstable=True))
    yield first
    if spec.max_pole < given:
        words = "the default max_pole gave way to keep the loop"
        yield [_conceding(each, words, max_pole=given) for each in first]
    if problem.loops and not spec.needs_stable_loops:
        yield [_closest_loop(spec, order)]


def _conceding(spec: Specification, words: str, **changes: Any) -> Specification:
    """Return the specification with some changes, and with the words for them in its concession."""
    return replace(spec, concession="; ".join(filter(None, [spec.concession, words])), **changes)


def _closest_loop(spec: Specification, order: int) -> Specification:
    """Match the closed loops, with no more error than truncation has if that keeps them.

    With no bound on the peaks, nothing else would keep the minimum from the edge of stability.
    """
    problem = spec.problem
    rival = Candidate(problem, problem.balanced.truncated(order))
    usable = spec.holds_for(rival) and not spec.keeps_dc_gain and len(spec.objective) == 1
    return replace(
        spec,
        objective=tuple(LoopDistance(k) for k in range(len(problem.loops))),
        p=2,
        negligible=0.0,
        bounds=(Bound("error", spec.value(rival), spec.objective),) if usable else (),
        concession="the smallest weighted error loses the loop, so the closed loop was matched",
    )


def _objective(problem: Problem, p: float, negligible: float) -> tuple[Term, ...]:
    if isinstance(problem, GapProblem):
        return (Gap(problem),)
    if problem.lft:
        return tuple(ClosedLoopNorm(k, p) for k in range(len(problem.loops)))
    measures = [problem.measure] if p == 2 and problem.is_one_measure else problem.measures
    floor = negligible * (problem.norm(p) or 1.0)
    return tuple(WeightedError(measure, p, floor) for measure in measures)


def _error_floor(bounds: tuple[Bound, ...]) -> float:
    """Return the relative error below which a descent no longer trades a bound for less of it.

    The logarithm of the error would hold a descent at the full model, even if that misses a bound.
    """
    missed = min(1 - min((bound.limit for bound in bounds), default=1), _HIGHEST_FLOOR)
    return max(missed, _NEGLIGIBLE / 100) if bounds else EPS


def _has_defaults(problem: Problem, options: Options) -> bool:
    """Lifting the first bound lifts all the defaults."""
    return bool(problem.loops) and options.limits.get(BOUNDS[0].keyword) != np.inf


def _default_max_pole(problem: Problem, options: Options) -> float:
    poles = np.append(problem.stable.poles, problem.kept.poles)
    if isinstance(problem, SampledProblem):
        return max(
            _CALM[bool(problem.loops)], _NEARER_NYQUIST * float(abs(problem.time.to_s(poles)).max())
        )
    if problem.time.discrete or not _has_defaults(problem, options):
        return np.inf
    return _POLE_GROWTH * float(abs(poles).max(initial=0)) or np.inf
