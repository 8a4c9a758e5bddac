"""A model behind exact dead time."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .._analysis.quadrature import UNDAMPED, grid, off_the_boundary
from .._support.base import Array
from .._support.stacks import by_node, gains, times
from .._systems.dense import Dense
from .._systems.time import Time
from .._systems.unstable import without_integrators
from .nyquist import Winding, characteristic, follow, unstable_poles
from .plant import Closure, ModelPlant, Plant

_RIPPLE = 3e-3  # where the loop gain is this near its limit, the delay's turns are not followed
_SMALL_GAIN = 1 - 1e-9  # below it they cannot encircle the critical point: only the first few are
_SHARP = 0.01  # how well the loop gain is known between frequencies, beside its distance from 1
_TURN = 0.4  # radians of delay between frequencies
_FIRST_FEW = 40
_MOST_FREQUENCIES = 400_000  # a loop gain above 1 over this many steps is surely unstable


def delay_response(delays: Array, points: Array, time: Time) -> Array:
    """The factor of each input, as (input, node). A discrete delay counts samples."""
    if not time.discrete:
        return np.exp(-delays[:, None] * points)
    return np.exp(-1j * delays[:, None] * np.angle(1 + points))  # on the unit circle


def delay_lag(delays: Array, omega: Array, time: Time) -> Array:
    """Return the most that the delays turn a term of det(I + K P), at these values of s / j."""
    return delays.sum() * (2 * np.arctan(omega) if time.discrete else omega)


class DelayedPlant(Plant):
    """Its loops have no finite set of poles, and are judged by Nyquist's criterion."""

    def __init__(self, model: Dense, delays: Array) -> None:
        self.model, self.delays, self.time, self.D = model, delays, model.time, model.D

    def __call__(self, points: Array) -> Array:
        return self.model(points) * delay_response(self.delays, points, self.time)

    def feedthrough(self, points: Array) -> Array:
        if self.time.discrete:
            return super().feedthrough(points) * (self.delays == 0)[:, None]
        return self.D[:, :, None] * delay_response(self.delays, points, self.time)

    def ill_posed(self, controller: Dense) -> str | None:
        if self.time.discrete:
            at_once = Dense.gain(self.D * (self.delays == 0), self.time)
            return ModelPlant(at_once).ill_posed(controller)
        if (gain := self._radius((controller.D @ self.D)[:, :, None])[0]) < 1:
            return None
        return (
            f"with a delay the loop gain must fall below 1 at high frequency, but it tends to "
            f"{gain:.3g}. Give the plant or the controller a roll-off."
        )

    def close(self, controller: Dense) -> Closure:
        time, modal = self.time, self.model.modal and controller.modal
        speed = min(1 / self.delays.sum(), 1.0 if time.discrete else np.inf)
        features = np.concatenate([self._features, without_integrators(controller), [-speed]])
        if self.ill_posed(controller):
            return Closure(False, features)
        open_loop = self._frequencies(controller, features, modal)
        coarse = self._decisive(controller, open_loop)
        counts, small = self._turns(controller, coarse)
        if counts.sum() > _MOST_FREQUENCIES:
            return Closure(False, features)
        turning, ends = self._spaced(coarse, counts)
        unstable = np.concatenate([self._unstable, unstable_poles(controller)])

        def function(omega: Array) -> Array:
            points = time.from_s(1j * omega)
            return characteristic(self(points), controller(points), points, unstable, speed)

        def followed(omega: Array) -> Array:
            k = np.searchsorted(coarse, omega) - 1
            return (k < 0) | (omega < ends[k]) | ~small[k]

        winding = follow(function, np.union1d(coarse, turning), followed)
        closely = followed((winding.omega[1:] + winding.omega[:-1]) / 2)
        stable = winding.resolved and abs(self._turned(controller, winding, closely)) < np.pi / 2
        # Stand-ins for the closed loop's poles: its roots near the axis, and the delay's ripple.
        ripples = turning[::4] * 1j - 4 * _TURN * self._per_lag(turning[::4])
        # Repeated poles turn the phase faster than their distance shows.
        repeated = (open_loop * 1j - 2 * np.gradient(open_loop))[::3][: 0 if modal else None]
        stand_ins = time.from_s(np.concatenate([winding.near_roots(closely), ripples, repeated]))
        damped = features[time.margin(features) > UNDAMPED * abs(features)]
        return Closure(stable, np.concatenate([damped, stand_ins]))

    def _turned(self, controller: Dense, winding: Winding, closely: Array) -> float:
        """The whole change of phase. Where the gain is small, it is known without following it."""
        wanted = np.append(~closely, True) | np.append(False, ~closely)
        known, steps = self._small_phase(controller, winding.omega, wanted), winding.steps.imag
        skipped = np.diff(known) + np.angle(np.exp(1j * (steps - np.diff(known))))
        return np.where(closely, steps, skipped).sum() - (0 if self.time.discrete else known[-1])

    @cached_property
    def _features(self) -> Array:
        return without_integrators(self.model)

    @cached_property
    def _unstable(self) -> Array:
        return unstable_poles(self.model)

    def _gain(self, controller: Dense, omega: Array) -> Array:
        """K P, without the delay."""
        points = self.time.from_s(1j * omega)
        return times(controller(points), self.model(points))

    def _frequencies(self, controller: Dense, features: Array, modal: bool) -> Array:
        """Those that resolve the open loop, up to where its gain has reached its limit."""
        poles = off_the_boundary(features, self.time)._replace(modal=modal)
        omega = np.sort(grid([poles], self.time).s.imag)
        if self.time.discrete:  # up to the Nyquist frequency
            octaves = 10 + np.log2(self.delays.sum() / min(omega[-1], 1))
            return np.append(omega, omega[-1] * 2.0 ** np.arange(1, octaves))
        limit = (controller.D @ self.D)[:, :, None]
        allowed = _RIPPLE * (1 - self._radius(limit)[0])
        while _any_phases(self._gain(controller, omega[-1:]) - limit)[0] > allowed:
            omega = np.append(omega, omega[-1] * np.array([1.3, 1.7, 2.2]))
        return np.append(omega, 2 * omega[-1])

    def _decisive(self, controller: Dense, omega: Array) -> Array:
        """Bisect the intervals of many turns until the loop gain in each is plainly off 1."""
        gain = self._radius(self._gain(controller, omega))
        found, edges = [omega], np.array([omega[:-1], omega[1:]])
        ends = np.array([gain[:-1], gain[1:]])
        while sum(map(len, found)) < _MOST_FREQUENCIES:
            long = np.diff(self._lag(edges), axis=0)[0] > _FIRST_FEW * _TURN
            if not long.any():
                break
            edges, ends = edges[:, long], ends[:, long]
            middle = edges.mean(axis=0)
            gain = self._radius(self._gain(controller, middle))
            bend, distance = abs(gain - ends.mean(axis=0)), abs(ends - _SMALL_GAIN).min(axis=0)
            split = (bend > _SHARP * distance) | np.diff(ends < _SMALL_GAIN, axis=0)[0]
            split &= ends.min(axis=0) < 2
            found.append(middle[split])
            edges, ends = (
                np.hstack([[pair[0, split], inner[split]], [inner[split], pair[1, split]]])
                for pair, inner in ((edges, middle), (ends, gain))
            )
        return np.sort(np.concatenate(found))

    def _radius(self, gain: Array) -> Array:
        """Return a bound on the spectral radius at each node, however far the delays turn."""
        if len(gain) > 1 and not np.ptp(self.delays):
            return abs(np.linalg.eigvals(by_node(gain))).max(axis=1)
        return np.minimum(_any_phases(gain), gains(gain))

    def _turns(self, controller: Dense, omega: Array) -> tuple[Array, Array]:
        """How many steps follow the delay in each interval, and whether the gain is small there."""
        gain = self._radius(self._gain(controller, omega))
        gain = np.maximum(gain[1:], gain[:-1])
        counts, small = np.diff(self._lag(omega)) // _TURN, gain < _SMALL_GAIN
        return np.where(small, np.minimum(counts, _FIRST_FEW) * (gain > _RIPPLE), counts), small

    def _spaced(self, omega: Array, counts: Array) -> tuple[Array, Array]:
        """The frequencies of those steps, and for each interval where they end."""
        lag, counts = self._lag(omega), counts.astype(int)
        interval = np.repeat(np.arange(len(counts)), counts)
        steps = 1 + np.arange(len(interval)) - np.repeat(np.cumsum(counts) - counts, counts)
        ends = np.minimum(
            lag[:-1] + _TURN * (counts + 1) * ((counts > 0) | (np.diff(lag) < _TURN)), lag[1:]
        )
        return self._at_lag(lag[interval] + _TURN * steps), self._at_lag(ends)

    def _lag(self, omega: Array) -> Array:
        return delay_lag(self.delays, omega, self.time)

    def _at_lag(self, lag: Array) -> Array:
        return (
            np.tan(lag / self.delays.sum() / 2) if self.time.discrete else lag / self.delays.sum()
        )

    def _per_lag(self, omega: Array) -> Array:
        """The derivative of `_at_lag`."""
        return ((1 + omega**2) / 2 if self.time.discrete else 1) / self.delays.sum()

    def _small_phase(self, controller: Dense, omega: Array, wanted: Array) -> Array:
        points, phase = self.time.from_s(1j * omega[wanted]), np.zeros(len(omega))
        gain = by_node(times(controller(points), self(points)))
        phase[wanted] = np.angle(
            1 + (gain[:, 0] if len(self.delays) == 1 else np.linalg.eigvals(gain))
        ).sum(axis=1)
        return phase


def _any_phases(gain: Array) -> Array:
    """Return a bound on the spectral radius at each node, whatever the entries' phases."""
    if len(gain) == 1:
        return abs(gain[0, 0])
    return abs(np.linalg.eigvals(by_node(abs(gain)))).max(axis=1)
