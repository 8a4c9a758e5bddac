"""What lies on the stability boundary, and what two models share."""

import control as ct
import numpy as np
import pytest
from pytest import approx
from support import gap, h2, lqg, reduce, rotated, s

import control_wirka as cw


def floating(seed, friction):
    """Three masses tied to no wall, with two forces and two positions."""
    rng = np.random.default_rng(seed)
    stretch, rate = np.diff(np.eye(3), axis=0), np.diag(1 / rng.uniform(0.5, 9, 3))
    K = rate @ stretch.T @ np.diag(rng.uniform(5, 900, 2)) @ stretch
    A = np.block([[0 * K, np.eye(3)], [-K, -0.003 * K - friction * np.eye(3)]])
    return ct.ss(A, np.vstack([0 * K, rate])[:, ::2], np.eye(6)[:2], 0)


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("friction", [0, 0.4])
def test_an_integrator_that_conversion_has_rounded_is_one_integrator(friction, dt):
    for seed in range(15):
        G = floating(seed, friction).sample(dt) if dt else floating(seed, friction)
        converted = ct.tf(G)
        assert cw.check_loop(converted, lqg(G, 1, 1)).stable
        assert gap(G, reduce(converted, 6, method="fwbt")[1].model) < 1e-6
        assert cw.weighted_error(G, converted, relative=True) < 1e-5


@pytest.mark.parametrize("pole", [2, 1e-2, 0.5j])
@pytest.mark.parametrize("beside", [1 / s, 1 / s**2, 1 / (s - 1)])
def test_a_faint_unstable_pole_is_seen_beside_a_strong_one(beside, pole):
    G = ct.ss(beside + 1 / (s + 1))
    faint = ct.ss(ct.tf(1e-8, np.poly([pole, -pole] if pole.imag else [pole]).real))
    assert cw.weighted_error(G, G + faint) == cw.weighted_error(G + faint, G) == np.inf


@pytest.mark.parametrize("L", [(s + 1) / (s * (s + 3)), (s + 1) / s**2, 4 / (s - 1)])
def test_a_norm_leaves_out_cancelled_poles_and_says_so(L):
    with pytest.warns(cw.ReductionWarning, match="cancel.*minreal"):
        assert cw.weighted_norm(L / (1 + L)) == approx(h2(ct.feedback(L)), rel=1e-6)
    assert cw.weighted_error(L / (1 + L), ct.feedback(L)) < 1e-7


def test_a_slow_pole_of_a_transfer_function_stays_stable():
    assert cw.weighted_norm(1 / ((s + 1e-9) * (s + 1)), p="inf") == approx(1e9)


def test_coefficients_that_cannot_hold_their_poles_are_named():
    G = ct.ss(1 / (s + 1) ** 3 / (s + 2) ** 2)
    assert cw.weighted_norm(ct.tf(G.sample(0.05)), p="inf") == approx(0.25)
    with pytest.warns(cw.ReductionWarning, match="coefficients.*cannot hold its poles") as caught:
        cw.weighted_norm(ct.tf(G.sample(1e-4)))
    assert "state space" in str(caught[0].message)


def test_an_integrator_is_shared_only_within_the_accuracy_of_the_poles():
    def lags(slow, *fast):
        return ct.ss(
            -np.diag([slow, *fast]), np.ones((1 + len(fast), 1)), np.ones(1 + len(fast)), 0
        )

    for slow, expected in ((1e-13, 1 / np.sqrt(2e3)), (1e-8, np.inf)):
        large, small = lags(0, 1, 1e3), lags(slow, 1)
        assert [cw.weighted_error(large, small), cw.weighted_error(small, large)] == approx(
            [expected] * 2
        )


@pytest.mark.parametrize("speed", [1e4, 1e6])
@pytest.mark.parametrize("slow", [(s + 1) ** 2 / s**3, (s + 2) / (s**2 + 1) ** 2])
def test_a_repeated_pole_that_conversion_has_scattered_is_kept_whole(slow, speed):
    lag, count = speed / (s + speed) / (s + 0.5), len(slow.poles())
    for G in (ct.ss(slow) + ct.ss(lag), ct.ss(slow + lag)):
        with pytest.raises(ValueError, match=f"has {count} unstable or boundary poles"):
            cw.wreduce(G, count - 1)
        assert reduce(G, count)[1].h2_error == approx(h2(lag), rel=1e-2)


@pytest.mark.parametrize("speed", [1e3, 1e6, 1e10])
def test_a_pendulum_beside_a_fast_lag_is_not_a_scattered_integrator(speed):
    G = ct.ss(1 / (s**2 - 1)) * ct.ss(speed / (s + speed))
    assert reduce(G, 1)[0].poles() == approx([1])


@pytest.mark.parametrize("options", [{}, {"dt": 0.01}])
def test_integrators_that_are_left_alone_are_exact_and_bear_a_delay(options):
    turn = np.array([[0.6, 0.8], [-0.8, 0.6]])
    P = ct.ss(np.diag([0, -1]), turn, turn.T, 0)
    B, C = np.array([[1, 0], [0, 1], [1, 1]]), np.array([[0.1, 0.02, 0.1], [0, 0.1, 0.1]])
    K = rotated(ct.ss(np.diag([0, 0, -5]), B, C, np.eye(2)))
    reduced = reduce(K, 2, **options)[0]
    assert not (reduced.A - reduced.isdtime(strict=True) * np.eye(2)).any()
    check = cw.check_loop(P, reduced, delay=0.015)
    assert check.stable and check.delay_margin > 1
