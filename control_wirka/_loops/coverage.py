"""What the samples of a measured plant leave open about a loop, and what they speak against."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._support.base import Array
from .._support.stacks import by_node, determinant, gains, lengths, times
from .continuation import Continuation
from .delayed import delay_response
from .loop import Loop
from .measured import FOLLOWED_LAG, MeasuredPlant
from .responses import PEAKS, Closed
from .sampled import SampledLoop

_JUMP = 1.0  # radians between neighbouring samples; noise of a few per cent stays well below
_BOW = 3.0  # how much further than a parabola the plant may stray from a straight line
_ROLLED_OFF = 0.5  # the loop gain from the highest frequency on
_FAINT = 0.02  # and one at the lowest that could hardly grow to 1 below it
_HIGH = 10.0  # and one that could hardly fall to 1
_IN_TRANSIT = 4 / 3  # 1 / cos² 30°: a phase this far off its limit is still on its way
_FAR = 1e-3  # a frequency this far below the nodes stands for zero
_TOLERANCE = 1.1  # by how much two readings of the data may differ in a figure
_FAR_BETTER = 3.0  # a ratio of sensitivity peaks


class Reading(NamedTuple):
    """What the plant, and the generalised plant if any, may be at the frequencies `omega`."""

    omega: Array
    plant: Array
    blocks: Array | None


def measured_doubts(loop: Loop, p: float) -> list[str]:
    """Say why the verdict or the figures of a loop with a measured plant cannot be trusted."""
    if not isinstance(loop.plant, MeasuredPlant):
        return []
    if isinstance(loop, SampledLoop):
        return _sampled_doubts(loop, loop.plant, p)
    coverage = Coverage(loop, loop.plant, p)
    found = [coverage.against_the_full_loop(), coverage.missing_frequencies()]
    return [why for why in found if why]


def _sampled_doubts(loop: SampledLoop, held: MeasuredPlant, p: float) -> list[str]:
    """Return the doubts about the design's loop, or else those about the discrete loop alone."""
    plant = MeasuredPlant(held.data, held.delays, loop.controller)
    discrete = Coverage(Loop(plant, loop.controller), plant, p)
    return measured_doubts(loop.reference, p) or [*filter(None, [discrete.missing_frequencies()])]


