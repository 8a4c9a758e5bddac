"""Two objectives in terms of the closed loop: its distance from the full one, and its stability."""

from __future__ import annotations

from dataclasses import replace
from typing import TypeVar

import numpy as np
import scipy.linalg as la

from .._analysis.loop import close
from .._analysis.quadrature import COARSE, Poles, Samples
from .._support.base import EPS, Array
from .descent import Quadratic
from .least_squares import Target
from .projection import output_rows, real_rows
from .sections import Sections

Kind = TypeVar("Kind", "Distance", "Instability")


class Landscape:
    """The full loop, sampled; the samples hold the plant, the kept part and the closed loop."""

    def __init__(self, target: Target) -> None:
        problem, loop = target.problem, target.problem.loop
        assert loop is not None
        self.target, self.problem, self.sign = target, problem, loop.sign
        self.samples = Samples(
            lambda points: (loop.plant(points), problem.kept(points), loop(points)),
            [loop], problem.time, COARSE,
        )  # fmt: skip


class _LoopPoint:
    """Sections as a controller, with all their coefficients free (Gauss-Newton)."""

    cost: float

    def __init__(self, landscape: Landscape, sections: Sections) -> None:
        self.landscape, self.sections = landscape, sections
        self.model = landscape.target.model(sections)
        self.loop = landscape.problem.loop_with(self.model)

    @property
    def noise(self) -> float:
        return 1e3 * EPS * self.cost

    def _stepped(self, step: Array) -> Sections:
        sections, count = self.sections, len(self.sections.a) * self.sections.width
        change = np.pad(step[count:], (0, sections.C.size - len(step[count:])))
        return replace(
            sections.moved(step[:count]), C=sections.C + change.reshape(sections.C.shape)
        )

    def _jacobian(self, s: Array, left: Array, right: Array) -> Array:
        """Of left · sections(s) · right by all coefficients; the nodes are the last axis."""
        sections, reciprocals = self.sections, self.sections.reciprocals(s)
        J = sections.derivatives(s, reciprocals, left, right)
        states = sections.states(s, reciprocals, sections.inputs_through(right))
        return np.vstack(
            [real_rows(J, len(J) * sections.width), output_rows(states, left, sections.order)]
        )

    def _sides(self, s: Array, left: Array, right: Array) -> tuple[Array, Array]:
        """The factors around a change of the controller, as factors around the sections."""
        target = self.landscape.target
        right = right * (self.landscape.sign / target.time.image_factor(s))[:, None, None]
        left, right = target.orient(left), target.orient(right)
        left, right = (right, left) if target.transposed else (left, right)
        return left.transpose(1, 2, 0), right.transpose(1, 2, 0)

    def _quadratic(self, J: Array, residual: Array) -> Quadratic:
        sections, target = self.sections, self.landscape.target
        gradient, count = J @ residual, len(sections.a) * sections.width
        free, bounded = sections.free_directions(gradient[:count], target.input_scale)
        # An output vector may change by the size of its section, or by enough to matter.
        size = abs(sections.C[:, 0]) / np.sqrt(sections.b)[:, None] + abs(sections.C[:, 1])
        size = np.stack([size * np.sqrt(sections.b)[:, None], size], axis=1)
        size = size.ravel()[: len(J) - count]
        lengths = np.linalg.norm(J[count:], axis=1)
        reach = np.divide(np.sqrt(self.cost), lengths, out=0 * lengths, where=lengths > 0)
        free = la.block_diag(free, np.diag(size + reach) / 2)
        if target.dc is not None:  # only steps that keep the DC gain
            s, _, left, right = target.dc_node()
            free = free @ la.null_space(self._jacobian(s, left, right + 0j).T @ free)
        J = free.T @ J
        return Quadratic(gradient @ free, J @ J.T, free, bounded)


class Distance(_LoopPoint):
    """The squared H2 distance between the closed loops; it is infinite at the edge of stability."""

    def __init__(self, landscape: Landscape, sections: Sections) -> None:
        super().__init__(landscape, sections)
        self.cost = np.inf
        if self.loop.stable:
            self._samples = landscape.samples.refined(Poles(self.loop.poles))
            plant, kept, full = self._samples.values
            self._closed = close(plant, kept + self.model(self._samples.points), landscape.sign)
            self._error = self._closed - full
            self.cost = float(self._samples.density(self._error).sum())

    def moved(self, step: Array) -> Distance | None:
        return attempt(Distance, self.landscape, self._stepped(step))

    def quadratic(self) -> Quadratic:
        s, root = self._samples.s, np.sqrt(self._samples.weights)[:, None, None]
        J = self._jacobian(s, *self._sides(s, self._closed, self._closed * root))
        error = self.landscape.target.orient(self._error * root).transpose(1, 2, 0)
        return self._quadratic(J, real_rows(error, 1)[0])


class Instability(_LoopPoint):
    """How far the closed-loop poles are beyond a safe margin, squared; 0 once the loop is stable.

    Each excess is relative to the pole's size, so slow poles count as much as fast ones.
    """

    def __init__(self, landscape: Landscape, sections: Sections) -> None:
        super().__init__(landscape, sections)
        time, full = landscape.target.time, landscape.problem.loop
        assert full is not None
        self._poles, left, right = la.eig(self.loop.closed.A, left=True)
        closed = self.loop.closed
        self._outputs = (closed.C @ right / np.sum(left.conj() * right, axis=0)).T
        self._inputs = left.conj().T @ closed.B
        # Each pole is asked for a part of the margin that the full loop has near it.
        self._s, known = time.to_s(self._poles), time.to_s(full.poles)
        nearest = known[abs(self._s[:, None] - known).argmin(axis=1)]
        wanted = min(-known.real) / 4
        self._scale = abs(self._s) + abs(nearest)
        self._excess = np.maximum(self._s.real + wanted, 0) / self._scale
        self.cost = 0.0 if self.loop.stable else float(self._excess @ self._excess)

    def moved(self, step: Array) -> Instability | None:
        return attempt(Instability, self.landscape, self._stepped(step))

    def quadratic(self) -> Quadratic:
        k = np.flatnonzero((self._excess > 0) & (self._poles.imag >= 0))
        s, time = self._s[k], self.landscape.target.time
        # A pole moves by sign · bᵀ dK c, with c bᵀ its residue in the closed loop.
        speed = ((1 - s) ** 2 / 2 if time.discrete else 1) / self._scale[k]
        left, right = self._inputs[k, None, :], (self._outputs[k] * speed[:, None])[:, :, None]
        copies = np.sqrt(1 + (s.imag != 0))
        J = self._jacobian(s, *self._sides(s, left, right))[:, ::2] * copies
        return self._quadratic(J, self._excess[k] * copies)


def attempt(kind: type[Kind], landscape: Landscape, sections: Sections) -> Kind | None:
    """The point, or None if it is out of bounds for its objective."""
    try:
        with np.errstate(over="raise", divide="raise", invalid="raise"):
            point = kind(landscape, sections)
    except (np.linalg.LinAlgError, FloatingPointError):
        return None
    return point if np.isfinite(point.cost) else None
