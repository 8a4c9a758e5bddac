"""The closed loop's responses at some nodes, each with its derivative dE = L dK R."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._support.base import Array
from .._support.stacks import gains, identity, inverse, lengths, singular_values, times

# The four peaks, and what each stands for.
PEAKS = {
    "S": "S, the sensitivity at the plant's output",
    "Si": "Si, the sensitivity at the plant's input",
    "KS": "K S, from sensor noise to the actuator",
    "SP": "S P, from a load disturbance to the output",
}


class Response(NamedTuple):
    """E, as (row, column, node), changes by L dK R. A 1×1 side applies to every channel."""

    E: Array
    L: Array
    R: Array

    def gains(self) -> Array:
        """Return the singular values, as (value, node)."""
        return singular_values(self.E)

    def pick(self, index: Array, nodes: Array) -> tuple[Response, Array]:
        """Return these gains at these nodes, as responses and their singular values' places."""
        return Response(*(part.take(nodes, axis=2) for part in self)), index


class RowLengths(Response):
    """A response whose gains are the lengths of its rows."""

    def gains(self) -> Array:
        return lengths(self.E, 1)

    def pick(self, index: Array, nodes: Array) -> tuple[Response, Array]:
        E, L = (part[index, :, nodes].T[None] for part in (self.E, self.L))
        return Response(E, L, self.R.take(nodes, axis=2)), 0 * index


class ColumnLengths(Response):
    """A response whose gains are the lengths of its columns."""

    def gains(self) -> Array:
        return lengths(self.E, 0)

    def pick(self, index: Array, nodes: Array) -> tuple[Response, Array]:
        E, R = (part[:, index, nodes][:, None] for part in (self.E, self.R))
        return Response(E, self.L.take(nodes, axis=2), R), 0 * index


class Closed:
    """The responses P and K, each (output, input, node), in negative feedback."""

    def __init__(self, P: Array, K: Array) -> None:
        self.P, self.K = P, K

    @cached_property
    def return_difference(self) -> Array:
        """I + P K or I + K P, whichever is smaller. They have the same determinant."""
        P, K = self.P, self.K
        return identity(min(len(P), len(K))) + (times(P, K) if len(P) <= len(K) else times(K, P))

    @cached_property
    def S(self) -> Array:
        if len(self.P) <= len(self.K):
            return inverse(self.return_difference)
        return identity(len(self.P)) - times(self.SP, self.K)

    @cached_property
    def Si(self) -> Array:
        if len(self.P) > len(self.K):
            return inverse(self.return_difference)
        return (
            self.S if self.P[..., 0].size == 1 else identity(len(self.K)) - times(self.K, self.SP)
        )

    @cached_property
    def SP(self) -> Array:
        return times(self.S, self.P) if len(self.P) <= len(self.K) else times(self.P, self.Si)

    @cached_property
    def KS(self) -> Array:
        return times(self.K, self.S) if len(self.P) <= len(self.K) else times(self.Si, self.K)

    def peaks(self) -> dict[str, Response]:
        """Return the responses in PEAKS."""
        S, Si, minus = self.S, self.Si, -self.SP
        return {
            "S": Response(S, minus, S),
            "Si": Response(Si, Si, minus),
            "KS": self.effort(),
            "SP": self.load(),
        }

    def peak_gains(self) -> Array:
        """Return their largest singular values, as (response, node)."""
        return np.array([gains(getattr(self, name)) for name in PEAKS])

    def effort(self) -> Response:
        """Return K S, from sensor noise to the actuator."""
        return Response(self.KS, self.Si, self.S)

    def load(self) -> Response:
        """Return S P, from a load disturbance to the output."""
        return Response(self.SP, -self.SP, self.SP)

    def lines(self) -> list[Response]:
        """Return the rows of S P and, if it has several entries, its columns."""
        load = self.load()
        return [RowLengths(*load), ColumnLengths(*load)][: 1 + (load.E[..., 0].size > 1)]

    def line_lengths(self) -> Array:
        """Return the lengths of those lines, as (line, node)."""
        return np.vstack([lines.gains() for lines in self.lines()])
