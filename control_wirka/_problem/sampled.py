"""The problem of dt=: approximate a continuous model by a discrete one, up to Nyquist."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._analysis.baseband import Baseband, BasebandSamples, Irrational, Output, folded, on_axis
from .._analysis.measure import Measure, pooled
from .._analysis.quadrature import Poles, Rule, Samples
from .._analysis.weights import Weight
from .._loops.sampled import Design
from .._support.base import Array
from .._support.stacks import lengths
from .._systems.dense import Dense
from .._systems.sampling import matched, period_of
from .._systems.stability import separate
from .._systems.time import Time
from .._systems.unstable import slow_scale
from .problem import Problem
from .relative import RelativeProblem

_CIRCLE = 0.04 * np.exp(2j * np.pi * (np.arange(8) + 0.5) / 8)  # times the room around the baseband
_FASTEST_GROWTH = 10.0  # of a kept pole in one period, as a logarithm
_NEARLY_NYQUIST = np.pi * (1 - 1e-6)
_SMOOTH_POLES = np.array([0.0, -0.4])  # values of z, for what is left beside the model's own poles
_FLOOR = 1e-4  # under the squared weight of their fit, as a share of its mean
_NO_TONE = 1e-3  # beside the slowest pole: rounding scatters repeated integrators this far
_SPARE_STATES, _FAR_BELOW = 2, 0.03


@dataclass(frozen=True, eq=False)
class Target(Irrational):
    """What the stable part of a discrete model should be: the model over the `output`, less `kept`.

    `kept` has the principal parts of `unstable`, so the difference is smooth at their poles.
    """

    stable: Dense
    unstable: Dense
    kept: Dense
    output: Output

    @cached_property
    def features(self) -> Poles:
        return folded(self.stable, self.output.time)

    @property
    def D(self) -> Array:
        return 0 * self.kept.D

    def __call__(self, points: Array) -> Array:
        s, period = on_axis(points, self.output.time), period_of(self.output.time)
        # The mean around a point is the value there, and keeps clear of the poles that cancel.
        room = np.pi / period - abs(self.unstable.poles.imag).max(initial=0)
        around = np.add.outer(s, room * _CIRCLE if self.unstable.order else [0]).ravel()
        rest = self.unstable(around) / self.output.at(around) - self.kept(np.expm1(around * period))
        return self.stable(s) / self.output.at(s) + rest.reshape(*self.D.shape, len(s), -1).mean(3)


class BasebandMeasure(Measure):
    """A measure on the circle, whose H2 norm is that of continuous time up to Nyquist."""

    def _samples(self, rule: Rule) -> Samples:
        return BasebandSamples(self._responses, (self.sys, self.left, self.right), self.time, rule)


@dataclass(frozen=True, eq=False, kw_only=True)
class SampledProblem(Problem):
    """Errors are those from the continuous `design`. `stable` is a fit, which gives starts."""

    design: Problem
    target: Target

    @classmethod
    def of(cls, design: Problem, period: float) -> SampledProblem:
        """Return the problem at this period. In a loop, the model drives a zero-order hold."""
        time = Time(period)
        _check_kept(design.kept, period)
        output = Output(time, held=bool(design.loops))
        kept = matched(design.kept, time, output.held)
        sides = [
            (_on_circle(each.left, time), _on_circle(each.right, time, output))
            for each in design.measures
        ]
        target = Target(design.stable, design.kept, kept, output)
        fit = _discrete_fit(target, BasebandMeasure(target, *sides[0]).rough)
        kept, stable = replace(kept, D=fit.D), replace(fit, D=kept.D)
        target = replace(target, kept=kept)
        return cls(
            kept + stable, stable, kept, tuple(BasebandMeasure(target, *each) for each in sides),
            design.plants, tuple(Design.of(loop, time) for loop in design.loops),
            surrogate=design.surrogate, design=design, target=target,
        )  # fmt: skip

    @cached_property
    def tones(self) -> Array:
        """The frequencies of the design's undamped modes."""
        marginal = self.design.marginal
        omega = marginal.poles.imag
        return (
            omega[omega > _NO_TONE * slow_scale(marginal, self.design.stable)]
            if len(omega)
            else omega
        )

    def forgiving(self) -> SampledProblem:
        """Return the problem whose rejection leaves out the ripple that no controller avoids."""
        if not len(self.tones):
            return self
        loops = (loop.forgiving(self.tones) for loop in self.loops if isinstance(loop, Design))
        return replace(self, loops=tuple(loops))

    def measure_between(self, left: Weight, right: Weight) -> Measure:
        return BasebandMeasure(self.target, left, right)

    @cached_property
    def _unweighted(self) -> Measure:
        return self.measure_between(Weight(self.time), Weight(self.time, (self.target.output,)))

    def unweighted_error(self, model: Dense) -> float:
        return self._unweighted.hinf(model) / (self._scale(self._unweighted).peak or 1.0)

    def norm(self, p: float = 2) -> float:
        """The weighted norm of the design's stable, strictly proper part, up to Nyquist."""
        if p != 2 and isinstance(self.design, RelativeProblem):
            return 1.0
        return pooled([each.norm if p == 2 else each.peak for each in self._scales], p)

    @cached_property
    def _scales(self) -> list[Measure]:
        return [self._scale(each) for each in self.measures]

    def _scale(self, measure: Measure) -> Measure:
        """Return the measure of the design's stable part, or if it has none of the feedthrough."""
        target, nothing = self.target, Dense.gain(self.stable.D, self.time)
        if target.stable.order:
            target = replace(target, unstable=Dense.gain(nothing.D, Time()), kept=nothing)
        else:
            target = replace(target, kept=replace(target.kept, D=nothing.D))
        return BasebandMeasure(target, measure.left, measure.right)

    @cached_property
    def dc_gain(self) -> Array:
        return self.target(np.zeros(1, complex))[..., 0].real

    def minimal_within(self, order: int) -> Dense | None:
        return None

    def is_enough(self, order: int) -> bool:
        return self.design.is_enough(order)

    def is_limited_by_sampling(self, order: int, error: float, p: float) -> bool:
        """Return whether the design, with states to spare for the hold, is far more accurate."""
        design = self.design
        truncated = design.balanced.truncated(max(0, order - _SPARE_STATES))
        return design.distance(truncated, p) <= _FAR_BELOW * error

    def lower_bound(self, order: int) -> float | None:
        return None


