"""The response of a closed loop over time, at any times."""

from __future__ import annotations

import numpy as np
import scipy.linalg as la
import scipy.signal

from .._support.base import Array
from .._systems.dense import Dense
from .._systems.equilibration import equilibrate
from .delayed import DelayedPlant
from .loop import Loop
from .plant import ModelPlant

_TICK = 1e-6  # the least step in continuous time, relative to the fastest time constant
_FIRST_STEPS, _MOST_STEPS = 2**14, 2**22  # of a simulation with dead time
_SETTLED = 2e-3  # what halving the step may change, relative to the response's peak
_BLOCK, _GROWTH = 128, 1e3  # samples that are taken at once, and what a state may grow by in them
_ECHOES = 64  # rounds through the dead time after which a jump may still be seen


def simulate(loop: Loop, t: Array, kind: str, omega: float, limit: float = np.inf) -> Array:
    """Return the outputs of S P, as (output, time), from rest at the first time.

    Every input is an impulse or cos(omega t). Outputs are NaN once they have passed `limit`.
    """
    with np.errstate(all="ignore"):
        if isinstance(loop.plant, DelayedPlant):
            return _with_dead_time(loop.plant, loop.controller.decomposed, t, kind, omega, limit)
        assert isinstance(loop.plant, ModelPlant)
        return _within(limit, _driven(loop.plant.closed(loop.controller), t, kind, omega))


def _within(limit: float, outputs: Array) -> Array:
    inside = np.minimum.accumulate(np.hypot.reduce(outputs, axis=0, initial=0) <= limit)
    return np.where(inside, outputs, np.nan)


def _driven(sys: Dense, t: Array, kind: str, omega: float) -> Array:
    """Return the exact response, as the free motion of the model and of its input's source."""
    dt, (A, B, C) = float(sys.time.dt or 0), equilibrate(sys.A, sys.B, sys.C)
    b, d, x = B.sum(axis=1), sys.D.sum(axis=1), np.zeros(len(A))
    if kind != "impulse":
        rate = np.expm1(1j * omega * dt) if dt else 1j * omega
        source = np.array([[rate.real, -rate.imag], [rate.imag, rate.real]])
        u = np.array([np.cos(omega * t[0]), np.sin(omega * t[0])])
    elif dt:
        source, u = -np.eye(2), np.array([1 / dt, 0])
    else:
        source, u, x = np.zeros((2, 2)), np.zeros(2), b
    A = la.block_diag(A, source)
    A[:-2, -2] = b
    tick = dt or _TICK / max(la.norm(A, 1), 1 / (t[-1] - t[0]))
    increment = A if dt else tick * A @ (np.eye(len(A)) + tick * A / 2)
    steps = np.round((t - t[0]) / tick)
    states = _advanced(increment, np.append(x, u), steps)
    if not dt:
        states += A @ states * (t - t[0] - tick * steps)
    return C @ states[:-2] + np.outer(d, states[-2])


def _advanced(increment: Array, start: Array, steps: Array) -> Array:
    """Return (I + increment)ᵏ start for each k in `steps`, by repeated squaring."""
    states = np.repeat(start[:, None], len(steps), axis=1)
    while steps.any():
        steps, odd = np.divmod(steps, 2)
        states[:, odd == 1] += increment @ states[:, odd == 1]
        increment = 2 * increment + increment @ increment
    return states


