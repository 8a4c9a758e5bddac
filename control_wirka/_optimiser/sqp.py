"""Sequential quadratic programming, with an exact penalty and Marquardt's damping.

The merit of a point is the logarithm of the objective, plus each bound's weight times the
logarithm of its excess.
"""

from __future__ import annotations

import contextlib
from typing import NamedTuple

import numpy as np

from .._support.base import Array
from .point import Point
from .subproblem import Step, Subproblem

FIRST_DAMPING, _LEAST_DAMPING = 0.1, 1e-10
# The most by which an excess is asked to fall, in each of the attempts at one step.
_FALLS = np.array([2, 1, 0.5, 0.25, 0.1, 0.03, 0.01, 0.003, 0.001])
_POOR, _FAIR, _GOOD = 0.25, 0.4, 0.6  # shares of the predicted gain
_LESS, _MORE, _AFTER_FAILURE = 0.3, 2.0, 5.0  # changes of the damping
_BITE = 0.03  # of the damping whose cost equals a failed step's predicted gain
_CORRECTIONS = 2  # of a step that gains less than a fair share
_PACE, _HOPE = 4, 4.0  # what is left to gain is taken as this many times the gain of the last steps


class Descent(NamedTuple):
    """Where a descent ended, and the objective after each of its steps."""

    end: Point
    history: list[float]
    damping: float
    pressures: Array  # the bounds' multipliers in the last step
    settled: bool  # whether the end's own nodes bear out its merit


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
    point, verified, budget = start, start, start.anchor.budget
    merits = [merit(start, weights)]
    history: list[float] = []
    least, pressures = tol, weights
    while len(history) < steps and start.parameters.can_move and not budget.is_overdrawn:
        subproblem = Subproblem(point, weights)
        least = tol * (1 + weights @ np.clip(point.levels[1:], 0, 1))
        trial, damping = _step(subproblem, weights, damping, least)
        if trial is None or not budget.allows_step(len(history)):
            break
        point, pressures = trial, subproblem.pressures()
        verified = point if point.is_anchored else verified
        merits.append(merit(point, weights))
        history.append(float(np.exp(point.levels[0])))
        gain = merits[-1 - _PACE] - merits[-1] if len(history) >= _PACE else np.inf
        if gain < least or merits[-1] - _HOPE * gain > rival:
            break
    end = point.anchored() or verified
    return Descent(end, history, damping, pressures, merit(end, weights) < merits[-1] + 3 * least)


def _step(
    subproblem: Subproblem, weights: Array, damping: float, tol: float
) -> tuple[Point | None, float]:
    """Raise the damping until a step lowers the merit. Return its point, and the next damping."""
    before, biting = merit(subproblem.point, weights), 0.0

    def gain(trial: Point | None) -> float:
        return before - merit(trial, weights) if trial else -np.inf

    def tried(step: Step) -> Point | None:
        parameters = subproblem.point.parameters.moved(step.change).at_dc_gain(subproblem.reach)
        return subproblem.point.moved(parameters) if parameters else None

    for most_fall in _FALLS:
        with contextlib.suppress(np.linalg.LinAlgError):
            step = subproblem.solve(damping, most_fall)
            if (predicted := step.predicted) * max(1, damping / FIRST_DAMPING) < tol / 10:
                break
            trial = tried(step)
            biting = predicted / (step.x @ step.x) * _BITE
            for _ in range(_CORRECTIONS):
                if not trial or gain(trial) > _FAIR * predicted:
                    break
                corrected = tried(step := subproblem.corrected(step, trial))
                if gain(corrected) <= gain(trial):
                    break
                trial = corrected
            if trial and gain(trial) > 0 and trial.has_drifted:
                trial = trial.anchored()
            if (share := gain(trial) / predicted) > 0:
                factor = _LESS if share > _GOOD else _MORE if share < _POOR else 1
                return trial, max(_LEAST_DAMPING, damping * factor)
        damping = max(_AFTER_FAILURE * damping, biting)
    return None, min(damping, FIRST_DAMPING)
