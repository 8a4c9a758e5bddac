"""Frequency-weighted Gramians in square-root form, and the balancing that they define."""

from __future__ import annotations

import contextlib

import numpy as np
import scipy.linalg as la

from .._support.base import SMALL_STATES, Array
from .._systems.dense import Dense
from .._systems.lyapunov import Balanced, balance, lyapunov_factor
from .quadrature import Rule, Samples
from .weights import Weight, times

# slycot's solver is unblocked: past this many states, quadrature is faster.
_LYAPUNOV_STATES = 2 * SMALL_STATES
_GRAMIAN_RULE = Rule(7, 2.6)
_BLOCK_ROWS = 4096
_CLEARLY_NONZERO = 1e-9  # a Hankel singular value, relative to the largest


def weighted_balance(sys: Dense, left: Weight, right: Weight) -> Balanced:
    """Enns' balancing of a stable model: the Gramians of sys · right and of left · sys."""
    sys = sys.decomposed
    reach = _gramian_factor(sys, right, False)
    observe = _gramian_factor(sys.T, left, True)[sys.form.flip]
    return balance(sys, reach, observe)


def has_more_states(sys: Dense, order: int) -> bool:
    """Whether the minimal order is plainly above `order`; False decides nothing.

    A Loewner matrix at a few mirrored poles is a section of the Hankel operator, so its
    rank is a lower bound.
    """
    if order >= sys.order:
        return False
    poles = sys.time.to_s(sys.poles)
    poles = poles[np.argsort(abs(poles))][:: max(1, sys.order // (4 * order + 8))]
    points = sys.time.from_s(-poles * (1 + np.cos(np.arange(len(poles))) / 1e3))
    scale = np.sqrt(-poles.real) * sys.time.image_factor(sys.time.to_s(points))
    reach, observe = (
        (model.form.states(points) * scale[:, None]).reshape(sys.order, -1)
        for model in (sys, sys.T)
    )
    observe = observe[sys.form.flip]
    size = np.linalg.norm(observe, axis=1) @ np.linalg.norm(reach, axis=1)
    return bool(np.sum(la.svdvals(observe.T @ reach) > _CLEARLY_NONZERO * size) > order)


def _gramian_factor(sys: Dense, weight: Weight, transposed: bool) -> Array:
    """R such that R Rᵀ is the block of sys in the controllability Gramian of sys · weight."""
    if sys.order + len(weight.poles) <= _LYAPUNOV_STATES:
        series = weight.after(sys, transposed)
        with contextlib.suppress(np.linalg.LinAlgError):
            return lyapunov_factor(series.A, series.B, sys.time)[: sys.order]
    return quadrature_factor(sys, weight, transposed)


def quadrature_factor(sys: Dense, weight: Weight, transposed: bool) -> Array:
    """The same factor, as the triangle of a QR factorisation of the sampled states."""
    samples = Samples(lambda points: [weight(points)], (sys, weight), sys.time, _GRAMIAN_RULE)
    values = samples.values[0] * np.sqrt(samples.weights)[:, None, None]
    values, points = values.swapaxes(1, 2) if transposed else values, samples.points
    R = np.zeros((sys.order, sys.order), order="F")
    step = _BLOCK_ROWS // (2 * max(sys.shape[1], values.shape[2])) + 1
    for start in range(0, len(points), step):
        some = slice(start, start + step)
        states = times(sys.form.states(points[some]).swapaxes(0, 1), values[some]).swapaxes(0, 1)
        rows = np.ascontiguousarray(states).reshape(sys.order, -1).view(float).T
        R = la.lapack.dtpqrt(0, min(64, sys.order), R, rows, overwrite_a=1, overwrite_b=1)[0]
    return np.triu(R).T
