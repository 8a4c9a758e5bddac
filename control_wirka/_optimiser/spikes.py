"""Keep a fit to noisy data from hiding a sharp resonance between two samples."""

from __future__ import annotations

import numpy as np

from .._support.stacks import gains, lengths
from .projection import Projection
from .search import Search
from .sections import Sections

_SPIKE = 1.2  # a peak this far above the data around it is suspect
_NEIGHBOURS = 10  # samples on each side, from which the noise is estimated
_AT_MOST = 1.5  # the growth of the cost that is never put down to noise
_SIGNIFICANT = 20.0  # in variances: what a spare pole can gain on noise alone


def without_spikes(search: Search, sections: Sections) -> Projection:
    """Widen each suspect pole to the spacing of the samples, unless the data insist on it."""
    fit, table = search.fitted(sections), search.problem.measure.rough
    omega, heights = table.s.imag, gains(table.values[1]) / search.frame.unit
    for pole in sections.modes.poles:
        distance = abs(omega - pole.imag)
        near = np.argsort(distance)[: 2 * _NEIGHBOURS]
        gap = np.unique(distance[near])[: 1 + bool(pole.imag)][-1]
        height = gains(fit.parameters.response(np.array([1j * pole.imag])))[0]
        if -pole.real >= gap or height <= _SPIKE * heights[distance <= 2 * gap].max():
            continue
        modes = fit.sections.modes
        poles = modes.poles.copy()
        poles[abs(poles - pole).argmin()] = -2 * gap + 1j * pole.imag
        wider = search.fitted(Sections.from_modes(modes._replace(poles=poles), sections.pole_range))
        squares = lengths(wider.residual.view(complex).reshape(wider.nodes.values.shape)) ** 2
        variance = max(np.median(squares[near]) / np.log(2), fit.cost / len(omega))
        if wider.cost <= min(fit.cost + _SIGNIFICANT * variance, _AT_MOST * fit.cost):
            fit = wider
    return fit
