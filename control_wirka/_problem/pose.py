"""Check and convert the arguments, and pose the problem."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._analysis.measure import Measure, ratio
from .._analysis.weights import Factor, Weight
from .._convert import internal, is_data
from .._krylov.surrogate import Surrogate
from .._loops.given import GivenPlant
from .._loops.loop import Channel, Loop
from .._sparse.large import Large
from .._sparse.workers import Workers
from .._support.progress import Progress
from .._support.threads import blas_threads
from .._systems.dense import Dense
from .._systems.stability import split
from .._systems.time import Time
from .fitting import pose_fit
from .gap import GapProblem
from .plants import checked_plants, stable_loop
from .problem import Problem
from .relative import RelativeProblem
from .stand_ins import BYSTANDER_ERROR, LEAST_ERROR, check_surrogate, stand_in
from .weighting import Weighting, band_weight, refuse_zero, stable_weight, system_or_gain

_FIRST_LOOK = 1e-3  # the relative error of a model's first surrogate
_SURROGATE_SHARE = 1e-2  # a surrogate's error, relative to the error that the reduction leaves


class Goal(NamedTuple):
    """The orders that are asked for, or else the relative error."""

    orders: list[int]
    rtol: float | None

    def accuracy(self, problem: Problem) -> float:
        """The relative error that a surrogate may have."""
        if self.rtol is not None:
            return _SURROGATE_SHARE * self.rtol
        states = max(0, max(self.orders) - problem.kept.order)
        error = ratio(problem.error(problem.balanced.truncated(states)), problem.norm())
        if np.isinf(error):  # two-sided truncation can be unstable
            sigma = problem.balanced.singular_values
            error = sigma[min(states, len(sigma) - 1)] / sigma[0]
        return _SURROGATE_SHARE * error


def pose(
    sys: Any,
    weighting: Weighting,
    goal: Goal | Callable[[Problem], float],
    workers: Workers | None = None,
    progress: Progress | None = None,
) -> Problem:
    """A large model is replaced by a surrogate, as accurate as the goal needs or returns."""
    workers, progress = workers or Workers(), progress or Progress()
    time = weighting.time(sys=sys)
    if is_data(sys):
        return pose_fit(sys, weighting, time, *(goal if isinstance(goal, Goal) else ([], None)))
    model = internal(sys, "sys", time)
    given = {name: system_or_gain(value, name, time) for name, value in weighting.given.items()}
    plants = checked_plants(weighting, time, (sys.noutputs, sys.ninputs), workers, progress)
    weights = {name: stand_in(part, name, workers, progress) for name, part in given.items()}
    if weighting.band is not None:
        weights["weight"] = band_weight(weighting.band, time if sys.dt is None else Time(sys.dt))
    assemble = partial(_assemble, weights=weights, weighting=weighting)
    if isinstance(model, Dense):
        parts = (model, *weights.values(), *(plant.response for plant in plants.values()))
        with blas_threads(max(getattr(part, "order", 0) for part in parts)):
            problem = assemble(model, *split(model), plants)
        large = any(isinstance(part, Large) for part in given.values())
        return replace(
            problem, surrogate=large or any(plant.surrogate for plant in plants.values())
        )

    surrogate = Surrogate(model, workers, progress)
    plants = {name: replace(plant, surrogate=True) for name, plant in plants.items()}
    if plants:  # the loop's weight is only as good as the controller in it
        surrogate.refine(BYSTANDER_ERROR, Weight(time), Weight(time))

    def current() -> Problem:
        with blas_threads(surrogate.stable.order):
            return assemble(surrogate.whole, surrogate.stable, surrogate.kept, plants)

    problem, tolerance, accuracy = (
        current(),
        _FIRST_LOOK,
        goal.accuracy if isinstance(goal, Goal) else goal,
    )
    if surrogate.refine(tolerance, *problem.model_weights):
        problem = current()
    while True:  # the accuracy that is needed is itself known only through the surrogate
        with blas_threads(problem.size):
            tolerance = min(tolerance, max(accuracy(problem), LEAST_ERROR))
        if not surrogate.refine(tolerance, *problem.model_weights):
            break
        problem = current()
    check_surrogate(surrogate, tolerance, "sys")
    return replace(problem, large=None if weighting.name == "gap" else model, surrogate=True)


def _assemble(
    full: Dense,
    stable: Dense,
    kept: Dense,
    plants: dict[str, GivenPlant],
    weights: dict[str, Dense],
    weighting: Weighting,
) -> Problem:
    """Put the user's weights outside the loops', or outside a named one."""
    preserve = weighting.preserve
    for name, plant in plants.items():
        if isinstance(plant.response, Dense):
            refuse_zero(plant.response, name)
    loops = tuple(stable_loop(name, plant, full) for name, plant in plants.items())
    sides: list[tuple[tuple[Factor, ...], tuple[Factor, ...]]] = [
        _loop_weights(loop, preserve) for loop in loops
    ]
    outputs, inputs = full.shape
    if loops:
        outputs, inputs = (inputs, inputs) if preserve == "performance" else (outputs, outputs)
    before, after = (
        (stable_weight(weights[name], name, channels, name != "weight"),) if name in weights else ()
        for name, channels in (("output_weight", outputs), ("weight", inputs))
    )
    measures = tuple(
        Measure(stable, Weight(full.time, (*before, *left)), Weight(full.time, (*right, *after)))
        for left, right in sides or [((), ())]
    )
    problem = Problem(full, stable, kept, measures, tuple(plants.values()), loops)
    if weighting.name == "relative":
        return RelativeProblem.of(problem, weighting.floor)
    return GapProblem.of(problem) if weighting.name == "gap" else problem


def _loop_weights(loop: Loop, preserve: str) -> tuple[tuple[Factor, ...], tuple[Factor, ...]]:
    if loop.general is not None:
        return (Channel(loop, "L"),), (Channel(loop, "R"),)
    if preserve == "performance":
        return (Channel(loop, "SP"),), (Channel(loop, "S"),)
    return (), (Channel(loop, "SP"),)