def _on_circle(weight: Weight, time: Time, *further: Output) -> Weight:
    return Weight(time, (*(Baseband(factor, time) for factor in weight.factors), *further))


def _check_kept(kept: Dense, period: float) -> None:
    poles = kept.poles
    rate = np.maximum(abs(poles.imag) / _NEARLY_NYQUIST, poles.real / _FASTEST_GROWTH).max(
        initial=0
    )
    if period * rate >= 1:
        raise ValueError(
            f"dt={period:g} is too long for the unstable or boundary poles that are kept "
            f"({kept.time.format(poles)}): its Nyquist frequency is only "
            f"{np.pi / period:.4g} rad/s. Use a shorter period, below {1 / rate:.4g}."
        )


def _discrete_fit(target: Target, samples: Samples) -> Dense:
    """Return the stable poles below Nyquist, sampled, beside a few that fit what they leave."""
    time, (p, m), held = samples.time, target.D.shape, target.output.held
    slow = separate(target.stable, lambda poles: abs(poles.imag) * period_of(time) < np.pi)[0]
    modes, points = matched(slow, time, held), samples.points
    left, values, right = samples.values
    power = (lengths(left) * lengths(right)) ** 2
    roots = np.sqrt(samples.weights * (power + _FLOOR * np.average(power, 0, samples.weights)))
    basis = np.vstack([1 / (points + 1 - _SMOOTH_POLES[:, None]), np.ones(len(points))]) * roots
    rest = np.ascontiguousarray(((values - modes(points)) * roots).reshape(p * m, -1))
    solution = np.linalg.lstsq(basis.view(float).T, rest.view(float).T, rcond=None)[0]
    *residues, D = solution.reshape(-1, p, m)
    A, B = np.kron(np.diag(_SMOOTH_POLES - 1), np.eye(m)), np.tile(np.eye(m), (len(residues), 1))
    return modes + Dense(A, B, np.hstack(residues), D, time)
