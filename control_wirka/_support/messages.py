"""The library's warnings, and how it mutes those of others."""

from __future__ import annotations

import contextlib
import sys
import threading
import warnings
from collections.abc import Iterator
from contextvars import ContextVar
from types import FrameType

_PACKAGE = __name__.split(".")[0]

Said = list[tuple[str, type[UserWarning]]]
_RECORD: ContextVar[Said | None] = ContextVar("record", default=None)


class ReductionWarning(UserWarning):
    """A result needs attention: it did not converge, is unstable, or loses the loop.

    Examples
    --------
    Turn every such warning into an error:

    >>> import warnings
    >>> import control_wirka as cw
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", cw.ReductionWarning)
    ...     reduced = cw.wreduce(cw.examples.mass_spring_chain(5), 4)
    """

    __module__ = "control_wirka"


class MarginWarning(UserWarning):
    """A reduced controller keeps the loop stable, but not its peaks or its rejection.

    It is no `ReductionWarning`, so a program that turns those into errors goes on running.

    Examples
    --------
    Turn it into an error too:

    >>> import warnings
    >>> import control_wirka as cw
    >>> P, K = cw.examples.four_disk()
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", cw.MarginWarning)
    ...     reduced = K.wreduce(4, plant=P)
    """

    __module__ = "control_wirka"


def warn(message: str, category: type[UserWarning] = ReductionWarning) -> None:
    """Issue a warning that points at the caller's line."""
    if (said := _RECORD.get()) is not None:
        said.append((message, category))
        return
    level = 2
    frame: FrameType | None = sys._getframe(1)
    while frame and frame.f_globals.get("__name__", "").split(".")[0] == _PACKAGE:
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


@contextlib.contextmanager
def recorded() -> Iterator[Said]:
    """Collect the library's warnings from this block, in this thread, instead of issuing them."""
    said: Said = []
    token = _RECORD.set(said)
    try:
        yield said
    finally:
        _RECORD.reset(token)


class _ThisThread:
    """Stands for a filter's message pattern, and matches whatever one thread says."""

    def __init__(self) -> None:
        self.thread: int | None = threading.get_ident()

    def match(self, _: str) -> bool:
        return threading.get_ident() == self.thread


@contextlib.contextmanager
def filtered(action: str, category: type[Warning] = Warning) -> Iterator[None]:
    """Apply a warning filter to this block, in this thread alone.

    `warnings.catch_warnings` restores a copy of all the filters, so two threads that overlap in
    it leave each other's behind.
    """
    pattern = _ThisThread()
    entry, filters = (action, pattern, category, None, 0), warnings.filters
    filters.insert(0, entry)  # type: ignore[attr-defined]
    # What the block filters must not be recorded either.
    token = _RECORD.set(None if issubclass(ReductionWarning, category) else _RECORD.get())
    try:
        yield
    finally:
        _RECORD.reset(token)
        pattern.thread = None  # inert, should another thread have copied the list
        for place in (filters, warnings.filters):
            with contextlib.suppress(ValueError):
                place.remove(entry)  # type: ignore[attr-defined]
