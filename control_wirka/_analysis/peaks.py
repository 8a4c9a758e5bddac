"""Maximise along the stability boundary, from nodes that resolve the poles."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._support.base import Array
from .._support.stacks import gains
from .quadrature import Poles, Samples, off_the_boundary

# Shares of the highest gain: from the first more nodes are added, and from the second a local
# maximum among them might still be the peak.
_HIGH, _CONTENDER = 0.7, 0.9
_BETWEEN, _MOST_INTERVALS = np.array([1, 2]) / 3, 500
_MOST_CONTENDERS = 40
_ZOOM = np.linspace(0, 1, 9)
_OUTWARD = 8.0  # how far a bracket at either end of the axis moves while the gain still rises
_MOST_ZOOMS = 40
_NARROW = 0.5  # a notch's half width, over the distance between the nodes around it
_LEVEL = 1e-2  # a relative change between neighbours, towards zero frequency


class Peak(NamedTuple):
    gain: float
    omega: float  # s / j


class Maxima(NamedTuple):
    """The highest local maxima of some responses; each array is (maximum,)."""

    response: Array
    omega: Array
    gain: Array

    def peak(self, response: int = 0) -> Peak:
        best = np.argmax(np.where(self.response == response, self.gain, -1))
        return Peak(float(self.gain[best]), float(self.omega[best]))


def maxima(
    samples: Samples, gain: Array, function: Callable[[Array], Array], tol: float = 1e-9
) -> Maxima:
    """Zoom in on the highest of `gain`, which is `function` at the nodes, as (response, node).

    Where the nodes rest on data, the maxima are those at the nodes: noise has no smooth top.
    """
    omega = samples.s.imag
    if len(samples.measured):
        best = gain.argmax(axis=1)
        return Maxima(np.arange(len(gain)), omega[best], gain[np.arange(len(gain)), best])
    order = np.argsort(omega)
    omega, gain = _denser(
        omega[order], gain[:, order], lambda more: function(samples.time.from_s(1j * more))
    )
    response, node = _contenders(gain)
    found = Maxima(response, omega[node], gain[response, node])
    edges = np.concatenate([omega[:1] / _OUTWARD, omega, omega[-1:] * _OUTWARD])
    low, high, busy = edges[node], edges[node + 2], np.arange(len(node))
    converged = np.full(len(node), np.inf)  # the last drop of a bracket that moves outward
    for _ in range(_MOST_ZOOMS):
        zoomed, k = low[:, None] * (high / low)[:, None] ** _ZOOM, np.arange(len(busy))
        values = function(samples.time.from_s(1j * zoomed.ravel()))
        values = values.reshape(len(gain), *zoomed.shape)[response[busy], k]
        top = values.argmax(axis=1)
        before, after = np.maximum(top - 1, 0), np.minimum(top + 1, len(_ZOOM) - 1)
        drop = values[k, top] - np.minimum(values[k, before], values[k, after])
        # Beyond the poles a gain that has levelled off stays level: what rises again is rounding.
        sound = drop <= converged
        higher = sound & (values[k, top] > found.gain[busy])
        found.gain[busy[higher]] = values[k, top][higher]
        found.omega[busy[higher]] = zoomed[k, top][higher]
        low = zoomed[k, before] / np.where((top == before) & (low < omega[0]), _OUTWARD, 1)
        high = zoomed[k, after] * np.where((top == after) & (high > omega[-1]), _OUTWARD, 1)
        best = np.zeros(len(gain))
        np.maximum.at(best, response, found.gain)
        hopeful = values[k, top] + 4 * drop >= best[response[busy]]
        at_an_end = (low < omega[0]) | (high > omega[-1])
        going = (drop > tol * values[k, top]) & (hopeful | at_an_end) & (high > low * (1 + 1e-13))
        going &= sound
        if not going.any():
            break
        level = (low < zoomed[:, 0]) & (drop < _LEVEL * values[k, top])
        converged = np.where(level, drop, np.inf)[going]
        low, high, busy = low[going], high[going], busy[going]
    return found


def peak_gain(
    samples: Samples, function: Callable[[Array], Array], values: Array | None = None
) -> float:
    """The largest singular value of a response, which has these `values` at the nodes."""
    values = function(samples.points) if values is None else values
    return (
        maxima(samples, gains(values)[None], lambda points: gains(function(points))[None])
        .peak()
        .gain
    )


def notches(samples: Samples, values: Array, floor: float) -> Poles:
    """Return the zeros near which a row or a column of the values all but vanishes between nodes.

    Each is where the chord between two nodes passes closest to the origin. Chords shorter than
    the `floor` are rounding.
    """
    order, unit = np.argsort(samples.s.imag), abs(values).max() or 1.0
    omega, values = samples.s.imag[order], values[..., order] / unit
    ends, chords = values[..., :-1], np.diff(values)
    end, chord, product = (
        np.vstack([inner.sum(axis=0), inner.sum(axis=1)])
        for inner in (abs(ends) ** 2, abs(chords) ** 2, (ends * chords.conj()).real)
    )
    line, k = np.nonzero((chord > (floor / unit) ** 2) & (-chord < product) & (product < 0))
    place = -product[line, k] / chord[line, k]
    width = np.sqrt(abs(end[line, k] / chord[line, k] - place**2))
    zeros = 1j * omega[k] + np.diff(omega)[k] * (1j * place - width)
    return off_the_boundary(samples.time.from_s(zeros[width < _NARROW]), samples.time)


def _denser(omega: Array, gain: Array, function: Callable[[Array], Array]) -> tuple[Array, Array]:
    """With more nodes where a response is high: one that is nearly flat can ripple between them."""
    heights = np.maximum(gain[:, 1:], gain[:, :-1])
    heights = (heights / np.maximum(gain.max(axis=1, keepdims=True), np.finfo(float).tiny)).max(
        axis=0
    )
    high = np.argsort(-heights)[: min(_MOST_INTERVALS, np.sum(heights >= _HIGH))]
    more = (omega[high, None] + np.diff(omega)[high, None] * _BETWEEN).ravel()
    omega, gain = np.append(omega, more), np.hstack([gain, function(more)]) if len(more) else gain
    order = np.argsort(omega)
    return omega[order], gain[:, order]


def _contenders(gain: Array) -> tuple[Array, Array]:
    """The response and the node of each local maximum that might be the highest."""
    tops = gain >= _CONTENDER * gain.max(axis=1, keepdims=True)
    tops[:, [0, -1]] = True
    tops[:, 1:] &= gain[:, 1:] > gain[:, :-1]
    tops[:, :-1] &= gain[:, :-1] >= gain[:, 1:]
    for row, heights in zip(tops, gain):
        inner = 1 + np.flatnonzero(row[1:-1])
        row[inner[np.argsort(-heights[inner])[_MOST_CONTENDERS:]]] = False
    response, node = np.nonzero(tops)
    return response, node
