"""A large sparse model as a pencil with regular E: its algebraic states are solved for."""

from __future__ import annotations

import contextlib
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from .._support.base import EPS, Array
from .._systems.pencil import Pencil, Solve
from .._systems.time import Time
from .descriptor import IMPROPER, SINGULAR_CONDITION, SINGULAR_PENCIL, TRIAL_SHIFTS
from .factor import Factors, SparsePlusLowRank, factor, factor_shifted, sparse_part, submatrix
from .graph import Graph
from .solvers import Iteration, cheapest, is_symmetric
from .system import SparseSystem, is_identity

_MASS_ITERATIONS = 100
_SMALL_BLOCK = 200  # rows of a block of E whose null space is found by a dense SVD
_FAR = np.geomspace(1e6, 1e9, 4)  # times the fastest equation's speed: beyond the poles
_CLEAN_SLOPE = 0.02


class HigherIndex(ValueError):
    """The algebraic states cannot be eliminated in sparse arithmetic."""


class Large(Pencil):
    """The differential states of a SparseSystem of index 0 or 1; `D` is its gain at infinity."""

    def __init__(self, sys: SparseSystem) -> None:
        self.time, self._solver = Time(sys.dt), sys.solver
        self._E, self._A, B, C = sys.E, sys.A, sys.B, sys.C
        if not self._partition():
            self._E, self._A, B, C = _expose_null_space(sys)
            if not self._partition():
                raise _diagnosis(sys)
        (rows, constraints), (states, algebraic) = self._rows, self._columns
        self.A, self.B, self.C, self.D = self._A, B, C, sys.D
        if len(algebraic):
            self.A = submatrix(self._A, rows, states)
            self._A12 = submatrix(self._A, rows, algebraic)
            self._A21 = submatrix(self._A, constraints, states)
            from_u = self._constraints(B[constraints], False)
            to_y = self._constraints(C[:, algebraic].T, True)
            self.B, self.C = B[rows] - self._A12 @ from_u, C[:, states] - (self._A21.T @ to_y).T
            self.D = sys.D - C[:, algebraic] @ from_u
        self.symmetric = not len(algebraic) and is_symmetric(self._A) and is_symmetric(self._E)
        self._shift_solver = self._solver or partial(
            cheapest, graph=Graph(abs(self._E) + abs(sparse_part(self._A)))
        )

    def _partition(self) -> bool:
        """Sort equations and states by whether E has them; say if that is a form of index 1."""
        used = self._E.astype(bool)
        self._rows, self._columns = (
            (np.flatnonzero(counts), np.flatnonzero(counts == 0))
            for counts in (used.getnnz(axis=1), used.getnnz(axis=0))
        )
        (rows, constraints), (states, algebraic) = self._rows, self._columns
        if len(rows) != len(states) or not len(rows):
            return False
        E = submatrix(self._E, rows, states) if len(algebraic) else self._E
        self.E = None if is_identity(E) else E
        return _is_regular(E, self._solver) and (
            not len(algebraic)
            or _is_regular(submatrix(self._A, constraints, algebraic), self._solver)
        )

    @cached_property
    def _constraints(self) -> Solve:
        return factor(submatrix(self._A, self._rows[1], self._columns[1]), self._solver)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_constraints"}

    @property
    def order(self) -> int:
        return len(self.B)

    @cached_property
    def speed(self) -> float:
        """A rough size of the fastest poles."""
        rows = abs(sparse_part(self.A)).sum(axis=1)
        mass = 1.0 if self.E is None else abs(self.E).sum(axis=1)
        return float(np.median(np.asarray(rows / mass))) or float(rows.max()) or 1.0

    def times_A(self, x: Array, transposed: bool = False) -> Array:
        product = super().times_A(x, transposed)
        if not len(self._columns[1]):
            return product
        back, forth = (self._A21.T, self._A12.T) if transposed else (self._A12, self._A21)
        return product - back @ self._constraints(forth @ x, transposed)

    def shifted(self, shift: complex) -> Factors:
        whole = factor_shifted(self._E, self._A, shift, self._shift_solver)
        if not len(self._columns[1]):
            return whole

        def solve(rhs: Array, transposed: bool) -> Array:
            given, wanted = (
                (self._columns, self._rows) if transposed else (self._rows, self._columns)
            )
            padded = np.zeros((self._E.shape[0], rhs.shape[1]), rhs.dtype)
            padded[given[0]] = rhs
            return whole(padded, transposed)[wanted[0]]

        return replace(whole, solve=solve)


