"""What the readers of all formats share: variables that are read when wanted, and refusals."""

from __future__ import annotations

import contextlib
import math
import os
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

# From a variable's place, its structs and then its name, to the function that reads it.
Variables = dict[tuple[str, ...], Callable[[], Any]]

DEEPEST_STRUCT = 8
_ASSUMED_MEMORY = 64 << 30  # where the system does not tell


class Refused(ValueError):
    """A cause that is already put into words."""


class NotNumeric(Refused):
    """A variable is sound, but is no matrix."""


def not_numeric(name: str, kind: str) -> NoReturn:
    raise NotNumeric(f"{name} must hold numbers, not {kind}.")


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
    except (Refused, MemoryError, ImportError, PermissionError):
        raise
    except Exception as error:
        raise Refused(f"{what} is truncated, damaged or in an unknown format ({error}).") from error


def sound(matrix: Any) -> Any:
    """SciPy trusts the indices of a sparse matrix, and crashes on wrong ones."""
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    return matrix
