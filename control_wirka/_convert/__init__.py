"""From the systems that users hand in to the library's own, and back."""

from __future__ import annotations

from typing import Any, TypeAlias

import control as ct
import numpy as np

from .._sparse.large import HigherIndex, Large
from .._sparse.scaling import rescaled
from .._sparse.system import SparseSystem, about_dc, densify
from .._support.base import SMALL_STATES
from .._support.messages import warn
from .._systems.checks import dense_size, real_array
from .._systems.dense import Dense
from .._systems.equilibration import equilibrate, levelled
from .._systems.time import Time
from .._systems.transfer import coefficient_doubt, fractions, realise

System: TypeAlias = ct.StateSpace | ct.TransferFunction | SparseSystem

# A model of higher index is decomposed as a dense one up to this size.
_DENSE_FALLBACK = 3_000
_DOUBTFUL = 1e-3  # relative uncertainty of a response that is worth a warning


def is_data(value: Any) -> bool:
    return isinstance(value, ct.FrequencyResponseData)


def time_of(sys: Any, name: str, or_data: bool = False) -> Time:
    """The time base of a system, whose type this checks."""
    if not (isinstance(sys, System) or or_data and is_data(sys)):
        last = ", SparseSystem or FrequencyResponseData" if or_data else " or SparseSystem"
        raise TypeError(
            f"{name} must be a StateSpace, TransferFunction{last}, not {type(sys).__name__}."
        )
    return Time(sys.dt)


def internal(sys: System, name: str, time: Time | None = None) -> Dense | Large:
    """A checked copy of a system: dense, unless it is sparse and large."""
    time = time or time_of(sys, name)
    if not (sys.ninputs and sys.noutputs):
        raise ValueError(f"{name} has no inputs or no outputs.")
    if isinstance(sys, SparseSystem):
        return _from_sparse(sys, time)
    if isinstance(sys, ct.TransferFunction):
        return _from_transfer_function(sys, name, time)
    dense_size(sys.nstates, name)
    A, B, C, D = (real_array(getattr(sys, part), f"{part} of {name}") for part in "ABCD")
    return Dense(A - time.origin * np.eye(len(A)), *levelled(B, C), D, time)


def as_dense(sys: System, name: str, time: Time | None = None) -> Dense:
    """A checked copy of a system that must be small enough for dense work."""
    model = internal(sys, name, time)
    if isinstance(model, Large):
        raise ValueError(
            f"{name} is a large SparseSystem, and this needs a dense model. "
            "Reduce it first, or convert it with to_ss()."
        )
    return model


def _from_sparse(given: SparseSystem, time: Time) -> Dense | Large:
    sys = SparseSystem(
        given.A, given.B, given.C, given.D, E=given.E, dt=time.dt, solver=given.solver
    )
    if sys.nstates > SMALL_STATES:
        try:
            return Large(rescaled(about_dc(sys)))
        except HigherIndex as error:
            if sys.nstates > _DENSE_FALLBACK:
                raise ValueError(str(error)) from None
    return densify(sys)


def _from_transfer_function(sys: ct.TransferFunction, name: str, time: Time) -> Dense:
    num, den = (
        [[np.trim_zeros(real_array(entry, name), "f") for entry in row] for row in rows]
        for rows in (sys.num_list, sys.den_list)
    )
    if any(len(n) > len(d) for row in zip(num, den) for n, d in zip(*row)):
        raise ValueError(
            f"{name} is improper: a numerator has a higher degree than its denominator. "
            "Add a roll-off, such as a filter on a derivative term."
        )
    dense_size(sum(len(d) - 1 for row in den for d in row), name)
    if (doubt := max(coefficient_doubt(d, time) for row in den for d in row)) > _DOUBTFUL:
        warn(
            f"the coefficients of the transfer function {name} cannot hold its poles: their "
            f"rounding alone can change its response by {min(doubt, 1):.1%}"
            f"{' or more' * (doubt >= 1)}, and every figure and verdict with it. Build and sample "
            "the model in state space."
        )
    return realise(num, den, time)


def state_space(
    model: Dense, like: System, name: str | None = None, period: float | None = None
) -> ct.StateSpace:
    """Return a well-scaled StateSpace with the labels of `like`, and its dt or this period."""
    scaled = Dense(*equilibrate(model.A, model.B, model.C), model.D, model.time)
    return scaled.to_ss(period or like.dt, **labels_of(like, name))


def same_kind(
    model: Dense, like: System, name: str | None = None, period: float | None = None
) -> Any:
    """A TransferFunction if `like` is one, else a StateSpace."""
    if isinstance(like, ct.TransferFunction):
        return ct.tf(*fractions(model), period or like.dt, **labels_of(like, name))
    return state_space(model, like, name, period)


def labels_of(like: System, name: str | None) -> dict[str, Any]:
    """Return the keywords that give a new system this name and the signal labels of `like`."""
    if isinstance(like, SparseSystem):
        return {"name": name}
    return {
        "name": name,
        "inputs": _signal_names(like.input_index, like.ninputs, "u"),
        "outputs": _signal_names(like.output_index, like.noutputs, "y"),
    }


def _signal_names(index: dict[str, int], count: int, prefix: str) -> list[str]:
    """A label per signal. Of a repeated label python-control remembers only the last place."""
    known = {place: label for label, place in index.items()}
    return [known.get(place, f"{prefix}[{place}]") for place in range(count)]


def reduced_name(sys: System, name: Any) -> str | None:
    """The name of a result: the user's, or one derived from the system's."""
    if name is None:
        return f"{sys.name}$reduced" if isinstance(sys, ct.LTI) else None
    if not isinstance(name, str):
        raise TypeError(f"name must be a string, not {name!r}.")
    if "." in name:
        raise ValueError(f"python-control allows no '.' in a system's name, but name is {name!r}.")
    return name
