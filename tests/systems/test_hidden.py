"""Real unstable poles stay, cancelled ones go, and stable models stay stable."""

import control as ct
import numpy as np
import pytest
import scipy.linalg as la
from pytest import approx
from support import gap, h2, is_stable, reduce, rotated, s

import control_wirka as cw

# Slow unstable parts, each with a controller that stabilises it and one that does not.
SLOW = {
    "integrator and pole": ((3 * s + 1) / (s * (s - 1)), 2, 0.2),
    "two poles": ((s + 1) / ((s - 1) * (s - 2)), 5, 2),
    "pendulum": ((s + 2) / (s**2 - 1), 2, 0.3),
    "rigid body": ((s + 1) / s**2, 1, -1),
    "double pole": ((s + 1) / (s - 1) ** 2, 4, 1),
    "oscillator and integrator": ((s + 0.3) ** 2 / (s * (s**2 + 1)), 3, -0.1),
}


@pytest.mark.parametrize("speed", [10.0**2, 10.0**4, 10.0**6])
@pytest.mark.parametrize("name", SLOW)
def test_a_matrix_of_fractions_keeps_each_slow_pole_once_beside_a_fast_lag(name, speed):
    (slow, good, bad), lag = SLOW[name], speed / (s + speed)
    plant = ct.combine_tf([[slow * lag, lag], [2 * slow * lag, 0 * s]])
    checks = [cw.check_loop(plant, np.diag([gain, 0])) for gain in (good, bad)]
    assert [check.stable for check in checks] == [True, False]
    kept = cw.check_loop(plant, np.zeros((2, 2))).poles
    assert np.sum(kept.real > -1e-3) == np.sum(slow.poles().real > -1e-3)


def test_a_channel_in_small_units_keeps_its_unstable_pole():
    plant = ct.combine_tf([[1 / (s - 1), 0 * s], [0 * s, 1e-12 / (s - 1)]])
    assert not cw.check_loop(plant, np.diag([2, 0])).stable
    assert cw.check_loop(plant, np.diag([2, 2e12])).stable


@pytest.mark.parametrize("form", [ct.tf, ct.ss, rotated])
@pytest.mark.parametrize("speed", [1e2, 1e5])
def test_an_unstable_weight_with_a_fast_lag_acts_as_its_mirror_image(speed, form):
    G, lag = ct.ss(1 / (s + 2)), speed / (s + speed)
    weight, mirrored = ((s + 5) / ((s - k) * (s - 3 * k)) * lag for k in (1, -1))
    assert cw.weighted_norm(G, form(weight)) == approx(h2(G * ct.ss(mirrored)), rel=1e-5)


@pytest.mark.parametrize("plant", [1 / s**2, 1 / (s * (s - 1)), 1 / (s**2 + 1)])
def test_the_plant_s_poles_cancel_in_a_weight_made_by_arithmetic(plant):
    G, K = ct.ss(1 / (s + 2)), 200 * (s + 1) / (s + 20)
    expected = h2(G * ct.ss(ct.feedback(plant, K)))
    assert cw.weighted_norm(G, plant / (1 + plant * K)) == approx(expected, rel=1e-6)


@pytest.mark.parametrize("dt", [0, 0.01])
@pytest.mark.parametrize("method", ["auto", "fwbt"])
def test_resonances_near_the_level_of_rounding_stay_stable(method, dt):
    A = la.block_diag(*(w * np.array([[-2e-6, 1], [-1, -2e-6]]) for w in (1, 4, 20, 90)))
    for faintest in np.geomspace(1e-17, 1e-21, 9):
        G = ct.ss(A, np.ones((8, 1)), np.geomspace(1, faintest, 8), 0)
        G = G.sample(dt) if dt else G
        for reduced in reduce(G, [6, 7], method=method)[0]:
            assert is_stable(reduced) and gap(G, reduced) < 1e-6


@pytest.mark.parametrize("count", [1, 2])
def test_poles_at_the_nyquist_frequency_cast_no_doubt_on_the_coefficients(count):
    K = ct.tf([3, -2], np.poly([-1] * count + [0.5, 0.7]), 0.1)
    assert cw.weighted_error(K, ct.ss(K)) < 1e-9


@pytest.mark.parametrize("speed", [1e4, 1e6])
def test_close_unstable_poles_under_a_fast_lag_are_both_real(speed):
    slow = (1 / (s - 1) + 1 / (s - 1.001)) * speed / (s + speed) / (s + 0.5)
    poles = cw.check_loop(ct.combine_tf([[slow], [2 * slow]]), np.zeros((1, 2))).poles
    assert poles[poles.real > 0] == approx([1, 1.001])
