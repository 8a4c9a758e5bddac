"""Errors and kept loops beside SLICOT and balred: python benchmarks/accuracy.py"""

from statistics import geometric_mean

import control as ct
import problems
from solvers import solve
from speed import row

import control_wirka as cw

SOLVERS = ["auto", "wirka", "fwbt", "irka", "balred"]
SWEEPS = {
    "building": (problems.building, range(4, 21, 2)),
    "ISS 1R": (problems.iss_1r, range(8, 33, 8)),
    "beam": (problems.beam, range(4, 17, 4)),
    "CD player": (problems.cd_player, range(4, 17, 4)),
}
NOISES = (0.01, 0.1, 1, 10, 100, 1000, 2000)


def error_ratios(build, orders):
    """Per order, each solver's weighted H2 error over SLICOT's."""
    full, weighting = build()
    for order in orders:
        models = (solve(solver, full, order, weighting)[0] for solver in ("SLICOT", *SOLVERS))
        reference, *errors = (cw.weighted_error(full, model, **weighting) for model in models)
        yield [error / reference for error in errors]


def summary(ratios):
    return (f"{geometric_mean(each):.2f} ({max(each):.2f})" for each in zip(*ratios))


def four_disk_loops_kept(solver):
    return sum(
        ct.feedback(P, solve(solver, K, order, {"plant": P})[0]).poles().real.max() < 0
        for P, K in map(cw.examples.four_disk, NOISES)
        for order in range(2, 8)
    )


if __name__ == "__main__":
    row("Problem", "Orders", *SOLVERS)
    row(*["---"] * 7)
    everything = []
    for name, (build, orders) in SWEEPS.items():
        everything += (ratios := list(error_ratios(build, orders)))
        row(name, f"{orders[0]}, {orders[1]}, …, {orders[-1]}", *summary(ratios))
    row("all", len(everything), *summary(everything))
    print()
    row("SLICOT", *SOLVERS)
    row(*["---"] * 6)
    row(*map(four_disk_loops_kept, ("SLICOT", *SOLVERS)))
