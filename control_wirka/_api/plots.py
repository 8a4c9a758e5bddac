"""The paper's figures, for any model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import control as ct
import numpy as np

from .._analysis.laurent import SCATTERED, singularities
from .._analysis.loop import Loop
from .._analysis.quadrature import COARSE, HasPoles, Samples
from .._analysis.weights import times
from .._problem.problem import loop_parts, pose, stand_in_for
from .._problem.weighting import Weighting, checked_loop, stable_loop
from .._results.canvas import REFERENCE, Bode, Canvas
from .._support.base import Array, positive_number, whole_number
from .._systems.checks import real_array
from .._systems.convert import System
from .._systems.dense import Dense
from .._systems.time import Time
from .interpolate import dominant_poles

_SURROGATE_ERROR = 1e-6
_KINDS = ("bode", "impulse", "step", "cosine")
_FREQUENCIES, _TIME_POINTS, _MOST_SAMPLES = 600, 2000, 20_000


def error_plot(
    sys: System,
    reduced: Any,
    weight: Any = None,
    *,
    output_weight: Any = None,
    band: tuple[float, float] | None = None,
    plant: System | None = None,
    sign: int = -1,
    preserve: Literal["stability", "performance"] = "stability",
    omega: Any = None,
    Hz: bool | None = None,
    dB: bool | None = None,
    ax: Any = None,
    title: str | None = None,
) -> ct.ControlPlot:
    """Plot the magnitudes of a model and its reductions, and below them the weighted errors.

    With several channels the magnitude is the largest singular value.

    Parameters
    ----------
    sys : StateSpace, TransferFunction or SparseSystem
        A large one is drawn from a surrogate.
    reduced : system, list of systems, or dict from labels to systems
    weight, output_weight, band, plant, sign, preserve
        As in `wreduce`.
    omega : array, optional
        Frequencies in rad/s, or the two ends of their range.
    Hz, dB : bool, optional
        The units of the axes; by default as python-control is configured.
    ax : Axes or two Axes, optional
        Where to draw. One Axes takes both panels.
    title : str, optional

    Returns
    -------
    control.ControlPlot

    Examples
    --------
    >>> import control_wirka as cw
    >>> G = cw.examples.mass_spring_chain(10)
    >>> cw.error_plot(G, cw.wreduce(G, [2, 4], band=(0.1, 1)), band=(0.1, 1)).axes.shape
    (2, 1)
    """
    weighting = Weighting(weight, output_weight, band, plant, sign, preserve)
    labelled = _labelled(reduced)
    others = [stand_in_for(model, sys, weighting) for _, model in labelled]
    problem = pose(sys, weighting, lambda _: _SURROGATE_ERROR)
    parts: list[HasPoles] = [problem.stable, problem.left, problem.right, *others]
    omega = _frequencies(omega, [part.poles for part in parts], problem.time)
    points = problem.time.at_frequency(omega)
    full = problem.stable(points) + problem.kept(points)
    left, right = problem.left(points), problem.right(points)

    bode = Bode(Canvas(ax, 2, title), omega, Hz, dB)
    bode.draw(0, full, getattr(sys, "name", "full"), **REFERENCE)
    for k, ((label, _), other) in enumerate(zip(labelled, others)):
        response = other(points)
        bode.draw(0, response, label, color=f"C{k}")
        bode.draw(1, times(times(left, full - response), right), label, color=f"C{k}")
    weighted = problem.left.factors or problem.right.factors
    return bode.finish(
        ["Magnitude", "Weighted error" if weighted else "Error"], problem.time.dt is True
    )


def residue_plot(
    sys: System,
    weight: Any = None,
    *,
    output_weight: Any = None,
    band: tuple[float, float] | None = None,
    plant: System | None = None,
    sign: int = -1,
    preserve: Literal["stability", "performance"] = "stability",
    count: int = 50,
    ax: Any = None,
    title: str | None = None,
) -> ct.ControlPlot:
    """Plot the decay of the residues of a model and of its weights, each relative to its largest.

    A steep drop in the model's residues suggests W-IRKA's `nu`.

    Parameters
    ----------
    sys : StateSpace, TransferFunction or SparseSystem
    weight, output_weight, band, plant, sign, preserve
        As in `wreduce`.
    count : int, default 50
        How many residues to show; a conjugate pair counts as two.
    ax : Axes, optional
    title : str, optional

    Returns
    -------
    control.ControlPlot

    Examples
    --------
    >>> import control_wirka as cw
    >>> P, K = cw.examples.four_disk()
    >>> [line.get_label() for line in cw.residue_plot(K, plant=P).lines[0, 0]]
    ['lqg', 'weight']
    """
    weighting = Weighting(weight, output_weight, band, plant, sign, preserve)
    problem = pose(sys, weighting, lambda _: _SURROGATE_ERROR)
    residues = dominant_poles(sys, whole_number(count, "count", 1))[1]
    sizes = np.linalg.norm(residues.reshape(-1, *problem.stable.shape), 2, axis=(1, 2))
    curves = [(getattr(sys, "name", "model"), sizes)]
    for label, side in (("weight", problem.right), ("output weight", problem.left)):
        parts = singularities(side, side.poles, problem.time, SCATTERED)
        copies = [1 + bool(part.pole.imag) for part in parts]
        curves.append((label, np.repeat([part.size for part in parts], copies)[:count]))

    canvas = Canvas(ax, 1, title)
    for (label, sizes), marker in zip(curves, "osd"):
        if sizes.any():
            canvas.draw(0, range(1, len(sizes) + 1), sizes / sizes[0], label, marker=marker, ms=4)
    return canvas.finish("Pole, by dominance", ["Normalised residue"], "count", ["log"])


def loop_plot(
    plant: System,
    controller: System,
    reduced: Any,
    *,
    kind: Literal["bode", "impulse", "step", "cosine"] = "bode",
    sign: int = -1,
    omega: Any = None,
    timepts: Any = None,
    Hz: bool | None = None,
    dB: bool | None = None,
    ax: Any = None,
    title: str | None = None,
) -> ct.ControlPlot:
    """Plot the closed loop with the full and the reduced controllers, and below it their errors.

    The closed loop is ``control.feedback(plant, controller, sign)``, and an unstable one is
    labelled so. With several channels, a plot over frequency shows the largest singular value;
    one over time drives all inputs together and shows the length of the output vector.

    Parameters
    ----------
    plant, controller : StateSpace, TransferFunction or SparseSystem
        A large one is drawn from a surrogate.
    reduced : system, list of systems, or dict from labels to systems
    kind : {'bode', 'impulse', 'step', 'cosine'}, default 'bode'
        Magnitudes, or the response to that input.
    sign : -1 or 1, default -1
    omega : array or float, optional
        For 'bode': frequencies in rad/s, or the two ends of their range. For 'cosine': the
        input's frequency, by default 2 rad/s.
    timepts : array or float, optional
        Equally spaced times, or the final time.
    Hz, dB : bool, optional
        For 'bode': the units of the axes; by default as python-control is configured.
    ax : Axes or two Axes, optional
        Where to draw. One Axes takes both panels.
    title : str, optional

    Returns
    -------
    control.ControlPlot

    Examples
    --------
    >>> import control_wirka as cw
    >>> P, K = cw.examples.four_disk()
    >>> plot = cw.loop_plot(P, K, {"3 states": K.wreduce(3, plant=P)}, kind="impulse")
    >>> plot.axes[1, 0].get_ylabel()
    'Error'
    """
    if kind not in _KINDS:
        raise ValueError(f"kind must be one of {', '.join(map(repr, _KINDS))}, not {kind!r}.")
    if (timepts if kind == "bode" else None if kind == "cosine" else omega) is not None:
        raise ValueError(f"{'timepts' if kind == 'bode' else 'omega'} does not apply to {kind=}.")
    labelled = _labelled(reduced)
    given = {f"reduced[{k}]": model for k, (_, model) in enumerate(labelled)}
    (P, K, *others), exact = loop_parts({"plant": plant, "controller": controller} | given, sign)
    full, loops = stable_loop(P, K, sign), [checked_loop(P, other, sign) for other in others]
    labels = [text + " (UNSTABLE)" * (not loop.stable) for (text, _), loop in zip(labelled, loops)]
    reference = "full controller" + " (surrogate)" * (not exact)

    if kind == "bode":
        omega = _frequencies(omega, [loop.poles for loop in (full, *loops)], P.time)
        points = P.time.at_frequency(omega)
        bode = Bode(Canvas(ax, 2, title), omega, Hz, dB)
        bode.draw(0, wanted := full(points), reference, **REFERENCE)
        for k, (label, loop) in enumerate(zip(labels, loops)):
            bode.draw(0, response := loop(points), label, color=f"C{k}")
            bode.draw(1, wanted - response, label, color=f"C{k}")
        return bode.finish(["Closed-loop magnitude", "Error"], P.time.dt is True)

    omega = positive_number(2 if omega is None else omega, "omega") if kind == "cosine" else 0.0
    t = _times(timepts, full, omega)
    wanted, *responses = (_simulate(loop, t, kind, omega) for loop in (full, *loops))
    canvas = Canvas(ax, 2, title)
    canvas.draw(0, t, _trace(wanted), reference, **REFERENCE)
    for k, (label, response) in enumerate(zip(labels, responses)):
        # A diverging response leaves the picture, so that the others stay readable.
        inside = abs(_trace(response)) <= 4 * abs(_trace(wanted)).max()
        response[:, ~np.minimum.accumulate(inside)] = np.nan
        canvas.draw(0, t, _trace(response), label, color=f"C{k}", linewidth=1)
        canvas.draw(1, t, abs(_trace(wanted - response)), label, color=f"C{k}", linewidth=1)
    name = f"Response to cos({omega:g}t)" if omega else f"{kind.capitalize()} response"
    unit = "Time [samples]" if P.time.dt is True else "Time [s]"
    return canvas.finish(unit, [name, "Error"], "linear", ["linear"] * 2)


def _labelled(reduced: Any) -> list[tuple[str, Any]]:
    if isinstance(reduced, Mapping):
        pairs = [(key if isinstance(key, tuple) else (key,), sys) for key, sys in reduced.items()]
        found = [(" ".join(map(str, key)), sys) for key, sys in pairs]
    else:
        found = []
        for sys in reduced if isinstance(reduced, Sequence) else [reduced]:
            states = getattr(sys, "nstates", None)
            name = getattr(sys, "name", "reduced")
            found.append((name if states is None else f"{name}, order {states}", sys))
    if not found:
        raise ValueError("reduced is empty: give at least one model.")
    return found


def _frequencies(omega: Any, poles: list[Array], time: Time) -> Array:
    """The user's, or a grid around the poles that also hits every resonance."""
    s = np.concatenate(poles)
    s = np.log(1 + s[s != -1] + 0j) / time.dt if time.dt else s
    if omega is not None:
        omega = real_array(omega, "omega")
        if omega.ndim != 1 or len(omega) < 2 or omega.min() <= 0:
            raise ValueError("omega must be two or more positive frequencies.")
        if len(omega) > 2:
            return omega
        low, high = np.sort(omega)
    else:
        speeds = abs(s[abs(s) > 1e-7 * np.median(abs(s))]) if s.any() else np.ones(1)
        high = np.pi / time.dt if time.dt else 10 * speeds.max()
        low = min(speeds.min(), high / 10) / 10
    peaks = s.imag[(s.imag > np.maximum(low, abs(s.real))) & (s.imag < high) & (s.real != 0)]
    return np.union1d(np.geomspace(low, high, _FREQUENCIES), peaks)


