"""The default method on many loops, beside SLICOT: python benchmarks/collection.py [NAME ...]

The names are compleib, drawn, boeing and flutter. Nothing was tuned on the drawn loops.
"""

import os
import sys
import time
import warnings
from pathlib import Path

import control as ct
import numpy as np
import problems
import scipy.io
import scipy.linalg as la
import scipy.stats
from solvers import solve
from speed import row

import control_wirka as cw

# COMPleib's plants, by the order to which their controllers are reduced.
ORDERS = {
    2: "AC6 DIS1 HE3 HE4 HE5 HF2D_CD4 NN16 NN5 PSM TF1 TF2 UWV",
    3: "AC18 AC7 AC8 AC9 BDT1 DLR1 EB1 EB3 ROC1 ROC2 TG1 WEC1 WEC2",
    4: "AGS REA3 TMD",
    5: "NN11",
    6: "AC10 AC13 CDP CM1 CM1_IS CM2_IS CSE1 EB4 EB5 HF1 JE2 JE3 LAH",
    9: "ROC3",
}
EFFORT = {"ROC3": 20}
LIMITS = np.array([1.25, 2, 1.25]) * 1.01


def lqg(plant, state_cost, state_noise):
    """Return the LQG controller for a unit cost of control and unit sensor noise."""
    A, B, C, _ = ct.ssdata(plant)
    gain = B.T @ la.solve_continuous_are(A, B, state_cost, np.eye(plant.ninputs))
    observer = la.solve_continuous_are(A.T, C.T, state_noise, np.eye(plant.noutputs)) @ C.T
    return ct.ss(A - B @ gain - observer @ C, observer, gain, 0)


def compleib_loops():
    """Yield each plant with a controller for its own costs, and a thousandth on y and on u."""
    stored = np.load(Path(os.environ["WIRKA_DATA"], "compleib/all.npz"))

    def square(own, other):
        return own @ own.T + 1e-3 * (la.norm(own, 2) / la.norm(other, 2)) ** 2 * other @ other.T

    for order, names in ORDERS.items():
        for name in names.split():
            A, B1, B, C1, C = (stored[f"{name}.{part}"] for part in ("A", "B1", "B2", "C1", "C2"))
            plant, effort = ct.ss(A, B, C, 0), EFFORT.get(name, 1)
            yield name, plant, lqg(plant, effort * square(C1.T, C.T), effort * square(B1, B)), order


def drawn_loops(count=48):
    """Yield flexible, lagging, rigid and unstable plants of one to three channels, under LQG."""
    for seed in range(1000, 1000 + count):
        rng, kind = np.random.default_rng(seed), ("flexible", "lags", "rigid", "unstable")[seed % 4]
        speeds = 10 ** rng.uniform(-1, 1.5, rng.integers(4, 10))
        damping = 10 ** rng.uniform(*(-0.5, 0) if kind == "lags" else (-2.3, -1), len(speeds))
        blocks = [w * np.array([[-z, 1], [-1, -z]]) for w, z in zip(speeds, damping)]
        blocks += {"rigid": [np.eye(2, k=1)], "unstable": [[[0.2]]]}.get(kind, [])
        A, (outputs, inputs) = la.block_diag(*blocks), rng.integers(1, 4, 2)
        B, C = rng.standard_normal((len(A), inputs)), rng.standard_normal((outputs, len(A)))
        plant, (cost, noise) = ct.ss(A, B, C, 0), 10 ** rng.uniform(-1.5, 1, 2)
        yield (
            f"{kind} {seed - 1000}",
            plant,
            lqg(plant, cost * C.T @ C, noise * B @ B.T),
            len(A) // 3,
        )


def timed(job):
    start = time.perf_counter()
    return job(), time.perf_counter() - start


