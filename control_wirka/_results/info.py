"""What `wreduce` and `check_loop` report."""

from __future__ import annotations

import html
from dataclasses import dataclass, field
from functools import cached_property

import control as ct
import numpy as np

from .._analysis.loop import Loop, Sensitivity
from .._analysis.measure import Measure
from .._analysis.quadrature import Samples
from .._problem.problem import Problem
from .._support.base import Array
from .._support.threads import blas_threads
from .._systems.dense import Dense
from .._systems.stability import boundary_poles, split
from .._systems.unstable import same_unstable_part, split_like

_EXCESS_GAIN = 10.0  # a result that peaks this much higher than the full model is pointed out
SURROGATE_VERDICT = (
    "the loop was judged on a surrogate of the large plant or controller, which is "
    "evidence and not a proof. Simulate the full loop before relying on it."
)


class _Report:
    """Prints as a title and labelled rows, in a terminal and in a notebook."""

    def _title(self) -> tuple[str, bool]:
        """The headline, and whether it is good news."""
        raise NotImplementedError

    def _rows(self) -> list[tuple[str, str]]:
        raise NotImplementedError

    def __repr__(self) -> str:
        rows = self._rows()
        width = max(len(label) for label, _ in rows)
        return "\n".join([self._title()[0], *(f"  {k:{width}}  {v}" for k, v in rows)])

    def _repr_html_(self) -> str:
        (title, good), cell = self._title(), 'style="text-align:left"'
        rows = "".join(
            f"<tr><th {cell}>{html.escape(k)}</th><td {cell}>{html.escape(v)}</td></tr>"
            for k, v in self._rows()
        )
        style = "text-align:left;caption-side:top;font-weight:bold" + (
            "" if good else ";color:#d62728"
        )
        return f'<table><caption style="{style}">{html.escape(title)}</caption>{rows}</table>'


@dataclass(frozen=True, repr=False, eq=False)
class LoopCheck(_Report):
    """The verdict on a controller in its loop, from `check_loop` or ``info.loop``.

    Figures are computed when first read. Those that compare with the full controller are
    None if there is none.

    Attributes
    ----------
    stable : bool
        Whether every closed-loop pole is stable by more than rounding.
    poles : ndarray
        The closed-loop poles.
    certificate : float or None
        The peak of (K - Kr) W, with W = (I - sign P K)⁻¹ P.
    certified : bool
        Whether the certificate proves stability: it is below 1, both controllers have as many
        unstable poles, and the check is exact. A loop can be stable without it.
    error : float or None
        The H2 distance between the two closed loops, relative to the full one.
    sensitivity_peak, full_sensitivity_peak : float or None
        The peak of (I - sign P K)⁻¹, with the reduced and the full controller.
    exact : bool
        False if a surrogate stood in for a large plant or controller.

    Examples
    --------
    >>> import control_wirka as cw
    >>> P, K = cw.examples.four_disk()
    >>> check = cw.check_loop(P, cw.wreduce(K, 4, plant=P), K)
    >>> check.stable, check.certified
    (True, True)
    """

    _loop: Loop
    _full: Loop | None
    exact: bool

    @property
    def stable(self) -> bool:
        return self._loop.stable

    @property
    def poles(self) -> Array:
        return np.sort_complex(self._loop.poles + self._loop.plant.time.origin)

    @cached_property
    def certificate(self) -> float | None:
        full = self._full
        if full is None:
            return None
        stable, kept, small, unstable = self._parts
        if same_unstable_part(kept, unstable, stable):  # near an integrator, only rounding is left
            kept, unstable = (Dense.gain(part.D, part.time) for part in (kept, unstable))
        if (marginal := len(boundary_poles(unstable))) > kept.order:
            return np.inf

        def gap(points: Array) -> Array:
            return (stable(points) - small(points) + kept(points) - unstable(points)) @ full(points)

        resolved = [stable, small] if marginal else [stable, small, unstable]
        with blas_threads():
            return Samples(lambda _: [], [full, *resolved], stable.time).peak(gap)

    @property
    def certified(self) -> bool:
        if self.certificate is None:
            return False
        full, reduced = self._unstable_poles
        return self.exact and self.stable and self.certificate < 1 and full == reduced

    @cached_property
    def error(self) -> float | None:
        if self._full is None:
            return None
        measure = Measure.unweighted(self._full, self._full.plant.time)
        with blas_threads():
            return measure.relative(measure.h2(self._loop)) if self.stable else np.inf

    @cached_property
    def sensitivity_peak(self) -> float:
        return _sensitivity_peak(self._loop)

    @cached_property
    def full_sensitivity_peak(self) -> float | None:
        return None if self._full is None else _sensitivity_peak(self._full)

    @cached_property
    def _parts(self) -> tuple[Dense, Dense, Dense, Dense]:
        """The stable part and the rest, of the full controller and then of the reduced one."""
        assert self._full is not None
        stable, kept = split(self._full.controller)
        small, unstable = split_like(self._loop.controller, kept)
        if not same_unstable_part(kept, unstable, stable):
            small, unstable = split(self._loop.controller)
        return stable, kept, small, unstable

    @property
    def _unstable_poles(self) -> tuple[int, int]:
        return self._parts[1].order, self._parts[3].order

    def _title(self) -> tuple[str, bool]:
        where = "" if self.exact else " on a surrogate (not a proof)"
        return f"Closed loop: {'stable' if self.stable else 'UNSTABLE'}{where}", self.stable

    def _rows(self) -> list[tuple[str, str]]:
        poles, rows = self._loop.poles, []
        if len(poles):
            margin = self._loop.plant.time.margin(poles)
            worst = self._loop.plant.time.format(poles[margin <= max(0, margin.min())])
            rows.append(("least stable pole" if self.stable else "unstable poles", worst))
        peak = f"{self.sensitivity_peak:.3g}"
        if self._full is None:
            return [*rows, ("sensitivity peak", peak)]
        return [
            *rows,
            ("sensitivity peak", f"{peak} (full controller: {self.full_sensitivity_peak:.3g})"),
            ("closed-loop error", f"{self.error:.3g} (relative H2)"),
            ("certificate", f"{self.certificate:.3g} ({self._meaning()})"),
        ]

    def _meaning(self) -> str:
        full, reduced = self._unstable_poles
        if self.certified:
            return "below 1: proves stability"
        if full != reduced:
            return f"does not apply: the controllers have {full} and {reduced} unstable poles"
        return "inconclusive; the poles decide" if self.exact else "on a surrogate"


