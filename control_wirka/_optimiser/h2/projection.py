"""The weighted H2 error as a function of the poles and input vectors alone.

The output vectors and D enter linearly, so they are eliminated by least squares: variable
projection. The stationary points of what remains are exactly the paper's optimality conditions.
docs/derivations.md derives the gradient and the Hessian, with the names used here.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.linalg as la
from scipy.optimize import nnls

from ..._support.base import EPS, Array
from ..._support.stacks import real_rows, transposed
from ..directions import free_directions
from ..parametrisation import Frame, Parameters
from ..sections import Sections
from .descent import Quadratic
from .least_squares import Nodes

_CHOLESKY_CONDITION = 1e4  # beyond it the normal equations give way to QR
_AT_LIMIT = 1e-9
_RIDGE = 1e-11  # keeps the residues of colliding poles finite


class Orthonormalised:
    """The span of the rows of Φ, whose orthonormal basis is Q = `inverse_factor` Φ."""

    def __init__(self, Phi: Array) -> None:
        gram = Phi @ Phi.T
        self.lengths = np.sqrt(gram.diagonal())
        norms = self.lengths + (self.lengths == 0)
        L, failed = la.lapack.dpotrf(gram / norms / norms[:, None], lower=1, clean=1)
        inverse = L if failed else la.lapack.dtrtri(L, lower=1)[0]
        # Q is held as a product of two factors, which spares forming it.
        if not failed and abs(inverse).max() < _CHOLESKY_CONDITION:
            self._Q = inverse / norms, Phi
        else:
            padded = np.hstack([Phi / norms[:, None], _RIDGE * np.eye(len(Phi))])
            Q, R = la.qr(padded.T, mode="economic", overwrite_a=True, check_finite=False)
            self._Q = np.eye(len(Phi)), Q.T[:, : Phi.shape[1]]
            inverse = la.lapack.dtrtri(R.T, lower=1)[0]
        self.inverse_factor = inverse / norms

    def coordinates(self, rows: Array) -> Array:
        """rows Qᵀ."""
        return (rows @ self._Q[1].T) @ self._Q[0].T

    def combination(self, coordinates: Array) -> Array:
        """coordinates Q."""
        return (coordinates @ self._Q[0]) @ self._Q[1]


class Projection:
    """The best output vectors, and D if it is free, for the poles and input vectors of sections.

    With `follow`, every step gets the nodes that it gives for the new sections.
    """

    def __init__(
        self,
        frame: Frame,
        nodes: Nodes,
        sections: Sections,
        follow: Callable[[Sections], Nodes] | None = None,
    ) -> None:
        self._frame, self.nodes, self._follow = frame, nodes, follow
        self._reciprocals, outputs = sections.reciprocals(nodes.s), len(nodes.values)
        states = _states(nodes, sections, self._reciprocals)
        if nodes.direct is not None:
            states = np.concatenate([states, nodes.right * nodes.direct])
        Phi = _regressors(nodes, states)
        self._basis, self._states = Orthonormalised(Phi), len(states)
        # Without a left weight the outputs are separate right-hand sides of one problem.
        self._sides = outputs if nodes.left is None else 1
        self.residual = real_rows(nodes.values, self._sides)
        self._linear = np.zeros((self._sides, len(Phi)))
        for _ in range(2):  # the second pass removes the rounding of the first
            change = self._basis.coordinates(self.residual) @ self._basis.inverse_factor
            self._linear += change
            self.residual = self.residual - change @ Phi
        self.cost = float(np.vdot(self.residual, self.residual))

        C, linear = (
            np.zeros((2 * len(sections.a), outputs)),
            self._linear.T.reshape(len(states), -1),
        )
        C[: sections.order], D = linear[: sections.order], linear[sections.order :].T
        self.sections = sections.with_outputs(C.reshape(len(sections.a), 2, -1))
        self._D = D if D.size else np.zeros(nodes.values.shape[:2])

    @property
    def parameters(self) -> Parameters:
        return Parameters(self._frame, self.sections, self._frame.orient(self._D))

    @property
    def scale(self) -> float:
        return self.cost

    @cached_property
    def noise(self) -> float:
        terms = float(np.linalg.norm(self._linear * self._basis.lengths))
        return 4 * EPS * terms * (self.cost**0.5 + 100 * EPS * terms)

    def moved(self, step: Array) -> Projection:
        sections = self.sections.moved(step)
        nodes = self._follow(sections) if self._follow else self.nodes
        return Projection(self._frame, nodes, sections, self._follow)

    def pulled_back(self) -> Array:
        """Z, as (output, input, node), with ⟨residual, left · H · right⟩ = Re Σ Z H."""
        return self.nodes.pull_back(self.residual.view(complex).reshape(self.nodes.values.shape))

    def derivatives(self) -> tuple[Array, Array]:
        """Half the gradient and half the Hessian of the cost, exactly, by the parameters."""
        nodes, sections, count = self.nodes, self.sections, self.sections.count
        J = sections.derivatives(nodes.s, self._reciprocals, nodes.left, nodes.right)
        J = real_rows(J, count * self._sides)
        inside = self._basis.coordinates(J)
        J -= self._basis.combination(inside)
        outside, inside = J.reshape(count, -1), inside.reshape(count, -1)

        own, mixed = sections.curvature(nodes.s, self._reciprocals, self.pulled_back())
        if self._states > sections.order:  # nothing bends D's regressors
            mixed = np.pad(mixed, [(0, 0), (0, self._states - sections.order), (0, 0)])
        mixed = mixed.swapaxes(1, 2) if nodes.left is None else mixed.reshape(count, 1, -1)
        mixed = (mixed @ self._basis.inverse_factor.T).reshape(count, -1)
        cross = inside @ mixed.T
        return (
            -outside @ self.residual.ravel(),
            outside @ outside.T - own + cross + cross.T - mixed @ mixed.T,
        )

    def quadratic(self) -> Quadratic:
        """Return the quadratic model, without steps through a limit that the gradient presses."""
        gradient, hessian = self.derivatives()
        free = free_directions(self.sections, self._frame.excitation)
        normals = self.sections.pole_limits(_AT_LIMIT)[0] @ free
        if bounded := len(normals) and (pressed := nnls(normals.T, -gradient @ free)[0] > 0).any():
            free = free @ np.linalg.svd(normals[pressed])[2][pressed.sum() :].T
        return Quadratic(gradient @ free, free.T @ hessian @ free, free, bool(bounded))

    def usefulness(self) -> Array:
        """How much the cost would rise without each pair of poles, the other outputs refitted."""
        per_state, factor = self._linear.shape[1] // self._states, self._basis.inverse_factor
        covariance, rises = factor.T @ factor, []
        for k in range(self.sections.pairs):
            own = slice(2 * k * per_state, 2 * (k + 1) * per_state)
            scale = np.sqrt(covariance[own, own].diagonal())[:, None]
            c = self._linear[:, own].T / scale
            block = covariance[own, own] / scale / scale.T + EPS**0.75 * np.eye(len(c))
            rises.append(np.vdot(c, np.linalg.solve(block, c)))
        return np.array(rises)

    def gains(self, extra: Sections) -> Array:
        """How much the cost would fall with each of the extra sections, all outputs refitted."""
        rows = _regressors(self.nodes, _states(self.nodes, extra, extra.reciprocals(self.nodes.s)))
        rows = rows / np.sqrt(np.einsum("ij,ij->i", rows, rows) + 1e-300)[:, None]
        rows -= self._basis.combination(self._basis.coordinates(rows))
        rows = rows.reshape(len(extra.a), -1, rows.shape[1])
        gram = rows @ rows.swapaxes(1, 2) + EPS**0.9 * np.eye(rows.shape[1])
        pull = rows @ self.residual.T
        return np.sum(pull * np.linalg.solve(gram, pull), axis=(1, 2))


def _states(nodes: Nodes, sections: Sections, reciprocals: Array) -> Array:
    """The responses of the states to the weighted inputs, as (state, input, node)."""
    states = sections.states(nodes.s, reciprocals, sections.inputs_through(nodes.right))
    return states.reshape(-1, *states.shape[2:])[: sections.order]


def _regressors(nodes: Nodes, states: Array) -> Array:
    """Φ, what the linear coefficients multiply: the states, per output if `left` mixes those."""
    if nodes.left is None:
        return real_rows(states, len(states))
    return real_rows(
        transposed(nodes.left)[:, :, None] * states[:, None, None], len(states) * len(nodes.left)
    )
