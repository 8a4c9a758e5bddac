"""dt=: a discrete result that behaves like the continuous system."""

import pickle

import control as ct
import digital
import numpy as np
import pytest
from pytest import approx
from support import (
    distance,
    generalised,
    is_stable,
    lqg,
    measured,
    quiet,
    random_system,
    reduce,
    response,
    rotated,
    s,
    sparse,
)  # fmt: skip

import control_wirka as cw

PLANT = ct.ss(2 / ((3 * s + 1) * (s**2 + 0.4 * s + 2)))
LEAD = ct.ss((s**2 + 0.4 * s + 2) / (s**2 + 2 * s + 3) * (2 * s + 1) / (0.5 * s + 1))
PI = ct.ss(0.8 + 0.3 / s)
NOTCH = ct.ss((s**2 + 0.02 * s + 7) / (s**2 + 0.6 * s + 7))
WIDE = random_system(3, 6, 3, 2)


def sampled(*args, **options):
    return cw.wreduce(*args, **options, full_output=True)


@pytest.mark.parametrize(
    "P, K, order, dt",
    [(PLANT, LEAD, 2, 0.5), (WIDE, lqg(WIDE, 1, 1), 3, 0.1)],
    ids=["SISO", "MIMO"],
)
def test_the_bounds_hold_and_the_figures_are_true(P, K, order, dt):
    Kd, info = sampled(K, order, plant=P, dt=dt)
    assert (Kd.dt, Kd.nstates, info.unmet, info.lower_bound) == (dt, order, (), None)
    peaks = digital.peaks(P, Kd)
    assert max(peaks[name] / full for name, full in info.loop.full_peaks.items()) < 1.26
    said = info.loop.rejection_loss, info.loop.noise_ratio, info.h2_error
    assert said == approx(digital.against_the_design(P, K, Kd), rel=3e-3)
    assert pickle.loads(pickle.dumps(info)).loop.peak_ratio == approx(info.loop.peak_ratio)


def test_the_full_order_keeps_a_loop_that_tustins_rule_loses():
    P, K = ct.ss(1 / s**2), ct.ss(8 * (s + 0.6) / (s + 8))
    assert not is_stable(ct.feedback(ct.c2d(P, 1.7), K.sample(1.7, "tustin")))
    Kd, info = reduce(K, 1, plant=P, dt=1.7)
    assert is_stable(ct.feedback(ct.c2d(P, 1.7), Kd)) and info.loop.stable


@pytest.mark.parametrize("kept", [ct.ss(0.2 / s), ct.ss((0.2 * s + 0.01) / s**2)])
def test_integrators_stay_exact(kept):
    Kd, info = sampled(LEAD + kept, kept.nstates + 2, plant=PLANT, dt=0.3)
    assert distance(np.ones(1), Kd.poles()) < 1e-14 ** (1 / kept.nstates)
    assert not info.unmet and info.loop.rejection_loss <= 2


def test_a_resonator_rejects_its_tone_at_the_samples_and_the_ripple_is_told():
    K = LEAD + ct.ss(0.2 / s + 0.03 * s / (s**2 + 0.09))
    with pytest.warns(cw.MarginWarning, match="rejection.* at 0.3 rad/s"):
        Kd, info = sampled(K, rtol=0.5, plant=PLANT, dt=0.3)
    assert distance(np.exp([0, 0.09j]), Kd.poles()) < 1e-12 and Kd.nstates < K.nstates
    assert info.unmet == ("max_rejection_loss",) and "ripple" in info.reason


def test_a_controller_with_no_stable_state_is_left_with_its_feedthrough_to_choose():
    Kd, info = sampled(PI, 1, plant=ct.ss(1 / (s + 1)), dt=0.01)
    assert (Kd.C @ Kd.B).item() == approx(0.3 * 0.01)
    assert Kd.D.item() == approx(0.8, rel=0.01) and info.hinf_error < 0.8 * 0.01


def test_an_unstable_controller_is_sampled():
    P = ct.ss((s - 1) / ((s - 2) * (s + 3)))
    K = lqg(P, 1, 1)
    Kd, info = sampled(K, 2, plant=P, dt=0.01)
    assert not is_stable(K) and not info.unmet
    assert is_stable(ct.feedback(ct.c2d(P, 0.01), Kd))


def test_the_error_falls_with_the_period():
    errors = [sampled(LEAD, 3, plant=PLANT, dt=dt)[1].relative_error for dt in (0.3, 0.03, 1e-4)]
    assert errors[0] > 5 * errors[1] and errors[2] < 1e-3


