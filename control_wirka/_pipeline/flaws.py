"""What is wrong with a result, in the words of its warnings."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from .._analysis.peaks import Peak
from .._loops.loop import Loop
from .._loops.responses import PEAKS
from .._methods.base import Options
from .._problem.candidate import Bounds, Candidate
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
    """Figures beyond the user's bounds, or without those, beyond what anyone would accept."""
    time, loops = candidate.problem.time, candidate.loops
    max_peak, max_loss = options.bounds(candidate.problem, _ALARMING)
    cure = ", or method='auto', which bounds it" * (method != "auto")

    def flaw(label: str, what: str, peak: Peak, loop: Loop | None = None) -> Flaw:
        plant = f" with plant {loops.index(loop)}" if loop and len(loops) > 1 else ""
        return Flaw(
            label,
            f"method={method!r} at order {candidate.whole.order} {what}, at "
            f"{time.frequency(peak.omega):.3g} {time.unit}{plant}. Try a higher order{cure}.",
            MarginWarning,
        )

    if not loops and is_stable(candidate.part) and not Bounds(max_peak).hold_for(candidate):
        what = f"raises the peak gain to {candidate.gain_ratio:.3g} times the full model's"
        yield flaw("high peak", what, candidate.gain_maxima.peak())
    if not loops or not candidate.keeps_loops:
        return
    if not Bounds(max_peak).hold_for(candidate):
        loop = max(loops, key=lambda loop: loop.peak_ratio)
        name = max(PEAKS, key=loop.peak_ratios.__getitem__)
        what = f"raises the peak of {PEAKS[name]}, to {loop.peak_ratio:.3g} times the full loop's"
        yield flaw("high peak", what, loop.peaks[name], loop)
    if not Bounds(max_rejection_loss=max_loss).hold_for(candidate):
        loop = max(loops, key=lambda loop: loop.rejection_loss.gain)
        what = f"loses rejection: S P is {loop.rejection_loss.gain:.3g} times the full loop's"
        yield flaw("loses rejection", what, loop.rejection_loss, loop)
