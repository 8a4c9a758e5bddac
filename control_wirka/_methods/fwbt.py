"""Enns' frequency-weighted balanced truncation."""

from __future__ import annotations

from .base import Method, Outcome


class Fwbt(Method):
    def reduce(self, order: int) -> Outcome:
        balanced = self.problem.balanced
        order = min(order, balanced.sys.order)
        if self.options.match_dc:
            model, reason = balanced.residualised(order), "singular perturbation"
        else:
            model, reason = balanced.truncated(order), "balanced truncation"
        return Outcome(
            model,
            reason,
            singular_values=balanced.singular_values,
            shortfall="the weights hide the others, so that is the minimal order under them",
        )
