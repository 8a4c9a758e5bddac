"""The response of a closed loop over time."""

from __future__ import annotations

import control as ct
import numpy as np
import scipy.signal

from .._support.base import Array
from .._systems.dense import Dense
from .._systems.equilibration import equilibrate
from .delayed import DelayedPlant
from .loop import Loop
from .plant import ModelPlant

_STEPS = 20_000  # of a simulation with dead time, at least


def simulate(loop: Loop, t: Array, kind: str, omega: float) -> Array:
    """The outputs of S P, as (output, time), with an impulse or cos(omega t) on every input."""
    with np.errstate(all="ignore"):
        if isinstance(loop.plant, DelayedPlant):
            return _with_buffer(loop.plant, loop.controller.decomposed, t - t[0], kind, omega)
        assert isinstance(loop.plant, ModelPlant)
        sys = loop.plant.closed(loop.controller)
        B, D = sys.B.sum(axis=1)[:, None], sys.D.sum(axis=1)[:, None]
        u, x0 = np.cos(omega * t), np.zeros(sys.order)
        if kind == "impulse":
            u, x0 = ((t == t[0]) / sys.time.dt, x0) if sys.time.dt else (0 * t, B.ravel())
        model = Dense(sys.A, B, sys.C, D, sys.time).to_ss(sys.time.dt or 0)
        return np.array(ct.forced_response(model, t, u, x0, squeeze=False).outputs)


def _with_buffer(
    plant: DelayedPlant, controller: Dense, t: Array, kind: str, omega: float
) -> Array:
    """Step the open loop, from the delayed input v to y and K y, and read v from a buffer.

    In continuous time every signal is a straight line within a step, and so is the buffer.
    """
    (p, m), time = plant.D.shape, plant.time
    y_and_Ky = Dense(
        controller.A,
        controller.B,
        np.pad(controller.C, [(p, 0), (0, 0)]),
        np.vstack([np.eye(p), controller.D]),
        time,
    )
    sys, step = y_and_Ky @ plant.model, float(time.dt or t[-1] / max(_STEPS, len(t)))
    if time.discrete:
        A, B, C, D, lags = np.eye(sys.order) + sys.A, sys.B, sys.C, sys.D, plant.delays
    else:
        (A, B, C, D, _), lags = (
            scipy.signal.cont2discrete((*equilibrate(sys.A, sys.B, sys.C), sys.D), step, "foh"),
            plant.delays / step,
        )
    grid_times = step * np.arange(round(t[-1] / step) + 1)
    reference = np.cos(omega * grid_times) if kind != "impulse" else (grid_times == 0) / step
    reference[0] /= 1 if time.discrete or kind == "impulse" else 2  # a jump, as a ramp around it

    whole, inputs = np.minimum(lags, len(grid_times)).astype(int), np.arange(m)
    newer, lead = 1 - (lags - whole), whole.max() + 1
    at_once = newer * (whole == 0)  # the share of v that is the present error
    solve = np.linalg.inv(np.eye(m) + at_once[:, None] * D[p:])
    errors, x = np.zeros((m, lead + len(grid_times))), np.zeros(sys.order)
    outputs = np.empty((p, len(grid_times)))
    for k, r in enumerate(reference):
        past = (
            newer * errors[inputs, lead + k - whole]
            + (1 - newer) * errors[inputs, lead + k - whole - 1]
        )
        free = C @ x
        v = solve @ (past + at_once * (r - free[p:]))
        both = free + D @ v
        outputs[:, k], errors[:, lead + k], x = both[:p], r - both[p:], A @ x + B @ v
    return np.array([np.interp(t, grid_times, output) for output in outputs])
