"""Measure how far a rounded form is from its design, in frequency and in time."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from .._analysis.peaks import maxima
from .._analysis.quadrature import UNDAMPED, Poles, Resolvable, grid, off_the_boundary
from .._loops.loop import Channel
from .._support.base import Array
from .._support.stacks import gains, lengths, times
from .._systems.dense import Dense
from .._systems.stability import pole_noise, separate
from .form import Form

_FLOOR = 1e-3  # a gain counts as at least this part of the peak gain without integrators
_BAND = 1e-3  # relative: so near an undamped pole, any rounding is a large change
_HORIZON = 1e-6  # rad/sample: the lowest frequency in a run of about a million samples
_FLAT = 100  # so many times below its slowest pole, a response has settled
_SMOOTH = 0.5  # the largest relative change of the design's response between two nodes
_BISECTIONS, _MOST_NODES = 30, 20_000  # a response that is all rounding is rough everywhere


class Yardstick:
    """A triangular design, and the weights S P of its loops if it has any.

    Frequencies are values of s / j, as everywhere: the tangent of half the angle of z.
    """

    def __init__(self, design: Dense, weights: Sequence[Channel]) -> None:
        self.design, self.weights, self.time = design, weights, design.time
        poles = design.poles
        # Rounding scatters a repeated pole to both sides of the boundary, but not its mean.
        near = abs(poles[:, None] - poles) <= _BAND * abs(poles)
        margins = self.time.margin(poles) @ near / near.sum(axis=0)
        self._undamped = abs(margins) <= UNDAMPED * abs(poles) + pole_noise(design)
        self._resonances = np.unique(abs(np.angle(1 + poles[self._undamped & (poles != 0)])))
        self._features = [self._resolving(design), Poles(np.array([-_HORIZON]))]

        edges = np.outer(self._resonances, [1 - 1.001 * _BAND, 1 + 1.001 * _BAND])
        self._edges = np.tan(edges[edges < np.pi] / 2)
        omega = np.union1d(grid(self._features, self.time).s.imag, self._edges)
        omega = omega[self._counts(omega)]
        rest = separate(design, lambda poles: poles == 0)[1] if 0 in poles else design
        self._floor = _FLOOR * gains(rest(self._points(omega))).max() or np.finfo(float).tiny
        self._omega, values = self._with_valleys(omega)
        in_a_run = self._omega >= _HORIZON / 2
        self._run = self._omega[in_a_run], values[:, :, in_a_run]

    def error(self, rounded: Dense) -> float:
        """Return the largest relative change of the response, or in loops the peak of ΔK S P."""

        def relative(points: Array) -> Array:
            return self._relative(rounded(points), self.design(points))

        def weighted(weight: Channel) -> Callable[[Array], Array]:
            return lambda at: gains(times(rounded(at) - self.design(at), weight(at)))

        own = [self._features[0], self._resolving(rounded)]
        if self.weights:
            return max(self._peak(weighted(W), [*own, W], self._edges) for W in self.weights)
        return self._peak(relative, [*own, *self._features], self._omega)

    def distance(self, other: Dense) -> float:
        """Return the largest relative change at the frequencies that a run can show."""
        omega, values = self._run
        return float(self._relative(other(self._points(omega)), values).max())

    def errors_in_time(self, form: Form) -> tuple[float, float]:
        """Estimate the worst output's relative RMS error, under white noise and after a step.

        Each term of a sum is off by its last bit. Under noise those errors are white. After a
        step they follow the signal, as when a state stalls. The coefficients' error adds to both.
        """
        omega, values = self._run
        points, white = self._points(omega), np.gradient(2 * np.arctan(omega)) / np.pi
        step = white / abs(points) ** 2
        unit = abs(values).max() or 1.0
        power, moved = (
            (abs(part / unit) ** 2).sum(axis=1) for part in (values, form.response(points) - values)
        )
        sums, bit = form.sums(points), (float(np.finfo(form.dtype).eps) / 4 / unit) ** 2
        errors = (
            (moved @ white + bit * (sums.gains @ white) @ (sums.terms @ white), power @ white),
            ((moved + bit * (sums.gains * sums.terms).sum(axis=1)) @ step, power @ step),
        )
        noise, steady = (
            float(np.sqrt(error / size)[size > 0].max(initial=0)) for error, size in errors
        )
        return noise, steady

    def lost_poles(self, rounded: Dense) -> Array:
        """Return the rounded poles that are not stable, and stand for stable ones of the design."""
        distances = abs(self.design.poles[:, None] - rounded.poles)
        before, after = linear_sum_assignment(distances**2)
        was_stable = (self.time.margin(self.design.poles) > 0) & ~self._undamped
        poles = rounded.poles[after[was_stable[before]]]
        return poles[self.time.margin(poles) <= pole_noise(rounded)]

    def _relative(self, changed: Array, values: Array) -> Array:
        return gains(changed - values) / np.maximum(gains(values), self._floor)

    def _points(self, omega: Array) -> Array:
        return self.time.from_s(1j * omega)

    def _resolving(self, sys: Dense) -> Poles:
        """Return the poles that nodes must resolve: all but the integrators."""
        poles = sys.poles[abs(sys.poles) > pole_noise(sys)]
        return off_the_boundary(poles, self.time)._replace(modal=False)

    def _counts(self, omega: Array) -> Array:
        """Mark the frequencies that lie clear of the undamped poles."""
        apart = abs(2 * np.arctan(omega)[:, None] - self._resonances)
        return np.all(apart >= _BAND * self._resonances, axis=1)

    def _with_valleys(self, omega: Array) -> tuple[Array, Array]:
        """Add nodes until they resolve the design's zeros, where a relative error peaks."""
        values = self.design(self._points(omega))
        for _ in range(_BISECTIONS):
            sizes = np.maximum(lengths(values), self._floor)
            rough = lengths(np.diff(values)) > _SMOOTH * np.minimum(sizes[1:], sizes[:-1])
            middles = np.sqrt(omega[1:] * omega[:-1])[rough]
            middles = middles[self._counts(middles)]
            if not 0 < len(middles) <= _MOST_NODES - len(omega):
                break
            places = np.searchsorted(omega, middles)
            omega = np.insert(omega, places, middles)
            values = np.insert(values, places, self.design(self._points(middles)), axis=2)
        return omega, values

    def _peak(
        self, gain: Callable[[Array], Array], systems: Sequence[Resolvable], more: Array
    ) -> float:
        """Return the peak of a gain, from nodes that resolve these systems and some more."""
        nodes = grid(systems, self.time)
        nodes = nodes.including(np.setdiff1d(more, nodes.s.imag))
        poles = self.time.to_s(np.concatenate([sys.poles for sys in systems]))
        lowest = abs(poles[poles != 0]).min(initial=1) / _FLAT

        def counted(points: Array) -> Array:
            omega = np.maximum(abs(self.time.to_s(points)), lowest)
            return np.where(self._counts(omega), gain(self._points(omega)), 0)[None]

        return maxima(nodes, counted(nodes.points), counted, 1e-3).peak().gain
