"""The default sparse solvers. Each shortcut is checked by its residual, and falls back on LU."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import bicgstab, cg, splu

from .._support.base import EPS, Array
from .._support.threads import blas_threads
from .graph import SYMMETRIC_MODE, Graph

_PIVOT_THRESHOLD = 1e-4
_BACKWARD_ERROR = 1e-13  # a factorisation with loosened pivoting is accepted up to this
_RESIDUAL = 1e-11  # at which an iteration stops, relative to the right-hand side
_DRIFT = 10  # the true residual may be this many times the one that an iteration updates
_SOLVES = 20  # iteration is chosen if this many solves cost less than a factorisation
_FEWEST_PRODUCTS = 30  # hardly any iteration converges in fewer
_CROSSINGS = 20  # of the graph, a level per product: an iteration that needs more has stalled


def direct(matrix: Any, graph: Graph | None = None) -> Any:
    """SuperLU; about twice as fast with a symmetric ordering, where the pattern allows one."""
    graph = graph or Graph(matrix)
    if graph.symmetric and matrix.diagonal().all():
        lu = _OrderedLU(matrix, graph)
        rhs, sizes = _probe(matrix), _magnitudes(matrix)
        for candidate in (lu, _Refined(matrix, lu)):
            x = candidate.solve(rhs, "N")
            if abs(matrix @ x - rhs).max() <= _BACKWARD_ERROR * (sizes @ abs(x)).max():
                return candidate
        del lu, candidate
    return splu(matrix)


def cheapest(matrix: Any, graph: Graph) -> Any:
    """A Krylov iteration if it soon converges and factors are dear, as on a solid mesh; else LU."""
    if graph.symmetric and matrix.diagonal().all():
        limit = int(min(graph.work / _SOLVES, _CROSSINGS * graph.extent[0]))
        if limit >= _FEWEST_PRODUCTS:
            iteration = Iteration(matrix, limit)
            if iteration(_probe(matrix), "N") is not None:
                return _IterationOrLU(matrix, graph, iteration)
            del iteration
    return direct(matrix, graph)


class Iteration:
    """Conjugate gradients on a real symmetric matrix, else BiCGSTAB, scaled by the diagonal.

    A solve may take `limit` products with the matrix. `products` counts those of all solves.
    """

    def __init__(self, matrix: Any, limit: int) -> None:
        diagonal = matrix.diagonal()
        self._right = abs(diagonal) ** -0.5
        self._left = self._right * (abs(diagonal) / diagonal)
        matrix = scaled(matrix, self._left, self._right)
        definite = matrix.dtype.kind != "c" and is_symmetric(matrix)
        self._matrix = matrix.T if definite else matrix.tocsr()  # products by rows are faster
        self._method, self._per_step = (cg, 1) if definite else (bicgstab, 2)
        self._limit, self.products = limit, 0

    def __call__(self, rhs: Array, trans: str) -> Array | None:
        """The solution for one vector, or None if it is not reached."""
        matrix, left, right = self._matrix, self._left, self._right
        if trans == "T":
            matrix, left, right = matrix.T, right, left
        size = abs(left * rhs).max() or 1.0  # BiCGSTAB's tests for a breakdown are absolute
        rhs, steps = left * rhs / size, self._limit // self._per_step
        with np.errstate(all="ignore"), blas_threads():
            x = self._method(matrix, rhs, rtol=_RESIDUAL, maxiter=steps, callback=self._count)[0]
            reached = np.linalg.norm(matrix @ x - rhs) <= _DRIFT * _RESIDUAL * np.linalg.norm(rhs)
        return right * x * size if reached else None

    def _count(self, _: Array) -> None:
        self.products += self._per_step


class _IterationOrLU:
    """Iterates until that fails or has cost as much as a factorisation, and then factors."""

    def __init__(self, matrix: Any, graph: Graph, iteration: Iteration) -> None:
        self._matrix, self._graph, self._iteration = matrix, graph, iteration
        self._per_solve = iteration.products
        self._lu: Any = None

    @property
    def nnz(self) -> int:
        return 0 if self._lu is None else self._lu.nnz

    def solve(self, rhs: Array, trans: str) -> Array:
        columns = rhs.reshape(len(rhs), -1).T
        cost = self._iteration.products + len(columns) * self._per_solve
        if self._lu is None and cost <= self._graph.work:
            solved = []
            for column in columns:
                if (x := self._iteration(column, trans)) is None:
                    break
                solved.append(x)
            else:
                return np.array(solved).T
        self._lu = self._lu or direct(self._matrix, self._graph)
        return self._lu.solve(rhs, trans)


class _OrderedLU:
    """Pivots on the diagonal where it can, in the graph's ordering."""

    def __init__(self, matrix: Any, graph: Graph) -> None:
        self._order, self._places = graph.ordering, np.argsort(graph.ordering)
        self._symmetric, ordered = is_symmetric(matrix), matrix[:, self._order]
        ordered = sp.csc_matrix((ordered.data, self._places[ordered.indices], ordered.indptr))
        self._lu = splu(
            ordered, "NATURAL", _PIVOT_THRESHOLD, panel_size=graph.panel_size, **SYMMETRIC_MODE
        )
        self.nnz = self._lu.nnz

    def solve(self, rhs: Array, trans: str) -> Array:
        trans = "T" if self._symmetric else trans  # SuperLU's transposed solve is the faster one
        x = self._lu.solve(rhs.T.take(self._order, axis=-1).T, trans)
        return x.T.take(self._places, axis=-1).T


class _Refined:
    """One step of iterative refinement makes up for loose pivoting, at far less cost."""

    def __init__(self, matrix: Any, lu: _OrderedLU) -> None:
        self._matrix, self._lu, self.nnz = matrix, lu, lu.nnz

    def solve(self, rhs: Array, trans: str) -> Array:
        x, matrix = self._lu.solve(rhs, trans), self._matrix.T if trans == "T" else self._matrix
        return x + self._lu.solve(rhs - matrix @ x, trans)


def is_symmetric(matrix: Any) -> bool:
    """To within rounding, by its product with a random vector, which spares a transposed copy."""
    if not sp.issparse(matrix):
        return False
    x = np.random.default_rng(0).uniform(1, 2, matrix.shape[0])
    return bool(np.all(abs(matrix @ x - x @ matrix) <= 30 * EPS * (_magnitudes(matrix) @ x)))


def _magnitudes(matrix: Any) -> Any:
    """abs(matrix), sharing its indices."""
    return type(matrix)((abs(matrix.data), matrix.indices, matrix.indptr), matrix.shape)


def scaled(matrix: Any, left: Array, right: Array) -> Any:
    """diag(left) matrix diag(right), in compressed-column form."""
    matrix = sp.csc_matrix(matrix, copy=True)
    matrix.data = matrix.data * left[matrix.indices] * np.repeat(right, np.diff(matrix.indptr))
    return matrix


def _probe(matrix: Any) -> Array:
    """A right-hand side with a part along every mode."""
    return np.random.default_rng(0).standard_normal(matrix.shape[0]).astype(matrix.dtype)
