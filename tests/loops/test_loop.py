"""The verdict on a loop, and its figures."""

import control as ct
import numpy as np
import pytest
from pytest import approx
from support import (
    closed_loops,
    distance,
    gap,
    h2,
    lqg,
    peak,
    peak_ratio,
    random_system,
    rejection_loss,
    s,
)

import control_wirka as cw

P, K = cw.examples.four_disk(100)


@pytest.mark.parametrize("sign", [-1, 1])
def test_the_loop_weight_is_the_closed_loop_and_plant_is_shorthand_for_it(sign):
    plant = random_system(0, 6, 2, 3)
    controller = -sign * lqg(plant, 1, 10)
    W = ct.feedback(plant, controller, sign)
    assert gap(W, cw.loop_weight(plant, controller, sign=sign)) < 1e-10
    assert cw.weighted_norm(controller, plant=plant, sign=sign) == approx(h2(controller * W))


def test_other_weights_go_outside_the_performance_weights():
    plant = random_system(1, 5, 2, 3)
    controller = lqg(plant, 1, 10)
    V, W = random_system(2, 2, 2, 2), random_system(3, 2, 2, 2)
    S = ct.feedback(ct.ss([], [], [], np.eye(2)), plant * controller)
    found = cw.weighted_norm(controller, W, output_weight=V, plant=plant, preserve="performance")
    assert found == approx(h2(V * ct.feedback(plant, controller) * controller * S * W))


@pytest.mark.parametrize("dt", [0, 0.05])
def test_every_figure_of_the_loop_check_agrees_with_python_control(dt):
    plant, full = (sys.sample(dt) if dt else sys for sys in (P, K))
    reduced = cw.wreduce(full, 5, plant=plant)
    check, T, Tr = (
        cw.check_loop(plant, reduced, full),
        plant.feedback(full),
        plant.feedback(reduced),
    )
    assert check.stable and check.exact and distance(Tr.poles(), check.poles) < 1e-8
    assert check.certificate == approx(ct.linfnorm((full - reduced) * T)[0], rel=1e-5)
    assert check.error == approx(h2(T - Tr) / h2(T), rel=1e-5)
    for found, controller in (
        (check.sensitivity_peak, reduced),
        (check.full_sensitivity_peak, full),
    ):
        assert found == approx(ct.linfnorm(ct.feedback(1, plant * controller))[0], rel=1e-5)
    assert check.certified and "proves stability" in repr(check)


@pytest.mark.parametrize("dt", [0.05, 0.01, 0.001])
def test_a_rounded_integrator_does_not_spoil_the_certificate(dt):
    pid = (1 + 0.4 / s + 0.5 * s / (0.1 * s + 1)) * (s + 2) / (s + 3)
    plant = ct.ss(1 / (s + 1) ** 3).sample(dt)
    info = cw.wreduce(pid.sample(dt, "tustin"), 2, plant=plant, full_output=True)[1]
    assert info.loop.certified and info.loop.certificate == approx(info.hinf_error)


def test_a_small_certificate_proves_nothing_when_the_unstable_poles_differ():
    full = 1 / (s + 2)
    check = cw.check_loop(1 / (s + 1), full + 1e-3 / (s - 1), full)
    assert check.certificate < 0.01 and not check.stable and not check.certified
    assert "UNSTABLE" in repr(check) and "0 and 1 unstable poles" in repr(check)


def test_a_marginal_loop_is_not_stable_and_a_gain_is_a_controller():
    assert not cw.check_loop(1 / s**2, 1).stable
    assert not cw.check_loop(1 / (s + 1) ** 3, 8).stable
    check = cw.check_loop(1 / (s + 1) ** 3, 7.99)
    assert check.stable and check.certificate is None and check.error is None


