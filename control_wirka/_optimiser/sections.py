"""A reduced model as a sum of second-order sections with positive coefficients.

Every such model is stable, and a complex pair can turn into two real poles. Section k is

    c(s) b(s)ᵀ / (s² + a s + b) - c₁ b₁ᵀ,    b(s) = b₀ + s b₁,  c(s) = c₀ + s c₁,

which is Σ cᵢ bⱼᵀ fᵢ₊ⱼ with f = (1, s, -a s - b) / (s² + a s + b). Its residues have rank one.
In a model of odd order the last section is c₀ b₀ᵀ / (s + b). The parameters of a section are
log a, log b and, with several inputs, b₀ and b₁; its output vectors c₀ and c₁ enter linearly.
docs/derivations.md derives what follows.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from .._support.base import Array
from .._support.stacks import identity, transposed
from .jacobian import Jacobian

_DISTINCT = 1e-7  # the relative distance by which a double pole is pulled apart
_LONGEST_STEP = 50.0  # in log a or log b; a longer one could overflow

# The power of s that goes with cᵢ bⱼ, as (i, j), and after derivatives by θ = (a, b), as (θ, i, j).
_HANKEL, _BY_THETA = np.array([[0, 1], [1, 2]]), np.array([1, 0])
_ONCE = np.add.outer(_BY_THETA, _HANKEL)
_TWICE, _SAME = np.add.outer(_BY_THETA, _ONCE), np.eye(2)


class PoleRange(NamedTuple):
    """Poles keep the distance `slow` from the axis, and their magnitude below `fast`."""

    slow: float
    fast: float

    def clip(self, a: Array, b: Array) -> tuple[Array, Array]:
        """Return the nearest coefficients of s² + a s + b whose roots are in the range."""
        slow, fast = self
        b = _between(slow**2, b, fast**2)
        return _between(2 * slow, a, np.minimum(b / slow + slow, b / fast + fast)), b


class Modes(NamedTuple):
    """Real and upper poles; the residues are the outer products of `outputs` and `inputs`."""

    poles: Array  # (mode,)
    outputs: Array  # (mode, output)
    inputs: Array  # (mode, input)

    @property
    def order(self) -> int:
        return len(self.poles) + int(np.count_nonzero(self.poles.imag))

    def select(self, chosen: Array) -> Modes:
        return Modes(*(part[chosen] for part in self))

    def joined(self, other: Modes) -> Modes:
        return Modes(*(np.concatenate(parts) for parts in zip(self, other)))


@dataclass(frozen=True, eq=False)
class Sections:
    a: Array  # (section,)
    b: Array  # (section,)
    B: Array  # (section, 2, input)
    C: Array  # (section, 2, output)
    odd: bool
    pole_range: PoleRange

    @classmethod
    def from_modes(cls, modes: Modes, pole_range: PoleRange) -> Sections:
        """Group poles into sections, the closest real ones together so that they can merge."""
        poles, outputs, inputs = modes
        margin = np.clip(abs(poles.real), pole_range.slow, pole_range.fast)
        poles = -margin + 1j * np.where(poles.imag, np.maximum(poles.imag, _DISTINCT * margin), 0)
        inputs = np.where(inputs.any(axis=1, keepdims=True), inputs, 1)
        pivot = np.take_along_axis(inputs, abs(inputs).argmax(axis=1)[:, None], 1)
        inputs, outputs = inputs / pivot, outputs * pivot

        upper = np.flatnonzero(poles.imag)
        slower, faster, single = _pair_up(np.flatnonzero(poles.imag == 0), margin)
        first, second = np.concatenate([upper, slower]), np.concatenate([upper, faster])
        x, y = poles[first], poles[second].conj()
        y = np.where(y.imag, y, np.minimum(y.real, x.real * (1 + _DISTINCT)))
        sign = np.where(y.imag, 1, np.copysign(1, np.sum(inputs[first] * inputs[second], 1).real))
        gap, sign = (x - y)[:, None], sign[:, None]

        def line(at_x: Array, at_y: Array, at_single: Array) -> Array:
            slope = (at_x - at_y) / gap
            pairs = np.stack([at_x - x[:, None] * slope, slope], axis=1)
            return np.concatenate([pairs, np.stack([at_single, 0 * at_single], axis=1)]).real

        B = line(inputs[first], sign * inputs[second].conj(), inputs[single])
        C = line(gap * outputs[first], -gap * sign * outputs[second].conj(), outputs[single])
        a, b = pole_range.clip(-(x + y).real, (x * y).real)
        a, b = np.append(a, np.ones(len(single))), np.append(b, margin[single])
        return cls(a, b, B, C, bool(len(single)), pole_range)

    def regrouped(self) -> Sections:
        """The same model, in which real poles that have come close share a section."""
        real = np.sum(self.modes.poles.imag == 0)
        return Sections.from_modes(self.modes, self.pole_range) if real > 2 else self

    @property
    def pairs(self) -> int:
        return len(self.a) - self.odd

    @property
    def order(self) -> int:
        return 2 * len(self.a) - self.odd

    @cached_property
    def modes(self) -> Modes:
        k = np.arange(self.pairs)
        a, b = self.a[k], self.b[k]
        root = np.sqrt(a * a - 4 * b + 0j)
        root = np.where(abs(root) < _DISTINCT * a, _DISTINCT * a, root)
        real = root.imag == 0
        fast = -(a + root.conj()) / 2
        poles = np.concatenate([fast, b[real] / fast[real], -self.b[self.pairs :]])
        slope = np.concatenate([-root.conj(), root[real], np.ones(int(self.odd))])
        k = np.concatenate([k, k[real], np.arange(self.pairs, len(self.a))])
        outputs, inputs = (M[k, 0] + poles[:, None] * M[k, 1] for M in (self.C, self.B))
        return Modes(poles, outputs / slope[:, None], inputs)

    def realisation(self) -> tuple[Array, Array, Array]:
        """A, B and C."""
        first = 2 * np.arange(self.pairs)
        A, omega = np.zeros((self.order,) * 2), np.sqrt(self.b[: self.pairs])
        A[first, first + 1], A[first + 1, first] = omega, -omega
        A[first + 1, first + 1] = -self.a[: self.pairs]
        scale = np.sqrt(self.b)[:, None]
        B = np.stack([scale * self.B[:, 1], self.B[:, 0] - self.a[:, None] * self.B[:, 1]], axis=1)
        C = np.stack([self.C[:, 0] / scale, self.C[:, 1]], axis=1)
        if self.odd:
            A[-1, -1], B[-1, 0], C[-1, 0] = -self.b[-1], self.B[-1, 0], self.C[-1, 0]
        B, C = (M.reshape(2 * len(M), -1)[: self.order] for M in (B, C))
        return A, B, C.T

    def reciprocals(self, s: Array) -> Array:
        """One over each denominator, as (section, node)."""
        d = (s + self.a[:, None]) * s
        d[self.pairs :] = s
        d += self.b[:, None]
        return np.reciprocal(d, out=d)

    def states(self, s: Array, reciprocals: Array, vectors: Array) -> Array:
        """Σⱼ fᵢ₊ⱼ vectors[j], as (section, i, channel, node), for inputs or outputs `through`."""
        x, f0 = np.empty((len(self.a), 2, vectors.shape[2], len(s)), complex), reciprocals[:, None]
        np.multiply(vectors[:, 0], f0, out=x[:, 0])
        np.multiply(x[:, 0], s, out=x[:, 1])
        if vectors.shape[1] > 1:
            f1 = f0 * s
            x[:, 0] += vectors[:, 1] * f1
            x[:, 1] -= vectors[:, 1] * (self.a[:, None, None] * f1 + self.b[:, None, None] * f0)
        return x

    def inputs_through(self, right: Array) -> Array:
        """bⱼᵀ right, as (section, j, channel, node). With one input, b₀ = 1 and b₁ = 0."""
        return right[None] if len(right) == 1 else _combined(self.B, right)

    def outputs_through(self, left: Array | None) -> Array:
        """left cᵢ, as (section, i, channel, node)."""
        return self.C[..., None] if left is None else _combined(self.C, transposed(left))

    def derivatives(self, s: Array, reciprocals: Array, left: Array | None, right: Array) -> Array:
        """Of left · model · right by the parameters, as (section, parameter, row, column, node)."""
        c, b = self.outputs_through(left), self.inputs_through(right)
        m, width = len(right), self.width
        J = np.empty((len(self.a), width, c.shape[2], right.shape[1], len(s)), complex)
        c_at_s = (c[:, 0] + s * c[:, 1]) * (reciprocals * reciprocals)[:, None]
        b_at_s = b[:, 0] if m == 1 else b[:, 0] + s * b[:, 1]
        np.multiply(c_at_s[:, :, None], b_at_s[:, None], out=J[:, 1])
        np.multiply(J[:, 1], s, out=J[:, 0])
        J[:, 0] *= -self.a[:, None, None, None]
        J[:, 1] *= -self.b[:, None, None, None]
        if m > 1:
            y = self.states(s, reciprocals, c)
            for j in (0, 1):
                np.multiply(
                    y[:, j, None, :, None], right[:, None], out=J[:, 2 + j * m : 2 + j * m + m]
                )
        return J

    def response(self, s: Array, reciprocals: Array | None = None) -> Array:
        """Return the response, as (output, input, node)."""
        reciprocals = self.reciprocals(s) if reciprocals is None else reciprocals
        states = self.states(s, reciprocals, self.inputs_through(identity(self.B.shape[2])))
        return _combined(
            self.C.reshape(-1, self.C.shape[2]).T, states.reshape(-1, *states.shape[2:])
        )

    def jacobian(self, s: Array, factor: Array) -> Jacobian:
        """Return the Jacobian of factor · response, by the parameters and the output vectors."""
        (count, _, p), m, reciprocals = self.C.shape, self.B.shape[2], self.reciprocals(s)
        x = self.states(s, reciprocals, self.inputs_through(identity(m)))
        y = self.states(s, reciprocals * factor, self.outputs_through(None))
        left = np.empty((p, p + 2 * count, len(s)), complex)
        left[:, :p], left[:, p:] = identity(p) * factor, transposed(y.reshape(-1, p, len(s)))
        right = np.empty((m + 4 * count, m, len(s)), complex)
        right[:m], right[m : m + 2 * count] = identity(m), x.reshape(-1, m, len(s))
        right[m + 2 * count :: 2] = x[:, 0] * (-self.a[:, None, None] * s)
        right[m + 2 * count + 1 :: 2] = x[:, 0] * -self.b[:, None, None]
        return Jacobian(left, right, *_vector_places(self.order, p, m))

    def curvature(self, s: Array, reciprocals: Array, Z: Array) -> tuple[Array, Array]:
        """Second derivatives of Re Σ Z · response, for Z as (output, input, node).

        They are by two parameters, and by a parameter and an output vector: (parameter,
        parameter) and (parameter, state, output). Sections do not interact, and all of it
        follows from the moments Re Σ Z sʲ / dˡ of each denominator d.
        """
        B, C, K, width, r = self.B, self.C, len(self.a), self.width, reciprocals
        powers = np.empty((5, *Z.shape), complex)
        powers[0] = Z
        for j in range(4):
            np.multiply(powers[j], s, out=powers[j + 1])
        against = powers.conj().reshape(-1, len(s)).view(float).T
        r2, shape = r * r, (K, 5, *Z.shape[:2])  # (section, j, output, input)
        M2, M3 = ((x.view(float) @ against).reshape(shape) for x in (r2, r2 * r))
        ab = np.array([self.a, self.b]).T  # (section, θ)
        first = -ab[:, :, None, None, None, None] * M2.take(_ONCE, axis=1)
        second = np.einsum("kio,ktuijol,kjl->ktu", C, M3.take(_TWICE, axis=1), B)

        k, own, mixed = np.arange(K), np.zeros((K, width, K, width)), np.zeros((K, width, *C.shape))
        mixed[k, :2, k] = by_outputs = np.einsum("ktijol,kjl->ktio", first, B)
        slope = np.einsum("ktio,kio->kt", by_outputs, C)
        own[k, :2, k, :2] = 2 * ab[:, :, None] * ab[:, None] * second + slope[:, None] * _SAME
        if width > 2:
            own[k, :2, k, 2:] = turn = np.einsum("kio,ktijol->ktjl", C, first).reshape(K, 2, -1)
            own[k, 2:, k, :2] = turn.swapaxes(1, 2)
            M1 = (r.view(float) @ against).reshape(shape)
            M1[:, 2] = -self.a[:, None, None] * M1[:, 1] - self.b[:, None, None] * M1[:, 0]
            plain = np.einsum("kijol->kjlio", M1.take(_HANKEL, axis=1))
            mixed[k, 2:, k] = plain.reshape(K, -1, *C.shape[1:])
        return own.reshape(K * width, -1), mixed.reshape(K * width, 2 * K, -1)[:, : self.order]

    @property
    def count(self) -> int:
        """Parameters in all."""
        return len(self.a) * self.width

    @property
    def width(self) -> int:
        """Parameters per section."""
        m = self.B.shape[2]
        return 2 if m == 1 else 2 + 2 * m

    def moved(self, step: Array) -> Sections:
        """After a step in the parameters, and in the output vectors if it goes on to them."""
        C, count = self.C.copy(), self.count
        C.reshape(-1)[: len(step) - count] += step[count:]
        step = step[:count].reshape(len(self.a), -1)
        factors = np.exp(np.minimum(step[:, :2], _LONGEST_STEP))
        a, b = self.a * factors[:, 0], self.b * factors[:, 1]
        k, pole_range = self.pairs, self.pole_range
        a[:k], b[:k] = pole_range.clip(a[:k], b[:k])
        if self.odd:
            b[k] = _between(pole_range.slow, b[k], pole_range.fast)
        B = self.B + step[:, 2:].reshape(self.B.shape) if self.width > 2 else self.B
        return Sections(a, b, B, C, self.odd, pole_range)

    def pole_limits(self, within: float) -> tuple[Array, Array]:
        """Return the limits of the poles that are this near, as normals · step ≤ room."""
        (slow, fast), limits = self.pole_range, []
        for k, (a, b) in enumerate(zip(self.a.tolist(), self.b.tolist())):
            degree, edge = 1 + (k < self.pairs), slow if b < slow * fast else fast
            top = b / edge + edge
            limits += [(fast**degree / b, k, 0, 1), (b / slow**degree, k, 0, -1)]
            if degree == 2:
                limits += [(a / (2 * slow), k, -1, 0), (top / a, k, 1, -b / edge / top)]
        near = [limit for limit in limits if limit[0] < math.exp(within)]
        normals = np.zeros((len(near), len(self.a), self.width))
        for normal, (_, k, *slopes) in zip(normals, near):
            normal[k, :2] = slopes
        return normals.reshape(-1, self.count), np.log([max(1, limit[0]) for limit in near])

    def with_pair(self, pair: Modes) -> Sections:
        """Return these sections behind a new one for a pair of poles."""
        new = Sections.from_modes(pair, self.pole_range)
        a, b, B, C = (np.concatenate([getattr(new, name), getattr(self, name)]) for name in "abBC")
        return Sections(a, b, B, C, self.odd, self.pole_range)

    def without(self, k: int) -> Sections:
        """Return these sections without the pair in place k."""
        a, b, B, C = (np.delete(getattr(self, name), k, 0) for name in "abBC")
        return Sections(a, b, B, C, self.odd, self.pole_range)

    def with_outputs(self, C: Array) -> Sections:
        return Sections(self.a, self.b, self.B, C, self.odd, self.pole_range)


@cache
def _vector_places(order: int, p: int, m: int) -> tuple[Array, ...]:
    """For each coefficient: its left and right vector in `Sections.jacobian`, and its group."""
    count, places = (order + 1) // 2, []
    for k in range(count):
        places += [(p + 2 * k, m + 2 * (count + k) + theta, 0) for theta in (0, 1)]
        places += [(p + 2 * k + j, entry, 1) for j in (0, 1) for entry in range(m) if m > 1]
    places += [(output, m + state, 2) for state in range(order) for output in range(p)]
    return tuple(np.array(places).T)


def _pair_up(real: Array, margin: Array) -> tuple[Array, Array, Array]:
    """Pair the real poles, the nearest first: the slower of each pair, the faster, and the rest."""
    left = list(real[np.argsort(margin[real])])
    pairs = []
    while len(left) > 1:
        k = int(np.argmin(np.diff(np.log(margin[left]))))
        pairs.append((left.pop(k), left.pop(k)))
    slower, faster = np.array(pairs, int).reshape(-1, 2).T
    return slower, faster, np.array(left, int)


def _between(low: Array | float, x: Array, high: Array | float) -> Array:
    """np.clip, without its overhead."""
    return np.minimum(np.maximum(x, low), high)


def _combined(real: Array, values: Array) -> Array:
    """The sum over the last axis of a real array and the first of another, in real arithmetic."""
    flat = np.ascontiguousarray(values).reshape(len(values), -1).view(float)
    product = (real.reshape(-1, len(values)) @ flat).view(values.dtype)
    return product.reshape(*real.shape[:-1], *values.shape[1:])
