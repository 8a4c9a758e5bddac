"""The norm of some responses on their nodes, and its derivatives by a model's coefficients.

Every value is a logarithm. docs/derivations.md derives the gradients and the curvatures.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._loops.responses import Response
from .._support.base import Array
from .._support.stacks import by_node, real_rows, times
from .jacobian import Jacobian
from .nodes import Trial

_TINY = float(np.finfo(float).tiny)
_HIGH = 0.8  # of the highest squared gain at the nodes: below it no top lies beside a node
_FAINT = 1e-30  # a gain this far below the peak stands for all lower ones
_FLANKS = np.array([-3, -1, 0, 1, 3])  # places around a top that enter a step with it
_MOST_TOPS, _MOST_OTHERS = 40, 24  # nodes that stand for the peaks of one term in a step
_LEAST_GAP = 0.02  # singular values that are closer than this, relatively, count as this far apart
_STRIDE = 3  # of the nodes, for the metric of a peak


class Rows(NamedTuple):
    """Smooth functions of the coefficients, whose largest value is a reading's level."""

    values: Callable[[Any], Array]  # in this reading, or in another on the same nodes
    gradients: Array  # (row, coefficient)
    curvature: Callable[[Array], Any]  # of their sum under these multipliers


class Energy:
    """The H2 norm of responses, each with its trial and the roots of its nodes' weights.

    The `floor` is added in quadrature, so that a negligible error exerts no pull.
    """

    def __init__(self, parts: Sequence[tuple[Trial, Array, Response]], floor: float = 0.0) -> None:
        self.parts, self.floor = parts, floor
        self._errors = [response.E * roots for _, roots, response in parts]
        unit = max(floor, *(abs(E).max() for E in self._errors)) or _TINY
        squares = sum(np.vdot(E := each / unit, E).real for each in self._errors)
        self.level = float(np.log(unit * max(squares + (floor / unit) ** 2, 1) ** 0.5))

    @classmethod
    def pooled(cls, readings: Sequence[Energy]) -> Energy:
        """Return the root mean square of several norms."""
        if len(readings) == 1:
            return readings[0]
        share = len(readings) ** -0.5
        parts = [(at, share * roots, each) for one in readings for at, roots, each in one.parts]
        return cls(parts, max(one.floor for one in readings))

    def rows(self, above: float) -> Rows:
        """Return one row, whose curvature is that of Gauss and Newton."""
        return Rows(
            lambda reading: np.array([reading.level]),
            self.slopes(self)[None],
            lambda multipliers: multipliers[0] * self.metric(),
        )

    def slopes(self, other: Energy) -> Any:
        """Return Re Jᴴ E for the responses of a reading on the same nodes, over this norm²."""
        unit = np.exp(-self.level)
        return sum(J.slopes(E * unit) for J, E in zip(self._jacobians, other._errors))

    def metric(self) -> Any:
        """Return the squared norm of a step's change to the responses, over this norm²."""
        return sum(J.gram() for J in self._jacobians)

    @cached_property
    def _jacobians(self) -> Any:
        unit = np.exp(-self.level)
        return [trial.jacobian(L * (unit * roots), R) for trial, roots, (_, L, R) in self.parts]


