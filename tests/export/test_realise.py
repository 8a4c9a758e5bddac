"""What a realisation says of itself is true."""

import pickle

import control as ct
import numpy as np
import pytest
import scipy.signal
from designs import (
    DESIGNS,
    DT,
    INTEGRATOR,
    LQG,
    PI,
    PLANT,
    SISO,
    dense,
    fir,
    lag,
    noise,
    outputs,
    resonator,
    rms_error,
    system,
)
from support import measured, quiet, random_system, sparse

import control_wirka as cw


def at(K, angles):
    """The response as (node, output, input), solved in z - 1."""
    shifted = np.expm1(1j * angles)[:, None, None] * np.eye(K.nstates)
    return K.D + K.C @ np.linalg.solve(shifted - (K.A - np.eye(K.nstates)), K.B[None])


def largest(values):
    return np.linalg.svd(values, compute_uv=False)[:, 0]


def relative_change(K, rounded, angles):
    design = at(K, angles)
    sizes = np.maximum(largest(design), 1e-3 * largest(design).max())
    return (largest(at(rounded, angles) - design) / sizes).max()


@pytest.mark.parametrize("name", DESIGNS)
def test_integrators_are_exact_and_slow_poles_are_not_taken_for_them(name):
    K, integrators = DESIGNS[name]
    code = cw.realise(K)
    assert np.sum(np.linalg.eigvals(code.sys.A - np.eye(K.nstates)) == 0) == integrators
    assert code.error < 1e-4 and code.loop is None


def test_integrators_that_a_reduction_or_a_polynomial_has_scattered_are_gathered():
    reduced = dense(PI * PI * lag(0.1) + random_system(0, 4, dt=DT)).wreduce(4)
    for K in (reduced, ct.zpk([0.9, 0.8], [1, 1, 0.3], 1, dt=DT)):
        for form in ("sos", "delta"):
            with quiet(cw.MarginWarning):
                assert np.sum(cw.realise(K, form=form).sys.poles() == 1) == 2


@pytest.mark.parametrize(
    ("name", "form"),
    [("LQG", "delta"), ("steep filter", "sos"), ("FIR", "delta"), ("MIMO", "auto")],
)
def test_the_error_is_the_largest_relative_change(name, form):
    K, angles = DESIGNS[name][0], np.r_[np.geomspace(1e-7, 0.1, 3000), np.linspace(0.1, np.pi, 999)]
    code = cw.realise(K, form=form)
    assert code.error == pytest.approx(relative_change(K, code.sys, angles), rel=0.05)


def test_the_error_is_found_at_the_bottom_of_a_narrow_notch():
    K = ct.ss(ct.zpk(np.exp([0.7j, -0.7j]), 0.5 * np.exp([2j, -2j]), 1.1, dt=DT))
    code, angles = cw.realise(K), np.r_[0.7 + np.linspace(-0.01, 0.01, 2001), np.linspace(0, 3, 99)]
    assert code.error == pytest.approx(relative_change(K, code.sys, angles), rel=0.05)


@pytest.mark.parametrize("name", SISO)
def test_the_sections_are_those_of_sys_with_its_delay(name):
    code = cw.realise(DESIGNS[name][0], form="delta")
    u = noise(code.sys, 300).astype(float)
    assert rms_error(scipy.signal.sosfilt(code.sos, u), outputs(code.sys, u)) < 1e-9


def test_a_biquads_integrator_holds_its_value():
    K = ct.ss(ct.tf([1, 2, 400], [0.01, 1, 0])).sample(0.01, "bilinear")
    y = cw.realise(K, form="sos").simulate(np.r_[np.ones(100), np.zeros(3000)])[0]
    assert y[-1] == y[500] == pytest.approx(400, rel=1e-4)


