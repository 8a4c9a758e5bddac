"""The derivatives of a model's response by its coefficients, each of which has rank one."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._support.base import Array
from .._support.stacks import real_rows, times, transposed

# Up to this many entries in a response, it is quicker to multiply the derivatives out.
_FEW_ENTRIES, _SMALL = 8, 5e6


class Jacobian(NamedTuple):
    """Coefficient k changes the response by left[:, i[k]] right[j[k]] at each node.

    Few vectors serve many coefficients, so the work grows slowly with the channels. The
    coefficients of one `group` share few vectors on at least one side.
    """

    left: Array  # (output, vector, node)
    right: Array  # (vector, input, node)
    i: Array  # (coefficient,)
    j: Array
    group: Array

    @classmethod
    def joined(cls, parts: list[Jacobian]) -> Jacobian:
        """The Jacobian by the coefficients of all the parts, in their order."""
        if len(parts) == 1:
            return parts[0]
        left, right, i, j, group = zip(*parts)
        before = np.cumsum([(0, 0), *((U.shape[1], len(V)) for U, V in zip(left, right))], axis=0)
        return cls(
            np.concatenate(left, axis=1),
            np.concatenate(right),
            np.concatenate([each + count for each, count in zip(i, before[:, 0])]),
            np.concatenate([each + count for each, count in zip(j, before[:, 1])]),
            np.concatenate(group),
        )

    def transposed(self) -> Jacobian:
        return Jacobian(transposed(self.right), transposed(self.left), self.j, self.i, self.group)

    def at(self, nodes: Array) -> Jacobian:
        left, right = self.left.take(nodes, axis=2), self.right.take(nodes, axis=2)
        return Jacobian(left, right, *self[2:])

    def between(self, L: Array, R: Array) -> Jacobian:
        """The Jacobian of L K R."""
        return Jacobian(times(L, self.left), times(self.right, R), *self[2:])

    def entries(self) -> Array:
        """The derivatives multiplied out, as (coefficient, row, column, node)."""
        left, right = np.ascontiguousarray(transposed(self.left)), np.ascontiguousarray(self.right)
        return left[self.i][:, :, None] * right[self.j][:, None]

    def slopes(self, E: Array) -> Array:
        """Return Re Jᴴ E, summed over the entries and the nodes."""
        turned = times(E, transposed(self.right).conj())
        U, V = (real_rows(transposed(each), each.shape[1]) for each in (self.left, turned))
        return (U @ V.T)[self.i, self.j]

    def gram(self) -> Array:
        """Return Re Jᴴ J, summed over the entries and the nodes."""
        if (
            len(self.left) * self.right.shape[1] * len(self.i) ** 2 * self.left.shape[2] <= _SMALL
            or len(self.left) * self.right.shape[1] <= _FEW_ENTRIES
        ):
            J = real_rows(self.entries(), len(self.i))
            return J @ J.T
        # Each entry is a sum over the nodes of two inner products, one from either side.
        left = times(transposed(self.left).conj(), self.left)
        right = times(self.right, transposed(self.right).conj())
        groups = [np.flatnonzero(self.group == label) for label in np.unique(self.group)]
        used = [
            [np.unique(side[k], return_inverse=True) for side in (self.i, self.j)] for k in groups
        ]
        gram = np.empty((len(self.i),) * 2)
        for first, (rows, ((a, i), (b, j))) in enumerate(zip(groups, used)):
            for columns, ((c, k), (d, n)) in zip(groups[first:], used[first:]):
                U = real_rows(left[np.ix_(a, c)], len(a) * len(c))
                V = real_rows(right[np.ix_(b, d)], len(b) * len(d))
                block = (U @ V.T)[i[:, None] * len(c) + k, j[:, None] * len(d) + n]
                gram[np.ix_(rows, columns)], gram[np.ix_(columns, rows)] = block, block.T
        return gram
