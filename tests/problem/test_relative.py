"""weight='relative'."""

import control as ct
import large_models
import numpy as np
import pytest
from named_weights import axis, relative_errors
from pytest import approx
from support import CHAIN, METHODS, gap, h2, measured, peak, random_system, reduce, response, s

import control_wirka as cw

LAGS = ct.zpk([], -np.arange(1.0, 8), 5040)
BIPROPER = ct.ss((s + 2) * (s - 3) * (s**2 + s + 9) / ((s + 1) * (s + 5) * (s**2 + 0.5 * s + 4)))


@pytest.mark.parametrize("method", METHODS)
def test_every_method_reports_the_error_of_the_definition(method):
    Gr, info = reduce(CHAIN, 8, "relative", floor=0.05, method=method)
    true = relative_errors(CHAIN, Gr, 0.05, np.geomspace(1e-2, 1e2, 20_000)).max()
    assert info.hinf_error == info.relative_error == approx(true if info.stable else np.inf, 1e-3)


def test_the_default_floor_is_a_share_of_the_peak_in_any_units():
    Gr = cw.wreduce(LAGS, 4, method="fwbt")
    given = cw.weighted_error(LAGS, Gr, "relative", floor=1e-4, p="inf")
    for unit in (1e-30, 1, 1e30):
        assert cw.weighted_error(unit * LAGS, unit * Gr, "relative", p="inf") == approx(given)


def test_without_a_floor_the_weight_is_the_inverse():
    mirrored = (s + 1) * (s + 5) * (s**2 + 0.5 * s + 4) / ((s + 2) * (s + 3) * (s**2 + s + 9))
    Gr, info = cw.wreduce(BIPROPER, 2, "relative", floor=0, full_output=True)
    assert info.lower_bound <= info.hinf_error == approx(peak((BIPROPER - Gr) * mirrored))
    assert info.h2_error == approx(h2((BIPROPER - Gr) * mirrored))
    assert cw.weighted_norm(BIPROPER, "relative", floor=0, p="inf") == approx(1)


@pytest.mark.parametrize(
    "G", [ct.tf([1, 0.5], [1, -0.2, 0.3, 0], 0.1), ct.ss([], [], [], [[1, 2, 0], [0, 1, 1]])]
)
def test_a_discrete_delay_and_a_wide_model_are_invertible(G):
    assert cw.weighted_norm(G, "relative", floor=0, p="inf") == approx(1)


@pytest.mark.parametrize(
    "G",
    [
        LAGS,
        s / (s + 0.3),
        s**2 / (s**2 + 0.7 * s + 3),
        (s**2 + 2) / (s**2 + s + 3),
        ct.ss(LAGS).sample(0.1, "bilinear"),
        ct.ss((s**2 + 2) / (s**2 + s + 3)).sample(0.1, "bilinear"),
        random_system(0, 4, 2, 1, feedthrough=True),
        ct.ss([], [], [], [[1, 2], [2, 4]]),
        ct.ss((s**2 + 2) / (s**2 + s + 3)) * np.ones((1, 2)),
    ],
)
def test_no_floor_is_refused_where_the_model_is_not_invertible(G):
    with pytest.raises(ValueError, match="floor=0 needs a model that is invertible"):
        cw.wreduce(G, 1, "relative", floor=0)


@pytest.mark.parametrize("floor", [1e-3, 1e-9, 1e-12])
def test_a_floor_far_below_the_peak_is_measured_truly(floor):
    G, Gr = (ct.ss(k * s / ((s + 1) * (s**2 + 0.2 * s + 4))) for k in (1, 1.1))
    assert cw.weighted_error(G, Gr, "relative", floor=floor, p="inf") == approx(0.1, rel=1e-3)


def test_a_floor_below_rounding_is_warned_of():
    with pytest.warns(cw.ReductionWarning, match="too many decades"):
        cw.weighted_norm(LAGS, "relative", floor=1e-16)


