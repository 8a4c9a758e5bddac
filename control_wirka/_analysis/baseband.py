"""Continuous responses up to the Nyquist frequency, as functions on the unit circle."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._support.base import Array
from .._systems.dense import Dense
from .._systems.sampling import period_of
from .._systems.time import Time
from .quadrature import Poles, Resolvable, Samples, off_the_boundary
from .weights import Factor

_IN_REACH = 2.0  # Nyquist frequencies: a pole beyond leaves no sharp feature in the baseband


def on_axis(points: Array, time: Time) -> Array:
    """Return j ω for points on the upper half of the unit circle."""
    return 1j * abs(np.angle(1 + points)) / period_of(time)


def hold(s: Array, time: Time) -> Array:
    """Return the response (1 - exp(-s T)) / (s T) of the zero-order hold."""
    x = s * period_of(time)
    return np.divide(-np.expm1(-x), x, out=np.ones(x.shape, complex), where=x != 0)


def folded(sys: Resolvable, time: Time, all_of_them: bool = False) -> Poles:
    """Return what nodes on the circle must resolve, of the poles near the baseband or of all."""
    period = period_of(time)
    poles = off_the_boundary(sys.poles, Time()).poles * period
    angles = sys.measured[sys.measured < np.pi / period] * period
    near = all_of_them | (abs(poles.imag) < _IN_REACH * np.pi)
    return Poles(np.expm1(poles[near]), sys.modal, np.tan(angles / 2))


class BasebandSamples(Samples):
    """Samples on the circle whose H2 norms are those of continuous time, cut off at Nyquist."""

    def _sample(self, panels: Array) -> list[Array]:
        counts, s, weights, *values = super()._sample(panels)
        return [counts, s, weights / period_of(self.time), *values]


class Irrational:
    """A `Factor` in discrete time that has no realisation. By itself it has no features."""

    rational = False

    @property
    def features(self) -> Poles:
        return Poles(np.zeros(0, complex))

    @property
    def poles(self) -> Array:
        return self.features.poles

    @property
    def modal(self) -> bool:
        return self.features.modal

    @property
    def measured(self) -> Array:
        return self.features.measured

    @property
    def decomposed(self) -> Dense:
        raise TypeError("a continuous response has no realisation in discrete time")


@dataclass(frozen=True)
class Baseband(Irrational):
    """A continuous factor, read at the frequencies of the circle."""

    factor: Factor
    time: Time

    @property
    def features(self) -> Poles:
        return folded(self.factor, self.time)

    @property
    def D(self) -> Array:
        return self.factor.D

    def __call__(self, points: Array) -> Array:
        return self.factor(on_axis(points, self.time))


@dataclass(frozen=True)
class Output(Irrational):
    """What a discrete system's output passes: the hold if it is `held`, and otherwise nothing."""

    time: Time
    held: bool

    @property
    def D(self) -> Array:
        return np.ones((1, 1))

    def at(self, s: Array) -> Array:
        return hold(s, self.time) if self.held else np.ones(s.shape, complex)

    def __call__(self, points: Array) -> Array:
        return self.at(on_axis(points, self.time))[None, None]
