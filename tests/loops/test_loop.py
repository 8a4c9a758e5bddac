"""Controllers, from their design to the verdict on their loop."""

import control as ct
import numpy as np
import pytest
from pytest import approx
from support import METHODS, distance, gap, h2, is_stable, lqg, quiet, random_system, reduce, s

import control_wirka as cw

P, K = cw.examples.four_disk(100)


def stabilises(plant, controller, sign=-1):
    return is_stable(ct.feedback(ct.ss(plant), ct.ss(controller), sign))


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
    for peak, controller in (
        (check.sensitivity_peak, reduced),
        (check.full_sensitivity_peak, full),
    ):
        assert peak == approx(ct.linfnorm(ct.feedback(1, plant * controller))[0], rel=1e-5)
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


@pytest.mark.parametrize("noise", [10, 1000, 2000])
def test_auto_keeps_the_four_disk_loop_at_every_order(noise):
    plant, full = cw.examples.four_disk(noise)
    for order, reduced in enumerate(cw.wreduce(full, range(2, 8), plant=plant), 2):
        assert reduced.nstates == order and stabilises(plant, reduced)


def test_a_sharp_resonance_that_the_weight_hides_is_pointed_out():
    plant, full = cw.examples.four_disk(1000)
    for options, hidden in (({}, True), ({"max_pole": 2}, False)):
        reduced, info = cw.wreduce(full, 4, plant=plant, full_output=True, **options)
        assert (ct.linfnorm(reduced)[0] > 10 * ct.linfnorm(full)[0]) == hidden
        assert ("PEAK GAIN" in repr(info)) == hidden


def test_a_lost_loop_warns_and_shows():
    plant, full = cw.examples.four_disk(2000)
    with pytest.warns(cw.ReductionWarning, match="destabilises the loop.*method='auto'"):
        reduced, info = cw.wreduce(full, 2, plant=plant, method="fwbt", full_output=True)
    assert not stabilises(plant, reduced) and not info.loop.stable
    assert "UNSTABLE" in repr(info) and "UNSTABLE" in info._repr_html_()


def test_when_no_controller_of_the_order_exists_the_nearest_order_that_works_is_named():
    """No gain stabilises a double integrator, and no strictly proper first-order lag does."""
    plant, full = 1 / s**2, (3 * s + 1) / (s / 9 + 1) ** 4
    with pytest.warns(cw.ReductionWarning, match="nearest order that keeps the loop is 2"):
        assert not stabilises(plant, cw.wreduce(full / 3, 1, plant=plant))


@pytest.mark.parametrize("dt", [0, 0.3])
@pytest.mark.parametrize("channels", [1, 2])
def test_a_stable_plant_always_gets_a_stabilising_controller(channels, dt):
    chain = cw.examples.mass_spring_chain(5, 0.002)
    plant = ct.ss(chain.A, np.eye(10)[:, 9 : 9 - channels : -1], np.eye(10)[:channels], 0)
    plant = plant.sample(dt) if dt else plant
    full = lqg(plant, 1, 1)
    assert is_stable(full)
    for reduced in reduce(full, range(5), plant=plant)[0]:
        assert stabilises(plant, reduced)


@pytest.mark.parametrize("dt", [0, 0.1])
def test_an_unstable_mimo_plant_keeps_its_loop(dt):
    plant = random_system(4, 8, 2, 2) + ct.ss(0.3, [[1, 0.5]], [[1], [2]], 0)
    plant = plant.sample(dt) if dt else plant
    for reduced in cw.wreduce(lqg(plant, 1, 1), [2, 3, 5], plant=plant):
        assert stabilises(plant, reduced)


@pytest.mark.parametrize("options", [{"match_dc": True}, {"max_pole": 1.0}])
def test_constraints_hold_together_with_the_loop(options):
    plant, full = cw.examples.four_disk(2000)
    for reduced in cw.wreduce(full, [2, 3, 4], plant=plant, **options):
        assert stabilises(plant, reduced)
        assert abs(reduced.poles()).max() <= options.get("max_pole", np.inf)
        assert "match_dc" not in options or reduced.dcgain() == approx(full.dcgain(), rel=1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_rtol_gives_the_smallest_order_that_also_keeps_the_loop(method):
    plant, full = cw.examples.four_disk(2000)
    reduced, info = reduce(full, plant=plant, rtol=1.5, method=method)
    assert stabilises(plant, reduced) and info.relative_error <= 1.5
    for lower in reduce(full, range(info.order), plant=plant, method=method)[1]:
        assert lower.relative_error > 1.5 or not stabilises(plant, lower.model)


def designed(design):
    """A plant, a controller as python-control designs it, and the sign of its feedback."""
    plant = ct.ss(cw.examples.mass_spring_chain(4, 0.05), inputs=1, outputs=1)
    if design == "lqg":
        return plant, lqg(plant, 10, 10), -1
    if design == "mixsyn":
        with quiet(Warning):
            return (
                plant,
                ct.mixsyn(plant, ct.ss((0.5 * s + 0.1) / (s + 1e-3)), ct.ss(0.5 + 0 * s))[0],
                -1,
            )
    A, B, C = plant.A, plant.B, plant.C
    D = [[0, 0, 0], [0, 0, 1], [0, 1, 0]]
    general = ct.ss(A, np.hstack([B, 0 * B, B]), np.vstack([C, 0 * C, C]), D)
    return plant, ct.h2syn(general, 1, 1) if design == "h2syn" else ct.hinfsyn(general, 1, 1)[0], 1


@pytest.mark.parametrize("preserve", ["stability", "performance"])
@pytest.mark.parametrize("design", ["lqg", "h2syn", "hinfsyn", "mixsyn"])
def test_python_controls_designs_go_from_design_to_verdict(design, preserve):
    plant, full, sign = designed(design)
    loop = {"plant": plant, "sign": sign, "preserve": preserve}
    reduced, info = cw.wreduce(full, 6, full_output=True, **loop)
    assert stabilises(plant, reduced, sign) and info.loop.stable and info.loop.error < 0.2
    for method in METHODS[1:]:
        other = reduce(full, 6, method=method, **loop)[1]
        assert other.loop.stable == stabilises(plant, other.model, sign)
        assert (
            method == "irka" or not other.loop.stable or info.h2_error <= other.h2_error * 1.000001
        )
    with pytest.raises(ValueError, match=f"it does with sign={sign}"):
        cw.wreduce(full, 6, plant=plant, sign=-sign)


def test_a_mimo_transfer_function_in_a_loop_warns_that_it_cannot_carry_its_order():
    plant = random_system(5, 4, 2, 2)
    with pytest.warns(cw.ReductionWarning, match="cannot carry its order"):
        info = cw.wreduce(ct.tf(lqg(plant, 1, 1)), 2, plant=plant, full_output=True)[1]
    assert info.model.nstates == 2 and stabilises(plant, info.model)
