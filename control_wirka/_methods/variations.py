"""Starts that vary the best result so far, to leave its valley."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice, product

import numpy as np

from .._optimiser.driver import Result
from .._optimiser.point import Point
from .._optimiser.regain import regained
from .._optimiser.sections import Modes
from .._optimiser.sqp import kicked

_EXCHANGES = 6
_KICKS, _KICK_SIZES = 8, (1.0, 0.3, 0.1)
_NEW_PAIR = np.exp(2j * np.pi / 3)  # a pole of size 1, with a damping ratio of one half


def exchanged(results: list[Result]) -> Iterator[Point | None]:
    """Yield the best result so far with a section exchanged for an idle pair, where a figure peaks.

    That is the first bound that is missed, or else the objective. A loop may need states at a
    frequency that the weighted error does not care about. Each turn takes another section or peak.
    """
    for turn in range(_EXCHANGES):
        yield from _exchanged(results[0], turn)


def _exchanged(best: Result, turn: int) -> Iterator[Point | None]:
    spec, parameters, parent = best.spec, best.point.parameters, best.candidate
    terms = spec.bounds[best.first_missed].terms if best.rank.missed else spec.objective
    if not (sections := parameters.stable) or spec.keeps_dc_gain:
        return
    peaks = max(terms, key=lambda term: term.value(parent)).peaks(parent)
    speeds, (_, outputs, inputs) = np.clip(peaks, *sections.pole_range), sections.modes
    central = sorted(speeds, key=lambda speed: abs(np.log(speed / np.median(speeds))))
    for speed, k in islice(product(central, range(sections.pairs)), turn, turn + 1):
        idle = Modes(np.array([speed * _NEW_PAIR]), 0 * outputs[:1], inputs[k : k + 1])
        start = replace(parameters, stable=sections.without(k).with_pair(idle))
        budget = best.point.anchor.budget
        yield Point.at(spec, start, budget) or regained(spec, start, budget, parent.part)


def shaken(results: list[Result]) -> Iterator[Point | None]:
    """Yield the best result so far after a random step, as long a one as the loops allow."""
    random = np.random.default_rng(0)
    for _ in range(_KICKS if results else 0):
        yield kicked(results[0].point, results[0].weights, _KICK_SIZES, random)
