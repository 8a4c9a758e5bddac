"""The delta form: state space, in which slow states move by compensated increments."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._support.base import Array
from .._systems.dense import Dense
from .._systems.time import Time
from .coordinates import scaled, state_gains
from .form import Form, Sums, rounded, within_range


@dataclass(frozen=True, eq=False)
class Delta(Form):
    """The recursion (next x - anchors x, y) = matrix (x, u).

    A state's anchor is whichever of 1, 0 and -1 lies nearest to its diagonal entry in A, so the
    matrix holds only the distance from it. A state with anchor 0 is assigned. The others keep what
    each addition rounds away, and add it to the next increment (Kahan's sum).
    """

    matrix: Array
    anchors: Array
    dtype: np.dtype
    time: Time
    name = "delta"

    @classmethod
    def of(cls, sys: Dense, dtype: np.dtype) -> Delta:
        """Round a model in the basis that it has."""
        anchors, diagonal = np.clip(np.round(1 + np.diag(sys.A)), -1, 1), np.diag_indices(sys.order)
        matrix = np.block([[sys.A + np.diag(1 - anchors), sys.B], [sys.C, sys.D]])
        matrix = rounded(matrix, dtype)
        # Drop the digits that A or A - I would lose in double precision, so that both are exact.
        matrix[diagonal] = (matrix[diagonal] + anchors) - 1 + (1 - anchors)
        return cls(matrix, anchors, dtype, sys.time)

    @cached_property
    def model(self) -> Dense:  # type: ignore[override]
        n, M = len(self.anchors), self.matrix
        A = M[:n, :n] + np.diag(self.anchors - 1)
        return Dense(A, M[:n, n:], M[n:, :n], M[n:, n:], self.time)

    @property
    def multiplications(self) -> int:
        return int(np.sum((self.matrix != 0) & (abs(self.matrix) != 1)))

    def sums(self, points: Array) -> Sums:
        sys, (p, m), nodes = self.model, self.model.shape, len(points)
        states = (state_gains(sys.A, sys.B, points) ** 2).sum(axis=1)
        signals = np.vstack([states, np.ones((m, nodes))])
        onward = state_gains(sys.A.T, sys.C.T, points).swapaxes(0, 1) ** 2
        gains = np.hstack([onward, np.eye(p)[:, :, None] * np.ones(nodes)])
        # A row that copies one signal rounds nothing.
        copies = ((self.matrix != 0).sum(axis=1) == 1) & (abs(self.matrix).max(axis=1) == 1)
        return Sums((~copies[:, None] * self.matrix**2) @ signals, gains)

    def in_range(self) -> Delta:
        form = Delta.of(scaled(self.model), self.dtype)
        gains = abs(form.matrix[len(form.anchors) :]).max(axis=1)
        return replace(form, matrix=within_range(form.matrix, gains, self.dtype))

    def simulate(self, u: Array) -> Array:
        n, (coefficients, places) = len(self.anchors), self._terms()
        anchors, summed = self.anchors.astype(self.dtype), self.anchors != 0
        signals, carry = np.zeros(n + len(u) + 1, self.dtype), np.zeros(n, self.dtype)
        x, inputs = signals[:n], signals[n:-1]
        y = np.empty((u.shape[1], len(self.matrix) - n), self.dtype)
        for k, sample in enumerate(u.T):
            inputs[:] = sample
            sums = np.add.accumulate(coefficients * signals[places])[-1]  # from left to right
            y[k], start = sums[n:], anchors * x
            wanted = sums[:n] + anchors * carry
            total = start + wanted
            carry = wanted - (total - start)
            x[:] = np.where(summed, total, sums[:n])
        return y.T

    def _terms(self) -> tuple[Array, Array]:
        """Return the nonzero coefficients and their signals' places, each as (term, sum).

        Short sums are padded with -0, which changes no bit, from a last signal that is always 0.
        """
        present = self.matrix != 0
        shape = max(1, present.sum(axis=1).max()), len(present)
        coefficients, places = np.full(shape, -0.0, self.dtype), np.full(shape, -1)
        coefficients[0] = 0
        rows, columns = np.nonzero(present)
        terms = np.cumsum(present, axis=1)[present] - 1
        coefficients[terms, rows], places[terms, rows] = self.matrix[present], columns
        return coefficients, places
