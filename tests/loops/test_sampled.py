"""A discrete controller on a continuous plant."""

import pickle

import control as ct
import digital
import matplotlib.pyplot as plt
import numpy as np
import pytest
from pytest import approx
from support import generalised, h2, is_stable, lqg, peak, random_system, rotated, s

import control_wirka as cw

RINGING = ct.ss(1 / (s + 1) + 30 / (s**2 + 0.05 * s + 900) + 40 / (s**2 + 0.03 * s + 13000))
WIDE = random_system(3, 6, 3, 2)
LOOPS = {
    "lag": (ct.ss(1 / (s + 1)), ct.ss(2 + 1 / s), 0.3),
    "servo": (rotated(1 / s**2), ct.ss((3 * s + 1) / (0.1 * s + 1) + 0.1 / s), 0.15),
    "unstable": (ct.ss(1 / (s - 1)), ct.ss(30 / (s + 10)), 0.1),
    "modes above Nyquist": (RINGING, ct.ss(0.5 / s), 0.5),
    "fast plant": (ct.ss(5 / (s + 5)), ct.ss(0.3 / (s + 0.3)), 1.0),
    "3 by 2": (WIDE, lqg(WIDE, 0.1, 0.1), 0.4),
}


def loop(name):
    P, K, dt = LOOPS[name]
    return P, K, K.sample(dt, "tustin")


@pytest.mark.parametrize("name", LOOPS)
def test_the_figures_are_those_of_fast_sampling(name):
    P, K, Kd = loop(name)
    check = cw.check_loop(P, Kd, K)
    parts = 400 if P is RINGING else 32
    assert dict(check.peaks) == approx(digital.peaks(P, Kd, parts), rel=0.01)
    assert dict(cw.check_loop(P, Kd).peaks) == approx(dict(check.peaks), rel=1e-5)
    assert np.sort(abs(check.poles)) == approx(
        np.sort(abs(ct.feedback(ct.c2d(P, Kd.dt), Kd).poles()))
    )
    assert check.certificate is None and not check.certified
    assert "zero-order hold" in str(check)


@pytest.mark.parametrize("name", ["unstable", "fast plant", "3 by 2"])
def test_rejection_and_noise_compare_with_the_continuous_design(name):
    P, K, Kd = loop(name)
    check = cw.check_loop(P, Kd, K)
    loss, noise, _ = digital.against_the_design(P, K, Kd)
    assert (check.rejection_loss, check.noise_ratio) == approx((loss, noise), rel=2e-3)


@pytest.mark.parametrize("name", ["servo", "lag"])
def test_fast_sampling_gives_the_continuous_loop_even_where_integrators_cancel(name):
    P, K, _ = loop(name)
    check = cw.check_loop(P, K.sample(1e-5, "tustin"), K)
    assert (check.peak_ratio, check.rejection_loss) == approx((1, 1), abs=1e-3)
    assert check.error < 1e-3
    assert check.delay_margin == approx(check.full_delay_margin, rel=1e-3)


def test_a_plant_with_feedthrough_keeps_a_finite_gain():
    P, K = ct.ss((0.2 * s + 1) / (s + 1)), ct.ss(1 + 2 / s)
    Kd = K.sample(0.05, "tustin")
    check = cw.check_loop(P, Kd, K)
    assert check.peaks["KS"] == approx(peak(ct.feedback(Kd, ct.c2d(P, 0.05))))
    assert check.peaks["SP"] == approx(check.full_peaks["SP"], rel=0.05)


@pytest.mark.parametrize("steps", [[5, 5], [0, 29], [12, 24]])
def test_delays_need_not_be_whole_samples(steps):
    P, K, Kd = loop("3 by 2")
    check = cw.check_loop(P, Kd, K, delay=np.array(steps) * Kd.dt / 24)
    assert dict(check.peaks) == approx(digital.peaks(P, Kd, 24, steps), rel=0.01)


def test_an_integrator_with_half_a_sample_of_delay_bears_a_gain_of_two():
    verdicts = [cw.check_loop(1 / s, ct.tf(k, 1, 0.1), delay=0.05).stable for k in (19.9, 20.1)]
    assert verdicts == [True, False]


@pytest.mark.parametrize("gain, margin", [(1.5, 2 / 3), (1.9, 1 / 1.9)])
def test_the_delay_margin_of_an_integrator_is_one_over_the_gain_within_a_sample(gain, margin):
    assert cw.check_loop(1 / s, ct.tf(gain, 1, 1.0)).delay_margin == approx(margin, rel=1e-3)


def test_a_small_gain_bears_any_delay():
    assert cw.check_loop(1 / (s + 1), ct.tf(0.5, 1, 0.2)).delay_margin == np.inf


