"""The dense state-space model that the library computes with."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import control as ct
import numpy as np
import scipy.linalg as la

from .._support.base import Array
from .forms import Modal, Schur, decompose
from .time import Time


@dataclass(frozen=True, eq=False)
class Dense:
    """C (sI - A)⁻¹ B + D. It is decomposed when first needed, and its arrays never change.

    `noise` is the absolute uncertainty of A, where that exceeds the rounding of its entries.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    time: Time
    noise: float = 0.0
    rational: ClassVar[bool] = True
    measured: ClassVar[Array] = np.zeros(0)

    @classmethod
    def gain(cls, D: Array, time: Time) -> Dense:
        p, m = D.shape
        return cls(np.zeros((0, 0)), np.zeros((0, m)), np.zeros((p, 0)), D, time)

    @classmethod
    def strictly_proper(cls, A: Array, B: Array, C: Array, time: Time) -> Dense:
        return cls(A, B, C, np.zeros((len(C), B.shape[1])), time)

    @classmethod
    def from_form(cls, form: Modal | Schur, D: Array) -> Dense:
        """The model in the form's coordinates, with no second decomposition."""
        sys = cls(form.A, form.B, form.C, D, form.time)
        sys.__dict__["form"] = form
        return sys

    @cached_property
    def form(self) -> Modal | Schur:
        return decompose(self.A, self.B, self.C, self.time)

    @property
    def order(self) -> int:
        return len(self.A)

    @property
    def shape(self) -> tuple[int, int]:
        return self.D.shape[0], self.D.shape[1]

    @property
    def poles(self) -> Array:
        return self.form.poles

    @property
    def modal(self) -> bool:
        return isinstance(self.form, Modal)

    @cached_property
    def decomposed(self) -> Dense:
        """The same model with A in real Schur form."""
        return Dense.from_form(self.form, self.D)

    @cached_property
    def T(self) -> Dense:
        """The transposed model, decomposed."""
        return Dense.from_form(self.form.transposed(), self.D.T)

    def with_feedthrough(self, D: Array) -> Dense:
        return Dense.from_form(self.form, D)

    def on_channels(self, count: int) -> Dense:
        """A SISO model repeated along a diagonal."""
        A, B, C, D = (np.kron(np.eye(count), M) for M in (self.A, self.B, self.C, self.D))
        return Dense(A, B, C, D, self.time)

    def as_continuous(self) -> Dense:
        """The model as a function of s: it has the same values along the stability boundary."""
        if not self.time.discrete:
            return self
        A, B = self.time.to_image(self.A, self.B)
        C = self.C @ (np.eye(self.order) - A) / np.sqrt(2)
        return Dense(A, B, C, self.D - self.C @ B / np.sqrt(2), Time())

    def in_time(self, time: Time) -> Dense:
        """The inverse of `as_continuous`."""
        if not time.discrete:
            return replace(self, time=time)
        A, B = time.from_image(self.A, self.B)
        C = self.C @ (2 * np.eye(self.order) + A) / np.sqrt(2)
        return Dense(A, B, C, self.D + self.C @ B / np.sqrt(2), time)

    def to_ss(self, dt: float | bool | None, **labels: Any) -> ct.StateSpace:
        """A copy for the user, whatever python-control's defaults are."""
        A = self.A + self.time.origin * np.eye(self.order)
        matrices = (M.copy() for M in (self.B, self.C, self.D))
        return ct.ss(A, *matrices, dt, remove_useless_states=False, **labels)

    def __call__(self, points: Any) -> Array:
        """The response, as (output, input, node)."""
        return self.form.response(np.atleast_1d(np.asarray(points, complex))) + self.D[:, :, None]

    @property
    def dc_gain(self) -> Array:
        return self(0)[:, :, 0].real

    def channels(self, outputs: slice, inputs: slice) -> Dense:
        return replace(self, B=self.B[:, inputs], C=self.C[outputs], D=self.D[outputs, inputs])

    def __neg__(self) -> Dense:
        return Dense(self.A, self.B, -self.C, -self.D, self.time, self.noise)

    def __add__(self, other: Dense) -> Dense:
        n = self.order
        A = np.zeros((n + other.order,) * 2)
        A[:n, :n], A[n:, n:] = self.A, other.A
        B, C = np.vstack([self.B, other.B]), np.hstack([self.C, other.C])
        return Dense(A, B, C, self.D + other.D, self.time, max(self.noise, other.noise))

    def __matmul__(self, other: Dense) -> Dense:
        """The series connection; it keeps a Schur form."""
        A = la.block_diag(self.A, other.A)
        A[: self.order, self.order :] = self.B @ other.C
        B, C = np.vstack([self.B @ other.D, other.B]), np.hstack([self.C, self.D @ other.C])
        return Dense(A, B, C, self.D @ other.D, self.time)