def test_a_notch_near_the_nyquist_frequency_stays_where_it_was():
    omega = digital.baseband(1.0)[0]
    Gd, info = sampled(NOTCH, 3, dt=1.0)
    ours, tustins = (response(each, omega)[0, 0] for each in (Gd, NOTCH.sample(1.0, "tustin")))
    assert omega[abs(ours).argmin()] == approx(7**0.5, rel=0.02)
    assert omega[abs(tustins).argmin()] < 2
    error = ours - NOTCH(1j * omega)
    assert (info.h2_error, info.hinf_error) == approx(
        (digital.rms(error, 1.0), abs(error).max()), rel=5e-3
    )
    assert info.relative_error == approx(
        info.h2_error / digital.rms(NOTCH(1j * omega) - 1, 1.0), rel=1e-3
    )


def test_a_filters_integrator_is_the_trapezoidal_rule_at_low_frequencies():
    Gd = cw.wreduce(rotated(1 / s), 1, dt=0.1, match_dc=True)
    assert response(Gd) == approx(response(ct.ss(1 / s).sample(0.1, "tustin")))


def test_p_weights_and_the_dc_gain_apply():
    G = random_system(1, 6, 2, 1)
    options = {"dt": 0.2, "band": (0, 3), "output_weight": np.diag([1, 2])}
    (_, mean), (Gd, worst) = (sampled(G, 3, p=p, match_dc=True, **options) for p in (2, "inf"))
    assert worst.hinf_error < mean.hinf_error and mean.h2_error < worst.h2_error
    assert Gd.dcgain() == approx(G.dcgain())


def test_the_relative_error_is_that_on_the_baseband():
    G, omega = ct.ss((s + 5) / (s + 0.1) * (s + 2) / (s + 0.5)), digital.baseband(0.2)[0]
    Gd, info = sampled(G, 2, "relative", floor=0, dt=0.2)
    true = abs(response(Gd, omega)[0, 0] / G(1j * omega) - 1).max()
    assert info.hinf_error == info.relative_error == approx(true, rel=5e-3)


def test_rtol_and_lists_of_orders_agree():
    infos = sampled(LEAD, [1, 2, 3], plant=PLANT, dt=0.1, max_peak=np.inf)[1]
    rtol = 1.1 * infos[1].relative_error
    assert infos[0].relative_error > rtol
    assert cw.wreduce(LEAD, rtol=rtol, plant=PLANT, dt=0.1, max_peak=np.inf).nstates == 2
    with pytest.warns(cw.ReductionWarning, match="shorter period"):
        cw.wreduce(random_system(0, 8), rtol=1e-6, dt=0.5)


def test_rtol_goes_on_while_states_still_help():
    P, K = cw.examples.four_disk(noise=100)
    assert sampled(K, rtol=0.245, plant=P, dt=2.0)[1].relative_error <= 0.245


def test_a_family_with_a_fractional_delay_and_the_other_sign():
    plants = [PLANT, 1.2 * PLANT]
    Kd, info = sampled(-LEAD, 2, plant=plants, sign=1, delay=0.25, dt=0.2)
    assert not info.unmet
    for P, check in zip(plants, info.loops):
        assert dict(check.peaks) == approx(digital.peaks(P, -Kd, 16, [20]), rel=0.01)


@pytest.mark.parametrize("p", [2, "inf"])
def test_a_generalised_plants_norm_beats_tustins_rule(p):
    general, K = generalised(PLANT), -lqg(PLANT, 10, 10)
    info = sampled(K, 2, lft=general, p=p, dt=0.4)[1]
    rival = cw.wreduce(K, 2, lft=general, p=p).sample(0.4, "tustin")
    assert info.loop.norm < cw.check_loop(general, rival, K, lft=True, p=p).norm


@pytest.mark.parametrize("P, K", [(PLANT, LEAD + PI), (ct.ss(2 / (s - 1) / (0.1 * s + 1)), 2 * PI)])
def test_a_measured_plant_gives_the_figures_of_its_model(P, K):
    Kd, info = sampled(
        K, K.nstates, plant=measured(P, np.geomspace(1e-3, 300, 900)), dt=0.1, delay=0.03
    )
    true = cw.check_loop(P, Kd, K, delay=0.03)
    for name in ("peak_ratio", "rejection_loss", "noise_ratio", "delay_margin"):
        assert getattr(info.loop, name) == approx(getattr(true, name), rel=0.01)
    assert "above 300 rad/s" in str(pickle.loads(pickle.dumps(info.loop)))


