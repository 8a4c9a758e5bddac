"""Frequency-weighted Gramians in square-root form, and the balancing that they define."""

from __future__ import annotations

import contextlib
from dataclasses import replace

import numpy as np
import scipy.linalg as la

from .._support.base import SMALL_STATES, Array
from .._support.stacks import times
from .._support.threads import blas_threads
from .._systems.dense import Dense
from .._systems.forms import Modal, cauchy_sums
from .._systems.lyapunov import Balanced, balance, lyapunov_factor
from .._systems.stability import stabilised
from .quadrature import Poles, Rule, Samples
from .weights import Weight

# slycot's solver is unblocked: past this many states, quadrature is faster.
_LYAPUNOV_STATES = 2 * SMALL_STATES
_GRAMIAN_RULE = Rule(7, 2.6)
_BOUND_SLACK = 1e-4  # covers the error of Gramians from quadrature
_CAUCHY_STATES = 200
_INDEPENDENT, _DEPENDENT = 1e-7, 1e-14  # pivots of a Gramian with a unit diagonal
_MOSTLY = 0.6
_CANCELLING = 1e3
_BLOCK_ROWS = 4096
_CLEARLY_NONZERO = 1e-9  # a Hankel singular value, relative to the largest


def weighted_balance(sys: Dense, left: Weight, right: Weight, exactly: bool = False) -> Balanced:
    """Enns' balancing of a stable model: the Gramians of sys · right and of left · sys.

    Unless it is wanted `exactly`, singular values below 1e-6 of the largest may be inaccurate in
    a model of many resonances.
    """
    sys = sys.decomposed
    reach = _gramian_factor(sys, right, False, exactly)
    observe = _gramian_factor(sys.T, left, True, exactly)[sys.form.flip]
    one_sided = not (left.factors and right.factors)
    return replace(balance(sys, reach, observe), keeps_stability=one_sided)


