"""The frequencies ω + 2 π k / T that a sampler confuses, and responses across all of them.

docs/derivations.md derives the lifted response and its compression.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._support.base import Array
from .._support.stacks import lengths, nodes_last, singular_values, times
from .._systems.sampling import period_of
from .._systems.time import Time
from .responses import Closed, Response

_NEAREST = 4  # aliases on either side that count one by one, as do those around a resonance
_MOST_RESONANT = 16
_BEYOND, _MOST_OCTAVES = 8.0, 30  # bins reach this far past the fastest pole
_LOW = 0.5  # of the highest gain: below it a bound on the gain will do


class Aliases(NamedTuple):
    """The orders k ≠ 0, each of which stands for a bin of `counts` aliases."""

    orders: Array
    counts: Array
    time: Time

    @classmethod
    def of(cls, resonances: Array, fastest: float, time: Time) -> Aliases:
        """Return bins an octave wide, but single aliases near the first of these frequencies."""
        spacing = 2 * np.pi / period_of(time)
        sharp = [*dict.fromkeys(np.round(resonances[resonances > _NEAREST * spacing] / spacing))]
        octaves = np.clip(np.log2(1 + _BEYOND * fastest / spacing / _NEAREST), 2, _MOST_OCTAVES)
        firsts = np.unique(
            [
                *range(1, _NEAREST + 1),
                *(1 + _NEAREST * 2.0 ** np.arange(octaves + 1)),
                *np.add.outer(sharp[:_MOST_RESONANT], [-1, 0, 1, 2]).ravel(),
            ]
        )
        low, high = firsts - 0.5, np.append(firsts[1:] - 0.5, np.inf)
        k = np.round(np.sqrt(low * np.minimum(high, 4 * low)))
        counts = np.where(high - low > 1, k**2 * (1 / low - 1 / high), 1)  # right for 1 / k²
        return cls(np.append(k, -k), np.tile(counts, 2), time)

    def around(self, s: Array) -> Array:
        """Return the aliases of points on the axis, as (node, alias)."""
        return s[:, None] + 2j * np.pi / period_of(self.time) * self.orders

    def responses(self, function: Callable[[Array], Array], s: Array) -> Array:
        """Return a real system's response at the aliases, as (node, alias, output, input)."""
        omega = self.around(s).imag.ravel()
        values = function(1j * abs(omega))
        values = np.where(omega < 0, values.conj(), values)
        return values.transpose(2, 0, 1).reshape(len(s), len(self.orders), *values.shape[:2])

    def holds(self, s: Array) -> Array:
        """Return the hold's response at the aliases, as (node, alias, 1, 1)."""
        period = period_of(self.time)
        return (-np.expm1(-s * period)[:, None] / (self.around(s) * period))[..., None, None]

    def total(self, values: Array) -> Array:
        """Return the sum over all aliases, as (output, input, node)."""
        return np.einsum("k,nkij->ijn", self.counts, values)

    def compressed(self, direct: Array, column: Array, row: Array) -> list[Array]:
        """Return diag(direct), the column and the row in small orthonormal bases.

        The bases hold the column and the row, their images under the diagonal, and the diagonal's
        strongest direction. So they hold the top of diag(direct) + column Q row, whatever Q is.
        """
        roots, each = np.sqrt(self.counts)[:, None, None], np.arange(len(direct))
        column, row = roots * column, roots * _adjoint(row)
        unit = direct / (abs(direct).max() or 1.0)
        strongest = (unit.real**2 + unit.imag**2).sum(axis=(2, 3)).argmax(axis=1)
        top = np.zeros_like(row[..., :1])
        top[each, strongest] = _top_direction(unit[each, strongest])
        left, right = (
            np.linalg.qr(_stacked(np.concatenate(parts, axis=3)))[0]
            for parts in (
                (column, _product(unit, np.concatenate([row, top], axis=3))),
                (row, top, _product(_adjoint(unit), column)),
            )
        )
        image = _stacked(_product(direct, right.reshape(*row.shape[:3], -1)))
        found = _adjoint(left) @ image, _adjoint(left) @ _stacked(column)
        return [*map(nodes_last, found), nodes_last(_adjoint(_stacked(row)) @ right)]


class Lifted(Response):
    """A response from all aliases to all aliases. It is large, and only its high gains matter."""

    def gains(self) -> Array:
        values = np.zeros((min(self.E.shape[:2]), self.E.shape[2]))
        values[0] = bound = lengths(self.E)
        high = np.flatnonzero(bound >= _LOW * singular_values(self.E[..., [bound.argmax()]])[0])
        values[:, high] = singular_values(self.E[..., high])
        return values


def lifted(own: Response, loop: Closed, direct: Array, column: Array, row: Array) -> Lifted:
    """Join the response at a signal's `own` frequency to those at its aliases.

    `loop` is the discrete loop, and the last three are what `Aliases.compressed` returns.
    """
    rows, columns = own.E.shape[:2]
    L = np.concatenate([own.L, times(column, loop.Si)])
    R = np.concatenate([own.R, times(loop.S, row)], axis=1)
    E = np.empty((len(L), *R.shape[1:]), complex)
    E[:rows, :columns], E[rows:, :columns] = own.E, times(column, times(loop.K, own.R))
    E[:, columns:] = times(times(L, loop.K), row)
    E[rows:, columns:] += direct
    return Lifted(E, L, R)


def _adjoint(blocks: Array) -> Array:
    return blocks.conj().swapaxes(-1, -2)


def _stacked(blocks: Array) -> Array:
    return blocks.reshape(len(blocks), -1, blocks.shape[3])


def _product(first: Array, second: Array) -> Array:
    return first * second if first.shape[3] == 1 else first @ second


def _top_direction(blocks: Array) -> Array:
    """Return the first right singular vector of each block, as a column."""
    if blocks.shape[2] == 1:
        return np.ones((len(blocks), 1, 1))
    return _adjoint(np.linalg.svd(blocks, full_matrices=False)[2][:, :1])
