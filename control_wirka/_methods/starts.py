"""The kinds of start that the default method descends from, as parameters and as candidates."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import chain, islice

import numpy as np

from .._analysis.gramians import weighted_balance
from .._analysis.weights import Weight
from .._optimiser.objective import Objective
from .._optimiser.parametrisation import Parameters
from .._optimiser.sections import Modes, Sections
from .._optimiser.terms import LoopDistance
from .._optimiser.tuning import Tuned, Tuner, affordable_starts
from .._problem.candidate import Candidate
from .._support.base import Array
from .._support.stacks import lengths
from .._systems.dense import Dense
from .._systems.lyapunov import Balanced
from .._systems.unstable import antistable
from .base import Options
from .h2_optima import H2Optima

_OTHER_MINIMA = 2
_SAME_MINIMUM = 1 + 1e-2  # of the cost
_STEPS_DOWN = 3  # orders above the one asked for, from which a design is tuned down
_ENOUGH = 2  # starts that keep the loop; with fewer, others are looked for
_GAINS = 0.5 ** np.array([1, 2, 3, 5, 8, 12, 20, 40])
_NU_VALUES = 4


class Starts:
    def __init__(self, optima: H2Optima, options: Options) -> None:
        self._optima, self.search, self.problem, self._options = (
            optima,
            optima.search,
            optima.problem,
            options,
        )
        self._frame = replace(self.search.frame, free_feedthrough=options.fit_feedthrough)
        self.tuner = Tuner(self.realise, options.progress, options.tol, options.maxiter)
        self.distance = Objective([LoopDistance(k) for k in range(len(self.problem.loops))], 2)
        self._usual: dict[int, list[Tuned]] = {}
        self._tuned_above: dict[int, Candidate] = {}

    def usual(self, order: int) -> list[Tuned]:
        """The H2 optimum, truncation, and the next best minima of the H2 error."""
        if order not in self._usual:
            self._usual[order] = self._find_usual(order)
        return self._usual[order]

    def _find_usual(self, order: int) -> list[Tuned]:
        if not order:
            return [self.at(None), *self.truncations(self.problem.balanced, 0)[1:]]
        minima = [self._optima.rough(order)]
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

    def for_a_design(self, order: int, objective: Objective) -> Iterator[Tuned]:
        """For a closed-loop norm, a start that loses the loop is often in the better valley."""
        usual = self.usual(order)
        starts = [*self.from_above(order, objective), *usual, *self.keeping_modes(order)]
        return islice(self.repaired(starts), affordable_starts(objective, usual[0]))

    def from_above(self, order: int, objective: Objective, steps: int = _STEPS_DOWN) -> list[Tuned]:
        """Truncations of the controller that was tuned at the order above, and of the full one."""
        problem, found = self.problem, []
        if order + 1 not in self._tuned_above and steps and not problem.is_enough(order):
            above = self.from_above(order + 1, objective, steps - 1) + self.usual(order + 1)[:2]
            admitted = self.repaired(above)
            most = affordable_starts(objective, above[-1]) // _STEPS_DOWN
            for run in self.tuner.minimise(objective, list(islice(admitted, most)))[:1]:
                self._tuned_above[order + 1] = run.candidate
        if parent := self._tuned_above.get(order + 1):
            plain = Weight(problem.time)
            for balanced in (
                problem.balance(parent.part),
                weighted_balance(parent.part, plain, plain),
            ):
                found += self.like(balanced.truncated(order), order, parent.kept)
        return found + self.truncations(problem.plain_balanced, order)

    def again(self, candidate: Candidate, order: int) -> list[Tuned]:
        return self.like(candidate.part, order, candidate.kept)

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
        if not self.problem.balanced.sys.order:
            return []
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

    def admitted(
        self, objective: Objective, starts: Iterator[Tuned], order: int, spare: int
    ) -> list[Tuned]:
        """As many as can be afforded that keep the loops, if they must; if few do, others too."""
        most = affordable_starts(objective, self.usual(order)[0]) + spare
        admitted: list[Tuned] = []
        lost: list[Tuned] = []
        for start in starts:
            if start in admitted:
                continue
            (admitted if objective.admits(start.candidate) else lost).append(start)
            if len(admitted) == most:
                return admitted
        if len(admitted) >= _ENOUGH or not lost:
            return admitted
        repaired = self.repaired(lost[: min(most, _ENOUGH)])
        cautious = (start for start in self.cautious(order) if start.candidate.keeps_loops)
        return admitted + list(islice(chain(repaired, cautious), most - len(admitted)))

    def repaired(self, starts: Iterable[Tuned]) -> Iterator[Tuned]:
        """Each start, moved until it keeps the loops, if it can be."""
        for start in starts:
            if (
                found := start
                if start.candidate.keeps_loops
                else self.tuner.stabilised(start, self.distance)
            ):
                yield found

    def cautious(self, order: int) -> Iterator[Tuned]:
        """For a fragile loop: W-IRKA at several ν, and the optimum with less gain."""
        wirka = self._optima.wirka if order else None
        for nu in np.unique(np.linspace(0, order, _NU_VALUES).round()):
            with contextlib.suppress(np.linalg.LinAlgError):
                yield from (
                    self.like(wirka.at(order, int(nu)).candidate.part, order) if wirka else ()
                )
        if not self._options.match_dc:
            sections = self._optima.rough(order).sections if order else None
            D = self.problem.kept.D / self._frame.unit * self._frame.free_feedthrough
            weaker = (
                self.at(sections and replace(sections, C=gain * sections.C), (gain - 1) * D)
                for gain in _GAINS
            )
            yield from islice((start for start in weaker if start.candidate.keeps_loops), 1)

    def like(self, model: Dense, order: int, kept: Dense | None = None) -> list[Tuned]:
        """A model as a start, if it can be one, with idle states up to the order."""
        sections = self.search.start(model) if model.order else None
        sections = self.search.padded(sections, order) if order else None
        return self._constrained(sections, model.D / self._frame.unit, kept)

    def at(
        self, sections: Sections | None, D: Array | None = None, kept: Dense | None = None
    ) -> Tuned:
        """With a generalised plant, the unstable poles of `kept` become parameters too."""
        unstable, movable = None, self._antistable[0]
        if self.problem.lft and movable.order and not self._options.match_dc:
            part = antistable(kept, self.problem.stable)[0] if kept else movable
            poles, outputs, inputs = self._frame.modes(
                part if part.order == movable.order else movable
            )
            mirrored = Modes(-poles.conj(), -outputs.conj(), inputs.conj())
            unstable = Sections.from_modes(
                mirrored, self.search.widened(self.search.pole_range, poles)
            )
        D = np.zeros(self.problem.stable.shape) if D is None else D
        parameters = Parameters(self._frame, sections, D, unstable)
        return Tuned(parameters, self.realise(parameters))

    def realise(self, parameters: Parameters) -> Candidate:
        if parameters.unstable is None:
            return Candidate.of(self.problem, parameters.stable_part())
        kept = self._frame.model(parameters.unstable, -1) + self._antistable[1]
        return Candidate(self.problem, parameters.stable_part(), kept)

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

    @cached_property
    def _antistable(self) -> tuple[Dense, Dense]:
        return antistable(self.problem.kept, self.problem.stable)
