"""The weighted H2 error as a least-squares problem on quadrature nodes, in a frame."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._analysis.measure import Measure
from ..._analysis.quadrature import Poles, Samples
from ..._support.base import Array
from ..._support.stacks import identity, square_factor, times, transposed
from ..parametrisation import Frame
from ..sections import Sections

# To keep the DC gain, zero frequency is one more node, this much heavier than all the others.
_DC_WEIGHT = 1e4
_RECENT = 8  # sets of nodes that are kept, since the starts of one order need much the same ones


class Nodes(NamedTuple):
    """Minimise ‖values - left · (sections(s) + D · direct) · right‖.

    The weights are square, and hold the quadrature's. A scalar left weight is moved to the
    right, and `left` is None. `direct` is None unless D is free.
    """

    s: Array  # (node,)
    values: Array  # (output, input, node)
    left: Array | None  # (output, output, node)
    right: Array  # (input, input, node)
    direct: Array | None  # (node,)

    def without(self, sections: Sections) -> Nodes:
        """What is left to fit beside these sections."""
        part = times(sections.response(self.s), self.right)
        return self._replace(
            values=self.values - (part if self.left is None else times(self.left, part))
        )

    def pull_back(self, residual: Array) -> Array:
        """Z with ⟨residual, left · H · right⟩ = Re Σ Z H, entry by entry."""
        Z = times(residual.conj(), transposed(self.right))
        return Z if self.left is None else times(transposed(self.left), Z)


class LeastSquares:
    """The nodes of a measure. Its squared norms are the costs times `unit` squared."""

    def __init__(self, measure: Measure, frame: Frame) -> None:
        self.measure, self.frame, samples = measure, frame, measure.rough
        left, _, right = samples.values
        self._sizes = [float(abs(weight).max()) or 1.0 for weight in (left, right)]
        self.unit = frame.unit * self._sizes[0] * self._sizes[1]
        self.norm = samples.norm(times(left, samples.values[1], right)) / self.unit
        self.base = self._nodes(samples)
        self._recent: dict[tuple[bool, bytes], Nodes] = {}

    def nodes(self, sections: Sections, fine: bool = False) -> Nodes:
        """Nodes that resolve the poles of these sections too."""
        samples = self.measure.fine if fine else self.measure.rough
        pieces = samples.pieces(Poles(self.frame.time.from_s(sections.modes.poles)))
        if samples is self.measure.rough and not len(pieces):
            return self.base
        key, recent = (fine, pieces.tobytes()), self._recent
        recent[key] = recent.pop(key) if key in recent else self._nodes(samples.split(pieces))
        if len(recent) > _RECENT:
            del recent[next(iter(recent))]
        return recent[key]

    def _nodes(self, samples: Samples) -> Nodes:
        frame, s = self.frame, samples.s
        left, values, right = (
            frame.orient(part) / size
            for part, size in zip(samples.values, (self._sizes[0], frame.unit, self._sizes[1]))
        )
        left, right = (right, left) if frame.transposed else (left, right)
        left, right = transposed(square_factor(transposed(left))), square_factor(right)
        right = right * (np.sqrt(samples.weights) / abs(frame.time.image_factor(s)))
        right = right * identity(values.shape[1]) if len(right) == 1 else right
        if scalar := len(left) == 1:
            left, right = np.ones(left.shape), right * left
        if frame.dc_gain is not None:
            s, left = np.append(s, 0), np.dstack([left, identity(len(left))])
            values = np.dstack([values, frame.orient(frame.dc_gain) / frame.unit])
            right = np.dstack([right, _DC_WEIGHT * self.norm * identity(len(right))])
        factor = frame.time.image_factor(s)
        values, left, right = map(
            np.ascontiguousarray, (times(left * factor, values, right), left, right)
        )
        return Nodes(
            s, values, None if scalar else left, right, factor if frame.free_feedthrough else None
        )