@pytest.mark.parametrize("p", [2, "inf"])
def test_a_generalised_plant_counts_all_times(p):
    P, K, Kd = loop("3 by 2")
    filtered = generalised(P) * ct.append(
        *[ct.ss(1 / (0.5 * s + 1))] * 5, ct.ss([], [], [], np.eye(2))
    )
    parts = 24
    closed = digital.between_samples(filtered, -Kd, parts, sign=1)
    rows, columns = (np.flatnonzero(np.arange(parts * n) % n < 5) for n in (8, 7))
    closed = closed[rows.tolist(), columns.tolist()]
    truth = h2(closed) / np.sqrt(Kd.dt) if p == 2 else peak(closed)
    for full in (-K, None):
        assert cw.check_loop(filtered, -Kd, full, lft=True, p=p).norm == approx(truth, rel=0.01)


def test_two_discrete_controllers_are_compared_on_a_continuous_plant():
    P, _, Kd = loop("modes above Nyquist")
    check, discrete = (cw.check_loop(each, 1.1 * Kd, Kd) for each in (P, ct.c2d(P, Kd.dt)))
    assert check.full_peaks["SP"] == approx(cw.check_loop(P, Kd).peaks["SP"])
    assert check.full_peaks["SP"] > 2 * discrete.full_peaks["SP"]
    assert check.noise_ratio == approx(discrete.noise_ratio, rel=1e-4)
    assert check.certified and check.certificate == approx(discrete.certificate, rel=1e-4)


def test_realise_checks_the_rounded_controller_on_the_continuous_plant():
    P, _, Kd = loop("servo")
    code = cw.realise(Kd, plant=P, delay=0.01)
    assert code.error < 1e-5 and code.loop.peak_ratio == approx(1, abs=1e-4)
    assert code.loop.peaks["SP"] == approx(cw.check_loop(P, Kd, delay=0.01).peaks["SP"], rel=1e-4)


def test_a_lost_loop_and_the_other_sign_are_recognised():
    P, K, Kd = loop("unstable")
    slow = K.sample(0.9, "tustin")
    assert not is_stable(ct.feedback(ct.c2d(P, 0.9), slow))
    lost = cw.check_loop(P, slow, K)
    assert (lost.stable, lost.peak_ratio, lost.delay_margin) == (False, np.inf, 0)
    assert cw.check_loop(P, -Kd, -K, sign=1).peak_ratio == approx(
        cw.check_loop(P, Kd, K).peak_ratio
    )


@pytest.mark.parametrize("full", ["continuous", "discrete", None])
def test_a_pickle_keeps_both_time_bases(full):
    P, K, Kd = loop("lag")
    check = cw.check_loop(P, Kd, {"continuous": K, "discrete": 0.9 * Kd}.get(full), delay=0.04)
    assert str(pickle.loads(pickle.dumps(check))) == str(check)


def test_what_has_no_period_is_refused():
    P, K, Kd = loop("lag")
    with pytest.raises(ValueError, match="dt=True, which is no period"):
        cw.check_loop(P, ct.tf(1, [1, 0], True))
    with pytest.raises(ValueError, match="time bases differ"):
        cw.check_loop(P, K, Kd)
    with pytest.raises(ValueError, match="time bases differ"):
        cw.check_loop(ct.frd(P, np.geomspace(0.01, 10, 99)), Kd, K)


@pytest.mark.parametrize("steps", [[0, 0], [3, 13]])
@pytest.mark.parametrize("kind", ["step", "cosine", "impulse"])
def test_time_plots_draw_the_output_between_the_samples(kind, steps):
    P, K, Kd = loop("3 by 2")
    parts = 8 if kind == "step" else 80
    steps, step = [k * parts // 8 for k in steps], Kd.dt / parts
    t = step * np.arange(12 * parts)
    load = {"step": 1 + 0 * t, "cosine": np.cos(2 * (t + step / 2)), "impulse": (t == 0) / step}
    inputs = np.repeat(load[kind], 2).reshape(12, -1).T
    truth = ct.forced_response(digital.between_samples(P, Kd, parts, steps), U=inputs).outputs
    truth = np.linalg.norm(truth.T.reshape(-1, 3), axis=1)
    plot = cw.loop_plot(P, K, Kd, kind=kind, timepts=t, delay=step * np.array(steps))
    drawn = plot.lines[0, 0][1].get_ydata()
    plt.close("all")
    off = np.median(abs(drawn - truth)) if kind == "impulse" else abs(drawn - truth).max()
    assert off < {"step": 1e-9, "cosine": 1e-3, "impulse": 1e-2}[kind] * truth.max()


def test_frequency_plots_end_at_each_nyquist_frequency_and_show_the_peak():
    P, K, Kd = loop("modes above Nyquist")
    others = [Kd, K.sample(0.1, "tustin"), 0.9 * K]
    lines = cw.loop_plot(P, K, others, kind="peaks", dB=False, Hz=False).lines[3, 0]
    omega, gain = lines[1].get_data()
    assert omega[np.isfinite(gain)].max() == approx(np.pi / Kd.dt, rel=0.03)
    assert np.nanmax(gain) == approx(cw.check_loop(P, Kd).peaks["SP"], rel=0.01)
    assert len(cw.loop_plot(P, K, others).lines[1, 0]) == 3
    assert len(cw.loop_plot(P, Kd, 0.9 * Kd, kind="step").lines[0, 0][0].get_xdata()) > 1000
    plt.close("all")
