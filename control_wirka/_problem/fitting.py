"""The problem of fitting a model to a measured frequency response."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._analysis.gramians import sampled_factor
from .._analysis.measure import DataMeasure
from .._analysis.quadrature import Samples, Table
from .._analysis.vector_fitting import vector_fit
from .._convert import is_data
from .._support.base import EPS, Array
from .._support.stacks import lengths, times, transposed
from .._systems.data import Data, checked_data
from .._systems.dense import Dense
from .._systems.lyapunov import Balanced, balance
from .._systems.stability import boundary_poles
from .._systems.time import Time
from .diagnosis import Cause, Diagnosis
from .gap import NO_DATA
from .problem import Problem
from .relative import check_outer_weight, relative_weight
from .stand_ins import stand_in
from .weighting import Weighting, band_weight, check_weight_size, system_or_gain

_FIRST_POLES, _MOST_POLES = 4, 256  # of the fits that look for the order that rtol needs
_NOISE_FLOOR = 0.9  # twice the poles leave this share of the error, or more: the rest is noise
_WHITE_FLOOR = 0.5  # or this share, if the residual looks like noise already
_NYQUIST = 1e14  # stands for z = -1 so closely that no spare pole can gain on the difference
_ON_A_POLE = 1e-3  # a sample's distance from it, relative to that of the next one
# A relative error that is worth explaining, and how many roundings can add up to it.
_MEASURING, _FITTING = (1e-6, 1e2), (5e-4, 1e5)
_MOST_CANCELLING = 1e3


@dataclass(frozen=True, eq=False)
class FitProblem(Problem):
    """Errors are measured on the data. `stable` is a fit of higher order, which gives starts."""

    most_states: int = 0
    diagnosis: Diagnosis | None = None

    @property
    def _table(self) -> Samples:
        return self.measure.coarse

    def balance(self, sys: Dense) -> Balanced:
        """With Gramians summed over the data, which forget the poles that hide between them."""
        sys, (left, _, right) = sys.decomposed, self._table.values
        observe = sampled_factor(sys.T, self._table, transposed(left))[sys.form.flip]
        return balance(sys, sampled_factor(sys, self._table, right), observe)

    def minimal_within(self, order: int) -> Dense | None:
        return None

    def is_enough(self, order: int) -> bool:
        return order >= self.most_states

    @cached_property
    def dc_gain(self) -> Array:
        if not (at_zero := self._table.s == 0).any():
            raise ValueError("match_dc needs the DC gain, but the data have no zero frequency.")
        return self._table.values[1][..., at_zero].real.mean(axis=2)

    def lower_bound(self, order: int) -> float | None:
        return None


def misfits(problem: Problem, model: Dense, free_feedthrough: bool) -> list[Cause]:
    """Name what keeps a model from fitting the problem's data, other than its order and noise."""
    if not (isinstance(problem, FitProblem) and problem.diagnosis):
        return []
    table = problem.measure.coarse
    residual = table.values[1] - model(table.points)
    cause = lost_in_rounding(problem, model, 2, _FITTING) or problem.diagnosis.cause(
        residual, model.order, free_feedthrough
    )
    return [cause] if cause else []


def lost_in_rounding(
    problem: Problem, model: Dense, p: float, limits: tuple[float, float] = _MEASURING
) -> Cause | None:
    """Tell if the error on data may be the rounding of the model's terms, under the weight."""
    if not (isinstance(problem, FitProblem) and model.order):
        return None
    table, form, (visible, roundings) = problem.measure.coarse, model.form, limits
    (left, values, right), norm = table.values, problem.norm(p)
    terms = np.einsum("ik,kjn->ijn", abs(form.C), abs(form.states(table.points)))
    # Terms far beyond the data's own peak are the model's doing, and not the weight's.
    terms = np.minimum(terms + abs(model.D)[:, :, None], _MOST_CANCELLING * abs(values).max())
    rounding = EPS * lengths(times(abs(left), terms, abs(right))).max()
    if not visible * norm < problem.distance(model, p) < roundings * rounding:
        return None
    return Cause(
        "lost in rounding",
        "the weight spans too many decades for double precision: the error may be no more than "
        "rounding, where the model's terms cancel. Put a floor under the weight's denominator, "
        "or leave out the frequencies where the response is faintest.",
    )


