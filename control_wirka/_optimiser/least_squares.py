"""The problem as a least-squares fit on quadrature nodes, in continuous time."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._analysis.quadrature import Poles, Samples
from .._methods.base import dc_gain, with_dc_gain
from .._problem.problem import Problem
from .._support.base import Array
from .._systems.dense import Dense
from .._systems.equilibration import graded
from .sections import Modes, Sections

# Under match_dc, zero frequency is one more node, this much heavier than all the others.
_DC_WEIGHT = 1e4


class Nodes(NamedTuple):
    """Minimise ‖values - left · model(s) · right‖; the last axis runs over the nodes.

    The weights are square, and hold the quadrature's. A scalar left weight is moved to the
    right, and `left` is None.
    """

    s: Array
    values: Array
    left: Array | None
    right: Array
    input_scale: Array  # the typical size of an input vector's entries

    def pull_back(self, residual: Array) -> Array:
        """Z with ⟨residual, left · H · right⟩ = Re Σ Z H, entry by entry."""
        Z = np.einsum("okn,lkn->oln", residual.conj(), self.right)
        return Z if self.left is None else np.einsum("qon,qln->oln", self.left, Z)


class Target:
    """Translates between the problem's models and sections.

    The outputs are fitted by linear algebra and the inputs by descent, so the problem is
    transposed if that is cheaper.
    """

    def __init__(self, problem: Problem, match_dc: bool) -> None:
        self.problem, self.time = problem, problem.time
        samples, (p, m) = problem.measure.coarse, problem.stable.shape
        left, values, right = samples.values
        plain_left, plain_right = (weight.shape[1:] == (1, 1) for weight in (left, right))
        self.transposed = (p > 1, not plain_right, p) < (m > 1, not plain_left, m)
        self.dc = dc_gain(problem.stable) if match_dc else None
        self._dc_weight = _DC_WEIGHT * problem.measure.norm / abs(values).max()
        energy = np.einsum("n,nol->l", samples.weights, abs(self.orient(values)) ** 2)
        self.input_scale = np.sqrt(energy / energy.max() + 1e-16)
        self.base = self._nodes(samples)

    def orient(self, values: Array) -> Array:
        return values.swapaxes(-1, -2) if self.transposed else values

    def nodes(self, sections: Sections, fine: bool = False) -> Nodes:
        """Nodes that resolve the poles of these sections too."""
        measure = self.problem.measure
        poles = Poles(self.time.from_s(sections.modes.poles))
        samples = (measure.fine if fine else measure.coarse).refined(poles)
        return self.base if samples is measure.coarse else self._nodes(samples)

    def modes(self, model: Dense) -> Modes:
        """Of the model's image."""
        A, B, C = graded(model.A, model.B, model.C)
        poles, X = np.linalg.eig(A)
        poles = self.time.to_s(poles)
        outputs, inputs = (C @ X).T, np.linalg.pinv(X) @ B / self.time.image_factor(poles)[:, None]
        sides = (inputs, outputs) if self.transposed else (outputs, inputs)
        return Modes(poles, *sides).select(poles.imag >= 0)

    def model(self, sections: Sections) -> Dense:
        """The sections in the problem's terms, with exactly its DC gain under match_dc."""
        A, B, C = sections.realisation()
        if self.transposed:
            A, B, C = A.T, C.T, B.T
        model = Dense.strictly_proper(*self.time.from_image(A, B), C, self.time)
        return model if self.dc is None else with_dc_gain(model, self.dc)

    def dc_node(self) -> tuple[Array, Array, Array, Array]:
        """Zero frequency as s, values, left and right."""
        assert self.dc is not None
        s, weight = np.zeros(1, complex), self._dc_weight
        gain = self.orient(self.dc)[:, :, None] * self.time.image_factor(s)
        p, m = gain.shape[:2]
        return s, weight * gain, np.eye(p)[:, :, None], weight * np.eye(m)[:, :, None]

    def _nodes(self, samples: Samples) -> Nodes:
        left, values, right = (self.orient(part) for part in samples.values)
        left, right = (right, left) if self.transposed else (left, right)
        factor = self.time.image_factor(samples.s)[:, None, None]
        root = np.sqrt(samples.weights)[:, None, None] / abs(factor)
        left, right = _square(left), _square(right.swapaxes(1, 2)).swapaxes(1, 2) * root
        if right.shape[1] == 1:
            right = right * np.eye(values.shape[2])
        plain = left.shape[1] == 1
        right = right * left if plain else right
        values = (values * factor) @ right if plain else left @ (values * factor) @ right
        nodes = [samples.s, *(M.transpose(1, 2, 0) for M in (values, left, right))]
        if self.dc is not None:
            s, gain, one, weight = self.dc_node()
            extra = s, gain, one[:1, :1] if plain else one, weight
            nodes = [np.concatenate(parts, axis=-1) for parts in zip(nodes, extra)]
        s, values, left, right = map(np.ascontiguousarray, nodes)
        return Nodes(s, values, None if plain else left, right, self.input_scale)


def _square(weight: Array) -> Array:
    """A square left weight that gives every vector the same length as this one does."""
    rows, columns = weight.shape[1:]
    if rows > columns:
        return np.linalg.qr(weight)[1]
    return weight if rows == columns else np.pad(weight, [(0, 0), (0, columns - rows), (0, 0)])
