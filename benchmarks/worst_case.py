"""H∞ errors and closed-loop norms beside SLICOT: python benchmarks/worst_case.py"""

from statistics import geometric_mean
from time import perf_counter

import problems
from solvers import VARIANTS, slicot
from speed import row

import control_wirka as cw

DESIGNS = {
    "four-disk": (problems.four_disk_design, [2, 3, 4, 6]),
    "HIMAT": (problems.himat_design, [4, 5, 7]),
}


def timed(job, *args, **options):
    start = perf_counter()
    return job(*args, **options), perf_counter() - start


def errors(name):
    """Per variant, the ratios to SLICOT's error and to the lower bound."""
    build, orders = problems.SWEEPS[name]
    full, weighting = build()
    models, seconds = timed(lambda: [slicot(full, order, **weighting)[0] for order in orders])
    theirs = [cw.weighted_error(full, model, p="inf", **weighting) for model in models]
    cells, ratios = [f"{seconds:.2f}"], []
    for variant in ("p=inf", "p=inf, free D"):
        options = VARIANTS[variant] | weighting
        (_, infos), seconds = timed(cw.wreduce, full, orders, full_output=True, **options)
        ratios.append([info.hinf_error / error for info, error in zip(infos, theirs)])
        ratios.append([info.hinf_error / info.lower_bound for info in infos])
        cells += [*(f"{geometric_mean(each):.2f}" for each in ratios[-2:]), f"{seconds:.0f}"]
    row(name, *cells)
    return ratios


def norms(name):
    build, orders = DESIGNS[name]
    K, general = build()
    plant = -general[-K.ninputs :, -K.noutputs :]
    for order in orders:
        (theirs, _), peer = timed(slicot, K, order, plant=plant, sides="P")
        (_, info), seconds = timed(cw.wreduce, K, order, lft=general, full_output=True)
        figures = info.loop.full_norm, cw.check_loop(general, theirs, lft=True).norm, info.loop.norm
        row(name, order, *(f"{x:.4g}" for x in figures), f"{peer:.3f}", f"{seconds:.0f}")


if __name__ == "__main__":
    both = [f"{D}{x}" for D in ("", "Free D: ") for x in ("to SLICOT", "to bound", "seconds")]
    row("Problem", "SLICOT's seconds", *both)
    row(*["---"] * 8)
    means = [f"{geometric_mean(sum(each, [])):.2f}" for each in zip(*map(errors, problems.SWEEPS))]
    row("all", "", *means[:2], "", *means[2:], "")
    print()
    row("Design", "Order", "Full", "SLICOT", "auto", "SLICOT's seconds", "Seconds")
    row(*["---"] * 7)
    for name in DESIGNS:
        norms(name)