class Peaks:
    """The largest gain of some responses, each with a `floor` added and over its reference.

    The squared gains are interpolated at a few places between the nodes, which finds their tops.
    """

    def __init__(
        self,
        trial: Trial,
        responses: Sequence[Response],
        references: Sequence[Array | float],
        floor: float = 0.0,
    ) -> None:
        self._trial, self._responses = trial, responses
        self._gains = [response.gains() + max(floor, _TINY) for response in responses]
        ratios = np.concatenate([a / b for a, b in zip(self._gains, references)])
        self._unit, (around, shares) = max(ratios.max(), _TINY), trial.nodes.interpolation
        self._squares = np.maximum(ratios / self._unit, _FAINT) ** 2  # (curve, node)
        high = self._squares.max(axis=0) > _HIGH
        high[:-1] |= high[1:]
        top = (shares[high] @ self._squares.T[around[high]]).max(initial=_FAINT)
        self.level = float(np.log(self._unit * top**0.5))

    def _places(self, above: float) -> tuple[Array, Array]:
        """Return the curves and places of the high maxima, of their flanks, and of a few others."""
        around, shares = self._trial.nodes.interpolation
        squares = (shares @ self._squares.T[around]).reshape(-1, len(self._squares)).T
        count, stride = squares.shape[1], shares.shape[1]
        high = squares > np.exp(2 * (min(above, self.level) - np.log(self._unit) - 1e-9))
        tops = high.copy()
        tops[:, 1:] &= squares[:, 1:] > squares[:, :-1]
        tops[:, :-1] &= squares[:, :-1] >= squares[:, 1:]
        curve, place = tops.nonzero()
        highest = np.argsort(-squares[curve, place])[:_MOST_TOPS]
        flanks = (
            np.clip(place[highest, None] + _FLANKS, 0, count - 1) + count * curve[highest, None]
        )
        curve, node = high[:, ::stride].nonzero()
        others = (count * curve + stride * node)[:: len(node) // _MOST_OTHERS + 1]
        curve, place = np.divmod(np.union1d(flanks, others), count)
        usable = squares[curve, place] > _FAINT
        return curve[usable], place[usable]

    def rows(self, above: float) -> Rows:
        """Return a row for the gain at each of those places, from the gains at the nodes around."""
        (curves, places), (around, shares) = self._places(above), self._trial.nodes.interpolation
        interval, place = np.divmod(places, shares.shape[1])
        stencils = around[interval] + len(around) * curves[:, None]
        shares = shares[interval, place]
        parts = shares * self._squares.take(stencils)
        picks = np.unique(stencils[parts != 0])
        mixture = np.zeros((len(parts), len(picks) + 1))
        columns = np.where(parts != 0, picks.searchsorted(stencils), len(picks))
        mixture[np.arange(len(parts))[:, None], columns] = parts / parts.sum(axis=1, keepdims=True)
        nearest = mixture.argmax(axis=1)

        (curve, node), first, found = np.divmod(picks, len(around)), 0, []
        for response, gains in zip(self._responses, self._gains):
            own = slice(*curve.searchsorted([first, first + len(gains)]))
            if len(k := curve[own] - first):
                n = node[own]
                found.append((own, _Gains(self._trial, n, *response.pick(k, n), gains[k, n])))
            first += len(gains)

        def values(reading: Peaks) -> Array:
            squares = np.maximum((shares * reading._squares.take(stencils)).sum(axis=1), _FAINT)
            return np.log(reading._unit * np.sqrt(squares))

        def curvature(multipliers: Array) -> Any:
            at_nodes = np.bincount(nearest, multipliers, len(picks))
            return sum(each.curvature(at_nodes[own]) for own, each in found)

        gradients = np.concatenate([each.gradients for _, each in found])
        return Rows(values, mixture[:, :-1] @ gradients, curvature)

    def metric(self) -> Any:
        """Return the mean square of a step's change to the responses, over their peak²."""
        nodes = np.arange(0, self._squares.shape[1], _STRIDE)
        return sum(
            self._trial.jacobian(L[..., nodes] / gains.max(), R[..., nodes], nodes).gram()
            for (_, L, R), gains in zip(self._responses, self._gains)
        ) / len(nodes)


class _Gains:
    """The derivatives of singular value `index` of a response at each node, over its `gain`."""

    def __init__(
        self, trial: Trial, nodes: Array, response: Response, index: Array, gain: Array
    ) -> None:
        (E, L, R), each = response, np.arange(len(nodes))
        U, sigma, Vh = np.linalg.svd(by_node(E))
        left, right = U.T.conj() / gain, Vh.T.conj()
        J: Jacobian = trial.jacobian(times(left, L), times(R, right), nodes)
        self._J, self._index, self._sigma = J, index, sigma / gain[:, None]
        self._left, self._right = J.left[index, :, each][:, J.i], J.right[:, index, each].T[:, J.j]
        self.gradients = (self._left * self._right).real

    def curvature(self, multipliers: Array) -> Any:
        """Return the second derivative, with the response taken as linear in the step."""
        J, active = self._J, multipliers.nonzero()[0]
        if not len(active):
            return 0.0
        rows, columns, index = len(J.left), J.right.shape[1], self._index[active]
        size = max(rows, columns)
        # The change of the response between singular vectors: the gain's own row, and its column.
        along, across = np.zeros((2, len(active), size, len(J.i)), complex)
        along[:, :columns] = self._left[active, None] * J.right[..., active].T[..., J.j]
        across[:, :rows] = by_node(J.left[..., active])[..., J.i] * self._right[active, None]
        sigma = np.zeros((len(active), size))
        sigma[:, : min(rows, columns)] = self._sigma[active]
        own, after = self._sigma[active, index][:, None], np.arange(size) - index[:, None]
        apart = np.where(after > 0, 1 / np.maximum(own - sigma, _LEAST_GAP), (after == 0) / 2)
        together = 1 / np.maximum(own + sigma, _LEAST_GAP)
        factors = [
            (along + sign * across.conj()) * np.sqrt(multipliers[active, None] * w / 2)[..., None]
            for sign, w in ((1, apart), (-1, together))
        ]
        F = real_rows(np.concatenate(factors).transpose(2, 0, 1), len(J.i))
        return F @ F.T
