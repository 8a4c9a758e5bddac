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
_HIGHEST_LIFT = 0.1  # of a top above the highest of its nodes
_MOST_TOPS, _MOST_OTHERS = 40, 60  # nodes that stand for the peaks of one term in a step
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

    Where the responses are smooth, a parabola through three nodes finds each top between them.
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
        self._logs = np.log(
            np.concatenate([a / b for a, b in zip(self._gains, references)]) + _TINY
        )
        self._highest = self._logs.max()
        places, shares = self._tops(self._highest - _HIGHEST_LIFT)
        self.level = float(
            (self._logs.take(places) * shares).sum(axis=1).max(initial=self._highest)
        )

    def _tops(self, above: float) -> tuple[Array, Array]:
        """Return three places in `_logs` around each high local maximum, and their shares in it."""
        logs, nodes = self._logs, self._trial.nodes
        tops = logs > above
        tops[:, 1:] &= logs[:, 1:] > logs[:, :-1]
        tops[:, :-1] &= logs[:, :-1] >= logs[:, 1:]
        places = tops.ravel().nonzero()[0]
        if len(places) > _MOST_TOPS:
            places = places[np.argsort(-logs.take(places))[:_MOST_TOPS]]
        node = places % logs.shape[1]
        places = (places - node)[:, None] + nodes.beside[node]
        return places, nodes.vertex_shares(node, logs.take(places))

    def rows(self, above: float) -> Rows:
        """Return the tops above a level, the nodes beside them, and some other nodes above it."""
        above = min(above, self._highest - _HIGHEST_LIFT)
        (tops, shares), others = self._tops(above), (self._logs > above).ravel().nonzero()[0]
        picks = np.union1d(tops, others[:: len(others) // _MOST_OTHERS + 1])
        mixture, places = np.eye(len(picks)), picks.searchsorted(tops)
        for side in (0, 2, 1):
            mixture[places[:, 1], places[:, side]] = shares[:, side]

        (curve, node), first, found = np.divmod(picks, self._logs.shape[1]), 0, []
        for response, gains in zip(self._responses, self._gains):
            own = slice(*curve.searchsorted([first, first + len(gains)]))
            if len(k := curve[own] - first):
                n = node[own]
                found.append((own, _Gains(self._trial, n, *response.pick(k, n), gains[k, n])))
            first += len(gains)
        return Rows(
            lambda reading: mixture @ reading._logs.take(picks),
            mixture @ np.concatenate([each.gradients for _, each in found]),
            lambda multipliers: sum(each.curvature(multipliers[own]) for own, each in found),
        )

    def metric(self) -> Any:
        """Return the mean square of a step's change to the responses, over their peak²."""
        nodes = np.arange(0, self._logs.shape[1], _STRIDE)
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