def test_data_that_end_before_the_loop_rolls_off_are_doubted():
    with pytest.warns(cw.ReductionWarning, match="needs more frequencies above 0.5"):
        cw.wreduce(LEAD + PI, 3, plant=measured(PLANT, np.geomspace(1e-3, 0.5, 200)), dt=0.1)


def test_data_are_fitted_up_to_the_nyquist_frequency():
    omega, W = np.linspace(0.05, 6, 200), ct.ss(1 / (s + 1))
    Gd, info = reduce(measured(NOTCH, omega), 3, W, dt=1.0)
    omega = omega[omega < np.pi]
    error = response(W, omega) * (response(Gd, omega) - response(NOTCH, omega))
    assert Gd.dt == 1.0 and info.h2_error == approx(np.sqrt(np.mean(abs(error) ** 2)))


def test_the_type_and_the_labels_come_back():
    K = ct.tf(LEAD, inputs="e", outputs="u")
    Kd = cw.wreduce(K, 2, plant=sparse(PLANT), dt=0.2)
    assert isinstance(Kd, ct.TransferFunction) and (Kd.dt, Kd.input_labels) == (0.2, ["e"])
    assert cw.wreduce(sparse(LEAD), 2, dt=0.2).dt == 0.2
    gain = cw.wreduce(ct.tf(2, 1), 0, dt=0.2)
    assert gain.dt == 0.2 and gain.dcgain() == approx(2)


def test_compare_samples_the_other_methods_by_tustins_rule():
    K = LEAD + ct.ss(0.2 / s)
    table = cw.compare(K, 3, plant=PLANT, dt=0.4)
    rows = table.to_pandas().set_index("method")
    assert [("Tustin" in note) for note in rows.note] == [False, True, True, True, True]
    assert rows.h2_error.idxmin() == "auto"
    with quiet(cw.MarginWarning):
        rival = cw.wreduce(K, 3, plant=PLANT, method="fwbt").sample(0.4, "tustin")
        assert response(table.models["fwbt", 3]) == approx(response(rival))
    assert rows.h2_error["fwbt"] == approx(digital.against_the_design(PLANT, K, rival)[2], rel=1e-3)


def test_tustins_rule_moves_a_resonator_so_its_error_is_infinite():
    G = ct.ss(1 / (s**2 + 1) + 1 / (s + 1))
    infos = cw.compare(G, 3, dt=0.5, methods=["auto", "fwbt"]).infos
    assert infos["auto", 3].h2_error < 1 and infos["fwbt", 3].h2_error == np.inf


def test_a_period_that_is_too_long_gets_that_advice():
    with pytest.warns(cw.MarginWarning, match="shorter period"):
        cw.wreduce(ct.ss(30 / (s + 10)), 1, plant=ct.ss(1 / (s - 1)), dt=1.0, max_peak=1.25)


def test_a_discrete_system_may_repeat_its_own_period():
    G = random_system(0, 4, dt=0.1)
    assert response(cw.wreduce(G, 2, dt=0.1)) == approx(response(cw.wreduce(G, 2)))


REFUSALS = {
    "positive and finite": lambda: cw.wreduce(LEAD, 2, dt=np.nan),
    "dt must be a positive number": lambda: cw.wreduce(LEAD, 2, dt=True),
    "differs from the time base": lambda: cw.wreduce(LEAD.sample(0.1), 2, dt=0.2),
    "time bases differ": lambda: cw.wreduce(LEAD, 2, plant=PLANT.sample(0.1), dt=0.1),
    "too long .* below 1.571": lambda: cw.wreduce(LEAD + ct.ss(1 / (s**2 + 4)), 4, dt=2),
    "too long for the plant": lambda: cw.wreduce(3 * PI, 1, plant=1 / (s - 1), dt=1e3),
    r"sample\(0.1": lambda: cw.wreduce(LEAD, 2, dt=0.1, method="fwbt"),
    "weight='gap'": lambda: cw.wreduce(LEAD, 2, "gap", dt=0.1),
    "max_pole cannot go with dt": lambda: cw.wreduce(LEAD, 2, dt=0.1, max_pole=3),
    "beyond the Nyquist": lambda: cw.wreduce(LEAD, 2, dt=1, band=(4, 5)),
}


@pytest.mark.parametrize("words", REFUSALS)
def test_refusals_name_their_cause(words):
    with pytest.raises((ValueError, TypeError), match=words):
        REFUSALS[words]()
