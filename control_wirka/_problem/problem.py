"""One checked problem: the stable part, its weights and its loops."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._analysis.gramians import hankel_bounds, has_more_states, weighted_balance
from .._analysis.measure import Measure, pooled, ratio
from .._analysis.weights import MeanWeight, Weight
from .._loops.given import GivenPlant
from .._loops.loop import Loop
from .._sparse.large import Large
from .._support.base import Array
from .._support.stacks import times
from .._support.threads import blas_threads
from .._systems.dense import Dense
from .._systems.lyapunov import Balanced
from .._systems.stability import is_stable
from .._systems.time import Time
from .._systems.unstable import antistable

_FLOOR_BAND = 10.0  # where a floor under the weight ends, over the model's fastest pole
_ROUNDING = 1e-11  # of the DC gain, relative to the peak


@dataclass(frozen=True, eq=False)
class Problem:
    """Approximate `stable` in the norm of the `measures`; `kept` is added back unchanged.

    There is a measure and a loop for each plant, and one measure without any. For a large model
    the parts are those of its surrogate, and `large` is the model itself. It caches what orders
    and methods share.
    """

    full: Dense
    stable: Dense
    kept: Dense
    measures: tuple[Measure, ...]
    plants: tuple[GivenPlant, ...] = ()
    loops: tuple[Loop, ...] = ()
    large: Large | None = None
    surrogate: bool = False  # whether a surrogate stands for the model, a weight or a plant

    @property
    def time(self) -> Time:
        return self.stable.time

    @property
    def size(self) -> int:
        """The states of the largest dense model."""
        return max(
            [self.stable.order, *(getattr(plant.response, "order", 0) for plant in self.plants)]
        )

    @property
    def lft(self) -> bool:
        return any(plant.lft for plant in self.plants)

    @property
    def exact(self) -> bool:
        return not self.surrogate and all(plant.exact for plant in self.plants)

    @property
    def unstable(self) -> Dense:
        """The kept poles that are clearly beyond the boundary."""
        return self._kept_parts[0]

    @property
    def marginal(self) -> Dense:
        """The kept poles on the boundary, with the feedthrough."""
        return self._kept_parts[1]

    @cached_property
    def _kept_parts(self) -> tuple[Dense, Dense]:
        return antistable(self.kept, self.stable)

    @property
    def left(self) -> Weight:
        return self.measure.left

    @property
    def right(self) -> Weight:
        return self.measure.right

    @property
    def model_weights(self) -> tuple[Weight, Weight]:
        """The weights between which a change of the user's model shows in the error."""
        return self.left, self.right

    def delivered(self, whole: Dense) -> Dense:
        """Return the user's model for an approximation to `full`."""
        return whole

    @cached_property
    def measure(self) -> Measure:
        """One measure for all the plants, with the mean of their weights on either side."""
        if len(self.measures) == 1:
            return self.measures[0]
        left = MeanWeight.of([each.left for each in self.measures], on_output=True)
        right = MeanWeight.of([each.right for each in self.measures], on_output=False)
        return self.measure_between(left, right)

    def measure_between(self, left: Weight, right: Weight) -> Measure:
        """Return the measure of the error under other weights."""
        return Measure(self.stable, left, right)

    @property
    def is_one_measure(self) -> bool:
        """Whether `measure` gives the H2 error exactly: the plants share the weight on one side."""
        return not (isinstance(self.left, MeanWeight) and isinstance(self.right, MeanWeight))

    @cached_property
    def balanced(self) -> Balanced:
        """The stable part, balanced under the weights."""
        with blas_threads(self.stable.order):
            return self.balance(self.stable)

    def balance(self, sys: Dense) -> Balanced:
        return weighted_balance(sys, self.left, self.right)

    @cached_property
    def plain_balanced(self) -> Balanced:
        """The stable part, balanced without the weights."""
        return weighted_balance(self.stable, Weight(self.time), Weight(self.time), exactly=True)

    def minimal_within(self, order: int) -> Dense | None:
        """The minimal realisation of the stable part, if it has no more than `order` states."""
        if not self.stable.order:
            return self.stable
        if has_more_states(self.stable, order) or self.plain_balanced.sys.order > order:
            return None
        if self.plain_balanced.sys.order == self.stable.order:
            return self.stable
        return self.plain_balanced.truncated(order)

    def split_as(self, stable: Dense, kept: Dense) -> Problem:
        measures = tuple(Measure(stable, each.left, each.right) for each in self.measures)
        return replace(self, stable=stable, kept=kept, measures=measures)

    def with_floor(self, share: float) -> Problem:
        """Return the problem whose weight is nowhere below a floor, up to high frequencies.

        Under the floor alone the model has this share of its weighted norm. The floor keeps an
        H2 optimum from a high gain at frequencies or in directions that the weight hides.
        """
        time, samples = self.time, self.measure.rough
        corner = _FLOOR_BAND * abs(time.to_s(self.stable.poles)).max()
        low_pass = Dense(-corner * np.eye(1), np.eye(1), corner * np.eye(1), np.zeros((1, 1)), time)
        shape = Dense.gain(np.eye(1), time) if time.discrete else low_pass
        left, values, right = samples.values
        gain = share * ratio(
            samples.norm(times(left, values, right)),
            samples.norm(times(left, values, shape(samples.points))),
        )
        floor = (Dense.gain(gain * np.eye(1), time) @ shape).on_channels(len(right))
        weight = MeanWeight.of([self.right, Weight(time, (floor,))], on_output=False)
        problem = replace(self, measures=(self.measure_between(self.left, weight),))
        vars(problem)["balanced"] = self.balanced
        return problem

    def is_enough(self, order: int) -> bool:
        """Whether more stable states than these would gain nothing."""
        return self.minimal_within(order) is not None

    @cached_property
    def dc_gain(self) -> Array:
        return self.stable.dc_gain

    @cached_property
    def peak_gain(self) -> float:
        """Of the stable part with the feedthrough, unweighted."""
        return self._unweighted.hinf(Dense.gain(-self.kept.D, self.time))

    def unweighted_error(self, model: Dense) -> float:
        """Return the H∞ error of an approximation to the stable part, over that part's peak."""
        return self._unweighted.hinf(model) / (self._unweighted.peak or 1.0)

    @cached_property
    def _unweighted(self) -> Measure:
        return self.measure.without_weights()

    def least_states(self, match_dc: bool) -> int:
        """How many stable states a model needs: the rank of the DC gain, if it must match."""
        if not match_dc:
            return 0
        size = abs(self.measure.coarse.values[1]).max()
        return int(np.linalg.matrix_rank(self.dc_gain, tol=_ROUNDING * size))

    def error(self, model: Dense, p: float = 2) -> float:
        """The weighted error of an approximation to the stable part."""
        return self.distance(model, p) if is_stable(model) else np.inf

    def distance(self, model: Dense, p: float) -> float:
        """The same along the stability boundary, whether the model is stable or not."""
        return pooled([each.h2(model) if p == 2 else each.hinf(model) for each in self.measures], p)

    def norm(self, p: float = 2) -> float:
        """The weighted norm of the stable, strictly proper part."""
        return pooled([each.norm if p == 2 else each.peak for each in self.measures], p)

    def lower_bound(self, order: int) -> float | None:
        """Of the weighted H∞ error of every model with this many stable states."""
        if self._hankel_bounds is None:
            return None
        return float(max(bounds[order:].max(initial=0) for bounds in self._hankel_bounds))

    @cached_property
    def _hankel_bounds(self) -> list[Array] | None:
        if not self.exact:
            return None
        found = [hankel_bounds(self.stable, each.left, each.right) for each in self.measures]
        return [bounds for bounds in found if bounds is not None] or None
