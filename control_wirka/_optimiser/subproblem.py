"""The quadratic programme behind one step. docs/derivations.md states it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple, cast

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import nnls

from .._support.base import Array
from .point import Point
from .readings import Energy

_NEAR = 0.4  # functions this far below their figure's level enter the subproblem
_SOFTNESS = 1e-2  # the curvature of the penalty, which makes the subproblem strictly convex
_MOVEMENT = 3.0  # the damping of a change to the objective's response, beside the coefficients'
_SMOOTH_STEP = 0.4  # the work of a step with no peak to follow
_FEW_ROWS, _BROKEN = 100, 1e-7
_RIDGE = 1e-13


class Step(NamedTuple):
    x: Array  # along the subproblem's directions
    change: Array  # of the coefficients
    rises: Array  # of the objective and of each bound's excess, to first order
    bend: float  # the second-order rise of the Lagrangian

    def predicted(self, weights: Array) -> float:
        """Return the fall of the merit under these weights."""
        return float(-self.rises[0] - weights @ self.rises[1:] - self.bend)


class Subproblem:
    """The figures linearised at a point, with the Gauss-Newton curvature of their Lagrangian."""

    def __init__(self, point: Point, weights: Array) -> None:
        self.point, self._weights, parameters = point, np.append(1, weights), point.parameters
        point.anchor.budget.charge(1 if len(weights) or point.anchor.spec.p != 2 else _SMOOTH_STEP)
        tops = np.maximum(point.levels, [-np.inf] + [0] * len(weights))
        self._rows = {
            (k, place): reading.rows(above)
            for k, above in enumerate(tops + point.offsets - _NEAR)
            for place, reading in enumerate(point.figures[k])
            if reading.level > above
        }
        sizes = [len(rows.gradients) for rows in self._rows.values()]
        self._figure = np.repeat([k for k, _ in self._rows], sizes)
        self._edges, self._tops = np.cumsum([0, *sizes]), (point.offsets + tops)[self._figure]
        self._excess = tops[1:]
        gradients = np.concatenate([rows.gradients for rows in self._rows.values()])

        objective = max(point.figures[0], key=lambda reading: reading.level)
        self._smooth, self._metric = isinstance(objective, Energy), objective.metric()
        effect = np.maximum(np.sqrt(abs(self._metric.diagonal())), abs(gradients).max(axis=0))
        self.reach = np.divide(1, effect, out=np.zeros(len(effect)), where=effect > 0)
        self.basis = basis = parameters.directions(self.reach)
        metric, eye = basis.T @ self._metric @ basis, np.eye(basis.shape[1])
        self._hessian: Array = metric * self._smooth
        self._damper: Array = eye + _MOVEMENT * metric
        self._values, self._gradients = self._values_at(point), gradients @ basis
        self._limits = parameters.pole_limits()
        self._multipliers = np.zeros(0)

    def pressures(self) -> Array:
        """Return each bound's multiplier in the last solution: the least weight that holds it."""
        own = self._multipliers[: len(self._figure)]
        return np.bincount(self._figure, own, len(self._weights))[1:]

    def solve(self, damping: float, most_fall: float) -> Step:
        """Return the step that minimises the damped model, where no excess may fall by more."""
        self._least_rises = -np.append(np.inf, np.minimum(self._excess, most_fall))
        if not len(self._multipliers):  # a first solution gives them, and so the curvature
            step = self._factor(damping)._solved(self._values, self._gradients)
            if not (curvatures := list(self._curvatures())):
                return step
            self._hessian = self._hessian + self.basis.T @ sum(curvatures) @ self.basis
        return self._factor(damping)._solved(self._values, self._gradients)

    def corrected(self, step: Step, trial: Point) -> Step:
        """Return the step for a model that is true at the trial: a second-order correction."""
        gradients = self._gradients
        if self._smooth:
            here, there = (cast(Energy, each.figures[0][0]) for each in (self.point, trial))
            slopes = here.slopes(there)
            gradients = gradients.copy()
            gradients[0] = (slopes - self._metric @ step.change) @ self.basis
        return self._solved(self._values_at(trial) - self._gradients @ step.x, gradients)

    def _curvatures(self) -> Iterator[Array]:
        """Yield that of each active reading but an H2 objective, which is known beforehand."""
        for k, rows in list(enumerate(self._rows.values()))[self._smooth :]:
            if (own := self._multipliers[self._edges[k] : self._edges[k + 1]]).any():
                yield rows.curvature(own)

    def _values_at(self, point: Point) -> Array:
        found = [rows.values(point.figures[k][place]) for (k, place), rows in self._rows.items()]
        return np.concatenate(found) - self._tops

    def _factor(self, damping: float) -> Subproblem:
        damped = self._hessian + damping * self._damper
        damped.flat[:: len(damped) + 1] *= 1 + _RIDGE
        lower, failed = lapack.dpotrf(damped, lower=1)
        if failed:
            raise np.linalg.LinAlgError("the damped Hessian is not definite")
        self._inverse = lapack.dtrtri(lower, lower=1)[0]
        return self

    def _solved(self, values: Array, gradients: Array) -> Step:
        """Solve for the step and each figure's rise, in units that make the cost a length."""
        (normals, room), weights, (count, n) = self._limits, self._weights, gradients.shape
        figure = np.append(self._figure, np.arange(1, len(weights)))
        G = np.zeros((len(figure) + len(room), n + len(weights)))
        G[:count, :n] = -gradients @ self._inverse.T
        G[np.arange(len(figure)), n + figure] = (_SOFTNESS * weights[figure]) ** -0.5
        G[len(figure) :, :n] = -normals @ self.basis @ self._inverse.T
        h = np.concatenate([values + 1 / _SOFTNESS, self._least_rises[1:] + 1 / _SOFTNESS, -room])
        z, self._multipliers = _from_working_set(G, h, self._multipliers)
        x, rises = z[:n] @ self._inverse, self._least_rises.copy()
        np.maximum.at(rises, self._figure, values + gradients @ x)
        return Step(x, self.basis @ x, rises, x @ self._hessian @ x / 2)


def _from_working_set(G: Array, h: Array, known: Array) -> tuple[Array, Array]:
    """Solve a least-distance problem on the rows that had multipliers, and those that it breaks."""
    used = known > 0 if len(known) and len(h) > _FEW_ROWS else np.ones(len(h), bool)
    multipliers = np.zeros(len(h))
    for _ in range(2):
        z, multipliers[used] = least_distance(G[used], h[used])
        slack = G @ z - h
        if used.all() or slack[~used].min() > -_BROKEN:
            return z, multipliers
        used |= slack < _BROKEN - slack.min()
    return least_distance(G, h)


def least_distance(G: Array, h: Array) -> tuple[Array, Array]:
    """Return the shortest z with G z ≥ h, and the multipliers, by Lawson and Hanson's dual."""
    sizes = np.sqrt(np.einsum("ij,ij->i", G, G))
    sizes[sizes == 0] = 1
    scale = (h / sizes).max()
    E, target = np.column_stack([G, h / scale]).T / sizes, np.zeros(G.shape[1] + 1)
    target[-1] = 1
    try:
        u = nnls(E, target, maxiter=10 * len(h))[0]
    except (RuntimeError, ValueError) as error:
        raise np.linalg.LinAlgError("the subproblem has no solution") from error
    if not (gap := 1 - E[-1] @ u) > _RIDGE:
        raise np.linalg.LinAlgError("the subproblem has no solution")
    return E[:-1] @ u * (scale / gap), u / sizes * (scale / gap)
