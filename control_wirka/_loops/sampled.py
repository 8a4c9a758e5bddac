"""A discrete controller on a continuous plant, and the continuous design that it stands for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .._analysis.baseband import BasebandSamples, folded, on_axis
from .._analysis.measure import ratio
from .._analysis.quadrature import COARSE, Poles, Samples, grid
from .._support.base import Array
from .._support.stacks import lengths
from .._systems.dense import Dense
from .._systems.time import Time
from .loop import Loop
from .responses import Closed
from .sampler import SampledClosed, SampledGeneral, Sampler

_BESIDE = 1 + 1e-3  # a tone, which may be an undamped mode of the plant too
_AMPLE = 3.0  # a floor of so many ripples keeps the loss at a tone well below 2


def compared(full: Loop, controller: Dense) -> Loop:
    """Return a controller's loop beside the full one, behind a hold if only it is discrete."""
    if controller.time.discrete and not full.time.discrete:
        full = Design.of(full, controller.time)
    return full.with_controller(controller)


@dataclass(frozen=True, eq=False)
class Design(Loop):
    """A continuous loop, with which those of discrete controllers are compared.

    Responses to a load that are as small as the `ripple` count as equal.
    """

    sampler: Sampler = field(kw_only=True)
    ripple: float = field(default=0.0, kw_only=True)

    @classmethod
    def of(cls, loop: Loop, time: Time) -> Design:
        sampler = Sampler(loop.plant, loop.general, time)
        return cls(loop.plant, loop.controller, loop.general, sampler=sampler)

    def with_controller(self, controller: Dense) -> Loop:
        return SampledLoop.of(self.sampler, controller, self)

    def forgiving(self, tones: Array) -> Design:
        """Return the design with the ripple that the hold leaves of loads at these frequencies.

        An undamped mode of the controller rejects such a load at the samples, but not between them.
        """
        aliasing = self.sampler.baseband(self.sampler.time.at_frequency(tones * _BESIDE))[-1]
        return replace(self, ripple=_AMPLE * float(lengths(aliasing).max()))

    @property
    def rejection_floor(self) -> float:
        return super().rejection_floor + self.ripple

    @cached_property
    def baseband(self) -> Samples:
        """The sampler's values and the controller's, at nodes on the circle that resolve this loop.

        The sampled loop has the modes above the Nyquist frequency too, much as they are here.
        """
        time, sampler, controller = self.sampler.time, self.sampler, self.controller
        closed = folded(self.closure, time, all_of_them=self.plant.rational)
        samples = BasebandSamples(
            lambda points: [*sampler(points), controller(on_axis(points, time))],
            [closed, folded(Poles(self.further_poles), time)],
            time,
            COARSE,
        )
        return self.with_notches(samples, lambda values: Closed(values[1], values[-1]))


@dataclass(frozen=True, eq=False)
class SampledLoop(Loop):
    """`plant` is the discrete plant Pd. `full` is a `Design`, or another sampled loop."""

    sampler: Sampler = field(kw_only=True)

    @classmethod
    def of(cls, sampler: Sampler, controller: Dense, full: Loop | None = None) -> SampledLoop:
        return cls(sampler.plant, controller, sampler.general, full, sampler=sampler)

    def with_controller(self, controller: Dense) -> Loop:
        return self.of(self.sampler, controller, self)

    @property
    def at_instants(self) -> Loop:
        full = self.full.at_instants if isinstance(self.full, SampledLoop) else None
        return Loop(self.plant, self.controller, None, full)

    def at(self, points: Array) -> Closed:
        return SampledClosed(self.sampler(points), self.controller(points))

    def closed_at(self, values: Sequence[Array], K: Array) -> Closed:
        return SampledClosed(values[:-1], K)

    def reference_at(self, values: Sequence[Array]) -> Closed:
        if isinstance(self.full, Design):
            return Closed(values[1], values[-1])
        return self.closed_at(values, values[-1])

    @cached_property
    def samples(self) -> Samples:
        if self.full is not None:
            known = self.full.baseband if isinstance(self.full, Design) else self.full.samples
            return known.refined(self.closure)
        sampler, controller = self.sampler, self.controller
        return BasebandSamples(
            lambda points: [*sampler(points), controller(points)], [self.closure], self.time, COARSE
        )

    @cached_property
    def comparison_samples(self) -> Samples:
        return self.samples if isinstance(self.full, Design) else super().comparison_samples

    def noise_spectrum(self, points: Array) -> Array:
        if isinstance(self.full, Design):
            return self.full.noise_spectrum(on_axis(points, self.time))
        return super().noise_spectrum(points)

    @cached_property
    def distance(self) -> float:
        """The relative H2 distance of S P from the full loop's, up to the Nyquist frequency."""
        samples = self.comparison_samples
        own = self.closed_at(samples.values, self.controller(samples.points)).SP
        full = self.reference_at(samples.values).SP
        return ratio(samples.norm(own - full), samples.norm(full))

    @cached_property
    def h2_norm(self) -> float:
        general = self.sampler.general
        assert isinstance(general, SampledGeneral)
        if general.given.D[general.z, general.w].any():
            return np.inf
        nodes = grid([self.closure], self.time)
        power = general.power(nodes.points, self.controller(nodes.points))
        return float(np.sqrt(nodes.weights @ power / self.sampler.period))
