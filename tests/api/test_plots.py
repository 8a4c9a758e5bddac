"""The plots show the true figures."""

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
from pytest import approx
from support import closed_loops, peak, random_system, s, sparse

import control_wirka as cw

P, K = cw.examples.four_disk(100)
T = ct.feedback(P, K)


@pytest.mark.parametrize("Hz, dB", [(False, False), (True, True)])
def test_error_plot_draws_the_magnitudes_and_the_weighted_error(Hz, dB):
    Kr, omega = ct.balred(K, 4), np.array([0.1, 1, 3])
    plot = cw.error_plot(K, {"mine": Kr}, plant=P, omega=omega, Hz=Hz, dB=dB)
    assert isinstance(plot, ct.ControlPlot) and ("Hz" in plot.axes[1, 0].get_xlabel()) == Hz
    for line, drawn in zip(plot.lines[0, 0] + plot.lines[1, 0], (K, Kr, (K - Kr) * T)):
        assert line.get_xdata() == approx(omega / (2 * np.pi) ** Hz)
        assert line.get_ydata() == approx((ct.mag2db if dB else abs)(abs(drawn(1j * omega))))


def test_residue_plot_draws_the_normalised_residues():
    lines = cw.residue_plot(1 / (s + 1) + 4 / (s + 2), 2 / (s + 3) + 1 / (s + 4)).lines[0, 0]
    assert [list(line.get_ydata()) for line in lines] == [approx([1, 0.25]), approx([1, 0.5])]


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("kind", ["impulse", "step", "cosine"])
def test_loop_plot_draws_python_controls_responses(kind, dt):
    plant, full = (sys.sample(dt) if dt else sys for sys in (P, K))
    reduced, t = cw.wreduce(full, 4, plant=plant), np.arange(200) / 10
    simulate = {
        "impulse": ct.impulse_response,
        "step": ct.step_response,
        "cosine": lambda loop, t: ct.forced_response(loop, t, np.cos(2 * t)),
    }[kind]
    y, yr = (simulate(ct.feedback(plant, controller), t).outputs for controller in (full, reduced))
    lines = cw.loop_plot(plant, full, reduced, kind=kind, timepts=t).lines
    assert lines[0, 0][0].get_ydata() == approx(y, abs=1e-9)
    assert lines[1, 0][0].get_ydata() == approx(abs(y - yr), abs=1e-9)


def test_loop_plot_labels_an_unstable_loop_and_draws_on_given_axes():
    ax = plt.subplots()[1]
    plot = cw.loop_plot(P, K, {"balred": ct.balred(K, 3)}, ax=ax)
    assert plot.axes[0, 0] is ax and ax.lines[1].get_label() == "balred (UNSTABLE)"
    assert ax.lines[0].get_ydata() == approx(abs(T(1j * ax.lines[0].get_xdata())))


@pytest.mark.parametrize("dt", [0, 0.1, True])
def test_the_plots_take_mimo_and_sparse_models_on_any_time_base(dt):
    G = random_system(0, 6, 2, 3, dt)
    Gr, plant = cw.wreduce(G, 3), 0.01 * random_system(1, 2, 3, 2, dt)
    plots = [cw.error_plot(sparse(G), [Gr], band=(0.1, 1)), cw.residue_plot(G, plant=plant)]
    plots += [cw.loop_plot(plant, G, Gr, kind=kind) for kind in ("bode", "impulse", "cosine")]
    for plot in plots:
        assert all(np.isfinite(line.get_ydata()).all() for line in plot.lines[0, 0])


def test_the_peaks_plot_draws_the_four_responses_and_marks_the_full_loops_peaks():
    Kr, omega = 0.8 * K, np.array([0.1, 1, 3])
    plot = cw.loop_plot(P, K, Kr, kind="peaks", omega=omega, dB=False)
    full, reduced = closed_loops(P, K), closed_loops(P, Kr)
    for name, ax, (lines,) in zip(full, plot.axes[:, 0], plot.lines, strict=True):
        assert ax.get_ylabel() == name and lines[1].get_ydata() == approx(
            abs(reduced[name](1j * omega))
        )
        assert lines[2].get_ydata() == approx(peak(full[name]), rel=1e-5)


def test_the_unit_of_frequency_follows_the_weights_sample_time():
    G, W = random_system(0, 4, dt=True), random_system(1, 2, dt=0.1)
    plot = cw.error_plot(G, G, W, Hz=False)
    assert plot.axes[1, 0].get_xlabel() == "Frequency [rad/s]"
    assert plot.lines[0, 0][0].get_xdata().max() == approx(10 * np.pi)
