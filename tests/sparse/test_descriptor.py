"""Descriptor models of higher index, judged by the same models derived as ODEs."""

from functools import partial

import descriptor_models as models
import numpy as np
import pytest
import scipy.io
import scipy.linalg as la
import scipy.sparse as sp
from pytest import approx
from support import data, gap, is_stable, quiet, random_system

import control_wirka as cw

MILD = {
    "one lever": models.chain,
    "four levers": partial(models.chain, 12, bars=4),
    "a lever's force": partial(models.chain, bars=2, force_output=True),
    "Stokes": models.stokes,
    "ladder": models.ladder,
}
STIFF = {
    "soft and heavy": partial(models.chain, 10, 1e-3, 1e4, bars=2),
    "stiff": partial(models.chain, 10, 1e9, bars=3),
    "stiff and light": partial(models.chain, 10, 1e9, 1e-6, bars=2, force_output=True),
    "lighter than a rounding error": partial(models.chain, 6, 1, 1e-17),
    "viscous": partial(models.stokes, viscosity=1e6),
    "on a chip": partial(models.ladder, 5, 1e-12, 1e-9),
    "femtofarads and millihenries": partial(models.ladder, 5, 1e-15, 1e-3),
}


def error(ode, converted):
    """Relative to the peak, at the speeds of the poles, by plain solves."""
    points = 1j * np.percentile(abs(ode.poles()), [10, 30, 50, 70, 100])
    wanted, found = (
        np.array([G.C @ np.linalg.solve(s * np.eye(G.nstates) - G.A, G.B) + G.D for s in points])
        for G in (ode, converted)
    )
    return abs(found - wanted).max() / abs(wanted).max()


def assert_converts(G, ode, tolerance=1e-9):
    converted = G.to_ss()
    assert converted.nstates == ode.nstates and is_stable(converted)
    assert error(ode, converted) < tolerance and converted.D.any() == ode.D.any()


def padded(G, states):
    """With more states, which nothing reaches."""
    eye, B, C = (
        sp.identity(states),
        np.pad(G.B, ((0, states), (0, 0))),
        np.pad(G.C, ((0, 0), (0, states))),
    )
    return cw.SparseSystem(sp.block_diag([G.A, -eye]), B, C, E=sp.block_diag([G.E, eye]))


@pytest.mark.parametrize("kind", MILD | STIFF)
def test_a_proper_model_converts_to_its_ode_in_any_units(kind):
    G, ode = (MILD | STIFF)[kind]()
    assert_converts(G, ode)
    for seed in range(3):
        assert_converts(models.in_other_units(G, seed=seed), ode)


@pytest.mark.parametrize("change", [models.mixed, models.with_computed_zeros])
@pytest.mark.parametrize("kind", MILD)
def test_a_proper_model_converts_to_its_ode_in_other_coordinates(kind, change):
    G, ode = MILD[kind]()
    assert_converts(change(G), ode)


@pytest.mark.parametrize("stiffness, mass", [(1e4, 1), (1e-3, 1e4)])
def test_dense_coordinates_may_mix_equations_of_different_size(stiffness, mass):
    G, ode = models.chain(6, stiffness, mass)
    assert_converts(models.mixed(G), ode, 1e-4)


def test_a_long_line_that_passes_almost_nothing_is_converted():
    G, ode = models.ladder(150, 1e-12, 1e-9)
    converted = G.to_ss()
    assert converted.nstates == ode.nstates and is_stable(converted)
    assert converted.dcgain() == approx(ode.dcgain(), rel=1e-5, abs=0)


@pytest.mark.parametrize("stiffness", [1e2, 1e4, 1e6, 1e8])
def test_constraints_that_rounding_has_blurred_are_right_or_refused(stiffness):
    G, ode = models.chain(stiffness=stiffness)
    try:
        converted = models.mixed(G).to_ss()
    except ValueError as refusal:
        assert "accurately" in str(refusal) or "working precision" in str(refusal)
    else:
        assert converted.nstates == ode.nstates and error(ode, converted) < 1e-3


@pytest.mark.parametrize("stiffness", [1e-3, 1e9])
def test_a_constraint_on_speeds_leaves_an_integrator_that_nothing_excites(stiffness):
    G, ode = models.chain(stiffness=stiffness, bars=2, index=2)
    converted = G.to_ss()
    assert converted.nstates == ode.nstates + 2 and error(ode, converted) < 1e-9


