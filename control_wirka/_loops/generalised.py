"""The closed loop of a generalised plant, from disturbances to errors."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._support.base import Array
from .._support.stacks import times, transposed
from .._systems.dense import Dense
from .continuation import Continuation
from .delayed import delay_response
from .plant import feedback
from .responses import Closed, Response


class Generalised:
    """P₁₁ + P₁₂ K (I - P₂₂ K)⁻¹ P₂₁, for a controller K of this shape behind these delays.

    The blocks of a plant with integrators grow without bound and cancel in that sum. So a model
    is first closed with the controller `centre`, and K is applied as a change of it.
    """

    def __init__(self, given: Dense | Continuation, centre: Dense, delays: Array) -> None:
        self.given, self.delays, self.time = given, delays, centre.time
        (p, m), (outputs, inputs) = centre.shape, given.D.shape
        self.z, self.y = slice(outputs - m), slice(outputs - m, None)
        self.w, self.u = slice(inputs - p), slice(inputs - p, None)
        self.blocks: Dense | Continuation = given
        self.centre = Dense.gain(0 * centre.D, self.time)
        if isinstance(given, Dense):
            into, out_of = (
                Dense.gain(M, self.time)
                for M in (np.eye(outputs)[self.y], np.eye(inputs)[:, self.u])
            )
            self.blocks, self.centre = feedback(given, out_of @ -centre.decomposed @ into), centre

    def sample(self, points: Array) -> Sequence[Array]:
        """What `response` needs at these points, whatever the controller."""
        delay = delay_response(self.delays, points, self.time)
        return self.blocks(points), self.centre(points), delay[:, None]

    def response(self, sampled: Sequence[Array], K: Array) -> Response:
        (T, centre, delay), z, y, w, u = sampled, self.z, self.y, self.w, self.u
        closed = Closed(-T[y, u], delay * K - centre)
        L, R = times(T[z, u], closed.Si), times(closed.S, T[y, w])
        return Response(T[z, w] + times(T[z, u], times(closed.K, R)), L * transposed(delay), R)

    def at_infinity(self, controller: Dense) -> Response:
        sampled = (
            M[:, :, None] for M in (self.blocks.D, self.centre.D, np.ones((len(self.delays), 1)))
        )
        return self.response(list(sampled), controller.D[:, :, None])

    def weight(self, on_output: bool) -> Dense:
        """L or R for the controller `centre`, without delays."""
        assert isinstance(self.blocks, Dense)
        return self.blocks.channels(*((self.z, self.u) if on_output else (self.y, self.w)))
