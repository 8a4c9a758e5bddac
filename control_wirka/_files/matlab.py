"""The variables of a MATLAB file, v4 to v7.

SciPy cannot list a file that has an object in it, and reads a struct whole or not at all. So the
file's elements are listed here, and SciPy is handed one numeric array at a time.

An element is a tag, with its type and length, and data padded to 8 bytes. An array is an element
that holds more of them: flags, shape, name and then its numbers, or an array for each field.
"""

from __future__ import annotations

import contextlib
import io
import math
import struct
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import scipy.io

from .._support.messages import filtered
from .variables import DEEPEST_STRUCT, Refused, Variables, check_size, not_numeric, sound

_HEADER = 128
_BYTE_ORDERS = {b"IM": "<", b"MI": ">"}
_INT8, _INT32, _UINT32, _ARRAY, _COMPRESSED = 1, 5, 6, 14, 15  # types of element
_CELL, _STRUCT, _OLD_OBJECT, _CHAR, _SPARSE, _FUNCTION, _OBJECT = 1, 2, 3, 4, 5, 16, 17  # classes
_NUMERIC = range(_SPARSE, _FUNCTION)
_KINDS = {_CELL: "cells", _CHAR: "text", _FUNCTION: "a function handle"}
_LOGICAL = 0x200  # a flag
_CHUNK = 1 << 20


def matlab_variables(path: Path) -> Variables:
    with path.open("rb") as file:
        header = file.read(_HEADER)
        if 0 in header[:4]:
            return _v4_variables(path)
        if header[-2:] not in _BYTE_ORDERS:
            raise ValueError("it has no MATLAB header")
        found: Variables = {}
        start, end = _HEADER, path.stat().st_size
        while start < end:
            stream = _Stream(file, start)
            if stream.end > end:
                raise EOFError(f"{stream.end - end:,} bytes or more are missing")
            for place, array in _arrays(stream, ()):
                found[place] = partial(_read, path, start, place[-1], array)
            start = stream.end
        return found


class _Stream:
    """Reads forward through one variable, which it inflates on the way if it is compressed."""

    def __init__(self, file: BinaryIO, start: int) -> None:
        file.seek(0)
        self.header = file.read(_HEADER)
        self.byte_order = _BYTE_ORDERS[self.header[-2:]]
        file.seek(start)
        kind, size = struct.unpack(self.byte_order + "II", file.read(8))
        self.end, self.position, self._file = start + 8 + size, 0, file
        self._inflater = zlib.decompressobj() if kind == _COMPRESSED else None
        if not self._inflater:
            file.seek(start)

    def read(self, count: int) -> bytes:
        return b"".join(self._chunks(count))

    def skip_to(self, position: int) -> None:
        for _ in self._chunks(position - self.position):
            pass

    def finish(self, length: int) -> None:
        """Inflate what is left, since the checksum comes last. Not every writer adds one."""
        if self._inflater:
            self.skip_to(length)
            with contextlib.suppress(EOFError):
                while not self._inflater.eof:
                    if self._next(_CHUNK):
                        raise ValueError("a variable is longer than it declares")

    def integers(self, data: bytes) -> list[int]:
        return list(struct.unpack(f"{self.byte_order}{len(data) // 4}I", data))

    def element(self) -> bytes:
        """The next element's data. Four bytes or fewer may be packed into the tag."""
        tag = self.read(8)
        kind, size = self.integers(tag)
        return tag[4 : 4 + (kind >> 16)] if kind >> 16 else self.read(size + -size % 8)[:size]

    def _chunks(self, count: int) -> Iterator[bytes]:
        while count > 0:
            chunk = self._next(min(count, _CHUNK))
            count, self.position = count - len(chunk), self.position + len(chunk)
            yield chunk

    def _next(self, most: int) -> bytes:
        left = self.end - self._file.tell()
        if not self._inflater:
            chunk = packed = self._file.read(min(most, left))
        else:
            packed = self._inflater.unconsumed_tail or self._file.read(min(max(most, 512), left))
            chunk = self._inflater.decompress(packed, most)
        if not (chunk or packed):
            raise EOFError("a variable ends early")
        return chunk


