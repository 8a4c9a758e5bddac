"""What the methods are given and what they give back."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace

import numpy as np

from .._problem.problem import Problem
from .._support.base import Array
from .._support.progress import Progress
from .._systems.dense import Dense
from .._systems.workers import Workers

_DC_TOLERANCE = 1e-10


@dataclass(frozen=True)
class Options:
    match_dc: bool = False
    max_pole: float | None = None
    nu: int | None = None
    tol: float | None = None
    maxiter: int | None = None
    workers: Workers = field(default_factory=Workers)
    progress: Progress = field(default_factory=Progress)


@dataclass(frozen=True, eq=False)
class Outcome:
    """An approximation to the stable part, and how it came about."""

    model: Dense
    reason: str
    converged: bool = True
    iterations: int = 0
    shifts: Array | None = None
    nu: int | None = None
    singular_values: Array | None = None
    history: tuple[float, ...] = ()
    # Why the model has fewer states than were asked for, if it has.
    shortfall: str = "more would add nothing, since that is the minimal order"


class Method(ABC):
    """Reduces the stable part of one problem; work is shared between the orders."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self.problem, self.options = problem, options

    @abstractmethod
    def reduce(self, order: int) -> Outcome:
        """A model with this many states, at least 1 and below the minimal order."""

    def first_order_within(self, error: float) -> int:
        """An order below which no model of this method is that accurate."""
        return 0


def dc_gain(sys: Dense) -> Array:
    return sys(0)[0].real


def with_dc_gain(model: Dense, gain: Array) -> Dense:
    """The model with the least change of B and C that gives it this DC gain.

    Raises LinAlgError if no small change does.
    """
    model, p, m = model.decomposed, *gain.shape
    resolvent = np.linalg.inv(-model.A)
    for _ in range(20):  # Newton's method; the gain is bilinear
        states, outputs = resolvent @ model.B, model.C @ resolvent
        gap = gain - model.C @ states
        if abs(gap).max() <= _DC_TOLERANCE**1.5 * (abs(model.C) @ abs(states)).max():
            return model
        jacobian = np.hstack([np.kron(np.eye(p), states.T), np.kron(outputs, np.eye(m))])
        dC, dB = np.split(np.linalg.lstsq(jacobian, gap.ravel(), rcond=1e-13)[0], [model.C.size])
        model = replace(model, B=model.B + dB.reshape(-1, m), C=model.C + dC.reshape(p, -1))
    if abs(gap).max() > _DC_TOLERANCE * (abs(model.C) @ abs(states)).max():
        raise np.linalg.LinAlgError("the DC gain is out of reach")
    return model
