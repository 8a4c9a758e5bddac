"""The variables of MATLAB and NumPy files. Each is read only when it is wanted."""

from __future__ import annotations

import contextlib
import math
import os
import warnings
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp

from .._support.base import require

# From a variable's place, its structs and then its name, to the function that reads it.
Variables = dict[tuple[str, ...], Callable[[], Any]]

_HDF5 = b"\x89HDF\r\n\x1a\n"
_DEEPEST_STRUCT = 8
_ASSUMED_MEMORY = 64 << 30  # where the system does not tell


class Refused(ValueError):
    """A cause that is already put into words."""


def check_size(name: str, shape: tuple[int, ...]) -> None:
    """Refuse an array of doubles that, with one copy, would not fit in memory."""
    try:
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError):
        memory = _ASSUMED_MEMORY
    if (size := 16 * math.prod(map(int, shape))) > memory:
        raise Refused(
            f"{name} is declared too large: it needs {size / 2**30:,.0f} GiB of memory, and there "
            f"are {memory / 2**30:,.0f}. Store a large A and E as sparse matrices."
        )


@contextlib.contextmanager
def reading(what: str) -> Iterator[None]:
    """Parsers fail in many ways on a damaged file; this makes them one."""
    try:
        yield
    except (Refused, ImportError, PermissionError):
        raise
    except Exception as error:
        raise Refused(f"{what} is truncated, damaged or in an unknown format ({error}).") from error


def binary_variables(path: Path) -> Variables:
    """The format is told from the first bytes, whatever the file's name."""
    with path.open("rb") as file:
        head = file.read(512 + len(_HDF5))
    if not head:
        raise Refused("the file is empty.")
    if head.startswith(b"# Created by Octave"):
        raise Refused("it is in Octave's text format. Save it with save -v7.")
    with reading("the file"):
        if head.startswith(b"PK"):
            with zipfile.ZipFile(path) as archive:
                names = [name for name in archive.namelist() if name.endswith(".npy")]
            return {(name[:-4],): partial(_npy, path, name) for name in names}
        if head.startswith((b"MATLAB 7.3", _HDF5)) or head[512:] == _HDF5:
            return _hdf5_variables(path, head.startswith(b"MATLAB"))
        return _mat_variables(path)


def _npy(path: Path, name: str) -> Any:
    with zipfile.ZipFile(path) as archive, archive.open(name) as file:
        first = np.lib.format.read_magic(file) == (1, 0)
        read = np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0
        shape, _, dtype = read(file)
        if dtype.hasobject:
            raise Refused(
                f"{name[:-4]} is a pickled object, which is never loaded because it can run code. "
                "Save sparse matrices with scipy.io.savemat."
            )
        check_size(name[:-4], shape)
        file.seek(0)
        return np.lib.format.read_array(file, allow_pickle=False)


def _mat_variables(path: Path) -> Variables:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        listed = scipy.io.whosmat(path, appendmat=False)
    found: Variables = {}
    for name, shape, kind in listed:
        read = partial(_mat, path, name, shape if kind != "sparse" else (max(shape),))
        found |= _fields((name,), read()) if kind in ("struct", "object") else {(name,): read}
    if listed and listed[-1][2] not in ("struct", "object"):
        # Listing skips the data, so only reading shows whether the file was cut short, perhaps
        # before an E. A variable that is too large to read is left alone.
        with contextlib.suppress(Refused):
            found[(listed[-1][0],)]()
    return found


def _mat(path: Path, name: str, shape: tuple[int, ...]) -> Any:
    check_size(name, shape)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        value = scipy.io.loadmat(path, appendmat=False, variable_names=[name])[name]
    return _sound(value)


def _fields(place: tuple[str, ...], value: Any) -> Variables:
    if not (isinstance(value, np.ndarray) and value.dtype.names):
        return {place: partial(_sound, value)}
    found: Variables = {}
    for k, record in enumerate(value.ravel()):
        here = place if value.size == 1 else (*place[:-1], f"{place[-1]}({k + 1})")
        for name in value.dtype.names:
            found |= _fields((*here, name), record[name])
    return found


def _sound(value: Any) -> Any:
    """SciPy trusts the indices of a sparse matrix, and crashes on wrong ones."""
    if hasattr(value, "check_format"):
        value.check_format(full_check=True)
    return value if sp.issparse(value) else np.asarray(value)


def _hdf5_variables(path: Path, from_matlab: bool) -> Variables:
    h5py = require("h5py", "hdf5", f"reading {path}, a MATLAB v7.3 file,")

    def read(place: tuple[str, ...]) -> Any:
        with h5py.File(path, "r") as file:
            item = file["/".join(place)]
            if not from_matlab and "MATLAB_class" not in item.attrs:
                raise Refused("it is HDF5 but not from MATLAB, so rows and columns may be swapped.")
            return _hdf5_matrix(place[-1], item)

    def walk(group: Any, place: tuple[str, ...]) -> Iterator[tuple[str, ...]]:
        for name in group:
            if name[0] == "#" or not isinstance(group.get(name, getlink=True), h5py.HardLink):
                continue
            if isinstance(group[name], h5py.Dataset) or "MATLAB_sparse" in group[name].attrs:
                yield (*place, name)
            elif len(place) < _DEEPEST_STRUCT:
                yield from walk(group[name], (*place, name))

    with h5py.File(path, "r") as file:
        return {place: partial(read, place) for place in walk(file, ())}


def _hdf5_matrix(name: str, item: Any) -> Any:
    def values(dataset: Any) -> Any:
        check_size(name, dataset.shape)
        array = np.asarray(dataset[()])
        return array["real"] + 1j * array["imag"] if array.dtype.names else array

    if item.attrs.get("MATLAB_empty"):
        return np.zeros((0, 0))
    if item.attrs.get("MATLAB_class") in (b"char", "char"):
        return np.array(["text"])
    if "MATLAB_sparse" not in item.attrs:
        return values(item).T
    data, rows, starts = (
        values(item[k]) if k in item else np.zeros(0) for k in ("data", "ir", "jc")
    )
    shape = int(np.ravel(item.attrs["MATLAB_sparse"])[0]), len(starts) - 1
    return _sound(sp.csc_matrix((data, rows.astype(np.int64), starts.astype(np.int64)), shape))