@pytest.mark.parametrize("form", ["auto", "sos"])
def test_a_delay_is_exact(form):
    code, u = cw.realise(ct.tf(1, [1, 0, 0, 0], True), form=form), noise(PI, 20)
    assert np.array_equal(code.simulate(u)[0], np.r_[0, 0, 0, u[0, :-3]])
    assert code.error == 0 and code.sys.dt is True


def test_auto_takes_biquads_only_where_they_are_as_good():
    assert cw.realise(dense(fir(scipy.signal.firwin(15, 0.3)))).form == "sos"
    assert cw.realise(ct.tf([1, -0.5], [1, -1], DT)).form == "delta"  # exact, but it would stall


@pytest.mark.parametrize("K", [resonator(0.03), dense(resonator(2) * resonator(2)) + PI])
def test_undamped_poles_move_by_their_last_bit_without_a_warning(K):
    code = cw.realise(K)
    assert code.error < 1e-3 and abs(abs(code.sys.poles()) - 1).max() < 1e-6


def test_a_hundred_states_are_decoupled():
    K = random_system(0, 100, 2, 2, dt=DT)
    code, u = cw.realise(K), noise(K, 300)
    assert np.count_nonzero(code.sys.A) < 400
    assert rms_error(code.simulate(u), outputs(K, u)) < 1e-6


@pytest.mark.parametrize("gain", [1e-25, 1e25])
def test_the_units_of_states_and_signals_do_not_matter(gain):
    K, units = random_system(1, 5, dt=DT), np.geomspace(1e-40, 1e40, 5)
    scaled = system(K.A * units / units[:, None], K.B / units[:, None], gain * K.C * units)
    u = noise(K, 300)
    for form in ("delta", "sos"):
        y = cw.realise(scaled, form=form).simulate(u).astype(float) / gain
        assert rms_error(y, outputs(K, u)) < 1e-4


def test_a_response_that_is_all_rounding_is_warned_of():
    with pytest.warns(cw.MarginWarning):
        cw.realise(dense(PI * lag(0.1) - lag(0.1) * PI))


def test_matrices_that_cannot_hold_their_poles_are_warned_of():
    K = dense(system(np.eye(6, k=1) + 0.999 * np.eye(6), np.eye(6)[:, -1:], np.eye(6)[:1]))
    with quiet(), pytest.warns(cw.MarginWarning, match="ill conditioned"):
        cw.realise(K, dtype="float64")


def test_a_large_change_and_a_lost_pole_are_warned_of():
    with pytest.warns(cw.MarginWarning, match=r"by 1\.3%.*form='delta'"):
        code = cw.realise(lag(1e-6), form="sos")
    assert code.error == pytest.approx(1 - 1e-6 / (17 * 2.0**-24), rel=1e-2)
    with quiet(cw.MarginWarning), pytest.warns(cw.ReductionWarning, match="unstable"):
        assert "UNSTABLE" in repr(cw.realise(lag(1e-9), form="sos"))


LOOPS = {
    "LQG": (PLANT.sample(0.01), LQG.sample(0.01, "bilinear")),
    "two integrators": (lag(0.01), dense(PI * (1 + INTEGRATOR) * lag(0.5))),
    "unstable controller": (lag(0.1), dense(system(1.001, 0.01, 1, 0.3) * lag(0.7))),
    "MIMO": (ct.append(lag(0.1), lag(0.02)), dense(ct.append(PI, 0.3 * PI * lag(0.4)))),
}


@pytest.mark.parametrize("name", LOOPS)
def test_in_a_loop_the_error_is_that_of_the_sensitivity(name):
    (P, K), angles = LOOPS[name], np.geomspace(3e-5, np.pi, 3000)
    code = cw.realise(K, plant=P)
    change = (at(code.sys, angles) - at(K, angles)) @ at(ct.feedback(P, K), angles)
    assert code.error == pytest.approx(largest(change).max(), rel=0.05)
    assert code.loop.stable and code.loop.peak_ratio == pytest.approx(1, abs=1e-5)
    assert code.loop.rejection_loss == pytest.approx(1, abs=1e-2)


