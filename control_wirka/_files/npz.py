"""The variables of a NumPy archive. Nothing is unpickled."""

from __future__ import annotations

import zipfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .variables import Refused, Variables, check_size


def npz_variables(path: Path) -> Variables:
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if name.endswith(".npy")]
    return {(name[:-4],): partial(_npy, path, name) for name in names}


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
