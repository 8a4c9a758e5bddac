"""Keep the spare poles of a fit to data from hiding at the boundary, between two samples."""

from __future__ import annotations

import numpy as np

from ..._support.base import Array
from ..._support.stacks import gains, lengths
from ..._systems.time import Time
from ..sections import Sections
from .projection import Projection
from .search import Search

_SPIKE = 1.2  # a peak this far above the data around it is suspect
_UNDAMPED = 0.05  # and so is a pole of this width, relative to the spacing of the samples
_NEIGHBOURS = 10  # samples on each side, from which the noise is estimated
_AT_MOST = 1.5  # the growth of the cost that is never put down to noise
_SIGNIFICANT = 20.0  # in variances: what a spare pole can gain on noise alone
_NEGLIGIBLE = 1e-7  # a relative error that no pole may be narrow for


def without_spikes(search: Search, sections: Sections) -> Projection:
    """Widen each suspect pole to the spacing of the samples, unless the data insist on it."""
    fit, table, time = search.fitted(sections), search.problem.measure.rough, search.frame.time
    omega, heights = _exponent(table.s, time).imag, gains(table.values[1]) / search.frame.unit
    negligible = (_NEGLIGIBLE * search.squares.norm) ** 2
    for pole in sections.modes.poles:
        exponent = complex(_exponent(pole, time))
        distance = abs(omega - exponent.imag)
        near = np.argsort(distance)[: 2 * _NEIGHBOURS]
        distinct = np.unique(distance[near])
        gap = distinct[: 1 + bool(pole.imag or distinct[0] < _UNDAMPED * distinct[:2][-1])][-1]
        height = gains(fit.parameters.response(_pole(np.array([1j * exponent.imag]), time)))[0]
        tall = height > _SPIKE * heights[distance <= 2 * gap].max()
        if -exponent.real >= gap * (1 if tall else _UNDAMPED):
            continue
        modes, moved = fit.sections.modes, _pole(-2 * gap + 1j * exponent.imag, time)
        poles = modes.poles.copy()
        poles[abs(poles - pole).argmin()] = moved if pole.imag else moved.real
        wider = search.fitted(Sections.from_modes(modes._replace(poles=poles), sections.pole_range))
        residual = wider.residual.view(complex).reshape(wider.nodes.values.shape)
        variance = max(np.median(lengths(residual)[near] ** 2) / np.log(2), fit.cost / len(omega))
        if wider.cost <= min(fit.cost + _SIGNIFICANT * variance, _AT_MOST * fit.cost) + negligible:
            fit = wider
    return fit


def _exponent(s: Array, time: Time) -> Array:
    """Return s, or in discrete time log z, in which frequencies and widths are the user's."""
    if not time.discrete:
        return s
    with np.errstate(divide="ignore"):
        exponent = np.log(1 + time.from_s(s))
    return exponent.real + 1j * abs(exponent.imag)


def _pole(exponent: Array | complex, time: Time) -> Array:
    """Invert `_exponent`."""
    return np.tanh(exponent / 2) if time.discrete else np.asarray(exponent)
