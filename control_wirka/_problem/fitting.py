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
from .._support.base import Array
from .._support.stacks import lengths, transposed
from .._systems.data import Data, checked_data
from .._systems.dense import Dense
from .._systems.lyapunov import Balanced, balance
from .._systems.time import Time
from .problem import Problem
from .stand_ins import stand_in
from .weighting import Weighting, band_weight, check_weight_size, system_or_gain

_FIRST_POLES, _MOST_POLES = 4, 256  # of the fits that look for the order that rtol needs
_NOISE_FLOOR = 0.9  # twice the poles leave this share of the error, or more: the rest is noise


@dataclass(frozen=True, eq=False)
class FitProblem(Problem):
    """Errors are measured on the data. `stable` is a fit of higher order, which gives starts."""

    most_states: int = 0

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


def pose_fit(
    sys: Any, weighting: Weighting, time: Time, orders: list[int], rtol: float | None
) -> FitProblem:
    if weighting.plants:
        raise ValueError(
            "sys is frequency data, which cannot be judged as a controller in a loop. "
            "Fit a model of high order to it first, and reduce that."
        )
    data = checked_data(sys, "sys", time)
    s, nothing = 1j * data.omega, Dense.gain(np.zeros(data.shape), time)
    left = _weight_values(weighting.output_weight, "output_weight", data)
    right = _weight_values(weighting.weight, "weight", data)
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
        return vector_fit(s, data.values, weight, max(1, min(poles, known))).in_time(time)

    most = max(orders, default=_FIRST_POLES)
    model = fit(most + max(4, most // 2)) if most else nothing
    while (
        rtol is not None
        and measure.h2(model) > rtol * measure.norm
        and most < min(known, _MOST_POLES)
    ):
        larger = fit(3 * most)
        if most > 2 * _FIRST_POLES and measure.h2(larger) > _NOISE_FLOOR * measure.h2(model):
            break
        model, most = larger, 2 * most
    if rtol is not None and measure.h2(model) <= rtol * measure.norm:
        most = model.order + min(data.shape)
    stable = replace(model, D=nothing.D)
    return FitProblem(
        stable, stable, nothing, (measure,), most_states=min(most, known * min(data.shape))
    )


def _weight_values(weight: Any, name: str, data: Data) -> Array:
    on_output, time = name == "output_weight", data.time
    if is_data(weight):
        table = checked_data(weight, name, time)
        if table.omega.shape != data.omega.shape or not np.allclose(
            table.omega, data.omega, rtol=1e-9, atol=0
        ):
            raise ValueError(f"{name} is frequency data, but not on the frequencies of sys.")
        check_weight_size(table.shape, name, data.shape[not on_output], on_output)
        return table.values
    model = stand_in(system_or_gain(1 if weight is None else weight, name, time), name)
    check_weight_size(model.shape, name, data.shape[not on_output], on_output)
    with np.errstate(all="ignore"):
        values = model(time.from_s(1j * data.omega))
    if (bad := ~np.isfinite(values).all(axis=(0, 1))).any():
        raise ValueError(
            f"{name} is infinite at the frequency {time.frequency(data.omega[bad][0]):.6g}."
        )
    return values
