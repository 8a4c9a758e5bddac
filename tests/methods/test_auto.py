"""The default method meets the conditions that define it, on models."""

import control as ct
import numpy as np
import pytest
from pytest import approx
from support import CHAIN, WEIGHT, h2, is_stable, random_system, reduce, s

import control_wirka as cw


@pytest.mark.parametrize("order", [2, 5, 8])
def test_auto_meets_the_optimality_conditions_and_beats_its_rivals(order):
    Gr, info = cw.wreduce(CHAIN, order, WEIGHT, full_output=True)
    assert is_stable(Gr) and info.reason == "the optimality conditions hold"
    assert cw.optimality_residual(CHAIN, Gr, WEIGHT) < 1e-6
    for method in ("wirka", "fwbt"):
        assert info.h2_error <= reduce(CHAIN, order, WEIGHT, method=method)[1].h2_error


@pytest.mark.parametrize("dt", [0, 0.5])
def test_no_small_change_improves_a_two_sided_mimo_optimum(dt):
    G = random_system(6, 10, 2, 3, dt)
    V, W = random_system(7, 2, 2, 2, dt, True), random_system(8, 3, 3, 3, dt, True)
    Gr, rng = cw.wreduce(G, 4, W, output_weight=V), np.random.default_rng(0)
    best = h2(V * (G - Gr) * W)
    for _ in range(20):
        moved = (M + 1e-4 * abs(M).max() * rng.standard_normal(M.shape) for M in ct.ssdata(Gr)[:3])
        assert h2(V * (G - ct.ss(*moved, 0, dt)) * W) > best


@pytest.mark.parametrize("gains", [[1, 1e-3, 1e-6], [1, 1, 0]])
def test_a_weight_that_all_but_ignores_some_inputs_does_not_stall_the_descent(gains):
    G, W = random_system(3, 12, 2, 3), random_system(4, 3, 3, 3) * np.diag(gains)
    Gr, info = cw.wreduce(G, 5, W, full_output=True)
    assert info.converged and info.h2_error == approx(h2((G - Gr) * W), rel=1e-4)
    assert info.h2_error < reduce(G, 5, W, method="fwbt")[1].h2_error


def test_auto_finds_the_global_optimum_of_order_one():
    G = 1 / (s + 0.01) + 40 / (s + 10)
    poles = np.geomspace(1e-3, 1e2, 20001)  # the squared error is ‖G‖² - 2 a G(a)²
    least = np.sqrt(h2(G) ** 2 - (2 * poles * G(poles).real ** 2).max())
    assert cw.wreduce(G, 1, full_output=True)[1].h2_error == approx(least, rel=1e-6)


@pytest.mark.parametrize("delay", [16, 20])
def test_auto_approximates_a_pure_delay_whose_singular_values_are_all_equal(delay):
    infos = cw.wreduce(ct.tf("z") ** -delay, range(1, 8), full_output=True)[1]
    assert all(info.relative_error < 1 for info in infos)


def test_in_a_sweep_the_error_never_grows_and_an_order_alone_is_as_good():
    infos = cw.wreduce(CHAIN, range(11), WEIGHT, full_output=True)[1]
    assert np.all(np.diff([info.h2_error for info in infos]) <= 0)
    alone = cw.wreduce(CHAIN, 7, WEIGHT, full_output=True)[1]
    assert alone.h2_error == approx(infos[7].h2_error, rel=1e-9)


def test_the_same_call_gives_the_same_matrices():
    first, second = (cw.wreduce(CHAIN, 5, WEIGHT) for _ in range(2))
    assert all(map(np.array_equal, ct.ssdata(first), ct.ssdata(second)))


@pytest.mark.parametrize("order", [7, 8, 20])
def test_max_pole_bounds_the_poles_and_says_so(order):
    Gr, info = reduce(CHAIN, order, WEIGHT, max_pole=0.6)
    assert abs(Gr.poles()).max() <= 0.6 and "bound" in info.reason
    assert info.relative_error < 1
