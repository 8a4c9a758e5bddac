"""The frequencies at which terms are read, and a model's trial response there."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._analysis.quadrature import Samples
from .._loops.loop import Loop
from .._loops.responses import Closed
from .._support.base import Array
from .._support.stacks import determinant
from .jacobian import Jacobian
from .parametrisation import Parameters

_AROUND = np.array([-2, -1, 0, 1, 2]) / 3  # further nodes at a peak, in steps of those beside it
_BEYOND = 30.0  # how far past the outer nodes two more stand for zero and infinite frequency
_PLACES = np.arange(4) / 4
_OTHERS = np.array([[1, 2, 3], [0, 2, 3], [0, 1, 3], [0, 1, 2]])
_AMPLIFICATION = 2.5  # of the values by a cubic; beyond it only the nodes count
_APART = 1e-10  # the least relative distance between nodes that are not data


Winding = Callable[[Array], Array]  # a return difference at the nodes, from a model's change there


class Site(NamedTuple):
    """Samples that resolve a candidate, and the loop that it closes there, if any.

    A term whose poles are no loop's gives the `winding` that shows them.
    """

    samples: Samples
    loop: Loop | None = None
    winding: Callable[[Nodes], Winding] | None = None


class Nodes:
    """A site's samples in order of frequency, with more at both ends and around some `peaks`."""

    def __init__(self, site: Site, peaks: Array) -> None:
        samples, self.loop = site.samples, site.loop
        self._smooth = not len(samples.measured)
        if self._smooth:
            omega = np.sort(samples.s.imag)
            k = np.clip(omega.searchsorted(peaks), 1, len(omega) - 1)
            around = peaks[:, None] * (omega[k] / omega[k - 1])[:, None] ** _AROUND
            samples = samples.including(
                np.append(around, [omega[0] / _BEYOND, omega[-1] * _BEYOND])
            )
        order = np.argsort(samples.s.imag, kind="stable")
        omega, weights = samples.s.imag[order], samples.weights[order]
        if self._smooth:
            distinct = np.flatnonzero(np.diff(omega, prepend=-1) > _APART * omega)
            order, weights = order[distinct], np.add.reduceat(weights, distinct)
        self.s, self.roots = samples.s[order], np.sqrt(weights)
        self.values = [each.take(order, axis=-1) for each in samples.values]
        self.points = samples.time.from_s(self.s)
        self.winding = site.winding and site.winding(self)

    @cached_property
    def controller(self) -> Array:
        """The candidate's response."""
        assert self.loop is not None
        return self.loop.controller(self.points)

    @cached_property
    def full(self) -> Closed:
        """The full controller's loop."""
        assert self.loop is not None
        return self.loop.reference_at(self.values)

    @cached_property
    def interpolation(self) -> tuple[Array, Array]:
        """The four nodes around each node's interval, and their shares in a cubic through them.

        They are (node, 4), and (node, place, 4) for a few places from that node towards the next.
        Data are noisy, and have only the nodes themselves.
        """
        omega, count = self.s.imag, len(self.s)
        if not self._smooth or count < 4:
            return np.arange(count)[:, None], np.ones((count, 1, 1))
        around = np.clip(np.arange(count) - 1, 0, count - 4)[:, None] + np.arange(4)
        # A response is smooth in ω towards zero frequency, and in 1 / ω towards infinity.
        both = np.array([_cubic_shares(x, around) for x in (omega, 1 / omega)])
        amplification = abs(both).sum(axis=3).max(axis=2)
        shares = both[amplification.argmin(axis=0), np.arange(count)]
        unsafe = amplification.min(axis=0) > _AMPLIFICATION
        shares[unsafe] = (around == np.arange(count)[:, None])[unsafe, None]
        return around, shares


def _cubic_shares(x: Array, around: Array) -> Array:
    """Return Lagrange's weights of the nodes around each interval, at the places in it."""
    known = x[around] - x[:, None]
    places, others = np.diff(x, append=x[-1])[:, None] * _PLACES, known[:, _OTHERS]
    factors = (places[:, :, None, None] - others[:, None]) / (known[:, :, None] - others)[:, None]
    return factors.prod(axis=3)


class Trial:
    """Parameters whose response differs from the candidate's by `change` at the nodes.

    `phase` is that of their denominator. The terms of one site share a trial.
    """

    def __init__(self, nodes: Nodes, parameters: Parameters, change: Array, phase: Array) -> None:
        self.nodes, self.change, self._parameters, self._phase = nodes, change, parameters, phase

    @cached_property
    def closed(self) -> Closed:
        assert self.nodes.loop is not None
        return self.nodes.loop.closed_at(self.nodes.values, self.nodes.controller + self.change)

    @cached_property
    def phase(self) -> Array:
        """The phase of the characteristic polynomial, but for the factors that no step changes."""
        if self.nodes.winding:
            return self._phase + np.angle(determinant(self.nodes.winding(self.change)))
        if self.nodes.loop is None:
            return self._phase
        return self._phase + np.angle(determinant(self.closed.return_difference))

    def jacobian(self, L: Array, R: Array, nodes: Array | None = None) -> Jacobian:
        """Return the Jacobian of L K R, in factors of which neither overflows when squared."""
        size = float(abs(L).max()) or 1.0
        J = self._jacobian if nodes is None else self._jacobian.at(nodes)
        return J.between(L / size, R * (size * self._parameters.frame.unit))

    @cached_property
    def _jacobian(self) -> Jacobian:
        return self._parameters.jacobian(self.nodes.s)
