"""The benchmark problems. docs/results.md says where the public models come from."""

import os
from pathlib import Path

import control as ct
import numpy as np
import scipy.io
import scipy.linalg as la
import scipy.signal
import scipy.sparse as sp
import slycot

import control_wirka as cw


def public(name):
    if "WIRKA_DATA" not in os.environ:
        raise SystemExit("Set WIRKA_DATA to the folder of the public models: see docs/results.md.")
    return cw.load(Path(os.environ["WIRKA_DATA"], name))


def regulator_gain(A, b, c, cost):
    """The LQR gain for cost · y² + u², from the stable subspace of the Hamiltonian."""
    scale = np.sqrt(cost) * la.norm(c) / la.norm(b)
    H = np.block([[A, -scale * b @ b.T], [-cost / scale * c.T @ c, -A.T]])
    top, bottom = np.vsplit(la.schur(H, sort="lhp")[1][:, : len(A)], 2)
    return scale * la.solve(top.T, bottom.T @ b).T


def lqg_loop(name, cost, noise):
    """The LQG controller of a model's first channel, and that channel as its weighting."""
    plant = public(name)[0, 0].to_ss()
    A, b, c, _ = ct.ssdata(plant)
    K, L = regulator_gain(A, b, c, cost), regulator_gain(A.T, c.T, b.T, noise).T
    return ct.ss(A - b @ K - L @ c, L, K, 0), {"plant": plant}


def in_band(sys, low, high):
    """A model under a Butterworth band-pass, given as a system so that SLICOT can take it."""
    unit = scipy.signal.butter(2, np.array([low, high]) / high, "bandpass", analog=True)
    A, B, C, D = scipy.signal.tf2ss(*unit)
    return sys, {"weight": ct.ss(high * A, high * B, C, D)}


def building():
    return lqg_loop("slicot/build.mat", 1e6, 1e7)


def iss_1r():
    return lqg_loop("slicot/iss.mat", 1e5, 1e4)


def iss_12a():
    return lqg_loop("iss12a/iss12a.mat", 1e7, 1e9)


def beam():
    return in_band(public("slicot/beam.mat").to_ss(), 5, 10)


def cd_player():
    return in_band(public("slicot/CDplayer.mat")[0, 1].to_ss(), 100, 1000)


def steel_profile(states):
    return in_band(public(f"rail/rail_{states}.mat")[1, 5], 0.01, 1)


def heat_plate(side):
    return in_band(cw.examples.heat_plate(side), 1, 100)


def heat_cube(side):
    """Heat in a cube with cold faces, from a patch on one of them to the mean temperature."""
    line = sp.diags([1.0, -2.0, 1.0], [-1, 0, 1], (side, side)) * (side + 1) ** 2
    patch = np.zeros((side,) * 3)
    patch[0, : side // 2, : side // 2] = (side + 1) ** 2
    A = sp.kronsum(sp.kronsum(line, line), line)
    return in_band(cw.SparseSystem(A, patch.ravel(), np.full(side**3, side**-3.0)), 1, 100)


def small_loop(name, cost, noise, channel=(slice(None), slice(None))):
    """The LQG controller of a small model, and that model as its weighting."""
    plant = public(name)[channel].to_ss()
    A, B, C, _ = ct.ssdata(plant)
    K = B.T @ la.solve_continuous_are(A, B, cost * C.T @ C, np.eye(plant.ninputs))
    L = la.solve_continuous_are(A.T, C.T, noise * B @ B.T, np.eye(plant.noutputs)) @ C.T
    return ct.ss(A - B @ K - L @ C, L, K, 0), {"plant": plant}


def iss_1r_mimo():
    return small_loop("slicot/iss.mat", 1e5, 1e4)


def boeing():
    return small_loop("b767/b767.mat", 1e-4, 1e-2)


def cable_mass():
    return small_loop("compleib/CM2.mat", 1e2, 1e3, (0, 0))


def space_structure():
    return small_loop("compleib/DLR2.mat", 1e8, 1e9, (1, 1))


def four_disk_design():
    """The generalised plant of Zhou, Doyle and Glover, and its central controller for γ = 1.2."""
    A, B, C, _ = ct.ssdata(cw.examples.four_disk()[0])
    cost, D = 1e-3 * np.array([[0, 0, 0, 0, 0.55, 11, 1.32, 18]]), np.eye(3)[[0, 2, 1]] * [0, 1, 1]
    general = ct.ss(A, B * [1, 0, 1], np.vstack([cost, 0 * cost, C]), D)
    return ct.ss(
        *slycot.sb10fd(8, 3, 3, 1, 1, 1.2, *map(np.array, ct.ssdata(general)))[:4]
    ), general


def himat_design():
    stored = scipy.io.loadmat(Path(os.environ["WIRKA_DATA"], "mu/himat.mat"))
    return tuple(ct.ss(*(stored[letter + end] for letter in "ABCD")) for end in ("c", ""))


SWEEPS = {
    "building": (building, range(4, 21, 2)),
    "ISS 1R": (iss_1r, range(8, 33, 8)),
    "beam": (beam, range(4, 17, 4)),
    "CD player": (cd_player, range(4, 17, 4)),
}
NOISES = (0.01, 0.1, 1, 10, 100, 1000, 2000)
