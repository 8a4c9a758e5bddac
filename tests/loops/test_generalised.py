"""lft=: the closed-loop norm that a design was made for."""

import control as ct
import numpy as np
import pytest
from pytest import approx
from support import (
    METHODS,
    generalised,
    h2,
    is_stable,
    lqg,
    measured,
    pade,
    peak,
    peak_ratio,
    quiet,
    random_system,
    response,
    s,
)

import control_wirka as cw

PLANT = ct.ss(cw.examples.mass_spring_chain(3, 0.05), inputs=1, outputs=1)
GENERAL = generalised(PLANT)
H2 = ct.h2syn(GENERAL, 1, 1)


def closed(general, K):
    return general.lft(K, K.noutputs, K.ninputs)


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("p, norm", [(2, h2), ("inf", peak)])
def test_the_norm_is_true_and_below_that_of_the_other_methods(p, norm, dt):
    plant = random_system(0, 5, 1, 2)
    plant = plant.sample(dt) if dt else plant
    general, K = generalised(plant), -lqg(plant, 1, 1)
    with quiet():
        table = cw.compare(K, 2, lft=general, p=p, methods=METHODS)
    frame = table.to_pandas().set_index("method")
    assert list(frame)[-2:] == ["note", "loop_norm"] and frame.loop_norm.idxmin() == "auto"
    for (method, _), info in table.infos.items():
        T = closed(general, info.model)
        assert (
            frame.loop_norm[method]
            == info.loop.norm
            == approx(norm(T) if is_stable(T) else np.inf, rel=1e-5)
        )
        assert info.loop.full_norm == approx(norm(closed(general, K)), rel=1e-5)
        assert cw.check_loop(general, info.model, lft=True, p=p).norm == approx(info.loop.norm)


def test_the_errors_are_weighted_by_the_closed_loops_derivative():
    Kr, info = cw.wreduce(H2, 4, lft=GENERAL, method="fwbt", full_output=True)
    nearby = closed(GENERAL, H2 + 1e-6 * (Kr - H2))
    omega = np.linspace(1e-3, 4, 4000)
    change = (response(nearby, omega) - response(closed(GENERAL, H2), omega)).transpose(2, 0, 1)
    assert info.hinf_error == approx(1e6 * np.linalg.norm(change, 2, axis=(1, 2)).max(), rel=1e-3)


def test_hinfsyns_controller_loses_its_extremely_fast_pole_and_keeps_its_norm():
    with quiet(Warning):
        general = ct.augw(PLANT, ct.ss((0.5 * s + 0.1) / (s + 1e-3)), ct.ss(0.5 + 0 * s))
    K, _, gamma, _ = ct.hinfsyn(general, 1, 1)
    Kr, info = cw.wreduce(K, 5, lft=general, max_pole=20, full_output=True)
    assert abs(K.poles()).max() > 1e5 and abs(Kr.poles()).max() <= 20
    assert info.loop.full_norm == approx(gamma, rel=5e-3)
    assert (
        info.loop.norm == approx(peak(closed(general, Kr)), rel=1e-4)
        and info.loop.norm < 1.1 * gamma
    )


def test_the_unstable_poles_of_a_controller_may_move():
    general = generalised(ct.ss((s - 1) / ((s - 2) * (s + 1) * (0.2 * s + 1) ** 2)))
    K = ct.h2syn(general, 1, 1)
    Kr, info = cw.wreduce(K, 3, lft=general, full_output=True)
    assert info.loop.norm == approx(peak(closed(general, Kr)), rel=1e-4) and is_stable(
        closed(general, Kr)
    )
    assert 0 < Kr.poles().real.max() != approx(K.poles().real.max(), rel=1e-2)


def test_rtol_is_the_allowed_growth_of_the_norm():
    Kr = cw.wreduce(H2, lft=GENERAL, p=2, rtol=0.02)
    lower, best = cw.wreduce(H2, Kr.nstates - 1, lft=GENERAL, p=2), h2(closed(GENERAL, H2))
    assert h2(closed(GENERAL, Kr)) <= 1.02 * best < h2(closed(GENERAL, lower))


def test_a_list_keeps_the_worst_norm_small_and_bounds_apply_when_given():
    plants = [ct.ss(f * PLANT.A, f * PLANT.B, PLANT.C, 0) for f in (0.95, 1.05)]
    generals = [generalised(plant) for plant in plants]
    Kr, info = cw.wreduce(H2, 3, lft=generals, max_peak=1.2, full_output=True)
    norms = [peak(closed(general, Kr)) for general in generals]
    assert [loop.norm for loop in info.loops] == approx(
        norms, rel=1e-4
    ) and info.loop.norm == approx(max(norms), rel=1e-4)
    assert max(peak_ratio(-plant, H2, Kr) for plant in plants) < 1.2001


def test_a_delay_and_a_measurement_give_the_norm_of_the_model():
    delayed = GENERAL * ct.append(ct.ss([], [], [], np.eye(2)), pade(0.2, 1))
    assert cw.check_loop(GENERAL, H2, lft=True, delay=0.2).norm == approx(
        peak(closed(delayed, H2)), rel=1e-4
    )
    data = measured(GENERAL, np.geomspace(0.01, 30, 1500))
    assert cw.check_loop(data, H2, H2, lft=True).norm == approx(peak(closed(GENERAL, H2)), rel=1e-3)


def test_a_tight_max_pole_keeps_the_slow_pole_and_beats_a_known_lag():
    with quiet(Warning):
        general = ct.augw(
            ct.ss(200 / (10 * s + 1) / (0.05 * s + 1) ** 2),
            ct.ss((s / 1.5 + 10) / (s + 1e-3)),
            ct.ss(0.5 + 0 * s),
        )
    lag = ct.ss((0.365 * s + 0.0257) / (s + 7.7e-4) * 99 / (s + 99))
    Kr = cw.wreduce(ct.hinfsyn(general, 1, 1)[0], 2, lft=general, max_pole=100)
    assert peak(closed(general, Kr)) < 1.005 * peak(closed(general, lag))
