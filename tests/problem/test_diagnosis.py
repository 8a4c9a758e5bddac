"""Data that cannot be fitted get a warning with their cause, and sound data get none."""

import control as ct
import numpy as np
import pytest
from support import measured, random_system, response, s

import control_wirka as cw

OMEGA, BOTH_SIDES = np.linspace(0.02, 12, 150), np.linspace(-12, 12, 151)
KINDS = [((1, 1), 0), ((1, 1), 0.25), ((2, 2), 0)]


def unstable(G):
    pole = ct.ss(1.0, np.ones(G.ninputs), np.ones((G.noutputs, 1)), 0)
    return measured(G + (pole.sample(G.dt) if G.dt else pole), OMEGA, 0.01)


def complex_system(G):
    return ct.frd(response(G, BOTH_SIDES - 0.5), BOTH_SIDES, dt=G.dt)


def magnitudes(G):
    return ct.frd(abs(response(G, OMEGA)), OMEGA, dt=G.dt)


def with_an_outlier(G):
    data = measured(G, OMEGA, 0.01)
    data.frdata[0, -1, 70] += abs(data.frdata).max()
    return data


def with_feedthrough(G):
    return measured(G + abs(response(G, OMEGA)).mean() * np.ones(G.D.shape), OMEGA, 0.001)


@pytest.mark.parametrize("shape, dt", KINDS)
@pytest.mark.parametrize(
    "spoil, cause",
    [
        (unstable, "unstable system"),
        (complex_system, "conjugate symmetry"),
        (magnitudes, "without their phase"),
        (with_an_outlier, f"outlier at {OMEGA[70]:.6g} rad/s"),
        (with_feedthrough, "fit_feedthrough=True"),
    ],
)
def test_the_warning_names_the_cause(spoil, cause, shape, dt):
    with pytest.warns(cw.ReductionWarning, match=cause):
        spoil(random_system(0, 3, *shape, dt)).wreduce(3)


@pytest.mark.parametrize("spoil", [unstable, complex_system, magnitudes])
def test_rtol_gives_up_on_hopeless_data_at_a_low_order(spoil):
    with pytest.warns(cw.ReductionWarning) as caught:
        assert spoil(random_system(0, 3)).wreduce(rtol=1e-3).nstates <= 4
    assert any("the data" in str(each.message) for each in caught)


def test_a_spare_pole_that_fits_the_outlier_does_not_hide_it():
    with pytest.warns(cw.ReductionWarning, match="outlier"):
        with_an_outlier(random_system(0, 3)).wreduce(5)


def test_an_outlier_that_has_no_weight_is_none():
    data = with_an_outlier(G := random_system(0, 3))
    fitted = data.wreduce(3, ct.frd(1.0 * (np.arange(len(OMEGA)) != 70), OMEGA))
    assert cw.weighted_error(G, fitted, relative=True) < 0.02


@pytest.mark.parametrize("noise", [0, 0.05])
@pytest.mark.parametrize(
    "G, omega",
    [
        (random_system(1, 6), BOTH_SIDES + 0.03),
        (random_system(2, 5, 2, 1, 0.25), BOTH_SIDES),
        (cw.examples.mass_spring_chain(4, 0.003), np.linspace(0.05, 2.5, 100)),
        (1 / s**2, OMEGA),
        (1 / (s**2 + 2) + 1 / (s**2 + 9), OMEGA),
        ((1 - s) / (s + 1) ** 3, OMEGA),
    ],
)
def test_noise_and_too_low_an_order_get_no_warning(G, omega, noise, recwarn):
    measured(G, omega, noise).wreduce([1, 2])
    assert not recwarn


def test_rtol_does_not_chase_the_noise_around_an_outlier():
    with pytest.warns(cw.ReductionWarning) as caught:
        assert with_an_outlier(random_system(0, 3)).wreduce(rtol=1e-3).nstates <= 16
    assert any("outlier" in str(each.message) for each in caught)
