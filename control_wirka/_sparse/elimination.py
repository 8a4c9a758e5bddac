"""Gaussian elimination that tells a small number from a rounding error.

A threshold on singular values cannot: a stiffness of 1e9 stands beside a constraint of 1, and a
femtofarad beside a henry. So each matrix carries a few random samples of its own error, to first
order, and an entry counts as zero if it does not stand out from them. This does not depend on any
units. Samples, unlike bounds, cancel where the errors themselves do.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg as la

from .._support.base import EPS, Array

_SIGNIFICANT = 300.0  # standard deviations; the errors of the data are only guessed
_SAMPLES = 4


@dataclass(frozen=True)
class Rounded:
    """A computed matrix, and what its error might be, as (sample, row, column)."""

    value: Array
    errors: Array
    rng: np.random.Generator

    @classmethod
    def stored(cls, value: Array, rng: np.random.Generator) -> Rounded:
        return cls(value, _noise(EPS * value, rng), rng)

    @property
    def T(self) -> Rounded:
        return Rounded(self.value.T, self.errors.swapaxes(1, 2), self.rng)

    @cached_property
    def deviation(self) -> Array:
        return np.sqrt(np.einsum("kij,kij->ij", self.errors, self.errors) / _SAMPLES)

    @cached_property
    def significant(self) -> Array:
        """The entries that are not rounding errors, with zeros for the others."""
        return np.where(abs(self.value) > _SIGNIFICANT * self.deviation, self.value, 0.0)

    def padded(self, rows: tuple[int, int], columns: tuple[int, int]) -> Rounded:
        """With so many zeros before and after."""
        errors = np.pad(self.errors, ((0, 0), rows, columns))
        return Rounded(np.pad(self.value, (rows, columns)), errors, self.rng)

    def __len__(self) -> int:
        return len(self.value)

    def __getitem__(self, key: Any) -> Rounded:
        return Rounded(self.value[key], np.stack([error[key] for error in self.errors]), self.rng)

    def __neg__(self) -> Rounded:
        return Rounded(-self.value, -self.errors, self.rng)

    def __add__(self, other: Rounded) -> Rounded:
        # Nothing is rounded where a term is zero, and the error never exceeds the smaller term.
        value = self.value + other.value
        rounding = np.minimum(EPS * abs(value), np.minimum(abs(self.value), abs(other.value)))
        return Rounded(value, self.errors + other.errors + _noise(rounding, self.rng), self.rng)

    def __sub__(self, other: Rounded) -> Rounded:
        return self + -other

    def __matmul__(self, other: Rounded) -> Rounded:
        errors = self.errors @ other.value + self.value @ other.errors
        errors += _noise(_product_rounding(self.value, other.value), self.rng)
        return Rounded(self.value @ other.value, errors, self.rng)

    def solve(self, rhs: Rounded) -> Rounded:
        """For M X = R, δX = M⁻¹ (δR - δM X). The residual stands for the solver's own error."""
        factors = la.lu_factor(self.value)
        X = la.lu_solve(factors, rhs.value)
        X += la.lu_solve(factors, rhs.value - self.value @ X)
        residual = abs(rhs.value - self.value @ X) + _product_rounding(self.value, X)
        errors = rhs.errors - self.errors @ X + _noise(residual, self.rng)
        return Rounded(X, np.stack([la.lu_solve(factors, error) for error in errors]), self.rng)


def _noise(size: Array, rng: np.random.Generator) -> Array:
    noise, used = np.zeros((_SAMPLES, *size.shape)), size != 0
    noise[:, used] = size[used] * rng.standard_normal((_SAMPLES, np.count_nonzero(used)))
    return noise


def _product_rounding(left: Array, right: Array) -> Array:
    return EPS * np.sqrt(left**2 @ right**2)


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
    error = (matrix.deviation[used] + abs(matrix.value - entries)[used]) / size
    R, order = la.qr(scaled, mode="r", pivoting=True)
    blur = sum(la.norm(error, axis=axis).max() for axis in (0, 1))  # a random matrix's 2-norm
    count = max(1, np.sum(abs(R.diagonal()) > _SIGNIFICANT * blur))
    places = la.lu(scaled[:, order[:count]], p_indices=True)[0]
    return rows[np.argsort(places)[:count]], columns[order[:count]]


def _schur_complement(matrix: Rounded, rows: Array, columns: Array) -> Rounded:
    """W M V, for W = [-M₂₁ M₁₁⁻¹, I] and V = [-M₁₁⁻¹ M₁₂; I].

    Errors in W and V cancel to first order, so the error does not grow with M₁₁'s condition.
    """
    M, (height, width) = matrix.value, matrix.value.shape
    free_rows, free_columns = others(rows, height), others(columns, width)
    factors = la.lu_factor(M[np.ix_(rows, columns)])
    W, V = np.eye(height)[free_rows], np.eye(width)[:, free_columns]
    W[:, rows] = -la.lu_solve(factors, M[np.ix_(free_rows, columns)].T, trans=1).T
    V[columns] = -la.lu_solve(factors, M[np.ix_(rows, free_columns)])
    left, right = W @ M, M @ V
    second_order = abs(left[:, columns]) @ abs(la.lu_solve(factors, right[rows]))
    rounding = EPS * np.sqrt(W**2 @ M**2 @ V**2) + second_order
    return Rounded(W @ right, W @ matrix.errors @ V + _noise(rounding, matrix.rng), matrix.rng)
