"""What is minimised, and under which bounds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._analysis.measure import pooled
from .._problem.candidate import SLACK, Candidate
from .terms import Term

_WATCHED = 3  # peaks of a family that a descent starts with
_RIVAL = 0.99  # another joins them when it comes this close to the worst, and to its bound


@dataclass(frozen=True)
class Objective:
    """Minimise the H2 norm (p = 2) or the peak of the terms, with the bounds' peaks below 1."""

    terms: Sequence[Term]
    p: float
    bounds: Sequence[Term] = ()

    @property
    def has_loops(self) -> bool:
        return any(term.needs_stable_loops for term in (*self.terms, *self.bounds))

    def admits(self, candidate: Candidate) -> bool:
        return not self.has_loops or candidate.keeps_loops

    def value(self, candidate: Candidate) -> float:
        return pooled([term.value(candidate) for term in self.terms], self.p)

    def excess(self, candidate: Candidate) -> float:
        """The largest ratio of a bounded figure to its limit, or 1 if all are within them."""
        worst = max((term.value(candidate) for term in self.bounds), default=1.0)
        return worst if worst > SLACK else 1.0

    @property
    def is_long(self) -> bool:
        """Whether it has more peaks than are watched from the start."""
        return max(map(len, self._peaks)) > _WATCHED

    def critical(
        self, candidates: Sequence[Candidate], watched: frozenset[Term]
    ) -> frozenset[Term]:
        """The terms to descend on: those watched, and the worst others if they rival them.

        Only a few of the peaks in a family decide, so the others are merely checked between rounds.
        """
        for terms, least in zip(self._peaks, (0.0, _RIVAL)):
            if len(terms) <= _WATCHED:
                watched |= set(terms)
            for candidate in candidates if not watched >= set(terms) else ():
                values = {term: term.value(candidate) for term in terms}
                own = [value for term, value in values.items() if term in watched]
                others = sorted(
                    (term for term in terms if term not in watched), key=lambda term: -values[term]
                )
                watched |= {
                    term
                    for term in others[: _WATCHED - bool(own)]
                    if not own or values[term] >= max(least, _RIVAL * max(own))
                }
        return watched

    def only(self, watched: frozenset[Term]) -> Objective:
        terms, bounds = ([term for term in each if term in watched] for each in self._peaks)
        return Objective(self.terms if self.p == 2 else terms, self.p, bounds)

    @property
    def _peaks(self) -> tuple[Sequence[Term], Sequence[Term]]:
        return () if self.p == 2 else self.terms, self.bounds

    def rank(self, candidate: Candidate) -> tuple[float, float]:
        """Smaller is better."""
        if not self.admits(candidate):
            return np.inf, np.inf
        return self.excess(candidate), self.value(candidate)
