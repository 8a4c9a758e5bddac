"""A growing search space for a large model, with the model's projection onto it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.linalg as la

from .._support.base import EPS, Array
from .._systems.dense import Dense
from .._systems.large import Large
from .._systems.pencil import Solve
from .._systems.workers import Workers
from .basis import new_directions, next_moment, real_parts

_NUDGE = 1e-9  # moves a shift off a pole that it hits exactly


class Subspace:
    """One real orthonormal basis for right and left Krylov vectors together.

    Galerkin projection onto it matches as many moments as a two-sided projection would, and
    keeps a symmetric definite pencil stable.
    """

    def __init__(self, pencil: Large, workers: Workers) -> None:
        self.pencil, self._workers = pencil, workers
        self._storage = np.empty((pencil.order, 0), order="F")
        self.A: Array = np.zeros((0, 0))
        self.E: Array = np.zeros((0, 0))
        self._early: Array = np.zeros((0, 0))  # coordinates of all but each shift's last moment

    @property
    def size(self) -> int:
        return len(self.A)

    @property
    def basis(self) -> Array:
        return self._storage[:, : self.size]

    @property
    def noise(self) -> float:
        """The absolute rounding error of the projected state matrix."""
        return EPS * self.pencil.speed

    def expand(self, shifts: Sequence[complex], moments: int, sides: Array | None = None) -> None:
        """Add moments at each shift, of B and C or else of `sides`, which is [B, Cᵀ] deflated."""
        tasks = [(complex(shift), moments, sides) for shift in shifts]
        for early, last in self._workers.map(_moments, self.pencil, tasks):
            self._append(np.hstack([early, last]))
            known = np.pad(self._early, [(0, self.size - len(self._early)), (0, 0)])
            self._early = np.hstack([known, new_directions(known, self.basis.T @ early)])

    def model(self, lagging: bool = False) -> Dense:
        """The projected model; if `lagging`, the one with a moment fewer at every shift."""
        A, E = self.A, self.E
        B, C = self.basis.T @ self.pencil.B, self.pencil.C @ self.basis
        if lagging:
            Q = self._early
            A, E, B, C = Q.T @ A @ Q, Q.T @ E @ Q, Q.T @ B, C @ Q
        if self.pencil.symmetric and len(A) and np.all(np.linalg.eigvalsh(E) > 0):
            poles, X = la.eigh(A, E)
            A, B, C = np.diag(poles), X.T @ B, C @ X
        elif self.pencil.E is not None:
            A, B = np.linalg.solve(E, A), np.linalg.solve(E, B)
        return replace(Dense.strictly_proper(A, B, C, self.pencil.time), noise=self.noise)

    def residual(self, pole: complex) -> float:
        """How far a pole of the projected model is from being one of the large model."""
        pencil, residuals = self.pencil, []
        lu = la.lu_factor(self.A - (pole + _NUDGE * abs(pole) + self.noise) * self.E)
        for transposed in (False, True):
            x = np.cos(np.arange(self.size))[:, None]
            for _ in range(2):
                x = la.lu_solve(lu, x / la.norm(x), trans=int(transposed))
            x = self.lift(x / la.norm(x))
            mass = pencil.times_E(x, transposed)
            residuals.append(la.norm(pencil.times_A(x, transposed) - pole * mass) / la.norm(mass))
        return float(min(residuals))

    def lift(self, x: Array) -> Array:
        """The vectors with these coordinates, without a complex copy of the basis."""
        return self.basis @ x.real + 1j * (self.basis @ x.imag)

    def _append(self, block: Array) -> None:
        old, new = self.size, new_directions(self.basis, block)
        size = old + new.shape[1]
        if size > self._storage.shape[1]:  # pages that are never written cost no memory
            storage = np.empty((self.pencil.order, 2 * size + 64), order="F")
            storage[:, :old] = self.basis
            self._storage = storage
        self._storage[:, old:size] = new
        V, grown = self._storage[:, :size], []
        for known, times in ((self.A, self.pencil.times_A), (self.E, self.pencil.times_E)):
            columns = V.T @ times(new, False)
            rows = columns if self.pencil.symmetric else V.T @ times(new, True)
            grown.append(np.hstack([np.vstack([known, rows[:old].T]), columns]))
        self.A, self.E = grown


def solver_near(pencil: Large, shift: complex) -> Solve:
    """Factor at the shift, or right beside it if it is a pole."""
    try:
        return pencil.shifted(shift)
    except np.linalg.LinAlgError:
        return pencil.shifted(shift + _NUDGE * abs(shift) + 1e3 * EPS * pencil.speed)


def _moments(pencil: Large, task: tuple[complex, int, Array | None]) -> tuple[Array, Array]:
    """Block Arnoldi at one shift, on both sides: the early moments, and the last one."""
    shift, count, sides = task
    solve = solver_near(pencil, shift)
    B, Ct = (pencil.B, pencil.C.T) if sides is None else np.hsplit(sides, [pencil.B.shape[1]])
    early, last = [], []
    for transposed, rhs in ((False, B), (True, Ct)):
        chain, block = rhs[:, :0], rhs
        for moment in range(count):
            if block.shape[1]:
                rhs = next_moment(pencil, shift, block, transposed) if moment else rhs
                block = new_directions(chain, solve(rhs, transposed))
                chain = np.hstack([chain, block])
        early.append(real_parts(chain[:, : chain.shape[1] - block.shape[1]]))
        last.append(real_parts(block))
    return np.hstack(early), np.hstack(last)
