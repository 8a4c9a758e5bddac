"""An objective's smooth stand-in, on the nodes around one candidate.

The cost is 2 log ‖terms‖ + 2 penalty log ‖(1, bounds)‖, where a peak is taken as a p-norm.
docs/derivations.md derives its gradient and Hessian.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._loops.responses import Response
from .._problem.candidate import Candidate
from .._support.base import EPS, Array
from .._support.stacks import determinant, lengths, real_rows, times, transposed
from .descent import Quadratic
from .norms import Local, p_norm
from .objective import Objective
from .parametrisation import Parameters
from .terms import Evaluation, Sampled

_CHUNK = 1 << 18  # entries of the Jacobian that are held at once
_SAMPLED = 60, 10  # nodes in a Hessian: so many, and so many more for each state
_PHASE_JUMP = 1.5  # radians between neighbouring nodes; beyond it they do not resolve the loop


class _Norm(NamedTuple):
    terms: list[Sampled]
    p: float
    floor: float
    weight: float


class _State(NamedTuple):
    size: float
    evaluations: list[Evaluation]  # of each term
    counted: list[Array]  # for each of their responses, which nodes count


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
        self._norms: list[_State] = []
        for terms, p, floor, weight in relaxation.norms:
            evaluations = [_evaluate(term, next(changes), p) for term in terms]
            size, counted = p_norm(
                [each for found in evaluations for each in found.responses], p, floor
            )
            self._norms.append(_State(size or 1.0, evaluations, counted))
            self.cost += 2 * weight * np.log(max(size, np.finfo(float).tiny))

    @property
    def size(self) -> float:
        """The norm of the terms."""
        return self._norms[0].size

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
        gradient, hessian = self.derivatives(_SAMPLED[0] + _SAMPLED[1] * self.parameters.order)
        free, bounded = self.parameters.directions(gradient, self.relaxation.start.reach)
        return Quadratic(gradient @ free, free.T @ hessian @ free, free, bounded)

    def derivatives(self, most_nodes: float = np.inf) -> tuple[Array, Array]:
        """Half the gradient and half the Gauss-Newton Hessian of the cost, by all the coefficients.

        The responses count as linear in the coefficients, and the logarithms in the norms. The
        gradient is exact; the Hessian of each norm is summed over about `most_nodes` of its nodes.
        """
        parameters, count = self.parameters, len(self.relaxation.start.reach)
        gradient, hessian = np.zeros(count), np.zeros((count, count))
        for norm, state in zip(self.relaxation.norms, self._norms):
            if not (found := list(self._locals(norm, state))):
                continue
            nodes, parts = zip(*found)
            s, shares = np.concatenate(nodes), np.concatenate([part.shares for part in parts])
            Z = np.concatenate([part.Z for part in parts], axis=2)
            gradient += norm.weight * parameters.gradient(s, Z)

            leverage = parameters.leverage(s, np.concatenate([part.stiffness for part in parts]))
            counts = _thinned(s.imag, leverage + shares, most_nodes)
            chosen, edges = np.flatnonzero(counts), np.cumsum([len(each) for each in nodes])
            own = (np.flatnonzero(each) for each in np.split(counts, edges[:-1]))
            A, B = (
                np.dstack(each)
                for each in zip(*(part.hessians(k) for part, k in zip(parts, own) if len(k)))
            )
            slope, step = np.zeros(count), _CHUNK // (count * len(A)) + 16
            for some in (slice(k, k + step) for k in range(0, len(chosen), step)):
                J = parameters.jacobian(s[chosen[some]]).reshape(count, len(A), -1)
                bent = times(J, transposed(A[..., some])).conj()
                bent = bent if norm.p == 2 else bent + times(J, transposed(B[..., some]))
                J = real_rows(J.conj() * counts[chosen[some]], count)
                hessian += norm.weight * (J @ real_rows(bent, count).T)
                slope += J @ real_rows(Z[..., chosen[some]], 1)[0]
            hessian -= (
                norm.weight * (norm.p - 1) * np.outer(slope, slope) / (1 + (counts - 1) @ shares)
            )
        return gradient, (hessian + hessian.T) / 2

    def _locals(self, norm: _Norm, state: _State) -> Iterator[tuple[Array, Local]]:
        """The nodes that count in each response, and its derivatives there in the frame's unit."""
        masks, parameters = iter(state.counted), self.parameters
        for term, evaluation in zip(norm.terms, state.evaluations):
            for response in evaluation.responses:
                if len(nodes := np.flatnonzero(next(masks))):
                    E, L, R = (part.take(nodes, axis=2) for part in response)
                    scaled = Response(
                        E / state.size, *_levelled(L / state.size, R, parameters.frame.unit)
                    )
                    yield term.samples.s[nodes], Local(scaled, norm.p, parameters.D.shape)

    @cached_property
    def reach(self) -> Array:
        """For each coefficient, the change that would alter a response by about its norm."""
        parameters, effects = self.parameters, []
        for norm, (size, evaluations, _) in zip(self.relaxation.norms, self._norms):
            for term, evaluation in zip(norm.terms, evaluations):
                gain = np.zeros((*parameters.D.shape, len(term.samples.s)))
                for _, L, R in evaluation.responses:
                    L, R = _levelled(L / size, R, parameters.frame.unit)
                    gain = np.maximum(gain, lengths(L, 0)[:, None] * lengths(R, 1))
                counts = _thinned(
                    term.samples.s.imag,
                    parameters.leverage(term.samples.s, (gain**2).sum(axis=(0, 1))),
                    _SAMPLED[0] + _SAMPLED[1] * parameters.order / 3,
                )
                nodes = np.flatnonzero(counts)
                squares = (
                    (abs(parameters.jacobian(term.samples.s[nodes])) * gain[..., nodes]) ** 2
                ).max(axis=(1, 2))
                effects.append(
                    np.sqrt(
                        squares @ counts[nodes] if norm.p == 2 else squares.max(axis=1, initial=0)
                    )
                )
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


def _thinned(omega: Array, importance: Array, most: float) -> Array:
    """For how many nodes each one stands, if `most` are picked evenly by their importance."""
    if len(omega) <= most or not importance.any():
        return np.ones(len(omega))
    order, counts = np.argsort(omega), np.zeros(len(omega))
    chance = np.minimum(1, most * importance[order] / importance.sum())
    picked = np.diff(np.floor(np.cumsum(chance) + 0.5), prepend=0) > 0
    counts[order[picked]] = 1 / chance[picked]
    return counts
