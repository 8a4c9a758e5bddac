"""Decompose a dense model once, so that responses and shifted solves are cheap.

Both forms are real realisations whose A is in real Schur form. `flip` is the order of the
states in which the transposed model is in that form again.
"""

from __future__ import annotations

import contextlib
from functools import cached_property

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from .._support.base import SMALL_STATES, Array
from .equilibration import graded
from .pencil import Pencil, Solve
from .time import Time

# A modal form loses about this factor of accuracy; beyond it the Schur form takes over.
MODAL_CONDITION = 1e5
_PROBED, _PROBES = 200, 3  # above so many states, that factor is estimated from so many solves
_FEW_ROWS = 16  # of a triangle that is solved row by row
_BLOCK_ENTRIES, _CAUCHY_ENTRIES = 1 << 16, 1 << 14  # of work arrays that should stay in the cache


def decompose(A: Array, B: Array, C: Array, time: Time) -> Modal | Schur:
    """The modal form if the eigenvectors are well conditioned, else the Schur form."""
    A, B, C = graded(A, B, C)
    parts: list[Array] = [np.arange(len(A))]
    if len(A) > SMALL_STATES and not A.all(axis=0).any():  # uncoupled parts go one by one
        count, labels = connected_components(sp.csr_array(A != 0), directed=False)
        parts = [np.flatnonzero(labels == label) for label in range(count)]
    with contextlib.suppress(np.linalg.LinAlgError):
        poles, inputs, outputs, sizes = zip(
            *(_diagonalised(A[np.ix_(k, k)], B[k], C[:, k]) for k in parts)
        )
        if (condition := np.sqrt(len(A)) * max(sizes)) < MODAL_CONDITION * np.sqrt(len(A) + 1):
            sensitivity = condition * abs(A).sum(axis=1).max(initial=0)
            return Modal(
                np.concatenate(poles), np.vstack(inputs), np.hstack(outputs), time, sensitivity
            )
    T, U = la.schur(A)
    return Schur(T, U.T @ B, C @ U, time)


def _diagonalised(A: Array, B: Array, C: Array) -> tuple[Array, Array, Array, float]:
    """The poles, B and C in the real basis X that makes A block diagonal, and the size of X⁻¹."""
    poles, vectors = np.linalg.eig(A)
    X, n = np.where(poles.imag < 0, vectors.imag, vectors.real), len(A)
    probes = np.random.default_rng(0).standard_normal((n, _PROBES)) if n > _PROBED else np.eye(n)
    inputs, probed = np.hsplit(np.linalg.solve(X, np.hstack([B, probes])), [B.shape[1]])
    return poles.astype(complex), inputs, C @ X, float(abs(probed).max(initial=0))


class Modal(Pencil):
    """A block-diagonal model: a pair σ ± jω, upper pole first, is the block [[σ, -ω], [ω, σ]].

    `sensitivity` times the unit roundoff bounds the error in the poles.
    """

    def __init__(self, poles: Array, B: Array, C: Array, time: Time, sensitivity: float) -> None:
        self.poles, self.time, self.sensitivity = poles, time, sensitivity
        self.flip = np.arange(len(poles)) + np.sign(poles.imag).astype(int)
        b, c = abs(B).max(axis=1), abs(C).max(axis=0)
        b, c = np.sqrt(b + b[self.flip]), np.sqrt(c + c[self.flip])
        self.B = B * np.divide(c, b, out=np.zeros(len(b)), where=b > 0)[:, None]
        self.C = C * np.divide(b, c, out=np.zeros(len(c)), where=c > 0)

    @cached_property
    def A(self) -> Array:  # type: ignore[override]
        return self.times_A(np.eye(len(self.poles)))

    @cached_property
    def directions(self) -> tuple[Array, Array]:
        """Rows c and b such that the residue at pole k is the outer product of c[k] and b[k]."""
        paired = (self.poles.imag != 0)[:, None]
        c = self.C.T - 1j * paired * self.C.T[self.flip]
        b = self.B + 1j * paired * self.B[self.flip]
        return c / (1 + paired), b

    @cached_property
    def residues(self) -> Array:
        c, b = self.directions
        return c[:, :, None] * b[:, None, :]

    def select(self, chosen: Array) -> Modal:
        B, C = self.B[chosen], self.C[:, chosen]
        return Modal(self.poles[chosen], B, C, self.time, self.sensitivity)

    def transposed(self) -> Modal:
        swap = self.flip
        return Modal(self.poles, self.C.T[swap], self.B[swap].T, self.time, self.sensitivity)

    def _rotate(self, x: Array, transposed: bool) -> Array:
        turned = self.poles.imag[:, None] * x[self.flip]
        return turned if transposed else -turned

    def times_A(self, x: Array, transposed: bool = False) -> Array:
        return self.poles.real[:, None] * x + self._rotate(x, transposed)

    def shifted(self, shift: complex) -> Solve:
        determinant: Array = ((shift - self.poles) * (shift - self.poles.conj()))[:, None]
        if not determinant.all():
            raise np.linalg.LinAlgError(f"{shift} is a pole")
        if not shift.imag:
            shift, determinant = shift.real, determinant.real
        diagonal = (shift - self.poles.real)[:, None]
        return lambda rhs, transposed: (
            (diagonal * rhs + self._rotate(rhs, transposed)) / determinant
        )

    def states(self, points: Array) -> Array:
        """(sI - A)⁻¹ B, as (state, input, node)."""
        poles = self.poles[:, None]
        top = (points - poles.real)[:, None] * self.B[:, :, None]
        top += self._rotate(self.B, False)[:, :, None]
        return top / ((points - poles) * (points - poles.conj()))[:, None]

    def response(self, points: Array) -> Array:
        """C (sI - A)⁻¹ B, as (output, input, node)."""
        n, p, m = self.residues.shape
        return cauchy_sums(points, self.poles, self.residues.reshape(n, p * m).T).reshape(p, m, -1)


