"""Maps from a continuous model to a discrete one. None of them forms A - I by subtraction."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.linalg as la

from .._support.base import Array
from .dense import Dense
from .forms import Modal
from .time import Time


def period_of(time: Time) -> float:
    return float(time.dt or 0)


def behind_hold(sys: Dense, time: Time, advances: Array) -> Dense:
    """Return the samples' response to a zero-order hold whose inputs come early by these times.

    An advance is less than a period. Whole samples of delay then make it any delay.
    """
    sys, period = sys.decomposed, period_of(time)
    whole = _integral(sys, period)
    B, D = whole @ sys.B, sys.D.copy()
    for advance in np.unique(advances[advances > 0]):
        part, own = _integral(sys, advance), advances == advance
        D[:, own] += sys.C @ (part @ sys.B[:, own])
        B[:, own] += sys.A @ (part @ B[:, own])
    return Dense(sys.A @ whole, B, sys.C, D, time, sys.noise * period)


def matched(sys: Dense, time: Time, held: bool) -> Dense:
    """Return the strictly proper model with the poles exp(s T) and the same principal parts.

    If it is `held`, they are the same after the hold. The poles must lie below Nyquist's frequency.
    """
    period = period_of(time)
    mean = _integral(sys, period) / period
    A = period * sys.A @ mean
    B: Array = period * (sys.B + A @ sys.B)
    if held and sys.order:
        B = np.linalg.solve(mean, B + A @ B)
    return Dense(A, B, sys.C, 0 * sys.D, time, sys.noise * period)


def tustin(sys: Dense, time: Time) -> Dense:
    """Return a model in another time base, continuous or not, by Tustin's rule."""
    speed = (period_of(time) / 2 or 1) / (period_of(sys.time) / 2 or 1)
    sys = sys.as_continuous()
    return replace(sys, A=speed * sys.A, B=speed * sys.B).in_time(time)


def _integral(sys: Dense, span: float) -> Array:
    """Return the integral of exp(A t) from 0 to `span`."""
    n, form = sys.order, sys.form
    if isinstance(form, Modal) and form.A is sys.A:
        x = span * form.poles
        values = span * np.divide(np.expm1(x), x, out=np.ones(n, complex), where=x != 0)
        return np.diag(values.real) - values.imag[:, None] * np.eye(n)[form.flip]
    return span * la.expm(np.block([[span * sys.A, np.eye(n)], [np.zeros((n, 2 * n))]]))[:n, n:]
