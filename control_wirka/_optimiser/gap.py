"""The ν-gap as a term, for a model that stands for coprime factors."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from .._analysis.gap import Angles
from .._loops.responses import Response
from .._problem.candidate import Candidate
from .._problem.gap import GapProblem
from .._support.base import EPS, Array
from .._support.stacks import inverse, times
from .nodes import Nodes, Site, Trial, Winding
from .readings import Energy, Peaks
from .terms import Reader, Term, norm_of


@dataclass(frozen=True)
class Gap(Term):
    """The tangents of the angles between the graphs, whose peak is δ / √(1 - δ²) for a gap δ.

    They are infinite where the winding condition begins to fail, which keeps a descent within it.
    """

    problem: GapProblem
    is_error = True

    def admits(self, candidate: Candidate) -> bool:
        return not self._angles(candidate).winds

    def value(self, candidate: Candidate) -> float:
        gap = self._angles(candidate).gap
        return gap / max(1 - gap**2, EPS) ** 0.5

    def site(self, candidate: Candidate) -> Site:
        samples = self._angles(candidate).resolved(self.problem.graph.coarse)
        return Site(samples, winding=partial(_cosines, candidate))

    def peaks(self, candidate: Candidate) -> Array:
        return self._angles(candidate).maxima(self.problem.graph.coarse, 1e-4).omega

    def reader(self, candidate: Candidate, nodes: Nodes) -> Reader:
        (along, across), factors = nodes.values, candidate.whole(nodes.points)

        def read(trial: Trial) -> Energy | Peaks:
            K = factors + trial.change
            R = inverse(times(along, K))
            E = times(across, K, R)
            return norm_of(trial, Response(E, across - times(E, along), R), np.inf, EPS)

        return read

    def _angles(self, candidate: Candidate) -> Angles:
        return self.problem.angles(candidate.part)


def _cosines(candidate: Candidate, nodes: Nodes) -> Winding:
    """Return Gᴴ K, whose determinant must not wind, as a function of the change of K."""
    along, factors = nodes.values[0], candidate.whole(nodes.points)
    return lambda change: times(along, factors + change)
