"""A plant that is known only by its measured frequency response."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from .._analysis.quadrature import grid, off_the_boundary
from .._support.base import Array
from .._support.stacks import by_node, gains, times
from .._systems.data import Data
from .._systems.dense import Dense
from .._systems.unstable import without_integrators
from .continuation import Continuation
from .delayed import delay_lag, delay_response
from .nyquist import Winding, characteristic, follow, unstable_poles
from .plant import Closure, Plant

FOLLOWED_LAG = 600.0  # radians of delay, beyond which a small loop gain's turns are not followed
_NEARLY_ONE = 1e-4
_RESOLVED = 4  # the samples resolve a root that is this many of their steps from the axis
_DROWNED = 1e6  # a loop gain whose square, times the unit roundoff, begins to show in S P


class MeasuredPlant(Plant):
    """Its response is the continuation of its samples.

    The user vouches that the controller `trusted` stabilises it, and another does if their
    characteristic functions turn equally often.
    """

    def __init__(self, data: Data, delays: Array, trusted: Dense) -> None:
        self.response = Continuation(data, floor=_drowned_below(Continuation(data), trusted))
        self.delays, self.trusted = delays, trusted
        self.data, self.time, self.D = data, data.time, np.zeros(data.shape)

    def __call__(self, points: Array) -> Array:
        return self.response(points) * delay_response(self.delays, points, self.time)

    def negated(self) -> MeasuredPlant:
        """Return the plant as the other sign of feedback sees it."""
        data = self.data._replace(values=-self.data.values)
        return MeasuredPlant(data, self.delays, self.trusted)

    def lag(self, omega: Array) -> Array:
        return delay_lag(self.delays, omega, self.time)

    def close(self, controller: Dense) -> Closure:
        if controller is self.trusted:
            return self._trusted_closure
        winding = self.relative_winding(controller)
        stable = winding.resolved and abs(winding.steps.imag.sum()) < np.pi / 2
        return self._resolving(controller, winding)._replace(stable=stable)

    def relative_winding(self, controller: Dense) -> Winding:
        """Follow the ratio of this loop's characteristic function to the trusted loop's."""
        first, second = self._characteristic(controller), self._trusted_characteristic

        def ratio(omega: Array) -> Array:
            points = self.time.from_s(1j * omega)
            P = self(points)
            return first(P, points) / second(P, points)

        return follow(ratio, self._frequencies(self._open(controller), self._trusted_closure))

    def encirclements(self, controller: Dense) -> int:
        """Count the loop's unstable poles, less those of the plant."""
        return self._count(self._winding(controller))

    @cached_property
    def trusted_count(self) -> int:
        """The encirclements of a stable loop."""
        return self.encirclements(self.trusted)

    def _count(self, winding: Winding) -> int:
        omega, steps, _ = winding
        k = np.searchsorted(omega, self.response.floor)
        integrators = -steps[k].real / np.log(omega[k + 1] / omega[k])
        return round(integrators / 2 - steps[k:].imag.sum() / np.pi)

    def _winding(self, controller: Dense) -> Winding:
        function = self._characteristic(controller)

        def alone(omega: Array) -> Array:
            points = self.time.from_s(1j * omega)
            return function(self(points), points)

        return follow(alone, self._frequencies(self._open(controller)), integrating=True)

    def _characteristic(self, controller: Dense) -> Callable[[Array, Array], Array]:
        unstable = unstable_poles(controller)
        speed = min(float(np.median(self.response.omega)), 1.0 if self.time.discrete else np.inf)

        def function(P: Array, points: Array) -> Array:
            K = controller(points)
            return characteristic(P * self._fading(P, K, points), K, points, unstable, speed)

        return function

    def _fading(self, P: Array, K: Array, points: Array) -> Array:
        """Return a factor that takes the plant away where a long delay turns a gain below 1.

        Those turns cannot encircle the critical point, so the count does not change.
        """
        lag = self.lag(abs(self.time.to_s(points)))
        factor, late = np.clip(2 - 2 * lag / FOLLOWED_LAG, 0, 1), lag > FOLLOWED_LAG / 2
        if late.any():
            gain = gains(times(K[..., late], P[..., late]))
            factor[late] = np.clip(1 + (gain - 1) / _NEARLY_ONE, factor[late], 1)
        return factor

    @cached_property
    def _trusted_characteristic(self) -> Callable[[Array, Array], Array]:
        return self._characteristic(self.trusted)

    @cached_property
    def _trusted_closure(self) -> Closure:
        return self._resolving(self.trusted, self._winding(self.trusted))

    def _open(self, controller: Dense) -> Closure:
        """What resolves the open loop: the samples and the controller's poles."""
        features = off_the_boundary(without_integrators(controller), self.time)
        return Closure(True, features.poles, controller.modal, self.response.omega)

    def _resolving(self, controller: Dense, winding: Winding) -> Closure:
        """Add stand-ins for those poles of the closed loop that the samples do not resolve."""
        closure, roots, omega = self._open(controller), winding.near_roots(), self.response.omega
        k = self.response.interval(abs(roots))[0]
        outside = (abs(roots) < omega[0]) | (abs(roots) > omega[-1])
        roots = roots[outside | (-roots.real < _RESOLVED * (omega[k + 1] - omega[k]))]
        stand_ins = off_the_boundary(self.time.from_s(roots), self.time).poles
        return closure._replace(poles=np.append(closure.poles, stand_ins))

    def _frequencies(self, *closures: Closure) -> Array:
        omega = np.sort(grid(closures, self.time).s.imag)
        omega = omega[omega >= 16 * self.response.floor]
        lag = self.lag(omega)
        turning = np.arange(1, min(FOLLOWED_LAG, self.lag(self.response.omega[-1:]).item()))
        omega = np.union1d(omega, np.interp(turning, lag, omega))
        return np.append(omega, omega[-1] * 4.0 ** np.arange(1, 12))


def _drowned_below(response: Continuation, controller: Dense) -> float:
    """Return the frequency below which an integrating direction's rounding drowns the others."""
    omega = response.omega[0] * np.geomspace(1e-6, 1e3, 40)
    omega = omega[omega < np.median(response.omega) / 16]
    points = response.time.from_s(1j * omega)
    sigma = np.linalg.svd(by_node(response(points)), compute_uv=False)
    gain = sigma[:, 0] * gains(controller(points * (1 - 1j)))  # off the controller's own poles
    spread = sigma[:, 0] > _DROWNED * sigma[:, -1]
    integrating = np.logical_and.accumulate(sigma[1:, 0] < 0.8 * sigma[:-1, 0])
    drowned = np.append(integrating, False) & spread & (gain > _DROWNED)
    return float(omega[drowned].max(initial=0))
