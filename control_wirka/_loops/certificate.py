"""The small-gain test of a reduced controller against the full one."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._analysis.peaks import peak_gain
from .._analysis.quadrature import grid
from .._support.base import Array
from .._support.stacks import times
from .._systems.dense import Dense
from .._systems.stability import boundary_poles
from .._systems.unstable import same_unstable_part, split_alike
from .loop import Channel, Loop


class Certificate(NamedTuple):
    peak: float  # of (K - Kr) S P
    unstable_poles: tuple[int, int]  # of K and of Kr

    @property
    def proves_stability(self) -> bool:
        return self.peak < 1 and self.unstable_poles[0] == self.unstable_poles[1]


def certificate(loop: Loop) -> Certificate:
    assert loop.full is not None
    weight = Channel(loop.full, "SP")
    stable, kept, small, unstable = split_alike(loop.full.controller, loop.controller)
    counts = kept.order, unstable.order
    if same_unstable_part(
        kept, unstable, stable
    ):  # near an integrator, only rounding would be left
        kept, unstable = (Dense.gain(part.D, part.time) for part in (kept, unstable))
    if (marginal := len(boundary_poles(unstable))) > kept.order:
        return Certificate(np.inf, counts)

    def gap(points: Array) -> Array:
        return times(
            stable(points) - small(points) + kept(points) - unstable(points), weight(points)
        )

    resolved = [stable, small] if marginal else [stable, small, unstable]
    return Certificate(peak_gain(grid([weight, *resolved], loop.time), gap), counts)
