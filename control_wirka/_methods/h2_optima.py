"""The smallest weighted H2 error at each order, with no regard to a loop."""

from __future__ import annotations

import contextlib
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._analysis.measure import ratio
from .._optimiser.budget import Effort, Stop
from .._optimiser.h2.search import Minimum, Search
from .._optimiser.h2.spikes import without_spikes
from .._optimiser.parametrisation import Frame
from .._optimiser.sections import Sections
from .._optimiser.specification import Specification
from .._problem.candidate import Candidate
from .._problem.fitting import FitProblem
from .._problem.problem import Problem
from .._systems.stability import is_stable
from .base import Options
from .wirka import Wirka

_TOL, _MAXITER = 1e-7, 300
_TOL_WITHIN_BOUNDS, _STEPS_WITHIN_BOUNDS = 1e-4, 15
_NEARLY = 1.1  # how far beyond the bounds a minimum may be, and still be polished
_NEAR = 2.0  # and still be the first start
_AS_GOOD = 1.02  # times the error of a minimum that ignores the bounds
_FLOOR = 0.2  # under the weight of the starts, relative to the error of truncation


class Found(NamedTuple):
    """A model, and how the search for it ended."""

    candidate: Candidate
    stop: Stop
    iterations: int = 0
    history: tuple[float, ...] = ()
    concession: str = ""


