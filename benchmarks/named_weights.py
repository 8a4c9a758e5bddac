"""The relative error and the gap beside truncation: python benchmarks/named_weights.py"""

import warnings
from statistics import geometric_mean

import control as ct
import ctrlsys
import numpy as np
import scipy.linalg as la
from problems import public
from speed import row
from worst_case import timed

import control_wirka as cw

RELATIVE = {
    "building": (lambda: public("slicot/build.mat").to_ss(), [10, 14, 20]),
    "beam": (lambda: public("slicot/beam.mat").to_ss(), [12, 16, 20]),
    "CD player, 2 × 2": (lambda: public("slicot/CDplayer.mat").to_ss(), [10, 14, 20]),
    "ISS 1R": (lambda: public("slicot/iss.mat")[0, 0].to_ss(), [24, 32]),
    "chain": (lambda: cw.examples.mass_spring_chain(20), [12, 16, 20]),
}
# A gain makes the intended crossover that of the scaled plant.
GAP = {
    "four-disk × 0.05": (lambda: 0.05 * cw.examples.four_disk()[0], [2, 4, 6]),
    "building × 1000": (lambda: 1000 * public("slicot/build.mat").to_ss(), [8, 14, 20]),
    "beam × 0.1": (lambda: 0.1 * public("slicot/beam.mat").to_ss(), [8, 12, 16]),
    "CD player, 2 × 2, × 0.01": (lambda: 0.01 * public("slicot/CDplayer.mat").to_ss(), [8, 12]),
    "space-structure, 2 × 2": (lambda: public("compleib/DLR2.mat").to_ss(), [4, 10]),
}


def fortran(*matrices):
    return [np.array(M, order="F") for M in matrices]


def stochastic_truncation(G, orders):
    """Return SLICOT's AB09HD at each order, with our default floor as its β."""
    sizes, floor = (G.nstates, G.ninputs, G.noutputs), 1e-4 * ct.linfnorm(G)[0]
    results = (
        ctrlsys.ab09hd(*"CFSF", *sizes, r, 0, floor, *fortran(*ct.ssdata(G)), 0, 0) for r in orders
    )
    return [ct.ss(A[:r, :r], B[:r], C[:, :r], D) for r, (A, B, C, D, *_) in zip(orders, results)]


def coprime_truncation(G, orders):
    """Return python-control's `balred` of the normalised coprime factors, for D = 0."""
    (A, B, C, D), p = ct.ssdata(G), G.noutputs
    F = -B.T @ la.solve_continuous_are(A, B, C.T @ C, np.eye(G.ninputs))
    factors = ct.ss(A + B @ F, B, np.vstack([C, F]), 0)
    small = (ct.balred(factors, r) for r in orders)
    return [ct.ss(K.A - K.B @ K.C[p:], K.B, K.C[:p], D) for K in small]


def table(weight, problems, peer, label):
    row("Model", "Orders", label, "auto", "Ratio", "To bound", "Peer's seconds", "Seconds")
    row(*["---"] * 8)
    every = []
    for name, (build, orders) in problems.items():
        G = build()
        models, theirs = timed(peer, G, orders)
        errors = [cw.weighted_error(G, model, weight, p="inf") for model in models]
        (_, infos), ours = timed(cw.wreduce, G, orders, weight, full_output=True)
        own = [info.hinf_error for info in infos]
        every += (ratios := list(np.divide(own, errors)))
        bounds = [info.hinf_error / info.lower_bound for info in infos if info.lower_bound]
        lists = (", ".join(f"{x:.3g}" for x in each) for each in (orders, errors, own))
        means = (f"{geometric_mean(each):.2f}" if each else "" for each in (ratios, bounds))
        row(name, *lists, *means, f"{theirs:.2f}", f"{ours:.1f}")
    row("all", "", "", "", f"{geometric_mean(every):.2f}", "", "", "")


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)  # the tables show what would be warned of
    table("relative", RELATIVE, stochastic_truncation, "AB09HD")
    print()
    table("gap", GAP, coprime_truncation, "Truncation")
