"""Newton's method in a trust region."""

from __future__ import annotations

from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from .._support.base import Array

_MIN_RADIUS, _MAX_RADIUS, _MAX_LEAP = 1e-9, 4.0, 1e4
_GOOD = 0.7  # a step that gains this share of its prediction may be followed by a longer one
_CORRECTIONS = 3
_DAMPINGS = np.geomspace(1e-9, 1, 100)


class Quadratic(NamedTuple):
    """cost + 2 gradientᵀx + xᵀ hessian x, for the step directions @ x."""

    gradient: Array
    hessian: Array
    directions: Array
    bounded: bool


P = TypeVar("P", bound="Point")


class Point(Protocol):
    """A squared error, its rounding error, and its quadratic model."""

    cost: float

    @property
    def noise(self) -> float: ...
    def quadratic(self) -> Quadratic: ...
    def moved(self: P, step: Array) -> P | None:
        """The point after a step, or None if the step is not allowed."""


class Descent(Generic[P]):
    """Descend until the predicted relative gain in the squared error is below tol².

    In a narrow, curved valley only tiny steps go downhill. With `leap`, steps may be far longer,
    and one that disappoints is brought back to the valley's floor before it is judged.
    """

    def __init__(
        self, start: P, tol: float, steps: int, radius: float = 1.0, leap: bool = False
    ) -> None:
        self.end, self.costs, self.converged, self.bounded = start, [start.cost], False, False
        point, longest = start, _MAX_LEAP if leap else _MAX_RADIUS
        while not self.converged and point.cost and len(self.costs) <= steps:
            gradient, hessian, directions, self.bounded = point.quadratic()
            curvature, axes = np.linalg.eigh(hessian)
            slope = axes.T @ gradient
            while True:
                x = _step(slope, curvature, radius)
                predicted, length = -(2 * slope + curvature * x) @ x, float(np.linalg.norm(x))
                least = max(tol**2 * point.cost * min(1, radius), point.noise)
                self.converged = not predicted > least or radius < _MIN_RADIUS
                trial = point.moved(directions @ (axes @ x))
                good = point.cost - _GOOD * predicted
                if leap and trial and not self.converged and trial.cost > good:
                    trial = Descent(trial, tol, _CORRECTIONS, min(1.0, length / 3)).end
                gain = point.cost - trial.cost if trial else -np.inf
                if not gain > predicted / 4:
                    radius = length / 3
                elif gain > _GOOD * predicted:
                    radius = min(max(radius, 2.5 * length), longest)
                if trial and gain > -point.noise * self.converged:
                    self.end = point = trial
                    self.costs.append(point.cost)
                if gain > 0 or self.converged:
                    break


def _step(slope: Array, curvature: Array, radius: float) -> Array:
    """The Newton step, downhill along negative curvature too, damped to fit the radius."""
    most = np.linalg.norm(slope) / radius
    if not most > 0:
        return np.zeros(len(slope))
    steps = -slope / (abs(curvature) + most * _DAMPINGS[:, None])
    return steps[np.argmax(np.linalg.norm(steps, axis=1) <= radius * (1 + 1e-9))]
