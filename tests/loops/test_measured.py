"""A plant that is known only by its frequency response."""

import control as ct
import numpy as np
import pytest
from pytest import approx
from support import closed_loops, h2, lqg, measured, peak_ratio, quiet, random_system, response, s

import control_wirka as cw

P, K = cw.examples.four_disk(10)
OMEGA = np.geomspace(2e-3, 30, 1500)
DATA = measured(P, OMEGA)


@pytest.mark.parametrize("noise", [0, 0.02])
def test_verdicts_are_those_of_the_model_and_say_what_they_assume(noise):
    data, verdicts = measured(P, OMEGA, noise), []
    for Kr in [
        *ct.balred(K, range(2, 8)),
        0.3 * K,
        10 * K,
        -K,
        K + ct.ss(1e-3 / (s - 1)),
        K + ct.ss(1e-4 / s),
    ]:
        with quiet():
            check, known = cw.check_loop(data, Kr, K), cw.check_loop(P, Kr, K)
        assert check.stable == known.stable and not check.exact and not check.certified
        assert (
            noise or known.peak_ratio > 3 or check.peak_ratio == approx(known.peak_ratio, rel=0.02)
        )
        verdicts.append(check.stable)
    assert 2 < sum(verdicts) < len(verdicts) - 2 and check.poles is None
    assert "measured data" in repr(check) and "smooth between the samples" in repr(check)


def test_the_peaks_are_those_at_the_samples_in_any_order():
    omega = np.random.default_rng(0).permutation(np.append(OMEGA, OMEGA[::7]))
    check = cw.check_loop(measured(P, omega), K, K)
    assert dict(check.peaks) == approx(
        {k: abs(response(T, OMEGA)).max() for k, T in closed_loops(P, K).items()}, rel=1e-4
    )


@pytest.mark.parametrize(
    "options", [{}, {"p": "inf"}, {"match_dc": True}, {"method": "fwbt"}], ids=str
)
def test_noisy_data_give_a_controller_as_good_as_the_model_does(options):
    Kr = cw.wreduce(K, 6, plant=measured(P, OMEGA, 0.01), **options)
    error, known = (
        cw.weighted_error(K, each, plant=P, p=options.get("p", 2))
        for each in (Kr, cw.wreduce(K, 6, plant=P, **options))
    )
    assert error < 1.05 * known and peak_ratio(P, K, Kr) < 1.3


def test_a_sampled_mimo_plant_with_a_delay():
    plant = random_system(0, 5, 2, 2, 0.1)
    shifted = plant * ct.append(*[ct.ss(ct.tf(1, [1, 0, 0], 0.1))] * 2)
    full, data = lqg(shifted, 0.1, 0.1), measured(plant, np.linspace(0, 10 * np.pi, 900))
    Kr, info = cw.wreduce(full, 4, plant=data, delay=0.2, full_output=True)
    assert info.loop.peak_ratio == approx(peak_ratio(shifted, full, Kr), rel=0.01)
    assert info.h2_error == approx(h2((full - Kr) * ct.feedback(shifted, full)), rel=0.01)


@pytest.mark.parametrize(
    "omega, where",
    [
        (OMEGA[::100], r"between 0\.\d+ and"),
        (OMEGA[OMEGA < 0.1], r"above 0\.09"),
        (OMEGA[OMEGA > 0.5], r"below 0\.5"),
    ],
)
def test_data_that_are_too_sparse_or_too_narrow_say_where(omega, where):
    with pytest.warns(cw.ReductionWarning, match=f"more frequencies.*{where}"):
        cw.check_loop(measured(P, omega), K, K)


def test_plots_over_frequency_are_drawn_at_the_samples_and_those_over_time_refused():
    line = cw.loop_plot(DATA, K, 0.9 * K, kind="peaks", dB=False, Hz=False).lines[3, 0][0]
    assert line.get_xdata() == approx(OMEGA) and line.get_ydata() == approx(
        abs(ct.feedback(P, K)(1j * OMEGA))
    )
    with pytest.raises(ValueError, match="needs a model"):
        cw.loop_plot(DATA, K, K, kind="step")


def test_sampled_data_of_an_integrator_may_reach_the_nyquist_frequency():
    plant, full = ct.ss(1 / s).sample(0.1), ct.ss((s + 5) / (s + 2)).sample(0.1)
    data = measured(plant, np.linspace(0.02, 10 * np.pi, 400))
    assert [cw.check_loop(data, gain * full, full).stable for gain in (1.1, 40)] == [True, False]
