"""What can be minimised or bounded: responses E of a model K, which change by dE = L dK R.

A new objective is a new `Term` in this file.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from .._analysis.measure import Measure
from .._analysis.quadrature import Samples, grid
from .._loops.responses import PEAKS, Closed, Response
from .._problem.candidate import Bounds, Candidate
from .._support.base import Array
from .._support.stacks import gains, square_factor, times, transposed

_AROUND = np.array([-2, -1, 0, 1, 2]) / 3  # further nodes at a peak, in steps of those beside it
_NEAR_BOUND = 0.9


class Evaluation(NamedTuple):
    """A term's responses, and the loop at the same nodes if it must stay stable."""

    responses: list[Response]
    closed: Closed | None = None


class Sampled(NamedTuple):
    """A term near one candidate: `evaluate` takes the change of its response at the nodes."""

    samples: Samples
    evaluate: Callable[[Array], Evaluation]


class Term(ABC):
    """Responses whose H2 norm or peak is wanted small."""

    needs_stable_loops: ClassVar[bool] = True

    @abstractmethod
    def value(self, candidate: Candidate) -> float:
        """The true norm."""

    @abstractmethod
    def sampled(self, candidate: Candidate, sharp: bool) -> Sampled:
        """On nodes that resolve the candidate, and if `sharp`, that lie on its peaks too."""


@dataclass(frozen=True)
class WeightedError(Term):
    """V (K - G) W."""

    measure: Measure
    p: float
    needs_stable_loops = False

    def value(self, candidate: Candidate) -> float:
        return (self.measure.h2 if self.p == 2 else self.measure.hinf)(candidate.part)

    def sampled(self, candidate: Candidate, sharp: bool) -> Sampled:
        samples = self.measure.rough if self.p == 2 and not sharp else self.measure.coarse
        samples = samples.refined(candidate.part)
        if sharp and self.p != 2:
            samples = _sharpened(samples, self.measure.maxima(samples, candidate.part, 1e-4).omega)
        left, full, right = samples.values
        left, right = transposed(square_factor(transposed(left))), square_factor(right)
        error = candidate.part(samples.points) - full
        return Sampled(
            samples, lambda dK: Evaluation([Response(times(left, error + dK, right), left, right)])
        )


@dataclass(frozen=True)
class PeakGain(Term):
    """A model's own stable part, over its limit."""

    limit: float
    needs_stable_loops = False

    def value(self, candidate: Candidate) -> float:
        return candidate.gain_maxima.peak().gain / self.limit

    def sampled(self, candidate: Candidate, sharp: bool) -> Sampled:
        samples = grid([candidate.part], candidate.part.time)
        samples = _sharpened(samples, candidate.gain_maxima.omega) if sharp else samples
        K, one = candidate.stable_part(samples.points), np.ones((1, 1, len(samples.s)))
        return Sampled(
            samples, lambda dK: Evaluation([Response(K + dK, one, one).scaled(1 / self.limit)])
        )


@dataclass(frozen=True)
class Margins(Term):
    """The four peaks of one loop, and the rows and columns of its S P, over their limits."""

    index: int
    bounds: Bounds

    def value(self, candidate: Candidate) -> float:
        return max(self.bounds.excess(candidate.loops[self.index]))

    def sampled(self, candidate: Candidate, sharp: bool) -> Sampled:
        loop, (max_peak, max_loss) = candidate.loops[self.index], self.bounds
        assert loop.full is not None
        samples = loop.samples if max_loss == np.inf else loop.rejection_samples
        limits = max_peak * np.array([peak.gain for peak in loop.full.peaks.values()])
        if sharp:
            found = [
                loop.maxima.omega[loop.maxima.gain > _NEAR_BOUND * limits[loop.maxima.response]]
            ]
            if max_loss < np.inf:
                found.append(
                    loop.rejection_maxima.omega[loop.rejection_maxima.gain > _NEAR_BOUND * max_loss]
                )
            samples = _sharpened(samples, np.concatenate(found))
        (P, K), full = (samples.values[0], loop.controller(samples.points)), Closed(*samples.values)
        limit = dict(zip(PEAKS, limits)) if max_peak < np.inf else {}
        if P[..., 0].size == 1:
            limit.pop("Si", None)
        if len(samples.measured):  # between and beyond the data, the full loop may peak higher
            limit = {
                name: np.maximum(top, max_peak * gains(getattr(full, name)))
                for name, top in limit.items()
            }
        floor = loop.full.rejection_floor
        line_limits: Iterable[Array] = (
            max_loss * (full.line_lengths() + floor) - floor if max_loss < np.inf else []
        )

        def evaluate(dK: Array) -> Evaluation:
            closed = Closed(P, K + dK)
            peaks = closed.peaks()
            responses = [peaks[name].scaled(1 / top) for name, top in limit.items() if np.all(top)]
            responses += [line.scaled(1 / top) for top, line in zip(line_limits, closed.lines())]
            return Evaluation(responses, closed)

        return Sampled(samples, evaluate)


@dataclass(frozen=True)
class LoopDistance(Term):
    """The change of one loop's S P, whose H2 norm is infinite at the edge of stability."""

    index: int

    def value(self, candidate: Candidate) -> float:
        loop = candidate.loops[self.index]
        return loop.samples.norm(loop.closed.SP - Closed(*loop.samples.values).SP)

    def sampled(self, candidate: Candidate, sharp: bool) -> Sampled:
        loop = candidate.loops[self.index]
        full = Closed(*loop.samples.values).SP

        def evaluate(dK: Array) -> Evaluation:
            closed = Closed(loop.closed.P, loop.closed.K + dK)
            return Evaluation([Response(closed.SP - full, -closed.SP, closed.SP)], closed)

        return Sampled(loop.samples, evaluate)


@dataclass(frozen=True)
class ClosedLoopNorm(Term):
    """The closed loop of one generalised plant."""

    index: int
    p: float

    def value(self, candidate: Candidate) -> float:
        return candidate.loops[self.index].norm(self.p)

    def sampled(self, candidate: Candidate, sharp: bool) -> Sampled:
        loop = candidate.loops[self.index]
        general, samples = loop.general, loop.samples
        assert general is not None
        if sharp and self.p != 2:
            samples = _sharpened(samples, loop.norm_maxima.omega)
        P, K, blocks = (
            samples.values[0],
            loop.controller(samples.points),
            general.sample(samples.points),
        )
        return Sampled(
            samples, lambda dK: Evaluation([general.response(blocks, K + dK)], Closed(P, K + dK))
        )


def _sharpened(samples: Samples, peaks: Array) -> Samples:
    """With nodes at and around these frequencies, since a peak that is pressed down moves aside."""
    if len(samples.measured):
        return samples
    omega = np.sort(samples.s.imag)
    k = np.clip(np.searchsorted(omega, peaks), 1, len(omega) - 1)
    around = peaks[:, None] * (omega[k] / omega[k - 1])[:, None] ** _AROUND
    return samples.including(around.ravel())
