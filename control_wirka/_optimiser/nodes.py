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
_APART = 1e-11  # the least relative distance between nodes that are not data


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
    def beside(self) -> Array:
        """Each node between its neighbours, as (node, 3). At an end it stands in for one."""
        return np.clip(np.arange(len(self.s))[:, None] + (-1, 0, 1), 0, len(self.s) - 1)

    def vertex_shares(self, nodes: Array, values: Array) -> Array:
        """Return the share of three values around each node in the top of their parabola.

        At an end, and on data, the top is the node itself.
        """
        shares, (a, b) = np.zeros(values.shape), self._gaps[:, nodes]
        rise, fall = (values[:, 1] - values[:, 0]) / a, (values[:, 1] - values[:, 2]) / b
        inner = (values[:, 1] > values[:, 0]) & (nodes < len(self.s) - 1) & self._smooth
        t = inner * (rise * b - fall * a) / (2 * (rise + fall) + ~inner) / (a + b)
        shares[:, 0], shares[:, 2] = t * (t * (a + b) - b) / a, t * (t * (a + b) + a) / b
        shares[:, 1] = 1 - shares[:, 0] - shares[:, 2]
        return shares

    @cached_property
    def _gaps(self) -> Array:
        """The logarithmic distance of each node from the one below and the one above."""
        gaps = np.ones((2, len(self.s)))
        if self._smooth:
            gaps[0, 1:] = gaps[1, :-1] = np.log(self.s.imag[1:] / self.s.imag[:-1])
        return gaps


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
