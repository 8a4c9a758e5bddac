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
from .terms import LoopDistance

# What is tried, in turn, as the aid's next share.
_FADES = np.array([0.3, 0.6, 0.8, 0.92, 0.97, 0.99])
_STEPS, _TOL = 6, 1e-2


def regained(
    spec: Specification, start: Parameters, budget: Budget, work: float, parent: Dense | None = None
) -> Point | None:
    """Return a point that the specification admits, from a start that it does not, if one is found.

    With all that the start lacks added to it, it is the full controller, or a `parent` that keeps
    the loops. That aid is faded out as fast as the loops allow, while the same descent moves the
    start to keep them close. It is given up after this much `work`, in steps.
    """
    problem, share = spec.problem, 1.0
    unstable = start.unstable.order if start.unstable else 0
    if not problem.loops or unstable != problem.unstable.order * spec.moves_unstable:
        return None
    lacking = (parent or problem.stable) + -start.stable_part()
    distances = tuple(LoopDistance(k) for k in range(len(problem.loops)))
    closest = replace(spec, objective=distances, p=2, bounds=())
    first, end = 0, budget.spent + work
    while budget.spent < end and not budget.is_overdrawn:
        for k in range(first, len(_FADES)):
            aid = replace(lacking, C=share * _FADES[k] * lacking.C, D=share * _FADES[k] * lacking.D)
            if aided := Point.at(replace(closest, aid=aid), start, budget):
                break
        else:
            return None
        share, first = share * _FADES[k], max(0, k - 1)
        run = descend(aided, np.zeros(0), _TOL, _STEPS)
        if not run.history:
            return None
        if point := Point.at(spec, start := run.last.parameters.regrouped(), budget):
            return point
    return None
