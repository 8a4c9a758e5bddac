"""W-IRKA meets the conditions that define it."""

import control as ct
import numpy as np
import pytest
import scipy.linalg as la
from pytest import approx
from support import CHAIN, WEIGHT, distance, random_system, reduce, s

import control_wirka as cw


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


def test_the_best_nu_is_the_stable_run_with_the_smallest_error():
    best = reduce(CHAIN, 6, WEIGHT, method="wirka", nu="best")[1]
    errors = [reduce(CHAIN, 6, WEIGHT, method="wirka", nu=nu)[1].h2_error for nu in range(7)]
    assert best.h2_error == min(errors) == errors[best.nu] < max(errors)


@pytest.mark.parametrize("method", ["wirka", "irka"])
@pytest.mark.parametrize(
    "G",
    [
        ct.tf(np.ones(12), np.eye(1, 12)[0], True),
        ct.tf(1, [1, -0.9, *np.zeros(20)], 0.1),
        ct.series(*[ct.ss((1e4 - s) / (1e4 + s))] * 60, ct.ss(1 / (0.02 * s + 1))),
    ],
    ids=["moving average", "delay", "all-pass cascade"],
)
def test_repeated_poles_do_not_break_the_iteration_down(G, method):
    assert reduce(G, 3, method=method)[1].h2_error < 1.2 * reduce(G, 3, method="fwbt")[1].h2_error