def has_more_states(sys: Dense, order: int) -> bool:
    """Whether the minimal order is plainly above `order`; False decides nothing.

    A Loewner matrix at a few mirrored poles is a section of the Hankel operator, so its
    rank is a lower bound.
    """
    if order >= sys.order:
        return False
    poles = sys.time.to_s(sys.poles)
    poles = poles[np.argsort(abs(poles))][:: max(1, sys.order // (4 * order + 8))]
    points = sys.time.from_s(-poles * (1 + np.cos(np.arange(len(poles))) / 1e3))
    scale = np.sqrt(-poles.real) * sys.time.image_factor(sys.time.to_s(points))
    reach, observe = (
        (model.form.states(points) * scale).reshape(sys.order, -1) for model in (sys, sys.T)
    )
    observe = observe[sys.form.flip]
    size = np.linalg.norm(observe, axis=1) @ np.linalg.norm(reach, axis=1)
    with blas_threads(len(points)):
        sigma = np.linalg.svd(observe.T @ reach, compute_uv=False)
    return bool(np.sum(sigma > _CLEARLY_NONZERO * size) > order)


def _gramian_factor(sys: Dense, weight: Weight, transposed: bool, exactly: bool) -> Array:
    """R such that R Rᵀ is the block of sys in the controllability Gramian of sys · weight."""
    if not sys.order:
        return sys.A
    if not exactly and sys.order > _CAUCHY_STATES and isinstance(sys.form, Modal):
        with contextlib.suppress(np.linalg.LinAlgError):
            return cauchy_factor(sys.form, weight, transposed)
    if weight.rational and sys.order + len(weight.poles) <= _LYAPUNOV_STATES:
        series = weight.after(sys, transposed)
        with contextlib.suppress(np.linalg.LinAlgError):
            return lyapunov_factor(series.A, series.B, sys.time)[: sys.order]
    return quadrature_factor(sys, weight, transposed)


def cauchy_factor(form: Modal, weight: Weight, transposed: bool) -> Array:
    """The same factor in O(n²) and a Cholesky decomposition, which squares the condition.

    Summed over the nodes, the Gramian solves A P + P Aᵀ + X Bᵀ + B Xᵀ = 0 exactly, with
    X = Re Σ (sI - A)⁻¹ B W Wᴴ, and A is diagonal. Raises LinAlgError unless most modes are well
    apart, as resonances are: only then are the small singular values safe.
    """
    time, n = form.time, len(form.poles)
    if np.mean(abs(time.to_s(form.poles).imag) > abs(time.to_s(form.poles).real)) < _MOSTLY:
        raise np.linalg.LinAlgError("most modes are well damped")
    samples = Samples(
        lambda points: [weight(points)], (Poles(form.poles), weight), time, _GRAMIAN_RULE
    )
    poles, W = time.to_s(form.poles), samples.values[0].swapaxes(0, int(transposed))
    b, unit = (
        form.directions[1]
        * (np.sqrt(2) / (2 + form.poles) if time.discrete else np.ones(n))[:, None],
        abs(W).max(),
    )
    spectrum = times(W / unit, W.conj().swapaxes(0, 1) / unit) * (
        samples.weights / abs(time.image_factor(samples.s)) ** 2 / 2
    )
    m, upper = len(spectrum), np.flatnonzero(poles.imag >= 0)
    b[form.flip[upper]] = b[upper].conj()
    both = np.concatenate([spectrum, spectrum.conj()], axis=2).reshape(m * m, -1)
    sums = -cauchy_sums(poles[upper], np.append(samples.s, -samples.s), both).T.reshape(-1, m, m)
    x = np.empty_like(b)
    x[upper] = b[upper] * sums[:, 0] if m == 1 else np.einsum("ki,kij->kj", b[upper], sums)
    x[form.flip[upper]] = x[upper].conj()
    # An upper pole's complex state is the sum of its real one and j times that of the lower pole.
    plain = np.hstack([x, b])[upper] @ -np.hstack([b, x]).conj().T
    plain /= poles[upper, None] + poles.conj()
    own, P = np.where(poles.imag < 0, 0.5j, 0.5), np.empty((n, n))
    rows = own.conj() * plain + own * plain.take(form.flip, axis=1)
    P[form.flip[upper]], P[upper] = rows.imag, rows.real
    scale = np.sqrt(np.maximum(P.diagonal(), np.finfo(float).tiny))
    with blas_threads():  # SciPy's threads would only wrestle with NumPy's
        L, order, rank, _ = la.lapack.dpstrf(P / scale / scale[:, None], tol=_DEPENDENT, lower=1)
    if np.sum(L.diagonal()[:rank] ** 2 > _INDEPENDENT) < _MOSTLY * n:
        raise np.linalg.LinAlgError("the modes are too much alike")
    return np.tril(L)[np.argsort(order), :rank] * (unit * scale[:, None])


def quadrature_factor(sys: Dense, weight: Weight, transposed: bool) -> Array:
    """The same factor, as the triangle of a QR factorisation of the sampled states."""
    samples = Samples(lambda points: [weight(points)], (sys, weight), sys.time, _GRAMIAN_RULE)
    return sampled_factor(sys, samples, samples.values[0].swapaxes(0, int(transposed)))


def sampled_factor(sys: Dense, samples: Samples, weight: Array) -> Array:
    """The factor of a Gramian that is summed over the nodes, where the weight has these values."""
    values, points = weight * np.sqrt(samples.weights), samples.points
    R = np.zeros((sys.order, sys.order), order="F")
    step = _BLOCK_ROWS // (2 * max(sys.shape[1], values.shape[1])) + 1
    for start in range(0, len(points), step):
        some = slice(start, start + step)
        states = times(sys.form.states(points[some]), values[..., some])
        rows = np.ascontiguousarray(states).reshape(sys.order, -1).view(float).T
        R = la.lapack.dtpqrt(0, min(64, sys.order), R, rows, overwrite_a=1, overwrite_b=1)[0]
    return np.triu(R).T


def hankel_bounds(sys: Dense, left: Weight, right: Weight) -> Array | None:
    """Entry r is a bound below the weighted H∞ error of every stable model of order r.

    With a SISO weight W, the error has the magnitude of (G - Gr)(s) W(-s). The stable part of
    Gr(s) W(-s) has order r, so by the theorem of Adamjan, Arov and Krein the error is at least
    Hankel singular value r + 1 of the stable part of G(s) W(-s). None for other weights.
    """
    factors = (*left.factors, *right.factors)
    if not (left.rational and right.rational) or any(f.D.shape != (1, 1) for f in factors):
        return None
    if not sys.order:
        return np.zeros(0)
    sys, time = sys.decomposed, sys.time
    if isinstance(sys.form, Modal):  # each residue is multiplied by W at the mirrored pole
        mirrored = time.from_s(-time.to_s(sys.poles))
        W = (left(mirrored) * right(mirrored))[0, 0, :, None]
        B = W.real * sys.B - W.imag * sys.B[sys.form.flip]
    else:
        A, B = time.to_image(sys.A, sys.B)[0], sys.B
        for part in (factor.decomposed.as_continuous() for factor in factors):
            states = (la.solve_sylvester(A, part.A.T, -b[:, None] @ part.B.T) for b in B.T)
            B = B * part.D + (np.hstack([X @ part.C.T for X in states]) if part.order else 0)
    mixed = Dense.strictly_proper(sys.A, B, sys.C, time)
    sigma = weighted_balance(mixed, Weight(time), Weight(time), exactly=True).singular_values
    return np.maximum(sigma * (1 - _BOUND_SLACK) - _CLEARLY_NONZERO * sigma[0], 0)


def without_cancellation(sys: Dense) -> Dense:
    """A stable model as it is, or balanced if its states are far larger than their sum."""
    if not sys.order:
        return sys
    plain, own = Weight(sys.time), sys.decomposed
    reach, observe = (_gramian_factor(each, plain, False, True) for each in (own, own.T))
    size = np.linalg.norm(observe[own.form.flip], axis=1) @ np.linalg.norm(reach, axis=1)
    balanced = balance(own, reach, observe[own.form.flip])
    cancels = size > _CANCELLING * balanced.singular_values.sum()
    return stabilised(balanced.sys) if cancels and balanced.sys.order == sys.order else sys
