"""W-IRKA, Algorithm 1 of the paper: the left basis is fixed, the right shifts follow the poles."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np

from .._analysis.laurent import SCATTERED, singularities
from .._analysis.measure import Measure
from .._krylov.basis import Shift, project
from .._krylov.dominant import Mode, dominant_pole_search, ranked_modes
from .._problem.problem import Problem
from .._sparse.large import Large
from .._support.base import Array
from .._support.stacks import by_node
from .base import Options, Outcome
from .iteration import Iterate, Iteration, Run, states

# The search for a large model's dominant poles may factor this many states in all, within
# this range of factorisations per pole.
_STATES_FACTORED, _FACTORISATIONS_PER_POLE = 500_000, (2, 12)
_SAME_POLE = 1e-3


class Wirka(Iteration):
    def __init__(self, problem: Problem, options: Options, on_surrogate: bool = False) -> None:
        if not (problem.left.rational and problem.right.rational):
            raise ValueError(
                "method='wirka' takes its shifts from the poles of one rational weight, which a "
                "delay, a measured plant, a list of plants or so low a floor does not give. "
                "Use 'auto' or 'fwbt'."
            )
        super().__init__(problem, options, on_surrogate)

    @property
    def measure(self) -> Measure:
        return self.problem.measure

    def reduce(self, order: int) -> Outcome:
        nu = self.options.nu
        if nu != "best":
            return self.at(order, nu)
        best = min(self._on_surrogate.sweep(order), key=_merit)
        return best if self._on_surrogate is self else self.at(order, best.nu)

    def at(self, order: int, nu: int | None) -> Outcome:
        """With this ν, or by the paper's rule."""
        return self.run(order, self._dominant(order), partial(self._start, order, nu))

    def sweep(self, order: int) -> list[Outcome]:
        """A run for each value of ν that gives other shifts."""
        found, values = [], {self._feasible(order, nu) for nu in range(order + 1)}
        for nu in sorted(values):
            with contextlib.suppress(np.linalg.LinAlgError):
                found.append(self.at(order, nu))
        if not found:
            raise np.linalg.LinAlgError("the projection is singular for every ν")
        return found

    @cached_property
    def _on_surrogate(self) -> Wirka:
        return Wirka(self.problem, self.options, True) if isinstance(self.pencil, Large) else self

    def _feasible(self, order: int, nu: int) -> int:
        """The model supplies the poles that the weight lacks."""
        places = order - len(self.dc_shifts(order))
        return max(min(nu, places), places - sum(map(states, self._weight_modes)))

    def _start(self, order: int, nu: int | None, dominant: list[Mode]) -> Run:
        at_dc = self.dc_shifts(order)
        places = order - len(at_dc)
        nu = self._feasible(order, _nu(dominant, order) if nu is None else nu)
        modes = self.fill(dominant, nu) + self.fill(self._weight_modes, places - nu)
        right, left = self.shifts(modes)
        right += self.shifts(self.fill(dominant, len(at_dc)))[0]
        return Run(self._iterates(right, at_dc + left), nu)

    def _iterates(self, right: list[Shift], left: list[Shift]) -> Iterator[Iterate]:
        V, W = self.bases(right, left)
        while True:
            model = project(self.pencil, W, V)
            mirrored = self.mirror(model)
            yield Iterate(model, right, mirrored)
            right = mirrored.right
            V, _ = self.bases(right, [])

    def _dominant(self, count: int) -> list[Mode]:
        """The model's poles by dominance. Past those that a search finds come the surrogate's."""
        if not isinstance(self.pencil, Large):
            return self.modes
        least, most = (count * each for each in _FACTORISATIONS_PER_POLE)
        effort = int(np.clip(_STATES_FACTORED // self.pencil.order, least, most))
        parts = dominant_pole_search(self.pencil, count, self.options.workers, effort)[0]
        poles = np.array([part.pole for part in parts])
        rest = [m for m in self.modes if np.all(abs(m.pole - poles) > _SAME_POLE * abs(m.pole))]
        return ranked_modes(parts, self.problem.time) + rest

    @cached_property
    def _weight_modes(self) -> list[Mode]:
        """The poles of both weights by normalised residue, with directions for the model.

        A residue gives the direction on the weight's side; the model's response at the
        mirrored pole carries it to the other.
        """
        sys, time, modes = self.problem.stable, self.problem.time, []
        for weight, on_output in ((self.problem.right, False), (self.problem.left, True)):
            found = ranked_modes(singularities(weight, weight.poles, time, SCATTERED), time)
            responses = sys(time.from_s(-time.to_s([mode.pole for mode in found])))
            for mode, G in zip(found, by_node(responses)):
                G, direction = (G.T, mode.input) if on_output else (G, mode.output)
                near, far = _directions(G if mode.pole.imag else G.real, direction.conj())
                output, input = (near, far) if on_output else (far, near)
                modes.append(Mode(mode.pole, mode.size / found[0].size, output, input))
        return sorted(modes, key=lambda mode: -mode.size)


def _merit(outcome: Outcome) -> tuple[bool, bool, float]:
    """Stable models first, then those that keep the loop, by their error."""
    error = outcome.candidate.h2_error
    return error == np.inf, not outcome.candidate.keeps_loops, error


def _nu(modes: list[Mode], order: int) -> int:
    """The number of poles before the steepest drop in the model's residues."""
    counts = np.cumsum([states(mode) for mode in modes])
    drops = [a.size / b.size for a, b, k in zip(modes, modes[1:], counts) if k <= order / 2]
    return int(counts[np.argmax(drops)]) if drops else 0


def _directions(G: Array, direction: Array) -> tuple[Array, Array]:
    """An input direction of G, its strongest if the weight has no preference, and the output."""
    if G.shape == (1, 1):
        return np.ones(1), np.ones(1)
    if len(direction) != G.shape[1] or not (G @ direction).any():
        direction = np.linalg.svd(G)[2][0].conj()
    return direction, (G @ direction).conj()
