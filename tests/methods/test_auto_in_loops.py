"""Controllers, from their design to a reduced one that keeps the loop."""

import control as ct
import numpy as np
import pytest
from pytest import approx
from support import (
    METHODS,
    is_stable,
    lqg,
    peak_ratio,
    quiet,
    random_system,
    reduce,
    s,
    stabilises,
)

import control_wirka as cw


@pytest.mark.parametrize("max_peak", [None, np.inf])
@pytest.mark.parametrize("noise", [10, 1000, 2000])
def test_auto_keeps_the_four_disk_loop_at_every_order(noise, max_peak):
    plant, full = cw.examples.four_disk(noise)
    for order, reduced in enumerate(
        cw.wreduce(full, range(2, 8), plant=plant, max_peak=max_peak), 2
    ):
        assert reduced.nstates == order and stabilises(plant, reduced)


def test_a_sharp_resonance_that_the_weight_hides_is_pointed_out():
    plant, full = cw.examples.four_disk(1000)
    for options, hidden in (({"max_peak": np.inf}, True), ({"max_pole": 2}, False), ({}, False)):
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
    for reduced in cw.wreduce(lqg(plant, 1, 1), [2, 3, 5], plant=plant, max_noise=np.inf):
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
    reduced, info = reduce(full, plant=plant, rtol=1.5, method=method, max_peak=np.inf)
    assert stabilises(plant, reduced) and info.relative_error <= 1.5
    for lower in reduce(full, range(info.order), plant=plant, method=method, max_peak=np.inf)[1]:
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
    assert peak_ratio(-sign * plant, full, reduce(full, 6, **loop)[0]) < 1.2501
    reduced, info = cw.wreduce(full, 6, max_peak=np.inf, full_output=True, **loop)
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
