"""weighted_norm and weighted_error, against closed forms, Gramians and python-control."""

import control as ct
import numpy as np
import pytest
import scipy.signal
from pytest import approx
from support import h2, random_system, response, s

import control_wirka as cw


def test_the_empty_system_has_norm_zero():
    nothing = ct.ss([], [], [], [[0.0]])
    assert cw.weighted_norm(nothing) == cw.weighted_norm(nothing, p="inf") == 0
    assert cw.weighted_error(nothing, nothing, relative=True) == 0


@pytest.mark.parametrize("a", [1e-9, 1.0, 1e9])
def test_a_lag_has_its_closed_form_norms_at_any_speed(a):
    lag = ct.ss(-a, 1, 1, 0)
    assert cw.weighted_norm(lag) == approx(1 / np.sqrt(2 * a), rel=1e-8)
    assert cw.weighted_norm(lag, p="inf") == approx(1 / a, rel=1e-8)


@pytest.mark.parametrize("damping", [1e-7, 1e-3, 0.3])
def test_a_resonance_has_its_closed_form_norms(damping):
    G = 1 / (s**2 + 2 * damping * s + 1)
    assert cw.weighted_norm(G) == approx(1 / np.sqrt(4 * damping), rel=1e-7)
    peak = 1 / (2 * damping * np.sqrt(1 - damping**2))
    assert cw.weighted_norm(G, p=np.inf) == approx(peak, rel=1e-7)


@pytest.mark.parametrize("dt", [0, 0.1, True])
@pytest.mark.parametrize("seed", range(3))
def test_two_sided_norms_agree_with_gramians_and_python_control(seed, dt):
    G = random_system(seed, 7, 2, 3, dt, feedthrough=bool(dt))
    W = random_system(seed + 10, 3, 3, 2, dt, feedthrough=True)
    V = random_system(seed + 20, 2, 4, 2, dt, feedthrough=True)
    assert cw.weighted_norm(G, W, output_weight=V) == approx(h2(V * G * W), rel=1e-8)
    peak = ct.linfnorm(V * G * W)[0]
    assert cw.weighted_norm(G, W, output_weight=V, p="inf") == approx(peak, rel=1e-6)


@pytest.mark.parametrize("length", [3, 60])
def test_a_fir_filter_has_the_norm_of_its_taps(length):
    taps = np.random.default_rng(0).standard_normal(length)
    fir = ct.tf(taps, np.eye(1, length)[0], True)
    assert cw.weighted_norm(fir) == approx(np.linalg.norm(taps), rel=1e-7)


def test_an_error_far_below_the_reach_of_gramians_is_resolved():
    G = random_system(0, 8)
    assert cw.weighted_error(G + ct.ss(-2, 1e-11, 1, 0), G) == approx(0.5e-11, rel=1e-3)


def test_unstable_systems_have_infinite_norms_but_shared_unstable_poles_cancel():
    unstable = ct.ss(1 / (s - 1) + 1 / s**2)
    assert cw.weighted_norm(unstable) == cw.weighted_norm(unstable, p="inf") == np.inf
    assert cw.weighted_error(unstable + 1 / (s + 2), unstable) == approx(0.5)
    assert cw.weighted_error(unstable + 1 / (s + 2), 1.01 * unstable) == np.inf
    assert cw.weighted_error(1 / (s + 1), 1 / (s - 1)) == np.inf


def test_feedthrough_makes_a_continuous_h2_norm_infinite_unless_the_weight_rolls_off():
    G = (s + 2) / (s + 1)
    assert cw.weighted_norm(G) == np.inf
    assert cw.weighted_norm(G, 1 / (s + 2)) == approx(np.sqrt(0.5))
    assert cw.weighted_norm(ct.ss(-1, 1, 1, 1e-17)) == approx(np.sqrt(0.5))


def test_a_relative_error_is_over_the_stable_strictly_proper_part():
    rest = 3 + 1 / (s - 1)
    assert cw.weighted_error(rest + 2 / (s + 1), rest + 1 / (s + 1), relative=True) == approx(0.5)


