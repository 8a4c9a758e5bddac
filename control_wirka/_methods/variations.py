"""Starts that vary the best result so far, to leave its valley."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice, product

import numpy as np

from .._optimiser.budget import Budget
from .._optimiser.driver import Result
from .._optimiser.parametrisation import Parameters
from .._optimiser.point import Point
from .._optimiser.regain import regained
from .._optimiser.sections import Modes, Sections
from .._optimiser.specification import Specification
from .._optimiser.subproblem import Subproblem

_KICKS, _KICK_SIZES = 8, (1.0, 0.3, 0.1)
_EXCHANGES, _REGAIN = 4, 50  # sections that are exchanged in turn, and the steps to regain each
_PARKED, _SLOWER = 0.9, (0.1, 0.01)
_NEW_PAIR = np.exp(2j * np.pi / 3)  # a pole of size 1, with a damping ratio of one half


def exchanged(results: list[Result], budget: Budget) -> Iterator[Point]:
    """Yield the best result with a section exchanged for an idle pair, where a figure peaks.

    That is the first bound that is missed, or else the objective. A loop may need states at a
    frequency that the weighted error does not care about.
    """
    best = results[0]
    spec, parameters, parent = best.point.anchor.spec, best.point.parameters, best.candidate
    terms = spec.bounds[best.first_missed].terms if best.rank.missed else spec.objective
    sections, peaks = parameters.stable, max(terms, key=lambda t: t.value(parent)).peaks(parent)
    if not sections or not len(peaks) or spec.keeps_dc_gain:
        return
    speeds, (_, outputs, inputs) = np.clip(peaks, *sections.pole_range), sections.modes
    central = sorted(speeds, key=lambda speed: abs(np.log(speed / np.median(speeds))))
    for speed, k in islice(product(central, range(sections.pairs)), _EXCHANGES):
        idle = Modes(np.array([speed * _NEW_PAIR]), 0 * outputs[:1], inputs[k : k + 1])
        pair = Sections.from_modes(idle, sections.pole_range)
        parts = {name: getattr(sections, name).copy() for name in "abBC"}
        for name, part in parts.items():
            part[k] = getattr(pair, name)[0]
        start = replace(parameters, stable=replace(sections, **parts))
        yield from _admitted(spec, start, best, budget)


def slowed(results: list[Result], budget: Budget) -> Iterator[Point]:
    """Yield the best result with its poles at the fast end of their range made much slower.

    Such a pole stands in for a feedthrough, and no small step shows what else it could do.
    """
    best = results[0]
    spec, parameters = best.point.anchor.spec, best.point.parameters
    if not (sections := parameters.stable):
        return
    poles, outputs, inputs = sections.modes
    parked = abs(poles) > _PARKED * sections.pole_range.fast
    for factor in _SLOWER if parked.any() else ():
        scale = np.where(parked, factor, 1)
        modes = Modes(poles * scale, outputs * scale[:, None], inputs)  # of the same DC gain
        start = replace(parameters, stable=Sections.from_modes(modes, sections.pole_range))
        yield from _admitted(spec, start, best, budget)


def _admitted(
    spec: Specification, start: Parameters, parent: Result, budget: Budget
) -> list[Point]:
    """Return the start as a point, if it keeps the loops or can regain them from its parent."""
    point = Point.at(spec, start, budget)
    point = point or regained(spec, start, budget, _REGAIN, parent.candidate.part)
    return [point] if point else []


def kicked(results: list[Result], budget: Budget) -> Iterator[Point]:
    """Yield the best result so far after a random step, as long a one as the loops allow."""
    random = np.random.default_rng(0)
    for _ in range(_KICKS if results and results[0].point.parameters.can_move else 0):
        best = results[0]
        subproblem, spec = Subproblem(best.point, best.weights), best.point.anchor.spec
        step = subproblem.basis @ random.standard_normal(subproblem.basis.shape[1])
        moved = (best.point.parameters.moved(size * step) for size in _KICK_SIZES)
        starts = filter(None, (each.at_dc_gain(subproblem.reach) for each in moved))
        yield from islice(filter(None, (Point.at(spec, each, budget) for each in starts)), 1)
