"""A progress bar that appears only when it is wanted."""

from __future__ import annotations

import sys
from typing import Any

from .messages import filtered

_PATIENCE = 2.0  # seconds before a run counts as long


class Progress:
    """Call it with a few words after each step of the work."""

    def __init__(self, show: bool | None = False, total: int | None = None) -> None:
        if show not in (None, True, False):
            raise TypeError(f"progress must be True, False or None, not {show!r}.")
        watched = "ipykernel" in sys.modules or getattr(sys.stderr, "isatty", bool)()
        self._bar: Any = None
        if show or (show is None and watched):
            with filtered("ignore"):  # without ipywidgets it falls back to text, loudly
                from tqdm.auto import tqdm
            self._bar = tqdm(
                total=total, desc="wreduce", unit="model", leave=bool(show), miniters=0,
                delay=0 if show else _PATIENCE,
            )  # fmt: skip

    def __call__(self, status: str, finished: int = 0) -> None:
        if self._bar is not None:
            self._bar.set_postfix_str(status, refresh=False)
            self._bar.update(finished)

    def __enter__(self) -> Progress:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()
        self._bar = None
