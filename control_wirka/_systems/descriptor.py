"""Turn a dense descriptor model into standard state space."""

from __future__ import annotations

import numpy as np
import scipy.linalg as la

from .._support.base import EPS, Array
from .dense import Dense
from .equilibration import equilibrate
from .time import Time

SINGULAR_PENCIL = (
    "the pencil sE - A is singular for every s, so the model has no transfer function. "
    "Look for an empty or repeated equation, or a state that no equation uses."
)
IMPROPER = (
    "the model is improper: its gain grows without bound with the frequency. "
    "Remove its polynomial part, or add a roll-off."
)
SINGULAR_CONDITION = 1e-3 / EPS
_CANCELLED = 1e-9  # a polynomial coefficient this small beside its terms is zero
_FAITHFUL = 1e-5  # the largest error of a conversion, relative to the peak of the response
_SHIFTS = np.exp([-1.0, -9, 9])  # times a typical speed; not all of them can be poles
_SLANT = np.exp(1j)  # points on this ray are far from stable poles


def standard_form(E: Array, A: Array, B: Array, C: Array, D: Array, time: Time) -> Dense:
    """Eliminate the algebraic states, of any index, and then E."""
    E, A, B, C = _scaled(E, A, B, C)
    if _null_space(E, E) is None:
        return Dense(np.linalg.solve(E, A), np.linalg.solve(E, B), C, D, time)
    speed = np.median(abs(A).max(axis=1)) or 1.0
    shift = next((s for s in speed * _SHIFTS if not _is_singular(s * E - A)), None)
    if shift is None:
        raise ValueError(SINGULAR_PENCIL)
    # Rotations would mix large entries with small ones. Dividing by shift E - A evens them out.
    M, inputs = np.hsplit(np.linalg.solve(shift * E - A, np.hstack([E, B])), [len(E)])
    M, inputs, outputs = equilibrate(M, inputs, C)
    sys, polynomial = _staircase(M, Dense(shift * M - np.eye(len(M)), inputs, outputs, D, time))

    speeds = np.percentile(abs(sys.poles), [5, 25, 50, 75, 95]) if sys.order else np.zeros(5)
    points = _SLANT * np.maximum(speeds, 1e-6 * speeds[2] or speed)
    wanted = np.array([C @ np.linalg.solve(s * E - A, B) + D for s in points])
    growth = np.tensordot(points[2] ** np.arange(1, len(polynomial) + 1), polynomial, 1)
    if abs(growth).max() > _CANCELLED * abs(wanted[2]).max():
        raise ValueError(IMPROPER)
    if not abs(sys(points) - wanted).max() <= _FAITHFUL * abs(wanted).max():
        raise ValueError(
            "E is so close to a matrix of lower rank that the algebraic states cannot be "
            "eliminated accurately. Set its negligible entries to zero, or rescale the model."
        )
    return sys


def _staircase(E: Array, sys: Dense) -> tuple[Dense, Array]:
    """The proper part with E = I, and the coefficients of s, s², ... in the rest."""
    A, B, C, D = sys.A, sys.B, sys.C, sys.D
    # The output is a polynomial in s: y = Σ sᵏ (outputs[k] x + direct[k] u).
    outputs, direct, whole = [C], [D], E
    while (null := _null_space(E, whole)) is not None:
        finite, algebraic = null
        Q, R = la.qr(A @ algebraic)
        k = algebraic.shape[1]
        E, A, B = Q.T @ E @ finite, Q.T @ A @ finite, Q.T @ B
        # The first k equations give the algebraic states: R x₂ = (s E₁ - A₁) x - B₁ u.
        through = [la.solve_triangular(R[:k], (c @ algebraic).T, trans=1).T for c in outputs]
        outputs = [c @ finite - t @ A[:k] for c, t in zip(outputs, through)] + [0 * C @ finite]
        direct = [d - t @ B[:k] for d, t in zip(direct, through)] + [0 * D]
        for power, t in enumerate(through):
            outputs[power + 1] = outputs[power + 1] + t @ E[:k]
        E, A, B, C = E[k:], A[k:], B[k:], outputs[0]
    A, B = np.linalg.solve(E, A), np.linalg.solve(E, B)
    for power in range(len(outputs) - 1, 0, -1):  # s x = A x + B u
        direct[power - 1] = direct[power - 1] + outputs[power] @ B
        outputs[power - 1] = outputs[power - 1] + outputs[power] @ A
    return Dense(A, B, outputs[0], direct[0], sys.time), np.array(direct[1:])


def _is_singular(matrix: Array) -> bool:
    """By the condition number under the best scaling: the spectral radius of |M⁻¹| |M|."""
    try:
        inverse = abs(np.linalg.inv(matrix))
    except np.linalg.LinAlgError:
        return True
    x = np.ones(len(matrix))
    for _ in range(4):
        x = inverse @ (abs(matrix) @ (x / x.max()))
    return not x.max() < SINGULAR_CONDITION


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


def _null_space(E: Array, whole: Array) -> tuple[Array, Array] | None:
    """Bases of the row space and null space of a part of `whole`, or None if it is regular."""
    used, tolerance = E.any(axis=0), 10 * len(whole) * EPS * la.norm(whole, 1)
    rank = int(np.sum(np.linalg.svd(E[:, used], compute_uv=False) > tolerance)) if E.any() else 0
    if rank == len(E):
        return None
    # Empty columns stay out of the rotation, which would mix rounding errors into them.
    V = np.eye(len(E))[:, np.argsort(~used, kind="stable")]
    if rank < used.sum():
        V[used, : used.sum()] = la.svd(E[:, used])[2].T
    return V[:, :rank], V[:, rank:]
