"""Gramian factors from slycot, and the balancing that is built on them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import slycot
from slycot.exceptions import SlycotError, SlycotResultWarning

from .._support.base import EPS, Array
from .._support.messages import filtered
from .dense import Dense
from .stability import stabilised
from .time import Time

# Hankel singular values below this, relative to the Gramian factors, are rounding errors.
_HANKEL_NOISE = 200 * EPS


def lyapunov_factor(A: Array, B: Array, time: Time) -> Array:
    """R with R Rᵀ the controllability Gramian, for a stable A in real Schur form.

    Raises LinAlgError when the equation is singular to working precision.
    """
    n, (A, B) = len(A), time.to_image(A, B)
    size = abs(B).max(initial=0)
    if not size:
        return np.zeros((n, n))
    if B.shape[1] > n:  # sb03od corrupts memory when there are more inputs than states
        B = np.linalg.qr(B.T)[1].T
    padded = np.zeros((n, n))
    padded[:, : B.shape[1]] = B / size
    with filtered("error", SlycotResultWarning):
        try:
            U, scale, _ = slycot.sb03od(
                n, B.shape[1], np.array(A, order="F"), np.eye(n), padded,
                "C", fact="F", trans="T",
            )  # fmt: skip
        except (SlycotError, SlycotResultWarning) as error:
            raise np.linalg.LinAlgError("the Lyapunov equation is singular") from error
    return np.triu(U) * (size / scale)


@dataclass(frozen=True, eq=False)
class Balanced:
    """A balanced realisation without its negligible states, and all its singular values.

    If it `keeps_stability` in exact arithmetic, its truncations are kept stable under rounding too,
    which can exceed the damping of a faint resonance.
    """

    sys: Dense
    singular_values: Array
    keeps_stability: bool = False

    def truncated(self, order: int) -> Dense:
        sys = self.sys
        model = Dense(sys.A[:order, :order], sys.B[:order], sys.C[:, :order], sys.D, sys.time)
        return stabilised(model) if self.keeps_stability else model

    def residualised(self, order: int) -> Dense:
        """Singular perturbation: the dropped states sit at their steady state."""
        sys, keep, drop = self.sys, slice(order), slice(order, None)
        fast = -sys.A[drop, drop]
        from_x = np.linalg.solve(fast, sys.A[drop, keep])
        from_u = np.linalg.solve(fast, sys.B[drop])
        model = Dense(
            sys.A[keep, keep] + sys.A[keep, drop] @ from_x,
            sys.B[keep] + sys.A[keep, drop] @ from_u,
            sys.C[:, keep] + sys.C[:, drop] @ from_x,
            sys.D + sys.C[:, drop] @ from_u,
            sys.time,
        )
        return stabilised(model) if self.keeps_stability else model


def balance(sys: Dense, reach: Array, observe: Array, noise: float = _HANKEL_NOISE) -> Balanced:
    """Square-root balancing of a decomposed model, from factors of its two Gramians."""
    U, sigma, Vt = np.linalg.svd(observe.T @ reach, full_matrices=False)
    size = np.linalg.norm(observe, axis=1) @ np.linalg.norm(reach, axis=1)
    rank = int(np.sum(sigma > noise * size))
    root = np.sqrt(sigma[:rank])
    right, left = reach @ Vt[:rank].T / root, observe @ U[:, :rank] / root
    balanced = Dense(
        left.T @ sys.form.times_A(right), left.T @ sys.B, sys.C @ right, sys.D, sys.time
    )
    return Balanced(balanced, sigma[: sys.order])
