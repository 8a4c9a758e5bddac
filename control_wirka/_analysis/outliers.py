"""Samples of a frequency response that disagree with their neighbours, or with their mirror."""

from __future__ import annotations

import numpy as np
import scipy.ndimage

from .._support.base import EPS, Array
from .._support.stacks import lengths
from .vector_fitting import vector_fit

_SUSPECTS, _AROUND = 4, 10  # outliers that are looked for, and the samples on each side of one
_ODD, _OUTLYING = 4.0, 12.0  # over the scatter of the neighbours, and over their residuals
_HARMLESS = 1e-2  # of the response there, or of the typical weighted one
_ANY_HEIGHT = 1e3  # how much less is known of a peak that falls between or beyond the other samples


def outliers(omega: Array, values: Array, weight: Array, poles: int) -> Array:
    """Return the samples that a fit to the others misses by far more than their neighbours."""
    least = _HARMLESS * np.maximum(lengths(values), np.median(lengths(values) * weight) / weight)
    if poles <= _SUSPECTS or not len(suspects := _isolated(values, least)):
        return np.zeros(0, int)
    trusted = ~np.isin(np.arange(len(omega)), suspects)
    fit = vector_fit(1j * omega, values, weight * trusted, poles)
    misses, sizes = lengths(fit.residual), lengths(values - fit.residual)

    def expected_miss(k: int) -> float:
        around = np.flatnonzero(trusted & (abs(np.arange(len(omega)) - k) <= _AROUND))
        near = around[np.argsort(abs(omega[around] - omega[k]))[:2]]
        # Noise is absolute or grows with the response, and its flanks say little of a sharp peak.
        share = np.median(misses[around] / np.maximum(sizes[around], EPS * sizes.max() or 1))
        noise = max(np.sqrt(np.mean(misses[around] ** 2)), share * sizes[near].max())
        sharpness = abs(omega[near] - omega[k]).min() / abs(1j * omega[k] - fit.poles).min()
        steepness = np.linalg.norm(np.diff(values[..., near])) / (sizes[near].max() or 1)
        inside = around[0] < k < around[-1]
        on_a_flank = not inside or sizes[near].max() > _ODD * np.median(sizes[around])
        hidden = on_a_flank and min(sharpness, steepness) > 1 / _ODD
        return noise * max(1, sharpness**2) * (_ANY_HEIGHT if hidden else 1)

    found = [k for k in suspects if misses[k] > max(_OUTLYING * expected_miss(k), least[k])]
    return np.array(sorted(found), int)


def _isolated(values: Array, least: Array) -> Array:
    """Return the samples that stand out most while their neighbours run on undisturbed."""
    padded = np.pad(values, [(0, 0), (0, 0), (2, 2)], "reflect")
    before2, before, _, after, after2 = (padded[..., k : k + len(least)] for k in range(5))
    jumps = lengths(values - (4 * (before + after) - before2 - after2) / 6)
    flanks = lengths(2 * (after - before) - (after2 - before2)) / 2
    typical = scipy.ndimage.median_filter(jumps, 2 * _AROUND + 1, mode="mirror")
    odd = np.flatnonzero(jumps > np.max([_ODD * typical, flanks, least], axis=0))
    return odd[np.argsort((flanks + typical)[odd] / jumps[odd])[:_SUSPECTS]]


def asymmetry(omega: Array, values: Array, weight: Array, mirrored: Array) -> float:
    """Return the relative gap between the `mirrored` samples and the others, or 0 if it is noise.

    The side with fewer samples is held against straight lines through the other.
    """
    few, many = sorted((np.flatnonzero(mirrored == side) for side in (False, True)), key=len)
    many = many[np.unique(omega[many], return_index=True)[1]]
    if len(many) < 3 or not len(few := few[omega[few] == omega[few].clip(*omega[many[[0, -1]]])]):
        return 0.0
    after = np.searchsorted(omega[many], omega[few]).clip(1, len(many) - 1)
    low, high = many[after - 1], many[after]
    share = (omega[few] - omega[low]) / (omega[high] - omega[low])
    gaps = lengths(values[..., few] - (1 - share) * values[..., low] - share * values[..., high])
    scatter = scipy.ndimage.uniform_filter1d(bends(values[..., many]), 3)[after]
    gap, scatter, size = (
        np.linalg.norm(each * weight[few]) for each in (gaps, scatter, lengths(values[..., few]))
    )
    return float(gap / (size or gap)) if gap > _ODD * scatter else 0.0


def bends(values: Array) -> Array:
    """Return the second differences, scaled so that for white noise they are as large as it is."""
    return np.pad(lengths(np.diff(values, 2)) / np.sqrt(6), 1, "edge")
