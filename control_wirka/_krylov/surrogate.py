"""A dense stand-in for a large model, refined where its weighted error is largest.

Each factorisation gives several moments, and more if they are cheaper than another shift. The
error is estimated as the distance to the model without the last moments of each shift.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._analysis.measure import Measure
from .._analysis.weights import Weight
from .._sparse.large import Large
from .._sparse.workers import Workers
from .._support.base import EPS, Array
from .._support.threads import blas_threads
from .._systems.dense import Dense
from .._systems.stability import separate, split
from .subspace import Subspace

MAX_STATES = 1_500
_MAX_ROUNDS = 60
_MAX_MOMENTS = 60  # that are added at once
_MAX_UNSTABLE = 60
_SLOWEST = 1e-6  # a slow pole, beside the fast ones
_FIRST_SHIFTS = np.array([1e-1, 1e-3])  # beside the fast poles; the slow one stays open
_VECTORS_PER_SHIFT = 12
_VECTORS_PER_FILL = 0.3  # a factorisation costs as much as this many per entry in a row of factors
# The unweighted error is always brought this low, so that unstable poles show wherever they are.
_OVERALL = 1e-2
# Beside the distance to the nearest stable pole: an unstable pole that moves less is the same.
_SAME_POLE = 1e-2
_LIGHT_DAMPING = 0.3
# An error this small that does not halve in so many rounds is the rounding of the solves.
_ROUNDING, _PATIENCE = 1e-8, 3


class Estimate(NamedTuple):
    """The relative error, and what each frequency adds to its square."""

    error: float
    omega: Array
    density: Array
    weights: Array


class Surrogate:
    """`stable` + `kept` approximates the pencil; `error` estimates the relative weighted error."""

    def __init__(self, pencil: Large, workers: Workers, tick: Callable[[str], None]) -> None:
        self.pencil, self._space, self._tick = pencil, Subspace(pencil, workers), tick
        self._moments = max(2, _VECTORS_PER_SHIFT // sum(pencil.D.shape))
        self._shifts: list[complex] = []
        self.error, self._floor = np.inf, 0.0
        speed = min(pencil.speed, 1.0) if pencil.time.discrete else pencil.speed
        for shift in pencil.time.from_s(speed * _FIRST_SHIFTS):
            self._expand([shift])
        self._project()

    @property
    def whole(self) -> Dense:
        return replace(self.stable + self.kept, noise=self._space.noise)

    def refine(self, tolerance: float, left: Weight, right: Weight) -> bool:
        """Grow until the error estimate is within tolerance or rounding; say if it has grown."""
        before, plain, errors = self.stable, Weight(self.pencil.time), [np.inf] * _PATIENCE
        for _ in range(_MAX_ROUNDS):
            with blas_threads(self._space.size):
                estimate = self._estimate(left, right)
                self.error = estimate.error
                if errors[-_PATIENCE] / 2 < self.error < _ROUNDING:
                    self._floor = max(self._floor, 2 * self.error)
                errors.append(self.error)
                aim = max(tolerance, self._floor)
                if self.error <= aim and (left.factors or right.factors):
                    estimate, aim = self._estimate(plain, plain), _OVERALL
            if self._space.size >= MAX_STATES or not (self._probes or estimate.error > aim):
                break
            self._improve(estimate, aim)
            self._project()
        return self.stable is not before

    def _improve(self, estimate: Estimate, tolerance: float) -> None:
        """Take the cheapest step that should be enough, or else a batch of new shifts."""
        shifts, time, space = self._peaks(estimate, tolerance), self.pencil.time, self._space
        if space.open and not (self._probes or np.any(np.imag([*shifts, space.open.shift]))):
            channels = sum(self.pencil.D.shape)
            price = _VECTORS_PER_FILL * space.open.factors.fill / channels
            needed = _moments_needed(estimate, tolerance, time.to_s(space.open.shift).item())
            fresh = [_moments_needed(estimate, tolerance, shift) for shift in shifts]
            # Moments that did not keep their promise count against further ones. The forecast
            # is for the worst spectrum, so steps start short, and grow.
            spent = space.open_moments - self._moments
            if spent + needed <= price + self._moments:
                with blas_threads():
                    return space.extend(max(int(min(needed, self._moments // 2)), spent // 2))
            if min(fresh) <= price + self._moments:
                shifts = [shifts[np.argmin(fresh)]]
        self._expand(self._probes + list(time.from_s(shifts)))

    def _expand(self, shifts: list[complex]) -> None:
        with blas_threads():
            self._space.expand(shifts, self._moments)
        self._shifts += shifts

    def _project(self) -> None:
        self._tick(f"surrogate of {self._space.size} states")
        with blas_threads(self._space.size):
            self.stable, unstable = split(self._space.model())
            self._lagging, doubted = split(self._space.model(lagging=True))
            self.kept, self._spurious, self._probes = self._sift(unstable, doubted.poles)

    def _sift(self, unstable: Dense, earlier: Array) -> tuple[Dense, Dense, list[complex]]:
        """The true unstable part, the rest, and the shifts that would settle what is in doubt.

        Projection makes unstable poles of its own. A true one is in the lagging model too,
        and a shift beside it brings its eigenvector into the space.
        """
        poles, time = unstable.poles, self.pencil.time
        gaps = _distance(poles, self.stable.poles)
        alone = abs(poles) + _SLOWEST * self.pencil.speed
        reach = _SAME_POLE * (gaps if self.stable.order else alone)
        persists = _distance(poles, earlier) <= reach
        probed = _distance(poles.real + 1j * abs(poles.imag), np.array(self._shifts)) <= 4 * reach
        true = persists & probed
        residuals = [self._space.residual(complex(p.real, abs(p.imag))) for p in poles[true]]
        true[true] = residuals <= _SAME_POLE * reach[true] + 1e3 * (
            self._space.noise + EPS * time.origin
        )
        if true.sum() > _MAX_UNSTABLE:
            raise ValueError(
                f"a large model has more than {_MAX_UNSTABLE} unstable or boundary poles "
                f"({time.format(poles[true], 3)}), too many to keep. Check the sign of A and the "
                "sample time dt, or add damping."
            )
        kept, spurious = separate(unstable, lambda _: true)
        probes: list[complex] = []
        for k in np.flatnonzero(persists & ~probed & (poles.imag >= 0)):
            pole = poles[k] if poles[k].imag > reach[k] else poles[k].real
            if all(abs(pole - probe) > 3 * reach[k] for probe in probes):
                probes.append(
                    pole + reach[k] * ((1 + pole) / abs(1 + pole) if time.discrete else 1)
                )
        return kept.with_feedthrough(self.pencil.D), spurious, probes

    def _estimate(self, left: Weight, right: Weight) -> Estimate:
        measure = Measure(self.stable, left, right)
        samples = measure.coarse.refined(self._lagging, self._spurious)
        at_nodes = measure.error(samples, Dense.gain(self.stable.D, self.pencil.time))
        unit = abs(at_nodes).max() or 1.0
        density = samples.density(measure.error(samples, self._lagging) / unit)
        if self._spurious.order:
            density += samples.density((measure.error(samples, self._spurious) - at_nodes) / unit)
        whole = samples.density(at_nodes / unit).sum() or density.sum()
        density /= whole or 1.0
        return Estimate(float(np.sqrt(density.sum())), samples.s.imag, density, samples.weights)

    def _peaks(self, estimate: Estimate, tolerance: float) -> list[complex]:
        """Shifts, as values of s, at the peaks of an error that is too large."""
        omega, density = estimate.omega, estimate.density.copy()
        shifts: list[complex] = []
        poles = self.pencil.time.to_s(np.concatenate([self.stable.poles, self._spurious.poles]))
        resonant = poles[(abs(poles.real) < _LIGHT_DAMPING * abs(poles)) & (poles.imag > 0)]
        batch = 2 + len(self._shifts) // 6
        while np.sqrt(density.sum()) > tolerance and len(shifts) < batch:
            peak = omega[np.argmax(density * np.sqrt(omega / estimate.weights))]
            near = np.sort(abs(resonant - 1j * peak))
            if len(near) and near[0] < peak / 2:
                # The moments of a complex shift capture about as many of the nearest modes.
                width = min(near[: self._moments][-1], peak / 2)
                shifts.append(1j * peak + width / 4)
                density[abs(omega - peak) <= 1.5 * width] = 0
            else:
                shifts.append(complex(peak))
                density[(omega > peak / 5) & (omega < 5 * peak)] = 0
        return shifts


def _moments_needed(estimate: Estimate, tolerance: float, shift: complex) -> float:
    """How many more moments at a real shift should bring the error within tolerance.

    With poles all over the negative axis, each vector lowers the error at s by the Chebyshev
    factor |√s - √shift| / |√s + √shift|. A moment has one on either side.
    """
    root, density = np.sqrt(1j * estimate.omega / abs(shift)), estimate.density
    decay = abs((root - 1) / (root + 1)) ** 4
    for count in range(1, _MAX_MOMENTS):
        density = density * decay
        if density.sum() <= tolerance**2:
            return count
    return np.inf


def _distance(points: Array, others: Array) -> Array:
    return abs(points[:, None] - others).min(axis=1, initial=np.inf)
