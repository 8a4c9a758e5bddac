"""Models for the tests, and measurements that owe nothing to the library."""

import os
import warnings
from contextlib import contextmanager
from pathlib import Path

import control as ct
import numpy as np
import pytest
import scipy.io
import scipy.linalg as la
import scipy.sparse as sp

import control_wirka as cw

ROOT = Path(__file__).resolve().parent.parent
DATA = Path(os.environ.get("WIRKA_DATA", ROOT.parent / "shared" / "data"))
METHODS = ["auto", "wirka", "fwbt", "irka"]
s = ct.tf("s")
CHAIN = cw.examples.mass_spring_chain(10)
WEIGHT = ct.ss(s / (s**2 + 0.3 * s + 0.6) + 0.3 * s / (s**2 + 0.4 * s + 2))


def data(name):
    """The path of a public model file; the test is skipped if it is not there."""
    if not (DATA / name).exists():
        pytest.skip(f"{name} is not in WIRKA_DATA")
    return DATA / name


def public_model(name):
    with quiet(DeprecationWarning):
        stored = scipy.io.loadmat(data(name))
    return ct.ss(*(sp.csc_matrix(stored[k], dtype=float).toarray() for k in "ABC"), 0)


@contextmanager
def quiet(category=cw.ReductionWarning):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", category)
        yield


def reduce(*args, **options):
    """The model and its info, for tests in which a method is allowed to warn."""
    with quiet(), quiet(cw.MarginWarning):
        return cw.wreduce(*args, **options, full_output=True)


def random_system(seed, states, outputs=1, inputs=1, dt=0, feedthrough=False):
    """Stable and minimal, with poles over two decades and a dense, well-conditioned basis."""
    rng, blocks = np.random.default_rng(seed), []
    speeds = rng.permutation(np.geomspace(0.1, 10, states)) * rng.uniform(0.9, 1.1, states)
    while (left := states - sum(map(len, blocks))) > 0:
        angle = rng.uniform(0.5, 1.5)
        pair = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
        blocks.append(-speeds[left - 1] * (pair if left > 1 and rng.random() < 0.7 else np.eye(1)))
    Q = la.qr(rng.standard_normal((states, states)))[0]
    A = Q @ la.block_diag(*blocks) @ Q.T
    B, C = rng.standard_normal((states, inputs)), rng.standard_normal((outputs, states))
    D = feedthrough * rng.standard_normal((outputs, inputs))
    return ct.ss(la.expm(0.25 * A) if dt else A, B, C, D, dt)


def lqg(plant, cost, noise):
    A, B, C = plant.A, plant.B, plant.C
    lqr, lqe = (ct.dlqr, ct.dlqe) if plant.isdtime(strict=True) else (ct.lqr, ct.lqe)
    K = lqr(A, B, cost * (C.T @ C), np.eye(plant.ninputs))[0]
    L = lqe(A, np.eye(len(A)), C, noise * (B @ B.T), np.eye(plant.noutputs))[0]
    return ct.ss(A - B @ K - L @ C, L, K, 0, plant.dt)


def is_stable(sys):
    poles = sys.poles()
    return bool(np.all(abs(poles) < 1 if sys.isdtime(strict=True) else poles.real < 0))


def gramian(sys):
    if sys.isdtime(strict=True):
        return la.solve_discrete_lyapunov(sys.A, sys.B @ sys.B.T, method="bilinear")
    return la.solve_continuous_lyapunov(sys.A, -sys.B @ sys.B.T)


def h2(sys):
    """From the Gramian: good to about 1e-7 of the parts of a difference."""
    sys = ct.ss(sys)
    direct = np.sum(sys.D**2) if sys.isdtime(strict=True) else 0
    return np.sqrt(abs(np.trace(sys.C @ gramian(sys) @ sys.C.T)) + direct)


