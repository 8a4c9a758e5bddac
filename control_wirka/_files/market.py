"""Sets of Matrix Market files, one per matrix."""

from __future__ import annotations

import codecs
import gzip
import re
import zlib
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._support.base import Array
from .variables import Refused, Variables, check_size

_ENDING = r"([a-e]|dt|ts)(?:\.mtx|\.mm|\.txt)?(?:\.gz)?"
_BANNER = "%%matrixmarket"
_FIELDS = ("real", "double", "integer", "unsigned-integer", "pattern")
_MIRROR_SIGNS = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}
_LOOKALIKES = str.maketrans({"d": "e", "q": "e", "\N{MINUS SIGN}": "-", "_": "?"})
# Fortran drops the letter from an exponent of three digits: 0.1234567-100.
_BARE_EXPONENT = re.compile(r"(\.\d*)([+-]\d{3})(?!\S)")
_WIDE_ENCODINGS = {
    codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16",
}  # fmt: skip


def is_market_file(path: Path) -> bool:
    try:
        return _text(path, 256).lstrip().lower().startswith(_BANNER)
    except (gzip.BadGzipFile, EOFError, zlib.error):
        return False


def market_variables(path: Path) -> Variables:
    """The files of the set with this stem, in this folder, or with this file among them."""
    folder, stem = path.parent, path.name
    if path.is_file():
        member = re.fullmatch(rf"(.*?)[._-]?{_ENDING}", path.name, re.IGNORECASE)
        stem = member[1] if member else stem
    members = _members(folder, re.escape(stem) + "[._-]?")
    if not members and path.is_dir():
        members = _members(path, r"(?:.*[._-])?")
    found: Variables = {}
    for name, file in members:
        if twins := [other.name for key, other in members if key == name and other != file]:
            raise Refused(f"it is ambiguous: {name} is in {file.name} and {twins[0]}. Keep one.")
        found[(name,)] = partial(_matrix, file)
    return found


def _members(folder: Path, start: str) -> list[tuple[str, Path]]:
    files = sorted(folder.iterdir()) if folder.is_dir() else []
    matches = ((re.fullmatch(start + _ENDING, file.name, re.IGNORECASE), file) for file in files)
    return [(match[1].upper(), file) for match, file in matches if match and file.is_file()]


def _text(path: Path, size: int = -1) -> str:
    with (gzip.open if path.suffix.lower() == ".gz" else open)(path, "rb") as file:
        raw = file.read(size)
    wide = (name for mark, name in _WIDE_ENCODINGS.items() if raw.startswith(mark))
    return raw.decode(next(wide, "utf-8-sig"), "replace")  # only comments go beyond ASCII


def _matrix(path: Path) -> Any:
    """SciPy's reader is of no use here: it takes 1,5 and 1.0D+02 and 1.0-100 all for 1."""
    lines = [line.strip() for line in _text(path).rstrip("\x1a\0").splitlines()]
    lines = [line for line in lines if line]
    banner = lines[0].lower().split() if lines else []
    rest = [line for line in lines[1:] if line[0] != "%"]
    if len(banner) != 5 or banner[0] != _BANNER or not rest:
        raise Refused(f"{path.name} lacks the %%MatrixMarket line or the line of sizes.")
    layout, field, symmetry = banner[2:]
    if field == "complex":
        raise Refused(f"{path.name} is complex, and only real models are supported.")
    sizes = rest[0].split()
    known = field in _FIELDS and symmetry in _MIRROR_SIGNS and all(map(str.isdecimal, sizes))
    if not known or len(sizes) != {"array": 2, "coordinate": 3}.get(layout):
        raise Refused(f"{path.name} has an unknown header: {lines[0][:60]!r}, {rest[0][:60]!r}.")
    shape, sign = (int(sizes[0]), int(sizes[1])), _MIRROR_SIGNS[symmetry]
    if sign and shape[0] != shape[1]:
        raise Refused(f"{path.name} is declared {symmetry}, but is not square.")
    if layout == "array":
        return _array(path.name, rest[1:], shape, sign)
    check_size(path.name, (max(shape),))
    table = _table(path.name, rest[1:], int(sizes[2]), 2 if field == "pattern" else 3)
    return _coordinates(path.name, table, shape, sign)


def _array(name: str, lines: list[str], shape: tuple[int, int], sign: int) -> Array:
    """Column by column; with a symmetry, only the lower triangle."""
    check_size(name, shape)
    if not sign:
        return _table(name, lines, shape[0] * shape[1], 1).reshape(shape, order="F")
    values = _table(name, lines, shape[0] * (shape[0] + sign) // 2, 1)
    lower = np.zeros(shape)
    lower.T[np.triu_indices(shape[0], sign < 0)] = values.ravel()
    return lower + sign * np.tril(lower, -1).T


def _coordinates(name: str, table: Array, shape: tuple[int, int], sign: int) -> Any:
    """Entries at the same place add up, as they do when a matrix is assembled."""
    places = table[:, :2]
    if (
        outside := ((places < 1) | (places > shape) | (places != places.round())).any(axis=1)
    ).any():
        row, column = places[outside][0]
        raise Refused(
            f"{name} has an entry at ({row:g}, {column:g}), but its indices must be whole numbers "
            f"from (1, 1) to {shape}."
        )
    values = table[:, 2] if table.shape[1] == 3 else np.ones(len(table))
    matrix = sp.csc_matrix((values, tuple(places.T.astype(np.int64) - 1)), shape)
    if not sign:
        return matrix
    mirrored = (sp.tril(matrix, -1) + sp.triu(matrix, 1)).T
    if matrix.astype(bool).multiply(mirrored.astype(bool)).nnz:
        raise Refused(f"{name} declares a symmetry but lists both triangles. Declare it general.")
    return matrix + sign * mirrored


def _table(name: str, lines: list[str], height: int, width: int) -> Array:
    """The numbers, an entry to a line."""
    try:
        numbers = _numbers("\n".join(lines))
    except ValueError:
        for line in lines:
            try:
                _numbers(line)
            except ValueError:
                raise Refused(
                    f"{name} has a line that is not plain numbers: {line[:60]!r}."
                ) from None
        raise
    if len(numbers) != height * width:
        raise Refused(
            f"{name} is truncated or damaged: "
            f"it declares {height * width} numbers and has {len(numbers)}."
        )
    if len(lines) != height:  # a matrix that is typed row by row would come out transposed
        raise Refused(f"{name} has {height} entries on {len(lines)} lines. Give each its own line.")
    return numbers.reshape(height, width)


def _numbers(text: str) -> Array:
    plain = _BARE_EXPONENT.sub(r"\1e\2", text.lower().translate(_LOOKALIKES))
    return np.array(plain.split(), float)
