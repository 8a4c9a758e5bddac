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
    cosine = ct.ss(s / (s**2 + 4))  # the source of the input, as its response to an impulse
    if dt:
        cosine = ct.ss(ct.tf([dt, -dt * np.cos(2 * dt), 0], [1, -2 * np.cos(2 * dt), 1], dt))
    simulate = {
        "impulse": ct.impulse_response,
        "step": ct.step_response,
        "cosine": lambda loop, t: ct.impulse_response(loop * cosine, t),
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


FULL, SMALL = ct.ss(0.5 + 0.3 / (s + 1) + 0.1 / (s + 4)), ct.ss(0.5 + 0.4 / (s + 1.2))
LAG = ct.ss(3 / ((s + 1) * (s + 3)))


def drawn(*loop, **options):
    return cw.loop_plot(*loop, **options).lines[0, 0][1].get_ydata()


def on_a_fine_grid(closed, kind, t):
    grid = np.arange(t[0], t[-1] + 0.2, closed.dt or 1e-3)
    u = np.cos(2 * grid) if kind == "cosine" else np.ones(len(grid))
    if kind == "impulse":
        outputs = ct.impulse_response(closed, grid, squeeze=False).outputs.sum(axis=1)
    else:
        outputs = ct.forced_response(closed, grid, [u] * closed.ninputs, squeeze=False).outputs
    return np.interp(t, grid, outputs[0] if len(outputs) == 1 else np.linalg.norm(outputs, axis=0))


@pytest.mark.parametrize("kind", ["impulse", "step", "cosine"])
@pytest.mark.parametrize("dt, delay", [(0, None), (0, 0.3), (0.1, None), (0.1, 0.3)])
def test_time_plots_are_true_at_few_and_uneven_times_that_start_late(kind, dt, delay):
    loop = [each.sample(dt) if dt else each for each in (LAG, FULL, SMALL)]
    late = ct.tf(1, [1, 0, 0, 0], dt) if dt else ct.tf(*ct.pade(0.3, 9))
    closed = ct.feedback(loop[0] * ct.ss(late) if delay else loop[0], loop[2])
    t = np.array([2, 2.7, 2.8, 4, 7.5, 8])
    found = drawn(*loop, kind=kind, delay=delay, timepts=t)
    assert found == approx(on_a_fine_grid(closed, kind, t), abs=1e-3)


def test_each_input_has_its_own_delay_in_a_time_plot():
    P = ct.ss([[0.5, 0.2], [0, 1.3]], [[1, 0.5], [0.1, 1]], np.eye(2), 0, True)
    K = ct.ss([], [], [], np.diag([0.2, 0.45]), True)
    late = ct.append(ct.ss(ct.tf(1, [1, 0, 0, 0], True)), ct.ss(ct.tf(1, [1, 0], True)))
    t = np.arange(0.0, 400, 7)
    found = drawn(P, K, K, kind="cosine", delay=[3, 1], timepts=t)
    assert found == approx(on_a_fine_grid(ct.feedback(P * late, K), "cosine", t))


def test_a_jump_after_a_delay_is_whole_however_long_the_plot():
    """Until the first echo, the impulse response is the plant's own."""
    P, K, t = ct.ss(5 / (s + 5)), ct.tf(0.5, 1), np.array([0, 0.9, 1, 1.1, 1.5, 300])
    found = drawn(P, K, K, kind="impulse", delay=1, timepts=t)
    assert found == approx(5 * np.exp(-5 * (t - 1)) * (t >= 1), abs=0.03)


def test_a_stable_loop_is_drawn_to_the_end_and_an_unstable_one_until_it_leaves():
    tight = ct.ss(20 * (s + 1) / (s / 50 + 1))
    assert drawn(LAG, tight, SMALL, kind="step", timepts=40)[-1] == approx(1 / (1 + SMALL(0).real))
    for delay in (None, 0.01):
        lost = drawn(LAG, tight, -9 * SMALL, kind="step", timepts=400, delay=delay)
        assert np.isfinite(lost[0]) and np.isnan(lost[-1])
    sampled = [each.sample(0.1) for each in (LAG, FULL, SMALL)]
    assert len(drawn(*sampled, kind="step", timepts=0.3)) == 4


@pytest.mark.parametrize("timepts", [[1.0], [0, 2, 1], [[0, 1]], [0, 0.25]])
def test_times_that_cannot_be_drawn_are_refused(timepts):
    with pytest.raises(ValueError, match="timepts"):
        drawn(*(each.sample(0.1) for each in (LAG, FULL, SMALL)), kind="step", timepts=timepts)


def test_no_title_and_the_legends_follow_python_control():
    plot = cw.loop_plot(LAG, FULL, SMALL, kind="peaks", title=False)
    assert not any(ax.get_title() for ax in plot.axes.flat)
    assert plot.legend.tolist() == [[ax.get_legend()] for ax in plot.axes.flat]
