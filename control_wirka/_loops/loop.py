"""A plant of any kind and a controller in feedback, with the figures of that loop."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from .._analysis.measure import Measure, ratio
from .._analysis.peaks import Maxima, Peak, maxima, notches
from .._analysis.quadrature import COARSE, Samples, off_the_boundary
from .._support.base import Array
from .._support.stacks import gains
from .._systems.dense import Dense
from .._systems.time import Time
from .._systems.unstable import without_integrators
from .generalised import Generalised
from .plant import Closure, ModelPlant, Plant, feedback
from .responses import PEAKS, Closed

_ROUNDING = 1e-8  # of S P, relative to its peak: gains below this are not compared
_TOL = 1e-7
_NOTCH_ROUNDS = 3  # each places a notch about a hundred times more closely
_NOISE_BAND = 10.0  # of sensor noise, over the magnitude of the full controller's fastest pole
_NO_FEEDTHROUGH = 1e-9  # relative to the peak of a closed loop


@dataclass(frozen=True, eq=False)
class Loop:
    """A controller in negative feedback. `full` is the loop that it is compared with, if any.

    Responses come from those of P and K, with no solve of the size of both.
    """

    plant: Plant
    controller: Dense
    general: Generalised | None = None
    full: Loop | None = None

    def with_controller(self, controller: Dense) -> Loop:
        return Loop(self.plant, controller, self.general, self)

    @cached_property
    def closure(self) -> Closure:
        return self.plant.close(self.controller)

    @property
    def stable(self) -> bool:
        return bool(self.closure.stable)

    @property
    def time(self) -> Time:
        return self.plant.time

    def at(self, points: Array) -> Closed:
        return Closed(self.plant(points), self.controller(points))

    @property
    def reference(self) -> Loop:
        """The full controller's loop, for a loop that has one."""
        assert self.full is not None
        return self.full

    @property
    def at_instants(self) -> Loop:
        """The loop as its controller sees it. Only a sampled one hides anything from that."""
        return self

    def closed_at(self, values: Sequence[Array], K: Array) -> Closed:
        """Return the loop with the response K, from the values of some of its samples."""
        return Closed(values[0], K)

    def reference_at(self, values: Sequence[Array]) -> Closed:
        """Return the full controller's loop, from the same."""
        return Closed(*values)

    @cached_property
    def samples(self) -> Samples:
        """Of the plant and the full controller, at nodes that resolve both loops."""
        if self.full is not None:
            return self.full.samples.refined(self.closure)
        plant, controller = self.plant, self.controller
        return Samples(
            lambda points: (plant(points), controller(points)), [self.closure], self.time, COARSE
        )

    @cached_property
    def closed(self) -> Closed:
        """At the samples."""
        values = self.samples.values
        K = values[-1] if self.full is None else self.controller(self.samples.points)
        return self.closed_at(values, K)

    @cached_property
    def maxima(self) -> Maxima:
        """Of the four responses in PEAKS."""
        at_nodes = self.closed.peak_gains()
        return maxima(self.samples, at_nodes, lambda points: self.at(points).peak_gains(), _TOL)

    @cached_property
    def peaks(self) -> dict[str, Peak]:
        lost = Peak(np.inf, np.nan)
        return {name: self.maxima.peak(k) if self.stable else lost for k, name in enumerate(PEAKS)}

    @cached_property
    def peak_ratios(self) -> dict[str, float]:
        assert self.full is not None
        full = self.full.peaks
        return {name: ratio(peak.gain, full[name].gain) for name, peak in self.peaks.items()}

    @property
    def peak_ratio(self) -> float:
        return max(self.peak_ratios.values())

    @property
    def rejection_floor(self) -> float:
        return _ROUNDING * self.peaks["SP"].gain or float(np.finfo(float).tiny)

    @cached_property
    def comparison_samples(self) -> Samples:
        """Samples that also resolve the noise, and the notches of the full loop's S P."""
        if self.full is not None:
            return self.full.comparison_samples.refined(self.closure)
        samples = self.samples.refined(off_the_boundary(self.further_poles, self.time))
        return self.with_notches(samples, self.reference_at)

    def with_notches(self, samples: Samples, closed: Callable[[list[Array]], Closed]) -> Samples:
        """Return the samples with the notches in the rows and columns of this loop's S P resolved.

        Only a stable loop with several inputs and outputs needs them. In any other, S P vanishes
        at the controller's poles, which have samples, or at the plant's zeros, as every loop's
        does. A measured plant has no response between its samples.
        """
        if self.stable and min(self.controller.shape) > 1 and not len(samples.measured):
            for _ in range(_NOTCH_ROUNDS):
                zeros = notches(samples, closed(samples.values).SP, self.rejection_floor)
                if not len(pieces := samples.pieces(zeros)):
                    break
                samples = samples.split(pieces)
        return samples

    @property
    def further_poles(self) -> Array:
        """The poles of the controller and of the noise's filter."""
        noise = [-self._noise_corner] * (not self.time.discrete)
        return np.append(without_integrators(self.controller), noise)

    @cached_property
    def rejection_maxima(self) -> Maxima:
        full, samples = self.full, self.comparison_samples
        assert full is not None

        def loss(points: Array, *values: Array) -> Array:
            before, after = (
                closed.line_lengths() + full.rejection_floor
                for closed in (
                    self.reference_at(values),
                    self.closed_at(values, self.controller(points)),
                )
            )
            return (after / before).max(axis=0, keepdims=True)

        at_nodes = loss(samples.points, *samples.values)
        return maxima(
            samples, at_nodes, lambda points: loss(points, *samples.function(points)), 1e3 * _TOL
        )

    @property
    def rejection_loss(self) -> Peak:
        return self.rejection_maxima.peak() if self.stable else Peak(np.inf, np.nan)

    @cached_property
    def _noise_corner(self) -> float:
        """The noise's bandwidth, from the controller's poles, or if it has none from the loop's."""
        for poles in (
            without_integrators(self.controller),
            self.closure.poles,
            self.closure.measured,
        ):
            if fastest := abs(poles).max(initial=0):
                return _NOISE_BAND * float(fastest)
        return 1.0

    def noise_spectrum(self, points: Array) -> Array:
        """Return the magnitude of the filter that the white sensor noise passes."""
        if self.time.discrete:
            return np.ones(len(points))
        return abs(1 / (1 + points / (self.full or self)._noise_corner))

    @cached_property
    def noise(self) -> float:
        """The RMS of the control signal under that noise."""
        if not self.stable:
            return np.inf
        samples = self.comparison_samples
        closed = self.closed_at(samples.values, self.controller(samples.points))
        return samples.norm(closed.KS * self.noise_spectrum(samples.points))

    @cached_property
    def full_noise(self) -> float:
        """The full loop's, on the same nodes: what they miss of a delay's ripple then cancels."""
        samples = self.comparison_samples
        KS = self.reference_at(samples.values).KS
        return samples.norm(KS * self.noise_spectrum(samples.points))

    @property
    def noise_ratio(self) -> float:
        return ratio(self.noise, self.full_noise) if self.stable else np.inf

    @cached_property
    def distance(self) -> float:
        """The H2 distance of S P from the full loop's, relative to its strictly proper part."""
        full = self.reference
        measure = Measure.unweighted(Channel(full, "SP"), self.time)
        samples = measure.fine
        direct = Closed(full.plant.feedthrough(samples.points), full.controller.D[:, :, None])
        return ratio(measure.h2(Channel(self, "SP")), samples.norm(samples.values[1] - direct.SP))

    @cached_property
    def norm_maxima(self) -> Maxima:
        """Of the generalised plant's closed loop."""

        def gain(points: Array) -> Array:
            return gains(Channel(self, "T")(points))[None]

        return maxima(self.samples, gain(self.samples.points), gain, _TOL)

    @cached_property
    def h2_norm(self) -> float:
        T = Channel(self, "T")
        if not self.time.discrete and abs(T.D).max() > _NO_FEEDTHROUGH * self.norm(np.inf):
            return np.inf
        samples = Samples(lambda points: [T(points)], [T], self.time)
        return samples.norm(samples.values[0] - (0 if self.time.discrete else T.D[:, :, None]))

    def norm(self, p: float) -> float:
        """Of the generalised plant's closed loop."""
        if not self.stable:
            return np.inf
        return self.h2_norm if p == 2 else self.norm_maxima.peak().gain


