"""The p-norm of responses over their nodes, and its derivatives by the model's value at each.

For a large p it stands in for the peak, smoothly. docs/derivations.md derives the formulas.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .._loops.responses import Response
from .._support.base import Array
from .._support.stacks import (
    by_node,
    identity,
    lengths,
    nodes_last,
    singular_values,
    times,
    transposed,
)

_NEGLIGIBLE = 1e-7  # a node's share of the p-th power of the norm


def p_norm(responses: Sequence[Response], p: float, floor: float) -> tuple[float, list[Array]]:
    """(floorᵖ + Σ σᵖ)^(1/p) over all singular values, and which nodes of each response count."""
    sizes = [lengths(response.E) for response in responses]
    if p == 2:
        top = max(size.max() for size in sizes) or 1.0
        total = sum(np.vdot(size / top, size / top) for size in sizes)
        return float(top * np.sqrt(total)), [size > 0 for size in sizes]
    # The Frobenius norm brackets the largest singular value, which spares most decompositions.
    least = max(
        floor, *(size.max() / min(each.E.shape[:2]) ** 0.5 for each, size in zip(responses, sizes))
    )
    if not least:
        return 0.0, [size > 0 for size in sizes]
    counted = [size > least * _NEGLIGIBLE ** (1 / p) for size in sizes]
    sigmas = [
        size[None, nodes] if 1 in each.E.shape[:2] else singular_values(each.E[..., nodes])
        for each, size, nodes in zip(responses, sizes, counted)
    ]
    top = max(floor, *(sigma.max(initial=0) for sigma in sigmas))
    powers = [np.maximum(sigma / top, 1e-30 ** (1 / p)) ** p for sigma in sigmas]
    total = (floor / top) ** p + sum(power.sum() for power in powers)
    for nodes, power in zip(counted, powers):
        nodes[nodes] = power[0] > _NEGLIGIBLE * total
    return float(top * total ** (1 / p)), counted


class Local:
    """The derivatives of Σ σᵖ / p at each node of a response, by the value K of a model there.

    The first is Re Σ Z dK. The second is xᴴ A x + Re xᵀ B x, where x is dK as a vector.
    """

    def __init__(self, response: Response, p: float, shape: tuple[int, ...]) -> None:
        (E, L, R), self._p = response, p
        L = L * identity(shape[0]) if L.shape[:2] == (1, 1) else L
        R = R * identity(shape[1]) if R.shape[:2] == (1, 1) else R
        self._flipped = len(E) > E.shape[1]  # the shorter side has the smaller eigenproblem
        if self._flipped:
            E, L, R = transposed(E), transposed(R), transposed(L)
        if p != 2 and len(E) > 1:  # turn the rows of E orthogonal
            U = nodes_last(np.linalg.eigh(by_node(times(E, transposed(E).conj())))[1])
            E, L = (times(transposed(U).conj(), each) for each in (E, L))
        self._squares = (E.real**2 + E.imag**2).sum(axis=1)  # (row, node)
        self._powers = _power(self._squares, p / 2 - 1)
        self._L, self._R, self._RE = L, R, times(R, transposed(E).conj())

    @cached_property
    def Z(self) -> Array:
        """As (output, input, node)."""
        Z = times(self._RE, self._L * self._powers[:, None])
        return Z if self._flipped else transposed(Z)

    @property
    def shares(self) -> Array:
        """Σ σᵖ, as (node,)."""
        return (self._powers * self._squares).sum(axis=0)

    @property
    def stiffness(self) -> Array:
        """Roughly the trace of A, as (node,)."""
        return (self._powers * lengths(self._L, 1) ** 2).sum(axis=0) * lengths(self._R) ** 2

    def hessians(self, nodes: Array) -> tuple[Array, Array]:
        """A and B at some nodes, each as (entry, entry, node)."""
        L, R, RE, squares, powers = (
            each.take(nodes, axis=-1)
            for each in (self._L, self._R, self._RE, self._squares, self._powers)
        )
        left, right = (
            times(transposed(L).conj(), L * powers[:, None]),
            times(R.conj(), transposed(R)),
        )
        # z[i, j] · x is the inner product of row i of dE with row j of E.
        z = L[:, None, :, None] * transposed(RE)[:, None]
        if self._flipped:
            left, right, z = right, left, z.swapaxes(2, 3)
        entries = len(left) * len(right)
        A = (left[:, None, :, None] * right[:, None]).reshape(entries, entries, -1)
        if self._p == 2:
            return A, np.zeros(A.shape)
        bent = z * _divided_differences(squares, self._p / 2 - 1)[:, :, None, None]
        bent, plain, swapped = (
            each.reshape(-1, entries, len(nodes)) for each in (bent, z, transposed(z))
        )
        return A + times(transposed(bent).conj(), plain), times(transposed(bent), swapped)


def _power(values: Array, exponent: float) -> Array:
    """Without the slow arithmetic of numbers that underflow."""
    return np.maximum(values, 1e-100 ** (1 / max(exponent, 1))) ** exponent


def _divided_differences(values: Array, exponent: float) -> Array:
    """Of the power function at each pair of values, as (value, value, node)."""
    slopes = exponent * _power((values[:, None] + values) / 2, exponent - 1)
    if len(values) == 1:
        return slopes
    powers, gaps = _power(values, exponent), values[:, None] - values
    apart = abs(gaps) > 1e-6 * (values[:, None] + values)
    return np.divide(powers[:, None] - powers, gaps, out=slopes, where=apart)
