"""`nu_gap`."""

from __future__ import annotations

import numpy as np

from .._analysis.gap import Angles, Graph
from .._convert import System, internal, is_data, time_of
from .._problem.gap import NO_DATA, factors_of
from .._problem.pose import pose
from .._problem.weighting import Weighting
from .._support.threads import blas_threads
from .._systems.dense import Dense
from .._systems.time import Time, common_time

_SURROGATE_ERROR = 1e-6


def nu_gap(G1: System, G2: System) -> float:
    """Return Vinnicombe's ν-gap between two models, which lies between 0 and 1.

    A controller whose stability margin with one model exceeds the gap stabilises the other too.
    The gap is the largest chordal distance between the responses, or 1 if the winding condition
    fails. It depends on the scaling: models differ most where their gain is near 1.

    Parameters
    ----------
    G1, G2 : StateSpace, TransferFunction or SparseSystem
        Of one size and one time base, continuous or discrete. They may be unstable or have
        integrators. Poles that cancel in a response do not count. A large model is measured on a
        surrogate.

    Returns
    -------
    float

    Examples
    --------
    >>> import control as ct
    >>> import control_wirka as cw
    >>> s = ct.tf("s")
    >>> round(cw.nu_gap(20 / (s + 1), 20 / (s - 1)), 4)
    0.0998
    >>> cw.nu_gap(0.2 / (s + 1), 0.2 / (s - 1))
    1.0
    """
    return gap_between(np.inf, G1=G1, G2=G2)


def gap_between(p: float, **models: System) -> float:
    """Return the gap between two named models, or for p = 2 the H2 norm of their distance."""
    if any(map(is_data, models.values())):
        raise ValueError(NO_DATA)
    time = common_time(**{name: time_of(sys, name) for name, sys in models.items()})
    (one, first), (other, second) = models.items()
    if (first.noutputs, first.ninputs) != (second.noutputs, second.ninputs):
        raise ValueError(
            f"the sizes do not match: {one} has {first.ninputs} inputs and {first.noutputs} "
            f"outputs, {other} {second.ninputs} and {second.noutputs}."
        )
    factors = [_factors(sys, name, time) for name, sys in models.items()]
    with blas_threads(sum(each.order for each in factors)):
        angles = Angles(Graph(factors[0]), factors[1])
        return angles.h2 if p == 2 else angles.gap


def _factors(sys: System, name: str, time: Time) -> Dense:
    if isinstance(model := internal(sys, name, time), Dense):
        with blas_threads(model.order):
            return factors_of(model, name)
    return pose(sys, Weighting("gap"), lambda _: _SURROGATE_ERROR).full
