"""The public face of the Krylov core: `interpolate` and `dominant_poles`."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._analysis.laurent import principal_parts
from .._convert import System, internal, reduced_name, same_kind
from .._krylov.basis import Shift, krylov_bases, project
from .._krylov.dominant import dominant_pole_search
from .._sparse.large import Large
from .._sparse.workers import Workers
from .._support.base import MAX_ORDER, Array, whole_number
from .._support.messages import warn
from .._support.threads import blas_threads
from .._systems.dense import Dense

_CONJUGATE = 1e-12  # relative distance within which two points are each other's conjugate
_FACTORISATIONS_PER_POLE, _SPARE_FACTORISATIONS = 10, 80


def interpolate(sys: System, right: Any, left: Any = None) -> Any:
    """The projected model that matches a system at given points (the paper's Theorem 1).

    A point that appears k times in `right` and `left` together matches the response and its
    first k - 1 derivatives. With several channels the whole matrix is matched: a right point
    takes a state per input, and a left point one per output. Stability is not guaranteed.

    Parameters
    ----------
    sys : StateSpace, TransferFunction or SparseSystem
    right : sequence of complex
        Points in the s-plane (the z-plane in discrete time), closed under conjugation.
    left : sequence of complex, optional
        Points for the left basis; by default the right ones again.

    Returns
    -------
    StateSpace or TransferFunction
        Of the type of `sys`; a SparseSystem gives a StateSpace.

    Examples
    --------
    >>> import numpy as np
    >>> import control_wirka as cw
    >>> G = cw.examples.mass_spring_chain(10)
    >>> Gr = cw.interpolate(G, [0.5, 1 + 1j, 1 - 1j])
    >>> Gr.nstates, bool(np.isclose(Gr(1 + 1j), G(1 + 1j)))
    (3, True)
    """
    model = internal(sys, "sys")
    p, m = model.D.shape
    sides = [_points(right, "right"), _points(right if left is None else left, "left")]
    order = len(sides[0]) * m
    if order != len(sides[1]) * p:
        raise ValueError(
            f"the bases differ in size: {len(sides[0])} right points for {m} inputs give {order} "
            f"states, and {len(sides[1])} left points for {p} outputs give {len(sides[1]) * p}."
        )
    if order > (most := min(model.order, MAX_ORDER)):
        raise ValueError(f"the points call for order {order}, but at most {most} is possible.")
    pencil = model if isinstance(model, Large) else model.form
    shifts = [
        [
            Shift(point - model.time.origin, direction)
            for point in points[points.imag >= 0]
            for direction in np.eye(size)
        ]
        for points, size in zip(sides, (m, p))
    ]
    try:
        with blas_threads():
            V, W = krylov_bases(pencil, shifts[0], shifts[1], Workers())
            reduced = project(pencil, W, V)
    except np.linalg.LinAlgError:
        raise ValueError(
            "no model of this order interpolates at these points: one of them is a pole, or the "
            "projection is singular. Move the points, or use fewer."
        ) from None
    reduced = Dense(reduced.A, reduced.B, reduced.C, model.D, model.time)
    return same_kind(reduced, sys, reduced_name(sys, None))


def _points(values: Any, name: str) -> Array:
    try:
        points = np.atleast_1d(np.array(values, complex))
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a sequence of complex numbers, not {values!r}.") from None
    if points.ndim != 1 or not len(points) or not np.isfinite(points).all():
        raise ValueError(f"{name} must be a flat, non-empty sequence of finite points.")
    points = np.where(abs(points.imag) <= _CONJUGATE * abs(points), points.real, points)
    for point in points:
        here, mirrored = (
            np.sum(abs(points - z) <= _CONJUGATE * abs(z)) for z in (point, point.conj())
        )
        if here != mirrored:
            raise ValueError(
                f"{name} must be closed under conjugation for the model to be real: "
                f"add {point.conj() if here > mirrored else point:g}."
            )
    return points


def dominant_poles(sys: System, count: int) -> tuple[Array, Array]:
    """The poles with the largest residues.

    A large SparseSystem is searched by Rommes' subspace-accelerated dominant pole algorithm,
    which finds true poles but can overlook one in a crowded part of the spectrum.
    A repeated pole is listed once, with its whole residue.

    Parameters
    ----------
    sys : StateSpace, TransferFunction or SparseSystem
    count : int
        How many poles; a conjugate pair counts as two, the upper pole first.

    Returns
    -------
    poles : ndarray, (count,)
        Largest residue first, and fewer than `count` if the system has no more.
    residues : ndarray, (count,) or (count, outputs, inputs)
        Matrices are ranked by their largest singular value.

    Warns
    -----
    ReductionWarning
        If the search on a large model ends before it has ruled out larger residues.

    Examples
    --------
    >>> import control as ct
    >>> import control_wirka as cw
    >>> s = ct.tf("s")
    >>> poles, residues = cw.dominant_poles(1 / (s + 1) + 5 / (s + 3), 1)
    >>> print(poles.real.round(6), residues.real.round(6))
    [-3.] [5.]
    """
    count, model = whole_number(count, "count"), internal(sys, "sys")
    if isinstance(model, Dense):
        with blas_threads(model.order):
            parts = principal_parts(model)
    elif count > MAX_ORDER:
        raise ValueError(f"count={count} is above the limit of {MAX_ORDER} for a large model.")
    else:
        effort = _FACTORISATIONS_PER_POLE * count + _SPARE_FACTORISATIONS
        parts, complete = (
            dominant_pole_search(model, count, Workers(), effort) if count else ([], True)
        )
        if not complete:
            warn(
                "the dominant pole search did not converge, and may have missed poles with larger "
                "residues. If the model is small enough, search to_ss() instead."
            )
    poles, residues = [], []
    for pole, coefficients, *_ in parts:
        pole += model.time.origin
        poles += [pole, pole.conjugate()] if pole.imag else [pole]
        residues += [coefficients[0], coefficients[0].conj()] if pole.imag else [coefficients[0]]
    shape = () if model.D.shape == (1, 1) else model.D.shape
    return np.array(poles[:count], complex), np.array(residues[:count], complex).reshape(-1, *shape)
