"""An objective, and its smooth stand-in on the nodes around one candidate.

The cost is 2 log ‖terms‖ + 2 penalty log ‖(1, bounds)‖, where a peak is taken as a p-norm.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._analysis.measure import pooled
from .._loops.responses import Response
from .._problem.candidate import SLACK, Candidate
from .._support.base import EPS, Array
from .._support.stacks import determinant, lengths, times, transposed
from .descent import Quadratic
from .norms import Local, local_derivatives, p_norm
from .parametrisation import Parameters
from .terms import Evaluation, Sampled, Term

_CHUNK = 1 << 18  # entries of the Jacobian that are held at once
_PHASE_JUMP = 1.5  # radians between neighbouring nodes; beyond it they do not resolve the loop


@dataclass(frozen=True)
class Objective:
    """Minimise the H2 norm (p = 2) or the peak of the terms, with the peaks of the bounds below 1."""

    terms: Sequence[Term]
    p: float
    bounds: Sequence[Term] = ()

    def admits(self, candidate: Candidate) -> bool:
        needed = any(term.needs_stable_loops for term in (*self.terms, *self.bounds))
        return not needed or candidate.keeps_loops

    def value(self, candidate: Candidate) -> float:
        return pooled([term.value(candidate) for term in self.terms], self.p)

    def excess(self, candidate: Candidate) -> float:
        """The largest ratio of a bounded figure to its limit, or 1 if all are within them."""
        worst = max((term.value(candidate) for term in self.bounds), default=1.0)
        return worst if worst > SLACK else 1.0

    def rank(self, candidate: Candidate) -> tuple[float, float]:
        """Smaller is better."""
        if not self.admits(candidate):
            return np.inf, np.inf
        return self.excess(candidate), self.value(candidate)


class _Norm(NamedTuple):
    terms: list[Sampled]
    p: float
    floor: float
    weight: float


class Relaxation:
    """An objective on nodes that resolve a candidate, with `exponent` for the norm of a peak."""

    def __init__(
        self,
        objective: Objective,
        candidate: Candidate,
        origin: Parameters,
        exponent: float,
        penalty: float,
        sharp: bool,
    ) -> None:
        terms, bounds = (
            [term.sampled(candidate, sharp) for term in each]
            for each in (objective.terms, objective.bounds)
        )
        self.norms = [_Norm(terms, min(objective.p, exponent), 0.0, 1.0)]
        self.norms += [_Norm(bounds, exponent, 1.0, penalty)] * bool(bounds)
        self.sampled = [*terms, *bounds]
        self.s = np.concatenate([term.samples.s for term in self.sampled])
        self.edges = np.cumsum([0, *(len(term.samples.s) for term in self.sampled)])
        self.orders = [np.argsort(term.samples.s.imag) for term in self.sampled]
        self.origin, self.response = origin, origin.response(self.s)

    @cached_property
    def start(self) -> RelaxedPoint:
        return RelaxedPoint(self, self.origin)


class RelaxedPoint:
    """The cost of some parameters, with its exact gradient and a Gauss-Newton model."""

    scale, noise = 1.0, 1e4 * EPS

    def __init__(self, relaxation: Relaxation, parameters: Parameters) -> None:
        self.relaxation, self.parameters, self.cost = relaxation, parameters, 0.0
        change = parameters.frame.unit * (parameters.response(relaxation.s) - relaxation.response)
        changes = iter(np.split(change, relaxation.edges[1:-1], axis=2))
        self._norms: list[tuple[float, list[Evaluation], list[Array]]] = []
        for terms, p, floor, weight in relaxation.norms:
            evaluations = [_evaluate(term, next(changes), p) for term in terms]
            size, counted = p_norm(
                [each for found in evaluations for each in found.responses], p, floor
            )
            self._norms.append((size or 1.0, evaluations, counted))
            self.cost += 2 * weight * np.log(max(size, np.finfo(float).tiny))

    @property
    def size(self) -> float:
        """The norm of the terms."""
        return self._norms[0][0]

    def moved(self, step: Array) -> RelaxedPoint | None:
        start = self.relaxation.start
        try:
            with np.errstate(over="raise", divide="raise", invalid="raise"):
                parameters = self.parameters.moved(step).at_dc_gain(start.linear_directions)
                point = parameters and RelaxedPoint(self.relaxation, parameters)
                return point if point and point._turns_like(start) else None
        except (np.linalg.LinAlgError, FloatingPointError):
            return None

    def quadratic(self) -> Quadratic:
        gradient, hessian = self.derivatives()
        free, bounded = self.parameters.directions(gradient, self.relaxation.start.reach)
        return Quadratic(gradient @ free, free.T @ hessian @ free, free, bounded)

    def derivatives(self) -> tuple[Array, Array]:
        """Half the gradient and half the Gauss-Newton Hessian of the cost, by all the coefficients.

        The responses count as linear in the coefficients, and the logarithms in the norms.
        """
        parameters, count = self.parameters, len(self.relaxation.start.reach)
        gradient, hessian = np.zeros(count), np.zeros((count, count))
        for norm, (size, evaluations, counted) in zip(self.relaxation.norms, self._norms):
            slope, masks = np.zeros(count), iter(counted)
            for term, evaluation in zip(norm.terms, evaluations):
                own = [next(masks) for _ in evaluation.responses]
                active = np.flatnonzero(np.any(own, axis=0))
                step = _CHUNK // (count * parameters.D.size) + 16
                for some in (active[k : k + step] for k in range(0, len(active), step)):
                    Z, A, B = self._local(evaluation, own, some, norm.p, size)
                    J = parameters.jacobian(term.samples.s[some]).reshape(count, len(A), -1)
                    bent = times(J.conj(), transposed(A).conj()) + (
                        times(J, transposed(B)) if B.any() else 0
                    )
                    J = np.conj(J, order="C").reshape(count, -1).view(float)
                    slope += J @ np.ravel(Z).view(float)
                    hessian += norm.weight * (
                        J @ np.ascontiguousarray(bent).reshape(count, -1).view(float).T
                    )
            gradient += norm.weight * slope
            hessian -= norm.weight * (norm.p - 1) * np.outer(slope, slope)
        return gradient, (hessian + hessian.T) / 2

    def _local(
        self, evaluation: Evaluation, counted: list[Array], nodes: Array, p: float, size: float
    ) -> Local:
        """The sum over a term's responses, at some of its nodes, in the frame's unit."""
        shape, unit, entries = (
            self.parameters.D.shape,
            self.parameters.frame.unit,
            self.parameters.D.size,
        )
        Z, (A, B) = (
            np.zeros((*shape, len(nodes)), complex),
            np.zeros((2, entries, entries, len(nodes)), complex),
        )
        for response, mask in zip(evaluation.responses, counted):
            if len(places := np.flatnonzero(mask[nodes])):
                E, L, R = (part.take(nodes[places], axis=2) for part in response)
                L, R = _levelled(L / size, R, unit)
                where = slice(None) if len(places) == len(nodes) else places
                for total, part in zip(
                    (Z, A, B), local_derivatives(Response(E / size, L, R), p, (shape[0], shape[1]))
                ):
                    total[..., where] += part
        return Local(Z, A, B)

    @cached_property
    def reach(self) -> Array:
        """For each coefficient, the change that would alter a response by about its norm."""
        effects = []
        for norm, (size, evaluations, _) in zip(self.relaxation.norms, self._norms):
            for term, evaluation in zip(norm.terms, evaluations):
                sides = (
                    _levelled(L / size, R, self.parameters.frame.unit)
                    for _, L, R in evaluation.responses
                )
                gain = np.zeros((*self.parameters.D.shape, len(term.samples.s)))
                for L, R in sides:
                    gain = np.maximum(gain, lengths(L, 0)[:, None] * lengths(R, 1))
                step = _CHUNK // (10 * gain[..., 0].size * sum(gain.shape[:2])) + 16
                parts = [
                    abs(self.parameters.jacobian(term.samples.s[k : k + step]))
                    * gain[..., k : k + step]
                    for k in range(0, gain.shape[2], step)
                ]
                if norm.p == 2:
                    effects.append(
                        np.sqrt(sum((part * part).sum(axis=(1, 2, 3)) for part in parts))
                    )
                else:
                    effects.append(np.max([part.max(axis=(1, 2, 3)) for part in parts], axis=0))
        effect = np.max(effects, axis=0)
        return np.divide(1, effect, out=np.zeros(len(effect)), where=effect > 0)

    @cached_property
    def linear_directions(self) -> Array:
        """Those along which the DC gain is restored."""
        return self.parameters.gain_directions(self.reach)

    @cached_property
    def _phases(self) -> list[Array]:
        """Of each loop's characteristic polynomial, but for what no step changes, by frequency."""
        relaxation, phases = self.relaxation, []
        evaluations = (each for _, found, _ in self._norms for each in found)
        for term, order, (_, closed) in zip(relaxation.sampled, relaxation.orders, evaluations):
            if closed is not None:
                phase = np.angle(determinant(closed.return_difference))
                phases.append((phase + self.parameters.denominator_phase(term.samples.s))[order])
        return phases

    def _turns_like(self, stable: RelaxedPoint) -> bool:
        """Nyquist's criterion on the nodes, as a screen: no pole has crossed the axis."""
        for new, old in zip(self._phases, stable._phases):
            steps = (np.diff(new - old, prepend=0) + np.pi) % (2 * np.pi) - np.pi
            if abs(steps).max() > _PHASE_JUMP or abs(steps.sum()) > _PHASE_JUMP:
                return False
        return True


def _evaluate(term: Sampled, change: Array, p: float) -> Evaluation:
    evaluation = term.evaluate(change)
    if p != 2:
        return evaluation
    root = np.sqrt(term.samples.weights)
    return evaluation._replace(responses=[each.scaled(root) for each in evaluation.responses])


def _levelled(L: Array, R: Array, unit: float) -> tuple[Array, Array]:
    """Factors of L dK R · unit, of which neither overflows when it is squared."""
    size = abs(L).max() or 1.0
    return L / size, R * (size * unit)
