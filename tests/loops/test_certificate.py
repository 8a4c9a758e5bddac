"""The small-gain certificate where the controllers have poles on the boundary."""

import control as ct
import numpy as np
import pytest
from pytest import approx
from support import closed_loops, lqg, peak, random_system, rotated, s

import control_wirka as cw

PLANT = 2 / ((s + 1) * (s + 2))
FORMS = [lambda sys: sys, rotated, lambda sys: rotated(sys).sample(0.02, "tustin")]


@pytest.mark.parametrize("form", FORMS, ids=["fraction", "rotated", "sampled"])
@pytest.mark.parametrize(
    "reduced, full",
    [
        ((s + 0.2) / s, (s + 0.3) / s * 20 / (s + 20)),
        ((s**2 + 0.2 * s + 0.012) / s**2, (s**2 + 0.2 * s + 0.01) / s**2),
        (1 + 0.1 * s / (s**2 + 0.3), 1 + 0.14 * s / (s**2 + 0.3)),
    ],
)
def test_it_is_finite_where_shared_poles_differ_in_gain(reduced, full, form):
    P, Kr, K = (sys(1j * np.geomspace(1e-6, 100, 20_000)) for sys in (PLANT, reduced, full))
    check = cw.check_loop(*map(form, (PLANT, reduced, full)))
    assert check.certified
    assert check.certificate == approx(abs((K - Kr) * P / (1 + P * K)).max(), rel=1e-3)


@pytest.mark.parametrize("form", FORMS, ids=["fraction", "rotated", "sampled"])
@pytest.mark.parametrize(
    "reduced, full, expected",
    [
        (1 + 0.3 / (s - 2e-3), 1 + 0.3 / s, 1),
        (1 + 0.1 * s / (s**2 - 1e-3 * s + 0.3), 1 + 0.1 * s / (s**2 + 0.3), 1),
        (1 + 0.1 * s / (s**2 + 0.31), 1 + 0.1 * s / (s**2 + 0.3), np.inf),
        (1 + 0.3 / s, 1 + 0.3 / (s - 2e-3), np.inf),
    ],
)
def test_a_boundary_pole_that_is_lost_or_new_is_never_certified(reduced, full, expected, form):
    check = cw.check_loop(*map(form, (PLANT, reduced, full)))
    assert check.stable and not check.certified
    assert check.certificate == approx(expected, rel=1e-3)


@pytest.mark.parametrize("seed", range(6))
def test_rounding_beside_a_shared_rigid_body_makes_no_peak(seed):
    plant = random_system(seed, 3, 2, 2) + np.array([[1], [0.6]]) * ct.ss(1 / s**2) * np.ones(
        (1, 2)
    )
    full = lqg(plant, 1, 1)
    expected = {name: peak(sys) for name, sys in closed_loops(plant, full).items()}
    assert dict(cw.check_loop(plant, full).peaks) == approx(expected, rel=1e-3)