def test_a_resonant_controller_keeps_its_loop_without_a_warning():
    code = cw.realise(1 + resonator(0.03), plant=lag(0.1))
    assert code.error < 1e-3 and code.loop.stable


def test_sign_delay_lists_and_data_reach_the_loop():
    P, K = LOOPS["LQG"]
    late = cw.realise(-K, plant=P, sign=1, delay=0.5)
    expected = cw.check_loop(P, K, delay=0.5).sensitivity_peak
    assert late.loop.sensitivity_peak == pytest.approx(expected, rel=1e-5)
    each = [cw.realise(K, form="sos", plant=plant) for plant in (P, 1.5 * P)]
    both = cw.realise(K, form="sos", plant=[P, 1.5 * P])
    assert both.error == max(code.error for code in each)
    assert both.loop.peak_ratio == max(code.loop.peak_ratio for code in each)
    data = cw.realise(K, form="sos", plant=measured(P, np.geomspace(1e-3, 300, 3000)))
    assert data.error == pytest.approx(each[0].error, rel=0.05) and not data.loop.exact


def test_a_lost_loop_is_warned_of():
    P, K = 1e-3 * INTEGRATOR, 1e-2 * lag(2e-8)  # a biquad rounds that pole to a second integrator
    with quiet(cw.MarginWarning), pytest.warns(cw.ReductionWarning) as caught:
        code = cw.realise(K, form="sos", plant=P)
    assert any("closed loop unstable" in str(warning.message) for warning in caught)
    assert not code.loop.stable and cw.realise(K, plant=P).loop.stable


def test_labels_and_the_period_are_kept_and_it_pickles():
    P, K = LOOPS["LQG"]
    for form in ("sos", "delta"):
        code = cw.realise(ct.ss(K, name="<k>", inputs="e", outputs="v"), form=form, plant=P)
        sys, stored = code.sys, pickle.dumps(code)
        assert (sys.name, sys.input_labels, sys.output_labels) == ("<k>$rounded", ["e"], ["v"])
        assert sys.dt == K.dt and "<k>" not in code._repr_html_()
        assert b"_export" not in stored and pickle.loads(stored).to_c("k") == code.to_c("k")


def test_a_sparse_system_and_a_gain_with_no_time_base_are_taken():
    assert np.array_equal(cw.realise(sparse(PI)).sos, cw.realise(PI).sos)
    assert cw.realise(ct.tf(2, 1)).simulate([1, 2]).tolist() == [[2, 4]]


@pytest.mark.parametrize(
    ("K", "options", "message"),
    [
        (LQG, {}, "Sample it first"),
        (ct.ss(0.5, 1, 1, 0, None), {}, "discrete time"),
        ([[1.0]], {}, "K must be a StateSpace"),
        (ct.tf([1, 0], 1, DT), {}, "improper"),
        (DESIGNS["MIMO"][0], {"form": "sos"}, "form='delta'"),
        (PI, {"form": "direct"}, "'sos' or 'delta'"),
        (PI, {"dtype": np.int32}, "Fixed point"),
        (PI, {"dtype": "q15"}, "Fixed point"),
        (PI, {"dtype": "float"}, "'float32' or 'float64'"),
        (1e50 * PI, {}, "dtype='float64'"),
        (1e-50 * PI, {"form": "sos"}, "beyond the range"),
        (1e200 * lag(0.1), {}, "beyond the range"),
        (PI, {"delay": 0.1}, "give plant="),
        (PI, {"plant": -lag(0.1)}, "sign=1"),
    ],
)
def test_a_refusal_says_what_to_do(K, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        cw.realise(K, **options)


def test_simulate_checks_its_input():
    code = cw.realise(DESIGNS["MIMO"][0])
    assert code.simulate(np.zeros((2, 0))).shape == (3, 0)
    with pytest.raises(ValueError, match=r"\(2, samples\)"):
        code.simulate(np.zeros((10, 2)))
