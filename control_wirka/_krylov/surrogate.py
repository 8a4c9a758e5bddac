"""A dense stand-in for a large model, refined where its weighted error is largest.

Factorisations are the whole cost, so each one gives several moments. The error is
estimated as the distance to the model that has one moment fewer at every shift.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._analysis.measure import Measure
from .._analysis.weights import Weight
from .._support.base import EPS, Array
from .._support.threads import blas_threads
from .._systems.dense import Dense
from .._systems.large import Large
from .._systems.stability import separate, split
from .._systems.workers import Workers
from .subspace import Subspace

MAX_STATES = 1_500
_MAX_ROUNDS = 60
_MAX_UNSTABLE = 60
_SLOWEST = 1e-6  # a slow pole, beside the fast ones
_VECTORS_PER_SHIFT = 12
# The unweighted error is always brought this low, so that unstable poles show wherever they are.
_OVERALL = 1e-2
# Beside the distance to the nearest stable pole: an unstable pole that moves less is the same.
_SAME_POLE = 1e-2
_LIGHT_DAMPING = 0.3


class Surrogate:
    """`stable` + `kept` approximates the pencil; `error` estimates the relative weighted error."""

    def __init__(self, pencil: Large, workers: Workers, tick: Callable[[str], None]) -> None:
        self.pencil, self._space, self._tick = pencil, Subspace(pencil, workers), tick
        self._moments = max(2, _VECTORS_PER_SHIFT // sum(pencil.D.shape))
        self._shifts: list[complex] = []
        self.error = np.inf
        speed = min(pencil.speed, 1.0) if pencil.time.discrete else pencil.speed
        self._expand(list(pencil.time.from_s(speed * np.array([1e-1, 1e-3]))))

    @property
    def whole(self) -> Dense:
        return replace(self.stable + self.kept, noise=self._space.noise)

    def refine(self, tolerance: float, left: Weight, right: Weight) -> bool:
        """Add shifts until the error estimate is within tolerance; say whether any was added."""
        before = len(self._shifts)
        for _ in range(_MAX_ROUNDS):
            with blas_threads(self._space.size):
                self.error, shifts = self._estimate(tolerance, left, right)
                if left.factors or right.factors:
                    plain = Weight(self.pencil.time)
                    shifts = shifts or self._estimate(_OVERALL, plain, plain)[1]
            shifts = self._probes + shifts
            if not shifts or self._space.size >= MAX_STATES:
                break
            self._expand(shifts)
        return len(self._shifts) > before

    def _expand(self, shifts: list[complex]) -> None:
        with blas_threads():
            self._space.expand(shifts, self._moments)
        self._shifts += shifts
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

    def _estimate(
        self, tolerance: float, left: Weight, right: Weight
    ) -> tuple[float, list[complex]]:
        """The relative error, and if it is too large, shifts at the peaks of its density."""
        measure = Measure(self.stable, left, right)
        samples = measure.coarse.refined(self._lagging, self._spurious)
        at_nodes = measure.error(samples, Dense.gain(self.stable.D, self.pencil.time))
        unit = abs(at_nodes).max() or 1.0
        density = samples.density(measure.error(samples, self._lagging) / unit)
        if self._spurious.order:
            density += samples.density((measure.error(samples, self._spurious) - at_nodes) / unit)
        whole = samples.density(at_nodes / unit).sum() or density.sum()
        budget, error = tolerance**2 * whole, float(np.sqrt(density.sum() / (whole or 1.0)))

        omega = samples.s.imag
        shifts: list[complex] = []
        poles = self.pencil.time.to_s(np.concatenate([self.stable.poles, self._spurious.poles]))
        resonant = poles[(abs(poles.real) < _LIGHT_DAMPING * abs(poles)) & (poles.imag > 0)]
        batch = 2 + len(self._shifts) // 6
        while density.sum() > budget and len(shifts) < batch:
            peak = omega[np.argmax(density * np.sqrt(omega / samples.weights))]
            near = np.sort(abs(resonant - 1j * peak))
            if len(near) and near[0] < peak / 2:
                # The moments of a complex shift capture about as many of the nearest modes.
                width = min(near[: self._moments][-1], peak / 2)
                shifts.append(1j * peak + width / 4)
                density[abs(omega - peak) <= 1.5 * width] = 0
            else:
                shifts.append(complex(peak))
                density[(omega > peak / 5) & (omega < 5 * peak)] = 0
        return error, list(self.pencil.time.from_s(shifts))


def _distance(points: Array, others: Array) -> Array:
    return abs(points[:, None] - others).min(axis=1, initial=np.inf)
