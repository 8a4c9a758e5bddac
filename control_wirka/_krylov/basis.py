"""Real orthonormal bases of rational Krylov spaces, and projection onto them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from .._sparse.workers import Workers
from .._support.base import Array
from .._systems.dense import Dense
from .._systems.pencil import Pencil

_REPEATED = 1e-9  # shifts this close, relative to their size, are one repeated shift
_DEPENDENT = 1e-10  # a vector that is left this short by orthogonalisation brings nothing new
_LITTLE_CANCELLED = 0.03  # one pass that leaves this much of each vector is accurate


class Shift(NamedTuple):
    """An interpolation point with a tangential direction; a complex one stands for its pair."""

    point: complex
    direction: Array


# A point, with its directions for the right basis and for the left one.
Task = tuple[complex, tuple[list[Array], list[Array]]]


def krylov_bases(
    pencil: Pencil, right: Sequence[Shift], left: Sequence[Shift], workers: Workers
) -> tuple[Array, Array]:
    """Bases of the vectors (σE - A)⁻¹ B b for the right shifts and (σE - A)⁻ᵀ Cᵀ c for the left.

    Each distinct point is factored once, for both bases and for its conjugate. A repeated
    shift adds the next derivative.
    """
    tasks: list[Task] = []
    for side, shifts in enumerate((right, left)):
        for point, direction in shifts:
            task = next((t for t in tasks if abs(t[0] - point) <= _REPEATED * abs(point)), None)
            if task is None:
                tasks.append(task := (complex(point), ([], [])))
            task[1][side].append(direction)
    solved = workers.map(_solve_at, pencil, tasks)
    V, W = ([vector for both in solved for vector in both[side]] for side in (0, 1))
    return _orthonormal(V, len(pencil.B)), _orthonormal(W, len(pencil.B))


def project(pencil: Pencil, left: Array, right: Array) -> Dense:
    """The Petrov-Galerkin model, with E = I. Raises LinAlgError if the projected E is singular."""
    E = left.T @ pencil.times_E(right)
    A, B = np.hsplit(
        np.linalg.solve(E, left.T @ np.hstack([pencil.times_A(right), pencil.B])), [len(E)]
    )
    return Dense.strictly_proper(A, B, pencil.C @ right, pencil.time)


def next_moment(pencil: Pencil, point: complex, x: Array, transposed: bool) -> Array:
    """The right-hand side that continues a Krylov sequence from x.

    E x and A x give the same space, but near z = ∞, the mirror of a delay, only A x is accurate.
    """
    far = pencil.time.discrete and abs(1 + point) > 2
    return (pencil.times_A if far else pencil.times_E)(x, transposed)


def new_directions(basis: Array, block: Array) -> Array:
    """An orthonormal basis of what the block adds to an orthonormal basis."""
    with np.errstate(over="ignore", invalid="ignore"):  # beside a pole of high multiplicity
        lengths = np.array([np.linalg.norm(column) for column in block.T])
    usable = (lengths > 0) & np.isfinite(lengths)
    block = block.T[usable].T
    block /= lengths[usable]
    if not block.shape[1]:
        return block
    Q, R, _ = la.qr(_rest(basis, block), True, mode="economic", pivoting=True, check_finite=False)
    if abs(np.diag(R)).min() > _LITTLE_CANCELLED:
        return Q
    # Twice is enough. The second time the columns are nearly orthonormal, so their Gramian serves.
    block = _rest(basis, Q[:, : np.sum(abs(np.diag(R)) > _DEPENDENT)])
    squares, axes = np.linalg.eigh(block.conj().T @ block)
    whole = squares > 0.25
    return np.dot((axes[:, whole] / np.sqrt(squares[whole])).T, block.T).T


def _rest(basis: Array, block: Array) -> Array:
    """Take the part along an orthonormal basis out of a block, in place."""
    if basis.size:
        block -= np.dot((block.conj().T @ basis).conj(), basis.T).T
    return block


def side_by_side(blocks: Sequence[Array]) -> Array:
    """As np.hstack, but each column is contiguous, which is much faster for long ones."""
    return np.vstack([np.ascontiguousarray(block.T) for block in blocks]).T


def real_parts(vectors: Array) -> Array:
    """Real columns that span these and their conjugates."""
    return side_by_side([vectors.real, vectors.imag]) if np.iscomplexobj(vectors) else vectors


def _solve_at(pencil: Pencil, task: Task) -> tuple[list[Array], list[Array]]:
    point, directions = task
    solve = pencil.shifted(point)
    found: tuple[list[Array], list[Array]] = [], []
    for side, inputs in enumerate((pencil.B, pencil.C.T)):
        chain: list[Array] = []
        for direction in directions[side]:
            x = solve(inputs @ (direction if point.imag else direction.real)[:, None], bool(side))
            if chain:
                basis = np.linalg.qr(np.hstack(chain))[0]
                if not new_directions(basis, x).size:  # the same direction again
                    x = solve(next_moment(pencil, point, basis[:, -1:], bool(side)), bool(side))
            chain.append(x)
            found[side].extend([x.real, x.imag] if point.imag else [x.real])
    return found


def _orthonormal(vectors: list[Array], states: int) -> Array:
    if not vectors:
        return np.zeros((states, 0))
    return la.qr(np.hstack(vectors), mode="economic", check_finite=False)[0]
