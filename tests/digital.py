"""The figures of a sampled loop by fast sampling and python-control, without the library."""

import control as ct
import numpy as np
import scipy.linalg as la
from support import closed_loops, peak, response


def shifted(plant, dt, steps):
    """The plant sampled at dt, behind so many samples of delay at its last inputs."""
    held = ct.c2d(ct.ss(plant), dt)
    lags = [
        ct.ss(np.eye(k, k=-1), np.eye(k, 1), np.eye(k)[-1:], 0, dt)
        if k
        else ct.ss([], [], [], 1, dt)
        for k in [0] * (held.ninputs - len(steps)) + list(steps)
    ]
    return held * ct.append(*lags)


def blocked(fast, parts):
    """A discrete system that takes and gives this many samples at once."""
    powers = [np.linalg.matrix_power(fast.A, k) for k in range(parts + 1)]
    markov = [fast.D, *(fast.C @ power @ fast.B for power in powers)]
    D = [[markov[abs(i - j)] * (i >= j) for j in range(parts)] for i in range(parts)]
    B = np.hstack([power @ fast.B for power in powers[-2::-1]])
    C = np.vstack([fast.C @ power for power in powers[:-1]])
    return ct.ss(powers[-1], B, C, np.block(D), fast.dt * parts)


def hold_and_sample(plant, digital, parts, steps=None):
    """The blocked plant, and the gains that hold the controls and sample the measurements."""
    m, p = digital.D.shape
    lifted = blocked(shifted(plant, digital.dt / parts, steps or [0] * m), parts)
    hold = np.tile(np.eye(plant.ninputs)[:, -m:], (parts, 1))
    return lifted, hold, np.eye(lifted.noutputs)[plant.noutputs - p : plant.noutputs]


def between_samples(plant, digital, parts=24, steps=None, sign=-1):
    """The loop from all the plant's inputs to all its outputs, at `parts` times a period."""
    lifted, hold, sample = hold_and_sample(plant, digital, parts, steps)
    A, B, C, D = digital.A, digital.B @ sample, hold @ digital.C, hold @ digital.D @ sample
    return ct.feedback(lifted, ct.ss(A, B, C, D, lifted.dt), sign)


def held(plant, digital, parts=1, steps=None):
    """The discrete plant, with delays that count `parts` to the period."""
    lifted, hold, sample = hold_and_sample(plant, digital, parts, steps)
    A, B, C, D = lifted.A, lifted.B @ hold, sample @ lifted.C, sample @ lifted.D @ hold
    return ct.ss(A, B, C, D, digital.dt)


def peaks(plant, digital, parts=24, steps=None):
    loops = closed_loops(held(plant, digital, parts, steps), digital)
    loops["SP"] = between_samples(plant, digital, parts, steps)
    return {name: peak(loop) for name, loop in loops.items()}


def baseband(dt, count=4000):
    """A midpoint rule up to the Nyquist frequency: its frequencies, and the hold's response."""
    omega = (np.arange(count) + 0.5) * np.pi / (count * dt)
    return omega, (1 - np.exp(-1j * omega * dt)) / (1j * omega * dt)


def rms(values, dt):
    """The H2 norm from those frequencies, for values with the frequency first."""
    return la.norm(np.ravel(values)) / np.sqrt(len(values) * dt)


def against_the_design(plant, design, digital):
    """The rejection loss, the noise ratio and the weighted H2 error."""
    plant, design, digital = (ct.ss(each) for each in (plant, design, digital))
    omega, hold = baseband(digital.dt)
    P, K, SP, KS, Kd, Q = (
        np.moveaxis(response(sys, omega), 2, 0)
        for sys in (
            *(plant, design, ct.feedback(plant, design), ct.feedback(design, plant)),
            *(digital, ct.feedback(digital, ct.c2d(plant, digital.dt))),
        )
    )
    hold, corner = hold[:, None, None], 10 * abs(design.poles()).max()
    load, colour = P - hold * P @ Q @ P, 1 / (1 + 1j * omega / corner)[:, None, None]
    loss = max((la.norm(load, axis=k) / la.norm(SP, axis=k)).max() for k in (1, 2))
    noise = rms(colour * Q, digital.dt) / rms(colour * KS, digital.dt)
    return loss, noise, rms((hold * Kd - K) @ SP, digital.dt)
