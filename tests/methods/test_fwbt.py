"""FWBT is Enns' method."""

import control as ct
import numpy as np
import pytest
import scipy.linalg as la
from pytest import approx
from support import CHAIN, gap, gramian, random_system, reduce

import control_wirka as cw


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


@pytest.mark.parametrize("dt", [0, 0.5])
def test_fwbt_of_many_resonances_is_enns_method(dt):
    chain = cw.examples.mass_spring_chain(105, 0.002)
    G = ct.ss(chain.A, np.eye(210)[:, [209, 150]], np.eye(210)[[104, 20]], 0)
    G, W = G.sample(dt) if dt else G, random_system(0, 3, 2, 2, dt, True)
    Gr, info = reduce(G, 10, W, method="fwbt")
    expected, singular_values = enns(
        G, ct.ss(0.5 if dt else -1, [[0, 0]], [[0], [0]], np.eye(2), dt), W, 10
    )
    assert gap(expected, Gr) < 1e-5 and info.singular_values[:50] == approx(
        singular_values[:50], rel=1e-4
    )
