"""Dense copies of the models beside the one that is reduced: surrogates, if they are large."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._analysis.weights import Weight
from .._convert import internal
from .._krylov.surrogate import Surrogate
from .._sparse.large import Large
from .._sparse.workers import Workers
from .._support.messages import warn
from .._support.progress import Progress
from .._systems.dense import Dense
from .weighting import Weighting

# Relative errors of surrogates: that of a plant or weight, and the least that is ever asked for.
BYSTANDER_ERROR, LEAST_ERROR = 1e-6, 1e-11
_SHORTFALL = 30  # a surrogate this many times less accurate than asked is worth a warning


def stand_in(
    sys: Dense | Large, name: str, workers: Workers | None = None, progress: Progress | None = None
) -> Dense:
    """The system itself if it is dense, else an accurate surrogate."""
    if isinstance(sys, Dense):
        return sys
    surrogate = Surrogate(sys, workers or Workers(), progress or Progress())
    surrogate.refine(BYSTANDER_ERROR, Weight(sys.time), Weight(sys.time))
    check_surrogate(surrogate, BYSTANDER_ERROR, name)
    return surrogate.whole


def check_surrogate(surrogate: Surrogate, tolerance: float, name: str) -> None:
    if surrogate.error > _SHORTFALL * max(tolerance, np.sqrt(LEAST_ERROR * BYSTANDER_ERROR)):
        warn(
            f"the surrogate of {name} did not converge: with {surrogate.stable.order} states its "
            f"relative error is about {surrogate.error:.1e}, where {tolerance:.1e} is needed, and "
            "every figure is uncertain by as much. Try a narrower weight or fewer channels."
        )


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
    return stand_in(internal(reduced, "reduced", time), "reduced")
