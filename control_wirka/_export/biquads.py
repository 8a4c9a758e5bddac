"""A cascade of biquads, each in transposed direct form II."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._support.base import Array
from .._systems.dense import Dense
from .._systems.time import Time
from .form import Form, Sums, rounded, within_range
from .sections import responses, sections


@dataclass(frozen=True, eq=False)
class Biquads(Form):
    """Sections (b0, b1, b2, 1, a1, a2), of which the first takes the input."""

    rows: Array
    dtype: np.dtype
    time: Time
    name = "sos"

    @classmethod
    def of(cls, sys: Dense, dtype: np.dtype) -> Biquads:
        """Factor a triangular SISO model, and round its sections."""
        return cls(rounded(sections(sys), dtype), dtype, sys.time)

    @cached_property
    def model(self) -> Dense:  # type: ignore[override]
        cascade = Dense.gain(np.ones((1, 1)), self.time)
        for b, a in self.rows.reshape(-1, 2, 3):
            n = np.flatnonzero((b != 0) | (a != 0)).max()
            A = np.eye(n, k=1) - np.eye(n) - a[1 : n + 1, None] * np.eye(1, n)
            B = (b - b[0] * a)[1 : n + 1, None]
            cascade = Dense(A, B, np.eye(1, n), b[None, :1], self.time) @ cascade
        return cascade

    @property
    def multiplications(self) -> int:
        return 5 * len(self.rows)

    def sums(self, points: Array) -> Sums:
        top, bottom = (abs(part) ** 2 for part in responses(self.rows, points))
        ones, squares = np.ones((1, len(points))), self.rows[:, :, None] ** 2
        signals = np.cumprod(np.vstack([ones, top / bottom]), axis=0)
        onward = np.cumprod(np.vstack([ones, (top / bottom)[:0:-1]]), axis=0)[::-1]
        terms = squares[:, :3].sum(axis=1) * signals[:-1] + squares[:, 3:].sum(axis=1) * signals[1:]
        return Sums(terms, (onward / bottom)[None])

    def in_range(self) -> Biquads:
        gains = abs(self.rows[:, :3]).max(axis=1)
        return replace(self, rows=within_range(self.rows, gains, self.dtype))

    def simulate(self, u: Array) -> Array:
        signal = u[0].copy()
        for b0, b1, b2, _, a1, a2 in self.rows.astype(self.dtype):
            first = second = self.dtype.type(0)
            for k, x in enumerate(signal):
                signal[k] = y = b0 * x + first
                first, second = b1 * x - a1 * y + second, b2 * x - a2 * y
        return signal[None]
