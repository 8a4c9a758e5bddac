"""The p-norm of responses over their nodes, and its derivatives by the model's value at each.

For a large p it stands in for the peak, smoothly. docs/derivations.md derives the formulas.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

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


class Local(NamedTuple):
    """At each node, Re Σ Z dK is a first derivative, and xᴴ A x + Re xᵀ B x the second.

    x is dK as a vector. Z is (output, input, node); A and B are (entry, entry, node).
    """

    Z: Array
    A: Array
    B: Array


def p_norm(responses: Sequence[Response], p: float, floor: float) -> tuple[float, list[Array]]:
    """(floorᵖ + Σ σᵖ)^(1/p) over all singular values, and for each response its nodes that count."""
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


def local_derivatives(response: Response, p: float, shape: tuple[int, int]) -> Local:
    """Of Σ σᵖ / p at each node, for a model of this shape."""
    (E, L, R), (outputs, inputs) = response, shape
    L = L * identity(outputs) if L.shape[:2] == (1, 1) and outputs > 1 else L
    R = R * identity(inputs) if R.shape[:2] == (1, 1) and inputs > 1 else R
    if len(E) > E.shape[1]:  # the shorter side has the smaller eigenproblem
        Z, A, B = local_derivatives(Response(*map(transposed, (E, R, L))), p, (inputs, outputs))
        order = np.arange(inputs * outputs).reshape(inputs, outputs).T.ravel()
        return Local(transposed(Z), A[order][:, order], B[order][:, order])

    if p != 2 and len(E) > 1:  # turn the rows of E orthogonal
        U = np.linalg.eigh(by_node(times(E, transposed(E).conj())))[1]
        E, L = (times(transposed(nodes_last(U)).conj(), each) for each in (E, L))
    squares = (E.real**2 + E.imag**2).sum(axis=1)
    weighted = L if p == 2 else L * _power(squares, p / 2 - 1)[:, None]
    RE = times(R, transposed(E).conj())
    left, right = times(transposed(L).conj(), weighted), times(R.conj(), transposed(R))
    A = (left[:, None, :, None] * right[:, None]).reshape(outputs * inputs, outputs * inputs, -1)
    Z = transposed(times(RE, weighted))
    if p == 2:
        return Local(Z, A, np.zeros(A.shape))
    # z[i, j] · x is the inner product of row i of dE with row j of E.
    z = (L[:, None, :, None] * transposed(RE)[:, None]).reshape(len(E), len(E), len(A), -1)
    bent = transposed(
        (z * _divided_differences(squares, p / 2 - 1)[:, :, None]).reshape(-1, *z.shape[2:])
    )
    plain, swapped = (each.reshape(-1, *z.shape[2:]) for each in (z, transposed(z)))
    return Local(Z, A + times(bent.conj(), plain), times(bent, swapped))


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