def judged(solver, plant, full, order):
    """Return the three ratios, the error, the delay margin's ratio and the seconds."""
    try:
        (reduced, _), seconds = timed(lambda: solve(solver, full, order, {"plant": plant}))
    except (RuntimeError, ValueError):
        return [np.inf] * 4 + [0, 0]
    check = cw.check_loop(plant, reduced, full)
    finite = check.stable and check.full_delay_margin < np.inf
    return [
        *(check.peak_ratio, check.rejection_loss, check.noise_ratio),
        cw.weighted_error(full, reduced, plant=plant),
        check.delay_margin / check.full_delay_margin if finite else np.inf,
        seconds,
    ]


def summarise(title, loops):
    names, loops = zip(*((name, loop) for name, *loop in loops))
    found = {
        solver: np.array([judged(solver, *loop) for loop in loops]) for solver in ("SLICOT", "auto")
    }
    errors = np.array([each[:, 3] for each in found.values()])
    both = np.isfinite(errors).all(axis=0) & (np.array([*found.values()])[..., 0] < np.inf).all(0)
    for solver, figures in found.items():
        stable, seconds = figures[:, 0] < np.inf, figures[:, 5]
        delays = np.where(stable, figures[:, 4], np.inf)
        row(
            title, solver, f"{stable.sum()} of {len(names)}",
            (figures[:, :3] <= LIMITS).all(axis=1).sum(),
            f"{scipy.stats.gmean(figures[both, 3] / errors[0, both]):.2f}",
            f"{delays.min():.2g} ({names[delays.argmin()]})",
            *(f"{x:.2g}" for x in (np.median(seconds), seconds.max(), seconds.sum())),
        )  # fmt: skip
    return [
        f"{name}: {', '.join(f'{x:.3g}' for x in figures[:3])}"
        for name, figures in zip(names, found["auto"])
        if (figures[:3] > LIMITS).any()
    ]


def boeing():
    """Return how the error spreads over thirty orthogonal bases, at two orders."""
    full, weighting = problems.boeing()
    turns = [scipy.stats.ortho_group.rvs(full.nstates, random_state=seed) for seed in range(30)]
    turned, lines = [ct.ss(Q.T @ full.A @ Q, Q.T @ full.B, full.C @ Q, 0) for Q in turns], []
    for order in (14, 16):
        infos = (cw.wreduce(each, order, full_output=True, **weighting)[1] for each in turned)
        errors = np.array([info.h2_error for info in infos])
        lines.append(
            f"Boeing 767 at order {order}: errors from {errors.min():.4g} to {errors.max():.4g}, "
            f"{np.sum(errors < 1.01 * errors.min())} of {len(errors)} within 1% of the best"
        )
    return lines


def flutter():
    """Return the time and the figures for one controller at twelve airspeeds."""
    stored = scipy.io.loadmat(Path(os.environ["WIRKA_DATA"], "flutter/geri.mat"))
    plants = [ct.ss(*(stored[f"{M}p"][k] for M in "ABCD")) for k in range(0, 34, 3)]
    full, lines = ct.ss(*(stored[f"{M}c"] for M in "ABCD")), []
    for order in (6, 8, 10):
        (_, info), seconds = timed(
            lambda r=order: cw.wreduce(full, r, plant=plants, full_output=True)
        )
        lines.append(f"flutter at order {order}: {seconds:.0f} s, unmet {info.unmet}")
    return lines


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    jobs = {
        "compleib": lambda: summarise("COMPleib", compleib_loops()),
        "drawn": lambda: summarise("drawn", drawn_loops()),
        "boeing": boeing,
        "flutter": flutter,
    }
    heads = "Stable", "Within the bounds", "Error", "Worst delay margin"
    row("Loops", "Solver", *heads, "Median seconds", "Longest", "Total")
    row(*["---"] * 9)
    notes = [line for name in sys.argv[1:] or jobs for line in jobs[name]()]
    print("", *notes, f"eig: {timed(lambda: solve('eig', None, 0, {}))[1]:.2f} s", sep="\n")
