"""Normalised coprime factors, and their quotient. docs/derivations.md derives them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.linalg as la

from .._support.base import Array
from .._systems.dense import Dense
from .._systems.equilibration import graded
from .._systems.hidden import without_hidden_poles
from .._systems.stability import is_stable, kept_noise, split
from .gramians import weighted_balance
from .weights import Weight

_NEWTON_STEPS = 2
_WORTH_TRUNCATING = 100  # states
_NEAR_NYQUIST = 1e-4  # a pole this close to z = -1 would be too fast as a value of s


def right_factors(sys: Dense, floor: float = 1.0) -> Dense:
    """Return the stable [N; M] for which the model is N M⁻¹, and Nᴴ N + floor² Mᴴ M = I.

    Raises LinAlgError if a pole on the boundary is hidden, or a zero there has no floor under it.
    """
    p, m = sys.shape
    graph = _continuous(
        Dense(
            sys.A, sys.B, np.vstack([sys.C, 0 * sys.B.T]), np.vstack([sys.D, np.eye(m)]), sys.time
        )
    )
    A, B, C = graded(graph.A, graph.B, graph.C)
    scale = np.repeat([1, floor], [p, m])[:, None]
    Q, R = np.linalg.qr(scale * graph.D)
    B, D = (la.solve_triangular(R, M.T, trans="T").T for M in (B, graph.D))
    direct = Q.T @ (scale * C)
    F = -direct - _optimal_gain(A - B @ direct, B, scale * C - Q @ direct)
    factors = Dense(A + B @ F, B, C + D @ F, D, graph.time).in_time(sys.time)
    if not is_stable(factors):
        raise np.linalg.LinAlgError("the Riccati equation has no stabilising solution")
    return factors


def left_denominator(sys: Dense, floor: float = 1.0) -> Dense:
    """Return the stable M for which M G is stable too, and Mᴴ M = (G Gᴴ + floor² I)⁻¹."""
    transposed = Dense(sys.A.T, sys.C.T, sys.B.T, sys.D.T, sys.time)
    return right_factors(transposed, floor).channels(slice(sys.shape[1], None), slice(None)).T


def level_poles(sys: Dense, floor: float) -> Array:
    """Return the poles of (G Gᴴ + floor² I)⁻¹, which are that M's and their mirror images."""
    model, (p, m) = sys.as_continuous(), sys.shape
    A, B, C = graded(model.A, model.B, model.C)
    unit = floor or abs(model.D).max() or 1.0
    inputs, outputs = la.block_diag(B, -C.T), la.block_diag(C, B.T)
    direct = np.block([[model.D, floor * np.eye(p)], [-unit * np.eye(m), model.D.T]])
    pencil = np.block([[la.block_diag(A, -A.T), inputs], [outputs, direct]])
    pencil = la.matrix_balance(pencil, permute=False)[0]
    poles = la.eigvals(pencil, np.diag(np.arange(len(pencil)) < 2 * len(A)).astype(float))
    return sys.time.from_s(poles[np.isfinite(poles)])


def quotient(factors: Dense) -> Dense:
    """Return N M⁻¹, for [N; M]."""
    p = factors.shape[0] - factors.shape[1]
    inverse = np.linalg.inv(factors.D[p:])
    B, D, F = factors.B @ inverse, factors.D[:p] @ inverse, factors.C[p:]
    return replace(factors, A=factors.A - B @ F, B=B, C=factors.C[:p] - D @ F, D=D)


def essential(sys: Dense, negligible: float) -> Dense:
    """Return the model without the unstable poles that cancel in its response.

    If most of its stable states have `negligible` Hankel singular values, they go too.
    """
    stable, kept = visible_parts(sys)
    if stable.order > _WORTH_TRUNCATING:
        balanced = weighted_balance(stable, Weight(sys.time), Weight(sys.time), exactly=True)
        needed = int(np.sum(balanced.singular_values > negligible))
        if needed < min(balanced.sys.order, stable.order / 2):
            stable = balanced.truncated(needed)
    return sys if stable.order + kept.order == sys.order else stable + kept


def visible_parts(sys: Dense) -> tuple[Dense, Dense]:
    """Return the stable part, and the rest without the poles that cancel in the response."""
    stable, kept = split(sys)
    return stable, without_hidden_poles(kept, stable, kept_noise(sys, kept.order))


def _continuous(graph: Dense) -> Dense:
    """Return a function of s with the same range at each frequency, as state feedback leaves it."""
    if graph.time.discrete and np.any(abs(graph.poles + 2) < _NEAR_NYQUIST):
        graph = graph.decomposed
        F = np.random.default_rng(0).standard_normal(graph.B.T.shape) / (4 * la.norm(graph.B))
        graph = replace(graph, A=graph.A + graph.B @ F, C=graph.C + graph.D @ F)
    return graph.as_continuous()


def _optimal_gain(A: Array, B: Array, C: Array) -> Array:
    """Return Bᵀ X, for the stabilising solution of Aᵀ X + X A - X B Bᵀ X + Cᵀ C = 0."""
    if not (n := len(A)):
        return B.T
    level = np.sqrt(la.norm(B) / la.norm(C)) if B.any() and C.any() else 1.0
    B, C = B / level, C * level
    hamiltonian = np.block([[A, -B @ B.T], [-C.T @ C, -A.T]])
    hamiltonian, (scale, _) = la.matrix_balance(hamiltonian, permute=False, separate=True)
    _, U, stable = la.schur(hamiltonian, sort="lhp")
    if stable != n:
        raise np.linalg.LinAlgError("the Riccati equation has no stabilising solution")
    X = np.linalg.solve(U[:n, :n].T, U[n:, :n].T) * scale[n:] / scale[:n, None]
    for _ in range(_NEWTON_STEPS):
        X = (X + X.T) / 2
        gain = B.T @ X
        T, U = la.schur(A - B @ gain)
        residual = U.T @ (A.T @ X + X @ A - gain.T @ gain + C.T @ C) @ U
        step, shrunk, _ = la.lapack.dtrsyl(T, T, residual, trana="T")
        X = X - U @ step @ U.T / shrunk
    return B.T @ X / level
