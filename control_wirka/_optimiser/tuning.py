"""Descend on any objective, from several starts at once.

The norm that stands for a peak is sharpened stage by stage, and each stage drops the worse starts.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._problem.candidate import Candidate
from .._support.base import SMALL_STATES
from .descent import descend
from .objective import Objective
from .parametrisation import Parameters
from .relaxation import Relaxation
from .terms import Term


class _Stage(NamedTuple):
    exponent: float
    starts: int  # how many go on to it
    rounds: int  # between which the nodes are renewed
    steps: int  # in a round
    tol: float
    lead: float  # a start whose cost is this far behind the best, and not catching up, is dropped


_STAGES = (
    _Stage(8, 99, 3, 7, 5e-2, 1.0),
    _Stage(32, 3, 3, 12, 3e-2, 0.3),
    _Stage(128, 2, 3, 12, 2e-2, 0.05),
    _Stage(512, 1, 4, 12, 1e-2, 0.0),
)
# Where a round is dear, fewer starts are tried, and below this many rounds there are fewer stages.
_WORK, _ROUNDS_PER_START, _FEW_ROUNDS = 6e10, 4, 12
_BRIEF = (_Stage(32, 99, 1, 12, 5e-2, 0.3), _Stage(256, 1, 1, 12, 2e-2, 0.0))
_SHARP = 100  # from this exponent on, nodes are put on the peaks
_PENALTY, _STIFFER, _STIFFEST = 3.0, 5.0, 400.0
# A stiffer penalty is the last if it leaves this share of the excess, unless the bounds are close.
_HEADWAY, _CLOSE = 0.8, 1.03
_SAME = 2e-3  # starts have met if their costs, and their latest gains, are this close
_FADES = (0.0, 0.25, 0.5, 0.7, 0.85, 0.95)
_FADE_ROUNDS = 12


@dataclass(frozen=True, eq=False)
class Tuned:
    parameters: Parameters
    candidate: Candidate
    history: tuple[float, ...] = ()  # of the norm that stands for the objective
    cost: float = np.inf
    radius: float = 0.5
    gain: float = 0.0  # of the cost, in the later half of the last round
    settled: bool = False
    watched: frozenset[Term] = frozenset()


class Tuner:
    """Moves parameters whose candidates are made by `realise`, at most `steps` steps each.

    `tol` is that of the last stage.
    """

    def __init__(
        self,
        realise: Callable[[Parameters], Candidate],
        tick: Callable[[str], None],
        tol: float | None = None,
        steps: int | None = None,
    ) -> None:
        self._realise, self._tick, self._tol, self._steps = realise, tick, tol, steps or np.inf

    def minimise(self, objective: Objective, starts: Sequence[Tuned]) -> list[Tuned]:
        """What was found from starts that the objective admits, they too, the best first."""
        if not starts:
            return []
        runs, found, penalty = (
            [Tuned(start.parameters, start.candidate) for start in starts],
            [*starts],
            _PENALTY,
        )
        stages: tuple[_Stage, ...] = (
            _STAGES if _affordable_rounds(objective, starts[0]) >= _FEW_ROUNDS else _BRIEF
        )
        stages = (*stages[:-1], stages[-1]._replace(tol=self._tol or stages[-1].tol))
        for stage in stages:
            runs, passed = self._stage(objective, runs[: stage.starts], stage, penalty)
            found += passed * (stage.exponent > _SHARP)
        while (before := objective.excess(runs[0].candidate)) > 1 and (
            penalty := penalty * _STIFFER
        ) < _STIFFEST:
            runs, passed = self._stage(objective, runs, stages[-1], penalty)
            found += passed
            if objective.excess(runs[0].candidate) > max(_CLOSE, 1 + _HEADWAY * (before - 1)):
                break
        return sorted(found, key=lambda run: objective.rank(run.candidate))

    def stabilised(self, start: Tuned, distance: Objective) -> Tuned | None:
        """A controller that keeps the loops, from one that does not.

        With all that the start lacks added to it, it is the full controller. That addition is
        faded out as fast as the loops allow, while the start moves to keep them close.
        """
        problem, share = start.candidate.problem, 1.0
        lacking = problem.full + -start.candidate.whole

        def helped(share: float, parameters: Parameters) -> Candidate:
            plain = self._realise(parameters)
            return (
                replace(
                    plain,
                    kept=plain.kept + replace(lacking, C=share * lacking.C, D=share * lacking.D),
                )
                if share
                else plain
            )

        run = start
        for _ in range(_FADE_ROUNDS):
            faded = ((share * fade, helped(share * fade, run.parameters)) for fade in _FADES)
            share, candidate = next(((s, c) for s, c in faded if c.keeps_loops), (share, None))
            if candidate is None:
                return None
            run = Tuned(run.parameters, candidate)
            if not share:
                return run
            run = Tuner(partial(helped, share), self._tick)._round(
                distance, run, _STAGES[0], _PENALTY
            )
        return None

    def _stage(
        self, objective: Objective, runs: list[Tuned], stage: _Stage, penalty: float
    ) -> tuple[list[Tuned], list[Tuned]]:
        """The runs that are still in the race, the best first, and all that they passed through."""
        runs, passed = [replace(run, settled=False) for run in runs], []
        for _ in range(stage.rounds + objective.is_long):
            self._tick(f"tuning order {runs[0].candidate.whole.order}")
            moved = [self._round(objective, run, stage, penalty) for run in runs if not run.settled]
            runs = sorted([run for run in runs if run.settled] + moved, key=lambda run: run.cost)
            passed += moved
            runs = runs[:1] + [
                run
                for before, run in zip(runs, runs[1:])
                if max(run.cost - before.cost, abs(run.gain - before.gain)) > _SAME
                and run.cost - run.gain < runs[0].cost + stage.lead
            ]
        return runs, passed

    def _round(self, objective: Objective, run: Tuned, stage: _Stage, penalty: float) -> Tuned:
        """Descend on fixed nodes, and go back along the path until the true verdict agrees."""
        watched = run.watched or objective.critical([run.candidate], frozenset())
        relaxation = Relaxation(
            objective.only(watched),
            run.candidate,
            run.parameters,
            stage.exponent,
            penalty,
            stage.exponent > _SHARP,
        )
        steps = int(min(stage.steps, self._steps - len(run.history)))
        descent = descend(relaxation.start, stage.tol, steps, max(run.radius, 1e-2))
        path, tried, ended = descent.path, [], replace(run, cost=relaxation.start.cost, gain=0.0)
        while len(path) > 1:
            with contextlib.suppress(np.linalg.LinAlgError):
                tried.append(self._realise(path[-1].parameters))
                if objective.admits(tried[-1]):
                    history = (*run.history, *(point.size for point in path[1:]))
                    gain = path[len(path) // 2].cost - path[-1].cost
                    ended = Tuned(
                        path[-1].parameters.regrouped(),
                        tried[-1],
                        history,
                        path[-1].cost,
                        descent.radius,
                        gain,
                    )
                    break
            path = path[: (len(path) + 1) // 2]
        more = objective.critical(tried[-2:], watched)
        settled = path[0].cost - ended.cost < (10 if descent.converged else 3) * stage.tol**2
        return replace(ended, watched=more, settled=settled and more == watched)


def affordable_starts(objective: Objective, start: Tuned) -> int:
    return max(1, int(_affordable_rounds(objective, start) / _ROUNDS_PER_START))


def _affordable_rounds(objective: Objective, start: Tuned) -> float:
    """By a rough count of operations: for a verdict and the steps, with one plant."""
    problem, parameters = start.candidate.problem, start.parameters
    states, entries = problem.size + parameters.order, parameters.D.size
    verdict = (
        4e3 * states**2 if entries == 1 and states > SMALL_STATES else 20 * states**3
    ) * objective.has_loops
    nodes = len(problem.measures[0].rough.s)
    return _WORK / (verdict + 4e3 * nodes * entries * (parameters.order + 10))
