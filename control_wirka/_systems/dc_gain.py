"""Give a model a DC gain."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._support.base import Array
from .dense import Dense

_DC_TOLERANCE = 1e-10


def with_dc_gain(model: Dense, gain: Array) -> Dense:
    """The model with the least change of B and C that gives it this DC gain.

    Raises LinAlgError if no small change does.
    """
    if not model.order:
        return replace(model, D=gain)
    model, p, m = model.decomposed, *gain.shape
    resolvent = np.linalg.inv(-model.A)
    for _ in range(20):  # Newton's method; the gain is bilinear
        states, outputs = resolvent @ model.B, model.C @ resolvent
        gap = gain - model.D - model.C @ states
        if abs(gap).max() <= _DC_TOLERANCE**1.5 * (abs(model.C) @ abs(states) + abs(model.D)).max():
            return model
        jacobian = np.hstack([np.kron(np.eye(p), states.T), np.kron(outputs, np.eye(m))])
        dC, dB = np.split(np.linalg.lstsq(jacobian, gap.ravel(), rcond=1e-13)[0], [model.C.size])
        model = replace(model, B=model.B + dB.reshape(-1, m), C=model.C + dC.reshape(p, -1))
    if abs(gap).max() > _DC_TOLERANCE * (abs(model.C) @ abs(states) + abs(model.D)).max():
        raise np.linalg.LinAlgError("the DC gain is out of reach")
    return model
