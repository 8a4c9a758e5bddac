"""`load`: find a model among the variables of a file."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np

from .._systems.checks import real_array, sample_time
from .._systems.sparse import SparseSystem
from .binary import Variables, binary_variables, check_size, reading
from .market import is_market_file, market_variables

_SAMPLE_TIMES = ("dt", "ts", "tsam", "sampletime", "sample_time", "sampling_time")


def load(path: str | os.PathLike[str], *, dt: float | bool | None = None) -> SparseSystem:
    """Read a model from a MATLAB file, an ``.npz`` file or a set of Matrix Market files.

    The matrices are A, B and C, and D and E if they are there, in any letter case, and may be
    inside a struct. Other variables are ignored, and nothing is unpickled.

    Parameters
    ----------
    path : str or path
        A ``.mat`` file (v4 to v7.3, which needs h5py) or an ``.npz`` file. For Matrix Market,
        the common stem of files such as ``stem.A`` or ``stem_A.mtx``, or their folder.
    dt : float or True, optional
        The sample time, with 0 for continuous time. By default the stored ``dt`` or ``Ts``,
        or else continuous time.

    Returns
    -------
    SparseSystem

    Raises
    ------
    FileNotFoundError
        If there is no such file or set of files.
    ValueError
        If the file is damaged, complex, too large, or holds no model or several.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import numpy as np
    >>> import control_wirka as cw
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "lags.npz")
    ...     np.savez(path, a=np.diag([0.5, 0.9]), b=[1, 1], c=[1, 2], Ts=0.1)
    ...     cw.load(path)
    <SparseSystem: 2 states, 1 input, 1 output, discrete time (dt=0.1)>
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a file name, not {type(path).__name__}.")
    path, dt = Path(path).expanduser(), sample_time(dt)
    try:
        return _model(_variables(path), dt)
    except (ValueError, TypeError) as error:
        raise ValueError(f"cannot load {path}: {error}") from error


def _variables(path: Path) -> Variables:
    if path.is_file() and not is_market_file(path):
        return binary_variables(path)
    if found := market_variables(path):
        return found
    for suffix in (".mat", ".npz"):
        if (named := Path(f"{path}{suffix}")).is_file():
            return binary_variables(named)
    if path.is_file():
        raise ValueError(
            "it is one Matrix Market matrix; name the set like stem.A, stem.B, stem.C."
        )
    raise FileNotFoundError(
        f"cannot load {path}: there is no such file, and no Matrix Market set with that stem."
    )


def _model(variables: Variables, dt: float | bool | None) -> SparseSystem:
    struct = _struct_of_model(variables)
    A, B, C, D, E = (_pick(variables, struct, (letter,)) for letter in "abcde")
    if A is None or B is None or C is None:
        raise ValueError("A, B or C is empty, or holds no numbers.")
    check_size("A", (max(A.shape, default=1), 8))  # its column pointers, and those of E
    check_size("B", B.shape)
    check_size("C", C.shape)
    if D is not None:
        check_size("D", D.shape)
    if dt is None:
        stored = (_pick(variables, struct[:k], _SAMPLE_TIMES) for k in range(len(struct), -1, -1))
        dt = _stored_time(next((value for value in stored if value is not None), 0))
    return SparseSystem(A, B, C, D, E=E, dt=dt)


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


def _pick(variables: Variables, struct: tuple[str, ...], spellings: tuple[str, ...]) -> Any:
    """The value under one of these names in any letter case, or None if there is none."""
    found = {}
    for name, read in variables.items():
        if name[:-1] == struct and name[-1].lower() in spellings:
            with reading(name[-1]):
                value = read()
            if value.dtype.kind in "biufc" and 0 not in value.shape:
                found[name[-1]] = value
            elif 0 not in value.shape:
                raise ValueError(f"{name[-1]} must hold numbers, not text or cells.")
    # Beside a matrix A, a scalar a is a parameter of the script that saved it.
    matrices = {name: value for name, value in found.items() if max(value.shape, default=1) > 1}
    found = matrices or found
    if len(found) > 1 and (
        matrices or len({real_array(v, k).item() for k, v in found.items()}) > 1
    ):
        raise ValueError(f"it is ambiguous: it holds both {' and '.join(found)}. Keep one.")
    return next(iter(found.values()), None)


def _stored_time(value: Any) -> float | bool:
    times = real_array(value, "the sample time")
    if times.size != 1:
        raise ValueError(f"the stored sample time has {times.size} entries. Give dt= instead.")
    # MATLAB writes -1 for a sample time that is left open, python-control True.
    left_open = times.item() == -1 or np.asarray(value).dtype == bool and times.item()
    return True if left_open else times.item()
