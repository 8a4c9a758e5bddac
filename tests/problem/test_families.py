"""One controller for a list of plants."""

import control as ct
import numpy as np
import pytest
from pytest import approx
from support import h2, lqg, measured, pade, peak, peak_ratio, random_system, reduce, sparse

import control_wirka as cw

NOMINAL = ct.ss(cw.examples.mass_spring_chain(3, 0.04), inputs=1, outputs=1)
PLANTS = [ct.ss(f * NOMINAL.A, f * NOMINAL.B, NOMINAL.C, 0) for f in np.linspace(0.92, 1.08, 5)]
K = lqg(NOMINAL, 1, 1)


@pytest.mark.parametrize("method", ["auto", "fwbt", "irka"])
def test_every_loop_has_its_verdict_and_the_errors_are_pooled(method):
    plants = [PLANTS[0], ct.tf(PLANTS[2]), sparse(PLANTS[4])]
    Kr, info = reduce(K, 4, plant=tuple(plants), method=method)
    errors = [(K - Kr) * ct.feedback(P, K) for P in PLANTS[::2]]
    ratios = [peak_ratio(P, K, Kr) for P in PLANTS[::2]]
    assert info.h2_error == approx(np.sqrt(np.mean([h2(E) ** 2 for E in errors])), rel=1e-6)
    assert info.hinf_error == approx(max(map(peak, errors)), rel=1e-5)
    assert cw.weighted_error(K, Kr, plant=plants) == approx(info.h2_error)
    assert [loop.peak_ratio for loop in info.loops] == approx(ratios, rel=1e-5)
    assert info.loop is info.loops[np.argmax(ratios)] and f"plant {np.argmax(ratios)}" in repr(info)


@pytest.mark.parametrize("preserve", ["stability", "performance"])
def test_no_small_change_improves_the_mean_of_the_squared_errors(preserve):
    plants = [f * random_system(0, 4, 2, 2) for f in (0.7, 1, 1.3)]
    full, loop = lqg(plants[1], 1, 1), {"plant": plants, "preserve": preserve}
    Kr, rng = cw.wreduce(full, 2, max_peak=np.inf, **loop), np.random.default_rng(0)
    best = cw.weighted_error(full, Kr, **loop)
    for _ in range(10):
        moved = (M + 1e-2 * abs(M).max() * rng.standard_normal(M.shape) for M in ct.ssdata(Kr)[:3])
        assert cw.weighted_error(full, ct.ss(*moved, 0), **loop) > best


@pytest.mark.parametrize(
    "options", [{"orders": 4}, {"orders": 4, "p": "inf"}, {"rtol": 0.3, "match_dc": True}], ids=str
)
@pytest.mark.parametrize("kind", ["models", "measurements", "delayed"])
def test_every_loop_is_kept_within_its_own_bounds(kind, options):
    given = (
        [measured(P, np.geomspace(0.01, 20, 2000 + k)) for k, P in enumerate(PLANTS)]
        if kind == "measurements"
        else PLANTS
    )
    delay, truth = (
        (0.1, [P * pade(0.1, 1) for P in PLANTS]) if kind == "delayed" else (None, PLANTS)
    )
    Kr = cw.wreduce(K, plant=given, delay=delay, max_peak=1.15, **options)
    assert max(peak_ratio(P, K, Kr) for P in truth) < 1.155
    if "rtol" in options:
        assert cw.weighted_error(
            K, Kr, plant=truth, relative=True
        ) < 0.303 and Kr.dcgain() == approx(K.dcgain())


def test_check_loop_compare_and_the_plots_take_a_list():
    assert [check.stable for check in cw.check_loop([NOMINAL, -100 * NOMINAL], K)] == [True, False]
    table = cw.compare(K, 4, plant=PLANTS, methods=["fwbt", "wirka"])
    frame, Kr = table.to_pandas(), table.infos["fwbt", 4].model
    assert frame.peak_ratio[0] == approx(max(peak_ratio(P, K, Kr) for P in PLANTS), rel=1e-5)
    assert "list of plants" in frame.note[1]
    omega = np.array([0.3, 0.5, 1.2])
    envelope = np.max([abs(ct.feedback(P, K)(1j * omega)) for P in PLANTS], axis=0)
    assert cw.loop_plot(PLANTS, K, Kr, omega=omega, dB=False).lines[0, 0][0].get_ydata() == approx(
        envelope
    )
    assert len(cw.loop_plot(PLANTS, K, Kr, kind="step").lines[0, 0]) == 2 * len(PLANTS)
    errors = np.max([abs(((K - Kr) * ct.feedback(P, K))(1j * omega)) for P in PLANTS], axis=0)
    assert cw.error_plot(K, Kr, plant=PLANTS, omega=omega, dB=False).lines[1, 0][
        0
    ].get_ydata() == approx(errors)
