"""Descend from a stream of starts, and keep the best result under the bounds.

Costs, merits and excesses over a bound are all logarithms.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from .._problem.candidate import Candidate
from .._support.base import Array
from .budget import Budget, Stop
from .point import Point
from .specification import LOST, Rank, Specification
from .sqp import FIRST_DAMPING, descend, merit

_MET = 3e-3  # on nodes that miss the peaks, a bound that is exceeded by less counts as met
# The tolerance and the most steps of a descent. A peak has long, flat valleys and needs more.
_SEARCH = {2: (1e-2, 50), np.inf: (2e-3, 50)}
_POLISH = {2: (2e-3, 4), np.inf: (2e-4, 60)}
_POLISH_ROUNDS = (1, 1, 2, 2)  # each has the steps over this number
_POLISH_WORK = 3  # all rounds together, with their verdicts, over the steps of the first
_FIRST_WEIGHT, _HEAVIER, _HEAVIEST = 4.0, 8.0, 200.0
_FAR_OFF = np.log(1.6)  # an excess that calls for another start, more than for a heavier weight
_CLOSE = np.log(1.03)  # and one that a heavier weight will remove
_HEADWAY = 0.7  # the most of an excess that a useful heavier weight leaves
_SAME, _ALIKE = 1e-2, 3e-2  # results have met if their merits, or all their levels, are this close
_FINALISTS = 2
_BEHIND = 0.25  # a merit this far above the lowest, for each unit of weight, is given up
_FOR_A_SECOND = 0.4  # a second start is always tried if the first took less of the budget
_OVERDRAFT = 0.5  # and the share for descents that are under way when a search ends


class Patience(NamedTuple):
    """How many starts must agree to end a search, and its share of the budget."""

    agreeing: int
    share: float


_UNBOUNDED, _WITHIN = Patience(3, 1.5), Patience(2, 0.25)
_BEYOND, _FAR_BEYOND = Patience(3, 0.4), Patience(6, 3.0)
_BEFORE_CONCEDING = Patience(2, 0.25)
_BLIND = Patience(6, 1.0)  # starts that ignore the objective are alike, and soon agree


class Result(NamedTuple):
    """The end of a descent under some weights for the bounds."""

    point: Point
    weights: Array
    history: list[float]
    pressures: Array
    damping: float = FIRST_DAMPING

    @property
    def spec(self) -> Specification:
        return self.point.anchor.spec

    @property
    def candidate(self) -> Candidate:
        return self.point.anchor.candidate

    @property
    def rank(self) -> Rank:
        """The rank by the figures on the nodes."""
        return Rank.of(self.point.levels, _MET)

    @property
    def first_missed(self) -> int:
        """The place of the first bound that is missed, or the number of bounds."""
        return len(self.weights) - int(self.rank.missed)

    def has_met(self, other: Result) -> bool:
        """Return whether this descent has ended where the other result lies."""
        own, others = (merit(each.point, self.weights) for each in (self, other))
        apart = float(abs(self.point.levels - other.point.levels).max())
        return abs(own - others) < _SAME or apart < _ALIKE

    def descended(
        self, weights: Array, tol: float, steps: int, rival: float = np.inf
    ) -> tuple[Result, bool]:
        """Return the end of a further descent, and whether its own nodes bear it out."""
        run = descend(self.point, weights, tol, steps, max(self.damping, 1e-3), rival)
        end = run.last.anchored() or run.verified
        settled = merit(end, run.weights) < merit(run.last, run.weights) + 3 * tol
        return Result(end, weights, self.history + run.history, run.pressures, run.damping), settled


def minimise(
    starts: Callable[[list[Result]], Iterable[Point | None]],
    budget: Budget,
    enough: float = 0.0,
    can_concede: bool = False,
) -> tuple[Result | None, Stop]:
    """Descend from each start in turn. Return the best result, and why the search ended.

    The stream of `starts` may look at the results so far, which are kept with the best first. It
    yields None for a start that loses a loop. An objective as low as `enough` ends the search.
    If the caller `can_concede` something, bounds that are missed end it soon too.
    """
    results: list[Result] = []
    ends: list[Rank] = []
    stop, budget.limit, second = Stop.STARTS, np.inf, budget.share_spent + _FOR_A_SECOND
    for turn, start in enumerate(starts(results)):
        if start:
            found = list(_tightened(start, results, can_concede))
            results[:] = sorted(results + found, key=lambda result: result.rank)
            ends.append(min(result.rank for result in found))
        missed, cost = results[0].rank if results else LOST
        agreeing, share = _BEFORE_CONCEDING if missed and can_concede else _patience(results)
        share = share if turn else max(share, second)
        budget.limit = (max(share, second) + _OVERDRAFT) * budget.steps if ends else np.inf
        reasons = {
            Stop.NEGLIGIBLE: not missed and np.exp(cost) <= enough,
            Stop.AGREED: sum(end <= (missed, cost + _SAME) for end in ends) >= agreeing,
            Stop.BUDGET: budget.share_spent > share,
        }
        if holding := [reason for reason, holds in reasons.items() if holds]:
            stop = holding[0]
            break
    return _best_polished(results), Stop.MAXITER if budget.cut_short else stop


def _patience(results: list[Result]) -> Patience:
    """Return how long to search, which is longer the further the best result is from the bounds."""
    if not results or np.any(results[0].point.levels[1:2] > _FAR_OFF):
        return _FAR_BEYOND
    if (best := results[0]).rank.missed:
        return _BEYOND
    return _BLIND if not best.spec.is_error else _WITHIN if best.spec.bounds else _UNBOUNDED


def _tightened(start: Point, others: list[Result], can_concede: bool) -> Iterator[Result]:
    """Descend with the later bounds as mere costs, then weigh the first missed bound more and more.

    Yield the start and the end of each descent. Give up on meeting one of the `others`, on falling
    behind them, when a heavier weight makes no headway, or far from a bound if one `can_concede`.
    """
    weights = np.where(np.arange(len(start.levels) - 1), 1.0, _FIRST_WEIGHT)
    rival = others[0].rank.cost if others and not others[0].rank.missed else np.inf
    behind = max([_BEHIND, *(others[0].point.levels[1:2] if others else [])])
    yield (last := Result(start, weights, [], weights))
    while True:
        known = np.array([merit(other.point, weights) for other in others])
        hopeless = min(rival, known.min(initial=np.inf) + behind * weights.max(initial=1))
        before, (last, _) = last, last.descended(weights, *_SEARCH[start.anchor.spec.p], hopeless)
        yield last
        if not last.rank.missed or merit(last.point, weights) > hopeless:
            return
        k = last.first_missed
        if any(map(last.has_met, others)) or weights[k] >= _HEAVIEST or _is_stuck(before, last):
            return
        if can_concede and last.point.levels[1 + k] > _FAR_OFF:
            return
        weights = _with_weight(weights, k, _HEAVIER * weights[k])


def _is_stuck(before: Result, last: Result) -> bool:
    """Return whether a heavy weight has made too little headway on the bound that it pressed.

    A light one proves nothing, since the logarithm of a small error holds a descent in place.
    """
    if not before.history or last.weights[k := before.first_missed] <= _HEAVIER:
        return False
    return bool(last.point.levels[1 + k] > max(_HEADWAY * before.point.levels[1 + k], _CLOSE))


def _with_weight(weights: Array, k: int, weight: float) -> Array:
    """Return the weights with this one for bound k, and heavier ones for the bounds before it."""
    return np.concatenate([np.maximum(weights[:k], 2 * weight), [weight], weights[k + 1 :]])


def _best_polished(results: list[Result]) -> Result | None:
    """Polish the results in turn, while their rank on the nodes beats the best one's so far."""
    found: list[Result] = []
    best = None
    for result in results[:_FINALISTS]:
        if best and (result.rank.missed, result.rank.cost + _SAME) >= _true_rank(best)[0::2]:
            break
        found += _polished(result)
        best = min(found, key=_true_rank)
    return best


