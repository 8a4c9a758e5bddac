"""Name the likely cause when frequency data cannot be fitted.

Too low an order and plain noise are no such cause. So each test compares fits of ample order,
which only the fault in question tells apart.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._analysis.outliers import asymmetry, bends, outliers
from .._analysis.vector_fitting import VectorFit, vector_fit
from .._support.base import Array
from .._support.stacks import lengths
from .._systems.data import Data

# Relative errors: that of rounding, one that needs no explanation, and one that does.
_EXACT, _GOOD, _POOR = 1e-9, 1e-3, 1e-2
_SOMEWHAT, _CLEARLY, _BY_FAR = 1.25, 2.0, 10.0  # ratios of two errors
_AMPLE, _MOST_POLES, _SAMPLES_PER_POLE = 12, 64, 4
_TALL = 0.8  # the quantile above which a sample is tall


class Cause(NamedTuple):
    """A few words for a table, and the warning in full."""

    label: str
    warning: str


_NO_PHASE = Cause(
    "no phase",
    "the data are purely real, like magnitudes without their phase, and no causal model fits "
    "them. Give the whole response, magnitude * exp(1j * phase).",
)
_UNSTABLE = Cause(
    "unstable data",
    "the data seem to come from an unstable system: unstable poles fit them far better, but the "
    "result is always stable. If the system is stable, check the sign of the phase and any delay "
    "that was taken out; else fit a stable closed loop around it.",
)
_FEEDTHROUGH = Cause(
    "needs a feedthrough",
    "the data seem to have a feedthrough, which the result lacks. Pass fit_feedthrough=True.",
)


class Diagnosis:
    """The faults of data under a scalar weight, as far as fits with this many poles show them."""

    def __init__(self, data: Data, weight: Array, mirrored: Array, poles: int) -> None:
        self._used, self._unit = weight > 0, abs(data.values).max() or 1.0
        self._omega, self._values, self._weight, self._mirrored = (
            each[..., self._used]
            for each in (data.omega, data.values / self._unit, weight / weight.max(), mirrored)
        )
        self._time, most = data.time, len(np.unique(self._omega)) // _SAMPLES_PER_POLE
        self._ample = min(max(_AMPLE, poles), _MOST_POLES, most)
        self._fits: dict[tuple[int, bool], VectorFit] = {}

    def cause(self, residual: Array, order: int, free_feedthrough: bool) -> Cause | None:
        """Explain the residual that a fit of this order leaves at the samples."""
        residual, order = residual[..., self._used] / self._unit, max(1, min(order, self._ample))
        if (error := self._size(residual)) <= _GOOD or not self._ample:
            return self._outlier
        if self._is_noise(residual):
            return self._asymmetry or self._outlier
        return (
            self.hopeless
            or self._unstable_at(order, error)
            or self._outlier
            or (None if free_feedthrough else self._feedthrough(order, error))
        )

    def is_noise(self, residual: Array) -> bool:
        """Tell whether a residual at the samples is as rough as white noise."""
        return self._is_noise(residual[..., self._used] / self._unit)

    @cached_property
    def hopeless(self) -> Cause | None:
        """The fault that no order mends, if there is one."""
        if self._asymmetry or not self._ample:
            return self._asymmetry
        error = self._size(self._fit(self._ample).residual)
        if abs(self._values.imag).max() <= _EXACT and error > _GOOD:  # a lossless system fits
            return _NO_PHASE
        return _UNSTABLE if error > _POOR and self._needs_unstable_poles else None

    @cached_property
    def _asymmetry(self) -> Cause | None:
        if (gap := asymmetry(self._omega, self._values, self._weight, self._mirrored)) <= _GOOD:
            return None
        return Cause(
            "no conjugate symmetry",
            f"the data lack conjugate symmetry: those at negative frequencies differ by {gap:.1%} "
            "from the mirror image of the others, so no real model fits them. If the system is "
            "complex, fit the responses of its real and imaginary parts; else leave out one side.",
        )

    @cached_property
    def _needs_unstable_poles(self) -> bool:
        """The noise on a few tall samples can make a sharp pole unstable, so they count less."""
        sizes = lengths(self._values) * self._trusted
        weight = self._trusted / np.maximum(sizes, np.quantile(sizes, _TALL) or 1.0)
        stable, free = (
            vector_fit(1j * self._omega, self._values, weight, self._ample, each)
            for each in (True, False)
        )
        mirrored = replace(free, poles=-abs(free.poles.real) + 1j * free.poles.imag)
        *errors, least = (self._size(fit.residual, weight) for fit in (stable, mirrored, free))
        return min(errors) > _CLEARLY * least + _EXACT

    def _unstable_at(self, order: int, error: float) -> Cause | None:
        """Many stable poles can stand in for an unstable one that lies beyond the samples."""
        stable, free = (self._size(self._fit(order, each).residual) for each in (True, False))
        better = _BY_FAR * free < min(error, stable)
        return _UNSTABLE if better and self._needs_unstable_poles else None

    def _feedthrough(self, order: int, error: float) -> Cause | None:
        """A constant also stands in for missing poles, so the ample fit must bear it out."""
        fits = self._fit(order), self._fit(self._ample)
        D, other = (fit.model.in_time(self._time).D[:, :, None] for fit in fits)
        left, least = (self._size(fit.residual) for fit in fits)
        if _BY_FAR * least > self._size(D) and not self._is_noise(fits[1].residual):
            return None
        is_all = left <= _CLEARLY * least + _EXACT and _CLEARLY * left < error
        persists = _CLEARLY * self._size(D - other) < self._size(D) and _SOMEWHAT * left < error
        return _FEEDTHROUGH if (is_all or persists) and error < _BY_FAR * self._size(D) else None

    @cached_property
    def _outliers(self) -> Array:
        return outliers(self._omega, self._values, self._weight, self._ample)

    @property
    def _outlier(self) -> Cause | None:
        if not len(omega := self._time.frequency(self._omega[self._outliers])):
            return None
        return Cause(
            "outlier",
            f"the data have an outlier at {' and at '.join(f'{each:.6g}' for each in omega)} "
            f"{self._time.unit}: a single sample lies far from its neighbours, and bends the fit. "
            "Leave it out, or if it is a resonance, measure between the samples there.",
        )

    @cached_property
    def _trusted(self) -> Array:
        """The weight, without the outliers."""
        return self._weight * ~np.isin(np.arange(len(self._omega)), self._outliers)

    def _fit(self, poles: int, stable: bool = True) -> VectorFit:
        if (poles, stable) not in self._fits:
            fit = vector_fit(1j * self._omega, self._values, self._trusted, poles, stable)
            self._fits[poles, stable] = fit
        return self._fits[poles, stable]

    def _is_noise(self, residual: Array) -> bool:
        return self._size(residual) <= _SOMEWHAT * self._size(bends(residual)[None, None])

    def _size(self, values: Array, weight: Array | None = None) -> float:
        """Return the weighted norm, relative to that of the data."""
        weight = self._trusted if weight is None else weight
        size, norm = (np.linalg.norm(lengths(x) * weight) for x in (values, self._values))
        return float(size / (norm or 1.0))
