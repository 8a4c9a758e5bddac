"""Exact dead time, against known delay margins and Padé models."""

import control as ct
import numpy as np
import pytest
from pytest import approx
from support import closed_loops, h2, lqg, pade, peak, random_system, reduce, s, stabilises

import control_wirka as cw

PLANT = ct.ss(2 / ((3 * s + 1) * (s**2 + 0.3 * s + 2)))
FULL = lqg(PLANT * pade(2, 1), 10, 10)


def delay_margin(L):
    _, phases, _, _, crossovers, _ = ct.stability_margins(L, returnall=True)
    return min(np.radians(phases % 360) / crossovers)


@pytest.mark.parametrize("speed", [1e-6, 1, 1e6])
@pytest.mark.parametrize(
    "plant, K",
    [
        (1 / s, 2 + 0 * s),
        (1 / (s - 1), 3 + 0.5 / s),
        (1 / s**2, (4 * s + 1) / (0.1 * s + 1)),
        (1 / (s + 1), 2 + 1e-6 / s),
        ((s + 8) / (s + 1), 0.5 + 0 * s),
        (1 / (s**2 + 1), (3 * s + 1) / (0.05 * s + 1)),
    ],
)
def test_the_verdict_changes_at_the_delay_margin(plant, K, speed):
    margin = delay_margin(plant * K) / speed
    plant, K = (ct.ss(speed * x.A, speed * x.B, x.C, x.D) for x in map(ct.ss, (plant, K)))
    assert [cw.check_loop(plant, K, delay=f * margin).stable for f in (0.9995, 1.0005)] == [
        True,
        False,
    ]


def test_a_small_gain_is_stable_under_any_delay_and_a_hidden_integrator_under_none():
    check = cw.check_loop(1 / (s + 1), 0.9, delay=1e5)
    assert (
        check.stable is True
        and check.poles is None
        and check.sensitivity_peak == approx(10, rel=1e-3)
    )
    assert not cw.check_loop(1 / (s + 1), 1.5, delay=1e7).stable
    assert not cw.check_loop(s / (s + 1), 0.1 / s, delay=0.1).stable


@pytest.mark.parametrize("dt", [True, 0.1])
@pytest.mark.parametrize("seed", range(4))
def test_in_discrete_time_a_delay_for_each_input_is_a_shift_register(seed, dt):
    plant, delays = random_system(seed, 4, 2, 2, dt, True), np.array([seed, 5])
    z = ct.tf([1, 0], 1, dt)
    shifted = plant * ct.append(*(ct.ss(z ** -int(k)) for k in delays))
    K = lqg(ct.ss(shifted.A, shifted.B, shifted.C, 0, dt), 1, 1)
    for gain in (0.01, 0.1, 0.5, 1, 3):
        check = cw.check_loop(plant, gain * K, delay=delays * dt)
        assert check.stable == stabilises(shifted, gain * K)
        if check.stable:
            expected = {name: peak(sys) for name, sys in closed_loops(shifted, gain * K).items()}
            assert dict(check.peaks) == approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    "options",
    [{}, {"p": "inf"}, {"match_dc": True}, {"method": "fwbt"}, {"preserve": "performance"}],
    ids=str,
)
def test_the_reduction_and_its_figures_are_those_with_a_pade_model(options):
    truth = PLANT * pade(2)
    Kr, info = reduce(FULL, 4, plant=PLANT, delay=2, **options)
    known, check = reduce(FULL, 4, plant=truth, **options)[1], cw.check_loop(truth, Kr, FULL)
    assert info.relative_error == approx(known.relative_error, rel=0.02)
    for figure in ("peak_ratio", "rejection_loss", "certificate", "error"):
        assert getattr(info.loop, figure) == approx(getattr(check, figure), rel=1e-3)


def test_the_norms_rtol_and_compare_take_a_delay():
    assert cw.weighted_norm(FULL, plant=PLANT, delay=2) == approx(
        h2(FULL * ct.feedback(PLANT * pade(2), FULL)), rel=1e-5
    )
    table = cw.compare(FULL, rtol=0.1, plant=PLANT, delay=2)
    assert "rational weight" in table.to_pandas().set_index("method").note["wirka"]
    Kr = next(info.model for (method, _), info in table.infos.items() if method == "auto")
    assert cw.weighted_error(FULL, Kr, plant=PLANT * pade(2), relative=True) <= 0.1


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("kind", ["step", "impulse", "cosine"])
def test_time_plots_simulate_the_delay(kind, dt):
    plant, full = (sys.sample(dt) if dt else sys for sys in (PLANT, FULL))
    shifted, t = (
        plant * (ct.ss(ct.tf(1, np.eye(1, 21)[0], dt)) if dt else pade(2, 6)),
        np.arange(300) / 10,
    )
    exact, rational = (
        cw.loop_plot(P, full, 0.5 * full, kind=kind, timepts=t, delay=delay)
        .lines[0, 0][1]
        .get_ydata()
        for P, delay in ((plant, 2), (shifted, None))
    )
    assert exact == approx(rational, abs=2e-3) and not exact[:19].any()


def test_the_closed_loop_error_leaves_out_the_delayed_feedthrough():
    plant, full, reduced = 0.2 * (s + 3) / (s + 1), 1 / s / (s / 4 + 1) ** 2, 1 / s / (s / 2 + 1)
    without, delayed = (cw.check_loop(plant, reduced, full, delay=d).error for d in (0, 1e-4))
    assert delayed == approx(without, rel=1e-2)
    plant, full, reduced = (ct.ss(sys).sample(0.1) for sys in (plant, full, reduced))
    shifted = cw.check_loop(plant * ct.tf(1, [1, 0, 0], 0.1), reduced, full).error
    assert cw.check_loop(plant, reduced, full, delay=0.2).error == approx(shifted, rel=1e-5)


@pytest.mark.parametrize("delay", [1e3, 1e7])
def test_the_verdict_under_a_long_delay_turns_at_a_peak_gain_of_one(delay):
    plant = 1 / (s**2 + 0.6 * s + 1)
    below, above = (cw.check_loop(plant, k / peak(plant), delay=delay) for k in (0.999, 1.001))
    assert below.stable and not above.stable
    assert delay < 1e7 or below.sensitivity_peak == approx(1000, rel=0.02)


@pytest.mark.parametrize("delay", [1e6, [1e6, 3e6]])
def test_a_small_gain_that_mixes_the_channels_is_stable_under_any_delay(delay):
    plant = ct.append(*[ct.ss((s + 2) / (s + 2.1))] * 2)
    assert cw.check_loop(plant, 0.68 * np.array([[1, 1], [-1, 1]]), delay=delay).stable
