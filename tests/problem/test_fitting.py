"""A stable model from frequency data."""

import control as ct
import numpy as np
import pytest
import scipy.linalg as la
import scipy.signal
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
    assert not reduce(data, 2)[0].D.any()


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


def misfit(model, data):
    return rms(response(model, data.omega) - data.frdata) / rms(data.frdata)


@pytest.mark.parametrize(
    "G, noise",
    [
        (ct.ss(ct.tf(1, [1, 0, 0], 0.25)), 0),
        (random_system(0, 3, dt=0.25), 0),
        (random_system(0, 3, dt=0.25), 0.01),
        (random_system(1, 3, 2, 2, dt=0.25), 0),
    ],
)
def test_spare_poles_stay_off_the_unit_circle_and_cost_nothing(G, noise):
    data = measured(G, np.linspace(0, 4 * np.pi, 65), noise)
    for order in (G.nstates + 1, G.nstates + 2):
        fitted = data.wreduce(order)
        assert abs(fitted.poles()).max() < 0.999 and misfit(fitted, data) < misfit(G, data) + 1e-6


def test_a_pole_beyond_the_samples_is_found_under_noise():
    G = 1 / ((s + 1) * (s / 50 + 1)) + 5 / (s + 70)
    data = measured(G, OMEGA, 0.02)
    assert misfit(data.wreduce(3), data) < misfit(G, data)


def test_order_zero_fits_the_feedthrough():
    fitted = measured(ct.tf(2, 1), OMEGA).wreduce(0, fit_feedthrough=True)
    assert fitted.D.item() == approx(2)


def test_a_relative_weight_holds_over_nine_decades_and_says_where_it_cannot():
    G = ct.tf(*scipy.signal.butter(6, 1, analog=True))

    def relative(decades):
        data = measured(G, omega := np.geomspace(0.1, 10 ** (decades / 6), 100))
        return data, ct.frd(1 / abs(data.frdata), omega)

    data, weight = relative(9)
    assert response(data.wreduce(6, weight), data.omega) == approx(data.frdata, rel=1e-5, abs=0)
    assert cw.weighted_error(data, G, weight) < 1e-6
    data, weight = relative(16)
    for call in (lambda: data.wreduce(6, weight), lambda: cw.weighted_error(data, G, weight)):
        with pytest.warns(cw.ReductionWarning, match="too many decades"):
            call()


def test_the_nyquist_frequency_may_be_rounded_up_but_not_passed():
    G, omega = random_system(0, 3, dt=0.25), np.linspace(0, 4 * np.pi, 60)
    printed = ct.frd(response(G, omega), np.append(omega[:-1], 12.6), dt=0.25)
    assert gap(G, printed.wreduce(3)) < 1e-6
    with pytest.raises(ValueError, match="Nyquist"):
        measured(G, np.linspace(0, 12.6, 2000)).wreduce(3)


def test_a_band_is_per_sample_if_the_data_have_no_period():
    data = measured(ct.ss(*ct.ssdata(random_system(0, 4, dt=0.25)), True), OMEGA / 4)
    norms = (cw.weighted_norm(data, band=(1, 2), output_weight=ct.tf(1, 1, dt)) for dt in (0.1, 1))
    assert next(norms) == approx(next(norms))


@pytest.mark.parametrize("weight", [(s + 1) / (s * (s + 3)), 1 / s**2, 1 / (s**2 + 4)])
def test_a_sample_on_a_pole_of_the_weight_is_refused_in_any_realisation(weight):
    weight = ct.similarity_transform(ct.ss(weight), [[1, 0.3], [0.7, 2]])
    with pytest.raises(ValueError, match="weight is infinite at the frequency"):
        measured(CHAIN, np.arange(50) / 10).wreduce(2, weight)