@pytest.mark.parametrize("gain", [1e-200, 1e180])
def test_the_gain_does_not_matter(gain):
    G, ode = models.chain(stiffness=1e5)
    for B, C in ((gain * G.B, G.C), (G.B, gain * G.C)):
        assert_converts(cw.SparseSystem(G.A, B, C, E=G.E), gain * ode)


@pytest.mark.parametrize("masses, stiffness", [(10, 1e5), (10, 1e9), (260, 1e6)])
def test_a_constrained_chain_is_reduced_as_well_as_its_ode(masses, stiffness):
    G, ode = models.chain(masses, stiffness, bars=3)
    reduced, wanted = (cw.wreduce(sys, 6, method="fwbt") for sys in (G, ode))
    assert is_stable(reduced) and error(wanted, reduced) < 1e-5


@pytest.mark.parametrize("farad, henry", [(1, 1), (1e-12, 1e-9), (1e-15, 1e-3)])
def test_the_current_into_a_capacitor_loop_is_improper(farad, henry):
    G = models.ladder(5, farad, henry, source_current=True)[0]
    for same in (G, models.in_other_units(G), padded(G, 600), padded(G, 4000)):
        with pytest.raises(ValueError, match="improper"):
            cw.wreduce(same, 2)


def test_a_faint_derivative_is_improper_too():
    E, A = la.block_diag(1, 1e-12 * np.eye(2, k=1)), np.diag([-1.0, 1, 1])
    with pytest.raises(ValueError, match="improper"):
        cw.SparseSystem(A, [1, 0, 1], [1, 1, 0], E=E).to_ss()


@pytest.mark.parametrize("name", ["MNA_1", "MNA_4"])
def test_public_circuits_are_improper_and_not_singular(name):
    with quiet(DeprecationWarning):
        stored = scipy.io.loadmat(data(f"slicot/{name}.mat"))
    with pytest.raises(ValueError, match="improper"):
        cw.SparseSystem(stored["A"], stored["B"], stored["B"].T, E=stored["E"]).wreduce(10)


@pytest.mark.parametrize("stiffness", [1, 1e9])
def test_a_repeated_constraint_makes_the_pencil_singular(stiffness):
    G = models.chain(stiffness=stiffness, bars=2)[0]
    again = np.vstack([np.eye(G.nstates), 0.3 * np.eye(G.nstates)[-1]])
    G = models.transformed(G, again, again.T)
    for same in (G, models.in_other_units(G), models.mixed(G), padded(G, 600)):
        with pytest.raises(ValueError, match="singular for every s"):
            cw.wreduce(same, 2)


def test_a_proper_model_above_the_limit_is_refused_for_its_index():
    with pytest.raises(ValueError, match="not of index 1"):
        cw.wreduce(padded(models.chain(stiffness=1e9)[0], 4000), 2)


def test_a_model_without_dynamics_is_its_gain():
    static = cw.SparseSystem(-np.eye(2), [1, 2], [1, 1], E=np.zeros((2, 2))).to_ss()
    assert static.nstates == 0 and static.D.item() == approx(3)


@pytest.mark.parametrize("padding", [2, 4000])
def test_improper_models_and_singular_pencils_are_refused_by_name(padding):
    def padded(E, A):
        eye, n = sp.identity(padding), padding + 2
        return cw.SparseSystem(
            sp.block_diag([A, -eye]), np.ones(n), np.ones(n), E=sp.block_diag([E, eye])
        )

    with pytest.raises(ValueError, match="improper"):
        cw.wreduce(padded(np.eye(2, k=1), np.eye(2)), 1)
    with pytest.raises(ValueError, match="singular for every s"):
        cw.wreduce(padded(np.diag([1.0, 0]), np.diag([-1.0, 0])), 1)


def test_a_small_proper_model_of_index_two_is_converted():
    G, rng = random_system(1, 4), np.random.default_rng(0)
    E, A = la.block_diag(np.eye(4), np.eye(2, k=1)), la.block_diag(G.A, np.eye(2))
    S, T = rng.standard_normal((2, 6, 6))
    B, C = np.append(G.B, [1, 0]), np.append(G.C, [2, 1])
    converted = cw.SparseSystem(S @ A @ T, S @ B, C @ T, E=S @ E @ T).to_ss()
    assert converted.nstates == 4 and gap(G - 2, converted) < 1e-8
