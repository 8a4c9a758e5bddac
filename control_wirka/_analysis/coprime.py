"""Normalised coprime factors, and their truncation."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.linalg as la

from .._systems.dense import Dense


def right_factors(sys: Dense) -> Dense:
    """Return the stable, inner [N; M] for which the model is N M⁻¹.

    Raises LinAlgError if the model is not stabilisable and detectable.
    """
    time, sys = sys.time, sys.decomposed.as_continuous()
    A, B, C, D, eye = sys.A, sys.B, sys.C, sys.D, np.eye(sys.shape[1])
    R = eye + D.T @ D
    try:
        X = la.solve_continuous_are(A, B, C.T @ C, R, s=C.T @ D)
    except ValueError as error:
        raise np.linalg.LinAlgError("the Riccati equation has no stabilising solution") from error
    F, root = -la.solve(R, B.T @ X + D.T @ C), la.inv(la.cholesky(R))
    factors = Dense(
        A + B @ F, B @ root, np.vstack([C + D @ F, F]), np.vstack([D, eye]) @ root, sys.time
    )
    return factors.in_time(time)


def quotient(factors: Dense) -> Dense:
    """Return N M⁻¹, for [N; M]."""
    p = factors.shape[0] - factors.shape[1]
    inverse = np.linalg.inv(factors.D[p:])
    B, D, F = factors.B @ inverse, factors.D[:p] @ inverse, factors.C[p:]
    return replace(factors, A=factors.A - B @ F, B=B, C=factors.C[:p] - D @ F, D=D)