def response(sys, omega=None):
    """On the stability boundary, as (output, input, frequency)."""
    omega = np.geomspace(0.013, 2.9, 9) if omega is None else np.asarray(omega)
    points = np.exp(1j * omega * sys.dt) if sys.dt else 1j * omega
    return np.reshape(sys(points), (sys.noutputs, sys.ninputs, -1))


def gap(first, second, omega=None):
    """The largest difference of two responses, relative to the largest response."""
    a, b = response(first, omega), response(second, omega)
    return abs(a - b).max() / abs(a).max()


def distance(poles, others):
    """The largest distance from a pole to the nearest of the others."""
    return abs(np.subtract.outer(poles, others)).min(axis=1).max()


def sparse(sys, **options):
    return cw.SparseSystem(sp.csc_matrix(sys.A), sys.B, sys.C, sys.D, dt=sys.dt, **options)


def stabilises(plant, controller, sign=-1):
    return is_stable(ct.feedback(ct.ss(plant), ct.ss(controller), sign))


def peak(sys):
    """By SLICOT, which can stop at the feedthrough although a broad hump is higher."""
    gain = ct.linfnorm(sys := ct.ss(sys))[0]
    if sys.nstates and 0 < gain < 1.001 * la.norm(sys.D, 2):
        values = response(sys, abs(sys.poles()).max() * np.geomspace(1e-2, 1e2, 400))
        return max(gain, la.norm(values, 2, axis=(0, 1)).max())
    return gain


def closed_loops(plant, controller):
    """S, Si, K S and S P, by python-control."""
    P, K = ct.ss(plant), ct.ss(controller)
    eye = [ct.ss([], [], [], np.eye(size), P.dt) for size in P.D.shape]
    S, Si = ct.feedback(eye[0], P * K), ct.feedback(eye[1], K * P)
    return {"S": S, "Si": Si, "KS": ct.feedback(K, P), "SP": ct.feedback(P, K)}


def peak_ratio(plant, full, reduced):
    if not stabilises(plant, reduced):
        return np.inf
    before, after = closed_loops(plant, full), closed_loops(plant, reduced)
    return max(peak(after[name]) / peak(before[name]) for name in before)


def rejection_loss(plant, full, reduced, omega):
    """At these frequencies."""
    before, after = (response(ct.feedback(ct.ss(plant), ct.ss(K)), omega) for K in (full, reduced))
    floor = 1e-8 * peak(ct.feedback(ct.ss(plant), ct.ss(full)))
    lines = ((la.norm(after, axis=k) + floor) / (la.norm(before, axis=k) + floor) for k in (0, 1))
    return max(line.max() for line in lines)


def pade(delay, stages=3):
    """A delay as a chain of fifth-order Padé sections."""
    section = ct.ss(ct.tf(*ct.pade(1, 5)))
    rate = stages / delay
    return ct.series(*[ct.ss(rate * section.A, rate * section.B, section.C, section.D)] * stages)


def measured(sys, omega, noise=0.0, seed=0):
    """Frequency data, with relative noise."""
    values, rng = response(sys, omega), np.random.default_rng(seed)
    values = values * (1 + noise * rng.standard_normal((*values.shape, 2)) @ [1, 1j])
    return ct.frd(values, omega, dt=sys.dt)


def generalised(plant):
    """Input and sensor noise, to the output and the effort; for u = +K y."""
    A, B, C, (p, m) = plant.A, plant.B, plant.C, plant.D.shape
    D = np.zeros((2 * p + m, 2 * m + p))
    D[p : p + m, m + p :], D[p + m :, m : m + p] = np.eye(m), np.eye(p)
    B, C = np.hstack([B, np.zeros((len(A), p)), B]), np.vstack([C, np.zeros((m, len(A))), C])
    return ct.ss(A, B, C, D, plant.dt)


def rotated(sys):
    """The same model in a dense, orthogonal basis."""
    sys = ct.ss(sys)
    Q = la.qr(np.random.default_rng(1).standard_normal(sys.A.shape))[0]
    return ct.ss(Q.T @ sys.A @ Q, Q.T @ sys.B, sys.C @ Q, sys.D, sys.dt)
