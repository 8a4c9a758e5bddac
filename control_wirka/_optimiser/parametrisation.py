"""From a problem's models to sections, which work in continuous time at unit gain, and back."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg as la

from .._analysis.quadrature import Samples
from .._support.base import Array
from .._support.stacks import identity, times, transposed
from .._systems.dc_gain import with_dc_gain
from .._systems.dense import Dense
from .._systems.equilibration import graded, levelled
from .._systems.time import Time
from .directions import Excitation, free_directions
from .sections import Modes, Sections

_DC_TOLERANCE = 1e-13


@dataclass(frozen=True, eq=False)
class Frame:
    """Sections stand for the image (see `Time`) of a model over `unit`, perhaps transposed.

    Output vectors enter linearly and input vectors do not, so it pays to have fewer inputs.
    """

    time: Time
    transposed: bool
    unit: float
    excitation: Excitation
    free_feedthrough: bool
    dc_gain: Array | None  # (output, input), if it must be kept

    @classmethod
    def of(cls, samples: Samples, free_feedthrough: bool, dc_gain: Array | None) -> Frame:
        """For the samples of a `Measure`."""
        left, values, right = samples.values
        (p, m), unit = values.shape[:2], float(abs(values).max()) or 1.0
        flip = (p > 1, right[..., 0].size > 1, p) < (m > 1, left[..., 0].size > 1, m)
        energy = (abs(values / unit) ** 2 @ samples.weights).sum(axis=int(flip))
        scale = np.sqrt(energy / (energy.max() or 1.0) + 1e-16)
        W, s = transposed(left) if flip else right, samples.s
        W = W / (abs(W).max() or 1.0) * np.sqrt(samples.weights) / abs(samples.time.image_factor(s))
        excitation = Excitation.of(s, times(identity(len(scale)), W), scale)
        return cls(samples.time, flip, unit, excitation, free_feedthrough, dc_gain)

    def orient(self, values: Array) -> Array:
        """A matrix or a response, between the problem's orientation and the sections'."""
        return transposed(values) if self.transposed else values

    def modes(self, model: Dense) -> Modes:
        A, B, C = graded(model.A, model.B, model.C / self.unit)
        poles, X = np.linalg.eig(A)
        poles = self.time.to_s(poles)
        outputs, inputs = (C @ X).T, np.linalg.pinv(X) @ B / self.time.image_factor(poles)[:, None]
        sides = (inputs, outputs) if self.transposed else (outputs, inputs)
        return Modes(poles, *sides).select(poles.imag >= 0)

    def model(self, sections: Sections, sign: int = 1) -> Dense:
        """The strictly proper model of sections(sign s)."""
        A, B, C = sections.realisation()
        if self.transposed:
            A, B, C = A.T, C.T, B.T
        A, B = self.time.from_image(sign * A, sign * B)
        return Dense.strictly_proper(A, *levelled(B, self.unit * C), self.time)


@dataclass(frozen=True, eq=False)
class Parameters:
    """stable(s) + unstable(-s) + D, in a frame; either set of sections may be missing.

    The coefficients of a step are those of the stable sections, of the unstable ones, and of D
    if it is free. Responses and Jacobians have the problem's orientation and the frame's unit.
    """

    frame: Frame
    stable: Sections | None
    D: Array  # (output, input), in the problem's orientation
    unstable: Sections | None = None

    @property
    def blocks(self) -> list[tuple[Sections, int]]:
        return [(each, sign) for each, sign in ((self.stable, 1), (self.unstable, -1)) if each]

    @property
    def order(self) -> int:
        return sum(sections.order for sections, _ in self.blocks)

    def regrouped(self) -> Parameters:
        return replace(self, stable=self.stable and self.stable.regrouped())

    def stable_part(self) -> Dense:
        """With D, and with exactly the DC gain if that must be kept."""
        frame = self.frame
        model = Dense.gain(frame.unit * self.D, frame.time)
        if self.stable:
            model = replace(frame.model(self.stable), D=model.D)
        return model if frame.dc_gain is None else with_dc_gain(model, frame.dc_gain)

    def response(self, s: Array) -> Array:
        """As (output, input, node)."""
        total = self.D[:, :, None] + np.zeros(len(s), complex)
        for sections, sign in self.blocks:
            total += self.frame.orient(sections.response(sign * s)) / self.frame.time.image_factor(
                s
            )
        return total

    def jacobian(self, s: Array) -> Array:
        """As (coefficient, output, input, node)."""
        parts = [sections.jacobian(sign * s) for sections, sign in self.blocks]
        parts = [J.swapaxes(1, 2) if self.frame.transposed else J for J in parts]
        if self.frame.time.discrete:
            parts = [J / self.frame.time.image_factor(s) for J in parts]
        if self.frame.free_feedthrough:
            parts.append(
                np.eye(self.D.size).reshape(-1, *self.D.shape, 1) + np.zeros(len(s), complex)
            )
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def gradient(self, s: Array, Z: Array) -> Array:
        """Of Re Σ Z · response, for Z as (output, input, node), without forming the Jacobian."""
        turned = self.frame.orient(Z) / self.frame.time.image_factor(s)
        parts = [sections.gradient(sign * s, turned) for sections, sign in self.blocks]
        return np.concatenate(parts + [Z.real.sum(axis=2).ravel()] * self.frame.free_feedthrough)

    def leverage(self, s: Array, weights: Array) -> Array:
        """Roughly each node's share in fixing the coefficients, if they are weighted so."""
        poles = np.concatenate(
            [np.zeros(0), *(sections.modes.poles for sections, _ in self.blocks)]
        )
        near = 1 / (poles.real[:, None] ** 2 + (s.imag - poles.imag[:, None]) ** 2)
        near = near / abs(self.frame.time.image_factor(s)) ** 2
        shares = (
            np.vstack(
                [near, near * near * abs(self.frame.time.image_factor(s)) ** 2, np.ones(len(s))]
            )
            * weights
        )
        return (shares / np.maximum(shares.sum(axis=1, keepdims=True), np.finfo(float).tiny)).mean(
            axis=0
        )

    def denominator_phase(self, s: Array) -> Array:
        """The phase of the product of the sections' denominators, as (node,)."""
        return -sum(
            (np.angle(each.reciprocals(sign * s)).sum(axis=0) for each, sign in self.blocks),
            0 * s.real,
        )

    def moved(self, step: Array) -> Parameters:
        moved = {1: self.stable, -1: self.unstable}
        for sections, sign in self.blocks:
            own, step = np.split(step, [_coefficients(sections)])
            moved[sign] = sections.moved(own)
        D = self.D + step.reshape(self.D.shape) if len(step) else self.D
        return Parameters(self.frame, moved[1], D, moved[-1])

    def directions(self, gradient: Array, reach: Array) -> tuple[Array, bool]:
        """Columns that span the useful steps, and whether a pole is held at the edge of its range.

        A linear coefficient may change by the size of its section, or by its `reach`: enough
        to matter. If the DC gain must be kept, so do the steps, to first order.
        """
        blocks, bounded, start = [], False, 0
        for sections, _ in self.blocks:
            middle, end = start + sections.count, start + _coefficients(sections)
            free, held = free_directions(sections, gradient[start:middle], self.frame.excitation)
            speed = np.sqrt(sections.b)[:, None]
            size = abs(sections.C[:, 0]) / speed + abs(sections.C[:, 1])
            size = np.stack([size * speed, size], axis=1).ravel()[: end - middle]
            blocks += [free, np.diag(size + reach[middle:end]) / 2]
            bounded, start = bounded or held, end
        free = block_diagonal(*blocks, np.diag(reach[start:]) / 2)
        if self.frame.dc_gain is not None:
            free = free @ la.null_space(self._dc_jacobian() @ free)
        return free, bounded

    def gain_directions(self, reach: Array) -> Array:
        """Columns that span the steps which leave the poles where they are."""
        movable, start = np.ones(len(reach)), 0
        for sections, _ in self.blocks:
            own = movable[start : start + sections.count].reshape(-1, sections.width)
            own[:, :2] = 0
            own[sections.pairs :, 2 + sections.B.shape[2] :] = 0  # a single pole has no b₁
            start += _coefficients(sections)
        return np.diag(reach * movable)

    def at_dc_gain(self, directions: Array) -> Parameters | None:
        """After the shortest step along these directions that restores the DC gain, if one does."""
        moved, frame = self, self.frame
        if frame.dc_gain is None:
            return self
        for _ in range(8):
            gap = (
                frame.dc_gain / frame.unit - moved.response(np.zeros(1, complex))[..., 0].real
            ).ravel()
            if abs(gap).max() <= _DC_TOLERANCE:
                break
            moved = moved.moved(
                directions @ np.linalg.lstsq(moved._dc_jacobian() @ directions, gap, rcond=None)[0]
            )
        return moved if abs(gap).max() <= _DC_TOLERANCE**0.5 else None

    def _dc_jacobian(self) -> Array:
        return self.jacobian(np.zeros(1, complex)).real.reshape(-1, self.D.size).T


def _coefficients(sections: Sections) -> int:
    return sections.count + sections.order * sections.C.shape[2]


def block_diagonal(*blocks: Array) -> Array:
    """scipy.linalg.block_diag, without its overhead."""
    whole, row, column = np.zeros(np.sum([block.shape for block in blocks], axis=0)), 0, 0
    for block in blocks:
        whole[row : (row := row + block.shape[0]), column : (column := column + block.shape[1])] = (
            block
        )
    return whole
