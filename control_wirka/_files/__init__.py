"""`load`: find a model among the variables of a file."""

from __future__ import annotations

import os
from pathlib import Path

from .._sparse.system import SparseSystem
from .._systems.checks import sample_time
from .hdf5 import hdf5_variables
from .market import is_market_file, market_variables
from .matlab import matlab_variables
from .model import find_model
from .npz import npz_variables
from .variables import Variables, reading

_HDF5 = b"\x89HDF\r\n\x1a\n"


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

    Warns
    -----
    ReductionWarning
        If a scalar is left out that may have been meant as D or E.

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
        return find_model(_variables(path), dt)
    except MemoryError as error:
        raise ValueError(
            f"cannot load {path}: it is too large for the memory that is free. A and E may be "
            f"sparse, but B and C are made dense. {error}".rstrip()
        ) from error
    except (ValueError, TypeError) as error:
        raise ValueError(f"cannot load {path}: {error}") from error


def _variables(path: Path) -> Variables:
    if path.is_file() and not is_market_file(path):
        return _binary_variables(path)
    if found := market_variables(path):
        return found
    for suffix in (".mat", ".npz"):
        if (named := Path(f"{path}{suffix}")).is_file():
            return _binary_variables(named)
    if path.is_file():
        raise ValueError(
            "it is one Matrix Market matrix; name the set like stem.A, stem.B, stem.C."
        )
    raise FileNotFoundError(
        f"cannot load {path}: there is no such file, and no Matrix Market set with that stem."
    )


def _binary_variables(path: Path) -> Variables:
    """The format is told from the first bytes, whatever the file's name."""
    with path.open("rb") as file:
        head = file.read(512 + len(_HDF5))
    if not head:
        raise ValueError("the file is empty.")
    if head.startswith(b"# Created by Octave"):
        raise ValueError("it is in Octave's text format. Save it with save -v7.")
    with reading("the file"):
        if head.startswith(b"PK"):
            return npz_variables(path)
        if head.startswith((b"MATLAB 7.3", _HDF5)) or head[512:] == _HDF5:
            return hdf5_variables(path, head.startswith(b"MATLAB"))
        return matlab_variables(path)
