"""The weighted distance between one stable model and any other."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._support.base import EPS, Array
from .._systems.dense import Dense
from .._systems.time import Time
from .quadrature import COARSE, FINE, Rule, Samples
from .weights import Factor, Weight, times

_NEGLIGIBLE = 100 * EPS  # a feedthrough this small beside the response is a rounded zero


@dataclass(frozen=True, eq=False)
class Measure:
    """‖left (sys - other) right‖, for stable models. The samples hold (left, sys, right)."""

    sys: Factor
    left: Weight
    right: Weight

    @classmethod
    def unweighted(cls, sys: Factor, time: Time) -> Measure:
        return cls(sys, Weight(time), Weight(time))

    @cached_property
    def fine(self) -> Samples:
        return self._samples(FINE)

    @cached_property
    def coarse(self) -> Samples:
        return self._samples(COARSE)

    @cached_property
    def norm(self) -> float:
        """The weighted H2 norm of the strictly proper part."""
        return self.h2(Dense.gain(self.sys.D, self.right.time))

    def relative(self, error: float) -> float:
        return error / self.norm if self.norm else (np.inf if error else 0.0)

    def h2(self, other: Factor) -> float:
        samples = self.fine.refined(other)
        if not samples.time.discrete:
            at_infinity = times(times(self.left.D, self.sys.D - other.D), self.right.D)
            if at_infinity.any():
                left, values, right = samples.values
                size = max(abs(times(times(left, f), right)).max() for f in (values, other.D))
                if abs(at_infinity).max() > _NEGLIGIBLE * size:
                    return np.inf
                return samples.norm(self.error(samples, other) - at_infinity)
        return samples.norm(self.error(samples, other))

    def hinf(self, other: Factor) -> float:
        samples = self.fine.refined(other)
        return samples.peak(
            lambda points: _weighted(*self._responses(points), other(points)),
            self.error(samples, other),
        )

    @staticmethod
    def error(samples: Samples, other: Factor) -> Array:
        """The weighted difference at the nodes."""
        left, values, right = samples.values
        return _weighted(left, values, right, other(samples.points))

    def _responses(self, points: Array) -> tuple[Array, Array, Array]:
        return self.left(points), self.sys(points), self.right(points)

    def _samples(self, rule: Rule) -> Samples:
        return Samples(self._responses, (self.sys, self.left, self.right), self.right.time, rule)


def _weighted(left: Array, values: Array, right: Array, other: Array) -> Array:
    return times(times(left, values - other), right)
