"""Tell a model's matrices from the other variables of a workspace."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from .._sparse.system import SparseSystem
from .._support.messages import warn
from .._systems.checks import real_array, sample_time
from .variables import NotNumeric, Variables, check_size, not_numeric, reading

Shape = tuple[int, ...]
# By name, each variable's value, or the reason why it is no matrix.
Candidates = dict[str, Any]

_SAMPLE_TIMES = ("dt", "ts", "tsam", "sampletime", "sample_time", "sampling_time")


def find_model(variables: Variables, dt: float | bool | None) -> SparseSystem:
    """Where a letter is there in both cases, shapes decide, and then the case of the others."""
    struct = _struct_of_model(variables)
    a, b, c, d, e = (_candidates(variables, struct, (letter,)) for letter in "abcde")
    if not (a and b and c):
        raise ValueError(f"{'A' if not a else 'B' if not b else 'C'} is empty.")
    certain = [name for found in (a, b, c) if len(found) == 1 for name in found]
    name_A, A = _required(a, _is_square, certain)
    n = max(A.shape, default=1)
    name_B, B = _required(b, lambda shape: n in shape[:1] or _is_vector(shape, n), certain)
    name_C, C = _required(c, lambda shape: n in shape[1:] or _is_vector(shape, n), certain)
    check_size(name_A, (n, 8))  # its column pointers, and those of E
    check_size(name_B, B.shape)
    check_size(name_C, C.shape)
    gains = max(1, math.prod(C.shape) // n), max(1, math.prod(B.shape) // n)
    D = _optional(d, gains, [name_B, name_C], "the feedthrough")
    E = _optional(e, (n, n), [name_A], "the mass matrix")
    if D is not None:
        check_size("D", D.shape)
    if E is not None and n > 1 and _is_scalar(E):
        warn(f"the scalar {'E' if 'E' in e else 'e'} is left out: a mass matrix is {n} by {n}.")
        E = None
    return SparseSystem(A, B, C, D, E=E, dt=_stored_time(variables, struct) if dt is None else dt)


def _struct_of_model(variables: Variables) -> tuple[str, ...]:
    """The one place, the top level or a struct, that has A, B and C."""
    missing: dict[tuple[str, ...], set[str]] = {(): set("ABC")}
    for *struct, name in variables:
        missing.setdefault(tuple(struct), set("ABC")).discard(name.upper())
    complete = [struct for struct, letters in missing.items() if not letters]
    if len(complete) == 1:
        return complete[0]
    if complete:
        places = " and ".join(".".join(struct) or "the top level" for struct in complete)
        raise ValueError(f"it is ambiguous: there are models in {places}. Save each by itself.")
    names = [".".join(name) for name in variables]
    nearest = min(missing.values(), key=len)
    raise ValueError(
        f"{', '.join(sorted(nearest))} missing: a model needs A, B and C, "
        f"and it holds {', '.join(names[:12] + ['...'] * (len(names) > 12)) or 'no matrices'}. "
        "Save the matrices under those names (a MATLAB ss object cannot be read: use dssdata), "
        "or hand them to SparseSystem."
    )


def _candidates(
    variables: Variables, struct: tuple[str, ...], names: tuple[str, ...]
) -> Candidates:
    """The variables that have one of these names in any letter case, and are not empty."""
    found: Candidates = {}
    for (*place, name), read in variables.items():
        if tuple(place) == struct and name.lower() in names:
            try:
                with reading(name):
                    value = read()
                if 0 not in value.shape:
                    numeric = value.dtype.kind in "biufc"
                    found[name] = value if numeric else not_numeric(name, "text or cells")
            except NotNumeric as error:
                found[name] = error
    return found


def _required(found: Candidates, fits: Callable[[Shape], bool], like: list[str]) -> tuple[str, Any]:
    """The one candidate that can be the matrix. If none can, SparseSystem will say why."""
    numeric = _numeric(found)
    if not numeric:
        raise next(iter(found.values()))
    fitting = {name: value for name, value in numeric.items() if fits(value.shape)}
    if not fitting:
        return min(numeric.items(), key=lambda item: _is_scalar(item[1]))
    # Beside a matrix A, a scalar a is a parameter of the script that saved it.
    matrices = {name: value for name, value in fitting.items() if not _is_scalar(value)}
    if len(matrices) > 1:
        raise _ambiguous(matrices)
    return _agreed(matrices or _cased_like(fitting, like) or fitting)


def _optional(found: Candidates, shape: Shape, like: list[str], role: str) -> Any:
    """D or E. A variable in another case than the matrices `like` is one only if it fits."""

    def fits(given: Shape) -> bool:
        return given == shape or 1 in shape and _is_vector(given, math.prod(shape))

    own = {name: found[name] for name in found if name.isupper() in map(str.isupper, like)}
    fitting = {name: value for name, value in _numeric(found).items() if fits(value.shape)}
    for name in fitting.keys() - own.keys():
        if name.islower() and _is_scalar(found[name]):
            if not (_is_zero(fitting.pop(name)) or own):
                warn(
                    f"the scalar {name} is left out: beside {' and '.join(like)} it may be a "
                    f"constant of the script. If it is {role}, save it as {name.upper()}."
                )
        elif not _is_scalar(found[name]) and any(map(_is_zero, _numeric(own).values())):
            raise _ambiguous(found)  # a scalar zero stands for a matrix of any shape
    return _required(fitting or own, fits, like)[1] if fitting or own else None


def _stored_time(variables: Variables, struct: tuple[str, ...]) -> float | bool | None:
    """The sample time beside the matrices, or else in the nearest struct around them."""
    places = (struct[:depth] for depth in range(len(struct), -1, -1))
    found = next(filter(None, (_candidates(variables, at, _SAMPLE_TIMES) for at in places)), None)
    if not found:
        return 0
    scalars = {name: value for name, value in _numeric(found).items() if _is_scalar(value)}
    if not scalars:
        raise ValueError(
            f"{' and '.join(found)} should be the sample time, but is not one number. "
            "Give dt= instead, with 0 for continuous time."
        )
    name, value = _agreed(scalars)
    time = real_array(value, name).item()
    # MATLAB writes -1 for a sample time that is left open, python-control True.
    if time == -1 or value.dtype == bool and time:
        return True
    if time < 0:
        raise ValueError(f"the sample time {name} is {time:g}. Give dt= instead.")
    return sample_time(time)


def _agreed(found: Candidates) -> tuple[str, Any]:
    """The only candidate, or any of several scalars that are equal."""
    if (
        len(found) > 1
        and len({real_array(value, name).item() for name, value in found.items()}) > 1
    ):
        raise _ambiguous(found)
    return next(iter(found.items()))


def _ambiguous(found: Candidates) -> ValueError:
    return ValueError(f"it is ambiguous: it holds both {' and '.join(found)}. Keep one.")


def _numeric(found: Candidates) -> Candidates:
    return {name: value for name, value in found.items() if not isinstance(value, NotNumeric)}


def _cased_like(found: Candidates, others: list[str]) -> Candidates:
    cases = {name.isupper() for name in others}
    return {name: value for name, value in found.items() if cases == {name.isupper()}}


def _is_scalar(value: Any) -> bool:
    return math.prod(value.shape) == 1


def _is_zero(value: Any) -> bool:
    return _is_scalar(value) and value.sum() == 0


def _is_vector(shape: Shape, length: int) -> bool:
    return math.prod(shape) == max(shape, default=1) == length


def _is_square(shape: Shape) -> bool:
    return _is_vector(shape, 1) or len(shape) == 2 and shape[0] == shape[1]
