"""What a form of realisation must provide, and the rounding of its coefficients."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from .._support.base import Array
from .._systems.dense import Dense
from .._systems.time import Time
from .coordinates import triangular


class Sums(NamedTuple):
    """The sums that a step rounds, at some frequencies. Both arrays hold squared magnitudes."""

    terms: Array  # (sum, node): of a sum's terms together, for unit inputs
    gains: Array  # (output, sum, node): from an error in a sum to the outputs


class Form(ABC):
    """Rounded coefficients, with the arithmetic that one step does on them."""

    name: ClassVar[str]
    dtype: np.dtype
    time: Time

    @property
    @abstractmethod
    def model(self) -> Dense:
        """The system that the coefficients define."""

    @cached_property
    def response(self) -> Dense:
        """The same system, in a basis that gives its poles and its response accurately."""
        return triangular(self.model)

    @property
    @abstractmethod
    def multiplications(self) -> int:
        """The number of multiplications in one step."""

    @abstractmethod
    def sums(self, points: Array) -> Sums:
        """Return what decides the rounding noise of a step, at these values of z - 1."""

    @abstractmethod
    def in_range(self) -> Form:
        """Scale the signals inside by powers of two, or refuse a gain that the type cannot hold."""

    @abstractmethod
    def simulate(self, u: Array) -> Array:
        """Return the outputs from rest, for inputs of the form's type as (input, sample)."""


def rounded(values: Array, dtype: np.dtype) -> Array:
    """Round to the digits of a type, whatever its range."""
    mantissas, exponents = np.frexp(values)
    return np.ldexp(mantissas.astype(dtype).astype(float), exponents)


def within_range(values: Array, gains: Array, dtype: np.dtype) -> Array:
    """Return coefficients without those that underflow, unless the type cannot hold the gains."""
    limits = np.finfo(dtype)
    least, most = float(limits.tiny), float(limits.max)
    beyond = [*values[~(abs(values) <= most)], *gains[(gains > 0) & (gains < least / limits.eps)]]
    if beyond:
        raise ValueError(
            f"the gain of K is beyond the range of {dtype}: it needs a coefficient of "
            f"{abs(beyond[0]):.3g}. Change the units of its signals"
            + (", or use dtype='float64'." if dtype == np.float32 else ".")
        )
    return np.where(abs(values) < least, 0.0, values)
