"""A reduced controller keeps its loop's peaks and rejection."""

import control as ct
import numpy as np
import pytest
from pytest import approx
from support import lqg, peak, peak_ratio, random_system, reduce, rejection_loss, s, stabilises

import control_wirka as cw

P, K = cw.examples.four_disk(1000)
OMEGA = np.geomspace(1e-7, 100, 1500)
PROCESS = ct.ss(1 / ((3 * s + 1) * (s + 1) * (0.2 * s + 1)))
LAG = ct.ss(
    (s + 0.002) / (s + 1e-5) * (3 * s + 1) / (s + 1) * (s**2 + s + 2) / (s**2 + 2.5 * s + 2)
)


def test_the_defaults_bound_the_peaks_the_rejection_and_the_poles_and_the_error_falls():
    models, infos = cw.wreduce(K, range(2, 8), plant=P, full_output=True)
    for Kr in models:
        assert peak_ratio(P, K, Kr) < 1.2501 and rejection_loss(P, K, Kr, OMEGA[500:]) < 2
        assert abs(Kr.poles()).max() <= 3 * abs(K.poles()).max()
    assert np.all(np.diff([info.h2_error for info in infos]) <= 0)


def test_an_infinite_max_peak_gives_the_plain_optimum_without_a_warning():
    Kr, info = cw.wreduce(K, 4, plant=P, max_peak=np.inf, full_output=True)
    plain = cw.wreduce(K, 4, ct.feedback(P, K), full_output=True)[1]
    assert info.h2_error == approx(plain.h2_error, rel=1e-3) and peak_ratio(P, K, Kr) > 10
    cw.wreduce(
        K.sample(0.1), 7, plant=P.sample(0.1), method="fwbt", max_peak=np.inf, max_pole=np.inf
    )


@pytest.mark.parametrize("dt", [0, 0.05])
def test_a_slow_pole_that_the_error_hardly_sees_is_kept_for_its_rejection(dt):
    plant, full = (sys.sample(dt) if dt else sys for sys in (PROCESS, LAG))
    omega = OMEGA[OMEGA < 50]
    assert rejection_loss(plant, full, cw.wreduce(full, 3, plant=plant), omega) < 2.0001
    assert (
        rejection_loss(plant, full, cw.wreduce(full, 2, plant=plant, max_peak=np.inf), omega) > 20
    )


@pytest.mark.parametrize(
    "options",
    [{}, {"match_dc": True}, {"preserve": "performance"}, {"p": "inf"}, {"fit_feedthrough": True}],
    ids=str,
)
def test_a_tight_bound_holds_with_every_option(options):
    Kr = cw.wreduce(K, 5, plant=-P, sign=1, max_peak=1.1, **options)
    assert 1.02 < peak_ratio(P, K, Kr) < 1.1001
    assert "match_dc" not in options or Kr.dcgain() == approx(K.dcgain(), rel=1e-9)


@pytest.mark.parametrize("dt", [0, 0.1])
def test_the_bounds_hold_for_an_unstable_mimo_plant_and_a_controller_with_integrators(dt):
    plant = random_system(4, 5, 2, 2) + ct.ss(0.3, [[1, 0.5]], [[1], [2]], 0)
    integrators = ct.ss(np.zeros((2, 2)), np.eye(2), 0.3 * np.eye(2), np.eye(2))
    plant, integrators = (sys.sample(dt) if dt else sys for sys in (plant, integrators))
    full = integrators * lqg(plant * integrators, 1, 1)
    Kr, info = cw.wreduce(full, 6, plant=plant, max_peak=1.03, full_output=True)
    assert peak_ratio(plant, full, Kr) == approx(info.loop.peak_ratio, rel=1e-4)
    assert info.loop.peak_ratio < 1.0301


def test_a_bound_that_gives_way_is_named_and_warned_of():
    with pytest.warns(cw.MarginWarning, match="peak of S.*rad/s.*higher order"):
        Kr, info = cw.wreduce(K, 2, plant=P, max_peak=1.01, full_output=True)
    assert "max_peak=1.01 gave way" in info.reason
    assert peak_ratio(P, K, Kr) < peak_ratio(P, K, cw.wreduce(K, 2, plant=P))
    with pytest.warns(cw.MarginWarning, match="rejection.*rad/s"):
        Kr, info = cw.wreduce(K, 2, plant=P, max_rejection_loss=1.01, full_output=True)
    assert "max_rejection_loss=1.01 gave way" in info.reason and peak_ratio(P, K, Kr) < 1.2501


def test_the_default_pole_bound_gives_way_to_stability_and_a_given_one_never_does():
    plant = ct.ss(1 / (s - 1))
    full = ct.ss(600 * (s + 0.02) / (s + 0.01) / (s**2 + 30 * s + 200) * (s + 5) / (s + 6))
    with pytest.warns(cw.ReductionWarning, match="destabilises"):
        assert abs(cw.wreduce(full, 1, plant=plant, max_pole=0.5).poles()).max() <= 0.5
    assert stabilises(plant, reduce(full, 1, plant=plant)[0])


def test_other_methods_warn_beyond_the_threshold_or_the_bound_that_was_given():
    plant, full = cw.examples.four_disk(10)
    with pytest.warns(cw.MarginWarning) as caught:
        Kr = cw.wreduce(full, 2, plant=plant, method="fwbt")
    ratio = peak_ratio(plant, full, Kr)
    assert ratio > 2 and f"{ratio:.3g} times" in str(caught[0].message)
    assert not issubclass(cw.MarginWarning, cw.ReductionWarning)
    cw.wreduce(full, 2, plant=plant, method="fwbt", max_peak=1.01 * ratio, max_rejection_loss=1e3)
    with pytest.warns(cw.MarginWarning, match="peak"):
        cw.wreduce(full, 6, plant=plant, method="fwbt", max_peak=1)


def test_rtol_meets_the_default_bounds_of_auto_and_the_given_ones_of_others():
    assert rejection_loss(PROCESS, LAG, cw.wreduce(LAG, plant=PROCESS, rtol=10), OMEGA) < 2.0001
    assert cw.wreduce(LAG, plant=PROCESS, rtol=10, max_peak=np.inf).nstates == 0
    loose, tight = (reduce(K, plant=P, rtol=10, method="fwbt", max_peak=b)[0] for b in (None, 1.2))
    assert loose.nstates < tight.nstates and peak_ratio(P, K, tight) <= 1.2


def test_max_peak_bounds_the_peak_gain_of_a_model():
    W = ct.feedback(P, K)
    assert peak(cw.wreduce(K, 4, W)) > 10 * peak(K) > 8 * peak(cw.wreduce(K, 4, W, max_peak=1.2))


def test_the_bounds_hold_with_a_large_sparse_plant():
    plate = cw.examples.heat_plate(23)
    full = ct.ss(
        3 * (s + 30) / (s + 0.1) * (s + 20) / (s + 90) * (s + 50) / (s + 200) * 400 / (s + 400)
    )
    with pytest.warns(cw.ReductionWarning, match="surrogate"):
        Kr = cw.wreduce(full, 2, plant=plate)
    assert peak_ratio(cw.wreduce(plate, 10, method="fwbt"), full, Kr) < 1.251