class H2Optima:
    """Minima of the H2 error under a specification's equalities and range of poles.

    `problem` takes the place of the specification's own, to give another weight.
    """

    def __init__(self, spec: Specification, effort: Effort, problem: Problem | None = None) -> None:
        self._spec, self._effort, self.problem = spec, effort, problem or spec.problem
        self._polished: dict[int, Minimum] = {}
        self._near: set[int] = set()  # orders whose plain minimum misses the bounds by little
        self._wirka_runs: dict[int, Found] = {}
        self._others: dict[tuple[float, float], H2Optima] = {(spec.max_pole, 0.0): self}

    @cached_property
    def search(self) -> Search:
        spec, problem = self._spec, self.problem
        # Least squares can move D only where that leaves the H2 error finite.
        free = spec.free_feedthrough and problem.measure.rolls_off
        keeps_dc_gain = spec.keeps_dc_gain and free == spec.free_feedthrough
        frame = Frame.of(problem.measure.rough, free, problem.dc_gain if keeps_dc_gain else None)
        return Search(problem, frame, spec.max_pole, self._effort.tick, spec.negligible)

    def for_starts(self, spec: Specification, order: int) -> H2Optima:
        """Return the minima to start from: under bounds, those with a floor under the weight.

        None is needed where the plain minimum is near the bounds. Orders whose errors are alike
        share a floor, and with it their work.
        """
        problem, floor = self.problem, 0.0
        if spec.bounds and problem.loops and problem.stable.order and order not in self._near:
            error = ratio(
                problem.distance(problem.balanced.truncated(max(order, 0)), 2), problem.norm()
            )
            floor = _FLOOR * 4.0 ** np.floor(np.log(np.clip(error, 1e-12, 1)) / np.log(4))
        if (key := (spec.max_pole, floor)) not in self._others:
            self._others[key] = H2Optima(
                spec, self._effort, problem.with_floor(floor) if floor else None
            )
        return self._others[key]

    def within_bounds(self, order: int) -> Found | None:
        """Return the H2 optimum, if that is what is asked for and it meets the specification."""
        spec, problem = self._spec, self.problem
        if not (order > 0 and spec.is_error and spec.p == 2 and problem.is_one_measure):
            return None
        # With one channel or no loop, the thorough search is cheap enough to go first.
        thorough = problem.stable.shape == (1, 1) or not (spec.bounds and problem.loops)
        if thorough:
            excess = self._excess(self.rough(order)) if spec.bounds else 0
            self._near |= {order} if excess < _NEAR else set()
            found = self.optimum(order) if excess < _NEARLY else None
            return found if found and spec.holds_for(found.candidate) else None
        search = self.for_starts(spec, order).search
        if not self._excess(start := search.first_minima(order)[0]) < _NEARLY:
            return None
        starts = [self.search.minima(order)[0]] if search.has_many_minima(order) else []
        polished = map(self._briefly_polished, [*starts, start])
        return next((each for each in polished if spec.holds_for(each.candidate)), None)

    def _excess(self, minimum: Minimum) -> float:
        """Return the largest factor by which a minimum exceeds a bound, or infinity."""
        spec, rough = self._spec, Candidate(self.problem, minimum.parameters.stable_part())
        return max(each.excess(rough) for each in spec.bounds) if spec.admits(rough) else np.inf

    def likely_minima(self, order: int) -> list[Minimum]:
        """Return those of the thorough search where it was made, and else of the first starts."""
        made = order in self._near or not self.problem.loops
        return (self.search.minima if made else self.search.first_minima)(order)

    def _briefly_polished(self, start: Minimum) -> Found:
        tol, maxiter = self._effort.tol or _TOL_WITHIN_BOUNDS, self._effort.maxiter
        steps = maxiter or _STEPS_WITHIN_BOUNDS
        found = self._found(self.search.minimise(start.sections, tol, steps, fine=True))
        if found.stop is Stop.MAXITER and steps >= _STEPS_WITHIN_BOUNDS:
            return found._replace(stop=Stop.BUDGET)
        return found

    def enough(self, spec: Specification, order: int) -> float:
        """Return an objective that ends a search: a negligible one, or the H2 minimum's error."""
        problem = spec.problem
        if not (spec.negligible and spec.is_error):
            return 0.0
        negligible = spec.negligible * problem.norm(spec.p)
        if order <= 0 or spec.p != 2 or spec.moves_unstable or not problem.loops:
            return negligible
        least = self.likely_minima(order)[0]
        if not (least.converged or least.stalled):  # it may be on a plateau, far above the minimum
            return negligible
        return max(negligible, _AS_GOOD * problem.error(least.parameters.stable_part()))

    def static_error(self) -> float:
        """Return the smallest error without stable states, or 0 if a free D leaves it open."""
        return 0.0 if self._spec.free_feedthrough else self.problem.norm()

    def optimum(self, order: int) -> Found:
        """Return the smallest weighted H2 error found, which is never above that of the rivals."""
        search, found = self.search, [self.rough(order)]
        rivals = [*self._truncation(order), *self._wirka_rival(order)]
        for rival in self._wirka_rival(order) * (not search.agreed(order)):
            found.append(search.minimise(search.start(rival.candidate.part), rival=found[0].cost))
        minimum = self._polish(min(found, key=_cost).sections, _TOL)
        if isinstance(self.problem, FitProblem):
            minimum = self._smoothed(minimum)
        self._polished[order], best = minimum, self._found(minimum)
        rivals = [each for each in rivals if self._is_allowed(each.candidate)]
        # A rival wins only by more than rounding: the optimum is the one that meets the conditions.
        return min(
            [best, *rivals],
            key=lambda each: each.candidate.h2_error * (1 + 1e-7 * (each is not best)),
        )

    def rough(self, order: int) -> Minimum:
        """The best of the search, or one from the order below if that was better."""
        search, found = self.search, [self.search.minima(order)[0]]
        previous = self._below(order)
        if previous and previous.cost < found[0].cost:
            found.append(search.minimise(search.padded(previous.sections, order)))
        return min(found, key=_cost)

    def _polish(self, sections: Sections, tol: float) -> Minimum:
        effort = self._effort
        return self.search.minimise(sections, effort.tol or tol, effort.maxiter or _MAXITER, True)

    def _found(self, minimum: Minimum) -> Found:
        stop = Stop.POLE_BOUND if minimum.bounded else Stop.OPTIMAL
        return Found(
            Candidate(self.problem, minimum.parameters.stable_part()),
            Stop.STALLED if minimum.stalled else stop if minimum.converged else Stop.MAXITER,
            len(minimum.history) - 1,
            tuple(self.search.squares.unit * np.sqrt(minimum.history)),
        )

    def _is_allowed(self, rival: Candidate) -> bool:
        fastest = abs(self.problem.time.to_s(rival.part.poles)).max(initial=0)
        return is_stable(rival.part) and fastest <= self._spec.max_pole

    def _truncation(self, order: int) -> list[Found]:
        """Singular perturbation would change the feedthrough, and data have nothing to truncate."""
        if self._spec.keeps_dc_gain or isinstance(self.problem, FitProblem):
            return []
        return [
            Found(Candidate(self.problem, self.problem.balanced.truncated(order)), Stop.TRUNCATION)
        ]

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

    def _wirka_rival(self, order: int) -> list[Found]:
        if self._wirka and order not in self._wirka_runs and not self.problem.is_enough(order):
            with contextlib.suppress(np.linalg.LinAlgError):
                self._wirka_runs[order] = Found(self._wirka.at(order, None).candidate, Stop.WIRKA)
        return [self._wirka_runs[order]] if order in self._wirka_runs else []

    @cached_property
    def _wirka(self) -> Wirka | None:
        problem = self.problem
        if not (problem.left.rational and problem.right.rational) or isinstance(
            problem, FitProblem
        ):
            return None
        return Wirka(problem, Options(match_dc=self._spec.keeps_dc_gain), on_surrogate=True)


def _cost(minimum: Minimum) -> float:
    return minimum.cost
