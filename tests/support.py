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
    with quiet():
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
