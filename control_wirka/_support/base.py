"""What every layer shares: the array type, the size limits and the checks of numbers."""

from __future__ import annotations

import importlib
import numbers
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

EPS = float(np.finfo(float).eps)
MAX_DENSE_STATES = 10_000
MAX_ORDER = 1_000
# Up to this size a sparse model is cheaper to decompose than to project, and dense
# linear algebra is faster on one thread than on several.
SMALL_STATES = 500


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


def norm_order(p: Any) -> float:
    """Check the argument that names a norm."""
    if np.ndim(p) or p not in (2, "inf", np.inf):
        raise ValueError(f"p must be 2 or 'inf', not {p!r}.")
    return float(p)
