"""What every layer shares: the array type, the warning, the size limits and thread control."""

from __future__ import annotations

import contextlib
import functools
import importlib
import numbers
import sys
import warnings
from types import FrameType, ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

Array = NDArray[Any]

EPS = float(np.finfo(float).eps)
MAX_DENSE_STATES = 10_000
MAX_ORDER = 1_000
# Up to this size a sparse model is cheaper to decompose than to project, and dense
# linear algebra is faster on one thread than on several.
SMALL_STATES = 500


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


def warn(message: str) -> None:
    """Issue a ReductionWarning that points at the caller's line."""
    level = 2
    frame: FrameType | None = sys._getframe(1)
    while frame and frame.f_globals.get("__name__", "").split(".")[0] == __name__.split(".")[0]:
        level, frame = level + 1, frame.f_back
    warnings.warn(message, ReductionWarning, stacklevel=level)


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or name the extra that brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {module}, which comes with the '{extra}' extra: "
            f'run pip install ".[{extra}]" in a clone of control_wirka.'
        ) from error


def whole_number(value: Any, name: str, least: int = 0) -> int:
    """Check that an argument is an integer, and no smaller than `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}.")
    if int(value) < least:
        raise ValueError(f"{name} must be {least} or more, not {value}.")
    return int(value)


def positive_number(value: Any, name: str) -> float:
    """Check that an argument is a finite number above zero."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a positive number, not {value!r}.")
    if not 0 < float(value) < np.inf:
        raise ValueError(f"{name} must be positive and finite, not {value}.")
    return float(value)


def format_poles(poles: Array, most: int = 6) -> str:
    """List poles for a message, a conjugate pair as one entry."""
    shown = np.sort_complex(poles[poles.imag >= 0]) + 0.0
    texts = [f"{p.real:.4g}" + (f"±{p.imag:.4g}j" if p.imag else "") for p in shown[:most]]
    return ", ".join(texts + ["..."] * (len(shown) > most))


@functools.cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def blas_threads(states: int = 0) -> contextlib.AbstractContextManager[Any]:
    """Run a block on one BLAS thread, unless it works on large dense matrices.

    NumPy, SciPy and slycot each bring a BLAS, and on small matrices their idle threads
    take the cores from one another.
    """
    if states > SMALL_STATES:
        return contextlib.nullcontext()
    return _thread_pools().limit(limits=1, user_api="blas")
