"""A frequency weight, as a product of factors that are evaluated one by one."""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce
from typing import Protocol

import numpy as np

from .._support.base import Array
from .._systems.dense import Dense
from .._systems.time import Time
from .quadrature import HasPoles


class Factor(HasPoles, Protocol):
    """A stable system: a Dense, or a transfer function of a loop."""

    @property
    def D(self) -> Array: ...
    @property
    def decomposed(self) -> Dense: ...
    def __call__(self, points: Array) -> Array: ...


def times(first: Array, second: Array) -> Array:
    """The product of stacked matrices; a 1×1 factor applies to every channel."""
    if (1, 1) in (first.shape[-2:], second.shape[-2:]):
        return first * second
    return first @ second


@dataclass(frozen=True, eq=False)
class Weight:
    """The product of the factors, in order; with none it is 1."""

    time: Time
    factors: tuple[Factor, ...] = ()

    @property
    def poles(self) -> Array:
        return np.concatenate([np.zeros(0, complex), *(factor.poles for factor in self.factors)])

    @property
    def modal(self) -> bool:
        return all(factor.modal for factor in self.factors)

    @property
    def D(self) -> Array:
        return reduce(times, (factor.D for factor in self.factors), np.ones((1, 1)))

    def __call__(self, points: Array) -> Array:
        one = np.ones((len(points), 1, 1), complex)
        return reduce(times, (factor(points) for factor in self.factors), one)

    def after(self, sys: Dense, transposed: bool = False) -> Dense:
        """sys times this weight, or times its transpose. A Schur form stays one."""
        for factor in self.factors[:: -1 if transposed else 1]:
            part = factor.decomposed.T if transposed else factor.decomposed
            sys = sys @ (part.on_channels(sys.shape[1]) if part.shape == (1, 1) else part)
        return sys
