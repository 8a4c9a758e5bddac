"""Published results on public models. These skip unless the files are in WIRKA_DATA."""

import control as ct
import numpy as np
import pytest
import scipy.io
from pytest import approx
from support import data, gap, is_stable, lqg, public_model, quiet, reduce

import control_wirka as cw


def numbers(name, skipped_lines):
    """The numbers of a SLICOT example file, to be taken as matrices one after the other."""
    lines = data(f"slicot-examples/{name}").read_text().splitlines()[skipped_lines:]
    values = iter(
        float(x) for line in lines if not any(map(str.islower, line)) for x in line.split()
    )
    return lambda *shape: np.fromiter(values, float, np.prod(shape)).reshape(shape)


def system(take, n):
    return ct.ss(take(n, n), take(n, 1), take(1, n), take(1, 1))


@pytest.mark.parametrize("routine", ["AB09ID", "SB16AD"])
def test_fwbt_gives_the_results_of_slicots_examples(routine):
    given, results = numbers(f"{routine}.dat", 2), numbers(f"{routine}.res", 2)
    if routine == "AB09ID":
        G, options = system(given, 3), {"output_weight": system(given, 6)}
    else:
        options, G = {"plant": system(given, 3), "sign": 1}, system(given, 3)
    Gr, info = reduce(G, 2, method="fwbt", **options)
    assert info.singular_values == approx(results(2), abs=1e-4)
    assert gap(system(results, 2), Gr) < 1e-4


def test_the_building_has_its_published_hankel_singular_values():
    with quiet(DeprecationWarning):
        published = scipy.io.loadmat(data("slicot/build.mat"))["hsv"].ravel()
    info = reduce(cw.load(data("slicot/build.mat")), 10, method="fwbt")[1]
    assert info.singular_values[:40] == approx(published[:40], rel=1e-5)


@pytest.mark.parametrize("order, p, share", [(12, 2, 0.52), (4, "inf", 0.9)])
def test_the_search_on_the_beam_keeps_the_starts_that_win_late(order, p, share):
    G, band = public_model("slicot/beam.mat"), {"band": (5, 10)}
    ours, fwbt = reduce(G, order, p=p, **band)[0], reduce(G, order, method="fwbt", **band)[0]
    errors = [cw.weighted_error(G, model, p=p, **band) for model in (ours, fwbt)]
    assert errors[0] < share * errors[1]


def test_the_buildings_controllers_meet_the_optimality_conditions():
    P = public_model("slicot/build.mat")
    K = lqg(P, 1e6, 1e7)
    for Kr in cw.wreduce(K, range(4, 21), plant=P):
        assert is_stable(ct.feedback(P, Kr))
        assert cw.optimality_residual(K, Kr, ct.feedback(P, K)) < 1e-6


@pytest.mark.parametrize("method", ["auto", "fwbt"])
def test_the_power_grid_with_its_singular_e_is_reduced(method):
    stored = cw.load(data("bips/bips98_606.mat"))[0, 0]
    G = cw.SparseSystem(stored.A - 0.05 * stored.E, stored.B, stored.C, stored.D, E=stored.E)
    Gr, info = cw.wreduce(G, 16, band=(1, 10), method=method, full_output=True)
    assert is_stable(Gr) and gap(G, Gr, np.geomspace(1, 10, 12)) < 5 * info.relative_error < 0.1


@pytest.mark.parametrize("name", ["MNA_1", "peec", "tline"])
def test_circuits_convert_to_state_space_or_are_refused_as_improper(name):
    with quiet(DeprecationWarning):
        stored = scipy.io.loadmat(data(f"slicot/{name}.mat"))
    B = stored["B"].astype(float)
    G = cw.SparseSystem(stored["A"], B, stored.get("C", B.T), E=stored["E"])
    if name == "MNA_1":
        with pytest.raises(ValueError, match="improper"):
            G.to_ss()
    else:
        assert gap(G, G.to_ss(), stored["w"].ravel()[::40]) < 1e-4
