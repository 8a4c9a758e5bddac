"""Round a system in several forms, measure each, and keep the best."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._loops.loop import Channel
from .._support.base import Array
from .._systems.dense import Dense
from .accuracy import Yardstick
from .biquads import Biquads
from .coordinates import bases, scaled, triangular, with_exact_integrators
from .delta import Delta
from .form import Form

FORMS = ("auto", "sos", "delta")
LARGE_ERROR = 0.01
_LAST_BITS = 2  # errors below so many of the type's last bits are equal,
_RESOLVED = 1e-13  # and so are those that double precision cannot measure


class Choice(NamedTuple):
    """A form with its verdict. If `doubtful`, the error is that of decomposing the design."""

    form: Form
    error: float
    lost_poles: Array
    doubtful: bool = False


def choose(sys: Dense, dtype: np.dtype, name: str, weights: Sequence[Channel]) -> Choice:
    """Return the form that is best for its cost, among those that stay stable if any does.

    A form is as good as its worst error, of three, relative to the least that any form has. Half
    the error is worth four times the multiplications.
    """
    with np.errstate(all="ignore"):  # a hopeless form may overflow, and its errors are infinite
        given = scaled(sys)
        yardstick = Yardstick(with_exact_integrators(triangular(given)), weights)
        forms = list(_forms(given, yardstick.design, dtype, name))
        forms = [form for form in forms if not len(yardstick.lost_poles(form.response))] or forms
        errors = np.array(
            [(yardstick.error(form.response), *yardstick.errors_in_time(form)) for form in forms]
        )
        least = max(_LAST_BITS * float(np.finfo(dtype).eps), _RESOLVED)
        clipped = np.maximum(np.nan_to_num(errors, nan=np.finfo(float).max), least)
        regrets = (clipped / clipped.min(axis=0)).max(axis=1)
        costs = np.array([1 + form.multiplications for form in forms])
        form = forms[np.argmin(regrets * np.sqrt(costs))].in_range()
        error, doubt = yardstick.error(form.response), _doubt(given, yardstick)
        doubtful = doubt > max(error, LARGE_ERROR)
        lost = yardstick.lost_poles(form.response)
        return Choice(form, doubt if doubtful else error, lost, doubtful)


def _doubt(given: Dense, yardstick: Yardstick) -> float:
    """Return how far the design lies from a second decomposition, made from its transpose."""
    if not given.order:
        return 0.0
    transposed = Dense(given.A.T, given.C.T, given.B.T, given.D.T, given.time)
    return yardstick.distance(with_exact_integrators(triangular(transposed)).T)


def _forms(given: Dense, design: Dense, dtype: np.dtype, name: str) -> Iterator[Form]:
    if name != "sos":
        yield from (Delta.of(basis, dtype) for basis in bases(given, design))
    if name != "delta" and design.shape == (1, 1):
        yield Biquads.of(design, dtype)
