"""The poles with the largest residues, of dense and of large models."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from .._analysis.laurent import Singularity
from .._sparse.large import Large
from .._sparse.workers import Workers
from .._support.base import EPS, Array
from .._support.threads import blas_threads
from .._systems.time import Time
from .subspace import Subspace, solver_near

_CONVERGED = 1e-10  # an eigenvector's backward error
_SETTLED = 1e-4  # a Ritz value this close to an earlier shift will not gain from another
_DOUBT = 0.4  # an unconverged Ritz value may show only this share of its pole's residue
_MOMENTS = 3  # inverse iterations per factorisation
_BATCH = 2  # Ritz values pursued at once
_MAX_SPACE = 600
_SAME_POLE = 1e-7
_RANK = 1e-8


class Mode(NamedTuple):
    """A real or upper pole, whose residue is about size · output inputᵀ."""

    pole: complex
    size: float
    output: Array
    input: Array


def ranked_modes(parts: list[Singularity], time: Time) -> list[Mode]:
    """Largest first, with as many entries for a repeated pole as it has states.

    The residue of a defective pole means little alone, so there the higher coefficients
    count too, at the scale of the pole's distance from the boundary.
    """
    modes = []
    for pole, coefficients, count, radius in parts:
        scale = max(abs(time.margin(np.array(pole))), radius * EPS ** (1 / len(coefficients)))
        total = np.tensordot((radius / scale) ** np.arange(len(coefficients)), abs(coefficients), 1)
        U, sigma, Vt = np.linalg.svd(coefficients[-1])
        size = np.linalg.norm(total, 2) if len(coefficients) > 1 else sigma[0]
        for k in range(min(count // len(coefficients), int(np.sum(sigma > _RANK * sigma[0])))):
            modes += [Mode(pole, size * (sigma[k] / sigma[0]), U[:, k], Vt[k])] * len(coefficients)
    return sorted(modes, key=lambda mode: -mode.size)


def dominant_pole_search(
    pencil: Large, count: int, workers: Workers, factorisations: int
) -> tuple[list[Singularity], bool]:
    """Rommes' subspace-accelerated dominant pole algorithm, with deflation.

    The Ritz value with the largest residue is the next shift, and its solves expand the
    search space. A converged pole is deflated from B and C, which zeroes its residue. The
    search is complete when `count` poles each well outweigh every Ritz value that is left;
    the flag is False if it ran out of factorisations, and took whichever had converged.
    """
    time, space = pencil.time, Subspace(pencil, workers)
    B, C = pencil.B, pencil.C
    found: list[Singularity] = []
    speed = min(pencil.speed, 1.0) if time.discrete else pencil.speed
    shifts = list(time.from_s(speed * np.geomspace(1e2, 1e-6, 5)))
    used: list[complex] = []
    # Beside a pole of high multiplicity vectors overflow, and then count as unconverged.
    with blas_threads(), np.errstate(all="ignore"):
        while True:
            space.expand(shifts, _MOMENTS, np.hstack([B, C.T]))
            used += shifts
            V, shifts = space.basis, []
            last = len(used) >= factorisations or space.size > _MAX_SPACE + 12 * count
            poles, Y, X = _ritz_triplets(space)
            sizes = np.linalg.norm(C @ V @ X, axis=0) * np.linalg.norm(Y.T @ (V.T @ B), axis=1)
            for k in np.argsort(-sizes):
                if sizes[k] <= _DOUBT * _threshold(found, count):
                    break
                if len(shifts) >= _BATCH and (not last or len(found) >= count):
                    break
                pole, x, y = poles[k], space.lift(X[:, [k]]), space.lift(Y[:, [k]])
                error = _backward_error(pencil, pole, x, y)
                if error > _CONVERGED and abs(pole - np.array(used)).min() <= _SETTLED * abs(pole):
                    used.append(pole)
                    pole, x, y = _polished(pencil, pole, x, y)
                    error = _backward_error(pencil, pole, x, y)
                if not error <= _CONVERGED:
                    shifts.append(poles[k])
                    continue
                b, c, copies = y.T @ B, C @ x, 2 if pole.imag else 1
                _record(found, pole, c @ b)
                B = B - copies * (pencil.times_E(x) @ b).real
                C = C - copies * (c @ pencil.times_E(y, True).T).real
            if last or not shifts:
                return sorted(found, key=lambda part: -part.size), not shifts


def _ritz_triplets(space: Subspace) -> tuple[Array, Array, Array]:
    """The real and upper Ritz values, with left and right vectors such that yᵀ E x = 1."""
    if space.pencil.symmetric and np.all(np.linalg.eigvalsh(space.E) > 0):
        poles, X = la.eigh(space.A, space.E)
        return poles + 0j, X, X
    poles, X = np.linalg.eig(np.linalg.solve(space.E, space.A))
    upper = poles.imag >= 0
    return poles[upper] + 0j, np.linalg.inv(space.E @ X).T[:, upper], X[:, upper]


def _polished(pencil: Large, pole: complex, x: Array, y: Array) -> tuple[complex, Array, Array]:
    """Two-sided inverse iteration: a far from normal model has poor Ritz vectors in any space."""
    solve = solver_near(pencil, pole)
    for _ in range(_MOMENTS):
        x, y = solve(pencil.times_E(x), False), solve(pencil.times_E(y, True), True)
        x = x / np.linalg.norm(x)
        y = y / (y.T @ pencil.times_E(x))
    return (y.T @ pencil.times_A(x)).item(), x, y


def _backward_error(pencil: Large, pole: complex, x: Array, y: Array) -> float:
    errors = []
    for vector, transposed in ((x, False), (y, True)):
        mass = pencil.times_E(vector, transposed)
        residual = pencil.times_A(vector, transposed) - pole * mass
        errors.append(np.linalg.norm(residual) / np.linalg.norm(mass))
    return float(np.max(errors) / (pencil.speed + abs(pole)))


def _record(found: list[Singularity], pole: complex, residue: Array) -> None:
    """Add a pole; a further eigenvector of a known one adds to its residue."""
    residue = (residue if pole.imag else residue.real)[None]
    for k, known in enumerate(found):
        if abs(known.pole - pole) <= _SAME_POLE * abs(pole):
            found[k] = Singularity(known.pole, known.coefficients + residue, known.count + 1)
            return
    found.append(Singularity(pole, residue, 1))


def _threshold(found: list[Singularity], count: int) -> float:
    """The residue that a further pole must exceed to be among the first `count`."""
    sizes = sorted((p.size for p in found for _ in range(1 + bool(p.pole.imag))), reverse=True)
    return sizes[count - 1] if len(sizes) >= count else _CONVERGED * max(sizes, default=0.0)
