"""The problem of weight='gap': approximate a model's normalised coprime factors."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from .._analysis.coprime import essential, left_denominator, quotient, right_factors, visible_parts
from .._analysis.gap import Angles, Graph
from .._analysis.measure import Measure
from .._analysis.weights import Weight
from .._systems.dense import Dense
from .._systems.unstable import same_unstable_part, split_alike
from .problem import Problem

NO_DATA = (
    "the gap needs a model: frequency data do not tell how many poles are unstable, which its "
    "winding condition counts. Fit a model of high order to them first, and use that."
)
_NEGLIGIBLE = 1e-12  # a change of the model that cannot show in a gap


def factors_of(sys: Dense, name: str) -> Dense:
    """Return the normalised coprime factors of a model's transfer function."""
    try:
        return right_factors(essential(sys, _NEGLIGIBLE))
    except np.linalg.LinAlgError:
        raise ValueError(
            f"{name} has no coprime factors in double precision: a pole on the {sys.time.boundary} "
            "all but cancels, or the gain is far from 1. Remove hidden poles with minreal(), and "
            "scale the model so that its gain is 1 near the crossover."
        ) from None


@dataclass(frozen=True, eq=False, kw_only=True)
class GapProblem(Problem):
    """The model to approximate is [N; M], the normalised coprime factors of the `plant`.

    They are stable, so nothing is kept, and every pole of their quotient is free: it may cross the
    boundary, or rest on it. The `measures` are those of the factors, and serve the starts.
    """

    plant: Problem
    graph: Graph
    _angles: WeakKeyDictionary[Dense, Angles] = field(default_factory=WeakKeyDictionary)

    @classmethod
    def of(cls, plant: Problem) -> GapProblem:
        """Return the problem for the model of an unweighted one."""
        factors, time = factors_of(plant.full, "sys"), plant.time
        stable, kept = factors.with_feedthrough(0 * factors.D), Dense.gain(factors.D, time)
        measures = (Measure.unweighted(stable, time),)
        return cls(factors, stable, kept, measures, plant=plant, graph=Graph(factors))

    @cached_property
    def hidden_poles(self) -> int:
        """How many of the plant's unstable poles cancel in its response."""
        return self.plant.kept.order - visible_parts(self.plant.full)[1].order

    def angles(self, part: Dense) -> Angles:
        """Return the angles to the graph of an approximation to the stable part."""
        if part not in self._angles:
            self._angles[part] = Angles(self.graph, part.with_feedthrough(part.D + self.kept.D))
        return self._angles[part]

    def delivered(self, whole: Dense) -> Dense:
        return quotient(whole)

    @property
    def model_weights(self) -> tuple[Weight, Weight]:
        """The two denominators: a small change of the model shows between them in the gap."""
        p, model = self.plant.full.shape[0], essential(self.plant.full, _NEGLIGIBLE)
        sides = left_denominator(model), self.full.channels(slice(p, None), slice(None))
        return Weight(self.time, sides[:1]), Weight(self.time, sides[1:])

    def unweighted_error(self, model: Dense) -> float:
        """That of the quotient, which is infinite if its unstable part is not the plant's."""
        plant, reduced = self.plant, quotient(self.angles(model).other)
        stable, kept = split_alike(plant.full, reduced)[2:]
        if not same_unstable_part(plant.kept, kept, plant.stable):
            return np.inf
        return plant.unweighted_error(stable.with_feedthrough(kept.D - plant.kept.D))

    def distance(self, model: Dense, p: float) -> float:
        return self.angles(model).h2 if p == 2 else self.angles(model).gap

    def lower_bound(self, order: int) -> float | None:
        """Return the next Hankel singular value of the factors, which is Vinnicombe's bound."""
        return super().lower_bound(order) if self.graph.is_normalised else None

    def norm(self, p: float = 2) -> float:
        """The gap is relative already."""
        return super().norm(p) if p == 2 else 1.0
