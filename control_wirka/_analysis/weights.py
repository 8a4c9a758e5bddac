"""A frequency weight, as a product of factors that are evaluated one by one."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._support.base import Array
from .._support.stacks import identity, square_factor, times, transposed
from .._systems.dense import Dense
from .._systems.time import Time
from .quadrature import Resolvable


class Factor(Resolvable, Protocol):
    """A stable system: a Dense, or a transfer function of a loop.

    Only a `rational` one has a realisation, and true poles.
    """

    @property
    def D(self) -> Array: ...
    @property
    def rational(self) -> bool: ...
    @property
    def decomposed(self) -> Dense: ...
    def __call__(self, points: Array) -> Array: ...


@dataclass(frozen=True, eq=False)
class Weight:
    """The product of the factors, in order; with none it is 1."""

    time: Time
    factors: tuple[Factor, ...] = ()

    @property
    def poles(self) -> Array:
        return np.concatenate([np.zeros(0, complex), *(factor.poles for factor in self.factors)])

    @property
    def measured(self) -> Array:
        return np.concatenate([np.zeros(0), *(factor.measured for factor in self.factors)])

    @property
    def modal(self) -> bool:
        return all(factor.modal for factor in self.factors)

    @property
    def rational(self) -> bool:
        return all(factor.rational for factor in self.factors)

    @property
    def at_infinity(self) -> Array:
        """The feedthrough, as a response at one node."""
        return times(identity(1), *(factor.D[:, :, None] for factor in self.factors))

    def __call__(self, points: Array) -> Array:
        one = np.ones((1, 1, len(points)), complex)
        return times(one, *(factor(points) for factor in self.factors))

    def after(self, sys: Dense, transposed: bool = False) -> Dense:
        """sys times this weight, or times its transpose. A Schur form stays one."""
        for factor in self.factors[:: -1 if transposed else 1]:
            part = factor.decomposed.T if transposed else factor.decomposed
            sys = sys @ (part.on_channels(sys.shape[1]) if part.shape == (1, 1) else part)
        return sys


@dataclass(frozen=True, eq=False)
class MeanWeight(Weight):
    """The W for which W Wᴴ, or Wᴴ W `on_output`, is the mean of that of the `members`.

    The squared H2 error under it is the mean of those under them.
    """

    members: tuple[Weight, ...] = ()
    on_output: bool = False

    @classmethod
    def of(cls, members: Sequence[Weight], on_output: bool) -> Weight:
        if all(member.factors == members[0].factors for member in members):
            return members[0]
        factors = dict.fromkeys(factor for member in members for factor in member.factors)
        return cls(members[0].time, tuple(factors), tuple(members), on_output)

    @property
    def rational(self) -> bool:
        return False

    @property
    def at_infinity(self) -> Array:
        return self._mean(member.at_infinity for member in self.members)

    def __call__(self, points: Array) -> Array:
        return self._mean(member(points) for member in self.members)

    def _mean(self, responses: Iterator[Array]) -> Array:
        responses = map(transposed, responses) if self.on_output else responses
        total = next(responses)
        for response in responses:
            total = square_factor(np.concatenate([total, response], axis=1))
        return (transposed(total) if self.on_output else total) / np.sqrt(len(self.members))
