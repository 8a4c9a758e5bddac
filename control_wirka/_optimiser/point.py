"""A specification's figures for some parameters, read on nodes that resolve a model near them."""

from __future__ import annotations

import numpy as np

from .._problem.candidate import Candidate
from .._support.base import Array
from .budget import Budget
from .nodes import Nodes, Site, Trial
from .parametrisation import Parameters
from .readings import Energy, Peaks
from .specification import Specification
from .terms import Reader, Term

_INSIDE = 5e-4  # a descent aims this far within a bound, so that the true figure meets it
_VERDICT, _NEW_NODES = 0.25, 0.5  # their work, in steps
_DRIFT = 0.6  # radians between neighbouring nodes; beyond it they no longer resolve the poles


class Anchor:
    """A candidate that the specification admits, with nodes that resolve it.

    If it is `sharp`, they lie on its peaks too.
    """

    def __init__(
        self,
        spec: Specification,
        parameters: Parameters,
        candidate: Candidate,
        budget: Budget,
        sharp: bool,
    ) -> None:
        self.spec, self.parameters, self.candidate = spec, parameters, candidate
        self.budget, self.sharp = budget, sharp
        sites: dict[Site, list[Term]] = {}
        for term in spec.terms:
            sites.setdefault(term.site(candidate), []).append(term)
        self.nodes: list[Nodes] = []
        self.readers: dict[Term, tuple[int, Reader]] = {}
        for site, terms in sites.items():
            peaks = [term.peaks(candidate) if sharp else np.zeros(0) for term in terms]
            nodes = Nodes(site, np.concatenate(peaks))
            self.readers |= {t: (len(self.nodes), t.reader(candidate, nodes)) for t in terms}
            self.nodes.append(nodes)
        self.s = np.concatenate([nodes.s for nodes in self.nodes])
        edges = np.cumsum([0, *(len(nodes.s) for nodes in self.nodes)])
        self.slices = [slice(*ends) for ends in zip(edges, edges[1:])]
        self.offsets = np.array([0, *(np.log(bound.limit) - _INSIDE for bound in spec.bounds)])
        self.response = parameters.response(self.s)
        self.phases: list[Array] = []


class Point:
    """The `levels` of some parameters: the logarithms of the objective, and of each bound's excess.

    `figures` holds the readings behind each level.
    """

    def __init__(self, anchor: Anchor, parameters: Parameters) -> None:
        self.anchor, self.parameters, spec = anchor, parameters, anchor.spec
        response, phase = parameters.response_and_phase(anchor.s)
        change = parameters.frame.unit * (response - anchor.response)
        self._trials = [
            Trial(nodes, parameters, change[..., own], phase[own])
            for nodes, own in zip(anchor.nodes, anchor.slices)
        ]
        readings = {term: read(self._trials[k]) for term, (k, read) in anchor.readers.items()}
        objective = [readings[term] for term in spec.objective]
        self.figures: list[list[Energy | Peaks]] = [
            [Energy.pooled(objective)] if spec.p == 2 else objective,  # type: ignore[arg-type]
            *([readings[term] for term in bound.terms] for bound in spec.bounds),
        ]
        self.offsets = anchor.offsets
        self.levels = [max(each.level for each in figure) for figure in self.figures] - self.offsets

    @classmethod
    def at(
        cls, spec: Specification, parameters: Parameters, budget: Budget, sharp: bool = False
    ) -> Point | None:
        """Return the point on nodes of its own, or None if the specification does not admit it."""
        try:
            candidate = spec.candidate(parameters)
            budget.charge(_VERDICT)
            if not spec.admits(candidate):
                return None
            budget.charge(_NEW_NODES)
            anchor = Anchor(spec, parameters, candidate, budget, sharp)
            point = cls(anchor, parameters)
        except np.linalg.LinAlgError:
            return None
        anchor.phases = [trial.phase for trial in point._trials]
        return point if np.isfinite(point.levels).all() else None

    def sharpened(self) -> Point:
        """Return an anchored point again, on nodes that lie on its peaks too."""
        old = self.anchor
        point = Point(
            Anchor(old.spec, old.parameters, old.candidate, old.budget, True), old.parameters
        )
        point.anchor.phases = [trial.phase for trial in point._trials]
        return point

    def moved(self, parameters: Parameters) -> Point | None:
        """Return the point for other parameters on the same nodes, unless they overflow."""
        try:
            with np.errstate(over="raise", divide="raise", invalid="raise"):
                return Point(self.anchor, parameters)
        except (np.linalg.LinAlgError, FloatingPointError):
            return None

    @property
    def is_anchored(self) -> bool:
        return self.parameters is self.anchor.parameters

    def anchored(self) -> Point | None:
        """Return the same parameters on nodes of their own, after a true verdict."""
        anchor = self.anchor
        if self.is_anchored:
            return self
        return Point.at(anchor.spec, self.parameters.regrouped(), anchor.budget, anchor.sharp)

    @property
    def needs_new_nodes(self) -> bool:
        """Whether the nodes are stale. To meet a bound exactly, sharp ones follow every step."""
        return self.anchor.sharp and bool(self.anchor.spec.bounds) or self._has_drifted

    @property
    def _has_drifted(self) -> bool:
        """Whether a pole of the model or of a loop has moved off its nodes, or across the axis.

        Both show in how the phase of the characteristic polynomial has changed along the nodes.
        """
        for trial, anchored in zip(self._trials, self.anchor.phases):
            change = np.append(0, trial.phase - anchored)
            turns = (change[1:] - change[:-1] + np.pi) % (2 * np.pi) - np.pi
            if abs(turns).max() > _DRIFT or abs(turns.sum()) > np.pi / 2:
                return True
        return False