def _is_regular(matrix: Any, solver: Any) -> bool:
    """Whether a matrix is far from singular, whatever the scale of its rows and columns."""
    size = abs(sparse_part(matrix))
    if sp.issparse(matrix) and (
        np.all(1.99 * size.diagonal() > np.ravel(size.sum(axis=1)))  # diagonally dominant
        or _is_mass_matrix(matrix)
    ):
        return True
    try:
        solve = factor(matrix, solver)
    except np.linalg.LinAlgError:
        return False
    # Two rounds of inverse iteration on Skeel's condition number.
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (matrix.shape[0], 1))
    with np.errstate(all="ignore"):
        x = abs(solve(signs * (size @ abs(signs)), False))
        return bool(abs(solve(signs * (size @ x), False)).max() <= SINGULAR_CONDITION * x.max())


def _is_mass_matrix(matrix: Any) -> bool:
    """Whether an iteration soon solves for a random vector, which spares a factorisation."""
    if not np.all(matrix.diagonal() > 0):
        return False
    root = np.sqrt(matrix.diagonal())
    rhs = root * np.random.default_rng(0).standard_normal(len(root))
    x = Iteration(matrix, _MASS_ITERATIONS)(rhs, "N")
    return x is not None and bool(abs(root * x).max() < 1e4)


def _expose_null_space(sys: SparseSystem) -> tuple[Any, Any, Array, Array]:
    """Rotate the small singular blocks of E, so that its null space shows as empty lines."""
    n = sys.nstates
    labels = connected_components(sp.bmat([[None, sys.E], [sys.E.T, None]]), directed=False)[1]
    order = np.argsort(labels, kind="stable")
    left, right = sp.lil_matrix(sp.identity(n)), sp.lil_matrix(sp.identity(n))
    E, by_row = sys.E.tolil(), sys.E.tocsr()
    for members in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1):
        if not 2 < len(members) <= 2 * _SMALL_BLOCK:
            continue
        rows, columns = members[members < n], members[members >= n] - n
        U, sigma, Vt = np.linalg.svd(by_row[rows][:, columns].toarray())
        rank = int(np.sum(sigma > 10 * len(members) * EPS * sigma[0]))
        if rank < max(len(rows), len(columns)):
            left[np.ix_(rows, rows)], right[np.ix_(columns, columns)] = U.T, Vt.T
            E[np.ix_(rows, columns)] = 0
            E[rows[:rank], columns[:rank]] = sigma[:rank]
    left, right = left.tocsc(), right.tocsc()
    A = left @ sparse_part(sys.A) @ right
    if isinstance(sys.A, SparsePlusLowRank):
        A = SparsePlusLowRank(A, left @ sys.A.left, sys.A.right @ right)
    return E.tocsc(), A, left @ sys.B, sys.C @ right


def _diagnosis(sys: SparseSystem) -> HigherIndex:
    """Name why a model has no form of index 1. Where the dense route can run, it decides."""
    size_A, size_E = (np.ravel(abs(M).sum(axis=1)) for M in (sparse_part(sys.A), sys.E))
    dynamic = (size_A > 0) & (size_E > 0)
    speeds = size_A[dynamic] / size_E[dynamic] if dynamic.any() else np.ones(1)
    shifts = np.median(speeds) * TRIAL_SHIFTS
    if not any(_is_regular(_pencil_at(sys, s), sys.solver) for s in shifts):
        return HigherIndex(SINGULAR_PENCIL)
    # Rounding errors grow with the frequency too, but not as a clean power of it.
    with contextlib.suppress(ValueError), np.errstate(all="ignore"):
        gains = abs(sys(speeds.max() * _FAR)).reshape(-1, len(_FAR)).max(axis=0)
        slopes = np.diff(np.log(gains)) / np.diff(np.log(_FAR))
        degree = np.round(slopes[-1])
        if degree >= 1 and abs(slopes - degree).max() < _CLEAN_SLOPE:
            return HigherIndex(IMPROPER)
    return HigherIndex(
        "E is singular, and the model is not of index 1 with its algebraic equations apart from "
        "the others. Lower its index, give each algebraic equation an empty row of E, or use "
        "to_ss() if it is small enough."
    )


def _pencil_at(sys: SparseSystem, s: float) -> Any:
    sparse = sparse_part(sys.A) - s * sys.E
    return sparse if sp.issparse(sys.A) else SparsePlusLowRank(sparse, sys.A.left, sys.A.right)