@dataclass(frozen=True, eq=False)
class Channel:
    """One transfer function of a stable loop, as a `Factor`.

    'SP' is the paper's weight, and 'S' the sensitivity. With a generalised plant, 'T' is its
    closed loop, which changes by 'L' dK 'R'.
    """

    loop: Loop
    name: Literal["SP", "S", "T", "L", "R"]

    @property
    def poles(self) -> Array:
        return self.loop.closure.poles

    @property
    def modal(self) -> bool:
        return self.loop.closure.modal

    @property
    def measured(self) -> Array:
        return self.loop.closure.measured

    @property
    def rational(self) -> bool:
        return self.loop.plant.rational

    @property
    def D(self) -> Array:
        plant, controller, general = self.loop.plant, self.loop.controller, self.loop.general
        if self.name in ("SP", "S") or general is None:
            return getattr(Closed(plant.D[:, :, None], controller.D[:, :, None]), self.name)[
                :, :, 0
            ]
        return general.at_infinity(controller)["TLR".index(self.name)][:, :, 0]

    @cached_property
    def decomposed(self) -> Dense:
        plant, controller, general = self.loop.plant, self.loop.controller, self.loop.general
        assert isinstance(plant, ModelPlant)
        if self.name == "SP":
            return plant.closed(controller).decomposed
        if self.name == "S" or general is None:
            one = Dense.gain(np.eye(len(plant.D)), plant.time)
            return feedback(one, plant.model @ controller.decomposed).decomposed
        return general.weight(on_output=self.name == "L").decomposed

    def __call__(self, points: Array) -> Array:
        general = self.loop.general
        if self.name in ("SP", "S") or general is None:
            return getattr(self.loop.at(points), self.name)
        response = general.response(general.sample(points), self.loop.controller(points))
        return response["TLR".index(self.name)]
