"""The stream of starts for one specification and one order, the cheap and likely ones first."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice, zip_longest

import numpy as np

from .._analysis.coprime import quotient, right_factors
from .._analysis.gramians import weighted_balance
from .._analysis.weights import Weight
from .._optimiser.budget import Budget
from .._optimiser.driver import Result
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
from .variations import exchanged, shaken

_MINIMA, _DISTINCT = 3, 1.01  # of the H2 error that serve as starts, and the least ratio of costs
_FAR = 3.0  # the logarithm of the first bound's excess
_GAINS = 0.5 ** np.array([1, 2, 3, 5, 8, 12, 20, 40])


class Starts:
    """The starts with as many states as `order` stable ones and all the kept poles have.

    The `known` models, of that order or a lower one, are among the likely starts.
    """

    def __init__(
        self,
        spec: Specification,
        optima: H2Optima,
        order: int,
        budget: Budget,
        known: Sequence[Candidate] = (),
    ) -> None:
        self._spec, self._optima, self._budget, self._known = spec, optima, budget, known
        self._problem, self._search = spec.problem, optima.search
        problem, frame = self._problem, self._search.frame
        nothing = Dense.gain(0 * problem.stable.D, problem.time)
        self._unstable = problem.unstable if spec.moves_unstable else nothing
        self._states, self._order = order, order + self._unstable.order
        dc_gain = problem.dc_gain + self._unstable.dc_gain if spec.keeps_dc_gain else None
        self._frame = replace(frame, free_feedthrough=spec.free_feedthrough, dc_gain=dc_gain)
        self._first: Parameters | None = None

    def __call__(self, results: list[Result]) -> Iterator[Point | None]:
        """Yield each start, or None for one whose loops stay lost. `results` are those so far.

        Those that keep the loops come in two batches, each with the lowest merit first. A likely
        start that is far beyond the bounds waits for the second. Then lost starts are regained,
        from either batch in turn, between variations of the best result. If none is, before they
        or the budget run out, a fit with less gain follows.
        """
        likely, lost = self._judged(self._likely())
        far = [start for start in likely if start.levels[1:2].sum() > _FAR]
        yield from (start for start in likely if start not in far)
        others, also_lost = self._judged(self._others())
        yield from sorted(far + others, key=_promise)
        exchanges = exchanged(results)
        weakened = filter(None, map(self._point, self._stable_fits(_GAINS)))
        for start in filter(None, chain(*zip_longest(lost, also_lost))):
            point = regained(self._spec, start, self._budget)
            in_need = not (point or results) and self._budget.share_spent > 1
            yield next(weakened, None) if in_need else point
            if results and (results[0].rank.missed or not self._spec.is_error):
                yield from islice(exchanges, 1)
        if not results:
            yield next(weakened, None)
        if results and (results[0].rank.missed or not self._spec.is_error):
            yield from exchanges
        yield from shaken(results)

    def given(self, results: list[Result]) -> Iterator[Point]:
        """Yield the known models alone."""
        return filter(None, map(self._point, self._like_known()))

    def best_fit(self) -> Candidate:
        """Return the likeliest start, for when none keeps the loops."""
        if self._first is None:
            raise np.linalg.LinAlgError("there is no start")
        return self._spec.candidate(self._first)

    def _point(self, start: Parameters) -> Point | None:
        self._first = self._first or start
        return Point.at(self._spec, start, self._budget)

    def _judged(self, starts: Iterable[Parameters]) -> tuple[list[Point], list[Parameters]]:
        """Return those that keep the loops, with the lowest merit first, and those that do not."""
        points = [(start, self._point(start)) for start in starts]
        kept = sorted((point for _, point in points if point), key=_promise)
        return kept, [start for start, point in points if not point]

    def _likely(self) -> Iterator[Parameters]:
        yield from self._like_known()
        if self._states > 0:
            yield from self._minima()
        if self._states >= 0:
            yield from self._truncations(self._problem.balanced)
        if self._spec.moves_unstable:
            yield from self._coprime_truncations()

    def _others(self) -> Iterator[Parameters]:
        if self._states > 0:
            yield from self._from_below()
            yield from self._keeping_modes()
            yield from self._truncations(self._problem.plain_balanced)
        if self._unstable.order:
            yield from self._stable_fits([1.0])

    def _like_known(self) -> Iterator[Parameters]:
        for candidate in self._known:
            if self._spec.moves_unstable or candidate.unstable is None:
                yield from self._like(candidate.part, candidate.unstable or self._unstable)

    def _minima(self) -> Iterator[Parameters]:
        """Yield the best distinct minima of the H2 error."""
        last = 0.0
        for minimum in self._optima.likely_minima(self._states)[:_MINIMA]:
            if minimum.cost >= _DISTINCT * last:
                yield from self._at(minimum.sections, minimum.parameters.D, self._unstable)
                last = minimum.cost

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
        for most in range(1, min(2, len(gain)) + 1):
            if (kept := modes.select(np.argsort(-gain)[:most])).order <= self._states:
                rest = self._search.beside(kept, self._states - kept.order)
                sections = Sections.from_modes(rest.joined(kept), self._search.pole_range)
                yield from self._at(sections, 0 * self._unstable.D, self._unstable)

    def _stable_fits(self, gains: Iterable[float]) -> Iterator[Parameters]:
        """Yield the best fit without the unstable poles, times each gain.

        A gain that is low enough keeps a stable plant stable.
        """
        order, D = self._order, self._problem.kept.D / self._frame.unit
        if self._problem.stable.order or not order:
            sections = self._search.first_minima(order)[0].sections if order else None
            for gain in gains:
                weaker = sections and replace(sections, C=gain * sections.C)
                yield from self._at(weaker, (gain - 1) * D * self._spec.free_feedthrough, None)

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
    """Return the logarithm of a start's objective, plus those of its excesses if there is a loop.

    Without a loop, an excess lies where the weight is small, and a descent removes it cheaply.
    """
    spec = start.anchor.spec
    return merit(start, np.full(len(spec.bounds), float(spec.needs_stable_loops)))
