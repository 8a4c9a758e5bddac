"""A continuous plant between a zero-order hold and a sampler."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.signal

from .._analysis.baseband import hold, on_axis
from .._support.base import EPS, Array
from .._support.stacks import lengths, times
from .._systems.data import Data
from .._systems.dense import Dense
from .._systems.sampling import behind_hold, period_of, tustin
from .._systems.time import Time
from .aliases import Aliases, lifted
from .continuation import Continuation
from .delayed import DelayedPlant, delay_response
from .generalised import Generalised
from .measured import MeasuredPlant
from .plant import Closure, ModelPlant, Plant
from .responses import Closed, Response

_WHOLE = 1e-9  # of a period: a delay this close to whole samples is whole
_FAINT = 1e-8  # aliases this small beside the plant are lost in the difference Pd - P H
_NOTABLE = 0.1  # a measured gain above Nyquist, beside that at the frequency it folds onto


class Sampler:
    """The `continuous` plant as a controller with this time base sees it, and its aliases."""

    def __init__(self, continuous: Plant, general: Generalised | None, time: Time) -> None:
        self.continuous, self.time, self.period = continuous, time, period_of(time)
        self.delays: Array = getattr(continuous, "delays", np.zeros(continuous.D.shape[1]))
        if isinstance(self.source, Dense):
            _check_growth(self.source, self.period)
        self.aliases = _aliases(general.given if general else self.source, time)
        self.general = general and SampledGeneral(general, self)

    @property
    def source(self) -> Dense | Continuation:
        """The plant without its delays."""
        plant = self.continuous
        assert isinstance(plant, ModelPlant | DelayedPlant | MeasuredPlant)
        return plant.response if isinstance(plant, MeasuredPlant) else plant.model

    @cached_property
    def plant(self) -> Plant:
        """The discrete plant Pd."""
        return self.delayed(0.0)

    def delayed(self, more: float) -> Plant:
        """Return Pd with a further delay at all inputs."""
        whole, advances = self.in_samples(self.delays + more)
        if isinstance(self.continuous, MeasuredPlant):
            return HeldData(self._folded_data(advances), whole, self.continuous)
        assert isinstance(self.source, Dense)
        model = behind_hold(self.source, self.time, advances)
        return DelayedPlant(model, whole) if whole.any() else ModelPlant(model)

    def in_samples(self, delays: Array) -> tuple[Array, Array]:
        """Return each delay as whole samples, less a time that is shorter than a period."""
        whole = abs(np.ceil(delays / self.period - _WHOLE))
        advances = whole * self.period - delays
        return whole, advances * (advances > _WHOLE * self.period)

    def __call__(self, points: Array) -> list[Array]:
        """Return what `SampledClosed` needs at these points, whatever the controller."""
        P, proper = self._at_aliases(points)
        column = -P * self.aliases.holds(on_axis(points, self.time))
        return [*self.baseband(points, proper), *self.aliases.compressed(P, column, proper)]

    def baseband(self, points: Array, proper: Array | None = None) -> list[Array]:
        """Return Pd, P, the hold H, and the sum Pd - P H of the aliases."""
        s, plant = on_axis(points, self.time), self.continuous
        Pd, P, H = self.plant(points), plant(s), hold(s, self.time)[None, None]
        terms = (self._at_aliases(points)[1] if proper is None else proper) * self.aliases.holds(s)
        direct = delay_response(self.in_samples(self.delays)[0], points, self.time)
        summed = self.aliases.total(terms) + plant.D[:, :, None] * direct - plant.feedthrough(s) * H
        exact = lengths(self.aliases.total(abs(terms))) > _FAINT * lengths(Pd)
        return [Pd, P, H, np.where(exact & isinstance(self.source, Dense), Pd - P * H, summed)]

    def _at_aliases(self, points: Array) -> tuple[Array, Array]:
        """Return the plant at the aliases, with its feedthrough and without."""
        s, plant = on_axis(points, self.time), self.continuous
        P = self.aliases.responses(plant, s)
        return P, P - self.aliases.responses(plant.feedthrough, s) if plant.D.any() else P

    def _folded_data(self, advances: Array) -> Data:
        """Return Pd at the measured frequencies, and at those onto which notable ones fold."""
        data = self.source
        assert isinstance(data, Continuation)
        angles = data.omega * self.period
        if np.sum(below := angles < np.pi) < 2:
            raise ValueError(
                f"the measured plant starts at {data.omega[0]:.4g} rad/s, which leaves too few "
                f"frequencies below the Nyquist frequency {np.pi / self.period:.4g}. Shorten dt."
            )
        images = abs((angles + np.pi) % (2 * np.pi) - np.pi)
        there = data(1j * images.clip(angles[0]) / self.period)
        notable = lengths(data.values) > _NOTABLE * lengths(there)
        images = images[below | notable & (images > 2 * angles[0])]
        angles = np.union1d(images, [np.pi * (1 - _WHOLE)] * (not below.all()))

        def advanced(s: Array) -> Array:
            return data(s) * np.exp(advances[:, None] * s)

        s = 1j * angles / self.period
        values = advanced(s) * hold(s, self.time)
        values += self.aliases.total(self.aliases.responses(advanced, s) * self.aliases.holds(s))
        if data.dc_gain is not None:
            angles, values = np.append(0, angles), np.concatenate([data.dc_gain, values], axis=2)
        return Data(np.tan(angles / 2), values, self.time)


class HeldData(MeasuredPlant):
    """A measured plant behind the hold. The design's loop tells its number of unstable poles."""

    def __init__(self, data: Data, delays: Array, continuous: MeasuredPlant) -> None:
        super().__init__(data, delays, tustin(continuous.trusted, data.time))
        self._continuous = continuous

    def close(self, controller: Dense) -> Closure:
        winding = self._winding(controller)
        stable = winding.resolved and self._count(winding) == self._continuous.trusted_count
        return self._resolving(controller, winding)._replace(stable=stable)


