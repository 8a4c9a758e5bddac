"""Each method meets the conditions that define it."""

import control as ct
import numpy as np
import pytest
import scipy.linalg as la
from pytest import approx
from support import distance, gap, gramian, h2, is_stable, random_system, reduce, s

import control_wirka as cw

CHAIN = cw.examples.mass_spring_chain(10)
WEIGHT = ct.ss(s / (s**2 + 0.3 * s + 0.6) + 0.3 * s / (s**2 + 0.4 * s + 2))


def dominant(sys, count):
    poles, X = la.eig(sys.A)
    return poles[np.argsort(-abs((sys.C @ X).ravel() * la.solve(X, sys.B).ravel()))[:count]]


@pytest.mark.parametrize("nu", [4, 6, 8])
def test_wirka_interpolates_at_the_dominant_poles_and_at_its_own_mirrored_poles(nu):
    Gr, info = cw.wreduce(CHAIN, 8, WEIGHT, method="wirka", nu=nu, tol=1e-10, full_output=True)
    points = -np.concatenate([dominant(CHAIN, nu), dominant(WEIGHT, 8 - nu), Gr.poles()])
    assert Gr(points) == approx(CHAIN(points), rel=1e-7)
    assert info.nu == nu and distance(info.shifts, -Gr.poles()) < 1e-8


def test_wirka_takes_from_the_model_what_the_weight_lacks():
    assert reduce(CHAIN, 8, WEIGHT, method="wirka", nu=0)[1].nu == 4


def test_wirka_chooses_nu_at_the_steepest_drop_of_the_residues():
    G = ct.ss(-np.diag(np.arange(1.0, 13)), np.ones((12, 1)), [9, 8, 7, *np.full(9, 0.1)], 0)
    assert reduce(G, 6, random_system(0, 8), method="wirka")[1].nu == 3


@pytest.mark.parametrize("dt", [0, 0.5])
@pytest.mark.parametrize("channels", [1, 2])
def test_irka_meets_the_tangential_hermite_conditions(channels, dt):
    G = random_system(3, 10, channels, channels, dt)
    Gr = cw.wreduce(G, 4, method="irka", tol=1e-11, maxiter=500)
    poles, X = la.eig(Gr.A)
    for pole, c, b in zip(poles, (Gr.C @ X).T, la.solve(X, Gr.B)):
        found = []
        for sys in (G, Gr):
            R = la.inv((1 / pole if dt else -pole) * np.eye(sys.nstates) - sys.A)
            value, slope = sys.C @ R @ sys.B, sys.C @ R @ R @ sys.B
            found.append([*(value @ b), *(c @ value), c @ slope @ b])
        assert found[1] == approx(found[0], rel=1e-6)


def test_irka_ignores_the_weight_but_is_scored_with_it():
    Gr, info = cw.wreduce(CHAIN, 4, WEIGHT, method="irka", full_output=True)
    assert gap(Gr, cw.wreduce(CHAIN, 4, method="irka")) < 1e-12
    assert info.h2_error == approx(h2((CHAIN - Gr) * WEIGHT), rel=1e-6)


def enns(G, V, W, order):
    """Enns' method from its definition, on plain Gramians."""
    n, (A, B, C, D) = G.nstates, ct.ssdata(G)

    def block(A, B, Aw, Bw, Cw, Dw):
        series = np.block([[A, B @ Cw], [np.zeros((len(Aw), n)), Aw]])
        series = ct.ss(series, np.vstack([B @ Dw, Bw]), np.ones(len(series)), 0, G.dt)
        return gramian(series)[:n, :n]

    PQ = block(A, B, *ct.ssdata(W)) @ block(A.T, C.T, V.A.T, V.C.T, V.B.T, V.D.T)
    squares, X = la.eig(PQ)
    ranked = np.argsort(-squares.real)
    right, left = X[:, ranked[:order]].real, la.inv(X)[ranked[:order]].real
    return ct.ss(left @ A @ right, left @ B, C @ right, D, G.dt), np.sqrt(abs(squares[ranked]))


