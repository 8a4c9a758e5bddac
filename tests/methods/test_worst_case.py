"""p='inf', a free feedthrough, and the lower bound."""

import control as ct
import numpy as np
import pytest
import scipy.linalg as la
from pytest import approx
from support import (
    CHAIN,
    WEIGHT,
    distance,
    h2,
    is_stable,
    peak,
    random_system,
    reduce,
    s,
    stabilises,
)

import control_wirka as cw


@pytest.mark.parametrize("dt", [0, 0.3])
@pytest.mark.parametrize("shape", [(1, 1), (2, 3)])
def test_the_worst_case_beats_its_rivals_and_falls_with_the_order(shape, dt):
    G = random_system(1, 9, *shape, dt, feedthrough=True)
    V, W = (random_system(k, 2, size, size, dt, True) for k, size in enumerate(shape))
    models, infos = cw.wreduce(G, [2, 3, 4], W, output_weight=V, p="inf", full_output=True)
    for Gr, info in zip(models, infos):
        assert is_stable(Gr) and np.array_equal(Gr.D, G.D)
        assert info.hinf_error == approx(peak(V * (G - Gr) * W), rel=1e-5)
        assert info.relative_error == approx(
            info.hinf_error / peak(V * ct.ss(G.A, G.B, G.C, 0 * G.D, dt) * W), rel=1e-5
        )
        for method in ("auto", "fwbt"):
            assert (
                info.hinf_error
                < reduce(G, info.order, W, output_weight=V, method=method)[1].hinf_error
            )
    assert np.all(np.diff([info.hinf_error for info in infos]) <= 0)


def test_with_one_state_fewer_and_a_free_feedthrough_the_last_hankel_value_is_reached():
    """Glover's optimal Hankel approximation has an all-pass error of that size."""
    G = random_system(2, 5)
    info = cw.wreduce(G, 4, p="inf", fit_feedthrough=True, full_output=True)[1]
    assert info.lower_bound == approx(ct.hsvd(G)[-1], rel=1e-3)
    assert info.lower_bound < info.hinf_error < 1.01 * info.lower_bound
    assert f"lower bound {info.lower_bound:.4g}" in repr(info)


def test_the_best_constant_for_a_lag_is_the_centre_of_its_circle():
    Gr, info = cw.wreduce(ct.ss(4 / (s + 2)), 0, p="inf", fit_feedthrough=True, full_output=True)
    assert (Gr.D.item(), info.hinf_error) == approx((1, 1), rel=5e-3)


@pytest.mark.parametrize("dt", [0, 0.3])
@pytest.mark.parametrize(
    "G", [random_system(3, 6, 2, 2), ct.ss((s + 3) / (s + 1) ** 5)], ids=["modal", "Schur"]
)
def test_the_lower_bound_is_a_hankel_value_of_the_stable_part_under_the_mirrored_weight(G, dt):
    W = ct.ss((s + 2) / (s**2 + s + 3))
    mirrored = ct.append(*[ct.ss(-W.A, -W.B, W.C, W.D)] * G.ninputs)
    X = la.solve_sylvester(G.A, -mirrored.A, -G.B @ mirrored.C)
    expected = ct.hsvd(ct.ss(G.A, -X @ mirrored.B, G.C, 0))[2]
    G, W = (sys.sample(dt, "tustin") if dt else sys for sys in (G, W))
    info = reduce(G, 2, W, method="fwbt")[1]
    assert info.lower_bound == approx(expected, rel=1e-3) and info.lower_bound < info.hinf_error


def test_no_bound_is_given_where_none_is_proven():
    assert (
        reduce(random_system(0, 5, 2, 2), 2, np.diag([1, 2]), method="fwbt")[1].lower_bound is None
    )
    assert reduce(cw.examples.heat_plate(23), 2, p="inf")[1].lower_bound is None


def test_unstable_poles_and_the_dc_gain_are_kept_and_rtol_uses_the_peak():
    G = CHAIN + ct.ss(1 / (s - 2))
    Gr, info = cw.wreduce(G, weight=WEIGHT, rtol=0.2, p=np.inf, match_dc=True, full_output=True)
    assert distance([2], Gr.poles()) < 1e-9 and Gr.dcgain() == approx(G.dcgain(), rel=1e-9)
    assert peak((G - Gr) * WEIGHT) <= 0.2 * peak(CHAIN * WEIGHT)
    assert (
        cw.wreduce(G, info.order - 1, WEIGHT, p="inf", match_dc=True, full_output=True)[
            1
        ].relative_error
        > 0.2
    )


@pytest.mark.parametrize("dt", [0, 0.3])
def test_a_free_feedthrough_is_optimal_for_the_h2_error(dt):
    G, W = random_system(4, 7, 2, 2, dt), random_system(5, 3, 2, 2, dt)
    Gr, info = cw.wreduce(G, 3, W, fit_feedthrough=True, full_output=True)
    assert info.h2_error == approx(h2((G - Gr) * W), rel=1e-6)
    assert info.h2_error < cw.wreduce(G, 3, W, full_output=True)[1].h2_error
    for change in 1e-3 * np.vstack([np.eye(4), -np.eye(4)]):
        assert h2((G - Gr + change.reshape(2, 2)) * W) > info.h2_error


@pytest.mark.parametrize("seed", range(4))
def test_the_peak_of_a_nearly_flat_error_is_true(seed):
    G, W = random_system(seed, 7, 2, 2), random_system(seed, 2, feedthrough=True)
    Gr, info = cw.wreduce(G, 4, W, p="inf", fit_feedthrough=True, full_output=True)
    assert info.hinf_error == approx(peak((G - Gr) * ct.append(W, W)), rel=1e-5)


@pytest.mark.parametrize("options", [{}, {"p": "inf"}, {"delay": 0.2}], ids=str)
def test_a_free_feedthrough_turns_a_pid_into_a_pi(options):
    plant, pid = 1 / (s + 1) ** 3, (1 + 0.35 / s) * (s + 1) / (s / 10 + 1) * (s + 2) / (s + 3)
    Kr, info = reduce(pid, 1, plant=plant, fit_feedthrough=True, **options)
    assert stabilises(plant, Kr) and info.loop.peak_ratio < 1.2501 and Kr.poles() == approx([0])
