"""weight='gap' and `nu_gap`."""

import pickle

import control as ct
import large_models
import numpy as np
import pytest
from named_weights import chords, lqg_values
from pytest import approx
from support import METHODS, gap, measured, peak, random_system, reduce, rotated, s, stabilises

import control_wirka as cw

DISKS = 0.1 * cw.examples.four_disk()[0]
Z = ct.tf([1, 0], 1, True)


def sampled(*models, dt=0.05):
    return [ct.ss(each).sample(dt, "bilinear") for each in models]


@pytest.mark.parametrize(
    ("first", "second", "true"),
    [
        (2 / s, 8 / s, 0.6),
        (1 / s**2, 4 / s**2, 0.6),
        (3 / (s + 1), 3 / (s - 1), 0.6),
        (0.9 / (s + 1), 0.9 / (s - 1), 1),
        (1 / s, -1 / s, 1),
        (1 / s, 0 * s / (s + 1), 1),
        (1 / (s**2 + 1), 4 / (s**2 + 1), 0.6),
        (ct.tf(2, 1), ct.tf(-0.5, 1), 1),
        ((s - 1) / (s + 1), (s - 2) * (s - 1) / ((s - 2) * (s + 1)), 0),
    ],
)
def test_the_gap_has_its_closed_form_either_way_and_after_tustins_rule(first, second, true):
    for pair in ((first, second), sampled(first, second), sampled(first, second, dt=1e-4)):
        assert [cw.nu_gap(*pair), cw.nu_gap(*pair[::-1])] == approx([true, true], abs=1e-6)


@pytest.mark.parametrize("G", [1 / (Z + 1), 1 / ((Z + 1) ** 2 * (Z - 1)), Z**-3])
def test_poles_anywhere_on_the_circle_and_delays_have_a_gap(G):
    assert cw.nu_gap(G, 1.1 * G) == approx(0.1 / 2.1, rel=2e-3)


def test_independent_channels_have_the_largest_of_their_gaps_in_any_basis():
    def both(a, b):
        return rotated(ct.append(ct.ss(a), ct.ss(b)))

    assert cw.nu_gap(both(2 / s, 1 / (s - 1)), both(8 / s, 1.1 / (s - 1))) == approx(0.6)
    assert cw.nu_gap(both(2 / s, 0.5 / (s - 1)), both(8 / s, 0.5 / (s + 1))) == 1


@pytest.mark.parametrize("method", METHODS)
def test_every_method_reports_the_true_gap(method):
    Gr, info = reduce(DISKS, 6, "gap", method=method)
    assert info.hinf_error == info.relative_error == approx(cw.nu_gap(Gr, DISKS))
    assert info.hinf_error == approx(chords(DISKS, Gr, np.geomspace(1e-3, 1e2, 30_000)).max(), 1e-3)
    assert info.hinf_error == approx(cw.weighted_error(DISKS, Gr, "gap"))
    assert info.h2_error == approx(cw.weighted_error(DISKS, Gr, "gap", p=2))


def test_truncation_keeps_the_leading_singular_values_and_the_next_is_the_bound():
    Gr, info = cw.wreduce(DISKS, 4, "gap", method="fwbt", full_output=True)
    sigma = lqg_values(DISKS)
    assert info.singular_values == approx(sigma) and lqg_values(Gr) == approx(sigma[:4])
    assert info.lower_bound == approx(sigma[4], rel=1e-3)
    assert sigma[4] < reduce(DISKS, 4, "gap")[1].hinf_error < 0.8 * info.hinf_error


def test_unstable_poles_go_and_integrators_move():
    G = ct.ss(50 * (s + 2) / (s * (s - 0.3)))
    Gr, info = cw.wreduce(G, 1, "gap", full_output=True)
    assert info.hinf_error < 0.03 and info.stable and abs(Gr.poles()[0]) > 0.1


def test_a_margin_beyond_the_gap_carries_over_to_the_full_plant():
    def margin(P, K):
        assert stabilises(P, K)
        p, k = (each(1j * np.geomspace(1e-3, 1e2, 20_000)) for each in (P, K))
        return np.min(abs(1 + p * k) / np.hypot(1, abs(p)) / np.hypot(1, abs(k)))

    Gr, info = cw.wreduce(DISKS, 6, "gap", full_output=True)
    A, B, C, _ = ct.ssdata(Gr)
    F, L = ct.lqr(A, B, C.T @ C, 1)[0], ct.lqe(A, B, C, 1, 1)[0]
    K = ct.ss(A - B @ F - L @ C, L, F, 0)
    assert margin(Gr, K) > info.hinf_error
    assert np.arcsin(margin(DISKS, K)) >= np.arcsin(margin(Gr, K)) - np.arcsin(info.hinf_error)


