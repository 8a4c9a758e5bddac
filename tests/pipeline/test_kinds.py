"""Every kind of system goes through every method."""

import control as ct
import numpy as np
import pytest
import scipy.signal
from pytest import approx
from support import METHODS, distance, gap, h2, is_stable, random_system, reduce, response, s

import control_wirka as cw

pytestmark = pytest.mark.parametrize("method", METHODS)
z = ct.tf("z")


def mixed(sys, seed=0):
    """The same system in a dense basis, so that its poles are rounded."""
    Q = np.linalg.qr(np.random.default_rng(seed).standard_normal((sys.nstates,) * 2))[0]
    return ct.ss(Q @ sys.A @ Q.T, Q @ sys.B, sys.C @ Q.T, sys.D, sys.dt)


def test_a_static_gain_and_a_zero_model_come_back_without_states(method):
    assert cw.wreduce(ct.ss([], [], [], [[2.0, 3]]), 0, method=method).D.tolist() == [[2, 3]]
    G = random_system(0, 4)
    with pytest.warns(cw.ReductionWarning, match="has 0 states"):
        assert cw.wreduce(G - G, 2, method=method).nstates == 0


def test_order_zero_is_the_feedthrough(method):
    G = random_system(0, 4, 2, 1, feedthrough=True)
    Gr, info = cw.wreduce(G, 0, method=method, full_output=True)
    assert Gr.nstates == 0 and np.array_equal(Gr.D, G.D) and info.relative_error == approx(1)


def test_an_order_above_the_minimal_one_gives_the_minimal_model(method):
    G = random_system(1, 4)
    with pytest.warns(cw.ReductionWarning, match="has 4 states.*minimal"):
        Gr = cw.wreduce(mixed(G + G), 6, 1 / (s + 1), method=method)
    assert gap(2 * G, Gr) < 1e-10


def test_the_result_keeps_type_labels_and_time_base(method):
    G = ct.ss(random_system(2, 6, 2, 1, True), name="G", inputs="u1", outputs=["a", "b"])
    for given in (G, ct.tf(G, name="G")):
        Gr = reduce(given, 3, method=method)[0]
        assert type(Gr) is type(given) and Gr.dt is True and Gr.name == "G$reduced"
        assert (Gr.input_labels, Gr.output_labels) == (["u1"], ["a", "b"])
    assert reduce(G, 3, method=method, name="small")[0].name == "small"


def test_a_sequence_of_orders_gives_a_list_in_that_order(method):
    G = random_system(3, 6)
    for orders in ([2], (4, 2, 4), np.array([1, 3]), range(2)):
        assert [Gr.nstates for Gr in reduce(G, orders, method=method)[0]] == list(orders)
    assert reduce(G, np.int64(2), method=method)[0].nstates == 2


@pytest.mark.parametrize(
    "kept",
    [1 / s, 1 / s**2, 1 / s**3 + 1 / (s - 2), 1 / (s**2 + 4), s / (s**2 + 1) ** 2, 1 / (s - 1) ** 2]
    + [1 / (z - 1), 1 / (z - 1) ** 2, 1 / (z + 1) + 1 / (z - 2), z / (z**2 - z + 1)],
)
def test_unstable_and_boundary_poles_are_kept_and_do_not_disturb_the_rest(method, kept):
    stable, kept = random_system(4, 8, dt=kept.dt), ct.ss(kept)
    Gr = reduce(mixed(stable + kept), kept.nstates + 4, method=method)[0]
    assert Gr.nstates == kept.nstates + 4
    assert gap(kept + reduce(stable, 4, method=method)[0], Gr, [0.3, 0.7, 1.5, 2.5]) < 1e-5


def test_slow_stable_poles_beside_a_very_fast_one_are_not_taken_for_integrators(method):
    G = ct.ss(np.diag([-1e-4, -1e-3, -1e-2, -1e10]), np.ones((4, 1)), [1, 1, 1, 1e3], 0)
    assert is_stable(reduce(G, 1, method=method)[0])


