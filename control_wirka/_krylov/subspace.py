"""A growing search space for a large model, with the model's projection onto it."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np
import scipy.linalg as la

from .._sparse.factor import Factors
from .._sparse.large import Large
from .._sparse.workers import Workers
from .._support.base import EPS, Array
from .._systems.dense import Dense
from .basis import new_directions, next_moment, real_parts, side_by_side

_NUDGE = 1e-9  # moves a shift off a pole that it hits exactly
# The lagging model lacks one in this many of a shift's moments. Where convergence is slow, a
# single moment would change the model by much less than its error.
_LAG = 6
_WINDOW = 4  # earlier moments that a new one is orthogonalised against; the space does the rest
_BLOCK_ENTRIES = 2**21  # of the vectors that enter the space at once, which bounds their copies


class Moments:
    """Block Arnoldi at one shift, on both sides. It holds the factorisation."""

    def __init__(self, pencil: Large, shift: complex, sides: Array | None) -> None:
        self.shift, self.factors = shift, solver_near(pencil, shift)
        B, Ct = (pencil.B, pencil.C.T) if sides is None else np.hsplit(sides, [pencil.B.shape[1]])
        self._sides = zip(
            _arnoldi(pencil, shift, self.factors, B, False),
            _arnoldi(pencil, shift, self.factors, Ct, True),
        )

    def take(self, count: int) -> list[Array]:
        """A real block for each of the next moments."""
        return [real_parts(side_by_side(pair)) for pair in islice(self._sides, count)]


class Subspace:
    """One real orthonormal basis for right and left Krylov vectors together.

    Galerkin projection onto it matches as many moments as a two-sided projection would, and
    keeps a symmetric definite pencil stable. A shift that was added alone stays `open` for more
    moments, until the next one takes its memory.
    """

    def __init__(self, pencil: Large, workers: Workers) -> None:
        self.pencil, self._workers = pencil, workers
        self._storage = np.empty((pencil.order, 0), order="F")
        self.A: Array = np.zeros((0, 0))
        self.E: Array = np.zeros((0, 0))
        self._B, self._C = pencil.B[:0], pencil.C[:, :0]
        self.open: Moments | None = None
        self._coordinates: list[list[Array]] = []  # of each moment at each shift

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
        self.open = None
        tasks = [(complex(shift), sides, moments) for shift in shifts]
        if len(tasks) == 1:
            self.open = Moments(self.pencil, *tasks[0][:2])
            self._coordinates.append([])
            self.extend(moments)
        else:
            for blocks in self._workers.map(_moments, self.pencil, tasks):
                self._coordinates.append(self._append(blocks))

    def extend(self, moments: int) -> None:
        """Add moments at the open shift."""
        assert self.open is not None
        step = max(1, _BLOCK_ENTRIES // (self.pencil.B.size + self.pencil.C.size))
        for left in range(moments, 0, -step):
            self._coordinates[-1] += self._append(self.open.take(min(left, step)))

    @property
    def open_moments(self) -> int:
        return len(self._coordinates[-1])

    def model(self, lagging: bool = False) -> Dense:
        """The projected model; if `lagging`, the one without the last moments of each shift."""
        A, E = self.A, self.E
        B, C = self._B, self._C
        if lagging:
            Q = self._lagging_basis()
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

    def _lagging_basis(self) -> Array:
        Q = np.zeros((self.size, 0))
        for moments in self._coordinates:
            early = moments[: -max(1, len(moments) // _LAG)]
            block = np.hstack([np.pad(x, [(0, self.size - len(x)), (0, 0)]) for x in early])
            Q = np.hstack([Q, new_directions(Q, block)])
        return Q

    def _append(self, blocks: list[Array]) -> list[Array]:
        """Take the blocks into the space, and return their coordinates."""
        ends, block = np.cumsum([each.shape[1] for each in blocks]), side_by_side(blocks)
        blocks.clear()
        old, new = self.size, new_directions(self.basis, block)
        size = old + new.shape[1]
        if size > self._storage.shape[1]:  # pages that are never written cost no memory
            storage = np.empty((self.pencil.order, 2 * size + 64), order="F")
            storage[:, :old] = self.basis
            self._storage = storage
        self._storage[:, old:size] = new
        self._B = np.vstack([self._B, new.T @ self.pencil.B])
        self._C = np.hstack([self._C, self.pencil.C @ new])
        V, grown = self._storage[:, :size], []
        new = np.ascontiguousarray(new)  # as sparse products want it
        for known, times in ((self.A, self.pencil.times_A), (self.E, self.pencil.times_E)):
            columns = V.T @ times(new, False)
            rows = columns if self.pencil.symmetric else V.T @ times(new, True)
            grown.append(np.hstack([np.vstack([known, rows[:old].T]), columns]))
        self.A, self.E = grown
        return np.hsplit(V.T @ block, ends[:-1])


def solver_near(pencil: Large, shift: complex) -> Factors:
    """Factor at the shift, or right beside it if it is a pole."""
    try:
        return pencil.shifted(shift)
    except np.linalg.LinAlgError:
        return pencil.shifted(shift + _NUDGE * abs(shift) + 1e3 * EPS * pencil.speed)


def _moments(pencil: Large, task: tuple[complex, Array | None, int]) -> list[Array]:
    shift, sides, count = task
    return Moments(pencil, shift, sides).take(count)


def _arnoldi(
    pencil: Large, shift: complex, solve: Factors, rhs: Array, transposed: bool
) -> Iterator[Array]:
    """The blocks of one side; they are empty once the space is invariant."""
    window = deque([new_directions(rhs[:, :0], solve(rhs, transposed))], _WINDOW)
    while True:
        yield (block := window[-1])
        if block.shape[1]:
            block = solve(next_moment(pencil, shift, block, transposed), transposed)
            window.append(new_directions(side_by_side(window), block))
