"""Linear algebra on responses: a small matrix at each of many nodes.

Every response in the library is shaped (output, input, node), as in python-control. With the
nodes last, small matrices are handled entry by entry, faster than LAPACK can be called.
"""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np

from .base import Array

_BY_ENTRY = 30  # multiplications per node up to which a product is formed entry by entry


def by_node(values: Array) -> Array:
    """A view with the nodes first, for numpy.linalg."""
    return values.transpose(2, 0, 1)


def nodes_last(values: Array) -> Array:
    return values.transpose(1, 2, 0)


def transposed(values: Array) -> Array:
    return values.swapaxes(0, 1)


@cache
def identity(size: int) -> Array:
    eye = np.eye(size)[:, :, None]
    eye.flags.writeable = False
    return eye


def times(first: Array, *others: Array) -> Array:
    """The product at each node; a 1×1 factor applies to every channel."""
    for second in others:
        if 1 in (first.shape[0] * first.shape[1], second.shape[0] * second.shape[1]):
            first = first * second
        elif len(second) == 1 or first.shape[0] * second.shape[0] * second.shape[1] <= _BY_ENTRY:
            total = first[:, :1] * second[0]
            for k in range(1, len(second)):
                total += first[:, k, None] * second[k]
            first = total
        else:
            first = nodes_last(by_node(first).copy() @ by_node(second).copy())
    return first


def determinant(values: Array) -> Array:
    if len(values) == 1:
        return values[0, 0]
    if len(values) == 2:
        return values[0, 0] * values[1, 1] - values[0, 1] * values[1, 0]
    return np.linalg.det(by_node(values))


def inverse(values: Array) -> Array:
    if len(values) == 1:
        return 1 / values
    if len(values) == 2:
        (a, b), (c, d) = values
        return np.array([[d, -b], [-c, a]]) / determinant(values)
    return nodes_last(np.linalg.inv(by_node(values)))


def lengths(values: Array, axis: int | tuple[int, int] = (0, 1)) -> Array:
    """Return the Euclidean lengths along the axes, without overflow at any gain."""
    sizes, axes = abs(values), axis if isinstance(axis, tuple) else (axis,)
    if all(values.shape[k] == 1 for k in axes):
        return sizes.squeeze(axis)
    unit = sizes.max(initial=0) or 1.0
    sizes /= unit
    sizes *= sizes
    return unit * np.sqrt(sizes.sum(axis=axis))


def singular_values(values: Array) -> Array:
    """As (value, node), the largest first. The small ones are good to 1e-8 of the largest."""
    if 1 in values.shape[:2]:
        return lengths(values)[None]
    unit = abs(values).max(initial=0) or 1.0
    wide = (values if len(values) <= values.shape[1] else transposed(values)) / unit
    if len(wide) == 2:
        (a, d), b = (
            (wide.real**2 + wide.imag**2).sum(axis=1),
            (wide[0] * wide[1].conj()).sum(axis=0),
        )
        squares = (a + d) / 2 + np.hypot((a - d) / 2, abs(b)) * np.array([[1], [-1]])
    else:
        squares = np.linalg.eigvalsh(by_node(times(wide, transposed(wide).conj()))).T[::-1]
    return unit * np.sqrt(np.maximum(squares, 0))


def gains(values: Array) -> Array:
    """The largest singular value at each node."""
    return singular_values(values)[0]


def square_factor(values: Array) -> Array:
    """A square F with F Fᴴ = values valuesᴴ at each node."""
    rows, columns = values.shape[:2]
    if rows >= columns:
        return np.pad(values, [(0, 0), (0, rows - columns), (0, 0)]) if rows > columns else values
    if rows == 1:
        return lengths(values)[None, None] + 0j
    triangles: Any = np.linalg.qr(by_node(transposed(values)), mode="r")
    return transposed(nodes_last(triangles))


def real_rows(values: Array, rows: int) -> Array:
    """Complex values as real rows, whose dot products are the real inner products."""
    return np.ascontiguousarray(values, complex).reshape(rows, -1).view(float)
