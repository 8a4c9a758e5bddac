"""The paper's formulas, against quadrature and python-control's norm."""

import control as ct
import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad
from support import gap, h2, random_system, s

import control_wirka as cw


def inner(G, H, W):
    """The defining integral, over the angle arctan ω. G may be a function."""

    def density(angle):
        jw = 1j * np.tan(angle)
        return (np.conj(G(jw)) * H(jw)).real * abs(W(jw)) ** 2 / np.cos(angle) ** 2

    return quad(density, 0, np.pi / 2, limit=500, epsabs=1e-12, epsrel=1e-10)[0] / np.pi


def triple(seed):
    W = random_system(seed + 20, 3, feedthrough=seed % 2) if seed else ct.ss([], [], [], 1.0)
    return random_system(seed, 6), random_system(seed + 10, 4), W


@pytest.mark.parametrize("seed", range(4))
def test_the_inner_product_is_its_integral(seed):
    G, H, W = triple(seed)
    assert cw.weighted_inner(G, H, W) == approx(inner(G, H, W), rel=1e-8)
    assert cw.weighted_inner(G, G, W) == approx(ct.norm(G * W) ** 2, rel=1e-8)


@pytest.mark.parametrize(
    "H, W",
    [
        ((s + 5) / (s + 2) ** 2, 1 / (s + 3)),
        (s / (s**2 + s + 4) ** 2, (s + 1) / (s + 3)),
        (1 / (s + 2) ** 3, 1 / (s + 3)),
        (1 / (s + 2), 1 / (s + 2)),
        (1 / (s + 2), 1 / (s + 2 + 1e-7)),
        (1 / (s + 2), 1 / (s + 3) ** 2),
    ],
    ids=["double", "double pair", "triple", "shared", "nearly shared", "double in the weight"],
)
def test_the_inner_product_is_right_at_repeated_and_shared_poles(H, W):
    G = random_system(1, 5)
    assert cw.weighted_inner(G, H, W) == approx(inner(G, H, W), rel=1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_the_error_terms_add_up_to_the_squared_error(seed):
    G, Gr, W = triple(seed)
    terms = cw.error_terms(G, Gr, W)
    assert [len(part) for part in terms] == [G.nstates, Gr.nstates, W.nstates]
    assert sum(part.sum() for part in terms) == approx(h2((G - Gr) * W) ** 2, rel=1e-8)


def test_without_a_weight_each_error_term_is_a_residue_times_the_mirrored_error():
    G, Gr = 3 / (s + 1) + 1 / (s + 2), 2 / (s + 4)
    of_sys, of_reduced, _ = cw.error_terms(G, Gr, 1)
    assert of_sys == approx([3 * (G - Gr)(1), (G - Gr)(2)])
    assert of_reduced == approx([2 * (Gr - G)(4)])


@pytest.mark.parametrize(
    "G, W, cause", [(1 / (s + 1) ** 2, 1, "repeated"), (1 / (s + 1), 1 / (s + 1), "shared")]
)
def test_the_error_terms_name_the_assumption_that_fails(G, W, cause):
    with pytest.raises(ValueError, match=f"pole at -1 is {cause}"):
        cw.error_terms(G, 1 / (s + 5), W)


@pytest.mark.parametrize("seed", range(4))
def test_the_optimality_map_turns_the_weighted_inner_product_into_the_plain_one(seed):
    G, H, W = triple(seed)
    assert inner(cw.optimality_map(G, W), H, lambda _: 1) == approx(inner(G, H, W), rel=1e-8)


def test_the_optimality_map_is_the_identity_without_a_weight_and_takes_shared_poles():
    G, W = random_system(0, 5), 1 / (s + 1)
    assert gap(G, cw.optimality_map(G, 1)) < 1e-12
    assert cw.optimality_map(W**2, W)(2) == approx(inner(W**2, 1 / (s + 2), W))


@pytest.mark.parametrize("seed", range(4))
def test_the_optimality_residual_is_the_mismatch_of_the_map_and_its_derivative(seed):
    G, Gr, W = triple(seed)

    def hermite(sys):
        F = cw.optimality_map(sys, W)
        resolvents = [np.linalg.inv(-pole * np.eye(F.nstates) - F.A) for pole in Gr.poles()]
        return np.ravel([[F.C @ R @ F.B, F.C @ R @ R @ F.B] for R in resolvents])

    expected = abs(1 - hermite(Gr) / hermite(G)).max()
    assert cw.optimality_residual(G, Gr, W) == approx(expected, rel=1e-6)


def test_irka_meets_the_conditions_without_a_weight_but_not_with_one():
    G = cw.examples.mass_spring_chain(8)
    Gr = cw.wreduce(G, 4, method="irka", tol=1e-11)
    assert (
        cw.optimality_residual(G, Gr, 1) < 1e-8 < 1e-4 < cw.optimality_residual(G, Gr, 1 / (s + 1))
    )


@pytest.mark.parametrize(
    "G, cause",
    [
        (random_system(0, 3, dt=0.1), "discrete"),
        (random_system(0, 3, 2, 2), "MIMO"),
        (1 / (s - 1), "unstable"),
        (1 / s, "boundary"),
    ],
)
def test_the_formulas_refuse_what_the_paper_does_not_cover(G, cause):
    lag = 1 / (s + 1)
    for function in (cw.weighted_inner, cw.error_terms, cw.optimality_residual):
        with pytest.raises(ValueError, match=cause):
            function(G, lag, 1)
    with pytest.raises(ValueError, match=cause):
        cw.optimality_map(lag, G)
