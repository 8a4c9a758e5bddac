"""Time and peak memory beside the peers: python benchmarks/speed.py [NAME ...]

Every run has a fresh process, with default thread settings. Memory is read as Linux reports it.
"""

import re
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import cloudpickle
import problems
from solvers import solve

import control_wirka as cw

OURS = ["auto", "wirka", "fwbt"]
# The problem, the order, and the solvers; speeds are relative to the first of them.
RUNS = {
    "building": (problems.building, 14, ["eig", "SLICOT", "pyMOR", *OURS]),
    "iss1r": (problems.iss_1r, 24, ["eig", "auto"]),
    "iss1r-3x3": (problems.iss_1r_mimo, 20, ["eig", "auto"]),
    "space-structure": (problems.space_structure, 8, ["eig", "auto"]),
    "boeing": (problems.boeing, 16, ["eig", "auto"]),
    "iss12a": (problems.iss_12a, 60, ["SLICOT", *OURS]),
    "steel-20209": (partial(problems.steel_profile, 20209), 10, ["pyMOR", "splu", *OURS]),
    "steel-79841": (partial(problems.steel_profile, 79841), 10, ["splu", "auto", "fwbt"]),
    "cube": (partial(problems.heat_cube, 32), 6, ["splu", "auto"]),
    "plate-1e5": (partial(problems.heat_plate, 316), 10, ["splu", "auto"]),
    "plate-1e6": (partial(problems.heat_plate, 1000), 10, ["splu", "auto"]),
}


def measured(packed):
    """The result, the seconds and the peak gigabytes; the best of three if that is quick."""
    job, times = cloudpickle.loads(packed), []
    packed.clear()  # a second copy of the model is not the solver's memory
    while len(times) < 3 and sum(times) < 5:
        start = time.perf_counter()
        result = job()
        times.append(time.perf_counter() - start)
    peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]
    return cloudpickle.dumps((result, min(times), int(peak) * 1024 / 1e9))


def in_a_new_process(job):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        packed = bytearray(cloudpickle.dumps(job))
        return cloudpickle.loads(pool.submit(measured, packed).result())


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def run(name):
    build, order, solvers = RUNS[name]
    (full, weighting), reference = build(), None
    for solver in solvers:
        job = partial(solve, solver, full, order, weighting)
        (model, iterations), seconds, peak = in_a_new_process(job)
        reference, error, loop = reference or seconds, "", ""
        if model is not None:
            error = f"{cw.weighted_error(full, model, relative=True, **weighting):.3g}"
        if model is not None and "plant" in weighting:
            loop = "stable" if cw.check_loop(weighting["plant"], model).stable else "unstable"
        figures = (f"{x:.3g}" for x in (seconds, reference / seconds, peak))
        row(name, solver, *figures, iterations or "", error, loop)


def pymor_sweep(full, orders):
    return [solve("pyMOR", full, order, {})[0] for order in orders]


def sweep():
    """The building at orders 4, 6, ..., 20."""
    (full, weighting), orders, reference = problems.building(), range(4, 21, 2), None
    for solver, job in (("pyMOR", pymor_sweep), ("auto", partial(cw.wreduce, **weighting))):
        _, seconds, peak = in_a_new_process(partial(job, full, orders))
        reference = reference or seconds
        figures = (f"{x:.3g}" for x in (seconds, reference / seconds, peak))
        row("sweep", solver, *figures, "", "", "")


if __name__ == "__main__":
    jobs = {"sweep": sweep} | {name: partial(run, name) for name in RUNS}
    if not set(sys.argv[1:]) <= set(jobs):
        sys.exit(f"{__doc__}\nThe names: {', '.join(jobs)}")
    row("Problem", "Solver", "Seconds", "Speed", "Peak GB", "Iterations", "Relative error", "Loop")
    row(*["---"] * 8)
    for name in sys.argv[1:] or jobs:
        jobs[name]()
