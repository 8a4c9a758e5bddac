"""A response at every frequency from its samples, and the other readings that they allow."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._support.base import Array
from .._support.stacks import lengths
from .._systems.data import Data

_NEAR_NYQUIST = np.tan(0.95 * np.pi / 2)
_ON_A_POLE = 1e8  # a sample at zero frequency this far above the next is a rounded infinity
_MOST_INTEGRATORS = 3
_FLAT = 0.2  # how far a feedthrough may vary over the highest octave, relative to its size
_BEND = 0.7  # a change of the slope, in powers of s per octave, that no power law explains
_CREEP, _DRIFT = 0.02, 10.0  # radians that betray slower dynamics, and the gain that they may hide
_SIGNIFICANT = 4  # standard deviations
_ROUNDING = 1e-13  # of an entry: what elimination leaves of it where the rank is low
_TINY = np.finfo(float).tiny


class PowerLaw(NamedTuple):
    """Entries that go as (a + b s) / sⁿ below the first sample."""

    first: Array  # (..., 1), with the phase of 1 / sⁿ taken out
    power: Array
    noise: Array  # of the phase, in radians

    @classmethod
    def through(cls, omega: Array, values: Array) -> PowerLaw:
        """Read n from the slope of these lowest samples, and a and b from the first."""
        x = np.log(omega) - np.log(omega).mean()
        slope = np.log(np.maximum(abs(values), _TINY)) @ x / (x @ x)
        power = np.clip(np.round(-slope), -_MOST_INTEGRATORS, _MOST_INTEGRATORS)[..., None]
        jitter = np.diff(np.angle(values[..., 1:] * values[..., :-1].conj()))
        noise = np.linalg.norm(jitter, axis=-1, keepdims=True) / np.sqrt(6 * len(omega))
        return cls(values[..., :1] * 1j**power, power, noise)

    @property
    def stray_phase(self) -> Array:
        """How far the first sample's phase is off that of its power of s, beyond its noise."""
        return np.maximum(abs(np.angle(self.first**2)) / 2 - _SIGNIFICANT * self.noise, 0)

    def __call__(self, ratio: Array) -> Array:
        """Return the entries at these fractions of the first frequency."""
        return (self.first.real + 1j * self.first.imag * ratio) / (1j * ratio) ** self.power