class Schur(Pencil):
    """A model whose A is quasi-triangular."""

    def __init__(self, A: Array, B: Array, C: Array, time: Time) -> None:
        self.A, self.B, self.C, self.time = A, B, C, time
        self.poles, self.flip = schur_poles(A), np.arange(len(A))[::-1]
        self.triangle, self._unitary = la.rsf2csf(A, np.eye(len(A)))

    def transposed(self) -> Schur:
        return Schur(self.A.T[::-1, ::-1], self.C.T[::-1], self.B.T[:, ::-1], self.time)

    def shifted(self, shift: complex) -> Solve:
        triangle = -self.triangle
        triangle.flat[:: len(triangle) + 1] += shift

        def solve(rhs: Array, transposed: bool) -> Array:
            U = self._unitary.conj() if transposed else self._unitary
            x = U @ la.solve_triangular(
                triangle, U.conj().T @ rhs, trans=int(transposed), check_finite=False
            )
            return x if shift.imag or np.iscomplexobj(rhs) else x.real

        return solve

    def _mapped_states(self, output: Array, points: Array) -> Array:
        n, m = self.B.shape
        B, output = self._unitary.conj().T @ self.B, output @ self._unitary
        values = np.empty((len(output), m, len(points)), complex)
        step = 32 * _BLOCK_ENTRIES // (n * m) + 1
        for start in range(0, len(points), step):
            some = points[start : start + step]
            x = np.repeat(B, len(some), axis=1)
            back_substitute(self.triangle, np.tile(some, m), x)
            values[..., start : start + step] = (output @ x).reshape(len(output), m, -1)
        return values

    def states(self, points: Array) -> Array:
        """(sI - A)⁻¹ B, as (state, input, node)."""
        return self._mapped_states(np.eye(len(self.A)), points)

    def response(self, points: Array) -> Array:
        """C (sI - A)⁻¹ B, as (output, input, node)."""
        return self._mapped_states(self.C, points)


def schur_poles(T: Array) -> Array:
    """The eigenvalues of a real Schur form, in the order of its diagonal."""
    poles = np.diag(T).astype(complex)
    pairs = np.flatnonzero(np.diag(T, -1))
    omega = np.sqrt(abs(T[pairs, pairs + 1])) * np.sqrt(abs(T[pairs + 1, pairs]))
    poles[pairs] += 1j * omega
    poles[pairs + 1] -= 1j * omega
    return poles


def back_substitute(T: Array, shifts: Array, x: Array) -> None:
    """Overwrite column k of x with the solution for shifts[k] I - T, by matrix products."""
    if len(T) <= _FEW_ROWS:
        gaps = shifts - T.diagonal()[:, None]
        for k in range(len(T) - 1, -1, -1):
            x[k] += T[k, k + 1 :] @ x[k + 1 :]
            x[k] /= gaps[k]
        return
    half = len(T) // 2
    back_substitute(T[half:, half:], shifts, x[half:])
    x[:half] += T[:half, half:] @ x[half:]
    back_substitute(T[:half, :half], shifts, x[:half])


def cauchy_sums(points: Array, poles: Array, residues: Array) -> Array:
    """Σ residues / (point - pole), as (row, point), for residues as (row, pole)."""
    values = np.empty((len(residues), len(points)), complex)
    step = _CAUCHY_ENTRIES // (len(poles) + 1) + 1
    for start in range(0, len(points), step):
        cauchy = points[start : start + step, None] - poles
        values[:, start : start + step] = residues @ np.reciprocal(cauchy, out=cauchy).T
    return values
