"""Enns' frequency-weighted balanced truncation."""

from __future__ import annotations

from dataclasses import replace

from .base import Method, Outcome, dc_gain


class Fwbt(Method):
    def reduce(self, order: int) -> Outcome:
        balanced = self.problem.balanced
        order = min(order, balanced.sys.order)
        if self.options.match_dc:
            model, reason = balanced.residualised(order), "singular perturbation"
            # States that the weights hide are not in the balanced model, but have a DC gain too.
            model = replace(model, D=model.D + dc_gain(self.problem.stable) - dc_gain(model))
        else:
            model, reason = balanced.truncated(order), "balanced truncation"
        return Outcome(
            model,
            reason,
            singular_values=balanced.singular_values,
            shortfall="the weights hide the others, so that is the minimal order under them",
        )