class SampledClosed(Closed):
    """A sampled loop at some nodes. S, Si and K S are those of the discrete loop.

    S P is a load's response at its own frequency, and its peak is taken across all aliases.
    """

    def __init__(self, values: Sequence[Array], K: Array) -> None:
        Pd, self._P, self._H, self._aliasing, *self._lift = values
        super().__init__(Pd, K)
        self.discrete = Closed(Pd, K)

    @cached_property
    def return_difference(self) -> Array:
        return self.discrete.return_difference

    @cached_property
    def S(self) -> Array:
        return self.discrete.S

    @cached_property
    def Si(self) -> Array:
        return self.discrete.Si

    @cached_property
    def KS(self) -> Array:
        return self.discrete.KS

    @cached_property
    def SP(self) -> Array:
        return Closed(self._P, self.equivalent).SP

    @cached_property
    def equivalent(self) -> Array:
        """The continuous controller that acts alike at a signal's own frequency."""
        return self._H * self._inner.KS

    @cached_property
    def _inner(self) -> Closed:
        return Closed(self._aliasing, self.K)

    def by_controller(self, response: Response) -> Response:
        """Turn a derivative by the `equivalent` into that by the discrete controller."""
        E, L, R = response
        return Response(E, times(L, self._H * self._inner.Si), times(self._inner.S, R))

    def load(self) -> Response:
        return self._load

    @cached_property
    def _load(self) -> Response:
        return self.by_controller(Response(self.SP, -self.SP, self.SP))

    def peaks(self) -> dict[str, Response]:
        return self.discrete.peaks() | {"SP": lifted(self._load, self.discrete, *self._lift)}

    def peak_gains(self) -> Array:
        return np.array([response.gains()[0] for response in self.peaks().values()])


class SampledGeneral(Generalised):
    """The closed loop of a generalised plant under a discrete controller, across all aliases."""

    def __init__(self, continuous: Generalised, sampler: Sampler) -> None:
        super().__init__(continuous.given, continuous.centre, continuous.delays)
        self._sampler = sampler

    def sample(self, points: Array) -> list[Array]:
        """Return what `response` needs at these points, whatever the controller."""
        s, aliases = on_axis(points, self._sampler.time), self._sampler.aliases
        blocks = aliases.responses(self.given, s)
        delay = np.exp(-aliases.around(s)[..., None, None] * self.delays)
        direct, column = (blocks[..., self.z, side] for side in (self.w, self.u))
        row = (blocks - self.given.D)[..., self.y, self.w]
        lift = aliases.compressed(direct, column * delay * aliases.holds(s), row)
        outside = aliases.total(abs(direct) ** 2).sum(axis=(0, 1)) - lengths(lift[0]) ** 2
        return [*super().sample(s), *self._sampler.baseband(points), *lift, outside[None, None]]

    def response(self, sampled: Sequence[Array], K: Array) -> Response:
        closed = SampledClosed(sampled[3:7], K)
        own = closed.by_controller(super().response(sampled[:3], closed.equivalent))
        return lifted(own, closed.discrete, *sampled[7:10])

    def power(self, points: Array, K: Array) -> Array:
        """Return the squared Frobenius norm, with the part that no controller reaches."""
        sampled = self.sample(points)
        return lengths(self.response(sampled, K).E) ** 2 + sampled[-1][0, 0]


def _check_growth(plant: Dense, period: float) -> None:
    if (rate := plant.poles.real.max(initial=0)) * period > -np.log(EPS):
        raise ValueError(
            f"dt={period:g} is too long for the plant's unstable pole at {rate:.4g}: in one period "
            "it outgrows the digits of any controller. Use a shorter period."
        )


def _aliases(sys: Dense | Continuation, time: Time) -> Aliases:
    """Return aliases that single out the system's strongest resonances."""
    if isinstance(sys, Dense):
        poles = sys.poles[sys.poles.imag > abs(sys.poles.real)]
        omega, fastest = poles.imag, abs(sys.poles).max(initial=0)
        gain = lengths(sys((1j + _FAINT) * omega)) if len(omega) else omega
    else:
        tops = scipy.signal.argrelmax(gain := lengths(sys.values))
        omega, fastest, gain = sys.omega[tops], sys.omega[-1], gain[tops]
    return Aliases.of(omega[np.argsort(-gain)], fastest, time)
