"""Move a controller that loses a loop until it keeps them all."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._systems.dense import Dense
from .budget import Budget
from .parametrisation import Parameters
from .point import Point
from .specification import Specification
from .sqp import descend
from .terms import LoopReliance

# A fade is the logarithm of the factor by which the aid shrinks.
_LONGEST_FADE, _SHORTEST_FADE, _LONGER, _SHORTER = 1.2, 1e-3, 4.0, 2.5
_FAINT = 1e-4  # a loop that is lost without even this share of the aid has a mode out of reach
_STEPS, _TOL, _WORK = 6, 5e-3, 45


def regained(
    spec: Specification, start: Parameters, budget: Budget, parent: Dense | None = None
) -> Point | None:
    """Return a point that the specification admits, from a start that it does not, if one is found.

    With all that the start lacks added to it, it is the full controller, or a `parent` that keeps
    the loops. That aid is faded out as fast as the loops allow. After each fade, the same descent
    moves the start so that the loops rely less on what is left.
    """
    problem, unstable = spec.problem, start.unstable.order if start.unstable else 0
    if not problem.loops or unstable != problem.unstable.order * spec.moves_unstable:
        return None  # an aid cannot fade out with unstable poles of its own
    aid = (parent or problem.stable) + -start.stable_part()
    share, fade, end = 1.0, _LONGEST_FADE, min(budget.spent + _WORK, budget.limit)
    while fade > _SHORTEST_FADE and share > _FAINT and budget.spent < end:
        less = share * np.exp(-fade)
        reliance = tuple(LoopReliance(k, aid, less) for k in range(len(problem.loops)))
        rest = replace(aid, C=less * aid.C, D=less * aid.D)
        faded = replace(spec, objective=reliance, p=2, bounds=(), aid=rest)
        if not (point := Point.at(faded, start, budget)):
            fade /= _SHORTER
            continue
        share, fade = less, min(_LONGER * fade, _LONGEST_FADE)
        start = descend(point, np.zeros(0), _TOL, _STEPS).last.parameters.regrouped()
        if point := Point.at(spec, start, budget):
            return point
    return None
