"""A plant that is known only by its measured frequency response."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .._analysis.quadrature import grid, off_the_boundary
from .._support.base import Array
from .._support.stacks import lengths
from .._systems.data import Data
from .._systems.dense import Dense
from .._systems.unstable import without_integrators
from .delayed import delay_response
from .nyquist import characteristic, follow, unstable_poles
from .plant import Closure, Plant

_JUMP = 1.0  # radians between neighbouring samples; noise of a few per cent stays well below
_ROLLED_OFF = 0.5  # the loop gain at the highest frequency
_FAINT = 0.02  # and one at the lowest that could hardly grow to 1 below it
_BEND = 0.7  # a change of the slope, in powers of s per octave, that no power law explains
_NEAR_NYQUIST = np.tan(0.95 * np.pi / 2)
_FAR = 1e-6  # a frequency this far below the data stands for zero


class MeasuredPlant(Plant):
    """Straight lines join the samples. Below them a power of s continues; above, a roll-off.

    The user vouches that the controller `trusted` stabilises it, and another does if their
    characteristic functions turn equally often.
    """

    def __init__(self, data: Data, delays: Array, trusted: Dense) -> None:
        self.data, self.delays, self.trusted = data.merged(), delays, trusted
        self.time, self.D = data.time, np.zeros(data.shape)

    def __call__(self, points: Array) -> Array:
        (known, values, time), omega = self.data, abs(self.time.to_s(points))
        k = np.clip(np.searchsorted(known, omega), 1, len(known) - 1)
        share = np.clip((omega - known[k - 1]) / (known[k] - known[k - 1]), 0, 1)
        response = values[..., k - 1] * (1 - share) + values[..., k] * share
        below, above = omega < known[0], omega > known[-1]
        ratio, first = omega[below] / known[0], values[..., :1] * 1j**self._integrators
        response[..., below] = (first.real + 1j * first.imag * ratio) / (
            1j * ratio
        ) ** self._integrators
        ratio, last = known[-1] / omega[above], values[..., -1:]
        response[..., above] = (
            last.real + 1j * last.imag * ratio if self._complete else last * ratio
        )
        return response * delay_response(self.delays, points, time)

    def close(self, controller: Dense) -> Closure:
        features = off_the_boundary(without_integrators(controller), self.time)
        closure = Closure(True, features.poles, controller.modal, self.data.omega)
        if controller is self.trusted:
            return closure
        omega = np.sort(grid([closure, self.close(self.trusted)], self.time).s.imag)
        omega = np.append(omega, omega[-1] * 4.0 ** np.arange(1, 12))
        poles = [unstable_poles(each) for each in (controller, self.trusted)]
        speed = min(float(np.median(self.data.omega)), 1.0 if self.time.discrete else np.inf)

        def ratio(omega: Array) -> Array:
            points = self.time.from_s(1j * omega)
            P = self(points)
            first, second = (
                characteristic(P, K(points), points, unstable, speed)
                for K, unstable in zip((controller, self.trusted), poles)
            )
            return first / second

        winding = follow(ratio, omega)
        return closure._replace(
            stable=winding.resolved and abs(winding.steps.imag.sum()) < np.pi / 2
        )

    def doubt(self, controller: Dense) -> str | None:
        """Where the plant's change from one sample to the next could hide an encirclement."""
        omega = np.append(_FAR * self.data.omega[0], self.data.omega)
        points = self.time.from_s(1j * omega)
        P, K = self(points), controller(points)

        def difference(P: Array, K: Array) -> Array:
            return characteristic(P, K, points[1:], np.zeros(0), 1.0)

        jumps = abs(
            np.angle(difference(P[..., :-1], K[..., 1:]) / difference(P[..., 1:], K[..., 1:]))
        )
        at, places = self.time.frequency(omega), []
        first, last = (abs(np.linalg.eigvals(P[..., k] @ K[..., k])).max() for k in (1, -1))
        if jumps[0] > _JUMP or _FAINT < first < 1 and self._bends:
            places.append(f"below {at[1]:.4g}")
        if len(k := 1 + np.flatnonzero(jumps[1:] > _JUMP)):
            places.append(f"between {at[k[0]]:.4g} and {at[k[-1] + 1]:.4g}")
        if last > _ROLLED_OFF and not self._complete:
            places.append(f"above {at[-1]:.4g}")
        if not places:
            return None
        return (
            f"the measured plant needs more frequencies {', and '.join(places)} {self.time.unit}: "
            "the loop's response changes too much there for the verdict to be trusted."
        )

    @cached_property
    def _integrators(self) -> int:
        """From the slope over the lowest frequencies."""
        omega, values, _ = self.data
        count = max(3, int(np.searchsorted(omega, 1.5 * omega[0])))
        sizes = np.maximum(lengths(values[..., :count]), np.finfo(float).tiny)
        slope = np.polyfit(np.log(omega[:count] / omega[0]), np.log(sizes), 1)[0]
        return int(np.clip(np.round(-slope), -1, 3))

    @cached_property
    def _bends(self) -> bool:
        """Whether the lowest octave is too curved, beyond its noise, to be continued."""
        omega, values, _ = self.data
        if (count := int(np.searchsorted(omega, 2 * omega[0]))) < 6:
            return False
        sizes = np.maximum(lengths(values[..., :count]), np.finfo(float).tiny)
        fit, covariance = np.polyfit(np.log2(omega[:count] / omega[0]), np.log2(sizes), 2, cov=True)
        return bool(2 * (abs(fit[0]) - 3 * np.sqrt(covariance[0, 0])) > _BEND)

    @property
    def _complete(self) -> bool:
        """Whether the data reach the Nyquist frequency."""
        return self.time.discrete and self.data.omega[-1] > _NEAR_NYQUIST
