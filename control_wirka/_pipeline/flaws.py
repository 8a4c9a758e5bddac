"""What is wrong with a result, in the words of its warnings."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._analysis.peaks import Peak
from .._loops.loop import Loop
from .._loops.responses import PEAKS
from .._methods.base import Options
from .._problem.candidate import SLACK, Bounds, Candidate
from .._problem.problem import Problem
from .._results.info import ReductionInfo
from .._support.messages import MarginWarning, ReductionWarning
from .._systems.stability import is_stable
from .._systems.unstable import without_hidden_poles

_ALARMING = Bounds(max_peak=2.0, max_rejection_loss=4.0)


class Flaw(NamedTuple):
    """A few words for a table, and the warning in full."""

    label: str
    warning: str
    category: type[UserWarning] = ReductionWarning


def method_flaws(info: ReductionInfo, order: int, shortfall: str) -> Iterator[Flaw]:
    at = f"method={info.method!r} at order {order}"
    other = "" if info.method == "auto" else ", or method='auto'"
    if info.order < order:
        why = f"order {order} was asked for, but the result has {info.order} states"
        yield Flaw(f"{info.order} states", f"{why}: {shortfall}.")
    if not info.converged:
        cure = "a larger maxiter or tol" if "maxiter" in info.reason else "another order"
        yield Flaw("not converged", f"{at} did not converge: {info.reason}. Try {cure}{other}.")
    if not info.stable:
        yield Flaw(
            "unstable model",
            f"{at} made unstable poles from stable ones. Try another order{other}.",
        )


def cancelled_poles(problem: Problem) -> Iterator[Flaw]:
    """Kept poles that a transfer function's zeros cancel."""
    kept = problem.kept
    if hidden := kept.order - without_hidden_poles(kept, problem.stable).order:
        yield Flaw(
            "keeps cancelled poles",
            f"{hidden} of the unstable or boundary poles that are kept "
            f"({problem.time.format(kept.poles)}) cannot be seen in the response. If they are left "
            "over from a cancellation, remove them with minreal() to free their states.",
        )


def margin_flaws(candidate: Candidate, method: str, options: Options) -> Iterator[Flaw]:
    """Figures beyond the user's bounds, or where there are none, beyond what anyone would accept."""
    problem, loops = candidate.problem, candidate.loops
    max_peak, max_loss = options.bounds(problem, _ALARMING)
    subject = f"at order {candidate.whole.order}, method={method!r}"
    cure = "Try a higher order" + (
        ", or method='auto', which bounds it." if method != "auto" else "."
    )

    def where(peak: Peak, loop: Loop | None = None) -> str:
        plant = f" with plant {loops.index(loop)}" if loop and len(loops) > 1 else ""
        return f"at {problem.time.frequency(peak.omega):.3g} {problem.time.unit}{plant}"

    if not loops:
        if (
            max_peak < np.inf
            and is_stable(candidate.part)
            and candidate.gain_ratio > SLACK * max_peak
        ):
            why = f"{subject} raises the peak gain {candidate.gain_ratio:.3g} times, {where(candidate.gain_maxima.peak())}"
            yield Flaw("high peak", f"{why}, beyond max_peak={max_peak:g}. {cure}", MarginWarning)
        return
    if not candidate.keeps_loops:
        return
    if max_peak < np.inf:
        loop = max(loops, key=lambda loop: loop.peak_ratio)
        name = max(PEAKS, key=loop.peak_ratios.__getitem__)
        if loop.peak_ratio > SLACK * max_peak:
            why = f"{subject} raises the peak of {PEAKS[name]}, to {loop.peak_ratio:.3g} times the full loop's"
            yield Flaw(
                "high peak", f"{why}, {where(loop.peaks[name], loop)}. {cure}", MarginWarning
            )
    if max_loss < np.inf:
        loop = max(loops, key=lambda loop: loop.rejection_loss.gain)
        if (loss := loop.rejection_loss).gain > SLACK * max_loss:
            why = f"{subject} loses disturbance rejection: S P is {loss.gain:.3g} times the full loop's"
            yield Flaw("loses rejection", f"{why} {where(loss, loop)}. {cure}", MarginWarning)
