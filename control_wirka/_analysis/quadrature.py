"""Integrate and maximise along the stability boundary.

The frequency axis s = jω (the unit circle through its image) is bisected until every Gauss
panel is narrow beside its distance to the poles. Differences of responses are integrated
directly, which resolves errors far below what Gramians can.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple, Protocol

import numpy as np

from .._support.base import EPS, Array
from .._systems.time import Time


class Rule(NamedTuple):
    """Gauss nodes per panel, and the Bernstein ellipse around it that holds no pole.

    The relative error is about ellipse ** (-2 * nodes).
    """

    nodes: int
    ellipse: float


FINE = Rule(10, 3.0)
COARSE = Rule(5, 2.2)


class HasPoles(Protocol):
    """A model's poles; it is not `modal` if clusters of them may act as repeated poles."""

    @property
    def poles(self) -> Array: ...
    @property
    def modal(self) -> bool: ...


class Poles(NamedTuple):
    poles: Array
    modal: bool = True


class Samples:
    """Responses at the nodes of a quadrature: the squared H2 norm of f is Σ weights ‖f‖²."""

    def __init__(
        self,
        function: Callable[[Array], Sequence[Array]],
        systems: Sequence[HasPoles],
        time: Time,
        rule: Rule = FINE,
    ) -> None:
        self._function, self.time, self._rule = function, time, rule
        poles, winding = self._singularities(systems)
        middle = np.exp(np.mean(np.log(abs(poles)))) if len(poles) else 1.0
        panels = _bisect(np.array([[0, middle], [middle, np.inf]]), poles, winding, rule)
        self._panels = np.vstack(panels[1:])
        self.s, self.weights, *self.values = self._sample(self._panels)

    @property
    def points(self) -> Array:
        return self.time.from_s(self.s)

    def refined(self, *systems: HasPoles) -> Samples:
        """These samples with more poles resolved; only the panels that split are evaluated."""
        kept, _, new = _bisect(self._panels, *self._singularities(systems), self._rule)
        if not len(new):
            return self
        finer, nodes = copy.copy(self), np.repeat(kept, self._rule.nodes)
        finer._panels = np.vstack([self._panels[kept], new])
        finer.s, finer.weights, *finer.values = (
            np.concatenate([old[nodes], added])
            for old, added in zip((self.s, self.weights, *self.values), self._sample(new))
        )
        return finer

    def density(self, values: Array) -> Array:
        """What each node adds to the squared norm."""
        return self.weights * (values.real**2 + values.imag**2).sum(axis=(1, 2))

    def norm(self, values: Array) -> float:
        size = abs(values).max(initial=0)
        return float(size * np.sqrt(self.density(values / size).sum())) if size else 0.0

    def peak(self, function: Callable[[Array], Array], values: Array | None = None) -> float:
        """The largest singular value of a response along the boundary; `values` at the nodes."""
        order = np.argsort(self.s.imag)
        gains = _gains(function(self.points) if values is None else values)[order]
        omega = self.s.imag[order]
        omega = np.concatenate([[1e-3 * omega[0]], omega, [1e6 * omega[-1]]])
        padded = np.pad(gains, 1)
        tops = np.flatnonzero((gains >= padded[:-2]) & (gains >= padded[2:]))
        tops = tops[np.argsort(-gains[tops])[:12]]
        low, high, best = omega[tops], omega[tops + 2], gains.max()
        for _ in range(7):
            grid = np.geomspace(low, high, 11, axis=1)
            found = _gains(function(self.time.from_s(1j * grid.ravel()))).reshape(grid.shape)
            top, row = found.argmax(axis=1), np.arange(len(grid))
            low, high = grid[row, np.maximum(top - 1, 0)], grid[row, np.minimum(top + 1, 10)]
            best = max(best, found.max())
        return float(best)

    def _sample(self, panels: Array) -> list[Array]:
        x, w = _gauss(self._rule.nodes)
        low, width = panels[:, :1], np.diff(panels)
        tail = np.isinf(width)  # integrated in 1 / ω
        omega = np.where(tail, low / x, low + width * x).ravel()
        weights = np.where(tail, low / x**2 * w, width * w).ravel() / np.pi
        s = 1j * omega
        weights *= abs(self.time.image_factor(s)) ** 2
        return [s, weights, *self._function(self.time.from_s(s))]

    def _singularities(self, systems: Sequence[HasPoles]) -> tuple[Array, Array]:
        """Upper poles as frequency + j distance, and those whose phase must be followed too."""
        folded = [np.zeros(0, complex)]
        for sys in systems:
            s = self.time.to_s(sys.poles)
            s = s[(s.imag >= 0) & (s != 0)]
            folded.append(s.imag + 1j * np.maximum(abs(s.real), 100 * EPS * abs(s)))
        winding = [poles for poles, sys in zip(folded[1:], systems) if not sys.modal]
        return np.concatenate(folded), np.concatenate([folded[0], *winding])


def _gains(values: Array) -> Array:
    if 1 in values.shape[1:]:
        return np.hypot.reduce(abs(values).reshape(len(values), -1), axis=1)
    return np.linalg.norm(values, 2, axis=(1, 2))


@cache
def _gauss(count: int) -> tuple[Array, Array]:
    x, w = np.polynomial.legendre.leggauss(count)
    return (x + 1) / 2, w / 2


def _bisect(panels: Array, poles: Array, winding: Array, rule: Rule) -> tuple[Array, Array, Array]:
    """Which panels are narrow enough, those panels, and the pieces of the others."""
    kept = ~_too_wide(panels, poles, winding, rule)
    pieces, wide = [panels[:0]], panels[~kept]
    while len(wide):
        low, high = wide.T
        middle = np.where(np.isinf(high), rule.ellipse * low, (low + high) / 2)
        halves = np.column_stack([np.concatenate([low, middle]), np.concatenate([middle, high])])
        again = _too_wide(halves, poles, winding, rule)
        pieces.append(halves[~again])
        wide = halves[again]
    return kept, panels[kept], np.vstack(pieces)


def _too_wide(panels: Array, poles: Array, winding: Array, rule: Rule) -> Array:
    low, high = panels.T
    tail = np.isinf(high)
    high = np.where(tail, 2 * low, high)
    reach = (abs(poles - low[:, None]) + abs(poles - high[:, None])).min(axis=1, initial=np.inf)
    wide = reach < (rule.ellipse + 1 / rule.ellipse) / 2 * (high - low)
    wide[tail] = low[tail] < 2 * abs(poles).max(initial=0)
    if len(winding):  # a delay of many steps has distant poles, but its phase turns quickly
        turning = (2 * winding.imag / abs(winding - (low + high)[:, None] / 2) ** 2).sum(axis=1)
        wide |= turning * (high - low) > np.where(tail, 0.25, 0.6) * rule.nodes
    return wide
