"""The work that a search may do. It is counted in steps and never in seconds, so results repeat."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

import numpy as np

from .._problem.problem import Problem
from .._support.base import SMALL_STATES

_MOST_STEPS, _FEWEST_STEPS = 170, 40
_OPERATIONS = 1e10  # of all steps together, which leaves a large problem fewer of them


class Stop(Enum):
    """Why a search ended."""

    OPTIMAL = "the optimality conditions hold"
    POLE_BOUND = "optimal with a bound on the poles active"
    STALLED = "the relative error no longer falls by tol"
    TRUNCATION = "no descent improved on balanced truncation"
    WIRKA = "no descent improved on W-IRKA"
    STARTS = "a local minimum, the best from all starts"
    AGREED = "a local minimum, which several starts led to"
    NEGLIGIBLE = "a local minimum, with nothing of note left to gain"
    BUDGET = "a local minimum, the best within the budget"
    MAXITER = "the error still fell after maxiter={maxiter} iterations"
    LOST = "nothing stable was found"


class Effort(NamedTuple):
    """The user's limits on each descent, and where to report progress."""

    tick: Callable[[str], None]
    tol: float | None = None
    maxiter: int | None = None


@dataclass
class Budget:
    """How many steps a search may take. Other work counts as a share of a step."""

    steps: float
    effort: Effort
    spent: float = 0.0
    longest: int = 0  # the most steps in one descent
    cut_short: bool = False  # whether the user's maxiter ended a descent
    limit: float = np.inf  # the steps in all, beyond which no descent goes on

    @classmethod
    def of(cls, problem: Problem, order: int, effort: Effort) -> Budget:
        """Return the budget for one order, from a rough count of the operations in a step."""
        (p, m), states = problem.stable.shape, problem.size + order
        verdict = 4e3 * states**2 if p * m == 1 and states > SMALL_STATES else 20 * states**3
        per_node = 300 * (p + m) * (order + p + m) + 4 * ((p + m) * order) ** 2
        step = len(problem.measures[0].rough.s) * per_node + verdict * bool(problem.loops) / 4
        steps = _OPERATIONS / (step * len(problem.measures) ** 0.5)
        return cls(min(max(steps, _FEWEST_STEPS), _MOST_STEPS), effort)

    @property
    def share_spent(self) -> float:
        return self.spent / self.steps

    @property
    def is_tight(self) -> bool:
        """Whether the problem is so large that it gets only the fewest steps."""
        return self.steps <= _FEWEST_STEPS

    @property
    def is_overdrawn(self) -> bool:
        """Whether even the descents that are under way must end."""
        return self.spent > self.limit

    def charge(self, steps: float = 1.0) -> None:
        self.spent += steps
        self.effort.tick("tuning")

    def allows_step(self, taken: int) -> bool:
        """Return whether a descent may take another step, and note it if `maxiter` forbids."""
        allowed = taken < (self.effort.maxiter or np.inf)
        self.cut_short |= not allowed
        self.longest = max(self.longest, taken + allowed)
        return allowed
