"""The default method where little is left to reduce, or the full model misses a bound."""

import control as ct
import numpy as np
import pytest
from pytest import approx
from support import generalised, measured, reduce, s, stabilises

import control_wirka as cw

LAG = ct.ss(1 / (s + 1))


@pytest.mark.parametrize(
    "loop",
    [
        {"plant": LAG, "delay": 0.2, "max_noise": 0.9},
        {"plant": measured(LAG, np.geomspace(1e-3, 1e3, 400)), "max_noise": 0.9},
        {"lft": [generalised(-LAG), generalised(-2 * LAG)]},
    ],
)
@pytest.mark.parametrize("K", [ct.tf(0.5, 1), 0.5 + 0.3 / s])
def test_a_controller_without_a_stable_part_takes_any_plant(K, loop):
    order = len(K.poles())
    models, infos = reduce(ct.ss(K), [order, order + 1], p="inf", fit_feedthrough=True, **loop)
    assert all(stabilises(LAG, model) for model in models)
    assert [info.unmet for info in infos] == [(), ()]


def test_a_controller_all_but_equal_has_the_same_noise_under_a_delay_s_ripple():
    P, K = 2 / (s + 1) + 900 / (s + 1e3), 5e3 / (s + 6e3) * (s + 1) / (s + 6)
    twin = ct.ss(K) + ct.ss(1e-9 / (s + 300))
    assert cw.check_loop(P, twin, K, delay=0.5).noise_ratio == approx(1, abs=1e-7)


def test_a_fit_to_data_keeps_both_its_dc_gain_and_its_peak():
    G = ct.ss(1 / (s + 1) + 1 / (s**2 + 0.2 * s + 4))
    data = measured(G, np.linspace(0, 10, 200))
    model, info = reduce(data, 2, match_dc=True, max_peak=1.05)
    assert model.dcgain() == approx(1.25) and not info.unmet


@pytest.mark.parametrize("p", [2, "inf"])
@pytest.mark.parametrize("dt", [0, 0.2])
def test_less_noise_than_the_full_controller_s_is_met_at_the_full_order(dt, p):
    P, K = (each.sample(dt) if dt else each for each in (LAG, ct.ss(0.2 / (s + 2))))
    for info in reduce(K, [1, 2], plant=P, max_noise=0.5, p=p)[1]:
        assert not info.unmet and 0.45 < info.loop.noise_ratio <= 0.5
