"""Find a stabilising controller when the smallest weighted error loses the loop."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from .._methods.base import Outcome
from .descent import Descent
from .search import Search
from .sections import Sections
from .terms import Distance, Instability, Landscape, attempt

_STARTS = 4  # stabilising starts that are descended from
_TOL, _STEPS = 1e-2, 60
_WORK = 1e11  # operations for one descent, each of whose steps finds the loop's poles
_GAINS = 0.5 ** np.array([1, 2, 3, 5, 8, 12, 20, 40])
_REASON = "the smallest weighted error loses the loop, so the closed loop was matched instead"


class LoopKeeper:
    """Minimises the distance between the closed loops, from every stabilising start."""

    def __init__(self, search: Search, lower: Callable[[int], Outcome | None]) -> None:
        """`lower` gives the method's own stabilising answer at a lower order, if it has one."""
        self._search, self._lower = search, lower
        self._landscape = Landscape(search.target)
        loop = search.target.problem.loop
        assert loop is not None
        self._steps = int(np.clip(_WORK / (50 * loop.plant.order**3 + 1), 5, _STEPS))

    def candidates(self, order: int, seeds: list[Sections]) -> list[Outcome]:
        """Stabilising controllers, the closest loop first."""
        tried = [*seeds, *self._from_below(order), *self._repaired(seeds[:_STARTS])]
        points = (attempt(Distance, self._landscape, sections) for sections in tried)
        starts = sorted(filter(None, points), key=lambda point: point.cost)
        found = [(start, [start.cost]) for start in starts]
        for start in starts[:_STARTS]:
            descent = Descent(start, _TOL, self._steps)
            found.append((descent.end, descent.costs))
        return [
            Outcome(point.model, _REASON, iterations=len(costs) - 1, history=tuple(np.sqrt(costs)))
            for point, costs in sorted(found, key=lambda entry: entry[0].cost)
        ]

    def _from_below(self, order: int) -> Iterator[Sections]:
        """The answers at the next lower orders, with idle states added."""
        search = self._search
        for below in range(order - 1, max(order - 3, -1), -1):
            if outcome := self._lower(below):
                model = outcome.model
                yield search.padded(search.start(model) if model.order else None, order)

    def _repaired(self, seeds: list[Sections]) -> Iterator[Sections]:
        """Seeds with the loop's poles pushed left, and with less gain."""
        for sections in seeds:
            if (start := attempt(Instability, self._landscape, sections)) and start.cost:
                yield Descent(start, _TOL, self._steps).end.sections
        if self._search.target.dc is None:
            for gain in _GAINS:
                weaker = replace(seeds[0], C=gain * seeds[0].C)
                if attempt(Distance, self._landscape, weaker):
                    yield weaker
                    break
