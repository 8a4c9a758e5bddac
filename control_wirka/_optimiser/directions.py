"""The steps that are worth taking from some sections, each scaled to its linear range."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._support.base import Array
from .sections import Sections

_AT_BOUND = 1e-9
_RIDGE = 1e-12  # keeps a metric definite under a weight of low rank


class Excitation(NamedTuple):
    """How strongly the weight W drives the inputs, and how large the model's own inputs are."""

    s: Array  # (node,)
    spectrum: Array  # (node, entry): Re V Vᴴ for V = [W; s W], with the quadrature's weights
    scale: Array  # (input,): the typical size of an input vector's entries

    @classmethod
    def of(cls, s: Array, W: Array, scale: Array) -> Excitation:
        V = np.concatenate([W, W * s])
        return cls(s, np.einsum("ikn,jkn->nij", V, V.conj()).real.reshape(len(s), -1), scale)


def free_directions(
    sections: Sections, gradient: Array, excitation: Excitation
) -> tuple[Array, bool]:
    """Columns that span the useful steps, each about as long as the model stays linear.

    Left out are steps through a bound that the gradient presses on (the flag says if there
    is one), and changes of b(s) that c(s) can undo.
    """
    (slow, fast), a, b, width = sections.pole_range, sections.a, sections.b, sections.width
    da, db = -gradient.reshape(len(a), width)[:, :2].T
    single = np.arange(len(a)) >= sections.pairs
    top = sections.pole_range.most_damping(b)
    on_top = ~single & (a >= top * (1 - _AT_BOUND)) & (da > 0)
    a_held = on_top | ~single & (a <= 2 * slow * (1 + _AT_BOUND)) & (da < 0)
    slide = np.where(on_top, b / np.where(b < slow * fast, slow, fast) / top, 0)
    db, magnitude = db + slide * da, np.where(single, b, np.sqrt(b))
    b_held = (db > 0) & (magnitude * (1 + _AT_BOUND) >= fast)
    b_held |= (db < 0) & (magnitude <= slow * (1 + _AT_BOUND))

    blocks = np.zeros((len(a), width, width))
    blocks[:, 0, 0] = ~(a_held | single)
    blocks[:, 1, 1] = ~b_held * np.where(single, 1, np.minimum(1, a / magnitude))
    blocks[:, 0, 1] = slide * blocks[:, 1, 1]
    if width > 2:
        blocks[:, 2:, 2:] = _turns(sections, excitation)
    diagonal = np.zeros((len(a), width) * 2)
    diagonal[np.arange(len(a)), :, np.arange(len(a))] = blocks
    directions = diagonal.reshape(gradient.size, gradient.size)
    return directions.compress(blocks.any(axis=1).ravel(), axis=1), bool((a_held | b_held).any())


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
    first = abs(sections.reciprocals(excitation.s)) ** 2 @ excitation.spectrum
    first = first.reshape(times_s.shape)
    second = times_s.swapaxes(1, 2) @ first @ times_s
    second[k:] = first[k:]
    speeds = np.stack([np.ones(count), np.maximum(a, np.sqrt(b))], axis=1)
    plain = np.eye(2 * m) * (speeds[:, :, None] / excitation.scale).reshape(count, 1, -1) ** 2
    metric = (_relative(first, B) + _relative(second, B)) / 2 + _relative(plain, B)

    turns = np.zeros(metric.shape)
    turns[:k, :, 2:] = _complement(np.dstack([B, times_s @ B])[:k], metric[:k])
    if sections.odd:
        turns[k:, :m, 1:m] = _complement(B[k:, :m], metric[k:, :m, :m])
    return turns


def _relative(forms: Array, B: Array) -> Array:
    """Quadratic forms, scaled so that each gives its own B the length one."""
    forms = forms * (1 + _RIDGE * np.eye(B.shape[1]))
    sizes = B.swapaxes(1, 2) @ forms @ B
    return forms / np.where(sizes > 0, sizes, np.inf)


def _complement(columns: Array, metric: Array) -> Array:
    """For each of a stack: what is orthogonal to the columns in the metric, of length one half."""
    R = np.linalg.cholesky(metric).swapaxes(1, 2)
    others = np.linalg.qr(R @ columns, mode="complete")[0][:, :, columns.shape[2] :]
    return np.linalg.solve(R, others) / 2
