"""Large sparse models, judged by their dense copies."""

import weakref

import control as ct
import large_models as models
import numpy as np
import pytest
import scipy.sparse as sp
from pytest import approx
from scipy.sparse.linalg import splu
from support import METHODS, distance, gap, is_stable, quiet, random_system, reduce, s, sparse

import control_wirka as cw
from control_wirka._analysis.weights import Weight
from control_wirka._convert import internal
from control_wirka._krylov import surrogate
from control_wirka._problem.weighting import band_weight
from control_wirka._sparse.workers import Workers

KINDS = {
    "symmetric": (models.plate, 4, (10, 300)),
    "nonsymmetric": (lambda: models.with_mass(models.convection()), 5, (10, 300)),
    "MIMO": (models.many_channels, 6, (10, 300)),
    "discrete": (lambda: models.sampled(models.convection()), 4, (10, 300)),
    "lightly damped": (models.chain, 8, (2, 8)),
    "unstable": (lambda: models.shifted(models.plate(), 60), 6, (10, 300)),
    "integrator": (lambda: models.shifted(models.plate(), slowest_rate()), 4, (10, 300)),
    "structure in SI units": (models.structure, 8, (1e3, 2e4)),
    "insulated": (models.rod, 6, (0, np.inf)),
    "singular E": (lambda: models.with_algebraic_states(models.convection()), 4, (10, 300)),
}


def slowest_rate():
    return 8 * ((models.SIDE + 1) * np.sin(np.pi / 2 / (models.SIDE + 1))) ** 2


def dense_copy(G, order, band):
    """The model with no surrogate, less the states that do not count, and the error of that."""
    copy, info = reduce(G.to_ss(), 10 * order, band=band, method="fwbt")
    if np.any(abs(copy.poles()) < 1e-9):  # only the whole model tells an integrator by its rounding
        return G.to_ss(), 0.0
    return copy, info.h2_error


@pytest.mark.parametrize("kind", KINDS)
def test_every_method_reports_its_true_error_and_auto_matches_the_dense_optimum(kind):
    build, order, band = KINDS[kind]
    G = build()
    full, dropped = dense_copy(G, order, band)
    with quiet():
        table = cw.compare(G, order, band=band, methods=METHODS)
    best = table.infos["auto", order].h2_error
    assert dropped < 2e-3 * best and best < 1.02 * reduce(full, order, band=band)[1].h2_error
    for method in METHODS:
        info = table.infos[method, order]
        assert info.order == order and not info.exact and info.model.dt == G.dt
        # An iteration that cycles may end anywhere. If that is unstable, both figures are inf.
        assert info.h2_error == approx(cw.weighted_error(full, info.model, band=band), rel=0.02)


def test_the_error_estimate_holds_after_many_moments_at_one_shift(monkeypatch):
    monkeypatch.setattr(surrogate, "_VECTORS_PER_FILL", 100)  # as if factors were very dear
    G, band = cw.examples.heat_plate(30), (3e3, 1e4)
    solver, factored = models.counting_solver()
    pencil = internal(cw.SparseSystem(G.A, G.B, G.B.T, solver=solver), "G")
    plain, weight = Weight(pencil.time), Weight(pencil.time, (band_weight(band, pencil.time),))
    built = surrogate.Surrogate(pencil, Workers(), lambda _: None)
    built.refine(1e-7, plain, weight)
    poles, modes = np.linalg.eigh(G.A.toarray())
    exact = ct.ss(np.diag(poles), modes.T @ G.B, G.B.T @ modes, 0)
    error = cw.weighted_error(exact, built.whole.to_ss(0), band=band, relative=True)
    assert error < built.error < 1e-7 and len(factored) == 2 and built.stable.order > 20


def test_a_surrogate_stops_growing_at_the_rounding_of_its_solves():
    G, (solver, factored) = cw.examples.heat_plate(40), models.counting_solver()
    pencil = internal(cw.SparseSystem(G.A, G.B, G.C, solver=solver), "G")
    built, plain = surrogate.Surrogate(pencil, Workers(), lambda _: None), Weight(pencil.time)
    assert built.refine(1e-20, plain, plain) and built.error < 1e-10 and len(factored) < 25
    assert not built.refine(1e-20, plain, plain)


@pytest.mark.parametrize("pole", [1e-3, 1, 1e3, 1e7])
def test_an_unstable_pole_is_found_far_from_the_band(pole):
    G, gain = models.plate(), 0.1 * pole**0.25
    A = sp.block_diag([G.A, [[pole]]])
    G = cw.SparseSystem(A, np.append(G.B, gain), np.append(G.C, gain))
    poles = reduce(G, 4, band=(10, 100), method="fwbt")[0].poles()
    assert poles.real.max() == approx(pole, rel=1e-5)


@pytest.mark.parametrize("kind", ["symmetric", "lightly damped", "unstable", "singular E"])
def test_the_units_of_gain_and_time_change_no_relative_error(kind):
    build, order, band = KINDS[kind]
    G = build()

    def error(gain=1.0, equations=1.0, rate=1.0):
        A, B, E = equations * G.A, gain * equations**0.5 * G.B, equations / rate * G.E
        scaled = cw.SparseSystem(A, B, equations**0.5 * G.C, E=E)
        info = reduce(scaled, order, band=(rate * band[0], rate * band[1]), method="fwbt")[1]
        return info.h2_error / gain / rate**0.5

    others = [error(1e-200), error(1e180), error(equations=1e200), error(rate=1e-9)]
    assert [*others, error(rate=1e9)] == approx([error()] * 5, rel=1e-3)


