"""Descend from a stream of starts, and keep the best result under the bounds."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from .._problem.candidate import Candidate
from .._support.base import Array
from .budget import Budget, Stop
from .point import Point
from .specification import Rank
from .sqp import FIRST_DAMPING, descend, merit

_MET = 3e-3  # on nodes that miss the peaks, a bound that is exceeded by less counts as met
# The tolerance and the most steps of a descent. A peak has long, flat valleys and needs more.
_SEARCH = {2: (1e-2, 50), np.inf: (4e-3, 50)}
_POLISH = {2: (1e-3, 20), np.inf: (2e-4, 60)}
_POLISH_ROUNDS = 4
_FIRST_WEIGHT, _HEAVIER, _HEAVIEST = 4.0, 6.0, 200.0
_HEADWAY, _CLOSE = 0.8, 0.03  # a heavier weight is the last if it leaves this share of the excess
_SAME = 5e-3  # results whose logarithms are this close have met
_AGREEING, _FINALISTS = 3, 3
_SHARE_WHEN_MET = 0.2  # of the budget, once there is a result within some bounds


class Result(NamedTuple):
    """The end of a descent under some weights for the bounds."""

    point: Point
    weights: Array
    history: list[float]
    damping: float = FIRST_DAMPING

    @property
    def candidate(self) -> Candidate:
        return self.point.anchor.candidate

    @property
    def rank(self) -> Rank:
        """The rank by the figures on the nodes."""
        return Rank.of(self.point.levels, _MET)

    def descended(
        self, weights: Array, tol: float, steps: int, rival: float = np.inf
    ) -> tuple[Result, bool]:
        """Return the end of a further descent, and whether its own nodes bear it out."""
        run = descend(self.point, weights, tol, steps, max(self.damping, 1e-3), rival)
        return Result(run.end, weights, self.history + run.history, run.damping), run.settled


def minimise(
    starts: Callable[[list[Result]], Iterable[Point]], budget: Budget, enough: float = 0.0
) -> tuple[Result | None, Stop]:
    """Descend from each start in turn. Return the best result, and why the search ended.

    The stream of `starts` may look at the results so far, which are kept with the best first.
    An objective as low as `enough` ends the search.
    """
    results: list[Result] = []
    ends: list[Rank] = []
    stop = None
    for start in starts(results):
        found = list(_tightened(start, results))
        results[:] = sorted(results + found, key=lambda result: result.rank)
        ends.append(min(result.rank for result in found))
        if stop := _reason_to_stop(results[0], ends, enough, budget):
            break
    return _best_polished(results), Stop.MAXITER if budget.cut_short else stop or Stop.STARTS


def _reason_to_stop(best: Result, ends: list[Rank], enough: float, budget: Budget) -> Stop | None:
    (missed, cost), bounded = best.rank, len(best.weights) > 0
    if not missed and np.exp(cost) <= enough:
        return Stop.NEGLIGIBLE
    if not missed and sum(end <= (0, cost + _SAME) for end in ends) >= _AGREEING:
        return Stop.AGREED
    share = _SHARE_WHEN_MET if bounded and not missed else 1
    return Stop.BUDGET if budget.share_spent > share else None


def _tightened(start: Point, others: list[Result]) -> Iterator[Result]:
    """Descend with the later bounds as mere costs, then weigh the first missed bound more and more.

    Yield the start and the end of each descent. Give up on meeting one of the `others`, or once
    the merit shows that the best of them cannot be beaten.
    """
    weights = np.where(np.arange(len(start.levels) - 1), 1.0, _FIRST_WEIGHT)
    rival = others[0].rank.cost if others and not others[0].rank.missed else np.inf
    yield (last := Result(start, weights, []))
    while True:
        before, (last, _) = last, last.descended(weights, *_SEARCH[start.anchor.spec.p], rival)
        yield last
        if not last.rank.missed or merit(last.point, weights) > rival or _repeats(last, others):
            return
        k = len(weights) - int(last.rank.missed)
        excess, earlier = last.point.levels[1 + k], before.point.levels[1 + k]
        stuck = weights[k] > max(before.weights[k], _HEAVIER) and excess > max(
            _HEADWAY * earlier, _CLOSE
        )
        if stuck or weights[k] >= _HEAVIEST:
            return
        weights = weights.copy()
        weights[k] *= _HEAVIER
        weights[:k] = np.maximum(weights[:k], 2 * weights[k])


def _repeats(result: Result, others: list[Result]) -> bool:
    """Return whether another descent under the same weights ended at the same merit."""
    own = merit(result.point, result.weights)
    return any(
        np.array_equal(other.weights, result.weights)
        and abs(merit(other.point, other.weights) - own) < 2 * _SAME
        for other in others
    )


def _best_polished(results: list[Result]) -> Result | None:
    """Polish the results in turn, while their rank on the nodes beats the best true one."""
    best: tuple[Rank, Result] | None = None
    for result in results[:_FINALISTS]:
        if best and (result.rank.missed, result.rank.cost + _SAME) >= best[0]:
            break
        for polished in _polished(result):
            rank = result.point.anchor.spec.rank(polished.candidate)
            best = (rank, polished) if best is None or rank < best[0] else best
    return best and best[1]


def _polished(result: Result) -> Iterator[Result]:
    """Descend on nodes that lie on the peaks, until the true figures are those on the nodes."""
    yield result
    spec, budget, missed = result.point.anchor.spec, result.point.anchor.budget, result.rank.missed
    held = np.arange(len(result.weights)) < max(1, len(result.weights) - missed)
    weights = np.where(held, _HEAVIER * result.weights, 1.0)
    tol, steps = _POLISH[spec.p]
    if sharp := Point.at(spec, result.point.parameters, budget, sharp=True):
        result = result._replace(point=sharp)
        for _ in range(_POLISH_ROUNDS):
            result, settled = result.descended(weights, budget.effort.tol or tol, steps)
            yield result
            if settled and spec.rank(result.candidate).missed <= missed:
                return
