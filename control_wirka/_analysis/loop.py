"""A plant and a controller in feedback."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._support.base import SMALL_STATES, Array
from .._systems.dense import Dense
from .._systems.equilibration import graded
from .._systems.stability import is_stable
from .secular import loop_poles

# I - sign Dp Dk counts as singular when this close to it, relative to its terms.
_ILL_POSED = 1e-10


@dataclass(frozen=True, eq=False)
class Loop:
    """control.feedback(plant, controller, sign).

    As a system it is the closed loop (I - sign P K)⁻¹ P, which is also the paper's weight.
    Its response comes from those of P and K, with no solve of the size of both.
    """

    plant: Dense
    controller: Dense
    sign: int

    def with_controller(self, controller: Dense) -> Loop:
        return Loop(self.plant, controller, self.sign)

    @cached_property
    def well_posed(self) -> bool:
        Dp, Dk = self.plant.D, self.controller.D
        return bool(abs(1 - self.sign * np.linalg.eigvals(Dp @ Dk)).min() > _ILL_POSED)

    @cached_property
    def closed(self) -> Dense:
        # With entries near 1e10, only Schur coordinates give the right closed-loop poles.
        return _feedback(self.plant, self.controller.decomposed, self.sign)

    @cached_property
    def poles(self) -> Array:
        if self.plant.order + self.controller.order > SMALL_STATES:
            poles = loop_poles(self.plant, self.controller, self.sign)
            if poles is not None:
                return poles
        closed = self.closed
        return np.linalg.eigvals(graded(closed.A, closed.B, closed.C)[0]).astype(complex)

    @cached_property
    def stable(self) -> bool:
        return self.well_posed and is_stable(self.closed, self.poles)

    @property
    def modal(self) -> bool:
        return self.plant.modal and self.controller.modal

    @property
    def D(self) -> Array:
        return close(self.plant.D, self.controller.D, self.sign)

    @property
    def decomposed(self) -> Dense:
        return self.closed.decomposed

    def __call__(self, points: Array) -> Array:
        return close(self.plant(points), self.controller(points), self.sign)


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """(I - sign P K)⁻¹."""

    loop: Loop

    @property
    def poles(self) -> Array:
        return self.loop.poles

    @property
    def modal(self) -> bool:
        return self.loop.modal

    @property
    def D(self) -> Array:
        return self._invert(self.loop.plant.D @ self.loop.controller.D)

    @cached_property
    def decomposed(self) -> Dense:
        plant, controller = self.loop.plant, self.loop.controller.decomposed
        one = Dense.gain(np.eye(plant.shape[0]), plant.time)
        return _feedback(one, plant @ controller, self.loop.sign).decomposed

    def __call__(self, points: Array) -> Array:
        return self._invert(self.loop.plant(points) @ self.loop.controller(points))

    def _invert(self, gain: Array) -> Array:
        return np.linalg.inv(np.eye(gain.shape[-1]) - self.loop.sign * gain)


def close(P: Array, K: Array, sign: int) -> Array:
    """(I - sign P K)⁻¹ P, for responses."""
    if P.shape[-2:] == (1, 1):
        return P / (1 - sign * P * K)
    return np.linalg.solve(np.eye(P.shape[-2]) - sign * P @ K, P)


def _feedback(forward: Dense, back: Dense, sign: int) -> Dense:
    """control.feedback, which would depend on the user's settings."""
    m, n = forward.shape[1], forward.order
    # The forward system's input is u = gains @ (x, x_back, r), and its output y likewise.
    sources = np.hstack([sign * back.D @ forward.C, sign * back.C, np.eye(m)])
    u = np.linalg.solve(np.eye(m) - sign * back.D @ forward.D, sources)
    y = forward.D @ u
    y[:, :n] += forward.C
    driven = np.vstack([forward.B @ u, back.B @ y])
    driven[:n, :n] += forward.A
    driven[n:, n:-m] += back.A
    return Dense(driven[:, :-m], driven[:, -m:], y[:, :-m], y[:, -m:], forward.time)
