"""What can be minimised or bounded: responses E of a model K, which change by dE = L dK R."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .._analysis.measure import Measure
from .._loops.responses import Closed, Response
from .._problem.candidate import Candidate
from .._support.base import Array
from .._support.stacks import square_factor, times, transposed
from .._systems.dense import Dense
from .nodes import Nodes, Site, Trial
from .readings import Energy, Peaks

Reader = Callable[[Trial], Energy | Peaks]


class Term(ABC):
    """The H2 norm or the peak of some responses."""

    needs_stable_loops: ClassVar[bool] = False
    is_error: ClassVar[bool] = False  # whether the full model makes it zero

    @abstractmethod
    def value(self, candidate: Candidate) -> float:
        """Return the true norm."""

    @abstractmethod
    def site(self, candidate: Candidate) -> Site:
        """Return the samples to read it on. Terms that return the same ones share their nodes."""

    @abstractmethod
    def reader(self, candidate: Candidate, nodes: Nodes) -> Reader:
        """Return a function that reads the norm on the nodes, for models near the candidate."""

    def peaks(self, candidate: Candidate) -> Array:
        """Return the frequencies of the highest maxima, as s / j."""
        return np.zeros(0)

    def admits(self, candidate: Candidate) -> bool:
        """Return whether the responses are stable, so that their norm can be read off the axis."""
        return not self.needs_stable_loops or candidate.keeps_loops


@dataclass(frozen=True)
class LoopTerm(Term):
    """A term of the loop with one of the plants."""

    index: int
    needs_stable_loops = True

    def site(self, candidate: Candidate) -> Site:
        loop = candidate.loops[self.index]
        return Site(loop.comparison_samples, loop)


@dataclass(frozen=True)
class WeightedError(Term):
    """V (K - G) W. An error below the `floor` is negligible."""

    measure: Measure
    p: float
    floor: float = 0.0
    is_error = True

    def value(self, candidate: Candidate) -> float:
        if self.measure is candidate.problem.measures[0] is candidate.problem.measure:
            return candidate.error(self.p)
        return (self.measure.h2 if self.p == 2 else self.measure.hinf)(candidate.approximation)

    def site(self, candidate: Candidate) -> Site:
        samples = self.measure.rough if self.p == 2 else self.measure.coarse
        return Site(samples.refined(candidate.approximation))

    def peaks(self, candidate: Candidate) -> Array:
        if self.p == 2:
            return np.zeros(0)
        return self.measure.maxima(
            self.site(candidate).samples, candidate.approximation, 1e-4
        ).omega

    def reader(self, candidate: Candidate, nodes: Nodes) -> Reader:
        left, full, right = nodes.values
        left, right = transposed(square_factor(transposed(left))), square_factor(right)
        error = candidate.approximation(nodes.points) - full

        def read(trial: Trial) -> Energy | Peaks:
            response = Response(times(left, error + trial.change, right), left, right)
            return norm_of(trial, response, self.p, self.floor)

        return read


@dataclass(frozen=True)
class LoopDistance(LoopTerm):
    """The change of one loop's S P, whose H2 norm is infinite at the edge of stability."""

    def value(self, candidate: Candidate) -> float:
        loop = candidate.loops[self.index]
        samples = loop.comparison_samples
        own = loop.closed_at(samples.values, loop.controller(samples.points))
        return samples.norm(own.SP - loop.reference_at(samples.values).SP)

    def reader(self, candidate: Candidate, nodes: Nodes) -> Reader:
        def read(trial: Trial) -> Energy | Peaks:
            E, L, R = trial.closed.load()
            return norm_of(trial, Response(E - nodes.full.SP, L, R), 2)

        return read


@dataclass(frozen=True)
class LoopReliance(LoopTerm):
    """How much a loop relies on a `part` A of its controller: the H2 norm of A S P.

    The weighted error, times the `tether`, is added in quadrature. It keeps the gain from running
    away, which would shrink S P too.
    """

    part: Dense
    tether: float

    def value(self, candidate: Candidate) -> float:
        loop = candidate.loops[self.index]
        samples, K = loop.comparison_samples, loop.controller(loop.comparison_samples.points)
        own, full = loop.closed_at(samples.values, K), loop.reference_at(samples.values)
        responses = self._responses(self.part(samples.points), own, full)
        return math.hypot(*(samples.norm(each.E) for each in responses))

    def reader(self, candidate: Candidate, nodes: Nodes) -> Reader:
        A = self.part(nodes.points)
        return lambda trial: Energy(
            [(trial, nodes.roots, each) for each in self._responses(A, trial.closed, nodes.full)]
        )

    def _responses(self, A: Array, own: Closed, full: Closed) -> list[Response]:
        (E, L, R), tether = own.load(), np.full((1, 1, A.shape[2]), self.tether)
        error = times(tether, own.K - full.K, full.SP)
        return [Response(times(A, E), times(A, L), R), Response(error, tether, full.SP)]


@dataclass(frozen=True)
class ClosedLoopNorm(LoopTerm):
    """The closed loop of one generalised plant."""

    p: float

    def value(self, candidate: Candidate) -> float:
        return candidate.loops[self.index].norm(self.p)

    def peaks(self, candidate: Candidate) -> Array:
        return np.zeros(0) if self.p == 2 else candidate.loops[self.index].norm_maxima.omega

    def reader(self, candidate: Candidate, nodes: Nodes) -> Reader:
        general = candidate.loops[self.index].general
        assert general is not None
        blocks = general.sample(nodes.points)
        return lambda trial: norm_of(
            trial, general.response(blocks, nodes.controller + trial.change), self.p
        )


def norm_of(trial: Trial, response: Response, p: float, floor: float = 0.0) -> Energy | Peaks:
    """Read the H2 norm or the peak of one response."""
    if p == 2:
        return Energy([(trial, trial.nodes.roots, response)], floor)
    return Peaks(trial, [response], [1.0], floor)
