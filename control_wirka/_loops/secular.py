"""The poles of a large single loop in O(n²), as the zeros of 1 + P K."""

from __future__ import annotations

import numpy as np

from .._support.base import EPS, Array
from .._systems.dense import Dense
from .._systems.forms import Modal

_MAX_SWEEPS = 150
_CHUNK = 32  # roots at a time, whose work stays in the cache
_APART = 0.1  # a step this long, beside its distance from the real axis, may split a pair
_SETTLED = 1e-5  # a root's last step, relative to its distance from the stability boundary


def loop_poles(plant: Dense, controller: Dense) -> Array | None:
    """All closed-loop poles, by the Ehrlich-Aberth iteration on the partial fractions.

    None unless the loop is SISO with modal forms, every root has settled, and the roots
    pass two tests: they come in conjugate pairs and add up to the trace.
    """
    P, K = plant.form, controller.form
    if plant.shape != (1, 1) or not (isinstance(P, Modal) and isinstance(K, Modal)):
        return None
    poles, n = np.concatenate([P.poles, K.poles]), plant.order
    sums = np.zeros((len(poles), 3), complex)  # columns: P, -K, and a plain sum
    sums[:n, 0], sums[n:, 1], sums[:, 2] = P.residues.ravel(), -K.residues.ravel(), 1
    Dp, Dk = plant.D.item(), -controller.D.item()
    size = abs(poles)
    noise = 100 * EPS * (abs(poles) + np.median(size))

    scatter = np.exp(2j * np.pi * np.random.default_rng(0).random(len(poles)))
    roots = poles + scatter * (1e-3 * abs(plant.time.margin(poles)) + 1e4 * noise)
    # A lower root mirrors its upper twin, until that comes near the real axis.
    twin, mirrored = np.append(P.flip, n + K.flip), poles.imag > 0
    roots[twin[mirrored]] = roots[mirrored].conj()
    moving = np.flatnonzero(poles.imag >= 0)
    with np.errstate(all="ignore"):
        for _ in range(_MAX_SWEEPS):
            steps = np.zeros(len(roots), complex)
            for chunk in np.array_split(moving, len(moving) // _CHUNK + 1):
                cauchy = np.reciprocal(roots[chunk, None] - poles)
                (p, k, total), (dp, dk, _) = (cauchy @ sums).T, ((cauchy * cauchy) @ sums).T
                newton = total + (dp * (k + Dk) + (p + Dp) * dk) / (1 - (p + Dp) * (k + Dk))
                apart = roots[chunk, None] - roots
                apart[np.arange(len(chunk)), chunk] = np.inf
                step = 1 / (newton - np.reciprocal(apart, out=apart).sum(axis=1))
                steps[chunk] = np.where(np.isfinite(step), step, 0)
                roots[chunk] -= steps[chunk]
            freed = mirrored & (abs(steps) >= _APART * abs(roots.imag))
            mirrored &= ~freed
            roots[twin[mirrored]], steps[twin[freed]] = roots[mirrored].conj(), np.inf
            allowed = _SETTLED * abs(plant.time.margin(roots)) + noise
            moving = np.flatnonzero(abs(steps) > allowed)
            if not len(moving):
                break
        else:
            return None
    trace = poles.sum() + (sums[:, 0].sum() * Dk + sums[:, 1].sum() * Dp) / (1 - Dp * Dk)
    if not abs(roots.sum() - trace) <= 10 * allowed.sum():
        return None
    return _paired(roots, 100 * allowed)


def _paired(roots: Array, tolerance: Array) -> Array | None:
    """The roots with exact conjugate symmetry, or None if they lack it."""
    real = abs(roots.imag) <= tolerance
    upper, lower = ~real & (roots.imag > 0), ~real & (roots.imag < 0)
    distance = abs(roots[upper, None] - roots[lower].conj()).min(axis=1, initial=np.inf)
    if upper.sum() != lower.sum() or np.any(distance > tolerance[upper]):
        return None
    return np.concatenate([roots[real].real, roots[upper], roots[upper].conj()])
