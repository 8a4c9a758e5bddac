"""Options of the default method in combination."""

import control as ct
import numpy as np
import pytest
from pytest import approx
from support import generalised, h2, is_stable, lqg, peak, random_system, reduce, s, stabilises

import control_wirka as cw

PLANT = ct.ss(2 / ((s + 1) * (s + 2)))
GENERAL = generalised(PLANT)


def low_pass(edge):
    return ct.ss(edge**2 / (s**2 + 2**0.5 * edge * s + edge**2))


@pytest.mark.parametrize("p", [2, "inf"])
def test_a_generalised_plant_takes_a_controller_with_an_integrator(p):
    full = -ct.ss(0.3 / s + 1 / (s + 4) + 2 / (s + 7))
    for order, Kr in enumerate(cw.wreduce(full, [1, 2], lft=GENERAL, p=p), 1):
        assert Kr.nstates == order and abs(Kr.poles()).min() < 1e-9 and is_stable(GENERAL.lft(Kr))


@pytest.mark.parametrize("p", [2, "inf"])
@pytest.mark.parametrize("order", [0, 1, 2])
def test_a_free_feedthrough_matches_a_dc_gain_of_higher_rank_than_the_order(order, p):
    G = random_system(3, 6, 3, 3)
    Gr = cw.wreduce(G, order, low_pass(1), match_dc=True, fit_feedthrough=True, p=p)
    assert Gr.nstates == order and Gr.dcgain() == approx(G.dcgain(), abs=1e-8)


def test_more_slow_states_do_better_where_max_pole_excludes_the_models_own():
    G, W = ct.ss(50 / (s + 50)), low_pass(1)
    models = cw.wreduce(G, [1, 2, 3], W, max_pole=4)
    errors = np.array([h2((G - Gr) * W) for Gr in models])
    assert [Gr.nstates for Gr in models] == [1, 2, 3] and np.all(errors[1:] < 0.7 * errors[:-1])
    assert max(abs(Gr.poles()).max() for Gr in models) <= 4
    assert cw.wreduce(G, weight=W, max_pole=4, rtol=1.01 * errors[1] / h2(G * W)).nstates == 2


def test_rtol_stops_at_a_static_gain_where_that_is_enough():
    G = ct.ss(200 / (s + 200) + 500 / (s + 700))
    assert cw.wreduce(G, weight=low_pass(1), rtol=0.02, fit_feedthrough=True).nstates == 0


def test_a_design_is_no_worse_at_its_full_order_than_below_it():
    full = -ct.ss(4 / (s + 1) + 6 / (s + 3) + 1 / (s + 12))
    norms = [peak(GENERAL.lft(Kr)) for Kr in cw.wreduce(full, [1, 2, 3], lft=GENERAL)]
    assert np.all(np.diff(norms) < 1e-3) and norms[-1] < peak(GENERAL.lft(full))


def test_converged_says_whether_maxiter_cut_a_descent_short():
    plant, full = cw.examples.four_disk(100)
    free = reduce(full, 3, plant=plant, p="inf")[1]
    enough = reduce(full, 3, plant=plant, p="inf", maxiter=free.iterations)[1]
    assert free.converged and enough.converged and enough.hinf_error == free.hinf_error
    with pytest.warns(cw.ReductionWarning, match="did not converge.*maxiter=2"):
        cw.wreduce(full, 3, plant=plant, p="inf", maxiter=2, max_peak=5)


def test_a_gain_that_the_loops_weight_cannot_see_stays_small():
    """With more sensors than actuators, S P reaches one direction of the controller's inputs."""
    plant = random_system(5, 8, 4, 1)
    full = lqg(plant, 10, 10)
    Kr, info = cw.wreduce(full, 3, plant=plant, full_output=True)
    assert stabilises(plant, Kr) and info.unmet == () and peak(Kr) < 3 * peak(full)
