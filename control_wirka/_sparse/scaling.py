"""Undo the units of a large model's states and equations, exactly, by powers of two."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._support.base import Array
from .._systems.equilibration import levelled
from .factor import SparsePlusLowRank, sparse_part
from .solvers import scaled
from .system import SparseSystem

_SWEEPS = 40
_IMBALANCE = 8.0  # between a state's row and column; less than this is left as it is


def rescaled(sys: SparseSystem) -> SparseSystem:
    """The same model with E's diagonal near 1 and A balanced.

    Orthogonal projection needs this: in a structure whose velocities dwarf its positions, it
    would make unstable poles of its own. A symmetric definite pencil stays one.
    """
    diagonal = sys.E.diagonal()
    # Algebraic equations follow the others, so that a factor common to E and A drops out.
    typical = np.median(abs(diagonal[diagonal != 0])) if diagonal.any() else abs(sys.E).max() or 1.0
    right = _power_of_two(np.where(diagonal, abs(diagonal), typical) ** -0.5)
    left = np.where(diagonal < 0, -right, right)
    units = _balancing(abs(_scale(sparse_part(sys.A), left, right)), diagonal != 0)
    left, right = left / units, right * units
    A, E = sys.A, sys.E
    if np.any(left != 1) or np.any(right != 1):
        A, E = _scale(A, left, right), _scale(E, left, right)
    B, C = levelled(left[:, None] * sys.B, sys.C * right)
    return SparseSystem(A, B, C, sys.D, E=E, dt=sys.dt, solver=sys.solver)


def _balancing(size: Any, free: Array) -> Array:
    """Osborne's iteration, on all free states at once and so by half steps."""
    units = np.ones(len(free))
    for _ in range(_SWEEPS):
        rows, columns = size @ units / units, size.T @ (1 / units) * units
        linked = free & (rows > 0) & (columns > 0)
        ratio = np.divide(rows, columns, out=np.ones(len(rows)), where=linked)
        lopsided = np.maximum(ratio, 1 / ratio) > _IMBALANCE
        if not lopsided.any():
            break
        units[lopsided] *= _power_of_two(ratio[lopsided] ** 0.25)
    return units


def _power_of_two(values: Array) -> Array:
    return 2.0 ** np.round(np.log2(values))


def _scale(matrix: Any, left: Array, right: Array) -> Any:
    if isinstance(matrix, SparsePlusLowRank):
        sparse = _scale(matrix.sparse, left, right)
        return SparsePlusLowRank(sparse, left[:, None] * matrix.left, matrix.right * right)
    return scaled(matrix, left, right)
