"""What IRKA and W-IRKA share: dominant shifts, mirroring, and when to stop."""

from __future__ import annotations

import contextlib
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import chain, cycle, islice
from typing import NamedTuple

import numpy as np

from .._analysis.laurent import principal_parts
from .._analysis.measure import Measure
from .._krylov.basis import Shift, krylov_bases
from .._krylov.dominant import Mode, ranked_modes
from .._problem.problem import Problem
from .._support.base import Array
from .._support.threads import blas_threads
from .._systems.dc_gain import with_dc_gain
from .._systems.dense import Dense
from .._systems.pencil import Pencil
from .._systems.stability import is_stable
from .base import Method, Options, Outcome

_TOL, _MAXITER = 1e-6, 100
_MUCH_WORSE = 1.2  # the error from the dominant poles, beside that from another start
_FINALISTS = 4  # iterates whose error is integrated accurately when the iteration cycles


class Mirrored(NamedTuple):
    """A model's mirrored poles as right and left shifts, and the poles themselves."""

    right: list[Shift]
    left: list[Shift]
    poles: Array


class Iterate(NamedTuple):
    model: Dense
    shifts: list[Shift]
    mirrored: Mirrored


class Run(NamedTuple):
    iterates: Iterator[Iterate]
    nu: int | None = None