@pytest.mark.parametrize("method", ["auto", "fwbt"])
def test_rtol_gives_the_smallest_order_within_the_gap(method):
    Gr = cw.wreduce(DISKS, rtol=0.25, weight="gap", method=method)
    below = reduce(DISKS, Gr.nstates - 1, "gap", method=method)[0]
    assert cw.nu_gap(DISKS, Gr) <= 0.25 < cw.nu_gap(DISKS, below)


@pytest.mark.parametrize("method", METHODS)
def test_match_dc_keeps_a_gain_and_an_integrator(method):
    G = random_system(1, 8)
    assert reduce(G, 4, "gap", method=method, match_dc=True)[0].dcgain() == approx(G.dcgain())
    assert abs(reduce(DISKS, 4, "gap", method=method, match_dc=True)[0].poles()).min() < 1e-6


def test_the_feedthrough_stays_unless_it_is_fitted():
    G = random_system(2, 7, 2, 2, feedthrough=True)
    (kept, fixed), (moved, free) = (reduce(G, 3, "gap", fit_feedthrough=f) for f in (False, True))
    assert approx(G.D) == kept.D and approx(G.D) != moved.D
    assert approx(cw.nu_gap(G, moved)) == free.hinf_error < fixed.hinf_error


def test_a_transfer_function_comes_back_and_the_full_order_is_exact():
    G = (s + 3) / (s**2 * (s - 1) * (s + 20))
    small, same = cw.wreduce(G, [3, 4], "gap")
    assert isinstance(small, ct.TransferFunction) and gap(G, same) < 1e-9


def test_a_void_guarantee_is_warned_of():
    with pytest.warns(cw.ReductionWarning, match="the gap is 1"):
        assert cw.wreduce(1 / (s - 2) / (s - 3), 1, "gap", full_output=True)[1].hinf_error == 1
    hidden = ct.ss(np.diag([1.0, -1, -2]), [[0], [1], [1]], [[1, 1, 1]], 0)
    with pytest.warns(cw.ReductionWarning, match="no controller can stabilise"):
        cw.wreduce(hidden, 1, "gap")


def test_a_large_unstable_model_is_judged_by_its_surrogate():
    G = large_models.shifted(large_models.plate(), 25)
    G = cw.SparseSystem(G.A, 10 * G.B / abs(G(30j)), G.C, E=G.E)
    Gr, info = cw.wreduce(G, 3, "gap", full_output=True)
    true = chords(G, Gr, np.geomspace(0.1, 1e6, 150)).max()
    assert [info.hinf_error, cw.nu_gap(Gr, G)] == approx([true, true], rel=2e-2)
    assert info.lower_bound is None and not info.exact


def test_the_table_the_plot_and_a_pickle_show_the_gap():
    G = 5 * random_system(4, 8)
    table, omega = cw.compare(G, 4, "gap"), np.geomspace(0.01, 100, 50)
    Gr, info, row = table.models["auto", 4], table.infos["auto", 4], table._rows[0]
    assert row.unweighted_error == approx(peak(G - Gr) / peak(G)) and "not run" in repr(table)
    plot = cw.error_plot(G, Gr, "gap", omega=omega, dB=False)
    assert plot.lines[1, 0][0].get_ydata() == approx(chords(G, Gr, omega))
    assert "gap" in repr(info) == repr(pickle.loads(pickle.dumps(info)))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda G: cw.wreduce(G, 2, "gap", band=(1, 2)), "needs every frequency"),
        (lambda G: cw.wreduce(G, 2, "gap", output_weight=2), "needs every frequency"),
        (lambda G: cw.wreduce(G, 2, "gap", plant=G), "cannot go with plant"),
        (lambda G: cw.wreduce(G, 2, "gap", p=2), "peak over frequency"),
        (lambda G: cw.wreduce(G, 2, "gap", max_pole=9), "max_pole cannot go"),
        (lambda G: cw.wreduce(G, 2, "gap", max_peak=2), "max_peak cannot go"),
        (lambda G: cw.wreduce(measured(G, np.arange(1, 9)), 2, "gap"), "needs a model"),
        (lambda G: cw.nu_gap(G, measured(G, np.arange(1, 9))), "needs a model"),
        (lambda G: cw.nu_gap(G, G.sample(0.1)), "time bases differ"),
        (lambda G: cw.nu_gap(G, ct.append(G, G)), "sizes do not match"),
        (lambda G: cw.nu_gap(G, None), "G2 must be a StateSpace"),
        (lambda G: cw.weighted_norm(G, "gap"), "between two models"),
        (lambda G: cw.residue_plot(G, "gap"), "no residues"),
        (lambda G: cw.optimality_map(G, "gap"), "weight cannot be 'gap'"),
    ],
)
def test_a_refusal_names_its_cause(call, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        call(random_system(0, 4))
