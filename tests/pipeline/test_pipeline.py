"""Orders for rtol, warnings and progress."""

import control as ct
import numpy as np
import pytest
from pytest import approx
from support import CHAIN, WEIGHT, is_stable, reduce, s

import control_wirka as cw


@pytest.mark.parametrize("method", ["auto", "fwbt", "wirka", "irka"])
@pytest.mark.parametrize("speed, gain", [(1e-6, 1e9), (1e7, 1e-12)])
def test_units_of_states_time_and_gain_do_not_matter(method, speed, gain):
    def rescaled(sys):
        units = np.geomspace(1e-6, 1e6, sys.nstates)[:, None]
        A, B, C = speed * units * sys.A / units.T, speed * units * sys.B, gain * sys.C / units.T
        return ct.ss(A, B, C, 0)

    plain = reduce(CHAIN, 6, WEIGHT, method=method)[1]
    scaled = reduce(rescaled(CHAIN), 6, rescaled(WEIGHT), method=method)[1]
    assert scaled.relative_error == approx(plain.relative_error, rel=1e-5)


@pytest.mark.parametrize("method", ["auto", "fwbt", "wirka", "irka"])
@pytest.mark.parametrize("rtol", [2, 0.3, 0.01])
def test_rtol_gives_the_smallest_order_that_is_accurate_enough(method, rtol):
    info = reduce(CHAIN, weight=WEIGHT, rtol=rtol, method=method)[1]
    assert info.relative_error <= rtol
    if info.order:
        lower = reduce(CHAIN, range(info.order), WEIGHT, method=method)[1]
        assert min(other.relative_error for other in lower) > rtol


@pytest.mark.parametrize("method", ["auto", "wirka", "irka"])
def test_stopping_early_warns_and_shows(method):
    with pytest.warns(cw.ReductionWarning, match="did not converge.*maxiter") as caught:
        options = {"method": method, "maxiter": 1, "tol": 1e-14, "full_output": True}
        info = cw.wreduce(CHAIN, 4, **options)[1]
    assert not info.converged and "NOT CONVERGED" in repr(info)
    assert caught[0].filename == __file__


def test_an_unstable_result_warns_and_shows():
    """Two-sided truncation can be unstable: the example of Sreeram, Anderson and Madievski."""
    G, V, W = (8 * s**2 + 6 * s + 2) / (s**3 + 4 * s**2 + 5 * s + 2), 1 / (s + 4), 1 / (s + 3)
    with pytest.warns(cw.ReductionWarning, match="unstable poles from stable"):
        Gr, info = cw.wreduce(G, 1, W, output_weight=V, method="fwbt", full_output=True)
    assert not is_stable(Gr) and not info.stable and info.h2_error == np.inf
    assert is_stable(cw.wreduce(G, 1, W, output_weight=V))


def test_the_progress_bar_shows_only_when_asked_for(capsys):
    cw.wreduce(CHAIN, [2, 4])
    assert capsys.readouterr().err == ""
    cw.wreduce(CHAIN, [2, 4], progress=True)
    assert "2/2" in capsys.readouterr().err
