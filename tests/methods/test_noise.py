"""The bound on the noise, the delay margin, and bounds that cannot be met."""

import control as ct
import numpy as np
import pytest
from pytest import approx
from support import (
    h2,
    is_stable,
    lqg,
    measured,
    pade,
    peak_ratio,
    random_system,
    reduce,
    s,
    sparse,
    stabilises,
)

import control_wirka as cw

P = ct.ss(cw.examples.mass_spring_chain(3, 0.04), inputs=1, outputs=1)
K = lqg(P, 10, 10)


def noise_ratio(plant, full, reduced):
    full, reduced = ct.ss(full), ct.ss(reduced)
    corner = 10 * abs(full.poles()).max()
    colour = 1 if full.dt else ct.append(*[ct.ss(corner / (s + corner))] * full.ninputs)
    return h2(ct.feedback(reduced, plant) * colour) / h2(ct.feedback(full, plant) * colour)


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("shape", [(1, 1), (3, 2), (2, 3)])
def test_the_noise_ratio_is_that_of_the_gramians(shape, dt):
    plant = random_system(1, 6, *shape, dt)
    full = lqg(plant, 1, 1)
    reduced = reduce(full, 3, plant=plant, method="fwbt")[0] + 0.01
    check = cw.check_loop(plant, reduced, full)
    assert check.noise_ratio == approx(noise_ratio(plant, full, reduced), rel=1e-3)
    assert f"{check.noise_ratio:.3g} (RMS" in repr(check)


def test_a_controller_without_a_pole_of_its_own_takes_the_corner_from_the_loop():
    check = cw.check_loop(1 / (s + 1), 2 + 1 / s, 1 + 1 / s)
    assert 1.5 < check.noise_ratio < 2.1
    assert cw.check_loop(1 / (s + 1), 1).noise_ratio is None
    assert cw.check_loop(1 / (s + 1), -2, 1).noise_ratio == np.inf


@pytest.mark.parametrize(
    "given, truth",
    [
        ({"plant": P}, [P]),
        ({"plant": sparse(P)}, [P]),
        ({"plant": [P, 1.2 * P]}, [P, 1.2 * P]),
        ({"plant": P, "delay": 0.1}, [P * pade(0.1, 1)]),
        ({"plant": measured(P, np.geomspace(0.01, 50, 1500))}, [P]),
    ],
    ids=["model", "sparse", "list", "delay", "data"],
)
def test_max_noise_binds_for_every_kind_of_plant(given, truth):
    Kr, info = reduce(K, 4, max_noise=0.8, max_peak=3, max_rejection_loss=np.inf, **given)
    assert max(noise_ratio(plant, K, Kr) for plant in truth) == approx(0.8, rel=5e-3)
    assert info.unmet == ()


def test_at_the_full_order_a_bound_below_one_still_holds():
    Kr = cw.wreduce(K, K.nstates, plant=P, max_noise=0.9)
    assert noise_ratio(P, K, Kr) == approx(0.9, rel=2e-3)


def test_a_bound_that_cannot_be_met_is_a_cost_and_is_named():
    with pytest.warns(cw.MarginWarning, match="noise.*beyond max_noise=0.01") as caught:
        info = cw.wreduce(K, 3, plant=P, max_noise=0.01, full_output=True)[1]
    assert not any(word in str(caught[0].message) for word in ("peak", "rejection"))
    assert info.unmet == ("max_noise",) and "max_noise=0.01 gave way" in info.reason
    free = cw.wreduce(K, 3, plant=P, max_noise=np.inf, full_output=True)[1]
    assert info.loop.peak_ratio <= 1.2501 and info.loop.noise_ratio < free.loop.noise_ratio
    assert info.h2_error * info.loop.noise_ratio < free.h2_error * free.loop.noise_ratio


def test_other_methods_miss_only_the_bounds_that_were_given_unless_they_lose_the_loop():
    plant, full = cw.examples.four_disk(10)
    assert reduce(full, 2, plant=plant, method="fwbt")[1].unmet == ()
    plant, full = cw.examples.four_disk(2000)
    assert len(reduce(full, 2, plant=plant, method="fwbt")[1].unmet) == 3  # the loop is lost
    assert reduce(full, 6, plant=plant, method="fwbt", max_noise=0.1)[1].unmet == ("max_noise",)


