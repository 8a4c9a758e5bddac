"""Search past poor local minima, order by order."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._methods.base import Options
from .._support.base import Array
from .._systems.dense import Dense
from .._systems.stability import is_stable
from .descent import Descent
from .growth import Growth
from .least_squares import Target
from .projection import Fit
from .sections import Bounds, Modes, Sections

# A band-pass weight lets poles drift to the axis and to infinity. They stay within this
# factor of the slowest and fastest poles of the model, the weights and the starts.
_LEEWAY = 10.0
_ROUGH_TOL, _ROUGH_STEPS = 1e-2, 30
_ROUND = 15  # Newton steps between updates of the nodes and of the pairing of real poles
_STALL = 45  # steps in which the relative error must fall by the tolerance
_BETTER, _SAME = 1 - 1e-3, 1 + 1e-2

# Work is counted in estimated operations, never in seconds, so that results repeat.
_LADDER_WORK = 1.5e11  # for climbing through all lower orders
_EXCHANGE_WORK = 6e10  # for exchanges at one order
_STEPS_PER_ORDER, _STEPS_PER_EXCHANGE = 60, 8


@dataclass(frozen=True, eq=False)
class Minimum:
    sections: Sections
    history: list[float]  # squared errors, from the start to the end
    converged: bool
    stalled: bool  # the relative error has all but stopped falling
    bounded: bool

    @property
    def cost(self) -> float:
        return self.history[-1]


class Search:
    """The best sections found for each order, whichever orders are asked for."""

    def __init__(self, target: Target, options: Options) -> None:
        self.target, self._options, self._growth = target, options, Growth(target)
        problem = target.problem
        poles = np.concatenate([problem.stable.poles, problem.left.poles, problem.right.poles])
        self.bounds = self._widened(Bounds(np.inf, 0), problem.time.to_s(poles))
        self._found: dict[int, list[Minimum]] = {}
        work = np.cumsum([self.step_work(r) for r in range(1, problem.stable.order + 1)])
        self._ladder = max(2, int(np.sum(_STEPS_PER_ORDER * work <= _LADDER_WORK)))

    def step_work(self, order: int) -> float:
        """Roughly the operations in one Newton step; an array operation counts as 300."""
        p, m, nodes = self.target.base.values.shape
        columns = order * (1 + (m > 1) * m)
        linear = order * (1 if self.target.base.left is None else p)
        return 2e7 + 2 * p * m * nodes * (columns + linear) * (300 + columns + 2 * linear)

    def minima(self, order: int) -> list[Minimum]:
        """The local minima found at this order, best first."""
        lower = range(1, order) if order <= self._ladder else []
        for r in (*lower, order):
            if r not in self._found:
                self._options.progress(f"searching order {r}")
                self._found[r] = self._search(r)
        return self._found[order]

    def start(self, model: Dense) -> Sections:
        modes = self.target.modes(model)
        bounds = self._widened(self.bounds, modes.poles) if is_stable(model) else self.bounds
        return Sections.from_modes(modes, bounds)

    def grown(self, sections: Sections | None, states: int, count: int = 1) -> list[Sections]:
        """The sections with a real pole or a pair added, in each of the best places."""
        fit = Fit(self.target.base, sections) if sections else None
        bounds = sections.bounds if sections else self.bounds
        return [
            Sections.from_modes(sections.modes.joined(new) if sections else new, bounds)
            for new in self._growth.best(fit, states, count, bounds)
        ]

    def padded(self, sections: Sections | None, order: int) -> Sections:
        """The same model with more states, placed where they will help."""
        while (missing := order - (sections.order if sections else 0)) > 0:
            sections = self.grown(sections, min(2, missing))[0]
        assert sections is not None
        return sections

    def descend(
        self,
        sections: Sections,
        tol: float = _ROUGH_TOL,
        steps: int = _ROUGH_STEPS,
        fine: bool = False,
    ) -> Minimum:
        nodes = partial(self.target.nodes, fine=fine)
        fit, leap = Fit(nodes(sections), sections), False
        history, least = [fit.cost], tol * self.target.problem.measure.norm
        while True:
            descent = Descent(fit, tol, min(_ROUND, steps + 1 - len(history)), leap=leap)
            history += descent.costs[1:]
            # A pole may have slipped between the nodes, or up to a pole of another section.
            sections = descent.end.sections
            if np.sum(sections.modes.poles.imag == 0) > 2:
                sections = Sections.from_modes(sections.modes, sections.bounds)
            leap = fine and len(history) > _ROUND  # and then the nodes must follow every step
            fit = Fit(nodes if leap else nodes(sections), sections)
            honest = abs(fit.cost - history[-1]) <= max(tol * fit.cost, 100 * fit.noise)
            history[-1], converged = fit.cost, descent.converged and honest
            errors = np.sqrt(history[-_STALL:])
            stalled = len(history) > _STALL and not converged and errors[0] - errors[-1] < least
            if converged or stalled or len(history) > steps or len(descent.costs) == 1:
                return Minimum(fit.sections, history, converged, stalled, descent.bounded)

    def _search(self, order: int) -> list[Minimum]:
        balanced = self.target.problem.balanced
        truncated = self.start(balanced.truncated(order)) if balanced.sys.order else None
        found = [self.descend(self.padded(truncated, order))]
        for states in (1, 2)[: order * (order <= self._ladder)]:
            lower = self._found[order - states][0].sections if order > states else None
            found += map(self.descend, self.grown(lower, states, count=states))
            found.sort(key=lambda minimum: minimum.cost)
            # Smooth models have few minima: while all starts agree, two of them are enough.
            if order > 4 and all(map(_agree, (found, *(self._found[order - k] for k in (1, 2))))):
                return found

        exchanges = _EXCHANGE_WORK // (_STEPS_PER_EXCHANGE * self.step_work(order))
        trials = self._exchanges(found[0].sections)
        while trials and (exchanges := exchanges - 1) >= 0:
            self._options.progress(f"exchanging poles at order {order}")
            found.append(self.descend(trials.pop(0)))
            if found[-1].cost < _BETTER * found[0].cost:
                trials = self._exchanges(found[-1].sections)
            found.sort(key=lambda minimum: minimum.cost)
        return found

    def _exchanges(self, sections: Sections) -> list[Sections]:
        """Add a promising pair, then drop the older pair that has become least useful."""
        if sections.order < 3:
            return []
        fit, trials = Fit(self.target.base, sections), []
        for new in self._growth.best(fit, 2, 2, sections.bounds):
            larger = _with_pair(sections, new)
            rises = Fit(self.target.nodes(larger), larger).usefulness()[1 : larger.pairs]
            trials.append(_without(larger, 1 + int(np.argmin(rises))))
        return trials

    def _widened(self, bounds: Bounds, poles: Array) -> Bounds:
        slow = min(bounds.slow, abs(poles.real).min() / _LEEWAY) or bounds.slow
        fast = max(bounds.fast, abs(poles).max() * _LEEWAY)
        if self._options.max_pole is not None:
            fast = self._options.max_pole * (1 - 1e-7)  # rounding must not cross the bound
        return Bounds(min(slow, fast / _LEEWAY), fast)


def _agree(found: list[Minimum]) -> bool:
    return found[-1].cost <= _SAME * found[0].cost


def _with_pair(sections: Sections, pair: Modes) -> Sections:
    new = Sections.from_modes(pair, sections.bounds)
    a, b, B, C = (np.concatenate([getattr(new, name), getattr(sections, name)]) for name in "abBC")
    return replace(sections, a=a, b=b, B=B, C=C)


def _without(sections: Sections, k: int) -> Sections:
    a, b, B, C = (np.delete(getattr(sections, name), k, 0) for name in "abBC")
    return replace(sections, a=a, b=b, B=B, C=C)
