"""What reduced controllers keep of their loops: python benchmarks/margins.py"""

import control as ct
import numpy as np
import problems
from solvers import solve
from speed import row

import control_wirka as cw

OMEGA = np.geomspace(1e-4, 1e3, 100_000)


def figures(P, K):
    """The RMS noise at the actuator, and the delay, phase and gain margins, of a SISO loop."""
    L = response(P) * response(K)
    crossover = np.flatnonzero(np.diff(abs(L) > 1))
    lag = np.angle(-L[crossover]) % (2 * np.pi)
    opposite = abs(L[np.flatnonzero(np.diff(L.imag > 0) & (L.real[1:] < 0))])
    return np.array(
        [
            cw.weighted_norm(ct.feedback(K, P)),
            min(lag / OMEGA[crossover], default=np.inf),
            min(np.minimum(lag, 2 * np.pi - lag), default=np.pi),
            min(abs(np.log(opposite)), default=np.inf),
        ]
    )


def response(sys):
    """From the poles and residues, which is quick for so many frequencies."""
    poles, X = np.linalg.eig(sys.A)
    if np.linalg.cond(X) > 1e8:
        return np.ravel(ct.tf(sys)(1j * OMEGA))
    residues = np.ravel(sys.C @ X) * np.linalg.solve(X, sys.B).ravel()
    return sum(residue / (1j * OMEGA - pole) for pole, residue in zip(poles, residues))


def summary(name, solver, loops):
    """How many loops are stable and within the default bounds, and the worst ratios to the full."""
    checks, ratios = [], []
    for P, K, orders in loops:
        full = figures(P, K)
        for order in orders:
            Kr = solve(solver, K, order, {"plant": P})[0]
            checks.append(cw.check_loop(P, Kr, K))
            ratios += [figures(P, Kr) / full] if checks[-1].stable else []
    within = sum(
        max(each.peak_ratio, each.noise_ratio) <= 1.2501 and each.rejection_loss <= 2.0001
        for each in checks
    )
    worst = [max(r[0] for r in ratios), *np.min(ratios, axis=0)[1:]] if ratios else []
    cells = [f"{x:.3g}" for x in worst] or [""] * 4
    row(name, solver, f"{len(ratios)} of {len(checks)}", within, *cells)


if __name__ == "__main__":
    margins = "Delay margin", "Phase margin", "Gain margin"
    row("Loops", "Solver", "Stable", "Within the bounds", "RMS noise", *margins)
    row(*["---"] * 8)
    disks = [(*cw.examples.four_disk(noise), range(2, 8)) for noise in problems.NOISES]
    for solver in ("auto", "no bounds", "SLICOT", "wirka", "balred"):
        summary("four-disk", solver, disks)
    K, weighting = problems.cable_mass()
    for solver in ("auto", "SLICOT"):
        summary("cable-mass", solver, [(weighting["plant"], K, range(2, 11, 2))])