class Coverage:
    """A loop and its full loop, at nodes that resolve both."""

    def __init__(self, loop: Loop, plant: MeasuredPlant, p: float) -> None:
        self.loop, self.full, self.p = loop, loop.full or loop, p
        self.plant, self.data, self.time = plant, plant.response, plant.time
        self.samples = loop.samples
        self.omega = self.samples.s.imag
        blocks = loop.general and loop.general.blocks
        self.blocks = blocks if isinstance(blocks, Continuation) else None

    def missing_frequencies(self) -> str | None:
        """Say where to measure, if the verdict or a figure depends on it."""
        omega = np.concatenate(
            [
                *(self._could_encircle(each) for each in (self.loop, self.full)),
                self._decided_below(),
                *(self._disputed() if self.loop.stable else ()),
            ]
        )
        if not len(omega):
            return None
        known, places = self.data.omega, []
        at, k = self.time.frequency(known), self.data.interval(omega)[0]
        if omega.min() < known[0]:
            places.append(
                f"{'below' if self.data.dc_gain is None else 'between 0 and'} {at[0]:.4g}"
            )
        if len(k := k[(omega >= known[0]) & (omega <= known[-1])]):
            places.append(f"between {at[k.min()]:.4g} and {at[k.max() + 1]:.4g}")
        if omega.max() > known[-1]:
            places.append(f"above {at[-1]:.4g}")
        return (
            f"the measured plant needs more frequencies {', and '.join(places)} {self.time.unit}: "
            "the loop's verdict or figures depend on what the plant does there."
        )

    def against_the_full_loop(self) -> str | None:
        """Say so if the data contradict the user's word that the full loop is stable.

        Each controller's encirclements put a floor under the number of the plant's unstable poles.
        """
        if self.data.dc_gain is None and self.data.unsettled > _TOLERANCE:
            return None
        full, other = self.full, Loop(self.plant.negated(), self.full.controller)
        assert isinstance(other.plant, MeasuredPlant)
        own, rival = (plant.encirclements(full.controller) for plant in (self.plant, other.plant))
        peak, rival_peak = (each.peaks["S"].gain for each in (full, other))
        if rival < own and rival <= 0 and self._can_count(full) and self._can_count(other):
            finding = "by Nyquist's criterion its loop is unstable as given"
        elif rival == own <= 0 and peak > _FAR_BETTER * rival_peak and self._can_count(other):
            finding = f"its sensitivity peak would be {rival_peak:.3g}, not {peak:.3g}"
        elif own > 0 and not len(self._could_encircle(full)):
            return (
                "by Nyquist's criterion the full controller does not stabilise the measured plant, "
                "and the verdict assumes that it does. Check the design, the delay and the order "
                "of the channels. If they are right, the plant needs more frequencies below "
                f"{self.time.frequency(self.data.omega[0]):.4g} {self.time.unit}."
            )
        else:
            return None
        cure = (
            "lft closes the loop with u = +K y: pass -K."
            if full.general
            else "Check sign=: h2syn and hinfsyn design for sign=1; mixsyn and LQG for -1."
        )
        return (
            "the full controller suits the measured plant far better with the other sign: "
            f"{finding}. {cure}"
        )

    def _can_count(self, loop: Loop) -> bool:
        """Whether the samples are close enough for the loop's encirclements to be counted."""
        omega, known = self._could_encircle(loop), self.data.omega
        return not np.any((omega >= known[0]) & (omega <= known[-1]))

    def _could_encircle(self, loop: Loop) -> Array:
        """Return the frequencies at which the plant could hide an encirclement."""
        assert isinstance(loop.plant, MeasuredPlant)
        data, known = loop.plant.response, self.data.omega
        omega = np.sort(self.omega)
        points = self.time.from_s(1j * omega)
        K = loop.controller(points)
        delay = delay_response(self.plant.delays, points, self.time)

        def turn(first: Array, second: Array, nodes: Array) -> Array:
            before, after = (
                determinant(Closed(P * delay[:, nodes], K[..., nodes]).return_difference)
                for P in (first, second)
            )
            return abs(np.angle(before * after.conj()))

        inside = np.flatnonzero((omega >= known[0]) & (omega <= known[-1]))
        k = data.interval(omega[inside])[0]
        line, sampled = data(points[inside]), np.isin(omega[inside], known)
        bowed = line + _BOW * (data.curved(omega[inside]) - line)
        before = np.where(sampled, data.values[..., k], bowed)
        found = [omega[inside[turn(before, line, inside) > _JUMP]]]

        gain = times(data(points[inside[0] :]) * delay[:, inside[0] :], K[..., inside[0] :])
        first, above = (
            abs(np.linalg.eigvals(by_node(gain[..., nodes]))).max()
            for nodes in (slice(1), slice(len(inside) - 1, None))
        )
        far = data(self.time.from_s(1j * _FAR * omega[:1]))
        crosses = turn(far, data.values[..., :1], inside[:1]).item() > _JUMP
        unsettled = first < 1 and data.bends or first < _HIGH and data.unsettled > _IN_TRANSIT
        if crosses or data.dc_gain is None and first > _FAINT and unsettled:
            found.append(omega[:1])
        if above > _ROLLED_OFF and not data.complete:
            found.append(omega[-1:])
        return np.concatenate(found)

    def _decided_below(self) -> Array:
        """Return a low frequency if the two loops turn apart below the samples."""
        if self.data.dc_gain is not None:
            return np.zeros(0)
        omega, steps, _ = self.plant.relative_winding(self.loop.controller)
        turned = steps.imag[omega[1:] <= self.data.omega[0]].sum()
        return omega[: int(abs(turned) > _JUMP)]

    def _disputed(self) -> Iterator[Array]:
        """Yield the frequencies at which another reading of the data changes a figure."""
        omega, first = self.omega, self.data.omega[0]
        below, sources = omega < first, (self.data, self.blocks)
        figures = self._figures(nominal := self._read(omega))
        curved = Reading(omega, *(each and each.curved(omega) for each in sources))  # type: ignore[arg-type]
        rivals = [curved]
        if self.data.dc_gain is None:  # the loop stays as it is at the first sample, or it drifts
            lowest = omega[omega >= first].min()
            rivals.append(self._read(np.where(below, lowest, omega)))
            drifted = (
                each and np.where(below, each.drift * each.unsettled, 1) * values
                for each, values in zip(sources, nominal[1:])
            )
            rivals.append(Reading(omega, *drifted))  # type: ignore[arg-type]
        if self.data.dc_gain is not None or self.data.unsettled > _TOLERANCE:
            # The plant keeps its first value, down to any sample at zero frequency.
            held = below & ((omega > omega.min()) | (self.data.dc_gain is None))
            rivals.append(self._read(np.where(held, first, omega))._replace(omega=omega))
        for rival in rivals:
            yield self._differences(figures, self._figures(rival))
        for loop in (self.loop, self.full):  # a long delay turns through every phase between nodes
            late = np.flatnonzero(self.plant.lag(omega) > FOLLOWED_LAG / 2)
            gain = gains(
                times(loop.controller(self.samples.points[late]), nominal.plant[..., late])
            )
            yield omega[late[(1 - gain) * loop.peaks["Si"].gain < 1 / _TOLERANCE]]
        tops, plant = self.data.resonances()
        if len(tops):
            peaks = self._figures(Reading(tops, plant, None))[0]
            higher = peaks > _TOLERANCE * figures[0][: len(peaks)].max(axis=1, keepdims=True)
            yield tops[higher.any(axis=0)]

    def _read(self, omega: Array) -> Reading:
        points = self.time.from_s(1j * omega)
        return Reading(omega, self.data(points), self.blocks(points) if self.blocks else None)

    def _figures(self, reading: Reading) -> tuple[Array, Array]:
        """Return the gains whose peaks are figures, and those whose integrals are, by node."""
        points = self.time.from_s(1j * reading.omega)
        delay = delay_response(self.plant.delays, points, self.time)
        loops = [
            Closed(reading.plant * delay, x.controller(points)) for x in (self.loop, self.full)
        ]
        peaks = [gains(getattr(closed, name)) for closed in loops for name in PEAKS]
        after, before = (closed.line_lengths() + self.full.rejection_floor for closed in loops)
        peaks.append((after / before).max(axis=0))
        integrands = []
        if (general := self.loop.general) and reading.blocks is not None:
            sampled = reading.blocks, *general.sample(points)[1:]
            for T in (general.response(sampled, closed.K).E for closed in loops):
                if self.p == 2:
                    integrands.append(lengths(T) ** 2 * self.samples.weights)
                else:
                    peaks.append(gains(T))
        return np.array(peaks), np.reshape(integrands, (-1, len(points)))

    def _differences(self, first: tuple[Array, Array], second: tuple[Array, Array]) -> Array:
        """Return a frequency for each figure in which two readings differ."""
        found = []
        for a, b in zip(first[0], second[0]):
            low, high = sorted((a, b), key=np.max)
            found += [high.argmax()] * bool(high.max() > _TOLERANCE * low.max())
        for a, b in zip(first[1], second[1]):
            low, high = sorted((a, b), key=np.sum)
            found += [(high - low).argmax()] * bool(high.sum() > _TOLERANCE**2 * low.sum())
        return self.omega[np.array(found, int)]
