"""The small-gain test of a reduced controller against the full one."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._analysis.peaks import peak_gain
from .._analysis.quadrature import grid, off_the_boundary
from .._support.base import Array
from .._support.stacks import times
from .._systems.stability import boundary_poles
from .._systems.unstable import same_unstable_part, split_alike, without_integrators
from .loop import Channel, Loop

_SURELY_BELOW = 1 - 1e-6  # a lost integrator gives exactly 1, which the search nears from below
_UNBOUNDED = 1e6  # a peak this high is a boundary pole of Kr, seen from nearby


class Certificate(NamedTuple):
    peak: float  # of (K - Kr) S P
    unstable_poles: tuple[int, int]  # of K and of Kr
    loses_boundary_poles: bool = False  # at each, (K - Kr) S P has the eigenvalue 1

    @property
    def proves_stability(self) -> bool:
        full, reduced = self.unstable_poles
        return self.peak < _SURELY_BELOW and full == reduced and not self.loses_boundary_poles


def certificate(loop: Loop) -> Certificate:
    """Return the peak of (K - Kr) S P, which is finite at the boundary poles of K."""
    assert loop.full is not None
    weight, time = Channel(loop.full, "SP"), loop.time
    stable, kept, small, unstable = split_alike(loop.full.controller, loop.controller)
    counts, marginal = (kept.order, unstable.order), [0, 0]
    if same_unstable_part(kept, unstable, stable):  # only rounding would be left of them
        first, second = stable.with_feedthrough(kept.D), small.with_feedthrough(unstable.D)
    else:
        first, second = loop.full.controller, loop.controller
        marginal = [len(boundary_poles(each)) for each in (first, second)]
    if marginal[1] > kept.order:
        return Certificate(np.inf, counts)

    def gap(points: Array) -> Array:
        return times(first(points) - second(points), weight(points))

    poles = [
        off_the_boundary(without_integrators(each), time)._replace(modal=each.modal)
        for each in (first, second)
    ]
    peak = peak_gain(grid([weight, *poles], time), gap)
    unbounded = marginal[1] and peak > _UNBOUNDED
    return Certificate(np.inf if unbounded else peak, counts, marginal[1] < marginal[0])
