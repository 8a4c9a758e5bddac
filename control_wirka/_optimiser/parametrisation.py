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
from .jacobian import Jacobian
from .sections import Modes, Sections

_DC, _DC_TOLERANCE = np.zeros(1, complex), 1e-13
_NEAR_LIMIT = 2.0  # in log a or log b; a limit of the poles further off is left to clipping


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

    @property
    def can_move(self) -> bool:
        return bool(self.blocks) or self.frame.free_feedthrough and self.frame.dc_gain is None

    def regrouped(self) -> Parameters:
        """Return the same model, in which real poles that have come close share a section."""
        stable, unstable = (each and each.regrouped() for each in (self.stable, self.unstable))
        same = stable is self.stable and unstable is self.unstable
        return self if same else replace(self, stable=stable, unstable=unstable)

    def models(self) -> tuple[Dense, Dense]:
        """Return the stable part with D, and the unstable part."""
        frame = self.frame
        stable, unstable = (
            frame.model(sections, sign) if sections else Dense.gain(0 * self.D, frame.time)
            for sections, sign in ((self.stable, 1), (self.unstable, -1))
        )
        stable = replace(stable, D=frame.unit * self.D)
        if frame.dc_gain is not None:
            gain = frame.dc_gain - unstable.dc_gain
            by_feedthrough = replace(stable, D=stable.D + gain - stable.dc_gain)
            stable = by_feedthrough if frame.free_feedthrough else with_dc_gain(stable, gain)
        return stable, unstable

    def stable_part(self) -> Dense:
        return self.models()[0]

    def response(self, s: Array) -> Array:
        """Return the response, as (output, input, node)."""
        return self.response_and_phase(s)[0]

    def response_and_phase(self, s: Array) -> tuple[Array, Array]:
        """Return the response, and the phase of its denominator."""
        total, phase = np.zeros((*self.D.shape, len(s)), complex), np.zeros(len(s))
        for sections, sign in self.blocks:
            reciprocals = sections.reciprocals(sign * s)
            total += self.frame.orient(sections.response(sign * s, reciprocals))
            phase -= np.angle((reciprocals / abs(reciprocals)).prod(axis=0))
        if self.frame.time.discrete:
            total /= self.frame.time.image_factor(s)
        return total + self.D[:, :, None], phase

    def jacobian(self, s: Array) -> Jacobian:
        """Return the derivatives of the response by the coefficients."""
        factor = 1 / self.frame.time.image_factor(s)
        parts = [sections.jacobian(sign * s, factor) for sections, sign in self.blocks]
        parts = [J.transposed() if self.frame.transposed else J for J in parts]
        if self.frame.free_feedthrough:
            sides = (identity(size) + 0 * s for size in self.D.shape)
            i, j = np.indices(self.D.shape).reshape(2, -1)
            parts.append(Jacobian(next(sides), next(sides), i, j, np.full(len(i), -1)))
        return Jacobian.joined(parts)

    def moved(self, step: Array) -> Parameters:
        moved = {1: self.stable, -1: self.unstable}
        for sections, sign in self.blocks:
            own, step = np.split(step, [_coefficients(sections)])
            moved[sign] = sections.moved(own)
        D = self.D + step.reshape(self.D.shape) if len(step) else self.D
        return Parameters(self.frame, moved[1], D, moved[-1])

    def directions(self, reach: Array) -> Array:
        """Return columns that span the useful steps, each about as long as the model stays linear.

        A linear coefficient may change by the size of its section, or by its `reach`: enough
        to matter. If the DC gain must be kept, so do the steps, to first order.
        """
        blocks, start = [], 0
        for sections, _ in self.blocks:
            middle, end = start + sections.count, start + _coefficients(sections)
            free = free_directions(sections, self.frame.excitation)
            speed = np.sqrt(sections.b)[:, None]
            size = abs(sections.C[:, 0]) / speed + abs(sections.C[:, 1])
            size = np.stack([size * speed, size], axis=1).ravel()[: end - middle]
            blocks += [free, np.diag(size + reach[middle:end]) / 2]
            start = end
        free = block_diagonal(*blocks, np.diag(reach[start:]) / 2)
        if self.frame.dc_gain is not None:
            free = free @ la.null_space(self._dc_jacobian() @ free)
        return free

    def pole_limits(self) -> tuple[Array, Array]:
        """Return the range of the poles as linear limits on a step: normals · step ≤ room."""
        blocks, rooms = [], [np.zeros(0)]
        for sections, _ in self.blocks:
            normals, room = sections.pole_limits(_NEAR_LIMIT)
            blocks += [normals, np.zeros((0, _coefficients(sections) - sections.count))]
            rooms.append(room)
        direct = np.zeros((0, self.D.size * self.frame.free_feedthrough))
        return block_diagonal(*blocks, direct), np.concatenate(rooms)

    @property
    def has_dc_gain(self) -> bool:
        """Whether the DC gain is the one that must be kept."""
        return bool(abs(self.dc_gap).max() <= _DC_TOLERANCE**0.5)

    def at_dc_gain(self, reach: Array) -> Parameters | None:
        """Restore the DC gain by the shortest step that moves no pole, or return None."""
        moved, frame = self, self.frame
        if frame.dc_gain is None:
            return self
        scales, start = reach.copy(), 0
        for sections, _ in self.blocks:
            own = scales[start : start + sections.count].reshape(-1, sections.width)
            own[:, :2] = 0
            own[sections.pairs :, 2 + sections.B.shape[2] :] = 0  # a single pole has no b₁
            start += _coefficients(sections)
        for _ in range(8):
            gap = moved.dc_gap
            if abs(gap).max() <= _DC_TOLERANCE:
                break
            step = np.linalg.lstsq(moved._dc_jacobian() * scales, gap, rcond=None)[0]
            moved = moved.moved(scales * step)
        return moved if moved.has_dc_gain else None

    @property
    def dc_gap(self) -> Array:
        """What the DC gain lacks of the one that must be kept, entry by entry."""
        assert self.frame.dc_gain is not None
        return (self.frame.dc_gain / self.frame.unit - self.response(_DC)[..., 0].real).ravel()

    def _dc_jacobian(self) -> Array:
        return self.jacobian(_DC).entries().real.reshape(-1, self.D.size).T


def _coefficients(sections: Sections) -> int:
    return sections.count + sections.order * sections.C.shape[2]


def block_diagonal(*blocks: Array) -> Array:
    """scipy.linalg.block_diag, without its overhead."""
    whole = np.zeros([sum(sizes) for sizes in zip(*(block.shape for block in blocks))])
    rest = whole
    for block in blocks:
        rows, columns = block.shape
        rest[:rows, :columns], rest = block, rest[rows:, columns:]
    return whole
