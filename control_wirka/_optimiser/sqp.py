"""Sequential quadratic programming, with an exact penalty and Marquardt's damping.

The merit of a point is the logarithm of the objective, plus each bound's weight times the
logarithm of its excess.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterable
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from .._support.base import EPS, Array
from .point import Point
from .subproblem import Step, Subproblem

FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 0.1, 1e-10, 1e12
_POOR, _FAIR, _GOOD = 0.25, 0.4, 0.6  # shares of the predicted gain
_LESS, _MORE, _AFTER_FAILURE = 0.5, 2.0, 4.0  # changes of the damping
_BITE = 0.03  # of the damping whose cost equals a failed step's predicted gain
# The most by which an excess is asked to fall, in each of the attempts at one step.
_FALLS = np.array([2, 1, 0.5, 0.25, 0.1, 0.03, 0.01, 0.003, 0.001])
_CORRECTIONS = 2  # of a step that gains less than a fair share
_ABOVE_PRESSURE, _MEMORY = 1.3, 0.5  # a step's weights over the multipliers, and over the last ones
_LEAST_WEIGHT = 3.0
_PACE, _HOPE = 4, 4.0  # what is left to gain is taken as this many times the gain of the last steps
_RESTORED = 4e-4  # the excess that may be left over a bound which its weight holds


class Descent(NamedTuple):
    """Where a descent ended, and the objective after each of its steps."""

    last: Point
    verified: Point  # the last point that had a true verdict
    history: list[float]
    damping: float
    pressures: Array  # the bounds' multipliers in the last step
    weights: Array  # that judged it


class _Move(NamedTuple):
    """A step that was taken, with its gain of merit under the weights that judged it."""

    point: Point
    gain: float
    weights: Array
    damping: float  # for the next step


def merit(point: Point, weights: Array) -> float:
    return float(point.levels[0] + weights @ np.maximum(point.levels[1:], 0))


def descend(
    start: Point,
    weights: Array,
    tol: float,
    steps: int,
    damping: float = FIRST_DAMPING,
    rival: float = np.inf,
) -> Descent:
    """Lower the merit until a few steps gain less than `tol`, or cannot reach a `rival`'s.

    The tolerance grows with the penalty: a heavy weight does not make small gains matter.
    """
    last, verified, budget = _Move(start, 0.0, 0 * weights, damping), start, start.anchor.budget
    gains: list[float] = []
    history: list[float] = []
    pressures = weights
    while len(history) < steps and start.parameters.can_move and not budget.is_overdrawn:
        least = tol * (1 + last.weights @ np.clip(last.point.levels[1:], 0, 1))
        subproblem = Subproblem(last.point, weights)
        move = _step(subproblem, weights, last, least)
        if move is None or not budget.allows_step(len(history)):
            break
        last, pressures = move, subproblem.pressures()
        verified = last.point if last.point.is_anchored else verified
        gains.append(move.gain)
        history.append(float(np.exp(last.point.levels[0])))
        gain = sum(gains[-_PACE:]) if len(gains) >= _PACE else np.inf
        restoring = np.any((last.point.levels[1:] > _RESTORED) & (pressures < 0.9 * weights))
        if gain < least and not restoring or merit(last.point, last.weights) - _HOPE * gain > rival:
            break
    return Descent(last.point, verified, history, min(last.damping, 1.0), pressures, last.weights)


def kicked(
    point: Point, weights: Array, sizes: Iterable[float], random: np.random.Generator
) -> Point | None:
    """Return the point after a random step, of the first size that the specification admits."""
    if not point.parameters.can_move:
        return None
    subproblem, anchor = Subproblem(point, weights), point.anchor
    step = subproblem.basis @ random.standard_normal(subproblem.basis.shape[1])
    moved = (point.parameters.moved(size * step).at_dc_gain(subproblem.reach) for size in sizes)
    points = (Point.at(anchor.spec, each, anchor.budget) for each in moved if each)
    return next(filter(None, points), None)


def _step(subproblem: Subproblem, weights: Array, last: _Move, tol: float) -> _Move | None:
    """Raise the damping until a step lowers the merit, and return that move.

    A step is judged under weights just above its multipliers, as in Powell's rule. Heavier ones
    would reject every step along a curved bound.
    """
    point, damping, biting = subproblem.point, last.damping, 0.0

    def gain(trial: Point | None) -> float:
        return merit(point, judging) - merit(trial, judging) if trial else -np.inf

    def tried(step: Step) -> Point | None:
        parameters = point.parameters.moved(step.change).at_dc_gain(subproblem.reach)
        return point.moved(parameters) if parameters else None

    for most_fall in takewhile(lambda _: not point.anchor.budget.is_overdrawn, _FALLS):
        with contextlib.suppress(np.linalg.LinAlgError):
            step = subproblem.solve(damping, most_fall)
            judging = np.maximum(_ABOVE_PRESSURE * subproblem.pressures(), _MEMORY * last.weights)
            judging = np.minimum(np.maximum(judging, _LEAST_WEIGHT), weights)
            predicted = step.predicted(judging)
            if (
                predicted * max(1, damping / FIRST_DAMPING) < tol / 10
                and step.predicted(weights) < tol
            ):
                return None
            trial, biting = tried(step), _BITE * predicted / (step.x @ step.x + EPS)
            for _ in range(_CORRECTIONS):
                if not trial or gain(trial) > _FAIR * predicted:
                    break
                corrected = tried(step := subproblem.corrected(step, trial))
                if gain(corrected) <= gain(trial):
                    break
                trial = corrected
            if trial and gain(trial) > 0 and trial.needs_new_nodes:
                trial = trial.anchored()
            if trial and gain(trial) > 0:
                share = gain(trial) / predicted
                factor = _LESS if share > _GOOD else _MORE if share < _POOR else 1
                return _Move(trial, gain(trial), judging, max(_LEAST_DAMPING, damping * factor))
        damping = min(max(_AFTER_FAILURE * damping, biting), _MOST_DAMPING)
    return None
