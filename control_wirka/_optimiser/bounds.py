"""The figures that can be bounded, each as a ratio of the reduced model's to the full one's.

A new bound is a `Ratio` and a row of `BOUNDS`. Its keyword, its default, its place in the order of
precedence, its warning and its column of `compare` follow from that row.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._analysis.quadrature import grid
from .._loops.responses import PEAKS, Response
from .._problem.candidate import Candidate
from .._support.base import Array
from .nodes import Nodes, Site, Trial
from .readings import Energy, Peaks
from .terms import LoopTerm, Reader, Term

_NEARLY = 0.9  # of the highest ratio: maxima above it get nodes of their own


class Ratio(Term):
    """A term that compares a figure with the full model's."""

    @abstractmethod
    def complaint(self, candidate: Candidate) -> str:
        """Say what the candidate does to the figure, to follow "the method" in a warning."""


class PeakGain(Ratio):
    """The unweighted peak gain of a model's stable part."""

    def value(self, candidate: Candidate) -> float:
        return candidate.gain_ratio

    def site(self, candidate: Candidate) -> Site:
        return Site(grid([candidate.part], candidate.part.time))

    def peaks(self, candidate: Candidate) -> Array:
        return candidate.gain_maxima.omega

    def reader(self, candidate: Candidate, nodes: Nodes) -> Reader:
        K, one = candidate.stable_part(nodes.points), np.ones((1, 1, len(nodes.s)))
        full = candidate.problem.peak_gain
        return lambda trial: Peaks(trial, [Response(K + trial.change, one, one)], [full])

    def complaint(self, candidate: Candidate) -> str:
        where = _at(candidate, candidate.gain_maxima.peak().omega)
        return (
            f"raises the peak gain to {self.value(candidate):.3g} times the full model's, {where}"
        )


class LoopPeaks(LoopTerm, Ratio):
    """The four peaks of a loop."""

    def value(self, candidate: Candidate) -> float:
        return candidate.loops[self.index].peak_ratio

    def peaks(self, candidate: Candidate) -> Array:
        loop = candidate.loops[self.index]
        full = np.array([peak.gain for peak in loop.reference.peaks.values()])
        response, omega, gain = loop.maxima
        return omega[gain >= _NEARLY * loop.peak_ratio * full[response]]

    def reader(self, candidate: Candidate, nodes: Nodes) -> Reader:
        peaks = candidate.loops[self.index].reference.peaks
        full = {name: peak.gain for name, peak in peaks.items() if peak.gain}
        if candidate.part.shape == (1, 1):
            del full["Si"]

        def read(trial: Trial) -> Peaks:
            responses = trial.closed.peaks()
            return Peaks(trial, [responses[name] for name in full], [*full.values()])

        return read

    def complaint(self, candidate: Candidate) -> str:
        loop = candidate.loops[self.index]
        name = max(PEAKS, key=loop.peak_ratios.__getitem__)
        return (
            f"raises the peak of {PEAKS[name]}, to {loop.peak_ratio:.3g} times the full loop's, "
            + _at(candidate, loop.peaks[name].omega)
        )


class RejectionLoss(LoopTerm, Ratio):
    """The rows and the columns of a loop's S P, frequency by frequency."""

    def value(self, candidate: Candidate) -> float:
        return candidate.loops[self.index].rejection_loss.gain

    def peaks(self, candidate: Candidate) -> Array:
        _, omega, gain = candidate.loops[self.index].rejection_maxima
        return omega[gain >= _NEARLY * gain.max()]

    def reader(self, candidate: Candidate, nodes: Nodes) -> Reader:
        floor = candidate.loops[self.index].reference.rejection_floor
        full = [lines.gains() + floor for lines in nodes.full.lines()]
        return lambda trial: Peaks(trial, trial.closed.lines(), full, floor)

    def complaint(self, candidate: Candidate) -> str:
        gain, omega = candidate.loops[self.index].rejection_loss
        return f"loses rejection: S P is {gain:.3g} times the full loop's, {_at(candidate, omega)}"


class NoiseRatio(LoopTerm, Ratio):
    """The RMS of a loop's control signal under sensor noise."""

    def value(self, candidate: Candidate) -> float:
        return candidate.loops[self.index].noise_ratio

    def reader(self, candidate: Candidate, nodes: Nodes) -> Reader:
        loop = candidate.loops[self.index]
        roots = nodes.roots * loop.noise_spectrum(nodes.points) / (loop.full_noise or 1.0)
        return lambda trial: Energy([(trial, roots, trial.closed.effort())])

    def complaint(self, candidate: Candidate) -> str:
        ratio = self.value(candidate)
        return f"leaves the RMS noise at the actuator at {ratio:.3g} times the full loop's"


class Kind(NamedTuple):
    """A row of the table of bounds."""

    keyword: str
    figure: str  # the attribute of a LoopCheck, and the column of `compare`
    label: str  # for the notes of `compare`
    default: float  # with a plant
    alarm: float  # every method warns beyond it, unless the user gave a bound
    least: float  # the lowest bound that makes sense
    of_loop: Callable[[int], Ratio]
    of_model: Callable[[], Ratio] | None = None


# In their order of precedence.
BOUNDS = (
    Kind("max_peak", "peak_ratio", "high peak", 1.25, 2, 1, LoopPeaks, PeakGain),
    Kind("max_rejection_loss", "rejection_loss", "loses rejection", 2, 4, 1, RejectionLoss),
    Kind("max_noise", "noise_ratio", "noisy", 1.25, 2, 0, NoiseRatio),
)


def _at(candidate: Candidate, omega: float) -> str:
    time = candidate.problem.time
    return f"at {time.frequency(omega):.3g} {time.unit}"
