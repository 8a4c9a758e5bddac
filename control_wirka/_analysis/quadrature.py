"""Integrate along the stability boundary.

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
from .._systems.forms import cauchy_sums
from .._systems.time import Time


class Rule(NamedTuple):
    """Gauss nodes per panel, and the Bernstein ellipse around it that holds no pole.

    The relative error is about ellipse ** (-2 * nodes).
    """

    nodes: int
    ellipse: float
    turn: float = 0.6  # radians per node, where a delay turns the phase


FINE = Rule(10, 3.0)
COARSE = Rule(5, 2.2)
ROUGH = Rule(4, 2.0, 2.0)


UNDAMPED = 1e-7  # a damping ratio below which an open-loop pole is not resolved
_NODES_ON_DATA = 10  # per panel at least, so that the highest is within 1 % of a peak


class Resolvable(Protocol):
    """What the nodes must resolve in a response.

    It is not `modal` if clusters of its poles may act as repeated ones. If it rests on data,
    `measured` holds their frequencies, as values of s / j.
    """

    @property
    def poles(self) -> Array: ...
    @property
    def modal(self) -> bool: ...
    @property
    def measured(self) -> Array: ...


class Poles(NamedTuple):
    poles: Array
    modal: bool = True
    measured: Array = np.zeros(0)


class Samples:
    """Responses at the nodes of a quadrature: the squared H2 norm of f is Σ weights ‖f‖².

    `s` and `weights` are (node,), in no order, and each of `values` is (output, input, node).
    """

    def __init__(
        self,
        function: Callable[[Array], Sequence[Array]],
        systems: Sequence[Resolvable],
        time: Time,
        rule: Rule = FINE,
    ) -> None:
        self.function, self.time, self._rule = function, time, rule
        self.measured = np.unique(np.concatenate([np.zeros(0), *(x.measured for x in systems)]))
        # In discrete time the weights have a pole of their own, at z = 0.
        poles, winding = self._singularities([*systems, Poles(np.full(int(time.discrete), -1.0))])
        middle = np.exp(np.mean(np.log(abs(poles)))) if len(poles) else 1.0
        edges = np.unique(
            [0, *(self.measured[[0, -1]] if len(self.measured) else [middle]), np.inf]
        )
        panels = np.column_stack([edges[:-1], edges[1:]])
        pieces = _bisect(panels, poles, winding, rule)
        self._panels = np.vstack([panels[_whole(panels, pieces)], pieces])
        self._counts, self.s, self.weights, *self.values = self._sample(self._panels)

    @property
    def points(self) -> Array:
        return self.time.from_s(self.s)

    def refined(self, *systems: Resolvable) -> Samples:
        """These samples with more poles resolved."""
        return self.split(self.pieces(*systems))

    def pieces(self, *systems: Resolvable) -> Array:
        """Of the panels that are too wide for these poles, as (piece, edge)."""
        return _bisect(self._panels, *self._singularities(systems), self._rule)

    def split(self, new: Array) -> Samples:
        """With these pieces in place of their panels; only they are evaluated."""
        if not len(new):
            return self
        kept = _whole(self._panels, new)
        finer, nodes = copy.copy(self), np.flatnonzero(np.repeat(kept, self._counts))
        counts, *added = self._sample(new)
        finer._panels = np.vstack([self._panels[kept], new])
        finer._counts = np.concatenate([self._counts[kept], counts])
        finer.s, finer.weights, *finer.values = (
            np.concatenate([old.take(nodes, axis=-1), more], axis=-1)
            for old, more in zip((self.s, self.weights, *self.values), added)
        )
        return finer

    def including(self, omega: Array) -> Samples:
        """These samples and some of no weight, such as peaks. They cannot be refined further."""
        if not len(omega):
            return self
        more, added = (
            copy.copy(self),
            (1j * omega, 0 * omega, *self.function(self.time.from_s(1j * omega))),
        )
        more.s, more.weights, *more.values = (
            np.concatenate(parts, axis=-1)
            for parts in zip((self.s, self.weights, *self.values), added)
        )
        return more

    def density(self, values: Array) -> Array:
        """What each node adds to the squared norm."""
        return self.weights * (values.real**2 + values.imag**2).sum(axis=(0, 1))

    def norm(self, values: Array) -> float:
        size = abs(values).max(initial=0)
        return float(size * np.sqrt(self.density(values / size).sum())) if size else 0.0

    def _sample(self, panels: Array) -> list[Array]:
        """The number of nodes in each panel, and s, the weights and the values at them."""
        x, w = _gauss(_NODES_ON_DATA if len(self.measured) else self._rule.nodes)
        low, width = panels[:, :1], np.diff(panels)
        tail = np.isinf(width)  # integrated in 1 / ω
        omega = np.where(tail, low / x, low + width * x)
        weights = np.where(tail, low / x**2 * w, width * w)
        if len(self.measured):
            nodes = [self._on_data(*each) for each in zip(panels, omega, weights)]
            counts = np.array([len(each) for each, _ in nodes])
            omega, weights = (np.concatenate(part) for part in zip(*nodes))
        else:
            counts = np.full(len(panels), self._rule.nodes)
        s = 1j * omega.ravel()
        weights = weights.ravel() / np.pi * abs(self.time.image_factor(s)) ** 2
        return [counts, s, weights, *self.function(self.time.from_s(s))]

    def _on_data(self, panel: Array, omega: Array, weights: Array) -> tuple[Array, Array]:
        """A midpoint rule on a panel's measured frequencies, and its Gauss nodes if few.

        The narrowest panels surround an undamped pole, on which a measured frequency may lie.
        """
        first, last = np.searchsorted(self.measured[:-1], panel)
        inside = self.measured[first : last + (panel[1] == self.measured[-1])]
        if not len(inside) or panel[1] - panel[0] < 10 * UNDAMPED * panel[0]:
            return omega, weights
        omega = np.union1d(inside, omega) if len(inside) < len(omega) else inside
        return omega, np.diff(np.concatenate([panel[:1], (omega[1:] + omega[:-1]) / 2, panel[1:]]))

    def _singularities(self, systems: Sequence[Resolvable]) -> tuple[Array, Array]:
        """Upper poles as frequency + j distance, and those whose phase must be followed too."""
        folded = [np.zeros(0, complex)]
        for sys in systems:
            s = self.time.to_s(sys.poles)
            s = s[(s.imag >= 0) & (s != 0)]
            folded.append(s.imag + 1j * np.maximum(abs(s.real), 100 * EPS * abs(s)))
        winding = [poles for poles, sys in zip(folded[1:], systems) if not sys.modal]
        return np.sort(np.concatenate(folded)), np.concatenate([folded[0], *winding])


class Table(Samples):
    """Data that are known at their own frequencies alone. The norm is their root mean square."""

    def __init__(self, s: Array, values: Sequence[Array], time: Time) -> None:
        self.s, self.values, self.time, self.measured = s, list(values), time, np.unique(s.imag)
        self.weights = np.full(len(s), 1 / len(s))

    def pieces(self, *systems: Resolvable) -> Array:
        return np.zeros((0, 2))

    def including(self, omega: Array) -> Samples:
        return self


def grid(systems: Sequence[Resolvable], time: Time, rule: Rule = COARSE) -> Samples:
    """Nodes alone."""
    return Samples(lambda _: [], systems, time, rule)


def off_the_boundary(poles: Array, time: Time) -> Poles:
    """Poles that may be undamped, moved so that no node comes within rounding of them."""
    s = time.to_s(poles)
    return Poles(time.from_s(-np.maximum(abs(s.real), UNDAMPED * abs(s)) + 1j * s.imag))


@cache
def _gauss(count: int) -> tuple[Array, Array]:
    x, w = np.polynomial.legendre.leggauss(count)
    return (x + 1) / 2, w / 2


def _bisect(panels: Array, poles: Array, winding: Array, rule: Rule) -> Array:
    """The pieces of the panels that are too wide."""
    pieces, wide = [panels[:0]], panels[_too_wide(panels, poles, winding, rule)]
    while len(wide):
        low, high = wide.T
        middle = np.where(np.isinf(high), rule.ellipse * low, (low + high) / 2)
        halves = np.column_stack([np.concatenate([low, middle]), np.concatenate([middle, high])])
        again = _too_wide(halves, poles, winding, rule)
        pieces.append(halves[~again])
        wide = halves[again]
    return np.vstack(pieces)


def _whole(panels: Array, pieces: Array) -> Array:
    """Which panels are not among those that the pieces make up."""
    return ~np.isin(panels[:, 0], pieces[:, 0])


def _too_wide(panels: Array, poles: Array, winding: Array, rule: Rule) -> Array:
    low, high = panels.T
    tail = np.isinf(high)
    high = np.where(tail, 2 * low, high)
    # The ellipse has its foci at the panel's ends; its axes are these multiples of the width.
    along, across = ((rule.ellipse + sign / rule.ellipse) / 4 * (high - low) for sign in (1, -1))
    middle = (low + high) / 2
    first, last = (np.searchsorted(poles.real, middle + sign * along) for sign in (-1, 1))
    panel = np.repeat(np.arange(len(panels)), last - first)
    near = poles[np.arange(len(panel)) - np.repeat(np.cumsum(last - first) - last, last - first)]
    inside = ((near.real - middle[panel]) / along[panel]) ** 2 + (
        near.imag / across[panel]
    ) ** 2 < 1
    wide = np.bincount(panel[inside], minlength=len(panels)) > 0
    wide[tail] = low[tail] < 2 * abs(poles).max(initial=0)
    if len(winding):  # a delay of many steps has distant poles, but its phase turns quickly
        turning = 2 * cauchy_sums(middle + 0j, winding, np.ones((1, len(winding))))[0].imag
        wide |= turning * (high - low) > np.where(tail, 0.4, 1) * rule.turn * rule.nodes
    return wide
