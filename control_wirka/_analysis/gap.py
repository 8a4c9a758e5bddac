"""Vinnicombe's ν-gap, from the angles between the graphs of two models.

A model N M⁻¹ is held as its stable coprime factors [N; M], whose range at each frequency is its
graph. They stay bounded at integrators and undamped modes. docs/derivations.md has the mathematics.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .._support.base import EPS, Array
from .._support.stacks import by_node, gains, nodes_last, singular_values, times
from .._systems.dense import Dense
from .._systems.equilibration import equilibrate
from .peaks import Maxima, maxima
from .quadrature import COARSE, FINE, Poles, Rule, Samples, off_the_boundary

_NORMALISED = 1e-5
_SAME_FEEDTHROUGH = 1e3 * EPS  # a chordal distance at infinity that is a rounded zero


class Graph:
    """The graph of the model with these factors.

    Its samples hold two matrices with orthonormal rows: those along the graph, and those across it.
    """

    def __init__(self, factors: Dense) -> None:
        self.factors, self.time = factors, factors.time

    @cached_property
    def fine(self) -> Samples:
        return self._samples(FINE)

    @cached_property
    def coarse(self) -> Samples:
        return self._samples(COARSE)

    @property
    def is_normalised(self) -> bool:
        """Whether the factors are inner. Only a model that is all but unstabilisable fails this."""
        sigma = singular_values(self.factors(self.coarse.points))
        return bool(abs(sigma - 1).max() <= _NORMALISED)

    def axes(self, points: Array) -> tuple[Array, Array]:
        """Return the rows along the graph and across it."""
        return _axes(self.factors(points))

    def _samples(self, rule: Rule) -> Samples:
        return Samples(self.axes, (self.factors,), self.time, rule)


class Angles:
    """The angles between a graph and the range of some `other` stable factors."""

    def __init__(self, graph: Graph, other: Dense) -> None:
        self.graph, self.other = graph, other

    @property
    def winds(self) -> bool:
        """Whether det(Gᴴ K) winds about zero or reaches it, for the two models' factors G and K.

        If it does not, it has as many zeros on either side of the boundary as it has poles.
        """
        zeros = self._zeros
        return zeros is None or bool(np.sum(zeros.real < 0) != self.other.order)

    @cached_property
    def gap(self) -> float:
        """The ν-gap."""
        return 1.0 if self.winds else min(self.maxima(self.graph.fine).peak().gain, 1.0)

    @property
    def h2(self) -> float:
        """The H2 norm of the sines, which is infinite where the winding condition fails."""
        far = _sines(_axes(self.graph.factors.D[..., None])[1], self.other.D[..., None])
        if self.winds or not self.graph.time.discrete and abs(far).max() > _SAME_FEEDTHROUGH:
            return np.inf
        samples = self.resolved(self.graph.fine)
        return samples.norm(_sines(samples.values[1], self.other(samples.points)))

    def chord(self, points: Array) -> Array:
        """Return the chordal distance at each point, which is the largest sine."""
        return gains(_sines(self.graph.axes(points)[1], self.other(points)))

    def maxima(self, samples: Samples, tol: float = 1e-9) -> Maxima:
        """Return the highest maxima of the chordal distance, from samples of the graph."""
        samples = self.resolved(samples)
        chord = gains(_sines(samples.values[1], self.other(samples.points)))
        return maxima(samples, chord[None], lambda points: self.chord(points)[None], tol)

    def resolved(self, samples: Samples) -> Samples:
        """Return the graph's samples, refined for the other factors and for the tangents."""
        return samples.refined(self.other, self._poles)

    @cached_property
    def _poles(self) -> Poles:
        """The poles of the tangents, mirrored into the stable region."""
        zeros, time = self._zeros, self.graph.time
        assert zeros is not None
        return off_the_boundary(time.from_s(zeros), time)

    @cached_property
    def _zeros(self) -> Array | None:
        """The zeros of det(Gᴴ K) as values of s, or None if it has one at infinity."""
        G, K = (each.decomposed.as_continuous() for each in (self.graph.factors, self.other))
        product = Dense(-G.A.T, -G.C.T, G.B.T, G.D.T, G.time) @ K
        if np.linalg.svd(product.D, compute_uv=False)[-1] <= EPS * np.linalg.norm(K.D):
            return None
        A, B, C = equilibrate(product.A, product.B, product.C)
        return np.linalg.eigvals(A - B @ np.linalg.solve(product.D, C)).astype(complex)


def _axes(factors: Array) -> tuple[Array, Array]:
    """Return orthonormal rows along the range of some factors, and across it.

    The first are their conjugate transpose times a triangle with a positive diagonal, so that they
    turn as smoothly as the factors do.
    """
    m = factors.shape[1]
    Q, R = np.linalg.qr(by_node(factors), mode="complete")
    Q[..., :m] *= np.sign(R.diagonal(axis1=1, axis2=2).real)[:, None]
    rows = np.ascontiguousarray(Q.T.conj())
    return rows[:m], rows[m:]


def _sines(across: Array, factors: Array) -> Array:
    """Return a response whose singular values are the sines of the angles."""
    return times(across, nodes_last(np.linalg.qr(by_node(factors))[0]))
