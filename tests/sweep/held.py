"""A discrete controller on a continuous plant, by brute force."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from plain import Axis, Loop, Model, dead_time, side_by_side

ALIASES = np.arange(-6, 7)


def hold(omega, dt):
    """Return the response of the zero-order hold."""
    return (np.exp(-0.5j * omega * dt) * np.sinc(omega * dt / (2 * np.pi)))[:, None, None]


@dataclass(frozen=True, eq=False)
class HeldLoop(Loop):
    """P and the delays are continuous, and K is discrete."""

    @cached_property
    def at_instants(self):
        """The discrete loop. In each period a delayed input holds one sample, then the next."""
        P, dt, m = self.P, self.K.dt, len(self.delays)
        whole, parts = np.divmod(self.delays, dt)
        flow, late = P.held(dt), np.hstack([P.held(dt - f).B[:, [j]] for j, f in enumerate(parts)])
        B, D = np.hstack([late, flow.B - late]), np.hstack([P.D * (parts == 0), P.D * (parts > 0)])
        lags = side_by_side([dead_time(n * dt, dt) for n in (*whole, *whole + 1)])
        twice = Model.gain(np.vstack([np.eye(m)] * 2), dt)
        return Loop(replace(flow, B=B, D=D) @ lags @ twice, np.zeros(m), self.K)

    @property
    def poles(self):
        return self.at_instants.poles

    def axis(self, *others):
        poles = np.concatenate([self.poles, self.K.poles, *others])
        return Axis(poles, self.K.dt, lowest=3e-3, zero=self.zero)

    def S(self, omega):
        return self.at_instants.S(omega)

    def Si(self, omega):
        return self.at_instants.Si(omega)

    def SP(self, omega):
        """Return the response to a load at its own frequency."""
        P = self.plant(omega)
        return P - P * hold(omega, self.K.dt) @ self.KS(omega) @ P

    @property
    def load_peak(self):
        """The gain from a load to the output, over the nearest aliases."""
        dt, (p, m) = self.K.dt, self.P.D.shape

        def lifted(omega):
            aliases = omega + 2 * np.pi / dt * ALIASES[:, None]
            P = [self.plant(each) for each in aliases]
            column = np.hstack([block * hold(each, dt) for block, each in zip(P, aliases)])
            T = -column @ self.KS(omega) @ np.dstack(P)
            for k, block in enumerate(P):
                T[:, k * p : (k + 1) * p, k * m : (k + 1) * m] += block
            return T

        return self.axis().hinf(lifted)
