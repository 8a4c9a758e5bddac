"""IRKA meets the conditions that define it."""

import numpy as np
import pytest
import scipy.linalg as la
from pytest import approx
from support import CHAIN, WEIGHT, gap, h2, random_system

import control_wirka as cw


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
