"""The smallest weighted H2 error at each order, with no regard to a loop."""

from __future__ import annotations

import contextlib
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._optimiser.parametrisation import Frame
from .._optimiser.search import Minimum, Search
from .._optimiser.spikes import without_spikes
from .._problem.candidate import Candidate
from .._problem.fitting import FitProblem
from .._problem.problem import Problem
from .._systems.stability import is_stable
from .base import Options, Outcome
from .wirka import Wirka

_TOL, _MAXITER = 1e-7, 300


class H2Optima:
    """Among models with no pole beyond `fastest`."""

    def __init__(self, problem: Problem, options: Options, fastest: float) -> None:
        self.problem, self._options, self.fastest = problem, options, fastest
        # Least squares can move D only where that leaves the H2 error finite.
        free = options.fit_feedthrough and problem.measure.rolls_off
        frame = Frame.of(problem.measure.rough, free, problem.dc_gain if options.match_dc else None)
        self.search = Search(problem, frame, fastest, options.progress)
        self._polished: dict[int, Minimum] = {}
        self._optima: dict[int, Outcome] = {}
        self._wirka_runs: dict[int, Outcome] = {}

    def optimum(self, order: int) -> Outcome:
        """The smallest weighted H2 error found, which is never above that of the rivals."""
        if order not in self._optima:
            self._optima[order] = self._optimum(order)
        return self._optima[order]

    def rough(self, order: int) -> Minimum:
        """The best of the search, or one from the order below if that was better."""
        search, found = self.search, [self.search.minima(order)[0]]
        previous = self._below(order)
        if previous and previous.cost < found[0].cost:
            found.append(search.minimise(search.padded(previous.sections, order)))
        return min(found, key=_cost)

    def rivals(self, order: int, wirka: bool) -> list[Outcome]:
        """FWBT and perhaps W-IRKA, where they are stable and slow enough."""
        found = [self._wirka_rival(order)] if wirka else []
        # Singular perturbation would change the feedthrough, and data have nothing to truncate.
        if not (self._options.match_dc or isinstance(self.problem, FitProblem)):
            truncated = Candidate.of(self.problem, self.problem.balanced.truncated(order))
            found.append(Outcome(truncated, "no descent improved on balanced truncation"))
        return [
            rival
            for rival in found
            if rival
            and is_stable(rival.candidate.part)
            and np.all(abs(rival.candidate.part.poles) <= self.fastest)
        ]

    @cached_property
    def wirka(self) -> Wirka | None:
        problem, options = (
            self.problem,
            Options(match_dc=self._options.match_dc, progress=self._options.progress),
        )
        possible = (
            problem.left.rational and problem.right.rational and not isinstance(problem, FitProblem)
        )
        return Wirka(problem, options, on_surrogate=True) if possible else None

    def _optimum(self, order: int) -> Outcome:
        minimum = self._polish(order)
        if minimum.stalled:
            reason = "the relative error no longer falls by tol"
        elif not minimum.converged:
            reason = f"the error still fell after maxiter={len(minimum.history) - 1} iterations"
        elif not minimum.bounded:
            reason = "the optimality conditions hold"
        else:
            reason = "optimal with a bound on the poles active"
        best = Outcome(
            Candidate.of(self.problem, minimum.parameters.stable_part()),
            reason + ", under match_dc" * self._options.match_dc,
            minimum.converged or minimum.stalled,
            len(minimum.history) - 1,
            history=tuple(self.search.squares.unit * np.sqrt(minimum.history)),
        )
        # A rival wins only by more than rounding: the optimum is the one that meets the conditions.
        return min(
            [best, *self.rivals(order, wirka=True)],
            key=lambda o: o.candidate.h2_error * (1 if o is best else 1 + 1e-7),
        )

    def _polish(self, order: int) -> Minimum:
        if order not in self._polished:
            search, found = self.search, [self.rough(order)]
            if (wirka := self._wirka_rival(order)) and not search.agreed(order):
                found.append(
                    search.minimise(search.start(wirka.candidate.part), rival=found[0].cost)
                )
            tol, steps = self._options.tol or _TOL, self._options.maxiter or _MAXITER
            best = search.minimise(min(found, key=_cost).sections, tol, steps, fine=True)
            self._polished[order] = (
                self._smoothed(best) if isinstance(self.problem, FitProblem) else best
            )
        return self._polished[order]

    def _smoothed(self, minimum: Minimum) -> Minimum:
        """A fit to data without its spikes, and no worse than the fit of a lower order."""
        search, order = self.search, minimum.sections.order
        fits = [without_spikes(search, minimum.sections)]
        if (below := self._below(order)) and below.cost < fits[0].cost:
            padded = search.padded(below.sections, order)
            smooth = without_spikes(search, padded)
            fits.append(smooth if smooth.cost <= below.cost else search.fitted(padded))
        return replace(
            minimum, parameters=fits[-1].parameters, history=[*minimum.history[:-1], fits[-1].cost]
        )

    def _below(self, order: int) -> Minimum | None:
        return min(
            (each for r, each in self._polished.items() if r < order), key=_cost, default=None
        )

    def _wirka_rival(self, order: int) -> Outcome | None:
        if self.wirka and order and order not in self._wirka_runs:
            with contextlib.suppress(np.linalg.LinAlgError):
                self._wirka_runs[order] = Outcome(
                    self.wirka.at(order, None).candidate, "no descent improved on W-IRKA"
                )
        return self._wirka_runs.get(order)


def _cost(minimum: Minimum) -> float:
    return minimum.cost
