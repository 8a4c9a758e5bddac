"""Between transfer functions and state space, whatever the size of the coefficients."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.linalg as la

from .._support.base import EPS, Array
from .dense import Dense
from .equilibration import equilibrate
from .hidden import without_hidden_poles
from .stability import kept_noise, split
from .time import Time

Polynomials = list[list[Array]]

# Coefficients are mostly computed, from a state-space model or by products. That moves a pole by
# up to this much, relative to a typical one.
_CONVERSION = 1e-12
# The products of several such poles are held more tightly, or a slow pair would pass for rounding.
_PRODUCTS = 2e-14
_ROUNDINGS = 50 * EPS  # of a coefficient, relative to its own size
_MOST_INTEGRATORS = 8


def realise(num: Polynomials, den: Polynomials, time: Time) -> Dense:
    """A realisation of a matrix of proper fractions.

    A SISO fraction keeps all its poles, cancelled or not. A matrix is realised entry by
    entry, which repeats poles; the unstable copies are removed, since no feedback moves them.
    """
    p, m = len(num), len(num[0])
    entries = [[_companion(num[i][j], den[i][j], time) for j in range(m)] for i in range(p)]
    if p == m == 1:
        return entries[0][0]
    stable = rest = Dense.gain(np.zeros((p, m)), time)
    moved = 0.0
    for i, j in np.ndindex(p, m):
        into, out_of = Dense.gain(np.eye(m)[[j]], time), Dense.gain(np.eye(p)[:, [i]], time)
        parts = [out_of @ part @ into for part in split(entries[i][j])]
        stable, rest = stable + parts[0], rest + parts[1]
        moved = max(moved, kept_noise(entries[i][j], parts[1].order))
    noise = min((entry.noise for row in entries for entry in row if entry.noise), default=0.0)
    return replace(stable + without_hidden_poles(rest, stable, moved), noise=noise)


def coefficient_doubt(den: Array, time: Time) -> float:
    """By how much, relatively, rounding the coefficients can change the value of a denominator.

    It is read at the frequency of each pole, but for those at either end of the axis, where any
    rounding is infinitely large: integrators, and poles at z = -1.
    """
    rest = inner = _without_integrators(den / den[0], time)
    if time.discrete:  # z → -z makes integrators of the poles at z = -1
        inner = _reflected(_without_integrators(_reflected(rest), time))
    radii = abs(time.to_s(np.roots(inner) - time.origin))
    points = time.from_s(np.exp(1.3j) * np.unique(radii))
    with np.errstate(all="ignore"):  # a value that overflows is in no doubt
        value = abs(np.polyval(rest, points + time.origin) * points ** (len(den) - len(rest)))
        doubt = EPS * np.polyval(abs(den / den[0]), abs(points + time.origin)) / value
    return float(doubt[~np.isnan(doubt)].max(initial=0))


def _reflected(polynomial: Array) -> Array:
    """Return the monic polynomial whose roots are the negatives of this one's."""
    return polynomial * (-1.0) ** np.arange(len(polynomial))


def _without_integrators(den: Array, time: Time) -> Array:
    """A monic polynomial, without the roots that only rounding keeps from zero frequency."""
    quotients, sizes, taylor, noise = [den], abs(den), [], []
    for _ in range(min(len(den), _MOST_INTEGRATORS + 1)):
        (quotient, value), (sizes, size) = _divided(quotients[-1], time), _divided(sizes, time)
        quotients.append(quotient)
        taylor.append(abs(value))
        noise.append(_ROUNDINGS * size)
    for count in range(len(taylor) - 1, 0, -1):
        others = len(den) - 1 - count
        speed = taylor[count] ** (1 / others) if others else 0.0  # their geometric mean
        powers = np.arange(count, 0, -1)
        moved = np.where(powers > 1, _PRODUCTS, _CONVERSION) * taylor[count] * speed**powers
        if np.all(taylor[:count] <= np.maximum(moved, noise[:count])):
            return quotients[count]
    return den


def _divided(polynomial: Array, time: Time) -> tuple[Array, float]:
    """The quotient and the remainder, on division by the factor of an integrator."""
    horner = np.cumsum(polynomial) if time.discrete else polynomial
    return horner[:-1], float(horner[-1])


def _companion(num: Array, den: Array, time: Time) -> Dense:
    """The companion form, which ends in a chain of exact integrators."""
    n = len(den) - 1
    num, den = np.pad(num, (n + 1 - len(num), 0)) / den[0], den / den[0]
    rest = _without_integrators(den, time)
    others, C = len(rest) - 1, (num[1:] - num[0] * den[1:])[None]
    A = np.eye(n, k=-1)
    A[:1, :others] = -rest[1:]
    A[range(others), range(others)] -= time.origin
    for last in range(n, others, -1):
        C[0, : last - 1], C[0, last - 1] = _divided(C[0, :last], time)
    if n:
        A, _, _, scale, _ = la.lapack.dgebal(A, scale=1, permute=0)
        C = C * (scale / scale[0])
    speed = float(abs(np.polyval(rest, time.origin))) ** (1 / others) if others else 0.0
    return Dense(*equilibrate(A, np.eye(n, 1), C), num[None, :1], time, 100 * EPS * speed)


def fractions(sys: Dense) -> tuple[Polynomials, Polynomials]:
    """Numerators over the characteristic polynomial, from poles, zeros and one response."""
    p, m = sys.shape
    den = np.atleast_1d(np.poly(sys.poles + sys.time.origin).real)
    num = [[_numerator(sys, i, j) for j in range(m)] for i in range(p)]
    num = [[np.polyadd(n, d * den) for n, d in zip(*row)] for row in zip(num, sys.D)]
    return num, [[den] * m] * p


def _numerator(sys: Dense, row: int, column: int) -> Array:
    """Of one strictly proper entry."""
    A, b, c = equilibrate(sys.A, sys.B[:, [column]], sys.C[[row]])
    if not (b.any() and c.any()):
        return np.zeros(1)
    size = abs(A).max() or 1.0
    pencil = np.block([[A / size, b / abs(b).max()], [c / abs(c).max(), np.zeros((1, 1))]])
    top, bottom = la.eigvals(pencil, np.diag([1.0] * sys.order + [0.0]), homogeneous_eigvals=True)
    finite = abs(bottom) > 1e-13 * abs(top)
    zeros = size * top[finite] / bottom[finite]
    zeros = zeros[np.argsort(abs(zeros))][: sys.order - 1]
    # The gain is read where the entry is largest, among points off the stable poles.
    radii = abs(sys.time.to_s(sys.poles))
    points = sys.time.from_s(
        np.exp(1.4j) * (radii[radii > 1e-6 * radii.max()] if radii.any() else 1.0)
    )
    points = np.atleast_1d(points)
    values = Dense.strictly_proper(A, b, c, sys.time)(points).ravel()
    best = abs(values).argmax()
    ratios = (points[best] - sys.poles) / np.pad(
        points[best] - zeros, (0, sys.order - len(zeros)), constant_values=1
    )
    return np.atleast_1d(
        np.poly(zeros + sys.time.origin).real * (values[best] * ratios.prod()).real
    )