@pytest.mark.parametrize("dt", [0, 0.5])
def test_fwbt_is_enns_method(dt):
    G = random_system(2, 8, 2, 3, dt, feedthrough=True)
    V, W = random_system(3, 2, 2, 2, dt, True), random_system(4, 3, 3, 3, dt, True)
    Gr, info = reduce(G, 4, W, output_weight=V, method="fwbt")
    expected, singular_values = enns(G, V, W, 4)
    assert gap(expected, Gr) < 1e-7
    assert info.singular_values == approx(singular_values, rel=1e-5)


def test_fwbt_on_a_loop_with_performance_weights_is_enns_method():
    P, K = cw.examples.four_disk(10)
    V, W = ct.feedback(P, K), ct.feedback(1, P * K)
    Kr = reduce(K, 4, plant=P, preserve="performance", method="fwbt")[0]
    assert gap(enns(K, V, W, 4)[0], Kr) < 1e-5


def test_fwbt_without_a_weight_is_balred():
    assert gap(ct.balred(CHAIN, 6), cw.wreduce(CHAIN, 6, method="fwbt")) < 1e-9


def test_fwbt_takes_more_inputs_than_states():
    G = random_system(5, 3, 7, 9)
    assert gap(ct.balred(G, 2), cw.wreduce(G, 2, method="fwbt")) < 1e-9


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


@pytest.mark.parametrize("method", ["auto", "fwbt", "wirka", "irka"])
@pytest.mark.parametrize("speed, gain", [(1e-6, 1e9), (1e7, 1e-12)])
def test_units_of_states_time_and_gain_do_not_matter(method, speed, gain):
    def rescaled(sys):
        units = np.geomspace(1e-6, 1e6, sys.nstates)[:, None]
        A, B, C = speed * units * sys.A / units.T, speed * units * sys.B, gain * sys.C / units.T
        return ct.ss(A, B, C, 0)

    plain = reduce(CHAIN, 6, WEIGHT, method=method)[1]
    scaled = reduce(rescaled(CHAIN), 6, rescaled(WEIGHT), method=method)[1]
    assert scaled.relative_error == approx(plain.relative_error, rel=1e-5)


@pytest.mark.parametrize("method", ["auto", "fwbt", "wirka", "irka"])
@pytest.mark.parametrize("rtol", [2, 0.3, 0.01])
def test_rtol_gives_the_smallest_order_that_is_accurate_enough(method, rtol):
    info = reduce(CHAIN, weight=WEIGHT, rtol=rtol, method=method)[1]
    assert info.relative_error <= rtol
    if info.order:
        lower = reduce(CHAIN, range(info.order), WEIGHT, method=method)[1]
        assert min(other.relative_error for other in lower) > rtol


@pytest.mark.parametrize("order", [7, 8, 20])
def test_max_pole_bounds_the_poles_and_says_so(order):
    Gr, info = reduce(CHAIN, order, WEIGHT, max_pole=0.6)
    assert abs(Gr.poles()).max() <= 0.6 and "bound" in info.reason
    assert info.relative_error < 1


@pytest.mark.parametrize("method", ["auto", "wirka", "irka"])
def test_stopping_early_warns_and_shows(method):
    with pytest.warns(cw.ReductionWarning, match="did not converge.*maxiter") as caught:
        options = {"method": method, "maxiter": 1, "tol": 1e-14, "full_output": True}
        info = cw.wreduce(CHAIN, 4, **options)[1]
    assert not info.converged and "NOT CONVERGED" in repr(info)
    assert caught[0].filename == __file__


def test_an_unstable_result_warns_and_shows():
    """Two-sided truncation can be unstable: the example of Sreeram, Anderson and Madievski."""
    G, V, W = (8 * s**2 + 6 * s + 2) / (s**3 + 4 * s**2 + 5 * s + 2), 1 / (s + 4), 1 / (s + 3)
    with pytest.warns(cw.ReductionWarning, match="unstable poles from stable"):
        Gr, info = cw.wreduce(G, 1, W, output_weight=V, method="fwbt", full_output=True)
    assert not is_stable(Gr) and not info.stable and info.h2_error == np.inf
    assert is_stable(cw.wreduce(G, 1, W, output_weight=V))


def test_the_progress_bar_shows_only_when_asked_for(capsys):
    cw.wreduce(CHAIN, [2, 4])
    assert capsys.readouterr().err == ""
    cw.wreduce(CHAIN, [2, 4], progress=True)
    assert "2/2" in capsys.readouterr().err
