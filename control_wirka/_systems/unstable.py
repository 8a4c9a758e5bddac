"""Unstable parts: whether two are the same, and which of their poles are integrators."""

from __future__ import annotations

import numpy as np
from scipy.sparse.csgraph import connected_components

from .._support.base import EPS, Array
from .dense import Dense
from .stability import pole_noise, separate, split

_SHARED = 1e-7  # the same poles have principal parts this close, relative to their size
_FAINT = 1e-11  # a principal part this small beside the whole response is a rounding error
_CONVERTED = 1e3 * EPS  # how far a decomposition moves a pole, relative to the fastest
_CLUSTER = 1e-3  # rounding scatters a repeated pole this far, relative to its scale
_LONE = 1e-6  # and a resonance this close to the boundary was meant to lie on it
_CIRCLE = np.exp(2j * np.pi * (np.arange(32) + 0.5) / 32)


def split_alike(first: Dense, second: Dense) -> tuple[Dense, Dense, Dense, Dense]:
    """The stable part and the rest of one model, and then of the other.

    A large model's integrator is rounded by more than a small model can tell from its own
    entries, so there it may look like a slow, stable pole. It counts as the other's boundary pole
    if the less accurate of the two models cannot tell them apart.
    """
    speed = abs(np.append(first.poles, second.poles)).max(initial=0)
    noise = _CONVERTED * speed + max(pole_noise(first), pole_noise(second))
    parts = [split(first), split(second)]
    (stable, kept), (_, more) = sorted(parts, key=lambda part: part[1].order)
    if 0 < (missing := more.order - kept.order) <= stable.order:
        distance = abs(stable.poles[:, None] - more.poles).min(axis=1)
        multiplicity = (abs(more.poles[:, None] - more.poles) <= _CLUSTER * speed).sum(axis=1).max()
        # Rounding scatters a pole of multiplicity k by its k-th root.
        if (reach := np.sort(distance)[missing - 1]) <= speed * (noise / speed) ** (
            1 / multiplicity
        ):
            slow, near = separate(stable, lambda _: distance > reach)
            if same_unstable_part(kept + near, more, slow):
                parts[parts[0][1] is more] = slow, kept + near
    return (*parts[0], *parts[1])


def same_unstable_part(first: Dense, second: Dense, stable: Dense) -> bool:
    """Whether two unstable parts have one transfer function, apart from their feedthroughs.

    Their principal parts are compared on a circle around each cluster of poles, so that a faint
    pole cannot hide beside a strong one. Where only one model has a pole, nothing but rounding
    is forgiven.
    """
    poles = np.concatenate([first.poles, second.poles])
    if not len(poles):
        return True
    scales = np.maximum(abs(poles), slow_scale(first + second, stable))
    distances = abs(poles[:, None] - poles)
    count, labels = connected_components(distances <= _CLUSTER * scales, directed=False)
    for inside in labels == np.arange(count)[:, None]:
        gap = distances[inside][:, ~inside].min(initial=np.inf)
        radius = min(0.3 * gap, scales[inside].max())
        points = poles[inside].mean() + radius * _CIRCLE
        a, b = (part.form.response(points) for part in (first, second))
        size, apart = (abs(np.fft.ifft(f, axis=2)[..., 1:12]).max() for f in (a, a - b))
        allowed = _FAINT * (abs(a).max() + np.median(abs(stable(points)).max(axis=(0, 1))))
        if 2 * inside[: first.order].sum() == inside.sum():
            allowed += (_SHARED + pole_noise(stable) / radius) * size
        if not apart <= allowed:
            return False
    return True


def slow_scale(unstable: Dense, stable: Dense) -> float:
    """The scale at which to look at integrators: their poles are rounding errors, and have none."""
    if stable.order:
        return float(abs(stable.poles).min())
    return float(abs(unstable.A).max()) or 1.0


def without_integrators(sys: Dense) -> Array:
    """The poles that have a frequency of their own."""
    stable, kept = split(sys)
    if not kept.order:
        return stable.poles
    others = kept.poles[abs(kept.poles) > _CLUSTER * slow_scale(kept, stable)]
    return np.concatenate([stable.poles, others])


def antistable(kept: Dense, stable: Dense) -> tuple[Dense, Dense]:
    """Return the poles that are clearly beyond the boundary, and those on it with the feedthrough.

    Rounding moves an integrator or a repeated pole much further than a lone resonance.
    """
    slow = slow_scale(kept, stable) if kept.order else 0.0

    def is_beyond(poles: Array) -> Array:
        scales = np.maximum(abs(poles), slow)
        neighbours = abs(poles[:, None] - np.append(poles, 0)) <= 2 * _CLUSTER * scales[:, None]
        return -kept.time.margin(poles) > np.where(neighbours.sum(1) > 1, _CLUSTER, _LONE) * scales

    return separate(kept, is_beyond)
