"""Between transfer functions and state space, whatever the size of the coefficients."""

from __future__ import annotations

import numpy as np
import scipy.linalg as la

from .._support.base import Array
from .dense import Dense
from .forms import equilibrate
from .lyapunov import without_hidden_poles
from .stability import split
from .time import Time

Polynomials = list[list[Array]]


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
    for i, j in np.ndindex(p, m):
        into, out_of = Dense.gain(np.eye(m)[[j]], time), Dense.gain(np.eye(p)[:, [i]], time)
        parts = [out_of @ part @ into for part in split(entries[i][j])]
        stable, rest = stable + parts[0], rest + parts[1]
    return stable + without_hidden_poles(rest, stable)


def _companion(num: Array, den: Array, time: Time) -> Dense:
    n = len(den) - 1
    num, den = np.pad(num, (n + 1 - len(num), 0)) / den[0], den / den[0]
    A = np.eye(n, k=-1)
    A[:1] = -den[1:]
    C = (num[1:] - num[0] * den[1:])[None]
    if n:
        A, _, _, scale, _ = la.lapack.dgebal(A, scale=1, permute=0)
        C = C * (scale / scale[0])
    return Dense(*equilibrate(A, np.eye(n, 1), C), num[None, :1], time)


def fractions(sys: Dense) -> tuple[Polynomials, Polynomials]:
    """Numerators over the characteristic polynomial, from poles, zeros and one response."""
    p, m = sys.shape
    den = np.atleast_1d(np.poly(sys.poles).real)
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
    return np.atleast_1d(np.poly(zeros).real * (values[best] * ratios.prod()).real)
