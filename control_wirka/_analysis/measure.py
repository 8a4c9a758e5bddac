"""The weighted distance between one stable model and any other."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .._support.base import EPS, Array
from .._support.stacks import gains, times
from .._systems.dense import Dense
from .._systems.time import Time
from .peaks import Maxima, maxima
from .quadrature import COARSE, FINE, ROUGH, Rule, Samples, Table
from .weights import Factor, Weight

_NEGLIGIBLE = 100 * EPS  # a feedthrough this small beside the response is a rounded zero


class Measure:
    """‖left (sys - other) right‖, for stable models. The samples hold (left, sys, right)."""

    def __init__(self, sys: Factor, left: Weight, right: Weight) -> None:
        self.sys, self.left, self.right, self.time = sys, left, right, right.time

    @classmethod
    def unweighted(cls, sys: Factor, time: Time) -> Measure:
        return Measure(sys, Weight(time), Weight(time))

    def without_weights(self) -> Measure:
        return self.unweighted(self.sys, self.time)

    @cached_property
    def fine(self) -> Samples:
        return self._samples(FINE)

    @cached_property
    def coarse(self) -> Samples:
        return self._samples(COARSE)

    @cached_property
    def rough(self) -> Samples:
        return self._samples(ROUGH)

    @cached_property
    def norm(self) -> float:
        """The weighted H2 norm of the strictly proper part."""
        return self.h2(Dense.gain(self.sys.D, self.time))

    @cached_property
    def peak(self) -> float:
        """The weighted H∞ norm of the strictly proper part."""
        return self.hinf(Dense.gain(self.sys.D, self.time))

    @property
    def rolls_off(self) -> bool:
        """Whether every change of the feedthrough leaves the H2 error finite."""
        return self.time.discrete or not (
            self.left.at_infinity.any() and self.right.at_infinity.any()
        )

    def h2(self, other: Factor) -> float:
        samples = self.fine.refined(other)
        error = self.error(samples, other)
        if self.rolls_off or np.array_equal(self.sys.D, other.D):
            return samples.norm(error)
        far = times(
            self.left.at_infinity, (self.sys.D - other.D)[:, :, None], self.right.at_infinity
        )
        left, values, right = samples.values
        size = max(abs(times(left, f, right)).max() for f in (values, other.D[:, :, None]))
        return np.inf if abs(far).max() > _NEGLIGIBLE * size else samples.norm(error - far)

    def hinf(self, other: Factor) -> float:
        return self.maxima(self.fine.refined(other), other).peak().gain

    def maxima(self, samples: Samples, other: Factor, tol: float = 1e-9) -> Maxima:
        """Of the weighted error."""

        def gain(points: Array) -> Array:
            left, values, right = self._responses(points)
            return gains(times(left, values - other(points), right))[None]

        return maxima(samples, gains(self.error(samples, other))[None], gain, tol)

    @staticmethod
    def error(samples: Samples, other: Factor) -> Array:
        """The weighted difference at the nodes."""
        left, values, right = samples.values
        return times(left, values - other(samples.points), right)

    def _responses(self, points: Array) -> tuple[Array, Array, Array]:
        return self.left(points), self.sys(points), self.right(points)

    def _samples(self, rule: Rule) -> Samples:
        return Samples(self._responses, (self.sys, self.left, self.right), self.time, rule)


class DataMeasure(Measure):
    """The same for a model that is a table of (left, data, right); D counts as zero."""

    def __init__(self, table: Table) -> None:
        time, self.table = table.time, table
        super().__init__(
            Dense.gain(np.zeros(table.values[1].shape[:2]), time), Weight(time), Weight(time)
        )

    def without_weights(self) -> Measure:
        one = np.ones((1, 1, len(self.table.s)), complex)
        return DataMeasure(Table(self.table.s, [one, self.table.values[1], one], self.time))

    @property
    def rolls_off(self) -> bool:
        return True

    def _samples(self, rule: Rule) -> Samples:
        return self.table


def ratio(error: float, norm: float) -> float:
    return error / norm if norm else (np.inf if error else 0.0)


def pooled(values: Sequence[float], p: float) -> float:
    """The norm over a family: the root mean square of H2 norms, or the largest peak."""
    return float(
        np.hypot.reduce(values, initial=0) / np.sqrt(len(values)) if p == 2 else max(values)
    )