def _true_rank(result: Result) -> tuple[float, float, float]:
    """Return the bounds that the true figures miss by more than a hair, at all, and the cost."""
    levels = result.spec.levels(result.candidate)
    nearly = Rank.of(levels, _MET)
    return nearly.missed, Rank.of(levels).missed, nearly.cost


def _polished(result: Result) -> Iterator[Result]:
    """Descend on nodes that lie on the peaks, until the true figures are those on the nodes."""
    yield result
    spec, budget, missed = result.spec, result.point.anchor.budget, result.rank.missed
    held = np.arange(len(result.weights)) < max(1, result.first_missed)
    weights = np.where(held, np.maximum(3 * result.pressures, _FIRST_WEIGHT), 1.0)
    tol, steps = _POLISH[spec.p]
    budget.limit = budget.spent + _POLISH_WORK * steps
    if budget.is_tight and spec.p == 2:  # verdicts are dear, so it only restores the bounds
        if _true_rank(result)[1] <= missed:
            return
        steps = 1
    result = result._replace(point=result.point.sharpened())
    for share in _POLISH_ROUNDS:
        result, settled = result.descended(
            weights, budget.effort.tol or tol, max(1, steps // share)
        )
        yield result
        if _true_rank(result)[1] > missed:
            weights = np.where(held, _HEAVIER * weights, 1.0)
        elif settled:
            return
