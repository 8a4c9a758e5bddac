"""Sets of Matrix Market files, one per matrix."""

from __future__ import annotations

import codecs
import gzip
import io
import re
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import scipy.io

from .binary import Refused, Variables, check_size

_ENDING = r"([a-e]|dt|ts)(?:\.mtx|\.mm|\.txt)?(?:\.gz)?"
_BANNER = "%%matrixmarket"
_WIDE_ENCODINGS = {
    codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16",
}  # fmt: skip


def is_market_file(path: Path) -> bool:
    try:
        return _text(path, 256).lstrip().lower().startswith(_BANNER)
    except (gzip.BadGzipFile, EOFError):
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
    """Clean and count the entries first: SciPy's reader takes 1,5 and 1.0D+02 for 1."""
    lines = [line.strip() for line in _text(path).rstrip("\x1a\0").splitlines()]
    lines = [line for line in lines if line]
    banner = lines[0].lower().replace("integer", "real").split() if lines else []
    rest = [line for line in lines[1:] if line[0] != "%"]
    if len(banner) != 5 or banner[0] != _BANNER or not rest:
        raise Refused(f"{path.name} lacks the %%MatrixMarket line or the line of sizes.")
    if banner[3] == "complex":
        raise Refused(f"{path.name} is complex, and only real models are supported.")
    body = "\n".join(rest).lower().replace("d", "e").replace("\xa0", " ").replace("−", "-")
    if stray := re.search(r"[^0-9e+.\s-]", body.replace("nan", "000").replace("inf", "000")):
        line = rest[body.count("\n", 0, stray.start())]
        raise Refused(f"{path.name} has a line that is not plain numbers: {line[:60]!r}.")

    sizes = [int(size) for size in rest[0].split()]
    if banner[2] == "coordinate":
        check_size(path.name, (max(sizes),))
        count = sizes[2] * (2 if banner[3] == "pattern" else 3)
    else:
        check_size(path.name, tuple(sizes))
        n, diagonal = sizes[0], {"symmetric": 1, "skew-symmetric": -1}.get(banner[4])
        count = n * (n + diagonal) // 2 if diagonal else n * sizes[1]
    if (found := len(body.split()) - len(sizes)) != count:
        raise Refused(
            f"{path.name} is truncated or damaged: it declares {count} numbers and has {found}."
        )
    body = re.sub(r"(?<!e)\+", "", body) if "+" in body else body
    clean = f"%%MatrixMarket {' '.join(banner[1:])}\n{body}\n".encode()
    with warnings.catch_warnings():  # either of SciPy's sparse types will do
        warnings.simplefilter("ignore", DeprecationWarning)
        return scipy.io.mmread(io.BytesIO(clean))