def test_a_band_confines_the_relative_error():
    inside = np.geomspace(0.2, 0.6, 500)
    errors = [
        relative_errors(CHAIN, cw.wreduce(CHAIN, 8, "relative", band=band), 1e-3, inside).max()
        for band in ((0.2, 0.6), None)
    ]
    assert errors[0] < errors[1] / 2


def test_rtol_bounds_the_relative_error_itself():
    G = ct.ss(10 + LAGS + 1 / s)
    Gr = cw.wreduce(G, rtol=1e-3, weight="relative")
    below = cw.wreduce(G, Gr.nstates - 1, "relative")
    assert relative_errors(G, Gr, 0).max() <= 1e-3 < relative_errors(G, below, 0).max()


def test_the_default_norm_is_the_peak():
    by_default, peak_wise, mean_wise = (
        cw.wreduce(LAGS, 4, "relative", p=p, full_output=True)[1] for p in (None, "inf", 2)
    )
    assert by_default.hinf_error == peak_wise.hinf_error < mean_wise.hinf_error
    assert mean_wise.h2_error < peak_wise.h2_error


def test_a_large_model_is_judged_by_its_surrogate():
    G = large_models.plate()
    Gr, info = cw.wreduce(G, 5, "relative", full_output=True)
    omega = np.geomspace(0.1, 1e6, 150)
    true = relative_errors(G, Gr, 1e-4 * abs(response(G, [0])).max(), omega).max()
    assert info.hinf_error == approx(true, rel=2e-2) and not info.exact


@pytest.mark.parametrize("shape", [(1, 1), (2, 3), (3, 2)])
def test_data_are_weighted_at_their_own_frequencies(shape):
    G, omega = random_system(3, 8, *shape), np.geomspace(0.01, 100, 120)
    Gr, info = reduce(measured(G, omega), 4, "relative", floor=0.01, p="inf")
    assert info.hinf_error == approx(relative_errors(G, Gr, 0.01, omega).max())


def test_data_are_fitted_in_every_decade_without_a_floor():
    omega = np.geomspace(0.1, 50, 200)
    fitted = cw.wreduce(measured(LAGS, omega), 7, "relative", floor=0)
    assert relative_errors(LAGS, fitted, 0, omega).max() < 1e-4
    with pytest.raises(ValueError, match="floor=0 needs"):
        cw.wreduce(ct.frd([1, 0, 1j, 2], [1, 2, 3, 4]), 1, "relative", floor=0)


def test_the_table_and_the_plots_take_the_weight():
    table = cw.compare(LAGS, 4, "relative", floor=1e-3)
    best = table.models["auto", 4]
    assert table.infos["auto", 4].hinf_error == min(i.hinf_error for i in table.infos.values())
    omega = axis(LAGS)[::100]
    plot = cw.error_plot(LAGS, best, "relative", floor=1e-3, omega=omega, dB=False)
    assert plot.lines[1, 0][0].get_ydata() == approx(relative_errors(LAGS, best, 1e-3, omega))
    assert len(cw.residue_plot(LAGS, "relative").lines[0, 0]) == 2
    assert (
        gap(table.models["fwbt", 4], reduce(LAGS, 4, "relative", floor=1e-3, method="fwbt")[0]) == 0
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"weight": "relatve"}, "unknown.*'relative' and 'gap'"),
        ({"weight": "relative", "floor": -1}, "negative"),
        ({"weight": "relative", "floor": np.nan}, "finite"),
        ({"weight": "relative", "floor": "1"}, "floor must be a number"),
        ({"floor": 1}, "only to weight='relative'"),
        ({"weight": "gap", "floor": 0}, "only to weight='relative'"),
        ({"output_weight": "relative"}, "output_weight cannot be 'relative'"),
        ({"weight": "relative", "output_weight": [[1], [2]]}, "must be SISO"),
        ({"weight": "relative", "plant": LAGS}, "cannot go with plant"),
    ],
)
def test_a_refusal_names_its_cause(options, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        cw.wreduce(CHAIN, 2, **options)