def test_the_poles_of_a_large_single_loop_are_its_eigenvalues():
    plant = cw.examples.mass_spring_chain(130)
    controller = cw.examples.mass_spring_chain(125, 0.3) * 1e-7
    check, expected = cw.check_loop(plant, controller), ct.feedback(plant, controller).poles()
    assert max(distance(expected, check.poles), distance(check.poles, expected)) < 1e-8


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("shape", [(1, 1), (2, 3), (3, 2), (3, 3)])
def test_the_peaks_and_the_rejection_loss_are_their_definitions(shape, dt):
    plant = random_system(1, 6, *shape, dt)
    full, reduced = lqg(plant, 1, 1), lqg(plant, 3, 0.3)
    check = cw.check_loop(plant, reduced, full)
    for peaks, controller in ((check.peaks, reduced), (check.full_peaks, full)):
        assert dict(peaks) == approx(
            {k: peak(T) for k, T in closed_loops(plant, controller).items()}, rel=1e-5
        )
    assert check.peak_ratio == approx(peak_ratio(plant, full, reduced), rel=1e-5)
    assert check.rejection_loss == approx(
        rejection_loss(plant, full, reduced, np.geomspace(1e-3, 31, 2000)), rel=1e-3
    )
    with pytest.raises(TypeError):
        check.peaks["S"] = 0


def test_a_very_narrow_spike_is_found():
    spike = K + ct.ss(1e-6 * s / (s**2 + 2e-9 * s + 900))
    assert cw.check_loop(P, spike, K).peaks["KS"] == approx(500, rel=1e-2)


@pytest.mark.parametrize("speed, damping, gain", [(0.37, 1e-5, 1e4), (4.1, 1e-7, 1e6)])
def test_a_notch_in_a_row_of_the_full_loop_counts_however_narrow(speed, damping, gain):
    """With the first loop closed, the second channel is the notch. A lower gain moves it."""
    near, across = 1 / (s + 1), 1 / (s + 2)
    notch = (s**2 + 2 * damping * speed * s + speed**2) / (s + 2) ** 3
    last = notch + across**2 * ct.feedback(gain, near)
    plant = ct.ss(ct.combine_tf([[near, 30 * across], [across / 30, last]]))
    full, weaker = (ct.ss([], [], [], np.diag([each, 0.1])) for each in (gain, 0.9 * gain))
    omega = speed * (1 + np.linspace(-3, 3, 2001) / gain)
    expected = rejection_loss(plant, full, weaker, omega)
    assert expected > 1.5
    assert cw.check_loop(plant, weaker, full).rejection_loss == approx(expected, rel=1e-3)


@pytest.mark.parametrize("lost", [0.1 / s, 0.1 * s / (s**2 + 0.25)])
def test_a_lost_integrator_or_resonator_loses_the_rejection_down_to_rounding(lost):
    plant, omega = 1 / (s + 1), np.sqrt(lost.den_list[0][0][-1])
    expected = abs(ct.feedback(plant, 1)(1j * omega)) / (1e-8 * peak(ct.feedback(plant, 1 + lost)))
    assert cw.check_loop(plant, 1, 1 + lost).rejection_loss == approx(expected, rel=0.01)


def test_the_figures_of_a_lost_loop_are_infinite_and_those_that_compare_need_the_full_one():
    lost, alone = cw.check_loop(P, -K, K), cw.check_loop(P, K)
    assert {*lost.peaks.values(), lost.peak_ratio, lost.rejection_loss} == {np.inf}
    assert alone.full_peaks is alone.peak_ratio is alone.rejection_loss is alone.norm is None


@pytest.mark.parametrize("delay", [1e-4, 1, 1e3])
def test_a_pade_model_of_high_order_in_companion_form_keeps_its_stable_loop(delay):
    plant = ct.tf(*ct.pade(delay, 30))
    x = 1j * np.linspace(0.01, 8, 8000)
    for given in (plant, ct.ss(plant, method="scipy")):
        check = cw.check_loop(given, 0.7 / (delay * s))
        assert check.sensitivity_peak == approx(abs(1 / (1 + 0.7 * np.exp(-x) / x)).max(), rel=1e-5)


def test_a_stable_pole_prints_inside_the_unit_circle():
    assert "least stable pole  0.99999998" in repr(cw.check_loop(ct.ss(1 / s).sample(1e-8), 2))


def test_a_loop_that_is_lost_to_a_cancelled_integrator_says_so():
    with pytest.warns(cw.ReductionWarning, match="controller.*cancel.*minreal"):
        assert not cw.check_loop(1 / (s + 1), 2 + 1 / s + 0.1 / s**2).stable
    with pytest.raises(ValueError, match="does not stabilise.*minreal"):
        cw.wreduce(2 + 1 / s + 0.1 / s**2, 2, plant=1 / (s + 1))
