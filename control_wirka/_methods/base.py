"""What the methods are given and what they give back."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from .._problem.candidate import Candidate
from .._problem.problem import Problem
from .._sparse.workers import Workers
from .._support.base import Array
from .._support.progress import Progress
from .._systems.dense import Dense


@dataclass(frozen=True)
class Options:
    """The checked keywords. None leaves a choice to its default."""

    p: float = 2
    fit_feedthrough: bool = False
    match_dc: bool = False
    limits: Mapping[str, float] = field(default_factory=dict)  # of the bounds, by their keywords
    max_pole: float | None = None
    period: float | None = None  # at which a continuous system is sampled
    nu: int | Literal["best"] | None = None
    tol: float | None = None
    maxiter: int | None = None
    workers: Workers = field(default_factory=Workers)
    progress: Progress = field(default_factory=Progress)


@dataclass(frozen=True, eq=False)
class Outcome:
    """An approximation to the stable part, and how it came about."""

    candidate: Candidate
    reason: str
    converged: bool = True
    iterations: int = 0
    shifts: Array | None = None
    nu: int | None = None
    singular_values: Array | None = None
    history: tuple[float, ...] = ()
    excused: tuple[str, ...] = ()  # bounds that are missed only where no order can meet them
    # Why the model has fewer states than were asked for, if it has.
    shortfall: str = "more would add nothing, since that is the minimal order"


class Method(ABC):
    """Reduces the stable part of one problem; work is shared between the orders."""

    least_order = 0

    def __init__(self, problem: Problem, options: Options) -> None:
        self.problem, self.options = problem, options

    @abstractmethod
    def reduce(self, order: int) -> Outcome:
        """A model with this many stable states, where `exact_or_empty` gives none."""

    def exact_or_empty(self, order: int) -> Outcome | None:
        """The answer, if it leaves this method nothing to do."""
        if (minimal := self.problem.minimal_within(order)) is not None:
            return self.outcome(minimal, "the model is minimal at this order")
        return (
            None
            if order
            else self.outcome(
                Dense.gain(self.problem.stable.D, self.problem.time), "no stable state is left"
            )
        )

    def outcome(self, part: Dense, reason: str, **shown: Any) -> Outcome:
        return Outcome(Candidate(self.problem, part), reason, **shown)

    def is_enough(self, order: int) -> bool:
        """Return whether more stable states than these would gain this method nothing."""
        return self.problem.is_enough(order)

    def first_order_within(self, error: float) -> int:
        """An order below which no model of this method is that accurate."""
        return 0
