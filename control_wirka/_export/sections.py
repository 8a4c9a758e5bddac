"""Factor a SISO model into second-order sections, with its delay."""

from __future__ import annotations

from functools import reduce

import numpy as np
import scipy.linalg as la
from numpy.polynomial.polynomial import polyval
from scipy.optimize import linear_sum_assignment

from .._support.base import EPS, Array
from .._systems.dense import Dense
from .._systems.equilibration import equilibrate

_NEGLIGIBLE = 4 * EPS  # a coefficient, beside the largest of its polynomial
_SLOWEST = 1e-6  # rad/sample: the frequency at which an integrator's gain is taken
_LAST_RESORT = 1e3  # a cost above that of any distance between a pole and a zero


def sections(sys: Dense) -> Array:
    """Return the rows (b0, b1, b2, 1, a1, a2) of a triangular model, in the order of the cascade.

    The gain up to the end of each section peaks at about 1, and the last has the rest.
    """
    if not sys.order:
        return np.array([[sys.D[0, 0], 0, 0, 1, 0, 0]])
    angles = np.r_[np.geomspace(_SLOWEST, 3, 60), np.linspace(0.01, 3.1, 2 * sys.order + 30)]
    angles = np.append(angles, abs(np.angle(1 + sys.poles[sys.poles.imag > 0])))
    points = np.expm1(_SLOWEST + 1j * angles)
    values = sys(points)[0, 0]
    if not values.any():
        return np.array([[0.0, 0, 0, 1, 0, 0]])
    poles = _grouped(sys.poles)
    zeros = _assigned(_zeros(sys), poles)
    # Each factor is divided by z, and taken in z - 1, where slow roots keep their digits.
    shapes = np.array(
        [
            np.prod((top[:, :1] * points - top[:, 1:]) / (1 + points), axis=0)
            / np.prod((points - bottom[:, None]) / (1 + points), axis=0)
            for top, bottom in zip(zeros, poles)
        ]
    )
    order = _quietest_order(abs(shapes), np.array([not group.any() for group in poles]))
    levels = np.round(np.cumsum(np.log2(abs(shapes[order])), axis=0).max(axis=1))
    factors = 2.0 ** -np.diff(levels, prepend=0)
    best = abs(values * points / (abs(points) + _SLOWEST**0.5)).argmax()
    factors[-1] *= (values[best] / np.prod(factors * shapes[order, best])).real
    return np.array(
        [
            np.r_[
                factor * _polynomial(zeros[k]),
                _polynomial(np.column_stack([np.ones(len(poles[k])), poles[k]])),
            ]
            for factor, k in zip(factors, order)
        ]
    )


def responses(rows: Array, points: Array) -> tuple[Array, Array]:
    """Return each section's numerator and denominator at values of z - 1, as (section, node)."""
    step = -points / (1 + points)  # 1 / z - 1
    shift = np.array([[1, 1, 1], [0, 1, 2], [0, 0, 1]])
    return polyval(step, shift @ rows[:, :3].T), polyval(step, shift @ rows[:, 3:].T)


def _zeros(sys: Dense) -> Array:
    """Return one factor β (z - 1) - α for each state, as rows (β, α). A delay has β = 0.

    No zero is taken for infinite or finite: those that rounding scatters multiply out rightly.
    """
    A, b, c = equilibrate(sys.A, sys.B, sys.C)
    size = abs(A).max() or 1.0
    into, out_of = abs(b).max() or 1.0, abs(c).max() or 1.0
    d = sys.D * (size / into) / out_of
    excess = max(1.0, abs(d).max())
    pencil = np.block([[A / size, b / into], [c / out_of / excess, d / excess]])
    alpha, beta = la.eigvals(pencil, np.diag([1.0] * sys.order + [0.0]), homogeneous_eigvals=True)
    factors = np.column_stack([beta, size * alpha])
    factors /= np.maximum(abs(factors).max(axis=1, keepdims=True), np.finfo(float).tiny)
    real = factors[alpha.imag == 0]
    real = np.delete(real, abs(real[:, 0]).argmin(), axis=0)  # the pencil's own infinite one
    return np.vstack([factors[alpha.imag > 0], real])


def _grouped(poles: Array) -> list[Array]:
    """Return the poles of each section. A slow real pole keeps its digits beside a fast one.

    An integrator stands alone, so that it stays exact and holds its value without drifting.
    """
    real = poles[(poles.imag == 0) & (poles != 0)]
    real = real[np.argsort(abs(real))]
    groups = [np.array([pole, pole.conjugate()]) for pole in poles[poles.imag > 0]]
    if len(real) % 2:
        groups, real = [*groups, real[:1]], real[1:]
    groups += [real[[k, -1 - k]] for k in range(len(real) // 2)]
    return groups + [np.zeros(1, complex)] * int(np.sum(poles == 0))


def _assigned(factors: Array, groups: list[Array]) -> list[Array]:
    """Return for each group of poles the zeros that lie nearest, at most two."""

    def distances(zeros: Array, poles: list[complex]) -> Array:
        return np.log(abs(zeros[:, :1] * np.array(poles) - zeros[:, 1:]) + EPS)

    paired = factors[:, 1].imag != 0
    found: list[list[Array]] = [[] for _ in groups]
    costs = distances(factors[paired], [group[0] for group in groups])
    costs += _LAST_RESORT * np.array([len(group) == 1 for group in groups])
    for zero, k in zip(*linear_sum_assignment(costs)):
        found[k] += [factors[paired][zero], factors[paired][zero].conj()]
    free = [(k, pole) for k, group in enumerate(groups) for pole in group if not found[k]]
    costs = distances(factors[~paired], [pole for _, pole in free])
    for zero, place in zip(*linear_sum_assignment(costs)):
        found[free[place][0]].append(factors[~paired][zero])
    return [np.reshape(zeros, (-1, 2)) for zeros in found]


def _quietest_order(gains: Array, last: Array) -> list[int]:
    """Order sections so that the peak gains before and after each cut have a small product.

    The integrators come last, as a filter behind one would turn its charge into rounding noise.
    """
    logs, order = np.log(gains), []
    before, after = np.zeros(gains.shape[1]), logs[~last].sum(axis=0)
    left = np.flatnonzero(~last).tolist()
    while left:
        noise = (before + logs[left]).max(axis=1) + (after - logs[left]).max(axis=1)
        order.append(left.pop(noise.argmin()))
        before, after = before + logs[order[-1]], after - logs[order[-1]]
    return order + np.flatnonzero(last).tolist()


def _polynomial(factors: Array) -> Array:
    """Return the three coefficients, in powers of 1 / z, of a product of factors (β, α)."""
    product = reduce(np.convolve, ([beta, -beta - alpha] for beta, alpha in factors), np.ones(1))
    product = np.pad(product.real, (0, 3 - len(product)))
    return np.where(abs(product) > _NEGLIGIBLE * abs(product).max(), product, 0.0)
