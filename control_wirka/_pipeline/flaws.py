"""What is wrong with a result, in the words of its warnings."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from .._methods.base import Options
from .._methods.specifications import bounds_of
from .._optimiser.bounds import BOUNDS, Ratio
from .._problem.candidate import Candidate
from .._problem.gap import GapProblem
from .._problem.problem import Problem
from .._results.info import ReductionInfo
from .._support.messages import MarginWarning, ReductionWarning
from .._systems.hidden import without_hidden_poles
from .._systems.stability import is_stable, kept_noise

_USELESS_GAP = 0.995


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
    visible = without_hidden_poles(kept, problem.stable, kept_noise(problem.full, kept.order))
    if hidden := kept.order - visible.order:
        yield Flaw(
            "keeps cancelled poles",
            f"{hidden} of the unstable or boundary poles that are kept "
            f"({problem.time.format(kept.poles)}) cannot be seen in the response. If they are left "
            "over from a cancellation, remove them with minreal() to free their states.",
        )


def gap_flaws(candidate: Candidate) -> Iterator[Flaw]:
    """Yield what voids the guarantee of the gap."""
    if not (isinstance(problem := candidate.problem, GapProblem) and is_stable(candidate.part)):
        return
    if candidate.hinf_error > _USELESS_GAP:
        yield Flaw(
            "gap near 1",
            f"at order {candidate.part.order} the gap is {candidate.hinf_error:.4g}, so a "
            "controller for the result need not stabilise sys. Try a higher order.",
        )
    if problem.hidden_poles:
        yield Flaw(
            "drops cancelled poles",
            f"{problem.hidden_poles} of the unstable or boundary poles of sys "
            f"({problem.time.format(problem.plant.kept.poles)}) cannot be seen in its response, so "
            "the gap leaves them out. If they are real, no controller can stabilise them.",
        )


def margin_flaws(candidate: Candidate, method: str, options: Options) -> Iterator[Flaw]:
    """Figures beyond the user's bounds, or without those, beyond what anyone would accept."""
    if not (candidate.keeps_loops and is_stable(candidate.part)):
        return
    labels = {kind.keyword: kind.label for kind in BOUNDS}
    cure = ", or method='auto', which bounds it" * (method != "auto")
    shorter = "a shorter period or " * bool(options.period)
    for bound in bounds_of(candidate.problem, options, lambda kind: kind.alarm):
        if not bound.holds_for(candidate):
            worst = max(bound.terms, key=lambda term: term.value(candidate))
            assert isinstance(worst, Ratio)
            plant = f" with plant {bound.terms.index(worst)}" * (len(bound.terms) > 1)
            given = f", beyond {bound.name}={bound.limit:g}" * (bound.name in options.limits)
            yield Flaw(
                labels[bound.name],
                f"method={method!r} at order {candidate.whole.order} {worst.complaint(candidate)}"
                f"{plant}{given}. Try {shorter}a higher order{cure}.",
                MarginWarning,
            )
