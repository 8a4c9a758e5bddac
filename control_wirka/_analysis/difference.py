"""Compare two models that may be unstable."""

from __future__ import annotations

import numpy as np

from .._systems.dense import Dense
from .._systems.stability import separate, split

_SHARED = 1e-7  # unstable parts this close, relative to their size, are the same


def split_like(sys: Dense, kept: Dense) -> tuple[Dense, Dense]:
    """Split a model at the boundary, or just beyond the poles nearest to those of `kept`.

    A large model's integrator is rounded by more than a small model can tell from its own
    entries, so there it may look like a slow, stable pole.
    """
    stable, rest = split(sys)
    if not 0 < (missing := kept.order - rest.order) <= stable.order:
        return stable, rest
    distance = abs(stable.poles[:, None] - kept.poles).min(axis=1)
    stable, near = separate(stable, lambda _: distance > np.sort(distance)[missing - 1])
    return stable, rest + near


def same_unstable_part(first: Dense, second: Dense, stable: Dense) -> bool:
    """Whether two unstable parts have one transfer function, apart from their feedthroughs.

    They are compared away from their poles, at each pole's scale and at the stable part's.
    """
    if not first.order + second.order:
        return True
    time = first.time
    scales = abs(time.to_s(np.concatenate([first.poles, second.poles])))
    if stable.order:
        slowest = float(abs(time.to_s(stable.poles)).min())
    else:  # the poles of a chain of integrators are rounding errors, but its couplings are not
        coupling = abs(first.A - time.dc * np.eye(first.order)).max(initial=0)
        slowest = float(max(scales.max(), 1e-3 * coupling)) or 1.0
    radii = np.append(scales[scales > 1e-3 * slowest], slowest)
    points = time.from_s(np.outer(radii, np.exp([1.9j, 2.6j])).ravel())
    a, b = first(points) - first.D, second(points) - second.D
    size = np.maximum(abs(a), abs(b)).max(axis=(1, 2))
    return bool(np.all(abs(a - b).max(axis=(1, 2)) <= _SHARED * size))
