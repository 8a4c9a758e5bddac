"""The delay that a loop can bear, from the crossovers of its characteristic loci."""

from __future__ import annotations

import numpy as np

from .._analysis.quadrature import off_the_boundary
from .._support.base import Array
from .._support.stacks import by_node, times
from .._systems.unstable import without_integrators
from .loop import Loop
from .sampled import SampledLoop

_BISECTIONS = 45
_BETWEEN = np.arange(3) / 3  # places in each interval between the samples
_BEYOND = 4.0 ** np.arange(1, 12)  # and past the outer ones
_FRACTIONS = np.arange(1, 9) / 8  # of a period, at which a sampled loop is tried
_MULTIPLES = np.array([0.5, 0.8, 0.95, 1.001, 1.05, 1.2, 1.5, 2, 3])  # and of an estimate
_CLOSE, _MOST_HALVINGS = 2e-4, 24


def delay_margin(loop: Loop) -> float:
    """Return the smallest further delay, common to all inputs, that puts a pole on the boundary."""
    if isinstance(loop, SampledLoop) and loop.stable:
        return _by_verdicts(loop)
    return _by_loci(loop)


def _by_verdicts(loop: SampledLoop) -> float:
    """A delay turns each alias at its own rate, so the discrete loci only give an estimate."""
    sampler, controller = loop.sampler, loop.controller

    def is_lost(delay: float) -> bool:
        return not sampler.delayed(delay).close(controller).stable

    if np.isinf(estimate := _by_loci(loop.at_instants)):
        half = sampler.period / 2
        estimate = half + _by_loci(Loop(sampler.delayed(half), controller))
    delays = np.union1d(sampler.period * _FRACTIONS, estimate * _MULTIPLES)
    delays = np.append(0, delays[np.isfinite(delays)])
    k = next((k for k in range(1, len(delays)) if is_lost(delays[k])), None)
    if k is None:
        return estimate
    low, high = delays[k - 1 : k + 1]
    for _ in range(_MOST_HALVINGS):
        if high - low > _CLOSE * high:
            middle = (low + high) / 2
            low, high = (low, middle) if is_lost(middle) else (middle, high)
    return float(low)


def _by_loci(loop: Loop) -> float:
    """Return the margin of a loop whose plant and controller share their time base.

    A delay turns each eigenvalue of the loop gain, and keeps its size. So only those of size 1 can
    reach -1. With a gain of 1 or more at infinite frequency, any delay is too much.
    """
    time, plant, controller = loop.time, loop.plant, loop.controller
    at_infinity = abs(np.linalg.eigvals(controller.D @ plant.D)).max()
    if not loop.stable or not time.discrete and at_infinity >= 1:
        return 0.0

    def loci(omega: Array) -> Array:
        """Return the eigenvalues of the loop gain as (node, locus), the largest first."""
        closed = loop.at(time.from_s(1j * omega))
        P, K = closed.P, closed.K
        gain = by_node(times(P, K) if len(P) <= len(K) else times(K, P))
        values = np.linalg.eigvals(np.nan_to_num(gain)) if gain.shape[1] > 1 else gain[:, 0]
        return np.take_along_axis(values, np.argsort(-abs(values)), 1)

    samples = loop.samples.refined(off_the_boundary(without_integrators(controller), time))
    omega = np.unique(samples.s.imag)
    inner = omega[:-1, None] + np.diff(omega)[:, None] * _BETWEEN
    omega = np.unique([*inner.ravel(), omega[-1], *omega[0] / _BEYOND, *omega[-1] * _BEYOND])
    with np.errstate(all="ignore"):
        outside = abs(loci(omega)) > 1
        k, locus = np.nonzero(np.diff(outside, axis=0))
        if not len(k):
            return np.inf
        low, high, each = omega[k], omega[k + 1], np.arange(len(k))
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            like_low = (abs(loci(middle)[each, locus]) > 1) == outside[k, locus]
            low, high = np.where(like_low, middle, low), np.where(like_low, high, middle)
        lag = np.angle(-loci(low)[each, locus]) % (2 * np.pi)
    return float((lag / time.frequency(low)).min())
