"""A stable model from frequency data."""

import control as ct
import numpy as np
import pytest
import scipy.linalg as la
from pytest import approx
from support import (
    CHAIN,
    distance,
    gap,
    is_stable,
    measured,
    peak,
    random_system,
    reduce,
    response,
    s,
)

import control_wirka as cw

OMEGA = np.geomspace(0.02, 12, 300)


def rms(values):
    return la.norm(values) / np.sqrt(values.shape[-1])


@pytest.mark.parametrize("dt", [0, 0.25])
@pytest.mark.parametrize("shape", [(1, 1), (2, 3), (3, 1)])
def test_exact_data_give_back_their_model(shape, dt):
    G = random_system(0, 5, *shape, dt, feedthrough=True)
    data = ct.frd(
        response(G, OMEGA), OMEGA, dt=dt, name="rig", inputs=[f"in{k}" for k in range(G.ninputs)]
    )
    Gr = data.wreduce(5, fit_feedthrough=True)
    assert gap(G, Gr) < 1e-7 and (Gr.dt, Gr.name, Gr.input_labels) == (
        dt,
        "rig$reduced",
        data.input_labels,
    )
    assert not data.wreduce(2).D.any()


def test_noise_and_unsorted_and_repeated_frequencies_average_out():
    G = cw.examples.mass_spring_chain(4, 0.003)
    omega = np.random.default_rng(0).permutation(np.tile(np.linspace(0.05, 2.5, 400), 2))
    data = measured(G, omega, 0.05)
    Gr, info = cw.wreduce(data, 8, ct.frd(1 / abs(response(G, omega)), omega), full_output=True)
    assert is_stable(Gr) and distance(G.poles(), Gr.poles()) < 1e-3
    assert info.h2_error == approx(
        rms((data.frdata - response(Gr, omega)) / abs(response(G, omega)))
    )
    assert info.h2_error == approx(0.05 * np.sqrt(2), rel=0.05) and info.lower_bound is None


@pytest.mark.parametrize("seed", range(3))
def test_spare_poles_do_not_hide_spikes_between_the_samples(seed):
    G = random_system(seed, 4)
    assert peak(reduce(measured(G, OMEGA[::3], 0.05, seed), 12)[0]) < 1.5 * peak(G)


def test_the_worst_case_rtol_and_match_dc():
    omega = np.append(0, OMEGA)
    data = measured(CHAIN, omega)
    mean, worst = (cw.wreduce(data, 4, p=p, full_output=True)[1] for p in (2, "inf"))
    assert worst.hinf_error == approx(abs(data.frdata - response(worst.model, omega)).max())
    assert worst.hinf_error < mean.hinf_error and mean.h2_error < worst.h2_error
    Gr = cw.wreduce(data, rtol=0.1, match_dc=True)
    assert cw.weighted_error(data, Gr, relative=True) <= 0.1 and Gr.dcgain() == approx(10)
    assert reduce(data, Gr.nstates - 1, match_dc=True)[1].relative_error > 0.1


def test_an_rtol_below_the_noise_warns():
    with pytest.warns(cw.ReductionWarning, match="no order up to"):
        assert cw.wreduce(measured(random_system(0, 3), OMEGA, 0.05), rtol=1e-3).nstates <= 16


def test_an_integrator_and_an_unstable_pole_get_a_stable_fit():
    for G in (1 / (s * (s + 1)), 1 / ((s - 1) * (s + 2))):
        assert is_stable(reduce(measured(G, OMEGA), 3)[0])
    assert reduce(measured(1 / (s * (s + 1)), OMEGA), 2)[1].relative_error < 1e-3


def test_compare_and_error_plot_take_data():
    data = measured(CHAIN, OMEGA)
    table = cw.compare(data, 4, band=(0.1, 1))
    assert list(table.infos) == [("auto", 4)] and "needs a model" in table.to_pandas().note[1]
    Gr = table.models["auto", 4]
    line = cw.error_plot(data, Gr, dB=False).lines[1, 0][0]
    assert line.get_ydata() == approx(abs(response(CHAIN - Gr, OMEGA)).ravel())
