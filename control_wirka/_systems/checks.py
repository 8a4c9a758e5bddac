"""Check the matrices and sample times that users hand in."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from .._support.base import MAX_DENSE_STATES, Array, positive_number


def real_array(values: Any, name: str) -> Array:
    """A dense copy in double precision, or an error that names what is wrong."""
    try:
        array = np.array(values.toarray() if sp.issparse(values) else values)
    except ValueError as error:
        raise ValueError(f"{name} is not a matrix: its rows differ in length.") from error
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{name} must hold numbers, not {type(values).__name__}.")
    if array.dtype.kind == "c" and array.imag.any():
        raise ValueError(
            f"{name} has complex entries, and only real models are supported. "
            "Split the model into its real and imaginary parts."
        )
    if not np.isfinite(array).all():
        raise ValueError(f"{name} has NaN or infinite entries; every entry must be finite.")
    return np.asarray(array.real, float)


def real_square_sparse(values: Any, name: str) -> Any:
    """A copy in compressed-column form and double precision."""
    if not sp.issparse(values):
        values = np.atleast_2d(real_array(values, name))
    if values.ndim != 2 or values.shape[0] != values.shape[1]:
        raise ValueError(f"{name} must be a square matrix, but its shape is {values.shape}.")
    matrix = sp.csc_matrix(values, copy=True)
    matrix.data = real_array(matrix.data, name)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def sample_time(dt: Any) -> float | bool | None:
    if dt is None or dt is True:
        return dt
    if isinstance(dt, int | float | np.number) and dt == 0:
        return 0
    return positive_number(dt, "the sample time dt")


def dense_size(states: int, name: str) -> None:
    if states > MAX_DENSE_STATES:
        raise ValueError(
            f"{name} has {states:,} states, above the limit of {MAX_DENSE_STATES:,} for dense "
            "work. Hand wreduce its sparse matrices as a SparseSystem."
        )