def test_fast_sampling_gives_the_error_of_the_continuous_model():
    G, band = models.convection(), (10, 300)
    dt = 1e-8 / band[1]
    plain, fast = (reduce(H, 4, band=band, method="fwbt")[1] for H in (G, models.sampled(G, dt)))
    assert fast.h2_error == approx(dt**0.5 * plain.h2_error, rel=1e-3)


def test_wirka_on_a_large_model_interpolates_the_model_itself():
    G, W = models.chain(), 1 / (s**2 + s + 9)
    Gr = cw.wreduce(G, 6, W, method="wirka", nu=4, tol=1e-10)
    points = -np.concatenate([cw.dominant_poles(G, 4)[0], W.poles(), Gr.poles()])
    assert Gr(points) == approx(G(points), rel=1e-7)


def test_a_large_model_is_never_made_dense_and_takes_few_factorisations():
    G, (solver, factored) = cw.examples.heat_plate(110), models.counting_solver()
    Gr = cw.SparseSystem(G.A, G.B, G.C, solver=solver).wreduce(8, band=(1, 100))
    assert is_stable(Gr) and gap(G, Gr, [1, 10, 100]) < 1e-5 and 0 < len(factored) <= 8


@pytest.mark.parametrize("method", ["auto", "wirka"])
def test_only_one_factorisation_is_alive_at_a_time(method):
    G, alive, counts = models.plate(), weakref.WeakSet(), []

    class Factors:
        def __init__(self, matrix):
            self.solve = splu(matrix).solve
            alive.add(self)
            counts.append(len(alive))

    reduce(cw.SparseSystem(G.A, G.B, G.C, solver=Factors), 4, method=method)
    assert len(counts) > 1 and max(counts) == 1


def test_rtol_and_match_dc_hold_on_the_large_model_itself():
    G = models.convection()
    Gr = cw.wreduce(G, rtol=1e-4, band=(100, 1000), match_dc=True)
    assert cw.weighted_error(G.to_ss(), Gr, band=(100, 1000), relative=True) < 1.02e-4
    assert Gr(0) == approx(G(0), rel=1e-8)


def test_a_large_weight_gives_what_its_dense_copy_gives():
    G, W = random_system(0, 8), models.plate()
    Gr, info = cw.wreduce(G, 3, W, full_output=True)
    assert not info.exact and gap(cw.wreduce(G, 3, W.to_ss()), Gr) < 1e-4


def test_the_observer_controller_is_its_formula():
    G, rng = models.with_mass(models.many_channels()), np.random.default_rng(0)
    K, L = rng.random((2, G.nstates)) / 100, rng.random((G.nstates, 3))
    A = G.A.toarray() - G.B @ K - L @ G.C + L @ G.D @ K
    expected = K @ np.linalg.solve(3j * G.E.toarray() - A, L)
    assert cw.observer_controller(G, K, L)(3j) == approx(expected, rel=1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_a_large_loop_is_judged_on_a_surrogate_and_says_so(method):
    plant = models.shifted(models.plate(), 22)
    mode = np.outer(
        *[np.sin(np.pi * np.arange(1, models.SIDE + 1) / (models.SIDE + 1))] * 2
    ).ravel()
    full = cw.observer_controller(plant, 10 * mode / (mode @ plant.B), 15 * mode / (plant.C @ mode))
    with pytest.warns(cw.ReductionWarning, match="surrogate.*not a proof"):
        info = cw.wreduce(full, 1, plant=plant, method=method, full_output=True)[1]
    assert not info.loop.exact and not info.loop.certified and "not a proof" in repr(info.loop)
    poles = ct.feedback(plant.to_ss(), info.model).poles()
    assert info.loop.stable and poles.real.max() == approx(info.loop.poles.real.max(), rel=1e-4)


def test_a_controller_above_the_dense_limit_is_reduced():
    plant = cw.examples.heat_plate(142)
    full = cw.observer_controller(plant, 50 * plant.C, 50 * plant.B)
    reduced, info = reduce(full, 6, plant=plant)
    assert full.nstates > 20_000 and info.loop.stable and gap(full, reduced, [1, 10, 100]) < 1e-2


def test_a_model_with_the_wrong_sign_is_refused():
    G = models.plate()
    with pytest.raises(ValueError, match="unstable.*sign of A"):
        cw.wreduce(cw.SparseSystem(-G.A, G.B, G.C), 40)


def test_the_integrator_of_a_large_model_cancels_in_the_error():
    G = models.rod()
    Gr, info = cw.wreduce(G, 5, full_output=True)
    assert cw.weighted_error(G, Gr) == approx(info.h2_error, rel=0.02)


def test_a_sparse_system_evaluates_and_indexes_like_python_control():
    G = random_system(2, 5, 2, 3, feedthrough=True)
    assert sparse(G)([1j, 2]) == approx(G([1j, 2])) and sparse(G)(1j) == approx(G(1j))
    assert sparse(G)[1, 2](1j) == approx(G(1j)[1, 2]) and gap(G[:, 1:], sparse(G)[:, 1:]) < 1e-12
    assert distance(G.poles(), sparse(G).to_ss().poles()) < 1e-12


def test_integer_matrices_are_solved_in_double_precision():
    A, b = sp.csc_matrix(np.array([[-3, 1], [1, -7]], np.int16)), np.array([200, 100], np.uint8)
    assert cw.SparseSystem(A, b, b)(0) == approx(17500, rel=1e-14)