def _sensitivity_peak(loop: Loop) -> float:
    if not loop.stable:
        return np.inf
    with blas_threads():
        return Samples(lambda _: [], [loop], loop.plant.time).peak(Sensitivity(loop))


@dataclass(frozen=True, repr=False, eq=False)
class ReductionInfo(_Report):
    """How a reduction went, from ``wreduce(..., full_output=True)``.

    The errors are computed when first read. They are infinite if `stable` is False.

    Attributes
    ----------
    model : control.StateSpace
        The result in state space, on which every figure is measured.
    method : str
    order : int
    converged : bool
    reason : str
        Why the method stopped.
    iterations : int
    stable : bool
        False if the reduction made unstable poles of its own.
    h2_error, hinf_error : float
        The weighted errors.
    relative_error : float
        `h2_error` over the weighted norm of the stable, strictly proper part of the system.
    exact : bool
        False if the errors are measured on a surrogate.
    loop : LoopCheck or None
        The verdict on the closed loop, if there is a plant.
    shifts : ndarray or None
        The right interpolation points of 'wirka' and 'irka'.
    nu : int or None
        How many of W-IRKA's fixed shifts come from the model.
    singular_values : ndarray or None
        The weighted Hankel singular values of 'fwbt'.
    history : tuple of float
        Per iteration: the change in the shifts, or for 'auto' the error being minimised.

    Examples
    --------
    >>> import control_wirka as cw
    >>> G = cw.examples.mass_spring_chain(10)
    >>> reduced, info = cw.wreduce(G, 6, band=(0.1, 1), full_output=True)
    >>> info.order, info.reason
    (6, 'the optimality conditions hold')
    """

    model: ct.StateSpace
    method: str
    order: int
    converged: bool
    reason: str
    iterations: int
    stable: bool
    exact: bool
    loop: LoopCheck | None
    shifts: Array | None
    nu: int | None
    singular_values: Array | None
    history: tuple[float, ...]
    _problem: Problem = field(repr=False)
    _part: Dense = field(repr=False)

    @cached_property
    def h2_error(self) -> float:
        with blas_threads():
            return self._problem.error(self._part)

    @property
    def relative_error(self) -> float:
        return self._problem.measure.relative(self.h2_error)

    @cached_property
    def hinf_error(self) -> float:
        with blas_threads():
            return self._problem.measure.hinf(self._part) if self.stable else np.inf

    def _excess_gain(self) -> float:
        """Roughly the peak of the reduced stable part, over that of the full one."""
        part, full = self._part, abs(self._problem.measure.fine.values[1]).max()
        peak = abs(part(part.time.nearest_boundary(part.poles))).max(initial=0)
        return float(peak / full) if full else 0.0

    def _title(self) -> tuple[str, bool]:
        good = self.converged and self.stable and (self.loop is None or self.loop.stable)
        return f"{self.model.name}: order {self.order} by {self.method!r}", good

    def _rows(self) -> list[tuple[str, str]]:
        where = "" if self.exact else ", on a surrogate"
        rows = [
            ("stopped" if self.converged else "NOT CONVERGED", self.reason),
            (
                "weighted H2 error",
                f"{self.h2_error:.4g} (relative {self.relative_error:.3g}{where})",
            ),
            ("weighted H∞ error", f"{self.hinf_error:.4g}"),
        ]
        if not self.stable:
            rows.insert(0, ("UNSTABLE", "the reduction made unstable poles"))
        elif (excess := self._excess_gain()) > _EXCESS_GAIN:
            advice = "where the weight is small; widen the weight, or set a tight max_pole"
            rows.append(("PEAK GAIN", f"{excess:.0f} times the full model's, {advice}"))
        if self.loop is not None:
            rows += [("closed loop", self.loop._title()[0].partition(": ")[2]), *self.loop._rows()]
        return rows
