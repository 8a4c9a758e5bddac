"""Verdicts without poles: follow the phase of the characteristic function along the axis."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._support.base import EPS, Array
from .._support.stacks import determinant, identity, times
from .._systems.dense import Dense
from .._systems.stability import split

_STEP = 0.5  # the largest change of the logarithm between neighbouring frequencies
_SETTLED = 0.02  # the same, towards zero frequency
_LOWEST = 1e-14  # a root below this, relative to the lowest feature, is at zero frequency
_NARROWEST = 1e-13  # and one that is not resolved by a relative step this small is on the axis
_MOST_GROWTH = 20  # of the number of frequencies: a function that needs more is rounding noise


class Winding(NamedTuple):
    """The steps of a function's logarithm between the frequencies `omega`, as s / j."""

    omega: Array
    steps: Array
    resolved: bool  # False if the function has a zero on the axis

    def near_roots(self, followed: Array | bool = True) -> Array:
        """Values of s for the zeros and poles that come close to the axis."""
        distance = np.diff(self.omega) / np.maximum(abs(self.steps) * followed, EPS)
        middle, padded = (
            (self.omega[1:] + self.omega[:-1]) / 2,
            np.pad(distance, 1, constant_values=np.inf),
        )
        # Far below a real root the distance is flat, and it grows beyond it.
        near = (distance <= np.minimum(padded[:-2], padded[2:])) & (distance < middle)
        crossing = np.diff((distance < 4 * middle).astype(int), prepend=0) != 0
        return np.concatenate([-distance[near] + 1j * middle[near], -middle[crossing]])


def characteristic(P: Array, K: Array, points: Array, unstable: Array, speed: float) -> Array:
    """det(I + P K), with the open loop's unstable poles exchanged for stable ones at -speed.

    Its zeros are the closed loop's poles, and it has no unstable pole. So by the argument
    principle its phase falls by π along the upper half of the axis for each unstable zero.
    """
    gain = times(P, K) if len(P) <= len(K) else times(K, P)
    exchange = np.prod((points - unstable[:, None]) / (points + speed), axis=0)
    return determinant(identity(len(gain)) + gain) * exchange


def unstable_poles(sys: Dense) -> Array:
    """The poles that are not stable, exactly as the model's response has them."""
    return sys.poles[np.argsort(sys.time.margin(sys.poles))[: split(sys)[1].order]]


def follow(
    function: Callable[[Array], Array],
    omega: Array,
    followed: Callable[[Array], Array] | None = None,
    integrating: bool = False,
) -> Winding:
    """Add frequencies down to zero and in between, until the function changes little at each step.

    `followed` says, from their middles, which of the steps may be split. An `integrating`
    function has settled once it follows a power of s.
    """
    values, lowest, resolved = function(omega), _LOWEST * omega[0], True
    most = _MOST_GROWTH * (len(omega) + 1000)
    with np.errstate(all="ignore"):
        while resolved:
            omega = np.append(omega[0] / 4, omega)
            values = np.append(function(omega[:1]), values)
            step = np.log(values[1] / values[0])
            if abs(step - integrating * np.log(4) * np.round(step.real / np.log(4))) < _SETTLED:
                break
            resolved = bool(omega[0] > lowest)
        while True:
            steps, middle = np.log(values[1:] / values[:-1]), (omega[1:] + omega[:-1]) / 2
            wide = ~(abs(steps) <= _STEP) & (True if followed is None else followed(middle))
            stuck = wide & ((np.diff(omega) < _NARROWEST * middle) | ~np.isfinite(steps))
            resolved &= len(omega) < most
            if stuck.any() or not resolved or not wide.any():
                return Winding(
                    omega, np.nan_to_num(steps, posinf=0, neginf=0), resolved and not stuck.any()
                )
            places = np.flatnonzero(wide) + 1
            omega, values = (
                np.insert(omega, places, middle[wide]),
                np.insert(values, places, function(middle[wide])),
            )
