"""The stream of starts for one specification and one order, the cheap and likely ones first."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from .._analysis.coprime import quotient, right_factors
from .._analysis.gramians import weighted_balance
from .._analysis.weights import Weight
from .._optimiser.budget import Budget
from .._optimiser.driver import Result
from .._optimiser.h2.search import Minimum
from .._optimiser.parametrisation import Parameters
from .._optimiser.point import Point
from .._optimiser.regain import regained
from .._optimiser.sections import Modes, Sections
from .._optimiser.specification import Specification
from .._optimiser.sqp import merit
from .._problem.candidate import Candidate
from .._support.stacks import lengths
from .._systems.dense import Dense
from .._systems.lyapunov import Balanced
from .._systems.stability import split
from .h2_optima import H2Optima

_MINIMA, _SAME_MINIMUM = 3, 1e-2  # of the H2 error that serve as starts, and their least distance
_LADDER = 8  # the work of a search through all lower orders, in steps for each
_FAR = 3.0  # the logarithm of the first bound's excess
_REGAINING = 0.3  # the share of the budget that one batch of lost starts may take
_LONGEST = 2.0  # and the share after which no more batches begin
_SHORT_REGAIN, _LONG_REGAIN = 35, 150  # steps for one start: at first, and if all else has failed
_PERSISTED = 3  # starts that get the long one
_GAINS = 0.5 ** np.array([1, 2, 3, 5, 8, 12, 20, 40])


class Starts:
    """The starts with as many states as `order` stable ones and all the kept poles have."""

    def __init__(self, spec: Specification, optima: H2Optima, order: int, budget: Budget) -> None:
        self._spec, self._optima, self._budget = spec, optima, budget
        self._problem, self._search = spec.problem, optima.search
        problem, frame = self._problem, self._search.frame
        nothing = Dense.gain(0 * problem.stable.D, problem.time)
        self._unstable = problem.unstable if spec.moves_unstable else nothing
        self._states, self._order = order, order + self._unstable.order
        dc_gain = problem.dc_gain + self._unstable.dc_gain if spec.keeps_dc_gain else None
        self._frame = replace(frame, free_feedthrough=spec.free_feedthrough, dc_gain=dc_gain)
        self._costs: list[float] = []  # of the H2 minima among the starts
        self._lost: list[Parameters] = []
        self._stubborn: list[Parameters] = []
        self._first: Parameters | None = None

    def __call__(self, known: Sequence[Candidate], results: list[Result]) -> Iterator[Point]:
        """Yield the starts that keep the loops, or can be made to. `results` are those so far.

        They come in batches of rising cost, and within a batch the lowest merit first. A likely
        start that is far beyond the bounds waits for the second batch.
        """
        end = self._budget.share_spent + _LONGEST
        likely = sorted(self._admitted(self._likely(known)), key=_promise)
        far = [start for start in likely if start.levels[1:2].sum() > _FAR]
        yield from (start for start in likely if start not in far)
        others = [*far, *self._admitted(self._others())]
        yield from sorted([*others, *self._regained()], key=_promise)
        yield from self._admitted(self._further_minima())
        if not results:
            yield from islice(self._admitted(self._weaker(), keep_lost=False), 1)
        while self._lost and self._budget.share_spent < end and not self._budget.is_overdrawn:
            yield from sorted(self._regained(), key=_promise)
        for start in self._stubborn[:_PERSISTED]:
            if not results:
                yield from filter(None, [regained(self._spec, start, self._budget, _LONG_REGAIN)])

    def like(self, candidates: Sequence[Candidate]) -> Iterator[Point]:
        """Yield these answers of lower orders as starts."""
        return self._admitted(self._known(candidates))

    def best_fit(self) -> Candidate:
        """Return the likeliest start, for when none keeps the loops."""
        if self._first is None:
            raise np.linalg.LinAlgError("there is no start")
        return self._spec.candidate(self._first)

    def _admitted(self, starts: Iterable[Parameters], keep_lost: bool = True) -> Iterator[Point]:
        for parameters in starts:
            self._first = self._first or parameters
            if point := Point.at(self._spec, parameters, self._budget):
                yield point
            elif keep_lost:
                self._lost.append(parameters)

    def _regained(self) -> list[Point]:
        """Regain lost loops for a share of the budget, from either end of the list in turn."""
        budget, found = self._budget, []
        end = budget.share_spent + _REGAINING
        while self._lost and budget.share_spent < end and not budget.is_overdrawn:
            start = self._lost.pop(-(len(self._lost) % 2))
            if point := regained(self._spec, start, budget, _SHORT_REGAIN):
                found.append(point)
            else:
                self._stubborn.append(start)
        return found

    def _known(self, known: Sequence[Candidate]) -> Iterator[Parameters]:
        for candidate in known:
            if self._spec.moves_unstable or candidate.unstable is None:
                yield from self._like(candidate.part, candidate.unstable or self._unstable)

    def _likely(self, known: Sequence[Candidate]) -> Iterator[Parameters]:
        yield from self._known(known)
        if self._states > 0:
            yield from self._distinct(self._optima.likely_minima(self._states))
        if self._states >= 0:
            yield from self._truncations(self._problem.balanced)
        if self._spec.moves_unstable:
            yield from self._coprime_truncations()

    def _others(self) -> Iterator[Parameters]:
        if self._states > 0:
            yield from self._keeping_modes()
            yield from self._from_below()
            yield from self._truncations(self._problem.plain_balanced)
        yield from self._fewer_unstable()

    def _further_minima(self) -> Iterator[Parameters]:
        """The minima of the H2 error that a search through all lower orders finds."""
        if self._states > 0:
            self._budget.charge(_LADDER * self._states)
            yield from self._distinct(self._search.minima(self._states))

    def _truncations(self, balanced: Balanced) -> Iterator[Parameters]:
        yield from self._like(balanced.truncated(self._states), self._unstable)
        if self._spec.free_feedthrough and self._states < balanced.sys.order:
            with contextlib.suppress(np.linalg.LinAlgError):
                yield from self._like(balanced.residualised(self._states), self._unstable)

    def _coprime_truncations(self) -> Iterator[Parameters]:
        """Truncate the normalised coprime factors of the model, at a few gains."""
        problem, plain = self._problem, Weight(self._problem.time)
        model = problem.balanced.sys + problem.unstable
        size = float(np.median(lengths(model(problem.measure.rough.points))))
        for gain in np.array([1, 5, 0.2]) / size:
            with contextlib.suppress(np.linalg.LinAlgError, ValueError):
                factors = right_factors(replace(model, C=gain * model.C))
                small = quotient(weighted_balance(factors, plain, plain).truncated(self._order))
                yield from self._like(*split(replace(small, C=small.C / gain, D=model.D)))

    def _fewer_unstable(self) -> Iterator[Parameters]:
        """The best stable fit, with none of the unstable poles."""
        if self._unstable.order and (self._problem.stable.order or not self._order):
            best = self._search.first_minima(self._order)[0].sections if self._order else None
            yield from self._at(best, 0 * self._unstable.D, None)

    def _distinct(self, minima: list[Minimum]) -> Iterator[Parameters]:
        """The best minima of the H2 error that are not among the starts yet."""
        for minimum in minima[:_MINIMA]:
            if all(abs(minimum.cost - cost) > _SAME_MINIMUM * cost for cost in self._costs):
                self._costs.append(minimum.cost)
                yield from self._at(minimum.sections, minimum.parameters.D, self._unstable)

    def _from_below(self) -> Iterator[Parameters]:
        """The best fits of the next lower orders, with idle states added."""
        for below in (self._states - 1, self._states - 2):
            if below >= max(1, self._problem.least_states(self._spec.keeps_dc_gain)):
                best = self._search.first_minima(below)[0]
                sections = self._search.padded(best.sections, self._states)
                yield from self._at(sections, best.parameters.D, self._unstable)

    def _keeping_modes(self) -> Iterator[Parameters]:
        """The one or two modes of highest gain as they are, beside the best fit of the rest.

        The H2 error hardly sees a slow pole or a sharp resonance, but the rejection rests on it.
        """
        if not self._problem.balanced.sys.order:
            return
        modes = self._frame.modes(self._problem.balanced.sys)
        gain = lengths(modes.outputs, 1) * lengths(modes.inputs, 1) / abs(modes.poles.real)
        for count in range(1, min(2, len(gain)) + 1):
            if (kept := modes.select(np.argsort(-gain)[:count])).order <= self._states:
                rest = self._search.beside(kept, self._states - kept.order)
                sections = Sections.from_modes(rest.joined(kept), self._search.pole_range)
                yield from self._at(sections, 0 * self._unstable.D, self._unstable)

    def _weaker(self) -> Iterator[Parameters]:
        """The H2 optimum with less and less gain, which in the end keeps a stable plant stable."""
        if self._states >= 0 and not self._spec.keeps_dc_gain:
            sections = self._search.first_minima(self._states)[0].sections if self._states else None
            D = self._problem.kept.D / self._frame.unit * self._spec.free_feedthrough
            for gain in _GAINS:
                weaker = sections and replace(sections, C=gain * sections.C)
                yield from self._at(weaker, (gain - 1) * D, self._unstable)

    def _like(self, stable: Dense, unstable: Dense) -> Iterator[Parameters]:
        """A model as a start, with idle states up to the order."""
        with contextlib.suppress(np.linalg.LinAlgError):
            sections = self._search.start(stable) if stable.order else None
            if (states := self._order - unstable.order) > 0:
                sections = self._search.padded(sections, states)
            yield from self._at(sections, stable.D / self._frame.unit, unstable)

    def _at(
        self, sections: Sections | None, D: np.ndarray, unstable: Dense | None
    ) -> Iterator[Parameters]:
        """Yield the sections beside the unstable poles, refitted to a DC gain that is kept."""
        frame, search, mirrored = self._frame, self._search, None
        if unstable and unstable.order:
            poles, outputs, inputs = frame.modes(unstable)
            modes = Modes(-poles.conj(), -outputs.conj(), inputs.conj())
            mirrored = Sections.from_modes(modes, search.widened(search.pole_range, poles))
        parameters = Parameters(frame, sections, D, mirrored)
        with contextlib.suppress(np.linalg.LinAlgError):
            if frame.dc_gain is not None and frame.free_feedthrough:
                parameters = replace(parameters, D=D + parameters.dc_gap.reshape(D.shape))
            elif frame.dc_gain is not None and sections and not parameters.has_dc_gain:
                refitted = search.fitted(sections).parameters
                parameters = replace(parameters, stable=refitted.stable, D=refitted.D)
                parameters.models()  # raises if these sections cannot reach the DC gain
            yield parameters


def _promise(start: Point) -> float:
    """Return the merit of a start with every bound as a mere cost."""
    return merit(start, np.ones(len(start.levels) - 1))
