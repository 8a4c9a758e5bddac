"""Remove the unstable poles that cancel in a model's response, and no others."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._support.base import EPS, Array
from .dense import Dense
from .lyapunov import balance, lyapunov_factor
from .stability import clusters, separate
from .time import Time

_COPY = EPS**0.6  # two copies of a pole, and of its residue, agree to this share of its size
_CANCELLED = 1e-12  # and a zero that cancels it agrees to this share
_SCATTERED = 10  # how much further than its poles rounding may scatter a cluster's zeros
_CLEAR = 100  # a scale this far above the scatter of a cluster's poles sees them as one


def without_hidden_poles(kept: Dense, stable: Dense, noise: float = 0.0) -> Dense:
    """Return the unstable part of a model without the poles that do not show in its response.

    `noise` is how far rounding can have moved these poles. Each cluster is judged by itself, so
    neither a faster pole nor a stronger one can hide it.
    """
    if not kept.order:
        return kept
    poles, labels = clusters(kept, stable.poles, noise, _COPY)
    every, visible = np.append(poles, stable.poles), Dense.gain(kept.D, kept.time)
    for label, part in _parts(kept.with_feedthrough(0 * kept.D), poles, labels):
        own = poles[labels == label]
        others = every[np.append(labels != label, np.ones(stable.order, bool))]
        visible += _minimal(part, own, others, (kept, stable), noise)
    return visible if visible.order < kept.order else kept.decomposed


def _parts(sys: Dense, poles: Array, labels: Array) -> Iterator[tuple[int, Dense]]:
    """Yield each label with the part of the model that has its poles."""
    own = labels[abs(sys.poles.real + 1j * abs(sys.poles.imag) - poles[:, None]).argmin(axis=0)]
    if own.min() == own.max():
        yield own[0], sys
        return
    for half in separate(sys, lambda _: own <= (own.min() + own.max()) / 2):
        yield from _parts(half, poles, labels)


def _minimal(
    part: Dense, own: Array, others: Array, whole: tuple[Dense, Dense], noise: float
) -> Dense:
    """Return the states of one cluster that stand out from rounding at some distance from it.

    A zero beside a repeated pole shows only from as far away as it lies. So the cluster is shifted
    left by each distance in turn, and its Hankel singular values are held against what a move of
    the poles and zeros by `noise` would change there.
    """
    part, centre = part.decomposed, own.mean()
    scatter, noise = abs(own - centre).max(), noise + _CANCELLED * abs(centre)
    gap = abs(others - centre).min() if len(others) else max(abs(part.A).max(), abs(centre)) or 1.0
    nearest = max(_CLEAR * max(scatter, noise), EPS * gap)
    gap = min(gap, abs(centre)) if abs(centre) > nearest else gap
    distances = gap / 3 / 10.0 ** np.arange(max(1, np.log10(gap / 3 / nearest)))
    solvable = 2 * abs(part.poles.real - centre.real).max()
    distances = np.unique(np.maximum(distances, solvable))[::-1]
    close, closer = (abs(part(centre + share * distances[-1])).max() for share in (2, 1))
    if not close:
        return Dense.gain(part.D, part.time)
    multiplicity = np.clip(np.round(np.log2(closer / close)), 1, part.order)

    best = Dense.gain(part.D, part.time)
    for distance in distances:
        inside, kept, stable = (sys(centre + distance)[..., 0] for sys in (part, *whole))
        inside, outside = abs(inside), abs(kept - inside) + abs(stable)
        if distance == distances[0] and np.all(inside <= outside * noise / distance):
            break  # all of it is rounding, which a repeated pole would only magnify from nearer
        rows, columns = _units(inside + outside)
        A = part.A - (centre.real + distance) * np.eye(part.order)
        try:
            reach = lyapunov_factor(A, part.B / columns, Time())
            observe = lyapunov_factor(A.T[::-1, ::-1], (part.C / rows).T[::-1], Time())[::-1]
        except np.linalg.LinAlgError:  # from this near, rounding cannot tell the point from a pole
            return part if distance == distances[0] else best
        balanced = balance(part, reach, observe, noise=_COPY)
        moved = noise / distance + (_SCATTERED * scatter / distance) ** multiplicity
        rounding = (inside + outside) * moved
        count = np.sum(balanced.singular_values > (rounding / rows / columns).max())
        best = max(best, balanced.truncated(int(count)), key=lambda sys: sys.order)
        if best.order == part.order:
            return part
    return best


def _units(sizes: Array) -> tuple[Array, Array]:
    """Return the units of the outputs and inputs in which every channel has a gain near 1."""
    rows = sizes.max(axis=1, keepdims=True)
    rows[rows == 0] = 1
    columns = (sizes / rows).max(axis=0, keepdims=True)
    return rows, np.where(columns > 0, columns, 1)
