"""Move a controller that loses a loop until it keeps them all."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._systems.dense import Dense
from .budget import Budget
from .parametrisation import Parameters
from .point import Point
from .specification import Specification
from .sqp import descend, kicked
from .terms import LoopReliance

# A fade is the logarithm of the factor by which the aid shrinks.
_LONGEST_FADE, _SHORTEST_FADE, _LONGER, _SHORTER = 1.2, 1e-3, 4.0, 2.5
_FAINT = 1e-4  # a loop that is lost without even this share of the aid has a mode out of reach
_STEPS, _TOL, _WORK = 6, 5e-3, 45
_KICKS = (0.1, 0.03, 0.01, 0.003)
_ON_THE_EDGE = 8.0  # the logarithm of the first bound's excess, in a loop that is barely stable


def regained(
    spec: Specification, start: Parameters, budget: Budget, parent: Dense | None = None
) -> Point | None:
    """Move a start that loses a loop to a point that keeps them all, or return None.

    With all that the start lacks added to it, it is the full controller, or a `parent` that keeps
    the loops. That aid is faded out as fast as the loops allow. After each fade, the same descent
    moves the start so that the loops rely less on what is left.
    """
    problem, unstable = spec.problem, start.unstable.order if start.unstable else 0
    if not problem.loops or unstable != problem.unstable.order * spec.moves_unstable:
        return None  # an aid cannot fade out with unstable poles of its own
    aid = (parent or problem.stable) + -start.stable_part()
    share, fade, end = 1.0, _LONGEST_FADE, min(budget.spent + _WORK, budget.limit)
    found, random = None, np.random.default_rng(0)
    while fade > _SHORTEST_FADE and share > _FAINT and budget.spent < end:
        less = share * np.exp(-fade)
        reliance = tuple(LoopReliance(k, aid, less) for k in range(len(problem.loops)))
        rest = replace(aid, C=less * aid.C, D=less * aid.D)
        faded = replace(spec, objective=reliance, p=2, bounds=(), aid=rest)
        if not (point := Point.at(faded, start, budget)):
            fade /= _SHORTER
            continue
        share, fade = less, min(_LONGER * fade, _LONGEST_FADE)
        start = _lessened(point, random).parameters.regrouped()
        found = Point.at(spec, start, budget) or found
        if found and found.levels[1:2].sum() < _ON_THE_EDGE:
            break
    return found


def _lessened(point: Point, random: np.random.Generator) -> Point:
    """Return the end of a short descent, after a kick if the point is a saddle.

    A start lies on one if the controller's channels are decoupled, and it lacks one of them.
    """
    none = np.zeros(0)
    run = descend(point, none, _TOL, _STEPS)
    if not run.history and (nearby := kicked(point, none, _KICKS, random)):
        run = descend(nearby, none, _TOL, _STEPS)
    return run.last
