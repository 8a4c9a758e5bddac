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
from .sampled import SampledLoop

_TICK = 1e-6  # the least step in continuous time, relative to the fastest time constant
_FIRST_STEPS, _MOST_STEPS = 2**14, 2**22  # of a simulation with dead time
_MOST_PERIODS = 2**20  # of a sampled loop
_SETTLED = 2e-3  # what halving the step may change, relative to the response's peak
_BLOCK, _GROWTH = 128, 1e3  # samples that are taken at once, and what a state may grow by in them
_ECHOES = 64  # rounds through the dead time after which a jump may still be seen


def simulate(loop: Loop, t: Array, kind: str, omega: float, limit: float = np.inf) -> Array:
    """Return the outputs of S P, as (output, time), from rest at the first time.

    Every input is an impulse or cos(omega t). Outputs are NaN once they have passed `limit`.
    """
    with np.errstate(all="ignore"):
        if isinstance(loop, SampledLoop):
            return _within(limit, _behind_hold(loop, t, kind, omega))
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
    states, elapsed = np.repeat(np.append(x, u)[:, None], len(t), axis=1), t - t[0]
    states = _advanced(A, states, np.round(elapsed / dt)) if dt else _flowed(A, states, elapsed)
    return C @ states[:-2] + np.outer(d, states[-2])


def _behind_hold(loop: SampledLoop, t: Array, kind: str, omega: float) -> Array:
    """Return the exact response between the samples too, from one event to the next.

    Beside the plant's states, each input has its held value and an oscillator for its load.
    """
    sampler, K, plant, elapsed = loop.sampler, loop.controller, loop.sampler.source, t - t[0]
    assert isinstance(plant, Dense)
    (A, B, C), n, m = equilibrate(plant.A, plant.B, plant.C), plant.order, len(K.D)
    A = la.block_diag(A, np.zeros((m, m)), np.kron([[0, -omega], [omega, 0]], np.eye(m)))
    A[:n, n : n + 2 * m], C = np.tile(B, 2), np.hstack([C, plant.D, plant.D, 0 * plant.D])
    load = np.vstack([B, np.zeros((3 * m, m))])
    if kind != "impulse":
        phase = [[0], [np.cos(omega * t[0])], [np.sin(omega * t[0])]]
        load = np.vstack([0 * B, np.kron(phase, np.eye(m))])

    whole, advances = sampler.in_samples(sampler.delays)
    lags, offsets = (whole - (advances > 0)).astype(int), -advances % sampler.period
    events, at_once = np.union1d(0, offsets), whole == 0
    flows = [la.expm(A * span) for span in np.diff(events, append=sampler.period)]
    solve = np.linalg.inv(np.eye(m) + K.D @ plant.D * at_once)
    periods, within = np.divmod(elapsed + _TICK * sampler.period, sampler.period)
    _check_steps(periods[-1], _MOST_PERIODS, elapsed[-1], "at this sampling period")
    last = periods.astype(int) * len(events) + events.searchsorted(within, "right") - 1

    x, z, found = np.zeros(len(A)), np.zeros(K.order), dict.fromkeys(last.tolist())
    controls = np.zeros((int(periods[-1]) + 2, m))  # the last row stands for the past
    for step in range(last[-1] + 1):
        k, event = divmod(step, len(events))
        due = np.flatnonzero(offsets == events[event])
        x[n + due] = controls[np.maximum(k - lags[due], -1), due]
        starting = load[:, due] @ (lags[due] == k)
        x[n:] += starting[n:]
        if not event:
            controls[k] = -solve @ (K.C @ z + K.D @ (C @ x))
            x[n : n + m] += at_once * controls[k]
            z = z + K.A @ z + K.B @ (C @ x)
        x[:n] += starting[:n]  # an impulse has not yet moved the sample that is taken with it
        if step in found:
            found[step] = x
        x = flows[event] @ x
    since = np.maximum(within - _TICK * sampler.period - events[last % len(events)], 0)
    return C @ _flowed(A, np.array([found[step] for step in last]).T, since)


def _check_steps(steps: float, most: int, span: float, why: str) -> None:
    if steps > most:
        raise ValueError(
            f"timepts spans {span:g}, which {why} takes more than "
            f"{most:,} steps. Give an earlier final time."
        )


def _flowed(A: Array, states: Array, spans: Array) -> Array:
    """Return exp(A span) times each state."""
    tick = _TICK / max(la.norm(A, 1), 1 / (spans.max() or 1))
    steps = np.round(spans / tick)
    states = _advanced(tick * A @ (np.eye(len(A)) + tick * A / 2), states, steps)
    return states + A @ states * (spans - tick * steps)


def _advanced(increment: Array, states: Array, steps: Array) -> Array:
    """Multiply each state by (I + increment)ᵏ for its k in `steps`, by repeated squaring."""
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
        _check_steps(elapsed[-1] / step, _MOST_STEPS, elapsed[-1], "with this delay")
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
