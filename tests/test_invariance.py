"""What must change no verdict and no relative figure."""

import control as ct
import numpy as np
import pytest
import scipy.linalg as la
from pytest import approx
from support import METHODS, WEIGHT, lqg, random_system, reduce, s

import control_wirka as cw


def rotated(sys, role):
    rng, n = np.random.default_rng(0), sys.nstates
    T = la.qr(rng.standard_normal((n, n)))[0] * 10 ** rng.uniform(-4, 4, (n, 1))
    return ct.ss(T @ sys.A @ la.inv(T), T @ sys.B, sys.C @ la.inv(T), sys.D)


def nudged(sys, role):
    rng = np.random.default_rng(0)
    return ct.ss(*(M * (1 + 2e-16 * rng.standard_normal(M.shape)) for M in ct.ssdata(sys)))


def faster(speed):
    return lambda sys, role: ct.ss(speed * sys.A, speed * sys.B, sys.C, sys.D)


def gained(gain):
    return lambda sys, role: ct.ss(sys.A, sys.B, gain**role * sys.C, gain**role * sys.D)


def sampled(dt):
    return lambda sys, role: sys.sample(dt)


CHANGES = {
    "coordinates": rotated,
    "rounding": nudged,
    "transfer function": lambda sys, role: ct.tf(sys),
    "slow": faster(1e-9),
    "fast": faster(1e9),
    "tiny gain": gained(1e-200),
    "huge gain": gained(1e180),
    "sampled at 1e5": sampled(1e-5),
    "sampled at 1e8": sampled(1e-8),
}
pytestmark = pytest.mark.parametrize("change", CHANGES)


def loop(kind):
    if kind == "four-disk":
        return cw.examples.four_disk(10)
    plant = random_system(3, 4, 2, 2) + ct.ss(0.2, [[1, 0.5]], [[1], [2]], 0)
    integrators = ct.ss(np.zeros((2, 2)), np.eye(2), 0.2 * np.eye(2), np.eye(2))
    return plant, integrators * lqg(plant * integrators, 1, 1)


def figures(check):
    return [
        check.stable,
        check.certified,
        check.peak_ratio,
        check.rejection_loss,
        check.certificate,
        check.error,
        check.sensitivity_peak,
    ]


@pytest.mark.parametrize("kind", ["four-disk", "MIMO"])
def test_a_verdict(change, kind):
    (P, K), changed = loop(kind), CHANGES[change]
    for Kr in (reduce(K, 6, plant=P, method="fwbt")[0], -K):
        found = cw.check_loop(changed(P, -1), changed(Kr, 1), changed(K, 1))
        assert figures(found) == approx(figures(cw.check_loop(P, Kr, K)), rel=1e-3)


@pytest.mark.parametrize(
    "options",
    [{"method": "fwbt"}, {"max_peak": 1.02, "max_rejection_loss": np.inf}],
    ids=["fwbt", "auto"],
)
def test_a_reduced_controller(change, options):
    (P, K), changed = loop("four-disk"), CHANGES[change]
    plain, found = (
        reduce(K, 4, plant=P, **options)[1],
        reduce(changed(K, 1), 4, plant=changed(P, -1), **options)[1],
    )
    assert found.relative_error == approx(plain.relative_error, rel=1e-2)
    assert found.loop.peak_ratio == approx(plain.loop.peak_ratio, rel=1e-2)
    assert found.lower_bound == approx(plain.lower_bound, rel=1e-3)


@pytest.mark.parametrize(
    "options", [{"method": name} for name in METHODS] + [{"p": "inf"}], ids=str
)
def test_a_reduced_model(change, options):
    G, W, changed = cw.examples.mass_spring_chain(4) + ct.ss(1 / s), WEIGHT, CHANGES[change]
    plain, found = (
        reduce(G, 5, W, **options)[1],
        reduce(changed(G, 1), 5, changed(W, 0), **options)[1],
    )
    assert plain.converged and found.relative_error == approx(plain.relative_error, rel=2e-3)
    error = cw.weighted_error(
        changed(G, 1), found.model, changed(W, 0), p=options.get("p", 2), relative=True
    )
    assert error == approx(found.relative_error, rel=1e-4)
