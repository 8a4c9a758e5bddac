"""Undo the units of a dense model's states, exactly, by powers of two."""

from __future__ import annotations

import numpy as np
import scipy.linalg as la
from scipy.sparse.csgraph import connected_components

from .._support.base import EPS, SMALL_STATES, Array

_SHORT_CHAIN = 10  # states; along this many, LAPACK's slack of a factor of two each does no harm
_NEWTON_STEPS = 40


def equilibrate(A: Array, B: Array, C: Array) -> tuple[Array, Array, Array]:
    """The model with rows and columns of like size.

    The inputs and outputs join in as one more state, weighted like a typical row of A,
    so that blocks which A does not couple are scaled too, whatever the gain.
    """
    n = len(A)
    if n == 0:
        return A, B, C
    chained = _has_long_chain(A)
    if chained:  # only cycles tell how large a row of A really is
        labels = connected_components(A != 0, connection="strong")[1]
        A, B, C = _scaled(A, B, C, _balancing(A * (labels[:, None] == labels), True))
    B, C = levelled(B, C)
    bordered = np.zeros((n + 1, n + 1), order="F")
    for _ in range(3):
        bordered[:n, :n] = A
        rows = np.sort(abs(A).max(axis=1))
        typical = (rows[n // 2] + rows[(n - 1) // 2]) / 2 or rows[-1] or 1.0
        b, c = abs(B).max(axis=1), abs(C).max(axis=0)
        bordered[:n, n] = b / (b.max() or 1.0) * typical
        bordered[n, :n] = c / (c.max() or 1.0) * typical
        scale = _balancing(bordered, chained)[:n]
        A, B, C = _scaled(A, B, C, scale)
        if scale.max() <= 4 * scale.min():
            break
    return A, *levelled(B, C)


def levelled(B: Array, C: Array) -> tuple[Array, Array]:
    """Share the gain between B and C, so that neither overflows when it is squared."""
    b, c = abs(B).max(initial=0), abs(C).max(initial=0)
    if not (b and c):
        return B, C
    level = 2.0 ** np.rint((np.log2(b) - np.log2(c)) / 2)
    return B / level, C * level


def graded(A: Array, B: Array, C: Array) -> tuple[Array, Array, Array]:
    """Equilibrate, and put the fast states first: QR iteration then resolves the slow poles."""
    A, B, C = equilibrate(A, B, C)
    order = np.argsort(-abs(A).max(axis=1, initial=0), kind="stable")
    return A[np.ix_(order, order)], B[order], C[:, order]


def _scaled(A: Array, B: Array, C: Array, scale: Array) -> tuple[Array, Array, Array]:
    return A * (scale / scale[:, None]), B / scale[:, None], C * scale


def _has_long_chain(A: Array) -> bool:
    """Whether many states each feed on, or feed, one other alone, as in a companion form."""
    if not _SHORT_CHAIN < len(A) <= SMALL_STATES:
        return False
    links = (A != 0) & ~np.eye(len(A), dtype=bool)
    one_way = links & ~links.T
    single = max(np.sum(one_way.any(axis) & (links.sum(axis) <= 2)) for axis in (0, 1))
    return bool(single >= _SHORT_CHAIN)


def _balancing(matrix: Array, exactly: bool) -> Array:
    """The scaling that makes the off-diagonal entries smallest, and overwrites the diagonal.

    LAPACK stops when each state is within a factor of two, which along a chain adds up to any
    factor. The sum of squares is convex in the logarithms, so Newton's method can finish the job.
    """
    np.fill_diagonal(matrix, 0)
    balanced, _, _, scale, _ = la.lapack.dgebal(matrix, scale=1, permute=0)
    if not (exactly and balanced.any()):
        return scale
    rows, columns = np.nonzero(balanced)
    logs, x = np.log(abs(balanced[rows, columns] / abs(balanced).max())), np.zeros(len(matrix))
    squares = np.zeros(matrix.shape)
    for _ in range(_NEWTON_STEPS):
        squares[rows, columns] = np.exp(2 * (logs + x[columns] - x[rows]))
        links = squares + squares.T
        degrees = links.sum(axis=1) + EPS**2
        laplacian = np.diag(degrees * (1 + 1e-8)) - links
        step = np.linalg.solve(laplacian, squares.sum(axis=1) - squares.sum(axis=0)) / 2
        x += step / max(1, abs(step[rows] - step[columns]).max())
        if np.ptp(step) < 0.3:
            break
    return scale * 2.0 ** np.round((x - x.mean()) / np.log(2))
