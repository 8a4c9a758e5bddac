"""The steps that are worth taking from some sections, each scaled to its linear range."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._support.base import Array
from .sections import Sections

_RIDGE = 1e-12  # keeps a metric definite under a weight of low rank
_SHARES = np.array([0.5, 0.5, 1]).reshape(3, 1, 1, 1)  # of the two states and b(s) in that metric


class Excitation(NamedTuple):
    """How strongly the weight W drives the inputs, and how large the model's own inputs are."""

    s: Array  # (node,)
    spectrum: Array  # (node, entry): Re V Vᴴ for V = [W; s W], with the quadrature's weights
    scale: Array  # (input,): the typical size of an input vector's entries

    @classmethod
    def of(cls, s: Array, W: Array, scale: Array) -> Excitation:
        V = np.concatenate([W, W * s])
        return cls(s, np.einsum("ikn,jkn->nij", V, V.conj()).real.reshape(len(s), -1), scale)


def free_directions(sections: Sections, excitation: Excitation) -> Array:
    """Return columns that span the useful steps, each about as long as the model stays linear.

    Changes of b(s) that c(s) can undo are left out.
    """
    k, count, width = sections.pairs, len(sections.a), sections.width
    blocks = np.zeros((count, width, width))
    blocks[:k, 0, 0] = blocks[k:, 1, 1] = 1
    blocks[:k, 1, 1] = np.minimum(1, sections.a[:k] / np.sqrt(sections.b[:k]))
    if width > 2:
        blocks[:, 2:, 2:] = _turns(sections, excitation)
    diagonal, each = np.zeros((count, width) * 2), np.arange(count)
    diagonal[each, :, each] = blocks
    return diagonal.reshape(count * width, -1).compress(blocks.any(axis=1).ravel(), axis=1)


def _turns(sections: Sections, excitation: Excitation) -> Array:
    """The changes of (b₀, b₁) that are not multiples of b(s) modulo the denominator.

    They are the columns of (section, entry of b₀ and b₁, change); unused columns are zero. None
    changes b(s), or the weighted response of a state, by more than about half.
    """
    a, b, k, (count, _, m) = sections.a, sections.b, sections.pairs, sections.B.shape
    times_s, each = np.zeros((count, 2 * m, 2 * m)), np.arange(m)
    times_s[:, m + each, each], times_s[:, each, m + each] = 1, -b[:, None]
    times_s[:, m + each, m + each] = -a[:, None]
    B = sections.B.reshape(count, -1, 1)

    # The squared lengths of the two states, and of b(s) itself, as quadratic forms in (b₀, b₁).
    forms, speeds = np.zeros((3, *times_s.shape)), np.ones((count, 2, 1))
    energies = abs(sections.reciprocals(excitation.s)) ** 2 @ excitation.spectrum
    forms[:2] = energies.reshape(times_s.shape)
    forms[1, :k] = times_s[:k].swapaxes(1, 2) @ forms[0, :k] @ times_s[:k]
    speeds[:, 1, 0] = np.maximum(a, np.sqrt(b))
    diagonals = forms.reshape(3, count, -1)[..., :: 2 * m + 1]
    diagonals[2] = (speeds / excitation.scale).reshape(count, -1) ** 2
    diagonals *= 1 + _RIDGE
    sizes = B.swapaxes(1, 2) @ forms @ B
    metric = (forms * (_SHARES / np.where(sizes > 0, sizes, np.inf))).sum(axis=0)

    turns = np.zeros(metric.shape)
    turns[:k, :, 2:] = _complement(np.concatenate([B, times_s @ B], axis=2)[:k], metric[:k])
    if sections.odd:
        turns[k:, :m, 1:m] = _complement(B[k:, :m], metric[k:, :m, :m])
    return turns


def _complement(columns: Array, metric: Array) -> Array:
    """For each of a stack: what is orthogonal to the columns in the metric, of length one half."""
    R = np.linalg.cholesky(metric).swapaxes(1, 2)
    others = np.linalg.qr(R @ columns, mode="complete")[0][:, :, columns.shape[2] :]
    return np.linalg.solve(R, others) / 2