def test_a_fir_filter_is_reduced(method):
    taps = scipy.signal.firwin(31, 0.2)
    fir = ct.tf(taps, np.eye(1, 31)[0], True)
    Gr, info = reduce(fir, 10, method=method)
    impulse = scipy.signal.lfilter(Gr.num_list[0][0], Gr.den_list[0][0], np.eye(1, 3000)[0])
    assert info.h2_error == approx(np.linalg.norm(impulse - np.pad(taps, (0, 2969))), rel=1e-5)
    assert info.order == 10 and info.relative_error < (0.5 if method == "wirka" else 0.01)


def test_a_delay_in_front_of_a_discrete_model_is_reduced(method):
    G = random_system(5, 6, dt=True) * ct.ss(z**-3)
    Gr, info = reduce(G, 6, band=(0, 1), method=method)
    assert Gr.nstates == 6 and is_stable(Gr) and info.relative_error < 0.5


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("shape", [(1, 1), (2, 3), (3, 1)])
def test_match_dc_keeps_the_dc_gain_and_only_fwbt_changes_the_feedthrough(method, shape, dt):
    G = random_system(6, 10, *shape, dt, feedthrough=True)
    Gr = reduce(G, 5, band=(1, 5), match_dc=True, method=method)[0]
    assert Gr.nstates == 5 and Gr.dcgain() == approx(G.dcgain(), rel=1e-8)
    assert np.array_equal(Gr.D, G.D) == (method != "fwbt")


def test_match_dc_holds_under_a_weight_that_hides_the_slow_states(method):
    poles = np.geomspace(1e-9, 10, 11)
    G = ct.ss(-np.diag(poles), poles[:, None], np.ones(11), 0)
    assert reduce(G, 3, band=(1, 5), match_dc=True, method=method)[0].dcgain() == approx(11)


def test_match_dc_beside_an_integrator_keeps_the_constant_term(method):
    stable = random_system(7, 8)
    Gr = reduce(stable + ct.ss(1 / s), 4, match_dc=True, method=method)[0]
    assert (Gr(1e-5j) - 1 / 1e-5j).real == approx(stable.dcgain(), rel=1e-5)


def test_poles_may_be_repeated_and_shared_with_the_weight(method):
    G, W = ct.ss(1 / (s + 1) ** 6), ct.ss(1 / (s + 1) ** 2)
    Gr, info = reduce(G, 4, W, method=method)
    assert info.h2_error == approx(h2((G - Gr) * W), rel=1e-4) and info.relative_error < 0.01


@pytest.mark.parametrize("corner", [1e-5, 1e6])
def test_coefficients_may_span_many_decades(method, corner):
    def butterworth(edge):
        return ct.tf(*scipy.signal.butter(8, edge, analog=True))

    unit, omega = reduce(butterworth(1.0), 5, method=method)[0], np.geomspace(0.1, 3, 7)
    Gr = reduce(butterworth(corner), 5, method=method)[0]
    assert response(Gr, corner * omega) == approx(response(unit, omega), abs=1e-5)


def test_a_transfer_function_keeps_an_unstable_pole_that_a_zero_cancels(method):
    G = ct.tf(np.poly([1, -5]), np.poly([1, -1, -2, -3]))
    with pytest.warns(cw.ReductionWarning, match="minreal"):
        assert distance([1], cw.wreduce(G, 3, method=method).poles()) < 1e-9


def test_a_mimo_transfer_function_counts_a_shared_integrator_once(method):
    G = ct.combine_tf([[1 / (s * (s + 1)), 2 / (s * (s + 2))], [1 / (s + 3), 1 / (s + 4)]])
    Gr, info = reduce(G, 3, method=method)
    assert np.sum(abs(info.model.poles()) < 1e-9) == 1 and gap(info.model, Gr) < 1e-9


def test_arguments_are_not_changed_and_global_settings_do_not_matter(method):
    G = ct.ss(random_system(8, 6) + ct.ss(1 / s))
    G.A, W = np.asfortranarray(G.A), random_system(9, 2)
    before = [M.copy() for sys in (G, W) for M in ct.ssdata(sys)]
    with ct.config.defaults({"statesp.remove_useless_states": True, "control.default_dt": 0.3}):
        Gr = reduce(G, 3, W, method=method)[0]
    assert (Gr.nstates, Gr.dt) == (3, 0)
    assert all(map(np.array_equal, before, [M for sys in (G, W) for M in ct.ssdata(sys)]))
