"""The closed loop's responses at some nodes, each with its derivative dE = L dK R."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._support.base import Array
from .._support.stacks import identity, inverse, lengths, times, transposed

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

    def scaled(self, factor: Array | float) -> Response:
        return Response(self.E * factor, self.L * factor, self.R)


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
        S, Si, SP = self.S, self.Si, self.SP
        return {
            "S": Response(S, -SP, S),
            "Si": Response(Si, Si, -SP),
            "KS": Response(self.KS, Si, S),
            "SP": Response(SP, -SP, SP),
        }

    def lines(self) -> list[Response]:
        """The rows of S P and, if it has several entries, its columns."""
        SP = self.SP
        rows = [Response(row[None], -row[None], SP) for row in SP]
        columns = [Response(column[:, None], SP, -column[:, None]) for column in transposed(SP)]
        return rows + columns * (SP[..., 0].size > 1)

    def line_lengths(self) -> Array:
        """As (line, node)."""
        return np.array([lengths(line.E) for line in self.lines()])
