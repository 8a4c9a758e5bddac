"""A reduced model with its true figures, and the bounds that they are held to."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._analysis.measure import Measure, ratio
from .._analysis.peaks import Maxima
from .._loops.loop import Loop
from .._systems.dense import Dense
from .._systems.unstable import antistable
from .problem import Problem

SLACK = 1 + 1e-6  # a figure this close to its bound is within it


class Bounds(NamedTuple):
    """On the growth of a loop's peaks or a model's peak gain, and on the loss of rejection."""

    max_peak: float = np.inf
    max_rejection_loss: float = np.inf

    def excess(self, loop: Loop) -> tuple[float, float]:
        """Each figure over its bound; one that has no bound is not computed."""
        return (
            loop.peak_ratio / self.max_peak if self.max_peak < np.inf else 0.0,
            loop.rejection_loss.gain / self.max_rejection_loss
            if self.max_rejection_loss < np.inf
            else 0.0,
        )

    def hold_for(self, candidate: Candidate) -> bool:
        if not candidate.loops:
            return self.max_peak == np.inf or candidate.gain_ratio <= SLACK * self.max_peak
        return all(loop.stable and max(self.excess(loop)) <= SLACK for loop in candidate.loops)


@dataclass(frozen=True, eq=False)
class Candidate:
    """`part` stands for the problem's stable part, and `kept` for the rest.

    The D of `part` is the change of the feedthrough. Figures are computed when first read.
    """

    problem: Problem
    part: Dense
    kept: Dense

    @classmethod
    def of(cls, problem: Problem, part: Dense) -> Candidate:
        return cls(problem, part, problem.kept)

    @cached_property
    def whole(self) -> Dense:
        return self.kept + self.part if self.kept.order else self.stable_part

    @cached_property
    def stable_part(self) -> Dense:
        return self.part.with_feedthrough(self.part.D + self.kept.D)

    @cached_property
    def loops(self) -> list[Loop]:
        return [loop.with_controller(self.whole) for loop in self.problem.loops]

    @property
    def keeps_loops(self) -> bool:
        return all(loop.stable for loop in self.loops)

    @cached_property
    def h2_error(self) -> float:
        return self._error(2)

    @cached_property
    def hinf_error(self) -> float:
        return self._error(np.inf)

    def error(self, p: float) -> float:
        return self.h2_error if p == 2 else self.hinf_error

    @cached_property
    def gain_maxima(self) -> Maxima:
        """Of the stable part with the feedthrough, unweighted."""
        measure = Measure.unweighted(self.stable_part, self.part.time)
        return measure.maxima(measure.coarse, Dense.gain(0 * self.part.D, self.part.time))

    @property
    def gain_ratio(self) -> float:
        return ratio(self.gain_maxima.peak().gain, self.problem.peak_gain)

    def _error(self, p: float) -> float:
        if self.kept is self.problem.kept:
            return self.problem.error(self.part, p)
        moved = [
            antistable(each, self.problem.stable)[0] for each in (self.kept, self.problem.kept)
        ]
        return self.problem.distance(self.part + moved[0] + -moved[1], p)
