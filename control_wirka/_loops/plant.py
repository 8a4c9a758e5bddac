"""What a loop needs from a plant, and the plant that is a model.

Feedback is negative throughout: a user's positive sign goes into the plant.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from .._support.base import SMALL_STATES, Array
from .._systems.dense import Dense
from .._systems.equilibration import graded
from .._systems.stability import is_stable, plainly_stable
from .._systems.time import Time
from .secular import loop_poles

ILL_POSED = (
    "the algebraic loop is ill-posed: I - sign Dp Dk is singular for the feedthroughs of "
    "the plant and the controller. Check the sign, or give one of them a roll-off."
)
_SINGULAR = 1e-10  # how close to zero an eigenvalue of I + Dp Dk counts as zero


class Closure(NamedTuple):
    """A closed loop's verdict, and what the nodes must resolve in it (a `Resolvable`).

    Unless the plant is rational, the poles only stand for the features of the response.
    """

    stable: bool
    poles: Array
    modal: bool = True
    measured: Array = np.zeros(0)


class Plant(ABC):
    """A response, the nodes that resolve it, and whether a controller stabilises it."""

    time: Time
    D: Array  # (output, input), without any delay
    rational: ClassVar[bool] = False

    @abstractmethod
    def __call__(self, points: Array) -> Array:
        """The response, as (output, input, node)."""

    @abstractmethod
    def close(self, controller: Dense) -> Closure: ...

    def feedthrough(self, points: Array) -> Array:
        """What is left of the response without its strictly proper part."""
        return self.D[:, :, None] + 0 * points

    def ill_posed(self, controller: Dense) -> str | None:
        """Why this loop cannot be judged, if it cannot."""
        return None


class ModelPlant(Plant):
    """A dense model, whose loops are judged by their poles."""

    rational = True

    def __init__(self, model: Dense) -> None:
        self.model, self.time, self.D = model, model.time, model.D

    def __call__(self, points: Array) -> Array:
        return self.model(points)

    def close(self, controller: Dense) -> Closure:
        if self.ill_posed(controller):
            return Closure(False, np.zeros(0, complex))
        modal, large = (
            self.model.modal and controller.modal,
            self.model.order + controller.order > SMALL_STATES,
        )
        poles = loop_poles(self.model, controller) if large else None
        if (
            poles is not None
            and (verdict := plainly_stable(poles, abs(poles).max(), self.time)) is not None
        ):
            return Closure(verdict, poles, modal)
        closed = self.closed(controller)
        if poles is None:
            poles = np.linalg.eigvals(graded(closed.A, closed.B, closed.C)[0]).astype(complex)
        return Closure(is_stable(closed, poles), poles, modal)

    def closed(self, controller: Dense) -> Dense:
        """(I + P K)⁻¹ P."""
        # With entries near 1e10, only Schur coordinates give the right closed-loop poles.
        return feedback(self.model, controller.decomposed)

    def ill_posed(self, controller: Dense) -> str | None:
        gain = self.D @ controller.D
        singular = gain.any() and abs(1 + np.linalg.eigvals(gain)).min() <= _SINGULAR
        return ILL_POSED if singular else None


def feedback(forward: Dense, back: Dense) -> Dense:
    """control.feedback, which would depend on the user's settings."""
    m, n = forward.shape[1], forward.order
    # The forward system's input u and output y, as functions of both states and the reference.
    sources = np.hstack([-back.D @ forward.C, -back.C, np.eye(m)])
    u = np.linalg.solve(np.eye(m) + back.D @ forward.D, sources)
    y = forward.D @ u
    y[:, :n] += forward.C
    driven = np.vstack([forward.B @ u, back.B @ y])
    driven[:n, :n] += forward.A
    driven[n:, n:-m] += back.A
    return Dense(driven[:, :-m], driven[:, -m:], y[:, :-m], y[:, -m:], forward.time)
