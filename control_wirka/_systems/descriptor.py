"""Turn a dense descriptor model into standard state space."""

from __future__ import annotations

import numpy as np
import scipy.linalg as la

from .._base import EPS, Array
from .dense import Dense
from .time import Time

SINGULAR_PENCIL = (
    "the pencil sE - A is singular for every s, so the model has no transfer function. "
    "Look for an empty or repeated equation, or a state that no equation uses."
)
IMPROPER = (
    "the model is improper: its gain grows without bound with the frequency. "
    "Remove its polynomial part, or add a roll-off."
)
_CANCELLED = 1e-9  # a polynomial coefficient this small beside its terms is zero


def standard_form(E: Array, A: Array, B: Array, C: Array, D: Array, time: Time) -> Dense:
    """Eliminate the algebraic states, of any index, and then E."""
    E, A, B, C = _scaled(E, A, B, C)
    # The output is a polynomial in s: y = Σ sᵏ (outputs[k] x + direct[k] u).
    outputs, direct = [C], [D]
    tolerance, size_E, size_A = 10 * len(A) * EPS, la.norm(E, 1), la.norm(A, 1)
    while len(A) and (null := _null_space(E, tolerance * size_E)) is not None:
        finite, algebraic = null
        Q, R = la.qr(A @ algebraic)
        k = algebraic.shape[1]
        if la.svdvals(R[:k])[-1] <= tolerance * size_A:
            raise ValueError(SINGULAR_PENCIL)
        E, A, B = Q.T @ E @ finite, Q.T @ A @ finite, Q.T @ B
        # The first k equations give the algebraic states: R x₂ = (s E₁ - A₁) x - B₁ u.
        through = [la.solve_triangular(R[:k], (c @ algebraic).T, trans=1).T for c in outputs]
        outputs = [c @ finite - t @ A[:k] for c, t in zip(outputs, through)] + [0 * C @ finite]
        direct = [d - t @ B[:k] for d, t in zip(direct, through)] + [0 * D]
        for power, t in enumerate(through):
            outputs[power + 1] = outputs[power + 1] + t @ E[:k]
        E, A, B, C = E[k:], A[k:], B[k:], outputs[0]
    if len(A):
        A, B = np.linalg.solve(E, A), np.linalg.solve(E, B)
    for power in range(len(outputs) - 1, 0, -1):  # s x = A x + B u
        direct[power - 1] = direct[power - 1] + outputs[power] @ B
        outputs[power - 1] = outputs[power - 1] + outputs[power] @ A
    sys = Dense(A, B, outputs[0], direct[0], time)
    if any(d.any() for d in direct[1:]):
        speed = np.median(abs(sys.poles)) if sys.order else size_A / size_E
        term = abs(sys(speed * np.exp(1j))).max()
        if any(abs(d).max() * speed**k > _CANCELLED * term for k, d in enumerate(direct) if k):
            raise ValueError(IMPROPER)
    return sys


def _scaled(E: Array, A: Array, B: Array, C: Array) -> tuple[Array, Array, Array, Array]:
    """Scale equations and states so that E's rank does not depend on their units.

    Rows and columns in which E is empty take their scale from A.
    """

    def factors(axis: int) -> Array:
        size_E, size_A = abs(E).max(axis=axis, initial=0), abs(A).max(axis=axis, initial=0)
        dynamic = (size_E > 0) & (size_A > 0)
        speed = np.median(size_A[dynamic] / size_E[dynamic]) if dynamic.any() else 1.0
        size = np.where(size_E > EPS * size_A / speed, size_E, size_A / speed)
        return 2.0 ** -np.round(np.log2(np.where(size > 0, size, 1)) / 2)

    for _ in range(8):
        rows, columns = factors(1)[:, None], factors(0)
        E, A, B, C = rows * E * columns, rows * A * columns, rows * B, C * columns
    return E, A, B, C


def _null_space(E: Array, tolerance: float) -> tuple[Array, Array] | None:
    """Bases of E's row space and null space, or None if E is regular."""
    if la.svdvals(E)[-1] > tolerance:
        return None
    _, sigma, Vt = la.svd(E)
    rank = min(int(np.sum(sigma > tolerance)), len(E) - 1)
    return Vt[:rank].T, Vt[rank:].T
