"""Arguments become one checked Problem: the stable part, its weights and its loop."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._analysis.gramians import has_more_states, weighted_balance
from .._analysis.loop import Loop, Sensitivity
from .._analysis.measure import Measure
from .._analysis.weights import Factor, Weight
from .._krylov.surrogate import Surrogate
from .._support.messages import warn
from .._support.progress import Progress
from .._support.threads import blas_threads
from .._systems.convert import System, internal, time_of
from .._systems.dense import Dense
from .._systems.large import Large
from .._systems.lyapunov import Balanced
from .._systems.stability import is_stable, split
from .._systems.time import Time
from .._systems.workers import Workers
from .weighting import (
    Weighting,
    band_weight,
    refuse_zero,
    stable_loop,
    stable_weight,
    system_or_gain,
)

# Relative errors of surrogates: the first look at a model, a plant or weight, and the least
# that is ever asked for.
_FIRST_LOOK, _BYSTANDER, _ROUNDING = 1e-3, 1e-6, 1e-11
_SHORTFALL = 30  # a surrogate this many times less accurate than asked is worth a warning


@dataclass(frozen=True, eq=False)
class Problem:
    """Approximate `stable` in the norm of `left` and `right`; `kept` is added back unchanged.

    For a large model these are the parts of its surrogate, and `large` is the model itself.
    """

    stable: Dense
    kept: Dense
    left: Weight
    right: Weight
    loop: Loop | None = None
    large: Large | None = None
    exact: bool = True
    loop_exact: bool = True

    @property
    def time(self) -> Time:
        return self.stable.time

    @property
    def size(self) -> int:
        """The states of the largest dense model."""
        return max(self.stable.order, self.loop.plant.order if self.loop else 0)

    @cached_property
    def measure(self) -> Measure:
        return Measure(self.stable, self.left, self.right)

    @cached_property
    def balanced(self) -> Balanced:
        """The stable part, balanced under the weights."""
        with blas_threads(self.stable.order):
            return weighted_balance(self.stable, self.left, self.right)

    @cached_property
    def plain_balanced(self) -> Balanced:
        """The stable part, balanced without the weights."""
        return weighted_balance(self.stable, Weight(self.time), Weight(self.time))

    @property
    def _minimal(self) -> Dense:
        minimal = self.plain_balanced.sys
        return minimal if minimal.order < self.stable.order else self.stable

    def minimal_within(self, order: int) -> Dense | None:
        """The minimal realisation of the stable part, if it has no more than `order` states."""
        if not self.stable.order:
            return self.stable
        if has_more_states(self.stable, order) or self._minimal.order > order:
            return None
        return self._minimal

    def least_states(self, match_dc: bool) -> int:
        """How many stable states a model needs: the rank of the DC gain, if it must match."""
        if not match_dc:
            return 0
        gain = self.stable(0)[0]
        size = abs(self.measure.coarse.values[1]).max()
        return int(np.linalg.matrix_rank(gain, tol=_ROUNDING * size))

    def error(self, model: Dense) -> float:
        """The weighted H2 error of an approximation to the stable part."""
        return self.measure.h2(model) if is_stable(model) else np.inf

    def whole(self, model: Dense) -> Dense:
        return self.kept + model

    def loop_with(self, model: Dense) -> Loop:
        """The loop in which an approximation replaces the stable part."""
        assert self.loop is not None
        return self.loop.with_controller(self.whole(model))


def pose(
    sys: Any,
    weighting: Weighting,
    accuracy: Callable[[Problem], float],
    workers: Workers | None = None,
    progress: Progress | None = None,
) -> Problem:
    """Check and convert everything.

    A large model is replaced by a surrogate whose relative weighted error is within
    `accuracy(problem)`.
    """
    workers, progress = workers or Workers(), progress or Progress()
    time = weighting.time(sys=sys)
    model = internal(sys, "sys", time)
    given = {
        name: system_or_gain(value, name, time)
        for name in ("weight", "output_weight", "plant")
        if (value := getattr(weighting, name)) is not None
    }
    dense = {name: _stand_in(part, name, workers, progress) for name, part in given.items()}
    if weighting.band is not None:
        dense["weight"] = band_weight(weighting.band, time if sys.dt is None else Time(sys.dt))
    if isinstance(model, Dense):
        with blas_threads(max(part.order for part in (model, *dense.values()))):
            problem = _assemble(model, *split(model), dense, weighting)
        large = [name for name, part in given.items() if isinstance(part, Large)]
        return replace(problem, exact=not large, loop_exact="plant" not in large)

    surrogate = Surrogate(model, workers, progress)
    if "plant" in dense:  # the loop's weight is only as good as the controller in it
        surrogate.refine(_BYSTANDER, Weight(time), Weight(time))

    def current() -> Problem:
        stable, kept = surrogate.stable, surrogate.kept
        with blas_threads(stable.order):
            return _assemble(surrogate.whole, stable, kept, dense, weighting)

    problem, tolerance = current(), _FIRST_LOOK
    if surrogate.refine(tolerance, problem.left, problem.right):
        problem = current()
    while True:  # the accuracy that is needed is itself known only through the surrogate
        with blas_threads(problem.size):
            tolerance = min(tolerance, max(accuracy(problem), _ROUNDING))
        if not surrogate.refine(tolerance, problem.left, problem.right):
            break
        problem = current()
    _check_surrogate(surrogate, tolerance, "sys")
    return replace(problem, large=model, exact=False, loop_exact=False)


def stand_in_for(reduced: Any, sys: Any, weighting: Weighting) -> Dense:
    """A dense copy of a model that is to be compared with `sys`."""
    time = weighting.time(sys=sys, reduced=reduced)
    if (sys.noutputs, sys.ninputs) != (reduced.noutputs, reduced.ninputs):
        raise ValueError(
            f"the sizes do not match: sys has {sys.ninputs} inputs and {sys.noutputs} outputs, "
            f"reduced {reduced.ninputs} and {reduced.noutputs}."
        )
    if time.discrete and not weighting.time(sys=sys).discrete:
        raise ValueError("reduced is in discrete time, but sys has no time base: set its dt.")
    return _stand_in(internal(reduced, "reduced", time), "reduced")


def loop_parts(given: dict[str, Any], sign: int) -> tuple[list[Dense], bool]:
    """Dense models on one time base, and whether none of them is a surrogate."""
    time_of(given["plant"], "plant")
    systems = {name: sys for name, sys in given.items() if isinstance(sys, System)}
    time = Weighting(plant=systems.pop("plant"), sign=sign).time(**systems)
    parts = {name: system_or_gain(sys, name, time) for name, sys in given.items()}
    exact = not any(isinstance(part, Large) for part in parts.values())
    return [_stand_in(part, name) for name, part in parts.items()], exact


def _stand_in(
    sys: Dense | Large, name: str, workers: Workers | None = None, progress: Progress | None = None
) -> Dense:
    """The system itself if it is dense, else an accurate surrogate."""
    if isinstance(sys, Dense):
        return sys
    surrogate = Surrogate(sys, workers or Workers(), progress or Progress())
    surrogate.refine(_BYSTANDER, Weight(sys.time), Weight(sys.time))
    _check_surrogate(surrogate, _BYSTANDER, name)
    return surrogate.whole


def _check_surrogate(surrogate: Surrogate, tolerance: float, name: str) -> None:
    if surrogate.error > _SHORTFALL * max(tolerance, np.sqrt(_ROUNDING * _BYSTANDER)):
        warn(
            f"the surrogate of {name} did not converge: with {surrogate.stable.order} states its "
            f"relative error is about {surrogate.error:.1e}, where {tolerance:.1e} is needed, and "
            "every figure is uncertain by as much. Try a narrower weight or fewer channels."
        )


def _assemble(
    full: Dense, stable: Dense, kept: Dense, parts: dict[str, Dense], weighting: Weighting
) -> Problem:
    """Put the user's weights outside the loop's."""
    left: list[Factor] = []
    right: list[Factor] = []
    loop, (outputs, inputs) = None, full.shape
    if "plant" in parts:
        refuse_zero(parts["plant"], "plant")
        loop = stable_loop(parts["plant"], full, weighting.sign)
        if weighting.preserve == "performance":
            left, right, outputs = [loop], [Sensitivity(loop)], inputs
        else:
            right, inputs = [loop], outputs
    if "weight" in parts:
        right.append(stable_weight(parts["weight"], "weight", inputs, False))
    if "output_weight" in parts:
        left.insert(0, stable_weight(parts["output_weight"], "output_weight", outputs, True))
    return Problem(
        stable, kept, Weight(full.time, tuple(left)), Weight(full.time, tuple(right)), loop
    )
