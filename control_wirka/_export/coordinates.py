"""Choose the states of a discrete model so that it survives rounding.

Floating point is blind to the units of a state, but not to the basis. In a triangular one each pole
is a coefficient of its own, and rounding moves it by no more than its last bit.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from graphlib import TopologicalSorter

import numpy as np
import scipy.linalg as la
from scipy.sparse.csgraph import connected_components

from .._support.base import Array
from .._systems.dense import Dense
from .._systems.forms import Schur
from .._systems.stability import separate
from .._systems.time import Time

_SLOW = 1e-5  # rad/sample: scales and distances below this one are not told apart
_CANCELLED = 1e-8  # a state this small beside the terms that drive it is a rounding error
# Rounding scatters repeated integrators widely, but leaves their polynomial this close to a power
# of z - 1: in the sum of the roots, and in each further coefficient.
_LEAK, _SCATTER = 1e-11, 1e-13
_RADII = (0.02, 0.3, 0.8)  # of a cluster of poles, relative to their distance from the boundary


def scaled(sys: Dense) -> Dense:
    """Scale each state by a power of two, so that its peak gain from the inputs is about 1."""
    angles = np.append(np.geomspace(_SLOW, 3, 16), np.angle(1 + np.linalg.eigvals(sys.A)))
    sizes = state_gains(sys.A, sys.B, np.expm1(_SLOW + 1j * np.unique(abs(angles))))
    peaks = sizes.max(axis=(1, 2))
    peaks += _CANCELLED * abs(sys.A) @ peaks
    unit = 2.0 ** np.round(np.log2(np.where((peaks > 0) & (peaks < np.inf), peaks, 1)))
    A = sys.A * unit / unit[:, None]
    return Dense(A, sys.B / unit[:, None], sys.C * unit, sys.D, sys.time)


def state_gains(A: Array, B: Array, points: Array) -> Array:
    """Return the magnitudes of (ζ I - A)⁻¹ B at these points, as (state, input, node)."""
    if not len(A):
        return np.zeros((0, B.shape[1], len(points)))
    A, _, _, unit, _ = la.lapack.dgebal(A, scale=1, permute=0)
    T, U = _schur_basis(A)
    states = Schur(T, U.T @ (B / unit[:, None]), B.T, Time()).states(points)
    return abs(np.tensordot(unit[:, None] * U, states, 1))


def _stages(A: Array) -> list[Array]:
    """Return the groups of states that feed back on each other, each before those that drive it."""
    count, labels = connected_components(A != 0, connection="strong")
    driven = np.zeros((count, count), bool)
    driven[tuple(labels[ends] for ends in np.nonzero(A))] = True
    np.fill_diagonal(driven, False)
    order = TopologicalSorter({k: np.flatnonzero(driven[:, k]).tolist() for k in range(count)})
    return [np.flatnonzero(labels == k) for k in order.static_order()]


def _schur_basis(A: Array) -> tuple[Array, Array]:
    """Return T in real Schur form and an orthogonal U with A = U T Uᵀ.

    Each stage is rotated alone, so a cascade keeps its poles and a delay line its zeros.
    """
    blocks, done, U = [], 0, np.zeros(A.shape)
    for stage in _stages(A) if len(A) else []:
        # With the fast states first, QR iteration resolves the slow poles.
        stage = stage[np.argsort(-abs(A[np.ix_(stage, stage)]).max(axis=1), kind="stable")]
        place = slice(done, done := done + len(stage))
        block, U[stage, place] = la.schur(A[np.ix_(stage, stage)])
        blocks.append((place, block))
    T = U.T @ A @ U
    for place, block in blocks:
        T[place, place] = block
    return T, U


def triangular(sys: Dense) -> Dense:
    """Return the model in real Schur form, in which it is also evaluated."""
    T, U = _schur_basis(sys.A)
    return _in_basis(sys, T, U)


def _in_basis(sys: Dense, T: Array, U: Array) -> Dense:
    return Dense.from_form(Schur(T, U.T @ sys.B, sys.C @ U, sys.time), sys.D) if len(T) else sys


def with_exact_integrators(sys: Dense) -> Dense:
    """Return a triangular model with the poles that only rounding keeps from z = 1 put there."""
    chosen = _integrators(sys.poles)
    T, U, count = sys.A.copy(), np.eye(sys.order), int(chosen.sum())
    if np.any((sys.poles[chosen].imag != 0) | (abs(sys.poles[chosen]) > _SCATTER)):
        T, U, *_, failed = la.lapack.dtrsen(chosen, T, U, job="N")
        if failed:
            return sys
        chosen = np.arange(sys.order) < count
        for k in range(count, 0, -1):  # rotate a left null vector to the back, and zero its row
            rotation = la.svd(T[:k, :k])[0]
            T[:k, :k], U[:, :k] = T[:k, :k] @ rotation, U[:, :k] @ rotation
            T[:k] = rotation.T @ T[:k]
            T[k - 1, :k] = 0
    T[np.outer(chosen, chosen) & (abs(T) <= _SCATTER)] = 0
    return _in_basis(sys, T, U)


def _integrators(poles: Array) -> Array:
    """Mark the largest set of slowest poles whose polynomial is that of integrators."""
    sizes = abs(poles)
    for size in np.unique(sizes)[::-1]:
        chosen = sizes <= size
        if abs(poles[chosen].sum()) <= _LEAK and all(abs(np.poly(poles[chosen])[2:]) <= _SCATTER):
            return chosen
    return np.zeros(len(poles), bool)


def bases(given: Dense, design: Dense) -> Iterator[Dense]:
    """Yield realisations of a model, from nearly diagonal ones to the one given.

    Decoupled poles are cheap and round independently, but the outputs of close ones cancel.
    """
    counts = {1}
    for radius in _RADII if design.order else ():
        count, clusters = _clusters(design, radius)
        if count not in counts:
            counts.add(count)
            with contextlib.suppress(ValueError):  # the poles are too close to be reordered
                yield _decoupled(design, clusters)
    yield design
    if design.order:
        alone = [stage[0] for stage in _stages(given.A) if len(stage) == 1]
        if np.sum(given.A[alone, alone] == 0) == np.sum(design.poles == 0):
            yield given


def _clusters(sys: Dense, radius: float) -> tuple[int, Array]:
    """Return the number of clusters of poles, and the cluster of each pole."""
    poles = sys.poles.real + 1j * abs(sys.poles.imag)
    reach = radius * (abs(sys.time.margin(poles)) + 1e-3 * abs(poles) + _SLOW)
    near = abs(poles[:, None] - poles) <= reach[:, None] + reach
    return connected_components(near, directed=False)


def _decoupled(sys: Dense, clusters: Array) -> Dense:
    """Return a triangular model as the sum of one part for each cluster."""
    first = clusters < (clusters.min() + clusters.max()) / 2
    if not first.any():
        return sys
    one, other = (
        _decoupled(_in_basis(part, part.A, np.eye(part.order)), clusters[chosen])
        for part, chosen in zip(separate(sys, lambda _: first), (first, ~first))
    )
    return one + other
