"""Sparse, and sparse plus low-rank, matrices and their factorisations."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, splu

from .._support.base import Array
from .pencil import Solve

Solver = Callable[[Any], Any]

# A factorisation with loosened pivoting is accepted up to this backward error.
_BACKWARD_ERROR = 1e-13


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


def factor_shifted(E: Any, A: Any, shift: complex, solver: Solver | None) -> Solve:
    """Factor shift E - A, in real arithmetic if the shift is real."""
    sparse = (shift if shift.imag else shift.real) * E - sparse_part(A)
    if isinstance(A, SparsePlusLowRank):
        return factor(SparsePlusLowRank(sparse, -A.left, A.right), solver)
    return factor(sparse, solver)


def factor(matrix: Any, solver: Solver | None) -> Solve:
    """Factor a matrix; raise LinAlgError if it is singular."""
    if isinstance(matrix, SparsePlusLowRank):
        return _woodbury(matrix, solver)
    matrix = sp.csc_matrix(matrix)
    try:
        lu = (solver or _sparse_lu)(matrix)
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

    return solve


def _sparse_lu(matrix: Any) -> Any:
    """SuperLU; about twice as fast with a symmetric ordering, where the pattern allows one."""
    pattern = matrix.astype(bool)
    if matrix.diagonal().all() and not (pattern != pattern.T).nnz:
        lu = splu(
            matrix, permc_spec="MMD_AT_PLUS_A", relax=1, panel_size=4, diag_pivot_thresh=1e-4,
            options={"SymmetricMode": True},
        )  # fmt: skip
        rhs = np.cos(np.arange(matrix.shape[0])).astype(matrix.dtype)
        for candidate in (lu, _Refined(matrix, lu)):
            x = candidate.solve(rhs, "N")
            if abs(matrix @ x - rhs).max() <= _BACKWARD_ERROR * (abs(matrix) @ abs(x)).max():
                return candidate
    return splu(matrix)


class _Refined(NamedTuple):
    """One step of iterative refinement makes up for loose pivoting, at far less cost."""

    matrix: Any
    lu: Any

    def solve(self, rhs: Array, trans: str) -> Array:
        x, matrix = self.lu.solve(rhs, trans), self.matrix.T if trans == "T" else self.matrix
        return x + self.lu.solve(rhs - matrix @ x, trans)


def _woodbury(matrix: SparsePlusLowRank, solver: Solver | None) -> Solve:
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

    return solve
