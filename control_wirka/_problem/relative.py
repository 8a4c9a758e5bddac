"""weight='relative': the output weight V with Vᴴ V = (G Gᴴ + floor² I)⁻¹."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from .._analysis.coprime import essential, left_denominator, level_poles
from .._analysis.measure import Measure
from .._analysis.quadrature import ROUGH, UNDAMPED, grid, off_the_boundary
from .._analysis.weights import Factor, Weight
from .._support.base import EPS, Array
from .._support.messages import warn
from .._support.stacks import by_node, gains, identity, nodes_last, times, transposed
from .._systems.dense import Dense
from .problem import Problem

_DEFAULT_FLOOR = 1e-4  # of the peak gain
_NEGLIGIBLE = 1e-8  # of the floor: a change of the model that cannot show in the weight
_FAITHFUL = 1e-5  # how closely a realisation must give the weight's gains
_VISIBLE = 1e-3  # a relative error that rounding must not reach in silence
_SINGULAR = 1e3 * EPS  # a singular value this small beside the largest is a rounded zero


class RelativeProblem(Problem):
    """A problem whose output weight ends in V."""

    @classmethod
    def of(cls, problem: Problem, floor: float | None) -> RelativeProblem:
        """Return the problem with V between its model and its own output weight."""
        floor = _default_floor(problem.peak_gain) if floor is None else float(floor)
        check_outer_weight(problem.left.at_infinity)
        left = Weight(problem.time, (*problem.left.factors, _factor(problem, floor)))
        measure = Measure(problem.stable, left, problem.right)
        if EPS * problem.peak_gain * gains(measure.coarse.values[0]).max() > _VISIBLE:
            warn(
                f"with floor={floor:g} the relative error spans too many decades for double "
                "precision, and may be no more than rounding where sys is faintest. Raise floor."
            )
        return cls(problem.full, problem.stable, problem.kept, (measure,))

    def norm(self, p: float = 2) -> float:
        """The peak of the error is relative already."""
        return super().norm(p) if p == 2 else 1.0


def check_outer_weight(response: Array) -> None:
    """Refuse an output weight that would tell apart the rows of V, which have no meaning."""
    if response.shape[:2] != (1, 1):
        raise ValueError(
            "with weight='relative' the output_weight must be SISO, since the relative error mixes "
            "the outputs. To favour an output, scale it in the model."
        )


def relative_weight(values: Array, floor: float | None) -> Array:
    """Return V at the nodes where the model has these values."""
    floor = _default_floor(gains(values).max()) if floor is None else float(floor)
    U, sigma, _ = np.linalg.svd(by_node(values))
    sigma = np.pad(sigma, [(0, 0), (0, len(values) - sigma.shape[1])])
    if not floor and np.any(sigma[:, -1] <= _SINGULAR * sigma[:, 0]):
        raise _not_invertible("its response is singular at some frequency")
    return nodes_last((U / np.hypot(sigma, floor)[:, None]) @ U.conj().swapaxes(1, 2))


@dataclass(frozen=True, eq=False)
class _Pointwise:
    """V from the model's response, for a floor so low that no realisation can hold it."""

    model: Dense
    floor: float
    rational: ClassVar[bool] = False
    modal: ClassVar[bool] = False
    measured: ClassVar[Array] = np.zeros(0)

    @cached_property
    def poles(self) -> Array:
        poles = np.append(self.model.poles, level_poles(self.model, self.floor))
        return off_the_boundary(poles, self.model.time).poles

    @property
    def D(self) -> Array:
        return relative_weight(self.model.D[..., None], self.floor)[..., 0]

    @property
    def decomposed(self) -> Dense:
        raise NotImplementedError("only a rational factor has a realisation")

    def __call__(self, points: Array) -> Array:
        return relative_weight(self.model(points), self.floor)


def _factor(problem: Problem, floor: float) -> Factor:
    """Return V: the denominator of the left coprime factors, where that is accurate."""
    model = problem.full
    smaller = essential(model, _NEGLIGIBLE * floor)
    if not floor:
        _check_invertible(smaller)
    with contextlib.suppress(np.linalg.LinAlgError):
        V = left_denominator(smaller, floor)
        if _is_faithful(V, model, floor, problem.peak_gain):
            return V
    return _Pointwise(model, floor)


def _is_faithful(V: Dense, model: Dense, floor: float, peak: float) -> bool:
    """Return whether V [G, floor I] has orthonormal rows.

    Where poles on the boundary lift G above the stable part's `peak`, less accuracy will do.
    """
    points = grid([V], V.time, ROUGH).points
    G, eye = model(points), identity(len(V.D))
    rows = times(V(points), np.concatenate([G, floor * eye + 0 * points], axis=1))
    defect = abs(times(rows, transposed(rows).conj()) - eye).max(axis=(0, 1))
    return bool(np.all(defect * (peak + floor) <= _FAITHFUL * (peak + floor + gains(G))))


def _check_invertible(model: Dense) -> None:
    """Refuse a model whose rows are dependent anywhere on the boundary, or at its end."""
    (p, m), time = model.shape, model.time
    if p > m:
        raise _not_invertible("it has more outputs than inputs")
    if not time.discrete and np.linalg.matrix_rank(model.D) < p:
        raise _not_invertible("it rolls off, as its feedthrough is singular")
    zeros = time.to_s(level_poles(model, 0.0))
    # Rounding splits a zero at either end of the axis from its mirror image, so look there too.
    slowest = abs(time.to_s(model.poles)).min(initial=np.inf)
    omega = np.array([*abs(zeros), *[0.0] * any(abs(zeros) < slowest), *[1 / EPS] * time.discrete])
    with np.errstate(all="ignore"):
        points, form = time.from_s(1j * omega), model.form
        terms = np.einsum("ik,kjn->ijn", abs(form.C), abs(form.states(points)))
        size = (terms + abs(model.D)[..., None]).max(axis=1, keepdims=True)
        smallest = np.linalg.svd(by_node(np.nan_to_num(model(points) / size)))[1][:, -1]
    singular = smallest <= _SINGULAR
    singular[: len(zeros)] |= abs(zeros.real) <= UNDAMPED * abs(zeros)
    if singular.any():
        where = time.frequency(omega[singular].min())
        raise _not_invertible(f"it has a zero on the {time.boundary}, near {where:.4g} {time.unit}")


def _not_invertible(why: str) -> ValueError:
    return ValueError(
        f"floor=0 needs a model that is invertible at every frequency, but {why}, so the relative "
        "error is infinite. Give a positive floor, or leave it out."
    )


def _default_floor(peak: float) -> float:
    if not peak:
        raise ValueError(
            "the default floor is a share of the peak gain of the stable part, but sys has none. "
            "Give floor=, the gain below which the error counts absolutely."
        )
    return _DEFAULT_FLOOR * peak
