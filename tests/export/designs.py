"""Discrete systems that are hard to round, and their exact outputs."""

import control as ct
import numpy as np
import scipy.linalg as la
import scipy.signal
from support import random_system

import control_wirka as cw

DT = 1e-3


def system(A, B, C, D=0):
    return ct.ss(A, B, C, D, DT)


def lag(distance):
    """A pole this far from z = 1, with a DC gain of 1."""
    return system(1 - distance, distance, 1)


def resonator(angle):
    cos, sin = np.cos(angle), np.sin(angle)
    return system([[cos, sin], [-sin, cos]], [[0.01], [0]], [[1, 0]])


def dense(K):
    """The same system, with no zero left in its matrices."""
    eye = np.eye(K.nstates)
    Q = la.qr(np.random.default_rng(3).standard_normal(eye.shape))[0]
    return system(eye + Q @ (K.A - eye) @ Q.T, Q @ K.B, K.C @ Q.T, K.D)


def butterworth(order, corner):
    """In companion form, with couplings that are far larger than its poles."""
    A, B, C, D = scipy.signal.zpk2ss(*scipy.signal.buttap(order))
    units = corner ** -np.arange(order)
    A, B, C = corner * A * units[:, None] / units, corner * B * units[:, None], C / units
    return system(*ct.ssdata(ct.ss(A, B, C, D).sample(1)))


def fir(taps):
    n = len(taps) - 1
    return system(np.eye(n, k=-1), np.eye(n, 1), [taps[1:]], taps[0])


INTEGRATOR = system(1, DT, 1)
PI = 2 + 5 * INTEGRATOR
PLANT, LQG = cw.examples.four_disk(noise=10)

# Each with its number of integrators.
DESIGNS = {
    "gain": (system([], [], [], [[0.3, 0, -1], [0, 0, 0]]), 0),
    "zero": (system([], [], [], 0), 0),
    "PI": (PI, 1),
    "three integrators": (dense(PI * (1 + INTEGRATOR) * (3 + INTEGRATOR) * lag(0.1)), 3),
    "integrators in each channel": (dense(ct.append(PI * PI, PI, PI * lag(0.01))), 4),
    "slow poles": (dense(lag(1e-6) * lag(2e-6) + lag(0.3)), 0),
    "slow pole and integrator": (lag(1e-6) * INTEGRATOR, 1),
    "slow companion form": (butterworth(3, 1e-6), 0),
    "steep filter": (butterworth(8, 0.01), 0),
    "pole near -1": (system(-0.9999, 1e-4, 1, 1), 0),
    "pole at a half": (ct.ss(ct.zpk([1.5], [0.9, 0.5 + 0.6j, 0.5 - 0.6j], 1, dt=DT)), 0),
    "FIR": (fir(scipy.signal.firwin(31, 0.23)), 0),
    "late PI": (fir(np.eye(8)[-1]) * PI, 1),
    "unstable": (dense(system(1.0002, DT, 1, 1) * lag(0.1)), 0),
    "LQG": (LQG.sample(DT, "bilinear"), 0),
    "MIMO": (random_system(0, 7, 3, 2, dt=DT, feedthrough=True), 0),
}
SISO = [name for name, (K, _) in DESIGNS.items() if K.issiso()]


def noise(K, samples):
    return np.random.default_rng(1).standard_normal((K.ninputs, samples)).astype(np.float32)


def outputs(K, u):
    """By the plain recursion in double precision, as (output, sample)."""
    x, F, states = np.zeros(K.nstates), K.A - np.eye(K.nstates), np.zeros((u.shape[1], K.nstates))
    for k, driven in enumerate((K.B @ u).T):
        states[k], x = x, x + (F @ x + driven)
    return K.C @ states.T + K.D @ u


def rms_error(y, exact):
    """That of the worst output, relative to its size."""
    return (la.norm(y - exact, axis=1) / (la.norm(exact, axis=1) + 1e-300)).max()