def _with_dead_time(
    plant: DelayedPlant, controller: Dense, t: Array, kind: str, omega: float, limit: float
) -> Array:
    """Simulate with a buffer. In continuous time, halve the step until that changes nothing."""
    p, time, elapsed = len(plant.D), plant.time, t - t[0]
    C, D = np.pad(controller.C, [(p, 0), (0, 0)]), np.vstack([np.eye(p), controller.D])
    sys = Dense(controller.A, controller.B, C, D, time) @ plant.model  # from v to y and K y

    def response(step: float) -> Array:
        if elapsed[-1] > _MOST_STEPS * step:
            raise ValueError(
                f"timepts spans {elapsed[-1]:g}, which with this delay takes more than "
                f"{_MOST_STEPS:,} steps. Give an earlier final time."
            )
        grid = step * np.arange(round(elapsed[-1] / step) + 4)
        reference = (grid == 0) / step if kind == "impulse" else np.cos(omega * (t[0] + grid))
        if time.discrete:
            held = np.eye(sys.order) + sys.A, sys.B, sys.C, sys.D
            lags, wanted = plant.delays, elapsed
        else:  # every signal is a straight line within a step, and a jump is a ramp around it
            reference[0] /= 1 if kind == "impulse" else 2
            matrices = *equilibrate(sys.A, sys.B, sys.C), sys.D
            held = scipy.signal.cont2discrete(matrices, step, "foh")[:4]
            lags, wanted = plant.delays / step, _beside_jumps(elapsed, plant.delays, step)
        outputs = _buffered(held, lags, reference)
        return _within(limit, np.array([np.interp(wanted, grid, each) for each in outputs]))

    if time.dt:
        return response(float(time.dt))
    step = 1 / max(_FIRST_STEPS / elapsed[-1], omega, sys.poles.real.max(initial=0))
    fine = response(step)
    while True:
        coarse, fine = fine, response(step := step / 2)
        shown = np.isfinite(coarse + fine)
        complete = shown.all() or limit < np.inf
        change, peak = (abs(each[shown]).max(initial=0) for each in (fine - coarse, fine))
        if complete and change <= _SETTLED * peak:
            return fine


def _beside_jumps(t: Array, delays: Array, step: float) -> Array:
    """Move times off the ramps that stand for jumps. The time of a jump counts as after it."""
    jumps = np.unique(np.outer(np.arange(1, _ECHOES), delays))
    nearest = jumps[np.searchsorted((jumps[1:] + jumps[:-1]) / 2, t)]
    side = np.where(t >= nearest - 1e-6 * step, 2, -2) * step
    return np.where(abs(t - nearest) < 2 * step, nearest + side, t)


def _buffered(held: tuple[Array, ...], lags: Array, reference: Array) -> Array:
    """Return y for a sampled open loop from v to y and K y, where v is r - K y, `lags` steps ago.

    The loop is lifted, so that a block of samples is one product of matrices.
    """
    (A, B, C, D), m = held, len(lags)
    growth = np.log(abs(la.eigvals(A)).max(initial=1))
    size = int(np.clip(np.log(_GROWTH) / growth, 1, max(1, _BLOCK // m)))
    # The lifted model maps the state and a block of v to the next state and a block of outputs.
    state, rows = np.eye(len(A), len(A) + size * m), []
    for k in range(size):
        v = np.eye(m, state.shape[1], len(A) + k * m)
        rows.append(C @ state + D @ v)
        state = A @ state + B @ v
    y, Ky = (np.vstack([row[part] for row in rows]) for part in (slice(-m), slice(-m, None)))

    whole = np.minimum(lags, len(reference)).astype(int)
    older, ages = lags - whole, np.subtract.outer(*[np.arange(size)] * 2)[..., None] - whole
    shares = (1 - older) * (ages == 0) + older * (ages == 1)
    recent = np.einsum("kli,ij->kilj", shares, np.eye(m)).reshape(size * m, -1)  # within the block
    solve = np.linalg.inv(np.eye(size * m) + recent @ Ky[:, len(A) :])

    blocks, lead = -(-len(reference) // size), whole.max() + 1
    references = np.resize(reference, (blocks, size)).repeat(m, axis=1)
    errors, x = np.zeros((lead + blocks * size) * m), np.zeros(len(A))
    places = ((lead + np.arange(size)[:, None] - whole) * m + np.arange(m)).ravel()
    older, outputs = np.tile(older, size), np.empty((blocks, len(y)))
    for k, r in enumerate(references):
        buffer = errors[k * size * m :]
        past = (1 - older) * buffer[places] + older * buffer[places - m]
        both = np.append(x, solve @ (past + recent @ (r - Ky[:, : len(A)] @ x)))
        outputs[k], buffer[lead * m : (lead + size) * m], x = y @ both, r - Ky @ both, state @ both
    return outputs.reshape(blocks * size, -1)[: len(reference)].T
