"""The generated C is compiled, run, and compared with the design."""

import re
import shutil
import subprocess

import control as ct
import numpy as np
import pytest
from designs import DESIGNS, DT, LQG, PI, PLANT, dense, lag, noise, outputs, rms_error
from support import quiet

import control_wirka as cw

FLAGS = "-std=c99 -O1 -ffp-contract=off -Werror -Wall -Wextra -pedantic -Wconversion -Wshadow"
FLAGS += " -Wdouble-promotion -Wcast-qual -Wundef"

# Samples come from standard input, and the outputs overwrite them.
FILTER = """
int main(void) {
    REAL signals[INPUTS + OUTPUTS];
    k_state state;
    memset(&state, 0x7f, sizeof state);
    k_init(&state);
    while (fread(signals, sizeof(REAL), INPUTS, stdin) == INPUTS) {
        k_step(&state, signals, signals);
        fwrite(signals, sizeof(REAL), OUTPUTS, stdout);
    }
    return 0;
}
"""

# The plant is a header too, in double. It has no feedthrough, so a copy can tell its output.
LOOP = """
int main(void) {
    float load, error, drive;
    double input = 0, output;
    k_state controller;
    plant_state plant, copy;
    k_init(&controller);
    plant_init(&plant);
    while (fread(&load, sizeof load, 1, stdin) == 1) {
        copy = plant;
        plant_step(&copy, &input, &output);
        error = (float)-output;
        k_step(&controller, &error, &drive);
        input = (double)drive + (double)load;
        plant_step(&plant, &input, &output);
        error = (float)output;
        fwrite(&error, sizeof error, 1, stdout);
    }
    return 0;
}
"""


@pytest.fixture
def run(tmp_path):
    """Compile a realisation's header into a program, and pass it the inputs."""
    if not shutil.which("cc"):
        pytest.skip("there is no C compiler named cc")

    def run(code, u, main=FILTER, edit=str, flags=()):
        (tmp_path / "k.h").write_text(edit(code.to_c("k")), encoding="ascii")
        includes = '#include <stdio.h>\n#include <string.h>\n#include "k.h"\n#include "k.h"\n'
        (tmp_path / "main.c").write_text(includes + main)
        real, p = "float" if u.dtype == np.float32 else "double", code.sys.noutputs
        sizes = [f"-DREAL={real}", f"-DINPUTS={len(u)}", f"-DOUTPUTS={p}"]
        command = ["cc", *FLAGS.split(), *flags, *sizes, "main.c", "-o", "main"]
        compiled = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        if compiled.returncode:
            raise SyntaxError(compiled.stderr)
        done = subprocess.run(tmp_path / "main", input=u.T.tobytes(), capture_output=True)
        return np.frombuffer(done.stdout, u.dtype).reshape(-1, p).T

    return run


@pytest.mark.parametrize("name", DESIGNS)
def test_the_c_follows_the_design_and_simulate_has_its_bits(run, name):
    K = DESIGNS[name][0]
    code, u = cw.realise(K), noise(K, 5000) + np.float32(0.1)
    y = run(code, u)
    assert rms_error(y, outputs(K, u)) < 3e-6
    assert code.simulate(u).tobytes() == y.tobytes()


@pytest.mark.parametrize("name", ["zero", "late PI", "pole at a half", "FIR"])
@pytest.mark.parametrize(("form", "dtype"), [("sos", "f4"), ("sos", "f8"), ("delta", "f8")])
def test_each_form_and_type_does_too(run, name, form, dtype):
    K = DESIGNS[name][0]
    code, u = cw.realise(K, form=form, dtype=dtype), noise(K, 1000).astype(dtype)
    y = run(code, u)
    assert rms_error(y, outputs(K, u)) < 1000 * np.finfo(dtype).eps
    assert code.form == form and code.simulate(u).tobytes() == y.tobytes()


@pytest.mark.parametrize("form", ["sos", "delta"])
def test_sys_is_what_the_constants_in_the_c_define(run, form):
    K = dense(PI * lag(0.01) * lag(1.9))
    code, u = cw.realise(K, form=form), noise(K, 2000).astype(float)
    y = run(code, u, edit=lambda text: text.replace("float", "double"), flags=["-w"])
    assert rms_error(y, outputs(code.sys, u)) < 1e-12 < rms_error(y, outputs(K, u))


def test_a_charged_integrator_counts_inputs_far_below_its_last_bit(run):
    u = np.r_[np.full(1000, 100), np.full(1_000_000, 1e-4)].astype(np.float32)[None]
    y = run(cw.realise(dense(PI * lag(0.1))), u)[0]
    assert y[-1] - y[2000] == pytest.approx(5 * DT * 1e-4 * (len(y) - 2001), rel=2e-4)


def test_the_loop_around_the_c_is_the_designed_one(run):
    P, K = PLANT.sample(DT), LQG.sample(DT, "bilinear")
    load, plant = 1 + noise(P, 30_000), cw.realise(P, dtype="float64", form="delta")
    y = run(cw.realise(K, plant=P), load, LOOP, lambda text: text + plant.to_c("plant"))
    assert rms_error(y, outputs(ct.feedback(P, K), load)) < 2e-6


def test_fast_math_stops_the_compiler_only_if_there_is_a_sum_to_lose(run):
    u = noise(PI, 100)
    with pytest.raises(SyntaxError, match="compensated sums"):
        run(cw.realise(PI), u, flags=["-ffast-math"])
    y = run(cw.realise(lag(0.9)), u, flags=["-ffast-math"])
    assert rms_error(y, outputs(lag(0.9), u)) < 1e-6


@pytest.mark.parametrize(
    "text", ["*/ oops /*/", "a\\", "*\\\n/", "??/\r#error x", "\u202eθ\0{name}"]
)
def test_names_and_labels_stay_in_the_comment(run, text):
    code, u = cw.realise(ct.ss(PI, name=text, inputs=[text], outputs=[text])), noise(PI, 10)
    plain = cw.realise(PI)
    assert code.to_c("k").partition("*/")[2] == plain.to_c("k").partition("*/")[2]
    assert np.array_equal(run(code, u), plain.simulate(u))


def test_the_comment_tells_the_period_the_signals_the_sign_and_a_loss():
    K = ct.ss(ct.append(PI, PI), inputs=["pitch", "roll"], outputs=["left", "right"])
    P = ct.append(lag(0.1), lag(0.1)) * 0.1
    negative, positive = (cw.realise(K, plant=-s * P, sign=s).to_c("k") for s in (-1, 1))
    assert re.search(r'(?s)0.001 s.*negative.*u\[1\] +"roll".*y\[0\] +"left"', negative)
    assert "positive" in positive and "negative" not in positive
    with quiet(), quiet(cw.MarginWarning):
        assert "UNSTABLE" in cw.realise(lag(1e-9), form="sos").to_c("k")


@pytest.mark.parametrize("name", ["", "1k", "k k", "k\n", "k.h", "é", "double", None])
def test_a_name_must_be_an_identifier(name):
    with pytest.raises((ValueError, TypeError), match="C identifier"):
        cw.realise(PI).to_c(name)
