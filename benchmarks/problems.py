"""The benchmark problems. docs/results.md says where the public models come from."""

import os
from pathlib import Path

import control as ct
import numpy as np
import scipy.linalg as la
import scipy.signal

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
