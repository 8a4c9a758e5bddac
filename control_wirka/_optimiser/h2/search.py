"""Search past poor local minima of the weighted H2 error, order by order."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ..._analysis.measure import DataMeasure
from ..._problem.problem import Problem
from ..._support.base import MAX_ORDER, Array
from ..._systems.dense import Dense
from ..._systems.stability import is_stable
from ..parametrisation import Frame, Parameters
from ..sections import Modes, PoleRange, Sections
from .descent import descend
from .growth import Growth, slowest_motion
from .least_squares import LeastSquares
from .projection import Projection

# A band-pass weight lets poles drift to the axis and to infinity. They stay within this
# factor of the slowest and fastest poles of the model, the weights and the starts.
_LEEWAY = 10.0
_ROUGH_TOL, _ROUGH_STEPS, _FEW_STEPS = 1e-2, 30, 8
_ROUND = 15  # Newton steps between updates of the nodes and of the pairing of real poles
_STALL = 45  # steps in which the relative error must fall by the tolerance
_LOW = 4  # up to this order every start is tried
_SHARP = 5.0  # a resonance's frequency over its width
_BETTER, _SAME = 1 - 1e-3, 1 + 1e-2

# Work is counted in estimated operations, never in seconds, so that results repeat.
_LADDER_WORK = 1.5e11  # for climbing through all lower orders
_EXCHANGE_WORK = 6e10  # for exchanges at one order
_STEPS_PER_ORDER, _STEPS_PER_EXCHANGE = 60, 8


@dataclass(frozen=True, eq=False)
class Minimum:
    parameters: Parameters
    history: list[float]  # costs, from the start to the end
    converged: bool
    stalled: bool  # the relative error has all but stopped falling
    bounded: bool

    @property
    def cost(self) -> float:
        return self.history[-1]

    @property
    def sections(self) -> Sections:
        assert self.parameters.stable is not None
        return self.parameters.stable


class Search:
    """The best sections found for each order, with no pole beyond `fastest`.

    A descent ends at a relative error that is `negligible`.
    """

    def __init__(
        self,
        problem: Problem,
        frame: Frame,
        fastest: float,
        tick: Callable[[str], None],
        negligible: float = 0.0,
    ) -> None:
        # Until glibc has seen a large block freed, it returns each step's arrays to the system.
        np.empty(2**20)
        self.problem, self.frame, self._fastest, self._tick = problem, frame, fastest, tick
        self.squares = LeastSquares(problem.measure, frame)
        self._negligible = (negligible * self.squares.norm) ** 2
        # Without a stable part, the poles that can move set the scale.
        self._guide = problem.stable if problem.stable.order else problem.unstable
        poles = np.concatenate([self._guide.poles, problem.left.poles, problem.right.poles])
        slowest = slowest_motion(self._guide) if self._guide.order else 1.0
        poles = np.append(problem.time.to_s(poles), -slowest)
        if isinstance(problem.measure, DataMeasure) and not problem.time.discrete:
            # A pole beyond the samples may have passed for a feedthrough in the first fit.
            poles = np.append(poles, -_LEEWAY * problem.measure.table.measured[-1])
        self.pole_range = self.widened(PoleRange(np.inf, 0), poles)
        self._found: dict[int, list[Minimum]] = {}
        self._first: dict[int, list[Minimum]] = {}
        self._agreed: dict[int, list[Minimum]] = {}
        self._truncations: dict[int, Minimum] = {}
        work = np.cumsum(
            [self.step_work(r) for r in range(1, min(problem.stable.order, MAX_ORDER) + 1)]
        )
        self._ladder = max(2, int(np.sum(_STEPS_PER_ORDER * work <= _LADDER_WORK)))

    @cached_property
    def _growth(self) -> Growth:
        return Growth(self.squares.base, self._guide)

    def step_work(self, order: int) -> float:
        """Roughly the operations in one Newton step; an array operation counts as 300."""
        p, m, nodes = self.squares.base.values.shape
        columns = order * (1 + (m > 1) * m)
        linear = order * (1 if self.squares.base.left is None else p)
        return 2e7 + 2 * p * m * nodes * (columns + linear) * (300 + columns + 2 * linear)

    def minima(self, order: int) -> list[Minimum]:
        """The local minima found at this order, best first."""
        if _LOW < order <= self._ladder and (found := self._if_all_agree(order)):
            return found
        lower = range(1, order) if order <= self._ladder else []
        for r in (*lower, order):
            if r not in self._found:
                self._tick(f"searching order {r}")
                self._found[r] = self._search(r)
        return self._found[order]

    def has_many_minima(self, order: int) -> bool:
        """Return whether the model has more sharp resonances than the order can hold."""
        poles = self.problem.time.to_s(self.problem.stable.poles)
        return bool(np.sum(abs(poles.imag) > _SHARP * abs(poles.real)) > order)

    def agreed(self, order: int) -> bool:
        """Whether the first starts met, so that no more are worth a descent."""
        return bool(self._agreed.get(order))

    def _if_all_agree(self, order: int) -> list[Minimum]:
        """A model without resonances has few minima, so if three starts meet, no more are tried."""
        if order not in self._agreed and not self._growth.resonant:
            found = self.first_minima(order)
            self._agreed[order] = found * _agree(found)
        return self._agreed.get(order, [])

    def first_minima(self, order: int) -> list[Minimum]:
        """Descend from truncation, and from the two truncations below with a pole added."""
        if order not in self._first:
            found = [self._truncation(order)]
            for states in (1, 2)[: order * (found[0].cost > self._negligible)]:
                lower = self._below(order - states) if order > states else None
                rival = min(each.cost for each in found) if self._negligible else np.inf
                found += (self.minimise(each, rival=rival) for each in self.grown(lower, states))
            self._first[order] = sorted(found, key=lambda minimum: minimum.cost)
        return self._first[order]

    def _below(self, order: int) -> Sections:
        """Return a start's lower order. Where the search may end early, a few steps will do."""
        if not self._negligible or order in self._truncations:
            return self._truncation(order).sections
        return self.minimise(self._truncated(order), steps=_FEW_STEPS).sections

    def _truncated(self, order: int) -> Sections:
        balanced = self.problem.balanced
        truncated = self.start(balanced.truncated(order)) if balanced.sys.order else None
        return self.padded(truncated, order)

    def _truncation(self, order: int) -> Minimum:
        """The minimum that balanced truncation leads to. It is not raced: it often wins late."""
        if order not in self._truncations:
            self._truncations[order] = self.minimise(self._truncated(order))
        return self._truncations[order]

    def first_order_within(self, error: float) -> int:
        """An order below which no model is found with this weighted H2 error."""

        def enough(order: int) -> bool:  # polishing gains little, so missing by half is too much
            near = self.problem.is_enough(order)
            return near or self.minima(order)[0].cost <= 1.5 * (error / self.squares.unit) ** 2

        low, high = 0, 1
        while high < MAX_ORDER and not enough(high):
            low, high = high, high + 1 if high < self._ladder else high + high // 2
        return bisect_left(range(high), True, low + 1, key=enough)

    def start(self, model: Dense) -> Sections:
        """A model as sections. A pole that is too fast is slowed, and keeps its DC gain."""
        poles, outputs, inputs = self.frame.modes(model)
        pole_range = self.widened(self.pole_range, poles) if is_stable(model) else self.pole_range
        slowed = pole_range.fast / np.maximum(abs(poles), pole_range.fast)
        return Sections.from_modes(
            Modes(poles * slowed, outputs * slowed[:, None], inputs), pole_range
        )

    def grown(self, sections: Sections | None, states: int, count: int = 1) -> list[Sections]:
        """The sections with an idle real pole or pair added, in each of the best places."""
        fit = Projection(self.frame, self.squares.base, sections) if sections else None
        pole_range = sections.pole_range if sections else self.pole_range
        return [
            Sections.from_modes(sections.modes.joined(new) if sections else new, pole_range)
            for new in self._growth.best(fit, states, count, pole_range)
        ]

    def padded(self, sections: Sections | None, order: int) -> Sections:
        """The same model with more states, placed where they will help."""
        while (missing := order - (sections.order if sections else 0)) > 0:
            sections = self.grown(sections, min(2, missing))[0]
        assert sections is not None
        return sections

    def fitted(self, sections: Sections) -> Projection:
        """With the best output vectors for their poles and inputs."""
        return Projection(self.frame, self.squares.nodes(sections), sections)

    def beside(self, fixed: Modes, order: int) -> Modes:
        """The best modes of this order for what the fixed ones leave of the model."""
        if not order:
            return fixed.select(np.zeros(0, int))
        given = Sections.from_modes(fixed, self.pole_range)
        sections = self._truncation(order).sections
        for _ in range(2):
            nodes = self.squares.nodes(sections).without(given)
            sections = descend(
                Projection(self.frame, nodes, sections), _ROUGH_TOL, _FEW_STEPS
            ).end.sections
        return sections.modes

    def minimise(
        self,
        sections: Sections,
        tol: float = _ROUGH_TOL,
        steps: int = _ROUGH_STEPS,
        fine: bool = False,
        rival: float = np.inf,
    ) -> Minimum:
        nodes = partial(self.squares.nodes, fine=fine)
        fit, leap = Projection(self.frame, nodes(sections), sections), False
        history, least = [fit.cost], tol * self.squares.norm
        while True:
            if fit.cost < self._negligible:
                return Minimum(fit.parameters, history, False, True, False)
            descent = descend(
                fit, tol, min(_ROUND, steps + 1 - len(history)), leap=leap, rival=rival
            )
            history += [point.cost for point in descent.path[1:]]
            if descent.beaten or descent.converged and history[-1] > rival:
                end = descent.end.parameters
                return Minimum(end, history, descent.converged, False, descent.bounded)
            # A pole may have slipped between the nodes, or up to a pole of another section.
            sections = descent.end.sections.regrouped()
            leap = fine and len(history) > _ROUND  # and then the nodes must follow every step
            fit, resolving = descent.end, nodes(sections)
            if leap or resolving is not fit.nodes or sections is not fit.sections:
                fit = Projection(self.frame, resolving, sections, nodes if leap else None)
            honest = abs(fit.cost - history[-1]) <= max(tol * fit.cost, 100 * fit.noise)
            history[-1], converged = fit.cost, descent.converged and honest
            errors = np.sqrt(history[-_STALL:])
            stalled = len(history) > _STALL and not converged and errors[0] - errors[-1] < least
            if converged or stalled or len(history) > steps or len(descent.path) == 1:
                return Minimum(fit.parameters, history, converged, stalled, descent.bounded)

    def _search(self, order: int) -> list[Minimum]:
        found = [self._truncation(order)]
        for states in (1, 2)[: order * (order <= self._ladder)]:
            lower = self._found[order - states][0].sections if order > states else None
            for start in self.grown(lower, states, count=states):
                found.append(self.minimise(start, rival=found[0].cost))
                found.sort(key=lambda minimum: minimum.cost)
            # Smooth models have few minima: while all starts agree, two of them are enough.
            if order > _LOW and all(
                map(_agree, (found, *(self._found[order - k] for k in (1, 2))))
            ):
                return found

        exchanges = _EXCHANGE_WORK // (_STEPS_PER_EXCHANGE * self.step_work(order))
        trials = self._exchanges(found[0].sections)
        while trials and (exchanges := exchanges - 1) >= 0:
            self._tick(f"exchanging poles at order {order}")
            found.append(self.minimise(trials.pop(0), rival=found[0].cost))
            if found[-1].cost < _BETTER * found[0].cost:
                trials = self._exchanges(found[-1].sections)
            found.sort(key=lambda minimum: minimum.cost)
        return found

    def _exchanges(self, sections: Sections) -> list[Sections]:
        """Add a promising pair, then drop the older pair that has become least useful."""
        if sections.order < 3:
            return []
        fit, trials = Projection(self.frame, self.squares.base, sections), []
        for new in self._growth.best(fit, 2, 2, sections.pole_range):
            larger = sections.with_pair(new)
            rises = self.fitted(larger).usefulness()[1:]
            trials.append(larger.without(1 + int(np.argmin(rises))))
        return trials

    def widened(self, known: PoleRange, poles: Array) -> PoleRange:
        slow = min(known.slow, abs(poles.real).min() / _LEEWAY) or known.slow
        fast = max(known.fast, abs(poles).max() * _LEEWAY)
        if self._fastest < np.inf:
            fast = self._fastest * (1 - 1e-4)  # nor may rounding carry a repeated pole across it
        return PoleRange(min(slow, fast / _LEEWAY), fast)


def _agree(found: list[Minimum]) -> bool:
    return found[-1].cost <= _SAME * found[0].cost
