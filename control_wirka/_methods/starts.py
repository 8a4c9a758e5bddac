"""Where the default method starts: the weighted H2 optimum, its rivals, and variations of them."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import islice

import numpy as np

from .._optimiser.parametrisation import Frame, Parameters
from .._optimiser.search import Minimum, Search
from .._optimiser.sections import Modes, PoleRange, Sections
from .._optimiser.tuning import Tuned
from .._problem.candidate import Candidate
from .._problem.fitting import FitProblem
from .._problem.problem import Problem
from .._support.base import Array
from .._support.stacks import lengths
from .._systems.dense import Dense
from .._systems.lyapunov import Balanced
from .._systems.stability import is_stable
from .._systems.unstable import antistable
from .base import Options, Outcome
from .wirka import Wirka

_TOL, _MAXITER = 1e-7, 300
_OTHER_MINIMA = 2
_SAME_MINIMUM = 1 + 1e-2  # of the cost
_GAINS = 0.5 ** np.array([1, 2, 3, 5, 8, 12, 20, 40])
_NU_VALUES = 4


class Starts:
    """Models with no pole beyond `fastest`, each as parameters and as a candidate."""

    def __init__(self, problem: Problem, options: Options, fastest: float) -> None:
        self.problem, self._options, self._fastest = problem, options, fastest
        free = options.fit_feedthrough
        self._frame = Frame.of(
            problem.measure.rough, free, problem.dc_gain if options.match_dc else None
        )
        # Least squares can move D only where that leaves the H2 error finite.
        squares = replace(self._frame, free_feedthrough=free and problem.measure.rolls_off)
        self.search = Search(problem, squares, fastest, options.progress)
        self._polished: dict[int, Minimum] = {}
        self._wirka_runs: dict[int, Outcome] = {}

    def realise(self, parameters: Parameters) -> Candidate:
        if parameters.unstable is None:
            return Candidate.of(self.problem, parameters.stable_part())
        kept = self._frame.model(parameters.unstable, -1) + self._antistable[1]
        return Candidate(self.problem, parameters.stable_part(), kept)

    def optimum(self, order: int) -> Outcome:
        """The smallest weighted H2 error found, which is never above that of the rivals."""
        if not order:
            return Outcome(self.at(None).candidate, "no stable state is left")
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
            self.realise(minimum.parameters),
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

    def rivals(self, order: int, wirka: bool) -> list[Outcome]:
        """FWBT and perhaps W-IRKA, where they are stable and slow enough."""
        found = [self._wirka_rival(order)] if wirka else []
        if not self._options.match_dc:  # singular perturbation would change the feedthrough
            truncated = Candidate.of(self.problem, self.problem.balanced.truncated(order))
            found.append(Outcome(truncated, "no descent improved on balanced truncation"))
        return [
            rival
            for rival in found
            if rival
            and is_stable(rival.candidate.part)
            and np.all(abs(rival.candidate.part.poles) <= self._fastest)
        ]

    def usual(self, order: int) -> list[Tuned]:
        """The H2 optimum, truncation, and the next best minima of the H2 error."""
        if not order:
            return [self.at(None)]
        minima = [self._minimum(order)]
        for minimum in self.search.minima(order):
            if minimum.cost > _SAME_MINIMUM * minima[-1].cost and len(minima) <= _OTHER_MINIMA:
                minima.append(minimum)
        found = [self.at(each.sections, each.parameters.D) for each in minima]
        return [found[0], *self.truncations(self.problem.balanced, order), *found[1:]]

    def from_below(self, order: int) -> Iterator[Tuned]:
        """The best fits of the next lower orders, with idle states added."""
        for below in (order - 1, order - 2):
            if below >= max(1, self.problem.least_states(self._options.match_dc)):
                best = self.search.minima(below)[0]
                yield self.at(self.search.padded(best.sections, order), best.parameters.D)

    def truncations(self, balanced: Balanced, order: int) -> list[Tuned]:
        models = [balanced.truncated(order)]
        if self._frame.free_feedthrough and order < balanced.sys.order:
            with contextlib.suppress(np.linalg.LinAlgError):
                models.append(balanced.residualised(order))
        return [start for model in models for start in self.like(model, order)]

    def keeping_modes(self, order: int) -> list[Tuned]:
        """The one or two modes of highest gain as they are, beside the best fit of the rest.

        The H2 error hardly sees a slow pole or a sharp resonance, but the rejection rests on it.
        """
        modes, found = self._frame.modes(self.problem.balanced.sys), []
        gain = lengths(modes.outputs, 1) * lengths(modes.inputs, 1) / abs(modes.poles.real)
        for count in range(1, min(2, len(gain)) + 1):
            kept = modes.select(np.argsort(-gain)[:count])
            if kept.order > order:
                break
            rest = self.search.beside(kept, order - kept.order)
            found += self._constrained(
                Sections.from_modes(rest.joined(kept), self.search.pole_range)
            )
        return found

    def cautious(self, order: int) -> Iterator[Tuned]:
        """Further starts for a fragile loop: W-IRKA at several ν, and the optimum with less gain."""
        if not order:
            return
        for nu in np.unique(np.linspace(0, order, _NU_VALUES).round()) if self._wirka else ():
            with contextlib.suppress(np.linalg.LinAlgError):
                yield from self.like(self._wirka.at(order, int(nu)).candidate.part, order)
        if not self._options.match_dc:
            sections = self._minimum(order).sections
            weaker = (self.at(replace(sections, C=gain * sections.C)) for gain in _GAINS)
            yield from islice((start for start in weaker if start.candidate.keeps_loops), 1)

    def like(self, model: Dense, order: int, kept: Dense | None = None) -> list[Tuned]:
        """A model as a start, if it can be one, with idle states up to the order."""
        sections = self.search.start(model) if model.order else None
        sections = self.search.padded(sections, order) if order else None
        return self._constrained(sections, model.D / self._frame.unit, kept)

    def at(
        self, sections: Sections | None, D: Array | None = None, kept: Dense | None = None
    ) -> Tuned:
        """With a generalised plant, the unstable poles become parameters too."""
        unstable, movable = None, self._antistable[0]
        if self.problem.lft and movable.order and not self._options.match_dc:
            poles, outputs, inputs = self._frame.modes(
                antistable(kept, self.problem.stable)[0] if kept else movable
            )
            if (
                modes := Modes(-poles.conj(), -outputs.conj(), inputs.conj())
            ).order == movable.order:
                slow, fast = self.search.pole_range
                unstable = Sections.from_modes(
                    modes,
                    PoleRange(
                        min(slow, poles.real.min() / 10),
                        min(self._fastest, max(fast, 10 * abs(poles).max())),
                    ),
                )
        parameters = Parameters(
            self._frame, sections, np.zeros(self.problem.stable.shape) if D is None else D, unstable
        )
        return Tuned(parameters, self.realise(parameters))

    def _constrained(
        self, sections: Sections | None, D: Array | None = None, kept: Dense | None = None
    ) -> list[Tuned]:
        """Refitted to the DC gain, if that must be kept and is not."""
        gain, frame = self._frame.dc_gain, self._frame
        with contextlib.suppress(np.linalg.LinAlgError):
            if gain is not None and sections is not None:
                own = frame.model(sections).dc_gain + (0 if D is None else frame.unit * D)
                if not np.allclose(own, gain, rtol=0, atol=1e-6 * abs(gain).max()):
                    refitted = self.search.fitted(sections).parameters
                    sections, D = refitted.stable, refitted.D
            return [self.at(sections, D, kept)]
        return []

    def _minimum(self, order: int) -> Minimum:
        """The best of the search, or one from the order below if that was better."""
        search, found = self.search, [self.search.minima(order)[0]]
        previous = min(
            (each for r, each in self._polished.items() if r < order), key=_cost, default=None
        )
        if previous and previous.cost < found[0].cost:
            found.append(search.minimise(search.padded(previous.sections, order)))
        return min(found, key=_cost)

    def _polish(self, order: int) -> Minimum:
        if order not in self._polished:
            search, found = self.search, [self._minimum(order)]
            if wirka := self._wirka_rival(order):
                found.append(
                    search.minimise(search.start(wirka.candidate.part), rival=found[0].cost)
                )
            tol, steps = self._options.tol or _TOL, self._options.maxiter or _MAXITER
            self._polished[order] = search.minimise(
                min(found, key=_cost).sections, tol, steps, fine=True
            )
        return self._polished[order]

    def _wirka_rival(self, order: int) -> Outcome | None:
        if self._wirka and order and order not in self._wirka_runs:
            with contextlib.suppress(np.linalg.LinAlgError):
                self._wirka_runs[order] = Outcome(
                    self._wirka.at(order, None).candidate, "no descent improved on W-IRKA"
                )
        return self._wirka_runs.get(order)

    @cached_property
    def _wirka(self) -> Wirka | None:
        problem, options = (
            self.problem,
            Options(match_dc=self._options.match_dc, progress=self._options.progress),
        )
        possible = (
            problem.left.rational and problem.right.rational and not isinstance(problem, FitProblem)
        )
        return Wirka(problem, options, on_surrogate=True) if possible else None

    @cached_property
    def _antistable(self) -> tuple[Dense, Dense]:
        return antistable(self.problem.kept, self.problem.stable)


def _cost(minimum: Minimum) -> float:
    return minimum.cost
