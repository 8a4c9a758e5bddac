"""Where a further pole would help most."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..._support.base import Array
from ..._systems.dense import Dense
from ..sections import Modes, PoleRange, Sections
from .least_squares import Nodes
from .projection import Projection

_PER_DECADE = 4  # broad candidates
_MOST_BROAD, _MOST_RESONANT = 24, 800
_SHORTLIST = 12  # candidates whose gain is computed exactly
_BROAD_ANGLE = np.exp(1j * np.radians(110))


def slowest_motion(model: Dense) -> float:
    """The slowest pole's magnitude in s; a pole that is repeated k times acts k times slower."""
    speeds = abs(model.time.to_s(model.poles))
    return float(speeds.min() if model.modal else 1 / np.sum(1 / speeds))


class Growth:
    """Candidate poles: the model's own resonances, and broad ones across its frequencies."""

    def __init__(self, nodes: Nodes, model: Dense) -> None:
        self._nodes, poles = nodes, model.time.to_s(model.poles)
        resonant = np.unique(poles[poles.imag > abs(poles.real)])
        self.resonant = bool(len(resonant))
        resonant = resonant[:: len(resonant) // _MOST_RESONANT + 1]
        low, high = slowest_motion(model) / 2, 2 * abs(poles).max()
        count = min(_MOST_BROAD, int(_PER_DECADE * np.log10(high / low)) + 2)
        radii = np.geomspace(low, high, count)
        self._poles = np.concatenate([-radii, _BROAD_ANGLE * radii, resonant])
        self._broad = np.arange(len(self._poles)) < 2 * count

    @cached_property
    def _atoms(self) -> tuple[Array, Array]:
        """Each candidate's response at the nodes, and its energy under the weights."""
        left, right = self._nodes.left, self._nodes.right
        atoms = 1 / (self._nodes.s - self._poles[:, None])
        gain = np.sum(abs(right) ** 2, axis=(0, 1))
        gain = gain if left is None else gain * np.sum(abs(left) ** 2, axis=(0, 1))
        return atoms, (atoms.real**2 + atoms.imag**2) @ gain

    def best(
        self, fit: Projection | None, states: int, count: int, pole_range: PoleRange
    ) -> list[Modes]:
        """The `count` most promising real poles (one state) or pairs (two), far apart.

        `fit` is on the base nodes; None is the model of order 0.
        """
        atoms, energy = self._atoms
        Z = fit.pulled_back() if fit else self._nodes.pull_back(self._nodes.values)
        overlap = (atoms @ Z.reshape(-1, atoms.shape[1]).T).reshape(-1, *Z.shape[:2]).conj()
        real = self._poles.imag == 0
        overlap[real] = overlap[real].real
        score = np.sum(abs(overlap) ** 2, axis=(1, 2)) / energy
        wanted = real == (states == 1)
        ranked = np.flatnonzero(wanted)[np.argsort(-score[wanted])]
        chosen = np.union1d(ranked[:_SHORTLIST], np.flatnonzero(wanted & self._broad))
        inputs = np.linalg.svd(overlap[chosen].real if states == 1 else overlap[chosen])[2][:, 0]
        modes = Modes(self._poles[chosen], np.zeros((len(chosen), len(Z))), inputs)
        score = score[chosen]
        if fit and states == 2:
            score = fit.gains(Sections.from_modes(modes, pole_range))

        picked: list[int] = []
        for k in np.argsort(-score):
            pole, others = modes.poles[k], modes.poles[picked]
            if len(picked) < count and np.all(abs(pole - others) > abs(pole + others.conj()) * 0.8):
                picked.append(int(k))
        return [modes.select(np.array([k])) for k in picked]