class Continuation:
    """Straight lines join the samples. Below them powers of s continue; above, a roll-off.

    The entries that are marked as `direct` keep a feedthrough, if their last samples show one.
    Below the frequency `floor` the response is held.
    """

    def __init__(self, data: Data, direct: Array | bool = False, floor: float = 0.0) -> None:
        self.floor = floor
        self.omega, self.values, self.time = data.merged()
        self._places = self._place(self.omega)
        self.complete = self.time.discrete and self.omega[-1] > _NEAR_NYQUIST
        self.dc_gain: Array | None = None
        at_zero = data.values[..., data.omega == 0].real
        if at_zero.size and abs(at_zero).max() <= _ON_A_POLE * abs(self.values[..., 0]).max():
            self.dc_gain = at_zero.mean(axis=2, keepdims=True)
        highest = self.values[..., -max(2, np.sum(self._places > self._places[-1] / 2)) :]
        level = highest.real.mean(axis=2, keepdims=True)
        flat = abs(highest - level).mean(axis=2) < _FLAT * abs(level[..., 0])
        self.limit = self.values[..., -1:].real * (flat & direct)[..., None]
        self.D = self.limit[..., 0] * (not self.time.discrete)

    def __call__(self, points: Array) -> Array:
        omega = np.maximum(abs(self.time.to_s(points)), self.floor)
        k, share = self.interval(omega)
        response = self._levelled[..., k] * (1 - share) + self._levelled[..., k + 1] * share
        if self._integrators:
            response /= self._place(np.clip(omega, *self.omega[[0, -1]])) ** self._integrators
        below, above = omega < self.omega[0], omega > self.omega[-1]
        response[..., below] = self._below(omega[below] / self.omega[0])
        ratio, last = self.omega[-1] / omega[above], self.values[..., -1:]
        limit = last.real if self.complete else self.limit
        response[..., above] = limit + (last - limit) * ratio
        return response

    def interval(self, omega: Array) -> tuple[Array, Array]:
        """Return the sample before each frequency, and the share of the way to the next."""
        k = np.clip(np.searchsorted(self.omega, omega), 1, len(self.omega) - 1) - 1
        before, after = self._places[k], self._places[k + 1]
        return k, np.clip((self._place(omega) - before) / (after - before), 0, 1)

    def curved(self, omega: Array) -> Array:
        """Return the response with parabolas between the samples, and only its limit above."""
        response, (k, share) = self(self.time.from_s(1j * omega)), self.interval(omega)
        if len(self.omega) > 2:
            steps = np.diff(self._places)
            bend = np.diff(np.diff(self._levelled) / steps) / (steps[1:] + steps[:-1])
            bend = np.pad(bend, [(0, 0), (0, 0), (1, 1)], "edge")
            sag = (bend[..., k] + bend[..., k + 1]) / 2 * steps[k] ** 2 * share * (1 - share)
            response -= (omega > self.floor) * sag / self._place(omega) ** self._integrators
        if not self.complete:
            response[..., omega > self.omega[-1]] = self.limit
        return response

    def resonances(self) -> tuple[Array, Array]:
        """Return the frequencies and responses of the peaks that rise between two samples.

        Across a resonance it is the reciprocal of an entry that runs in a straight line.
        """
        with np.errstate(all="ignore"):
            inverse = 1 / self.values
            steps = np.diff(inverse)
            slope = steps / np.diff(self._places)
            straight = abs(np.diff(slope)) < 0.5 * np.minimum(
                abs(slope[..., 1:]), abs(slope[..., :-1])
            )
            share = -(inverse[..., :-1] / steps).real
            top = 1 / (inverse[..., :-1] + share * steps)
        between = ((share > 0) & (share < 1) & np.isfinite(top))[..., 1:-1]
        i, j, k = np.nonzero(straight[..., 1:] & straight[..., :-1] & between)
        omega = np.interp(k + 1 + share[i, j, k + 1], np.arange(len(self.omega)), self.omega)
        response = self(self.time.from_s(1j * omega))
        response[i, j, np.arange(len(k))] = top[i, j, k + 1]
        return omega, response

    @cached_property
    def drift(self) -> Array:
        """A factor by which each entry may stray from its power law, far below the samples.

        Slower dynamics leave a trace in the lowest samples: a phase that grows as 1 / ω.
        """
        count = max(8, int(np.searchsorted(self.omega, 2 * self.omega[0])))
        x, values = self.omega[:count] / self.omega[0], self.values[..., :count]
        if len(x) < count or self.dc_gain is not None:
            return np.ones_like(values[..., :1].real)
        phase = np.unwrap(np.angle(values**4)).reshape(-1, count).T / 4  # that of sⁿ drops out
        basis = x[:, None] ** np.array([-1, 1, 3, 5])
        fit = (solve := np.linalg.pinv(basis)) @ phase
        noise = np.linalg.norm(phase - basis @ fit, axis=0) / np.sqrt(count - len(fit))
        creeps = abs(fit[0]) > _CREEP + _SIGNIFICANT * noise * np.linalg.norm(solve[0])
        return (_DRIFT ** (-np.sign(fit[0]) * creeps)).reshape(*values.shape[:2], 1)

    @cached_property
    def unsettled(self) -> float:
        """The factor by which the gain below the samples may exceed that of their power laws.

        A phase that is still φ off its limit may be that of a zero or of a pole, and their DC
        gains differ by cos² φ.
        """
        phases = [pivot.stray_phase for _, pivot, _ in self._terms]
        for column, _, row in self._terms[:1]:  # and the large entries in line with the first
            phases += [side.stray_phase[abs(side.first) > _FLAT] for side in (column, row)]
        worst = max((each.max() for each in phases), default=0.0)
        return 1 / max(np.cos(worst) ** 2, 1 / _DRIFT)

    @cached_property
    def bends(self) -> bool:
        """Whether the lowest octave is too curved, beyond its noise, to be continued."""
        if (count := int(np.searchsorted(self.omega, 2 * self.omega[0]))) < 6:
            return False
        sizes = np.maximum(lengths(self.values[..., :count]), _TINY)
        octaves = np.log2(self.omega[:count] / self.omega[0])
        fit, covariance = np.polyfit(octaves, np.log2(sizes), 2, cov=True)
        return bool(2 * (abs(fit[0]) - 3 * np.sqrt(covariance[0, 0])) > _BEND)

    def _place(self, omega: Array) -> Array:
        """Return the coordinate in which lines are straight: in discrete time, half the angle."""
        return np.arctan(omega) if self.time.discrete else omega

    def _below(self, ratio: Array) -> Array:
        first = self.values[..., :1]
        if self.dc_gain is not None:
            return self.dc_gain + (first.real - self.dc_gain) * ratio**2 + 1j * first.imag * ratio
        response = np.zeros((*first.shape[:2], len(ratio)), complex)
        for column, pivot, row in self._terms:
            response += column(ratio)[:, None] * pivot(ratio) * row(ratio)
        return response

    @cached_property
    def _terms(self) -> list[tuple[PowerLaw, PowerLaw, PowerLaw]]:
        """The lowest samples as a sum of terms of rank one, by elimination with full pivoting.

        An integrator that many entries share is then continued as one integrator.
        """
        count = max(3, int(np.searchsorted(self.omega, 1.5 * self.omega[0])))
        omega, rest, terms = self.omega[:count], self.values[..., :count], []
        rounding = _ROUNDING * abs(rest).max(axis=2)
        while (sizes := abs(rest).min(axis=2) * (abs(rest).min(axis=2) > rounding)).any():
            i, j = np.unravel_index(sizes.argmax(), sizes.shape)
            factors = rest[:, j] / rest[i, j], rest[i, j], rest[i] / rest[i, j]
            column, pivot, row = (PowerLaw.through(omega, each) for each in factors)
            terms.append((column, pivot, row))
            rest = rest - factors[0][:, None] * rest[i]
            rest[i], rest[:, j] = 0, 0
        return terms

    @cached_property
    def _integrators(self) -> int:
        """How many of them every direction has."""
        powers = [pivot.power.item() for _, pivot, _ in self._terms] * (self.dc_gain is None)
        return int(max(min(powers, default=0), 0))

    @cached_property
    def _levelled(self) -> Array:
        """The samples without those integrators, which straight lines would follow badly."""
        return self.values * self._places**self._integrators
