"""The weighted error as a function of the poles alone (variable projection).

The output vectors enter linearly, so they are eliminated by least squares. The stationary
points of what remains are exactly the paper's optimality conditions.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.linalg as la

from .._support.base import EPS, Array
from .descent import Quadratic
from .least_squares import Nodes
from .sections import Sections

_CHOLESKY_CONDITION = 1e4  # beyond it the normal equations give way to QR
_RIDGE = 1e-11  # keeps the residues of colliding poles finite


def real_rows(values: Array, rows: int) -> Array:
    """Complex values as real rows, whose dot products are the real inner products."""
    return np.ascontiguousarray(values).reshape(rows, -1).view(float)


def output_rows(states: Array, left: Array | None, order: int) -> Array:
    """What the output vectors multiply: the states, once per output if `left` mixes those."""
    states = states.reshape(-1, *states.shape[2:])[:order]
    if left is None:
        return real_rows(states, order)
    return real_rows(left.swapaxes(0, 1)[:, :, None] * states[:, None, None], order * left.shape[1])


class Span:
    """The span of some rows, with the orthonormal basis `mix @ rows`."""

    def __init__(self, rows: Array) -> None:
        gram = rows @ rows.T
        lengths = np.sqrt(gram.diagonal())
        lengths = np.where(lengths > 0, lengths, 1)
        L, failed = la.lapack.dpotrf(gram / lengths / lengths[:, None], lower=1, clean=1)
        inverse = L if failed else la.lapack.dtrtri(L, lower=1)[0]
        if not failed and abs(inverse).max() < _CHOLESKY_CONDITION:
            self.rows, self.mix = rows, inverse / lengths
        else:
            padded = np.hstack([rows / lengths[:, None], _RIDGE * np.eye(len(rows))])
            Q, R = la.qr(padded.T, mode="economic", overwrite_a=True, check_finite=False)
            self.rows, self.mix = Q.T[:, : rows.shape[1]], np.eye(len(rows))
            inverse = la.lapack.dtrtri(R.T, lower=1)[0]
        self.unmix = inverse / lengths  # coordinates @ unmix are the coefficients of the rows

    def coordinates(self, x: Array) -> Array:
        return (x @ self.rows.T) @ self.mix.T

    def expand(self, coordinates: Array) -> Array:
        return (coordinates @ self.mix) @ self.rows


class Fit:
    """The best output vectors for the poles and input vectors of some sections.

    `grid` is the nodes, or else gives those that resolve any sections.
    """

    def __init__(self, grid: Nodes | Callable[[Sections], Nodes], sections: Sections) -> None:
        self._grid, self.nodes = grid, grid(sections) if callable(grid) else grid
        s, values, left, right, _ = self.nodes
        self._reciprocals = sections.reciprocals(s)
        states = sections.states(s, self._reciprocals, sections.inputs_through(right))
        rows = output_rows(states, left, sections.order)
        self.span = Span(rows)
        # Without a left weight the outputs are separate right-hand sides of one problem.
        self._copies = len(values) if left is None else 1
        self.residual = real_rows(values, self._copies)
        self.coefficients = np.zeros((self._copies, len(rows)))
        for _ in range(2):  # the second pass removes the rounding of the first
            change = self.span.coordinates(self.residual) @ self.span.unmix
            self.coefficients += change
            self.residual = self.residual - change @ rows
        self.cost = float(np.vdot(self.residual, self.residual))
        C = np.zeros((2 * len(sections.a), len(values)))
        C[: sections.order] = self.coefficients.T.reshape(sections.order, -1)
        self.sections = replace(sections, C=C.reshape(len(sections.a), 2, -1))
        self._terms = np.linalg.norm(self.coefficients * np.sqrt(np.einsum("ij,ij->i", rows, rows)))

    @property
    def noise(self) -> float:
        return float(4 * EPS * self._terms * (np.sqrt(self.cost) + 100 * EPS * self._terms))

    def moved(self, step: Array) -> Fit:
        return Fit(self._grid, self.sections.moved(step))

    def pulled_back(self) -> Array:
        return self.nodes.pull_back(self.residual.view(complex).reshape(self.nodes.values.shape))

    def quadratic(self) -> Quadratic:
        """The exact gradient and Hessian, with the output vectors eliminated."""
        s, _, left, right, _ = self.nodes
        J = self.sections.derivatives(s, self._reciprocals, left, right)
        count = len(J) * self.sections.width
        J = real_rows(J, count * self._copies)
        inside = self.span.coordinates(J)
        J -= self.span.expand(inside)
        J, inside = J.reshape(count, -1), inside.reshape(count, -1)
        gradient = -J @ self.residual.ravel()

        own, mixed = self._second_derivatives()
        mixed = mixed.swapaxes(1, 2) if left is None else mixed.reshape(count, 1, -1)
        mixed = (mixed @ self.span.unmix.T).reshape(count, -1)
        cross = inside @ mixed.T
        hessian = J @ J.T - own + cross + cross.T - mixed @ mixed.T
        free, bounded = self.sections.free_directions(gradient, self.nodes.input_scale)
        return Quadratic(gradient @ free, free.T @ hessian @ free, free, bounded)

    def _second_derivatives(self) -> tuple[Array, Array]:
        """⟨residual, ∂²model⟩ by two parameters, and by a parameter and an output vector.

        Sections do not interact, and all of it follows from the moments ⟨residual, sʲ / dˡ⟩.
        """
        sections, s, r = self.sections, self.nodes.s, self._reciprocals
        B, C, K, width = sections.B, sections.C, len(sections.a), sections.width
        Z = self.pulled_back()
        powers: list[Array] = [Z.reshape(-1, len(s))]
        for _ in range(4):
            powers.append(powers[-1] * s)
        against = real_rows(np.conj(powers), 5 * len(powers[0])).T
        r2 = r * r
        M1, M2, M3 = (
            (x.view(float) @ against).reshape(K, 5, *Z.shape[:2]) for x in (r, r2, r2 * r)
        )
        a, b = sections.a[:, None, None], sections.b[:, None, None]
        hankel = np.array([[0, 1], [1, 2]])
        ab, power = np.stack([a, b], axis=1)[:, :, None, None], np.array([1, 0])
        first = -ab * M2[:, power[:, None, None] + hankel]  # (section, θ, i, j, output, input)
        second = (
            2
            * ab[:, :, None]
            * ab[:, None]
            * M3[:, (power[:, None] + power)[..., None, None] + hankel]
        )
        second[:, [0, 1], [0, 1]] += first

        own, mixed = np.zeros((K, width, width)), np.zeros((K, width, *C.shape[1:]))
        own[:, :2, :2] = np.einsum("kio,ktuijol,kjl->ktu", C, second, B)
        mixed[:, :2] = np.einsum("ktijol,kjl->ktio", first, B)
        if width > 2:
            own[:, :2, 2:] = np.einsum("kio,ktijol->ktjl", C, first).reshape(K, 2, -1)
            own[:, 2:, :2] = own[:, :2, 2:].swapaxes(1, 2)
            plain = np.stack([M1[:, 0], M1[:, 1], -a * M1[:, 1] - b * M1[:, 0]], axis=1)[:, hankel]
            mixed[:, 2:] = np.einsum("kijol->kjlio", plain).reshape(K, -1, *C.shape[1:])
        k = np.arange(K)
        all_own, all_mixed = np.zeros((K, width, K, width)), np.zeros((K, width, *C.shape))
        all_own[k, :, k], all_mixed[k, :, k] = own, mixed
        all_mixed = all_mixed.reshape(K * width, 2 * K, -1)[:, : sections.order]
        return all_own.reshape(K * width, -1), all_mixed

    def usefulness(self) -> Array:
        """How much the cost would rise without each section, the others' outputs refitted."""
        per_state = self.coefficients.shape[1] // self.sections.order
        covariance, rises = self.span.unmix.T @ self.span.unmix, []
        for k in range(len(self.sections.a)):
            own = slice(2 * k * per_state, 2 * (k + 1) * per_state)
            c, scale = (
                self.coefficients[:, own].T,
                np.sqrt(covariance[own, own].diagonal())[:, None],
            )
            block = covariance[own, own] / scale / scale.T + EPS**0.75 * np.eye(len(c))
            rises.append(np.vdot(c / scale, np.linalg.solve(block, c / scale)))
        return np.array(rises)

    def gains(self, extra: Sections) -> Array:
        """How much the cost would fall with each of the extra sections, all outputs refitted."""
        s, _, left, right, _ = self.nodes
        states = extra.states(s, extra.reciprocals(s), extra.inputs_through(right))
        rows = output_rows(states, left, extra.order)
        rows = rows / np.sqrt(np.einsum("ij,ij->i", rows, rows) + 1e-300)[:, None]
        rows -= self.span.expand(self.span.coordinates(rows))
        rows = rows.reshape(len(extra.a), -1, rows.shape[1])
        gram = rows @ rows.swapaxes(1, 2) + EPS**0.9 * np.eye(rows.shape[1])
        pull = rows @ self.residual.T
        return np.sum(pull * np.linalg.solve(gram, pull), axis=(1, 2))
