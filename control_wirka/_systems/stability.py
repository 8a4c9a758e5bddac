"""Tell stable poles from the rest, each by its own error bound, and split a model there."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree

from .._support.base import EPS, Array
from .dense import Dense
from .equilibration import graded
from .forms import MODAL_CONDITION, Modal, back_substitute, schur_poles
from .time import Time

_SAFETY = 20  # a pole is on the boundary if this many rounding errors could put it there
_CLEAR = 1e4 * EPS  # relative to the matrix: a margin beyond all doubt
_TIGHT = 1e-2  # the width of a cluster, beside its distance from other poles
_MOST_REPEATED = 8
# Places between a pole and the boundary; irrational, so that no other pole sits on all of them.
_PATH = np.array([2**-1.5, 2**-0.5, 1.0])


def pole_noise(sys: Dense) -> float:
    """How far rounding may have moved a well-conditioned pole, whatever its size.

    A discrete model was rounded before the identity was taken from its A.
    """
    return _SAFETY * (sys.noise + EPS * sys.time.origin)


def split(sys: Dense) -> tuple[Dense, Dense]:
    """The stable, strictly proper part, and the rest with the feedthrough."""
    form, zero, noise = sys.form, np.zeros(sys.shape), pole_noise(sys)
    margin = sys.time.margin(form.poles)
    if isinstance(form, Modal) and np.all(
        abs(margin) > _CLEAR * form.sensitivity + noise * MODAL_CONDITION
    ):
        stable = _without_rings(form.poles, margin > 0, sys.time)
        return (
            Dense.from_form(form.select(stable), zero),
            Dense.from_form(form.select(~stable), sys.D),
        )
    A, B, C = graded(sys.A, sys.B, sys.C)
    T, U = la.schur(A)
    doubt = _boundary_doubt(A, T, U, sys.time, noise)
    stable = (sys.time.margin(schur_poles(T)) > 0) & (doubt < 0)
    stable = _without_rings(schur_poles(T), stable, sys.time)
    if stable.all():
        return sys.with_feedthrough(zero), Dense.gain(sys.D, sys.time)
    part, kept = _decouple(Dense(T, U.T @ B, C @ U, sys.D, sys.time), stable)
    if abs(kept.A).max() <= doubt[~stable].min():  # alone, rounding would pass for slow dynamics
        kept = replace(kept, A=np.zeros(kept.A.shape))
    return part, kept


def separate(sys: Dense, choose: Callable[[Array], Array]) -> tuple[Dense, Dense]:
    """The part with the chosen poles, and the rest with the feedthrough."""
    return _decouple(sys.decomposed, choose(sys.poles))


def boundary_poles(sys: Dense) -> Array:
    """The poles that rounding cannot tell from the stability boundary."""
    if not sys.order:
        return sys.poles
    A = graded(sys.A, sys.B, sys.C)[0]
    T, U = la.schur(A)
    return schur_poles(T)[_boundary_doubt(A, T, U, sys.time, pole_noise(sys)) >= 0]


def kept_noise(sys: Dense, count: int) -> float:
    """Return how far rounding can have moved the `count` least stable poles, as a group."""
    if not count:
        return 0.0
    A = graded(sys.A, sys.B, sys.C)[0]
    T, U = la.schur(A)
    poles, _, perturbation = _perturbations(A, T, U, _SAFETY * EPS * sys.time.origin)
    margin = sys.time.margin(schur_poles(T))
    chosen = margin <= np.sort(margin)[count - 1]
    T, *_, k, _, _, _ = la.lapack.dtrsen(chosen, T, U, job="N")
    # Only what reaches their own left eigenvectors moves them.
    ordered, left = la.eig(T, left=True, right=False)
    own = np.argsort(sys.time.margin(ordered))[:count]
    overlap = la.norm(left[:k, own], axis=0).min()
    largest = perturbation[np.argsort(sys.time.margin(poles))[:count]].max()
    return float(largest / max(overlap, 1 / MODAL_CONDITION) + pole_noise(sys))


def clusters(sys: Dense, others: Array, noise: float, share: float) -> tuple[Array, Array]:
    """Return the poles, folded into the upper half-plane, with a label for each cluster.

    Poles are in one cluster if a perturbation of `noise`, and this share of their size, could
    join them, and if they are far closer to each other than to the `others`.
    """
    T = la.schur(sys.A)[0]
    poles = schur_poles(T)
    poles = poles.real + 1j * abs(poles.imag)
    distances = sp.csr_matrix(np.triu(abs(poles[:, None] - poles) + np.finfo(float).tiny, 1))
    first, second = minimum_spanning_tree(distances).nonzero()
    path = poles[first, None] + _PATH[:2] * (poles[second] - poles[first])[:, None]
    smallest = _smallest_singular_values(T, path.ravel()).reshape(path.shape)
    joined = smallest.max(axis=1) <= noise + share * abs(poles[first])
    gaps = abs(poles[first, None] - others).min(axis=1, initial=np.inf)
    joined &= abs(poles[first] - poles[second]) <= _TIGHT * gaps
    links = sp.csr_matrix((np.ones(joined.sum()), (first[joined], second[joined])), T.shape)
    return poles, connected_components(links, directed=False)[1]


def is_stable(sys: Dense, poles: Array | None = None) -> bool:
    """Whether every pole is stable beyond rounding. Known poles spare the decomposition."""
    verdict = plainly_stable(
        sys.poles if poles is None else poles, abs(sys.A).max(initial=0), sys.time
    )
    return not len(boundary_poles(sys)) if verdict is None else verdict


def stabilised(sys: Dense) -> Dense:
    """Return a model that only rounding can have made unstable, with such poles mirrored."""
    if is_stable(sys):
        return sys
    A, B = sys.time.to_image(sys.A, sys.B)
    T, U = la.schur(A)
    np.fill_diagonal(T, -np.maximum(abs(T.diagonal()), 2 * _CLEAR * abs(T).max()))
    return Dense(*sys.time.from_image(T, U.T @ B), sys.C @ U, sys.D, sys.time)


def plainly_stable(poles: Array, size: float, time: Time) -> bool | None:
    """The verdict on the poles of a matrix with entries of this size, or None if it is close."""
    margin = time.margin(poles).min(initial=np.inf)
    return None if 0 < margin <= _CLEAR * (size + time.origin) else bool(margin > 0)


def _perturbations(A: Array, T: Array, U: Array, noise: float) -> tuple[Array, Array, Array]:
    """Return the poles of A = U T Uᵀ, their reciprocal conditions and their own perturbations.

    A pole's own perturbation is its eigenvectors' residual, plus the rounding of the entries
    that they touch and of a typical row. So a fast pole casts no doubt on the slow ones.
    """
    poles, left, right = la.eig(T, left=True)
    overlap = abs(np.sum(left.conj() * right, axis=0))
    left, right = U @ left, U @ right
    rounding = abs(A @ right - right * poles) + EPS * (abs(A) @ abs(right))
    typical = max(np.median(abs(poles)), np.median(abs(A).max(axis=1)))  # integrators have no size
    return poles, overlap, _SAFETY * (np.sum(abs(left) * rounding, axis=0) + EPS * typical) + noise


def _boundary_doubt(A: Array, T: Array, U: Array, time: Time, noise: float) -> Array:
    """Return for each pole of A = U T Uᵀ its own perturbation, or -1 if it is off the boundary."""
    poles, overlap, perturbation = _perturbations(A, T, U, noise)
    doubtful = abs(time.margin(poles)) * overlap <= perturbation

    # That first-order bound is far too wide for a repeated pole. The pseudospectrum decides:
    # it must join the pole to the boundary.
    start = poles[doubtful, None]
    path = start + _PATH * (time.nearest_boundary(start) - start)
    smallest = _smallest_singular_values(T, path.ravel()).reshape(path.shape)
    doubtful[doubtful] = smallest.max(axis=1) <= perturbation[doubtful]
    diagonal = schur_poles(T)
    diagonal = diagonal.real + 1j * abs(diagonal.imag)
    return np.where(doubtful, perturbation, -1)[abs(diagonal[:, None] - poles).argmin(axis=1)]


def _without_rings(poles: Array, stable: Array, time: Time) -> Array:
    """Return the mask of stable poles, less those that are part of a scattered boundary pole.

    A conversion or a sampling that came before has rounded the slow poles as coarsely as the fast
    ones, and the entries no longer show it. It leaves a repeated pole as a tight ring about its
    place. The ring's stable part would be huge, and cancel against the rest.
    """
    stable, fastest = stable.copy(), abs(poles).max(initial=0)
    for pole in poles[~stable & (poles.imag >= 0)] if stable.any() else ():
        nearest = np.argsort(abs(poles - pole))
        for count in range(2, min(len(poles) - 1, _MOST_REPEATED) + 1):
            ring = poles[nearest[:count]]
            centre = ring.mean()
            radius, gap = abs(ring - centre).max(), abs(poles[nearest[count]] - centre)
            if not abs(time.margin(centre)) < _TIGHT * radius < _TIGHT**2 * gap:
                continue
            noise = _SAFETY * EPS * (fastest - gap) + _CLEAR * time.origin
            if (radius / gap) ** count <= noise / gap:
                stable[np.isin(poles, [ring, ring.conj()])] = False
    return stable


def _smallest_singular_values(T: Array, shifts: Array) -> Array:
    """Of shift I - T, by one round of inverse iteration; 0 where that overflows."""
    triangle = la.rsf2csf(T, np.eye(len(T)))[0]
    x = np.outer(np.random.default_rng(0).standard_normal(len(T)), np.ones(len(shifts), complex))
    with np.errstate(all="ignore"):
        back_substitute(triangle, shifts, x)
        x = x[::-1] / np.linalg.norm(x, axis=0)
        back_substitute(triangle.conj().T[::-1, ::-1].copy(), shifts.conj(), x)
        return np.nan_to_num(1 / np.linalg.norm(x, axis=0))


def _decouple(sys: Dense, first: Array) -> tuple[Dense, Dense]:
    """Split a model in Schur form: reorder, then remove the coupling by a Sylvester equation."""
    T, B, C, k = sys.A, sys.B, sys.C, int(first.sum())
    if 0 < k < sys.order:
        # The rest moves to the top, so that a model's kept poles take part in few swaps.
        T, U, *_, failed = la.lapack.dtrsen(~first, T, np.eye(sys.order), job="N")
        if failed:
            raise ValueError(
                "the stable poles are too close to the unstable ones to be split from them. "
                "Use a better conditioned realisation of the model."
            )
        B, C, j = U.T @ B, C @ U, sys.order - k
        X, scale, _ = la.lapack.dtrsyl(T[:j, :j], T[j:, j:], -T[:j, j:], isgn=-1)
        B[:j] -= X @ B[j:] / scale
        C[:, j:] += C[:, :j] @ X / scale
    j = sys.order - k
    return (
        Dense.strictly_proper(T[j:, j:], B[j:], C[:, j:], sys.time),
        Dense(T[:j, :j], B[:j], C[:, :j], sys.D, sys.time),
    )