def test_static_and_siso_weights_apply_to_every_channel():
    G, W, M = random_system(1, 6, 2, 2), ct.ss(1 / (s + 1)), np.array([[1.0, 2], [0, 3]])
    assert cw.weighted_norm(G, 3, output_weight=2) == approx(6 * h2(G))
    assert cw.weighted_norm(G, M) == approx(h2(G * ct.ss([], [], [], M)))
    assert cw.weighted_norm(G, output_weight=W) == approx(h2(ct.append(W, W) * G))


@pytest.mark.parametrize("dt", [0, 0.1, True])
@pytest.mark.parametrize(
    "band, edges, kind",
    [((0.2, 2), [0.2, 2], "bandpass"), ((0, 2), 2, "lowpass"), ((0.2, np.inf), 0.2, "highpass")],
)
def test_band_is_scipys_butterworth_filter(band, edges, kind, dt):
    G, design = random_system(2, 6, dt=dt), {"fs": 2 * np.pi / dt} if dt else {"analog": True}
    W = ct.ss(*scipy.signal.tf2ss(*scipy.signal.butter(2, edges, kind, **design)), dt)
    omega = np.linspace(0, np.pi / dt, 20001) if dt else None
    expected = h2(G * W) if not dt else _rms(response(G, omega) * response(W, omega))
    assert cw.weighted_norm(G, band=band) == approx(expected, rel=1e-6)


def _rms(values):
    squares = abs(values.ravel()) ** 2
    return np.sqrt((squares[1:] + squares[:-1]).mean() / 2)


def test_a_band_edge_beyond_nyquist_is_left_out():
    G = random_system(2, 6, dt=0.1)
    assert cw.weighted_norm(G, band=(1, 100)) == cw.weighted_norm(G, band=(1, np.inf))


@pytest.mark.parametrize("P", [1 / s, 1 / (s**2 * (s + 9)), 1 / (s - 1)])
def test_poles_that_cancel_in_a_weight_do_not_count(P):
    K = 5 * (s + 2) * (s + 6) / ((s + 3) * (s + 5)) * (s + 1) / (s / 20 + 1) / 2
    assert cw.weighted_norm(K, P / (1 + P * K)) == approx(h2(K * ct.feedback(P, K)))


def test_an_unstable_weight_counts_by_its_magnitude():
    G, z = random_system(3, 6), ct.tf("z")
    assert cw.weighted_norm(G, (s + 3) / (s - 2)) == approx(h2(G * ct.ss((s + 3) / (s + 2))))
    G = random_system(3, 6, dt=True)
    assert cw.weighted_norm(G, 1 / (z - 2)) == approx(h2(G * ct.ss(1 / (2 * z - 1))))


@pytest.mark.parametrize("side", ["weight", "output_weight"])
def test_an_unstable_mimo_weight_counts_by_its_values_on_the_axis(side):
    G, W = random_system(4, 5, 2, 2), random_system(5, 3, 2, 2)
    W = W + ct.ss([[1, 2], [-2, 1]], [[1, 0], [1, 1]], [[1, 2], [0, 1]], 0)
    series, omega = G * W if side == "weight" else W * G, np.geomspace(1e-7, 1e3, 1500)
    density = np.sum(abs(response(series, omega)) ** 2, axis=(0, 1)) * omega
    expected = np.sqrt(density.sum() * np.log(omega[1] / omega[0]) / np.pi)
    assert cw.weighted_norm(G, **{side: W}) == approx(expected, rel=1e-5)


@pytest.mark.parametrize("pole", [0.0, 0.9, 1 - 1e-8])
def test_a_discrete_feedthrough_counts_in_full_however_slow_the_poles(pole):
    G = ct.ss(pole, 1 - pole, 1, 2, True)
    assert cw.weighted_norm(G) == approx(np.sqrt(4 + (1 - pole) / (1 + pole)), rel=1e-8)
