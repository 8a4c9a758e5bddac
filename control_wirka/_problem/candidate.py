"""A reduced model with its true figures."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._analysis.measure import Measure, ratio
from .._analysis.peaks import Maxima
from .._loops.loop import Loop
from .._systems.dense import Dense
from .problem import Problem


@dataclass(frozen=True, eq=False)
class Candidate:
    """`part` stands for the problem's stable part, and its D is the change of the feedthrough.

    If the poles beyond the boundary were free, `unstable` takes their place. Figures are computed
    when first read.
    """

    problem: Problem
    part: Dense
    unstable: Dense | None = None

    @cached_property
    def kept(self) -> Dense:
        """All that is not stable, with the full model's feedthrough."""
        if self.unstable is None:
            return self.problem.kept
        return self.unstable + self.problem.marginal

    @cached_property
    def approximation(self) -> Dense:
        """The model that differs from the problem's stable part as this one does from the whole."""
        if self.unstable is None:
            return self.part
        return self.part + self.unstable + -self.problem.unstable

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
        """The maxima of the unweighted gain of the stable part, with D."""
        measure = Measure.unweighted(self.stable_part, self.part.time)
        return measure.maxima(measure.coarse, Dense.gain(0 * self.part.D, self.part.time))

    @property
    def gain_ratio(self) -> float:
        return ratio(self.gain_maxima.peak().gain, self.problem.peak_gain)

    def _error(self, p: float) -> float:
        measure = self.problem.error if self.unstable is None else self.problem.distance
        return measure(self.approximation, p)
