"""Sparse, and sparse plus low-rank, matrices and their factorisations."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from .._support.base import Array
from .._systems.pencil import Solve
from .solvers import direct

Solver = Callable[[Any], Any]

_USUAL_FILL = 8  # entries of the factors per entry of the matrix, if a solver does not tell


@dataclass(frozen=True)
class Factors:
    """A `Solve` that knows how many entries its factors have per row."""

    solve: Solve
    fill: float

    def __call__(self, rhs: Array, transposed: bool) -> Array:
        return self.solve(rhs, transposed)


class SparsePlusLowRank(LinearOperator):
    """The matrix sparse + left @ right, never formed."""

    def __init__(self, sparse: Any, left: Array, right: Array) -> None:
        super().__init__(np.result_type(sparse.dtype, left.dtype), sparse.shape)
        self.sparse, self.left, self.right = sparse, left, right

    def _matmat(self, x: Array) -> Array:
        return self.sparse @ x + self.left @ (self.right @ x)

    def _transpose(self) -> SparsePlusLowRank:
        return SparsePlusLowRank(self.sparse.T, self.right.T, self.left.T)

    def _adjoint(self) -> SparsePlusLowRank:
        return SparsePlusLowRank(self.sparse.conj().T, self.right.conj().T, self.left.conj().T)

    def toarray(self) -> Array:
        return self.sparse.toarray() + self.left @ self.right


def sparse_part(matrix: Any) -> Any:
    return matrix.sparse if isinstance(matrix, SparsePlusLowRank) else matrix


def submatrix(matrix: Any, rows: Array, columns: Array) -> Any:
    if isinstance(matrix, SparsePlusLowRank):
        sparse = submatrix(matrix.sparse, rows, columns)
        return SparsePlusLowRank(sparse, matrix.left[rows], matrix.right[:, columns])
    return matrix[:, columns][rows]


def factor_shifted(E: Any, A: Any, shift: complex, solver: Solver | None) -> Factors:
    """Factor shift E - A, in real arithmetic if the shift is real."""
    sparse = (shift if shift.imag else shift.real) * E - sparse_part(A)
    if isinstance(A, SparsePlusLowRank):
        return factor(SparsePlusLowRank(sparse, -A.left, A.right), solver)
    return factor(sparse, solver)


def factor(matrix: Any, solver: Solver | None) -> Factors:
    """Factor a matrix; raise LinAlgError if it is singular."""
    if isinstance(matrix, SparsePlusLowRank):
        return _woodbury(matrix, solver)
    matrix = sp.csc_matrix(matrix)
    try:
        lu = (solver or direct)(matrix)
    except RuntimeError as error:
        if "singular" not in str(error):
            raise
        raise np.linalg.LinAlgError("the matrix is singular") from error
    if not hasattr(lu, "solve"):
        raise TypeError(f"solver must return an object with solve(rhs, trans), not {lu!r}.")
    real = matrix.dtype.kind != "c"

    def plain(rhs: Array, transposed: bool) -> Array:
        rhs = np.asarray(rhs, float if real else complex, order="F")
        return np.reshape(lu.solve(rhs, "T" if transposed else "N"), rhs.shape)

    # Not recursive: a function that names itself keeps its factors until a garbage collection.
    def solve(rhs: Array, transposed: bool) -> Array:
        if real and np.iscomplexobj(rhs):
            return plain(rhs.real, transposed) + 1j * plain(rhs.imag, transposed)
        return plain(rhs, transposed)

    return Factors(solve, getattr(lu, "nnz", _USUAL_FILL * matrix.nnz) / matrix.shape[0])


def _woodbury(matrix: SparsePlusLowRank, solver: Solver | None) -> Factors:
    """Solve through the sparse part, with one step of refinement in case that is near singular."""
    sparse = sp.csc_matrix(matrix.sparse)
    try:
        base = factor(sparse, solver)
    except np.linalg.LinAlgError:  # the sum may still be regular; refinement undoes the nudge
        base = factor(sparse + 1e-10 * abs(sparse).max() * sp.identity(sparse.shape[0]), solver)
    sides = {False: matrix, True: matrix.T}
    through = {side: base(M.left, side) for side, M in sides.items()}
    core = np.eye(len(matrix.right)) + matrix.right @ through[False]

    def once(rhs: Array, transposed: bool) -> Array:
        x = base(rhs, transposed)
        seen = sides[transposed].right @ x
        return x - through[transposed] @ np.linalg.solve(core.T if transposed else core, seen)

    def solve(rhs: Array, transposed: bool) -> Array:
        x = once(rhs, transposed)
        return x + once(rhs - sides[transposed] @ x, transposed)

    return replace(base, solve=solve)
