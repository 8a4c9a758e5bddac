"""python-control's `balred`, as the baseline in `compare`."""

from __future__ import annotations

import control as ct

from .._problem.gap import GapProblem
from .._problem.problem import Problem
from .._support.messages import filtered
from .._systems.dense import Dense
from .base import Method, Options, Outcome


class Balred(Method):
    def __init__(self, problem: Problem, options: Options) -> None:
        if problem.time.discrete:
            raise ValueError("not run: balred would treat this discrete-time model as continuous.")
        if isinstance(problem, GapProblem):
            raise ValueError("not run: balred of the coprime factors is method='fwbt'.")
        if problem.large:
            raise ValueError("not run: balred needs a dense model.")
        if options.match_dc:
            raise ValueError("not run: balred(method='matchdc') can crash the interpreter.")
        super().__init__(problem, options)

    def reduce(self, order: int) -> Outcome:
        sys = self.problem.stable
        with filtered("ignore"):  # a lowered order shows in the result
            full = ct.ss(sys.A, sys.B, sys.C, sys.D, 0, remove_useless_states=False)
            reduced = ct.balred(full, order)
        return self.outcome(Dense(reduced.A, reduced.B, reduced.C, sys.D, sys.time), "balred")
