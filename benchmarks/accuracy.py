"""Weighted H2 errors beside SLICOT and balred: python benchmarks/accuracy.py"""

from statistics import geometric_mean

from problems import SWEEPS
from solvers import solve
from speed import row

import control_wirka as cw

SOLVERS = ["auto", "wirka", "best nu", "fwbt", "irka", "balred"]


def error_ratios(build, orders):
    """Per order, each solver's weighted H2 error over SLICOT's."""
    full, weighting = build()
    for order in orders:
        models = (solve(solver, full, order, weighting)[0] for solver in ("SLICOT", *SOLVERS))
        reference, *errors = (cw.weighted_error(full, model, **weighting) for model in models)
        yield [error / reference for error in errors]


def summary(ratios):
    return (f"{geometric_mean(each):.2f} ({max(each):.2f})" for each in zip(*ratios))


if __name__ == "__main__":
    row("Problem", "Orders", *SOLVERS)
    row(*["---"] * 8)
    everything = []
    for name, (build, orders) in SWEEPS.items():
        everything += (ratios := list(error_ratios(build, orders)))
        row(name, f"{orders[0]}, {orders[1]}, …, {orders[-1]}", *summary(ratios))
    row("all", len(everything), *summary(everything))