@pytest.mark.parametrize("value", [0, -1, np.nan])
def test_a_bound_on_the_noise_must_be_positive(value):
    with pytest.raises(ValueError, match="max_noise.*positive"):
        cw.wreduce(K, 2, plant=P, max_noise=value)


def test_a_bound_on_the_noise_needs_a_loop():
    with pytest.raises(ValueError, match="max_noise has nothing to bound"):
        cw.wreduce(K, 2, max_noise=2)


@pytest.mark.parametrize(
    "plant, gain, delay, margin",
    [
        (1 / s, 2, 0, np.pi / 4),
        (1 / s, 2, 0.5, np.pi / 4 - 0.5),
        (1 / (s - 1), 2, 0, np.pi / 3**1.5),
        (1 / (s + 1), 0.5, 0, np.inf),
        (1 / (s - 1), 0.5, 0, 0),
        ((2 * s + 1) / (s + 3), 1, 0, 0),
        (ct.tf(1, [1, -1], True), 1, 0, 1),
        (ct.tf(1, [1, -1], 0.1), 1, 0, 0.1),
        (ct.ss(np.zeros((2, 2)), np.eye(2), [[1, 5], [0, 4]], 0), np.eye(2), 0, np.pi / 8),
    ],
)
def test_the_delay_margin_has_its_closed_form(plant, gain, delay, margin):
    assert cw.check_loop(plant, gain, delay=delay).delay_margin == approx(margin, rel=1e-6)


def test_the_loop_is_lost_just_beyond_its_delay_margin():
    check = cw.check_loop(P, reduce(K, 3, plant=P)[0], K)
    assert check.full_delay_margin == approx(cw.check_loop(P, K).delay_margin)
    verdicts = [cw.check_loop(P, K, delay=f * check.full_delay_margin) for f in (0.999, 1.001)]
    assert [each.stable for each in verdicts] == [True, False]


def test_unstable_poles_stay_if_the_bounds_allow_and_go_if_the_order_does_not():
    plant = ct.ss(1 / (s + 1))
    full = ct.ss(5 / (s + 2) + 0.6 / (s - 0.1) + 1 / (s + 9) + 0.1 / (s + 8))
    assert stabilises(plant, full) and not is_stable(full)
    assert cw.wreduce(full, 3, plant=plant).poles().real.max() == approx(0.1)
    assert stabilises(plant, reduce(full, 0, plant=plant, fit_feedthrough=True)[0])
    with pytest.raises(ValueError, match="unstable"):
        cw.wreduce(full, 0, plant=plant, max_peak=np.inf)


@pytest.mark.parametrize(
    "full",
    [3 * (s + 1) / (s - 1), 4 * (s + 1) ** 2 / ((s - 0.5) * (s - 0.2)), 2 + 1 / s, 2 + 0 * s],
    ids=["one unstable pole", "two", "PI", "gain"],
)
def test_a_controller_with_no_stable_part_is_reduced_too(full):
    plant, full = ct.ss(1 / (s + 1)), ct.ss(full)
    assert stabilises(plant, full)
    for order in range(int(abs(full.poles()).min(initial=1) == 0), 3):
        for options in ({}, {"max_noise": 0.9, "fit_feedthrough": True}):
            Kr, info = reduce(full, order, plant=plant, **options)
            assert Kr.nstates <= order and stabilises(plant, Kr)
            assert info.loop.peak_ratio == approx(peak_ratio(plant, full, Kr), rel=1e-3)


@pytest.mark.parametrize("damping", [-1e-3, -1e-5])
def test_a_barely_unstable_resonance_may_go(damping):
    plant, lag = ct.ss(1 / (s + 1)), 20 / (s + 10)
    Kr, info = reduce(ct.ss(lag + 0.05 * s / (s**2 + 2 * damping * s + 1)), 1, plant=plant)
    assert Kr.nstates == 1 and stabilises(plant, Kr) and info.unmet == ("max_rejection_loss",)
    with pytest.raises(ValueError, match="too low"):
        cw.wreduce(ct.ss(lag + 0.05 * s / (s**2 + 1)), 1, plant=plant)
