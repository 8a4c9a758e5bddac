"""A measured plant's figures are those of its model, or a warning says where to measure."""

import control as ct
import numpy as np
import pytest
from pytest import approx
from support import generalised, h2, lqg, measured, peak, peak_ratio, quiet, s, stabilises

import control_wirka as cw

LAG = ct.ss(3 / ((s + 2) * (s + 3)))
FULL, SHORT = ct.ss(40 * (s + 2) / ((s + 8) * (s + 9))), ct.ss(3 * (s + 2) / (s + 5.4))
WIDE = np.geomspace(1e-3, 500, 900)


def asks_for(where):
    return pytest.warns(cw.ReductionWarning, match=f"more frequencies.*{where}")


@pytest.mark.parametrize("dt", [0, 0.01])
@pytest.mark.parametrize("drift", [1 / s, 1 / s**2], ids=["integrator", "rigid body"])
def test_an_integrator_that_all_entries_share_is_continued_as_one(drift, dt):
    mixed = np.array([[1, 0.4], [-0.7, 1]])
    plant = mixed * ct.append(ct.ss(drift), LAG) * mixed.T
    plant = plant.sample(dt) if dt else plant
    full = lqg(plant, 1, 1)
    data = measured(plant, WIDE[WIDE < 314])
    assert cw.check_loop(data, 0.8 * full, full).peak_ratio == approx(
        peak_ratio(plant, full, 0.8 * full), rel=0.01
    )
    assert not cw.check_loop(data, -full, full).stable


@pytest.mark.parametrize("p", [2, "inf"])
def test_the_norm_of_a_generalised_plant_with_a_rigid_body(p):
    plant = ct.ss(2 / s**2)
    general, full = generalised(plant), -lqg(plant, 3, 3)
    check = cw.check_loop(measured(general, WIDE[200:]), 0.9 * full, full, lft=True, p=p)
    assert check.norm == approx((h2 if p == 2 else peak)(general.lft(0.9 * full)), rel=0.01)


@pytest.mark.parametrize("frequency", [0.5, 2, 2.03, 2.9])
def test_the_peak_beside_a_resonator_is_found_whether_a_sample_hits_it_or_not(frequency):
    resonator = ct.ss([[0, frequency], [-frequency, 0]], [[0], [1]], [[0, 0.05]], 0)
    full, reduced = FULL + resonator, SHORT + resonator
    check = cw.check_loop(measured(LAG, np.arange(2000) / 16), reduced, full)
    assert check.peak_ratio == approx(peak_ratio(LAG, full, reduced), rel=0.03)


def test_a_sample_at_zero_frequency_shows_a_loop_that_is_lost_there():
    plant, reduced = ct.ss((s + 0.03) / (s + 1e-3)) * LAG, FULL - ct.ss(0.013 / (s + 0.01))
    assert stabilises(plant, FULL) and not stabilises(plant, reduced)
    with quiet():
        assert not cw.check_loop(measured(plant, np.arange(900) / 4), reduced, FULL).stable
    with asks_for("below 0.25"):
        cw.check_loop(measured(plant, np.arange(1, 900) / 4), reduced, FULL)


def test_rejection_that_is_lost_below_the_samples_is_counted_and_told():
    full = FULL * ct.ss((s + 0.004) / (s + 1e-4))
    with asks_for("below 0.2"):
        check = cw.check_loop(measured(LAG, np.geomspace(0.2, 500, 300)), FULL, full)
    at_dc = (1 + LAG.dcgain() * full.dcgain()) / (1 + LAG.dcgain() * FULL.dcgain())
    assert check.rejection_loss == approx(at_dc, rel=0.03)


def test_slower_dynamics_are_told_from_their_trace_in_the_phase():
    with asks_for("below 0.1"):
        plant = LAG * ct.ss((s + 0.01) / (s + 1e-3))
        cw.check_loop(measured(plant, np.geomspace(0.1, 500, 600)), 0.2 * SHORT, 0.2 * FULL)


def test_a_resonance_between_two_samples_is_told_even_at_a_faint_loop_gain():
    plant = ct.ss(1 / (s**2 + 0.004 * s + 9.3))
    with asks_for(r"between 3 and 3\.1"):
        cw.check_loop(measured(plant, np.arange(400) / 10), 1e-4 * SHORT, 1e-4 * FULL)


def test_a_resonance_of_the_controller_above_the_samples_is_told():
    reduced = FULL + ct.ss(4e6 / (s**2 + s + 9e4))
    with asks_for("above"):
        cw.check_loop(measured(LAG, WIDE[WIDE < 50]), reduced, FULL)


@pytest.mark.parametrize("plant", [LAG, ct.ss(1 / s), ct.ss(2 / (s - 0.5)), ct.ss(1 / s**2)])
def test_the_wrong_sign_is_told_and_the_right_one_is_not(plant):
    data, full = measured(plant, WIDE, noise=0.005), 2 * FULL
    assert stabilises(plant, full) and cw.check_loop(data, full, full).stable
    with pytest.warns(cw.ReductionWarning, match="other sign"):
        cw.check_loop(data, full, full, sign=1)


def test_a_full_controller_that_the_data_show_to_fail_is_told():
    with pytest.warns(cw.ReductionWarning, match="does not stabilise the measured plant"):
        cw.check_loop(measured(LAG, WIDE), FULL, 10 * FULL, delay=1)


@pytest.mark.parametrize("delay", [3, 1e3, 1e6])
def test_a_loop_gain_below_one_is_stable_under_any_delay(delay):
    check = cw.check_loop(measured(LAG, WIDE), 1.9, 1.5, delay=delay)
    known = cw.check_loop(LAG, 1.9, 1.5, delay=delay)
    assert check.stable and check.sensitivity_peak == approx(known.sensitivity_peak, rel=0.02)


@pytest.mark.parametrize("as_plant", [True, False])
def test_data_without_a_time_base_are_told_how_to_get_one(as_plant):
    data, sampled = measured(LAG, WIDE[:700]), FULL.sample(0.1)
    with pytest.raises(ValueError, match=r"control\.frd\(.*dt=0\.1\)") as caught:
        cw.wreduce(sampled, 1, plant=data) if as_plant else cw.wreduce(data, 1, sampled)
    assert "c2d" not in str(caught.value)
