"""The error and the time of a step in float32, beside plain code: python benchmarks/word_length.py

It needs a C compiler named cc. All code is compiled with -O2, and its step is not inlined.
"""

import ctypes
import subprocess
import tempfile
import time
from pathlib import Path

import control as ct
import numpy as np
import scipy.linalg as la
import scipy.signal

import control_wirka as cw

SAMPLES, REPEATS = 1_000_000, 7

DRIVER = """
static __attribute__((noinline)) void step(k_state *s, const REAL *u, REAL *y) { k_step(s, u, y); }
void run(long samples, const REAL *u, REAL *y) {
    k_state s = {0};
    for (long t = 0; t < samples; t++) step(&s, u + t, y + t);
}
"""


def compiled(header, dtype):
    """A function that filters a signal with the header's k_step."""
    real = "float" if dtype == np.float32 else "long double"
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "k.c").write_text(header + DRIVER)
        flags = ["-O2", "-ffp-contract=off", "-shared", "-fPIC", f"-DREAL={real}"]
        subprocess.run(["cc", *flags, "k.c", "-o", "k.so"], cwd=folder, check=True)
        library = ctypes.CDLL(str(Path(folder, "k.so")))

    def run(u):
        u = u.astype(dtype, copy=False)
        y = np.empty_like(u)
        library.run(ctypes.c_long(len(u)), u.ctypes, y.ctypes)
        return y

    return run


def plain(states, lines):
    step = "\n".join(["static inline void k_step(k_state *s, const REAL *u, REAL *y) {", *lines])
    return f"typedef struct {{ REAL x[{states}]; }} k_state;\n{step}\n}}"


def constant(value):
    return f"(REAL){float(value).hex()}"


def state_space(K):
    """The matrices as they stand, unrolled and without their zeros."""
    n = K.nstates
    signals = [*(f"s->x[{i}]" for i in range(n)), "*u"]
    sums = [
        " + ".join(f"{constant(c)} * {signal}" for c, signal in zip(row, signals) if c)
        for row in np.block([[K.A, K.B], [K.C, K.D]])
    ]
    lines = [f"const REAL v{i} = {text};" for i, text in enumerate(sums)]
    return plain(n, [*lines, *(f"s->x[{i}] = v{i};" for i in range(n)), f"*y = v{n};"])


def biquads(K):
    """SciPy's sections of a system with feedthrough, unrolled in transposed direct form II."""
    F = K.A - np.eye(K.nstates)
    zeros, poles = (1 + la.eigvals(M) for M in (F - K.B @ K.C / K.D, F))
    sos, lines = scipy.signal.zpk2sos(zeros, poles, K.D.item()), ["REAL in = *u, out;"]
    for k, row in enumerate(sos):
        b0, b1, b2, _, a1, a2 = map(constant, row)
        first, second = f"s->x[{2 * k}]", f"s->x[{2 * k + 1}]"
        lines += [f"out = {b0} * in + {first}; {first} = {b1} * in - {a1} * out + {second};"]
        lines += [f"{second} = {b2} * in - {a2} * out; in = out;"]
    return plain(2 * len(sos), [*lines, "*y = in;"])


def tustin(rate, *fractions):
    return ct.series(*(ct.ss(ct.tf(*each)).sample(1 / rate, "bilinear") for each in fractions))


def designs():
    lqg, w = cw.examples.four_disk(noise=10)[1], 2 * np.pi * 300
    notch = [1, 0.05 * w, w**2], [1, 1.4 * w, w**2]
    return {
        "four-disk LQG, 10 Hz": lqg.sample(0.1, "bilinear"),
        "four-disk LQG, 1 kHz": lqg.sample(0.001, "bilinear"),
        "PI and notch, 16 kHz": tustin(16e3, notch, ([2, 30], [1, 0])),
        "two integrators and a lead, 5 kHz": tustin(
            5e3, ([10, 500], [1, 500]), ([1, 5], [1, 0]), ([1, 1], [1, 0])
        ),
        "high-pass at 0.01 Hz, 10 kHz": tustin(1e4, ([1, 0, 0], [1, 0.089, 0.00395])),
        "elliptic low-pass at a tenth of the rate": ct.ss(
            ct.tf(*scipy.signal.ellip(6, 1, 60, 0.2), 1)
        ),
        "mass-spring chain, 100 Hz": cw.examples.mass_spring_chain(20).sample(0.01) + 0.1,
    }


def seconds(action):
    """The least CPU time of several runs."""
    times = []
    for _ in range(REPEATS):
        start = time.process_time()
        action()
        times.append(time.process_time() - start)
    return min(times)


def error(y, exact):
    with np.errstate(all="ignore"):
        ratio = float(np.sqrt(np.mean((y - exact) ** 2) / np.mean(exact**2)))
    return f"{ratio:.0e}" if ratio < 1e3 else "diverges"


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def main():
    noise = np.random.default_rng(0).standard_normal(SAMPLES, np.float32)
    signals, rivals = (noise, np.full_like(noise, 0.1)), ("state space", "biquads")
    row("Design", "States", "Form", "realise", *rivals, *(f"Time over {name}" for name in rivals))
    row(*["---"] * 8)
    for name, K in designs().items():
        code, truth = cw.realise(K), compiled(state_space(K), np.longdouble)
        runs = [compiled(c, np.float32) for c in (code.to_c("k"), state_space(K), biquads(K))]
        exact = [truth(u) for u in signals]
        errors = [", ".join(error(run(u), y) for u, y in zip(signals, exact)) for run in runs]
        ours, *others = (seconds(lambda run=run: run(noise)) for run in runs)
        row(name, K.nstates, code.form, *errors, *(f"{ours / other:.1f}" for other in others))

    large = cw.examples.mass_spring_chain(50).sample(0.01)
    small = designs()["four-disk LQG, 1 kHz"]
    code, u = cw.realise(small), noise[:100_000]
    print(f"\nrealise, 100 states: {seconds(lambda: cw.realise(large)):.2f} s")
    ours, peer = (
        seconds(job)
        for job in (lambda: code.simulate(u), lambda: ct.forced_response(small, inputs=u))
    )
    print(
        f"simulate, 100,000 samples of 8 states: {ours:.2f} s, {ours / peer:.1f} x forced_response"
    )


if __name__ == "__main__":
    main()
