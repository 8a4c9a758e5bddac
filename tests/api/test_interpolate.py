"""interpolate and dominant_poles, on dense and on large models."""

import control as ct
import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from large_models import chain, convection, counting_solver, plate, with_algebraic_states, with_mass
from pytest import approx
from support import distance, gap, random_system, s

import control_wirka as cw


def moments(sys, point, count):
    x, resolvent = sys.B, np.linalg.inv(point * np.eye(sys.nstates) - sys.A)
    return np.array([sys.C @ (x := resolvent @ x) for _ in range(count)])


@pytest.mark.parametrize("dt", [0, 0.1])
def test_interpolate_matches_at_both_sets_of_points(dt):
    G = random_system(0, 12, dt=dt, feedthrough=True)
    right, left = [1.5, 1 + 2j, 1 - 2j], [3, 2 - 1j, 2 + 1j]
    Gr = cw.interpolate(G, right, left)
    assert (Gr.nstates, Gr.dt) == (3, dt)
    assert Gr(right + left) == approx(G(right + left), rel=1e-10)


@pytest.mark.parametrize(
    "G", [random_system(1, 12), ct.ss(1 / (s + 1) ** 9)], ids=["modal", "Schur"]
)
def test_a_repeated_point_matches_derivatives(G):
    Gr = cw.interpolate(G, [0.5, 0.5, 1j, 1j, -1j, -1j])
    for point in (0.5, 1j):
        assert moments(Gr, point, 4) == approx(moments(G, point, 4), rel=1e-7)


def test_with_several_channels_the_whole_matrix_is_matched():
    G = random_system(2, 12, 1, 2)
    Gr = cw.interpolate(G, [1, 2], [3, 4, 1j, -1j])
    assert Gr([1, 2, 3, 4, 1j]) == approx(G([1, 2, 3, 4, 1j]), rel=1e-9)


def test_interpolation_at_the_full_order_recovers_the_model():
    G = random_system(3, 4)
    assert gap(G, cw.interpolate(ct.tf(G), [0.1, 1, 2j, -2j])) < 1e-9


@pytest.mark.parametrize("G", [with_mass(convection()), with_algebraic_states(plate())])
def test_a_large_descriptor_model_is_interpolated(G):
    right, left = [10, 50 + 90j, 50 - 90j], [1, 100, 300]
    assert cw.interpolate(G, right, left)(right + left) == approx(G(right + left), rel=1e-8)


def test_a_conjugate_pair_is_factored_once_for_both_bases():
    G, (solver, factored) = plate(), counting_solver()
    cw.interpolate(cw.SparseSystem(G.A, G.B, G.C, solver=solver), [1, 1, 5 + 9j, 5 - 9j])
    assert sorted(factored) == ["c", "f"]


@pytest.mark.parametrize(
    "points, cause",
    [
        (([1j],), "conjugation"),
        (([1, 2], [1]), "differ in size"),
        (([1, 2, 3],), "at most 2"),
        (([-1],), "pole"),
        (([np.nan],), "finite"),
    ],
)
def test_interpolate_names_what_is_wrong_with_the_points(points, cause):
    with pytest.raises(ValueError, match=cause):
        cw.interpolate(ct.ss(np.diag([-1.0, -2]), [[1], [1]], [[1, 1]], 0), *points)


def residues_by_eigenvectors(sys):
    poles, X = la.eig(sys.A)
    residues = np.einsum("ok,ki->koi", sys.C @ X, la.solve(X, sys.B))
    order = np.argsort(-np.linalg.norm(residues, 2, axis=(1, 2)), kind="stable")
    return poles[order], residues[order]


@pytest.mark.parametrize("shape", [(1, 1), (2, 3)])
def test_dominant_poles_are_the_eigenvalues_with_the_largest_residues(shape):
    G = random_system(4, 11, *shape)
    poles, residues = cw.dominant_poles(G, 20)
    assert np.tensordot(1 / (2j - poles), residues, 1) == approx(G(2j), rel=1e-9)
    assert poles.real == approx(residues_by_eigenvectors(G)[0].real)


def test_a_double_pole_is_listed_once_with_its_residue():
    poles, residues = cw.dominant_poles((3 * s + 4) / (s + 1) ** 2 + 1 / (s - 2), 5)
    assert (poles, residues) == (approx([-1, 2]), approx([3, 1]))


@pytest.mark.parametrize("G", [chain(), chain(channels=2), with_mass(chain())])
def test_the_dominant_pole_search_finds_what_eigenvectors_find(G):
    poles, residues = cw.dominant_poles(G, 8)
    true_poles, true_residues = residues_by_eigenvectors(G.to_ss())
    assert distance(true_poles[:8], poles) < 1e-8
    assert abs(residues).ravel() == approx(abs(true_residues[:8]).ravel(), rel=1e-5)


def test_the_dominant_pole_search_converges_on_a_badly_scaled_structure():
    masses = 6000
    omega = 2 * masses / np.pi * np.sin(np.arange(1, 5) * np.pi / 2 / (masses + 1))
    assert abs(cw.dominant_poles(chain(masses), 8)[0][::2]) == approx(omega, rel=1e-7)


def test_the_dominant_pole_search_finds_fast_and_slow_poles_of_a_known_spectrum():
    poles, residues = -np.geomspace(1e-2, 1e4, 900), np.full(900, 1e-4)
    residues[[5, 400, 880]] = 2, 3, 1
    found = cw.dominant_poles(cw.SparseSystem(sp.diags(poles), residues, np.ones(900)), 3)
    assert found == (approx(poles[[400, 5, 880]]), approx([3, 2, 1]))