class _Array(NamedTuple):
    """An array's header, and where its data lie in the stream of its variable."""

    flags: list[int]
    shape: list[int]
    start: int
    stop: int

    @property
    def matlab_class(self) -> int:
        return self.flags[0] & 0xFF


def _arrays(stream: _Stream, place: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], _Array]]:
    """The next array, or those in its fields. A field has its name in `place`, not in itself."""
    kind, size = stream.integers(stream.read(8))
    stop, is_field = stream.position + size, bool(place)
    if kind != _ARRAY:
        raise ValueError(f"an element of type {kind} stands where a variable should")
    if not size:
        return
    flags = stream.integers(stream.element())
    shape = [1, 1] if flags[0] & 0xFF == _OBJECT else stream.integers(stream.element())
    name = stream.element().decode("latin-1")
    place, array = place or (name,), _Array(flags, shape, stream.position, stop)
    if array.matlab_class in (_STRUCT, _OLD_OBJECT) and len(place) <= DEEPEST_STRUCT:
        if array.matlab_class == _OLD_OBJECT:
            stream.element()  # the name of its class
        (width,), names = stream.integers(stream.element()), stream.element().decode("latin-1")
        fields = [names[k : k + width].partition("\0")[0] for k in range(0, len(names), width or 1)]
        records = math.prod(shape) if fields else 0
        for k in range(records):
            here = place if records == 1 else (*place[:-1], f"{place[-1]}({k + 1})")
            for field in fields:
                yield from _arrays(stream, (*here, field))
    elif place[0]:  # the variable without a name holds the objects' data
        yield place, array
    if is_field:
        stream.skip_to(stop)


def _read(path: Path, start: int, name: str, array: _Array) -> Any:
    if 0 in array.shape:
        return np.zeros((0, 0))
    if array.matlab_class not in _NUMERIC:
        not_numeric(name, _KINDS.get(array.matlab_class, "a MATLAB object"))
    check_size(name, (max(array.shape),) if array.matlab_class == _SPARSE else tuple(array.shape))
    with path.open("rb") as file:
        stream = _Stream(file, start)
        _, size = stream.integers(stream.read(8))
        stream.skip_to(array.start)
        alone = _file_of_one(stream, array)
        stream.finish(8 + size)
    value = _loadmat(alone, "x")
    return value.astype(bool) if array.flags[0] & _LOGICAL else value


def _file_of_one(stream: _Stream, array: _Array) -> BinaryIO:
    """A file in memory with this array alone, under the name x."""

    def element(kind: int, data: bytes, more: int = 0) -> bytes:
        return packed([kind, len(data) + more]) + data + bytes(-len(data) % 8)

    def packed(integers: list[int]) -> bytes:
        return np.array(integers, stream.byte_order + "u4").tobytes()

    head = element(_UINT32, packed(array.flags)) + element(_INT32, packed(array.shape))
    size = array.stop - array.start
    opening = stream.header + element(_ARRAY, head + element(_INT8, b"x"), size)
    return io.BytesIO(opening + stream.read(size))


def _v4_variables(path: Path) -> Variables:
    def read(name: str, shape: tuple[int, ...], kind: str) -> Any:
        check_size(name, (max(shape),) if kind == "sparse" else shape)
        return _loadmat(str(path), name)

    with filtered("ignore"):
        listed = scipy.io.whosmat(path, appendmat=False)
    # Only reading the last variable shows whether the file was cut short, perhaps before an E.
    with contextlib.suppress(Refused):
        read(*listed[-1])
    return {(entry[0],): partial(read, *entry) for entry in listed}


def _loadmat(file: str | BinaryIO, name: str) -> Any:
    with filtered("ignore"):
        return sound(scipy.io.loadmat(file, appendmat=False, variable_names=[name])[name])
