"""IRKA, the unweighted H2 method: Hermite interpolation at the mirrored reduced poles."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from .._analysis.measure import Measure
from .._krylov.basis import project
from .._krylov.dominant import Mode
from .base import Outcome
from .iteration import Iterate, Iteration, Run


class Irka(Iteration):
    @cached_property
    def measure(self) -> Measure:
        return self.problem.measure.without_weights()

    def reduce(self, order: int) -> Outcome:
        return self.run(order, self.modes, lambda modes: Run(self._iterates(order, modes)))

    def _iterates(self, order: int, modes: list[Mode]) -> Iterator[Iterate]:
        # Start from the poles that hold the most energy: |residue|² / distance from the axis.
        time = self.problem.time
        modes = sorted(modes, key=lambda m: -m.size / abs(time.margin(np.array(m.pole))) ** 0.5)
        right, left = self.shifts(self.fill(modes, order))
        at_dc = self.dc_shifts(order)
        while True:
            if at_dc:  # they displace the left shifts of the fastest poles
                left.sort(key=lambda shift: abs(time.to_s(shift.point)))
                poles = time.from_s(-time.to_s([shift.point for shift in left]))
                modes = [Mode(p, 0, c, c) for p, (_, c) in zip(poles, left)]
                left = at_dc + self.shifts(self.fill(modes, order - len(at_dc)))[1]
            V, W = self.bases(right, left)
            model = project(self.pencil, W, V)
            mirrored = self.mirror(model)
            yield Iterate(model, right, mirrored)
            right, left = mirrored.right, list(mirrored.left)
