"""Enns' frequency-weighted balanced truncation."""

from __future__ import annotations

from dataclasses import replace

from .base import Method, Outcome


class Fwbt(Method):
    def exact_or_empty(self, order: int) -> Outcome | None:
        """Singular perturbation has work to do at order 0 too."""
        return super().exact_or_empty(order) if order or not self.problem.stable.order else None

    def reduce(self, order: int) -> Outcome:
        balanced = self.problem.balanced
        order = min(order, balanced.sys.order)
        if self.options.match_dc:
            model, reason = balanced.residualised(order), "singular perturbation"
            # States that the weights hide are not in the balanced model, but have a DC gain too.
            model = replace(model, D=model.D + self.problem.dc_gain - model.dc_gain)
        else:
            model, reason = balanced.truncated(order), "balanced truncation"
        return self.outcome(
            model,
            reason,
            singular_values=balanced.singular_values,
            shortfall="the weights hide the others, so that is the minimal order under them",
        )
