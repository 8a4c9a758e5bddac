"""Properties over random systems of every kind."""

import control as ct
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from support import METHODS, gap, h2, is_stable, random_system, reduce

import control_wirka as cw

quick = settings(max_examples=40, derandomize=True, deadline=None, database=None)
methods = st.sampled_from(METHODS)


@st.composite
def problems(draw):
    """A stable system, an unstable part to add to it, and weights."""
    seed, dt = draw(st.integers(0, 10**6)), draw(st.sampled_from([0, 0, 0.1, True]))
    p, m, rng = draw(st.integers(1, 3)), draw(st.integers(1, 3)), np.random.default_rng(seed)
    stable = random_system(seed, draw(st.integers(4, 8)), p, m, dt, draw(st.booleans()))
    A = np.array(draw(st.sampled_from([[], [], [0], [0.5], [0, 1, 0, 0]])), float)
    k = round(len(A) ** 0.5)
    A = A.reshape(k, k) + bool(dt) * np.eye(k)
    kept = ct.ss(A, rng.standard_normal((k, m)), rng.standard_normal((p, k)), np.zeros((p, m)), dt)
    weights = {
        name: random_system(seed + size, 2, size, size, dt, feedthrough=True)
        for name, size in (("weight", m), ("output_weight", p))
        if draw(st.booleans())
    }
    return stable, kept, weights


def in_another_basis(sys):
    rng, n = np.random.default_rng(0), sys.nstates
    T = np.linalg.qr(rng.standard_normal((n, n)))[0] * 10 ** rng.uniform(-3, 3, (n, 1))
    return ct.ss(T @ sys.A @ np.linalg.inv(T), T @ sys.B, sys.C @ np.linalg.inv(T), sys.D, sys.dt)


@quick
@given(problems(), methods, st.integers(0, 3))
def test_order_and_time_base_are_right_and_the_kept_part_cancels(problem, method, order):
    stable, kept, weights = problem
    Gr, info = reduce(stable + kept, kept.nstates + order, method=method, **weights)
    assert Gr.nstates == info.order == kept.nstates + order
    assert Gr.dt == stable.dt and (Gr.dt is True) == (stable.dt is True)
    assert cw.weighted_error(stable + kept, Gr, **weights) == approx(info.h2_error, rel=1e-6)


@quick
@given(problems(), methods, st.integers(1, 3))
def test_stability_and_errors_are_reported_truly(problem, method, order):
    G, _, weights = problem
    Gr, info = reduce(G, order, method=method, **weights)
    assert info.stable == is_stable(Gr)
    if info.stable:
        error = weights.get("output_weight", 1) * (G - Gr) * weights.get("weight", 1)
        assert info.h2_error == approx(h2(error), rel=1e-5)
        assert info.hinf_error == approx(ct.linfnorm(error)[0], rel=1e-5)


@quick
@given(problems(), st.integers(1, 3))
def test_auto_is_stable_converged_and_never_worse_than_its_rivals(problem, order):
    G, _, weights = problem
    Gr, info = cw.wreduce(G, order, full_output=True, **weights)
    assert is_stable(Gr)
    for method in ("wirka", "fwbt"):
        assert info.h2_error <= reduce(G, order, method=method, **weights)[1].h2_error * (1 + 1e-6)


@quick
@given(problems(), methods, st.integers(1, 3))
def test_the_result_does_not_depend_on_the_state_basis(problem, method, order):
    stable, kept, weights = problem
    first, second = (
        reduce(G, kept.nstates + order, method=method, **weights)[1]
        for G in (stable + kept, in_another_basis(stable + kept))
    )
    if first.converged:
        assert gap(first.model, second.model) < 1e-4


@quick
@given(problems(), methods)
def test_a_model_of_order_r_is_recovered_at_order_r(problem, method):
    stable, kept, weights = problem
    doubled = in_another_basis(stable + stable + kept)
    Gr = cw.wreduce(doubled, stable.nstates + kept.nstates, method=method, **weights)
    assert gap(stable + stable + kept, Gr) < 1e-7
