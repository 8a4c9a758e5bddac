"""What `wreduce` reports."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import control as ct
import numpy as np

from .._analysis.measure import ratio
from .._problem.candidate import Candidate
from .._problem.gap import GapProblem
from .._support.base import Array
from .._support.threads import blas_threads
from .loop_check import LoopCheck
from .report import Report
from .stored import restored, stored

_EXCESS_GAIN = 10.0  # a result that peaks this much higher than the full model is pointed out


@dataclass(frozen=True, repr=False, eq=False)
class ReductionInfo(Report):
    """How a reduction went, from ``wreduce(..., full_output=True)``.

    The errors are computed when first read. They are infinite if `stable` is False. A pickle or a
    copy holds the model and every figure, but not the full system.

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
        False if the reduction made unstable poles of its own. With weight='gap', which leaves the
        poles free, it speaks of the coprime factors.
    h2_error, hinf_error : float
        The weighted errors. Over several plants: their root mean square, and the largest.
        With weight='gap', `hinf_error` is the ν-gap.
    relative_error : float
        The error in the norm `p`, over that of the stable, strictly proper part of the system.
        The H∞ error under a named weight is relative already.
    lower_bound : float or None
        A proven bound below the weighted H∞ error of every model of this order, or None.
    exact : bool
        False if the errors rest on a surrogate or on a measured plant.
    loops : list of LoopCheck
        The verdict for each plant.
    loop : LoopCheck or None
        The worst of them: by peak ratio, or with a generalised plant by norm.
    shifts : ndarray or None
        The right interpolation points of 'wirka' and 'irka'.
    nu : int or None
        How many of W-IRKA's fixed shifts come from the model.
    singular_values : ndarray or None
        The weighted Hankel singular values of 'fwbt'.
    history : tuple of float
        Per iteration: the change in the shifts, or for 'auto' the error being minimised.
    unmet : tuple of str
        The keywords of the bounds that the result misses, such as ``('max_noise',)``. For 'auto'
        the defaults count too. A lost loop misses them whatever the method.

    Examples
    --------
    >>> import control_wirka as cw
    >>> G = cw.examples.mass_spring_chain(10)
    >>> reduced, info = cw.wreduce(G, 6, band=(0.1, 1), full_output=True)
    >>> info.order, info.reason
    (6, 'the optimality conditions hold')
    """

    __module__ = "control_wirka"

    model: ct.StateSpace
    method: str
    order: int
    converged: bool
    reason: str
    iterations: int
    stable: bool
    exact: bool
    loops: list[LoopCheck]
    shifts: Array | None
    nu: int | None
    singular_values: Array | None
    history: tuple[float, ...]
    unmet: tuple[str, ...]
    _candidate: Candidate = field(repr=False)
    _p: float = field(repr=False)

    @property
    def loop(self) -> LoopCheck | None:
        if len(self.loops) == 1:
            return self.loops[0]
        return max(self.loops, key=lambda loop: loop._severity, default=None)

    @cached_property
    def h2_error(self) -> float:
        with blas_threads():
            return self._candidate.h2_error

    @cached_property
    def hinf_error(self) -> float:
        with blas_threads():
            return self._candidate.hinf_error

    @cached_property
    def relative_error(self) -> float:
        with blas_threads():
            return ratio(self._candidate.error(self._p), self._candidate.problem.norm(self._p))

    @cached_property
    def lower_bound(self) -> float | None:
        problem, candidate = self._candidate.problem, self._candidate
        with blas_threads(problem.size):
            return (
                problem.lower_bound(candidate.part.order)
                if candidate.kept is problem.kept
                else None
            )

    @cached_property
    def _surrogate(self) -> bool:
        return self._candidate.problem.surrogate

    @cached_property
    def _is_gap(self) -> bool:
        return isinstance(self._candidate.problem, GapProblem)

    @cached_property
    def _gain_ratio(self) -> float:
        with blas_threads():
            return self._candidate.gain_ratio if self.stable else np.inf

    @classmethod
    def _stored_names(cls) -> list[str]:
        """List the fields and the figures. Only a cached property may read `_candidate`."""
        figures = [name for name, each in vars(cls).items() if isinstance(each, cached_property)]
        return [each.name for each in fields(cls) if each.name != "_candidate"] + figures

    def __getstate__(self) -> dict[str, Any]:
        state = {name.lstrip("_"): getattr(self, name) for name in self._stored_names()}
        return state | {"model": stored(self.model)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """What an earlier release did not store is None."""
        vars(self).update({name: state.get(name.lstrip("_")) for name in self._stored_names()})
        vars(self).update(model=restored(state["model"]), _candidate=None)

    def _title(self) -> tuple[str, bool]:
        good = self.converged and self.stable and all(loop.stable for loop in self.loops)
        return f"{self.model.name}: order {self.order} by {self.method!r}", good

    def _rows(self) -> list[tuple[str, str]]:
        where = ", on a surrogate" * self._surrogate
        notes: dict[float, list[str]] = {2: [], np.inf: []}
        notes[self._p].append(f"relative {self.relative_error:.3g}{where}")
        if self.lower_bound:
            notes[np.inf].append(f"lower bound {self.lower_bound:.4g}")
        rows = [("stopped" if self.converged else "NOT CONVERGED", self.reason)]
        for label, error, words in zip(
            ("H2", "H∞"), (self.h2_error, self.hinf_error), notes.values()
        ):
            rows.append(
                (f"weighted {label} error", f"{error:.4g}" + f" ({'; '.join(words)})" * bool(words))
            )
        if self._is_gap:
            note = f" (lower bound {self.lower_bound:.4g})" if self.lower_bound else where
            rows[1:] = [("ν-gap", f"{self.hinf_error:.4g}{note}")]
        if not self.stable:
            rows.insert(0, ("UNSTABLE", "the reduction made unstable poles"))
        elif not self._is_gap and (excess := self._gain_ratio) > _EXCESS_GAIN:
            advice = "where the error does not see it; max_peak bounds it"
            rows.append(("PEAK GAIN", f"{excess:.0f} times the original's, {advice}"))
        if len(self.loops) > 1:
            kept = sum(loop.stable for loop in self.loops)
            worst = next(k for k, loop in enumerate(self.loops) if loop is self.loop)
            figure = "peak ratio" if self.loops[worst].norm is None else "norm"
            below = f"below is plant {worst}, the worst by {figure}"
            rows.append(("loops", f"{kept} of {len(self.loops)} stable; {below}"))
        if self.loop is not None:
            rows += [("closed loop", self.loop._title()[0].partition(": ")[2]), *self.loop._rows()]
        return rows
