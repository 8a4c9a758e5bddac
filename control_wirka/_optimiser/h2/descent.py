"""Newton's method in a trust region."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from ..._support.base import Array

_MIN_RADIUS, _MAX_RADIUS, _MAX_LEAP = 1e-9, 4.0, 1e4
_GOOD = 0.7  # a step that gains this share of its prediction may be followed by a longer one
_CORRECTIONS = 3
_PACE, _HOPE = 3, 3.0  # what is left to gain is taken as this many times the gain of the last steps
_DOUBT = 10.0  # or, near a minimum, as this many times what the Newton step predicts
_DAMPINGS = np.geomspace(1e-9, 1, 100)[:, None]


class Quadratic(NamedTuple):
    """cost + 2 gradientᵀx + xᵀ hessian x, for the step directions @ x."""

    gradient: Array  # (direction,)
    hessian: Array  # (direction, direction)
    directions: Array  # (coefficient, direction)
    bounded: bool  # whether a direction is left out because a pole is at the edge of its range


P = TypeVar("P", bound="Point")


class Point(Protocol):
    """A cost and its quadratic model. Gains count relative to `scale`, and not below `noise`."""

    cost: float

    @property
    def scale(self) -> float: ...
    @property
    def noise(self) -> float: ...
    def quadratic(self) -> Quadratic: ...
    def moved(self: P, step: Array) -> P | None:
        """The point after a step, or None if the step is not allowed."""


@dataclass
class Descent(Generic[P]):
    """The points that a descent went through, from its start, and how it ended."""

    path: list[P]
    radius: float
    converged: bool = False
    bounded: bool = False
    beaten: bool = False

    @property
    def end(self) -> P:
        return self.path[-1]


def descend(
    start: P, tol: float, steps: int, radius: float = 1.0, leap: bool = False, rival: float = np.inf
) -> Descent[P]:
    """Descend until the predicted relative gain is below tol².

    In a narrow, curved valley only tiny steps go downhill. With `leap`, steps may be far longer,
    and one that disappoints is brought back to the valley's floor before it is judged.
    The descent gives up when its pace, or a minimum of the quadratic model well inside the region,
    shows that it will not come below the cost of a `rival`.
    """
    run, point, longest = Descent([start], radius), start, _MAX_LEAP if leap else _MAX_RADIUS
    run.converged = not point.scale
    while not run.converged and len(run.path) <= steps:
        gradient, hessian, directions, run.bounded = point.quadratic()
        curvature, axes = np.linalg.eigh(hessian)
        slope = axes.T @ gradient
        if rival < point.cost and np.all(curvature * run.radius > 2 * abs(slope)):
            run.beaten = point.cost - _DOUBT * (slope / curvature) @ slope > rival
            if run.beaten:
                break
        while True:
            x = _step(slope, curvature, run.radius)
            predicted, length = -(2 * slope + curvature * x) @ x, float(x @ x) ** 0.5
            least = max(tol**2 * point.scale * min(1, run.radius), point.noise)
            run.converged = not predicted > least or run.radius < _MIN_RADIUS
            trial = point.moved(directions @ (axes @ x))
            if leap and trial and not run.converged and trial.cost > point.cost - _GOOD * predicted:
                trial = descend(trial, tol, _CORRECTIONS, min(1.0, length / 3)).end
            gain = point.cost - trial.cost if trial else -np.inf
            if not gain > predicted / 4:
                run.radius = length / 3
            elif gain > _GOOD * predicted:
                run.radius = min(max(run.radius, 2.5 * length), longest)
            if trial and gain > -point.noise * run.converged:
                run.path.append(point := trial)
            if gain > 0 or run.converged:
                break
        if (
            len(run.path) > _PACE
            and point.cost - _HOPE * (run.path[-1 - _PACE].cost - point.cost) > rival
        ):
            run.beaten = True
            break
    return run


def _step(slope: Array, curvature: Array, radius: float) -> Array:
    """The Newton step, downhill along negative curvature too, damped to fit the radius."""
    most = np.sqrt(slope @ slope) / radius
    if not most > 0:
        return np.zeros(len(slope))
    steps = -slope / (abs(curvature) + most * _DAMPINGS)
    return steps[(np.einsum("ij,ij->i", steps, steps) <= radius**2 * (1 + 2e-9)).argmax()]