class Iteration(Method):
    """A fixed-point iteration on the shifts."""

    def __init__(self, problem: Problem, options: Options, on_surrogate: bool = False) -> None:
        super().__init__(problem, options)
        # Unstable poles are split off the surrogate; the sparse model would still have them.
        large = None if on_surrogate or problem.kept.order else problem.large
        self.pencil: Pencil = large or problem.stable.form

    @property
    @abstractmethod
    def measure(self) -> Measure:
        """The norm in which iterates are compared."""

    @cached_property
    def modes(self) -> list[Mode]:
        """The poles of the model, or of its surrogate, by dominance."""
        return ranked_modes(principal_parts(self.problem.stable), self.problem.time)

    def _other_starts(self, order: int) -> Iterator[list[Mode]]:
        """The poles of the balanced truncation, and then poles around a circle."""
        sys, time = self.problem.stable, self.problem.time
        truncated = self.problem.plain_balanced.truncated(order)
        if modes := ranked_modes(principal_parts(truncated), time):
            yield modes
        radius = np.median(abs(time.to_s(sys.poles)))
        angles = np.pi * (np.arange(order // 2 + 1) + 0.5) / (order // 2 + 1)
        poles = time.from_s(-radius * (0.3 + 1j * np.tan(angles / 2)).conj())
        U, _, Vh = np.linalg.svd(sys(time.from_s(radius * 0.3))[:, :, 0].real)
        yield [Mode(pole, 1.0, U[:, 0], Vh[0]) for pole in poles]

    def bases(self, right: Sequence[Shift], left: Sequence[Shift]) -> tuple[Array, Array]:
        return krylov_bases(self.pencil, right, left, self.options.workers)

    def shifts(self, modes: Sequence[Mode]) -> tuple[list[Shift], list[Shift]]:
        """Right and left shifts at the mirror images of the poles; an unstable pole stays."""
        time = self.problem.time
        s = time.to_s([mode.pole for mode in modes])
        points = time.from_s(abs(s.real) - 1j * s.imag)
        points = np.where([bool(mode.pole.imag) for mode in modes], points, points.real)
        return (
            [Shift(point, mode.input) for point, mode in zip(points, modes)],
            [Shift(point, mode.output) for point, mode in zip(points, modes)],
        )

    def mirror(self, model: Dense) -> Mirrored:
        outputs: Array
        inputs: Array
        if model.shape == (1, 1):
            poles = np.linalg.eigvals(model.A).astype(complex)
            outputs = inputs = np.ones((model.order, 1))
        else:
            poles, X = np.linalg.eig(model.A)
            outputs, inputs = (model.C @ X).T, np.linalg.pinv(X) @ model.B
        modes = [Mode(p, 0, c, b) for p, c, b in zip(poles + 0j, outputs, inputs) if p.imag >= 0]
        return Mirrored(*self.shifts(modes), poles)

    def fill(self, modes: Sequence[Mode], places: int) -> list[Mode]:
        """The first modes, repeated if need be; a real pole stands in for a pair that is cut."""
        chosen, time = [], self.problem.time
        for mode in cycle(modes):
            if places <= 0:
                break
            if mode.pole.imag and places == 1:
                pole = complex(time.from_s(-abs(time.to_s(mode.pole))).real)
                mode = Mode(pole, mode.size, _real(mode.output), _real(mode.input))
            chosen.append(mode)
            places -= states(mode)
        return chosen

    def dc_shifts(self, order: int) -> list[Shift]:
        """Left shifts at zero frequency, in the directions of the DC gain, under match_dc."""
        if not self.options.match_dc:
            return []
        U = np.linalg.svd(self.problem.dc_gain, full_matrices=False)[0]
        return [Shift(0j, direction) for direction in U.T[:order]]

    def run(self, order: int, dominant: list[Mode], start: Callable[[list[Mode]], Run]) -> Outcome:
        """Iterate from the dominant poles, and from other starts where those mean little.

        A repeated pole has no residue to rank it by. An all-pass section has a zero at its
        mirrored pole, and a delay is mirrored to infinity, so the projection may be singular.
        """
        found: list[Outcome] = []
        for modes in chain([dominant], self._other_starts(order)):
            with contextlib.suppress(np.linalg.LinAlgError):
                found.append(self._settle(*start(modes)))
            if found and self.problem.stable.modal:
                return found[0]
        if not found:
            raise np.linalg.LinAlgError("the projection is singular from every start")
        measure = self.measure
        errors = [
            measure.h2(o.candidate.part) if is_stable(o.candidate.part) else np.inf for o in found
        ]
        return next(o for o, error in zip(found, errors) if error <= _MUCH_WORSE * min(errors))

    def _settle(self, iterates: Iterator[Iterate], nu: int | None) -> Outcome:
        """Iterate until the shifts settle. If they do not, keep the best stable iterate."""
        tol, maxiter = self.options.tol or _TOL, self.options.maxiter or _MAXITER
        seen: list[Iterate] = []
        history: list[float] = []
        reason = f"the shifts still moved after maxiter={maxiter} iterations"
        with blas_threads():
            try:
                for iterate in islice(iterates, maxiter):
                    seen.append(iterate)
                    history.append(self._change(iterate.shifts, iterate.mirrored.right))
                    self.options.progress(f"iteration {len(seen)}, change {history[-1]:.0e}")
                    if history[-1] <= tol:
                        reason = "the shifts settled on an unstable model"
                        break
            except np.linalg.LinAlgError:
                if not seen:
                    raise
                reason = "the projection became singular"
            converged = history[-1] <= tol and is_stable(seen[-1].model)
            best = seen[-1] if converged else self._best(seen)
        model, points = (
            best.model,
            np.array([shift.point for shift in best.shifts]) + best.model.time.origin,
        )
        if self.options.match_dc:
            model = with_dc_gain(model, self.problem.dc_gain)
        return self.outcome(
            model,
            "the shifts settled" if converged else reason,
            converged=converged,
            iterations=len(seen),
            shifts=np.sort_complex(np.concatenate([points, points[points.imag != 0].conj()])),
            history=tuple(history),
            nu=nu,
        )

    def _change(self, old: list[Shift], new: list[Shift]) -> float:
        """The largest relative distance from a shift of either set to the other set."""
        a, b = (self.problem.time.to_s([shift.point for shift in shifts]) for shifts in (old, new))
        distance = abs(a[:, None] - b) / np.maximum(abs(a[:, None]) + abs(b), 1e-300) * 2
        return float(max(distance.min(axis=0).max(), distance.min(axis=1).max()))

    def _best(self, seen: list[Iterate]) -> Iterate:
        measure, time = self.measure, self.problem.time
        stable = [it for it in seen if time.margin(it.mirrored.poles).min() > 0]
        stable.sort(key=lambda it: measure.coarse.norm(measure.error(measure.coarse, it.model)))
        finalists = [it for it in stable[:_FINALISTS] if is_stable(it.model)]
        return min(finalists, key=lambda it: measure.h2(it.model), default=seen[-1])


def states(mode: Mode) -> int:
    return 2 if mode.pole.imag else 1


def _real(direction: Array) -> Array:
    return (direction * direction[abs(direction).argmax()].conj()).real
