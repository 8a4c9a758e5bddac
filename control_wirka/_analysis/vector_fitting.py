"""Gustavsen's relaxed vector fitting: a rational model of data, whose entries share their poles."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg as la

from .._support.base import Array
from .._support.stacks import lengths
from .._systems.dense import Dense
from .._systems.time import Time

_ITERATIONS = 10
_MOST_NODES, _MOST_ENTRIES = 4000, 6  # for finding the poles
_LEAST_DAMPING = 1e-7
_APART = 10.0  # a first or last frequency counts as no further than this from its neighbour
_FARTHEST = 1e3  # pole, over the last frequency
_SPARE = 1e-9  # the error of a fit that has poles to spare
_RANK = 1e-6  # of a residue


@dataclass(frozen=True, eq=False)
class VectorFit:
    """The partial fractions and the constant that come closest to the values, for given poles."""

    s: Array  # (node,)
    values: Array  # (output, input, node)
    weight: Array  # (node,)
    poles: Array  # the real and the upper ones

    @cached_property
    def coefficients(self) -> Array:
        """The factors of the basis, as (function, output, input)."""
        weight, unit = self.weight / self.weight.max(), abs(self.values).max() or 1.0
        entries = self.values.reshape(-1, len(self.s)) / unit
        linear = _solved(_real(_basis(self.poles, self.s) * weight), _real(entries * weight))
        return unit * linear.reshape(-1, *self.values.shape[:2])

    @cached_property
    def residual(self) -> Array:
        """The values less the fit, unweighted, as (output, input, node)."""
        return self.values - np.moveaxis(self.coefficients, 0, -1) @ _basis(self.poles, self.s)

    @property
    def error(self) -> float:
        """The largest weighted residual, relative to the largest weighted value."""
        error, norm = (lengths(self.weight * each).max() for each in (self.residual, self.values))
        return float(error / (norm or 1.0))

    def tamed(self) -> VectorFit:
        """Return the fit with its spare poles brought back from beyond the samples."""
        fit, top = self, _span(self.s)[-1]
        for k in np.flatnonzero(abs(self.poles) > top) if self.error < _SPARE else []:
            poles = fit.poles.copy()
            poles[k] = top / (k + np.pi) * (1j * bool(poles[k].imag) - 1)
            if (nearer := replace(fit, poles=poles)).error < _SPARE:
                fit = nearer
        return fit

    @property
    def model(self) -> Dense:
        """A continuous model, in which each pole has a state per rank of its residue."""
        return _realised(self.poles, self.coefficients)


def vector_fit(
    s: Array, values: Array, weight: Array, order: int, stable: bool = True
) -> VectorFit:
    """Fit `order` poles to the values. Unless they must be `stable`, they may lie anywhere."""
    some = slice(None, None, len(s) // max(_MOST_NODES, 20 * order) + 1)
    entries = values.reshape(-1, len(s))[:, some] / (abs(values).max() or 1.0)
    shares = weight[some] / weight.max()
    # Real combinations of the entries have the same poles, and a few of them say enough.
    U = np.linalg.svd(_real(entries * shares), full_matrices=False)[0]
    leading, omega = U.T[:_MOST_ENTRIES] @ entries, _span(s)
    places = (np.arange((order + 1) // 2) + 0.5) / ((order + 1) // 2)
    poles = np.sqrt(np.quantile(omega, places) * omega[0] * (omega[-1] / omega[0]) ** places) * (
        1j - 0.02
    )
    poles[: order % 2] = -abs(poles[: order % 2])
    for _ in range(_ITERATIONS):
        zeros = _relocated(poles, s[some], leading, shares)
        zeros /= np.maximum(1, abs(zeros) / (_FARTHEST * omega[-1]))
        margins = np.maximum(abs(zeros.real), _LEAST_DAMPING * (abs(zeros) + omega[0]))
        poles = np.copysign(margins, -1 if stable else zeros.real) + 1j * zeros.imag
    return VectorFit(s, values, weight, poles)


def _span(s: Array) -> Array:
    """Return the positive frequencies. Nyquist's is all but infinite in s, so it is drawn in."""
    omega = np.unique(s.imag[s.imag > 0])
    low = omega[1] / _APART if len(omega) > 2 else 0
    return np.clip(omega, low, omega[-2:][0] * _APART)


def _real(rows: Array) -> Array:
    return np.ascontiguousarray(rows, complex).view(float)


def _solved(rows: Array, wanted: Array) -> Array:
    """The least-squares combination of the rows, as (row, wanted)."""
    sizes = np.linalg.norm(rows, axis=1, keepdims=True)
    sizes[sizes == 0] = 1
    return np.linalg.lstsq((rows / sizes).T, wanted.T, rcond=None)[0] / sizes


def _modal(poles: Array) -> tuple[Array, Array]:
    """A real A and b with these real and upper poles."""
    A = la.block_diag(*([[p.real, p.imag], [-p.imag, p.real]] if p.imag else p.real for p in poles))
    return A, np.concatenate([[2.0, 0.0] if p.imag else [1.0] for p in poles])


def _basis(poles: Array, s: Array) -> Array:
    """(sI - A)⁻¹ b and then a constant, as (function, node)."""
    rows = []
    for pole in poles:
        upper, lower = 1 / (s - pole), 1 / (s - pole.conjugate())
        rows += [upper + lower, 1j * (upper - lower)] if pole.imag else [upper]
    return np.array([*rows, np.ones(len(s))])


def _relocated(poles: Array, s: Array, entries: Array, weight: Array) -> Array:
    """The zeros of the σ, of mean 1, for which σ · data comes closest to having these poles."""
    basis = _basis(poles, s)
    Q = np.linalg.qr(_real(basis * weight).T)[0]
    products = (_real(basis * (weight * entry)).T for entry in entries)
    R = np.vstack([np.linalg.qr(each - Q @ (Q.T @ each), mode="r") for each in products])
    size = np.linalg.norm(entries * weight) or 1.0
    rows = np.vstack([R, size * basis.real.mean(axis=1)]).T
    sigma = _solved(rows, size * np.eye(1, rows.shape[1], rows.shape[1] - 1)).ravel()
    A, b = _modal(poles)
    zeros = np.linalg.eigvals(
        A - np.outer(b, sigma[:-1]) / np.copysign(max(abs(sigma[-1]), 1e-8), sigma[-1])
    )
    return zeros[zeros.imag >= 0] + 0j


def _realised(poles: Array, linear: Array) -> Dense:
    """From the coefficients of the basis, as (function, output, input)."""
    rows, A, B, C = iter(linear), [], [], []
    for pole in poles:
        U, sigma, Vh = np.linalg.svd(next(rows) + 1j * next(rows) if pole.imag else next(rows))
        for k in range(max(1, np.sum(sigma > _RANK * sigma[0]))):
            b, c = np.sqrt(sigma[k]) * Vh[k], np.sqrt(sigma[k]) * U[:, k]
            A.append(_modal(np.array([pole.conjugate()]))[0])
            B += [b.real, b.imag] if pole.imag else [b]
            C += [2 * c.real, -2 * c.imag] if pole.imag else [c]
    return Dense(la.block_diag(*A), np.array(B), np.array(C).T, linear[-1], Time())
