"""What is minimised, under which bounds, over which models."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._analysis.measure import pooled
from .._problem.candidate import Candidate
from .._problem.problem import Problem
from .._support.base import Array
from .._systems.dense import Dense
from .parametrisation import Parameters
from .terms import Term

SLACK = 1 + 1e-6  # a figure this close to its bound is within it
_TINY = float(np.finfo(float).tiny)


class Bound(NamedTuple):
    """No term may exceed the limit. The name is the user's keyword."""

    name: str
    limit: float
    terms: tuple[Term, ...]

    def excess(self, candidate: Candidate) -> float:
        """Return the largest term over the limit."""
        return max(term.value(candidate) for term in self.terms) / self.limit

    def holds_for(self, candidate: Candidate) -> bool:
        return self.excess(candidate) <= SLACK


class Rank(NamedTuple):
    """The smaller rank is the better one."""

    missed: float  # the first bound that is missed and all later ones; infinite for a lost loop
    cost: float  # a logarithm

    @classmethod
    def of(cls, levels: Sequence[float] | Array, tolerance: float = SLACK - 1) -> Rank:
        """Rank the logarithms of the objective and of each bound's excess.

        If the first bound is missed, only its excess counts. A later bound that is missed becomes
        a cost: its excess multiplies the objective.
        """
        objective, *excess = levels
        met = next((k for k, level in enumerate(excess) if level > tolerance), len(excess))
        if excess and not met:
            return cls(len(excess), excess[0])
        return cls(len(excess) - met, objective + sum(max(0, level) for level in excess[met:]))

    def relaxed(self) -> Rank:
        """Return this rank, with room for rounding in its cost."""
        return self._replace(cost=self.cost + np.log(SLACK))


LOST = Rank(np.inf, np.inf)


@dataclass(frozen=True, eq=False)
class Specification:
    """Minimise the H2 norm (p = 2) or the peak of the objective's terms, within the bounds.

    Attributes
    ----------
    bounds
        In their order of precedence.
    keeps_dc_gain, free_feedthrough
        The linear equalities: whether the DC gain is the full model's, and D need not be.
    max_pole
        The largest magnitude of a pole that moves, as a value of s.
    moves_unstable
        Whether poles beyond the boundary may move or go. Those on it always stay.
    aid
        A fixed model that is added to every candidate, while a lost loop is regained.
    negligible
        A relative error below which the search may end.
    concession
        What it gives up of the user's specification, in words.
    """

    problem: Problem
    objective: tuple[Term, ...]
    p: float
    bounds: tuple[Bound, ...] = ()
    keeps_dc_gain: bool = False
    free_feedthrough: bool = False
    max_pole: float = np.inf
    moves_unstable: bool = False
    aid: Dense | None = None
    negligible: float = 0.0
    concession: str = ""

    @property
    def is_error(self) -> bool:
        """Whether the objective is an error, which the full model makes zero."""
        return all(term.is_error for term in self.objective)

    @property
    def terms(self) -> list[Term]:
        return [*self.objective, *(term for bound in self.bounds for term in bound.terms)]

    @property
    def needs_stable_loops(self) -> bool:
        return any(term.needs_stable_loops for term in self.terms)

    def candidate(self, parameters: Parameters) -> Candidate:
        """Return the model that the parameters stand for."""
        part, unstable = parameters.models()
        part = part if self.aid is None else part + self.aid
        return Candidate(self.problem, part, unstable if self.moves_unstable else None)

    def admits(self, candidate: Candidate) -> bool:
        """Return whether every term is finite, which for the term of a loop means stability."""
        return all(term.admits(candidate) for term in self.terms)

    def value(self, candidate: Candidate) -> float:
        """Return the true value of the objective."""
        return pooled([term.value(candidate) for term in self.objective], self.p)

    def holds_for(self, candidate: Candidate) -> bool:
        """Return whether the candidate keeps the loops, the range of the poles and the bounds."""
        fastest = abs(self.problem.time.to_s(candidate.part.poles)).max(initial=0)
        within = (bound.holds_for(candidate) for bound in self.bounds)
        return candidate.keeps_loops and fastest <= self.max_pole and all(within)

    def levels(self, candidate: Candidate) -> Array:
        """Return the logarithms of the true objective and of each bound's excess."""
        figures = [self.value(candidate), *(bound.excess(candidate) for bound in self.bounds)]
        return np.log(np.maximum(figures, _TINY))

    def rank(self, candidate: Candidate) -> Rank:
        """Rank a candidate by its true figures."""
        return Rank.of(self.levels(candidate)) if self.admits(candidate) else LOST