def _times(timepts: Any, full: Loop, omega: float) -> Array:
    """The user's, or long enough to show the full loop settle or ring."""
    time = full.plant.time
    if np.ndim(timepts):
        return real_array(timepts, "timepts")
    if timepts is not None:
        end = positive_number(timepts, "timepts")
    else:
        samples = Samples(lambda points: [full(points) - full.D], [full], time, COARSE)
        order = np.argsort(samples.s.imag)
        energy = np.cumsum(samples.density(samples.values[0])[order])
        typical = samples.s.imag[order][np.searchsorted(energy, energy[-1] / 2)]
        typical = 2 * np.arctan(typical) / time.dt if time.dt else typical
        end = min(6 * (time.dt or 1) / time.margin(full.poles).min(initial=typical), 100 / typical)
        end = np.clip(end, 30 / omega, 300 / omega) if omega else end
    if not time.dt:
        return np.linspace(0, end, _TIME_POINTS)
    steps = max(2, int(end / time.dt) + 1)
    return time.dt * np.arange(min(steps, _MOST_SAMPLES) if timepts is None else steps)


def _simulate(loop: Loop, t: Array, kind: str, omega: float) -> Array:
    """The outputs, as (output, time), with the same signal on every input."""
    sys = loop.closed
    B, D = sys.B.sum(axis=1)[:, None], sys.D.sum(axis=1)[:, None]
    u, x0 = np.cos(omega * t), np.zeros(sys.order)
    if kind == "impulse":
        u, x0 = ((t == t[0]) / sys.time.dt, x0) if sys.time.dt else (0 * t, B.ravel())
    model = Dense(sys.A, B, sys.C, D, sys.time).to_ss(sys.time.dt or 0)
    with np.errstate(all="ignore"):
        return np.array(ct.forced_response(model, t, u, x0, squeeze=False).outputs)


def _trace(outputs: Array) -> Array:
    return outputs[0] if len(outputs) == 1 else np.hypot.reduce(outputs, axis=0)
