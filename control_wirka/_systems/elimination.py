"""Gaussian elimination that tells a small number from a rounding error.

A threshold on singular values cannot: a stiffness of 1e9 stands beside a constraint of 1, and a
femtofarad beside a henry. So each entry carries the variance of its own error, to first order,
and counts as zero if it does not stand out from that. This does not depend on any units.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg as la

from .._support.base import EPS, Array

_SIGNIFICANT = 300.0  # standard deviations; the errors of the data are only guessed


@dataclass(frozen=True)
class Rounded:
    """A computed matrix, and the variance of each entry's error."""

    value: Array
    variance: Array

    @classmethod
    def stored(cls, value: Array) -> Rounded:
        return cls(value, (EPS * value) ** 2)

    @classmethod
    def hstack(cls, *parts: Rounded) -> Rounded:
        return cls(np.hstack([p.value for p in parts]), np.hstack([p.variance for p in parts]))

    @property
    def T(self) -> Rounded:
        return Rounded(self.value.T, self.variance.T)

    @property
    def significant(self) -> Array:
        """The entries that are not rounding errors, with zeros for the others."""
        return np.where(self.value**2 > _SIGNIFICANT**2 * self.variance, self.value, 0.0)

    def __len__(self) -> int:
        return len(self.value)

    def __getitem__(self, key: Any) -> Rounded:
        return Rounded(self.value[key], self.variance[key])

    def __add__(self, other: Rounded) -> Rounded:
        return Rounded(self.value + other.value, self.variance + other.variance)

    def __sub__(self, other: Rounded) -> Rounded:
        return Rounded(self.value - other.value, self.variance + other.variance)

    def __matmul__(self, other: Rounded) -> Rounded:
        variance = self.variance @ other.value**2 + self.value**2 @ other.variance
        return Rounded(self.value @ other.value, variance)

    def solve(self, rhs: Rounded) -> Rounded:
        """For M X = R, δX = M⁻¹ (δR - δM X). The residual stands for the solver's own error."""
        factors = la.lu_factor(self.value)
        X = la.lu_solve(factors, rhs.value)
        X += la.lu_solve(factors, rhs.value - self.value @ X)
        variance = rhs.variance + self.variance @ X**2 + (rhs.value - self.value @ X) ** 2
        return Rounded(X, la.lu_solve(factors, np.eye(len(X))) ** 2 @ variance)


def pivots(matrix: Rounded, preferred: Array | None = None) -> tuple[Array, Array]:
    """The rows and columns of a largest regular submatrix.

    It has as many as it can of the columns that are marked as preferred, and then large ones.
    """
    height, width = matrix.value.shape
    preferred = np.zeros(width, bool) if preferred is None else preferred
    rows, columns = _isolated(matrix.significant)
    free_rows, free_columns = others(rows, height), others(columns, width)
    rest = matrix[np.ix_(free_rows, free_columns)]
    while (open_ := rest.significant.any(axis=0)).any():
        first = open_ & preferred[free_columns]
        candidates = np.flatnonzero(first if first.any() else open_)
        i, j = _clear_pivots(rest[:, candidates])
        j = candidates[j]
        rows, columns = np.append(rows, free_rows[i]), np.append(columns, free_columns[j])
        free_rows, free_columns = np.delete(free_rows, i), np.delete(free_columns, j)
        rest = _schur_complement(rest, i, j)
    return rows, columns


def others(chosen: Array, count: int) -> Array:
    """The indices below `count` that are not chosen."""
    return np.delete(np.arange(count), chosen)


def _isolated(matrix: Array) -> tuple[Array, ...]:
    """Entries that are alone in their row and column, as most of E's are."""
    used = matrix != 0
    return np.nonzero(used & (used.sum(axis=1) == 1)[:, None] & (used.sum(axis=0) == 1))


def _clear_pivots(matrix: Rounded) -> tuple[Array, Array]:
    """One or more pivots: those of a pivoted QR that stand out from the errors of whole columns."""
    entries = matrix.significant
    rows, columns = np.flatnonzero(entries.any(axis=1)), np.flatnonzero(entries.any(axis=0))
    used = np.ix_(rows, columns)
    size = abs(entries[used]).max(axis=1, keepdims=True)
    scaled = entries[used] / size
    error = (np.sqrt(matrix.variance[used]) + abs(matrix.value - entries)[used]) / size
    R, order = la.qr(scaled, mode="r", pivoting=True)
    count = max(1, np.sum(abs(R.diagonal()) > _SIGNIFICANT * la.norm(error)))
    places = la.lu(scaled[:, order[:count]], p_indices=True)[0]
    return rows[np.argsort(places)[:count]], columns[order[:count]]


def _schur_complement(matrix: Rounded, rows: Array, columns: Array) -> Rounded:
    """W M V, for W = [-M₂₁ M₁₁⁻¹, I] and V = [-M₁₁⁻¹ M₁₂; I].

    Errors in W and V cancel to first order, so the variance does not grow with M₁₁'s condition.
    """
    M, (height, width) = matrix.value, matrix.value.shape
    free_rows, free_columns = others(rows, height), others(columns, width)
    factors = la.lu_factor(M[np.ix_(rows, columns)])
    W, V = np.eye(height)[free_rows], np.eye(width)[:, free_columns]
    W[:, rows] = -la.lu_solve(factors, M[np.ix_(free_rows, columns)].T, trans=1).T
    V[columns] = -la.lu_solve(factors, M[np.ix_(rows, free_columns)])
    left, right = W @ M, M @ V
    second_order = abs(left[:, columns]) @ abs(la.lu_solve(factors, right[rows]))
    return Rounded(W @ right, W**2 @ matrix.variance @ V**2 + second_order**2)