def pose_fit(
    sys: Any, weighting: Weighting, time: Time, orders: list[int], rtol: float | None
) -> FitProblem:
    if weighting.plants:
        raise ValueError(
            "sys is frequency data, which cannot be judged as a controller in a loop. "
            "Fit a model of high order to it first, and reduce that."
        )
    if weighting.name == "gap":
        raise ValueError(NO_DATA)
    data = checked_data(sys, "sys", time, _NYQUIST)
    s, nothing = 1j * data.omega, Dense.gain(np.zeros(data.shape), time)
    left = _weight_values(weighting.output_weight, "output_weight", data)
    right = _weight_values(weighting.given.get("weight"), "weight", data)
    if weighting.name == "relative":
        check_outer_weight(left)
        left = left * relative_weight(data.values, weighting.floor)
    if weighting.band is not None:
        right = band_weight(weighting.band, time if sys.dt is None else Time(sys.dt))(
            time.from_s(s)
        )
    measure, weight = (
        DataMeasure(Table(s, [left, data.values, right], time)),
        lengths(left) * lengths(right),
    )
    if not weight.any():
        raise ValueError(
            "the weight is zero at every frequency, so every model would be equally good."
        )
    known = len(np.unique(data.omega[weight > 0])) - 1
    if max(orders, default=0) > known * min(data.shape):
        raise ValueError(
            f"order {max(orders)} needs more frequencies than the {known + 1} that sys has."
        )

    def fit(poles: int) -> Dense:
        return (
            vector_fit(s, data.values, weight, max(1, min(poles, known)))
            .tamed()
            .model.in_time(time)
        )

    most = max(orders, default=_FIRST_POLES)
    poles = most + max(4, most // 2)
    model = fit(poles) if orders or rtol else nothing
    mirrored = (sys.omega < 0)[np.argsort(abs(sys.omega), kind="stable")]
    diagnosis = Diagnosis(data, weight, mirrored, poles)
    while (
        rtol is not None
        and measure.h2(model) > rtol * measure.norm
        and most < min(known, _MOST_POLES)
        and not diagnosis.hopeless
    ):
        larger, diagnosis = fit(3 * most), Diagnosis(data, weight, mirrored, 3 * most)
        white = diagnosis.is_noise(data.values - model(time.from_s(s)))
        floor = (_WHITE_FLOOR if white else _NOISE_FLOOR) * measure.h2(model)
        if most > 2 * _FIRST_POLES and measure.h2(larger) > floor:
            break
        model, most = larger, 2 * most
    if rtol is not None and measure.h2(model) <= rtol * measure.norm:
        most = model.order + min(data.shape)
    stable = replace(model, D=nothing.D)
    return FitProblem(
        stable,
        stable,
        nothing,
        (measure,),
        most_states=min(most, known * min(data.shape)),
        diagnosis=diagnosis,
    )


def _weight_values(weight: Any, name: str, data: Data) -> Array:
    on_output, time = name == "output_weight", data.time
    if is_data(weight):
        table = checked_data(weight, name, time, _NYQUIST)
        if table.omega.shape != data.omega.shape or not np.allclose(
            table.omega, data.omega, rtol=1e-9, atol=0
        ):
            raise ValueError(f"{name} is frequency data, but not on the frequencies of sys.")
        check_weight_size(table.shape, name, data.shape[not on_output], on_output)
        return table.values
    model = stand_in(system_or_gain(1 if weight is None else weight, name, time), name)
    check_weight_size(model.shape, name, data.shape[not on_output], on_output)
    points = time.from_s(1j * data.omega)
    with np.errstate(all="ignore"):
        values = model(points)
    bad = ~np.isfinite(values).all(axis=(0, 1))
    for pole in boundary_poles(model):  # rounding leaves it beside a sample, and the value finite
        distance = abs(points - complex(pole.real, abs(pole.imag)))
        bad |= distance < _ON_A_POLE * np.unique(distance)[:2][-1]
    if bad.any():
        raise ValueError(
            f"{name} is infinite at the frequency {time.frequency(data.omega[bad][0]):.6g} "
            f"{time.unit}, where it has a pole. Leave that sample out, or move the pole slightly "
            "into the stable region."
        )
    return values
