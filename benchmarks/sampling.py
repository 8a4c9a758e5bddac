"""dt= beside Tustin's rule on the continuous result: python benchmarks/sampling.py"""

import warnings
from time import process_time

import control as ct
import numpy as np
import problems
from speed import row

import control_wirka as cw

s = ct.tf("s")
BOUNDS, SLACK = np.array([1.25, 2, 1.25]), 1.1
STEP = 2**0.25  # between the periods that are tried


def four_disk():
    P, K = cw.examples.four_disk(noise=100)
    return K, {"plant": P}


def flexible_drive():
    """A PID controller with a notch, on an inertia with a resonance."""
    notch = (s**2 + 1.2 * s + 900) / (s**2 + 30 * s + 900)
    K = ct.ss(8 + 4 / s) * ct.ss((0.5 * s + 1) / (0.03 * s + 1)) * ct.ss(notch)
    return K, {"plant": ct.ss(1 / s**2 * 900 / (s**2 + 0.6 * s + 900))}


LOOPS = {  # the design, the order, and the period that is timed
    "four-disk": (four_disk, 4, 4.0),
    "flexible drive": (flexible_drive, 4, 0.1),
    "building": (problems.building, 8, 0.08),
    "ISS 1R": (problems.iss_1r, 12, 0.2),
    "ISS 1R, 3 × 3": (problems.iss_1r_mimo, 12, 0.2),
}


def figures(check):
    return np.array([check.peak_ratio, check.rejection_loss, check.noise_ratio])


def timed(*args, **options):
    """The result, and the least CPU time of two runs."""
    seconds = []
    for _ in range(2):
        began = process_time()
        result = cw.wreduce(*args, **options)
        seconds.append(process_time() - began)
    return result, min(seconds)


def longest(holds, period):
    """The last period that holds before the first that does not, going up or down from this one."""
    while not holds(period):
        period /= STEP
    while holds(period * STEP):
        period *= STEP
    return period


def measure(name, build, order, dt):
    K, weighting = build()
    (Kr, continuous), (Kd, sampled) = (timed(K, order, dt=x, **weighting) for x in (None, dt))

    def check(digital):
        return figures(cw.check_loop(weighting["plant"], digital, K))

    def limit(rule):
        return longest(lambda T: all(check(rule(T)) <= SLACK * BOUNDS), dt)

    cells = [", ".join(f"{x:.2f}" for x in check(each)) for each in (Kr.sample(dt, "tustin"), Kd)]
    periods = [""] * 3
    if K.issiso():  # with several channels the sweep takes many minutes
        theirs = limit(lambda T: Kr.sample(T, "tustin"))
        ours = limit(lambda T: cw.wreduce(K, order, dt=T, **weighting))
        periods = [f"{theirs:.2g}", f"{ours:.2g}", f"{ours / theirs:.1f}"]
    row(name, order, dt, *cells, *periods, f"{sampled:.2f}", f"{sampled / continuous:.1f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    longest_periods = "Longest: Tustin", "Longest: dt=", "Ratio"
    row("Loop", "Order", "Period", "Tustin", "dt=", *longest_periods, "Seconds", "Over continuous")
    row(*["---"] * 10)
    for name, loop in LOOPS.items():
        measure(name, *loop)
