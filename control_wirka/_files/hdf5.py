"""The variables of a MATLAB v7.3 file, which is HDF5."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._support.base import require
from .variables import DEEPEST_STRUCT, Refused, Variables, check_size, not_numeric, sound

_NUMERIC = {"double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def hdf5_variables(path: Path, from_matlab: bool) -> Variables:
    h5py = require("h5py", "hdf5", f"reading {path}, a MATLAB v7.3 file,")

    def read(place: tuple[str, ...]) -> Any:
        with h5py.File(path, "r") as file:
            item = file["/".join(place)]
            if not from_matlab and "MATLAB_class" not in item.attrs:
                raise Refused("it is HDF5 but not from MATLAB, so rows and columns may be swapped.")
            return _matrix(place[-1], item)

    def walk(group: Any, place: tuple[str, ...]) -> Iterator[tuple[str, ...]]:
        for name in group:
            if name[0] == "#" or not isinstance(group.get(name, getlink=True), h5py.HardLink):
                continue
            if not isinstance(group[name], h5py.Group) or "MATLAB_sparse" in group[name].attrs:
                yield (*place, name)
            elif len(place) < DEEPEST_STRUCT:
                yield from walk(group[name], (*place, name))

    with h5py.File(path, "r") as file:
        return {place: partial(read, place) for place in walk(file, ())}


def _matrix(name: str, item: Any) -> Any:
    def values(dataset: Any) -> Any:
        check_size(name, dataset.shape)
        array = np.asarray(dataset[()])
        return array["real"] + 1j * array["imag"] if array.dtype.names else array

    if item.attrs.get("MATLAB_empty"):
        return np.zeros((0, 0))
    # An object is stored as integers that refer to its data, so only its class gives it away.
    kind = np.ravel(item.attrs.get("MATLAB_class", "double"))[0]
    kind = kind.decode() if isinstance(kind, bytes) else str(kind)
    if kind not in _NUMERIC:
        not_numeric(name, {"char": "text", "cell": "cells"}.get(kind, f"a MATLAB {kind} object"))
    if "MATLAB_sparse" not in item.attrs:
        return values(item).T != 0 if kind == "logical" else values(item).T
    data, rows, starts = (
        values(item[k]) if k in item else np.zeros(0) for k in ("data", "ir", "jc")
    )
    shape = int(np.ravel(item.attrs["MATLAB_sparse"])[0]), len(starts) - 1
    return sound(sp.csc_matrix((data, rows.astype(np.int64), starts.astype(np.int64)), shape))
