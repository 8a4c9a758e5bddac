"""The paper's figures, for any model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import control as ct
import numpy as np

from .._analysis.laurent import SCATTERED, singularities
from .._convert import System, time_of
from .._problem.plants import loops_with
from .._problem.pose import pose
from .._problem.stand_ins import stand_in_for
from .._problem.weighting import Weighting
from .._results.canvas import Canvas
from .._results.chords import draw_chords
from .._results.figures import Look, draw_errors, draw_loops, draw_peaks, draw_responses
from .._support.base import positive_number, whole_number
from .interpolate import dominant_poles

_SURROGATE_ERROR = 1e-6
_KINDS = ("bode", "peaks", "impulse", "step", "cosine")


def error_plot(
    sys: System,
    reduced: Any,
    weight: Any = None,
    *,
    output_weight: Any = None,
    band: tuple[float, float] | None = None,
    floor: float | None = None,
    plant: Any = None,
    sign: int = -1,
    preserve: Literal["stability", "performance"] = "stability",
    delay: Any = None,
    omega: Any = None,
    Hz: bool | None = None,
    dB: bool | None = None,
    ax: Any = None,
    title: str | bool | None = None,
) -> ct.ControlPlot:
    """Plot the magnitudes of a model and its reductions, and below them the weighted errors.

    With several channels the magnitude is the largest singular value, and with several plants
    the weighted error is the largest. With weight='gap' it is the chordal distance.

    Parameters
    ----------
    sys : StateSpace, TransferFunction or SparseSystem
        A large one is drawn from a surrogate. FrequencyResponseData is drawn at its frequencies.
    reduced : system, list of systems, or dict from labels to systems
    weight, output_weight, band, floor, plant, sign, preserve, delay
        As in `wreduce`.
    omega : array, optional
        Frequencies in rad/s, or the two ends of their range.
    Hz, dB : bool, optional
        The units of the axes; by default as python-control is configured.
    ax : Axes or two Axes, optional
        Where to draw. One Axes takes both panels.
    title : str or False, optional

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
    weighting = Weighting(weight, output_weight, band, plant, sign, preserve, delay, floor=floor)
    others = [(label, stand_in_for(model, sys, weighting)) for label, model in _labelled(reduced)]
    problem = pose(sys, weighting, lambda _: _SURROGATE_ERROR)
    draw: Any = draw_chords if weighting.name == "gap" else draw_errors
    return draw(problem, getattr(sys, "name", "full"), others, omega, Look(ax, title, Hz, dB))


def residue_plot(
    sys: System,
    weight: Any = None,
    *,
    output_weight: Any = None,
    band: tuple[float, float] | None = None,
    floor: float | None = None,
    plant: Any = None,
    sign: int = -1,
    preserve: Literal["stability", "performance"] = "stability",
    delay: Any = None,
    count: int = 50,
    ax: Any = None,
    title: str | bool | None = None,
) -> ct.ControlPlot:
    """Plot the decay of the residues of a model and of its weights, each relative to its largest.

    A steep drop in the model's residues suggests W-IRKA's `nu`.

    Parameters
    ----------
    sys : StateSpace, TransferFunction or SparseSystem
    weight, output_weight, band, floor, plant, sign, preserve, delay
        As in `wreduce`.
    count : int, default 50
        How many residues to show; a conjugate pair counts as two.
    ax : Axes, optional
    title : str or False, optional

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
    weighting = Weighting(weight, output_weight, band, plant, sign, preserve, delay, floor=floor)
    time_of(sys, "sys")
    if weighting.name == "gap":
        raise ValueError("the gap is no weight on the model, so it has no residues to plot.")
    problem = pose(sys, weighting, lambda _: _SURROGATE_ERROR)
    if not (problem.left.rational and problem.right.rational):
        raise ValueError(
            "a delay, a measured plant, a list of plants or so low a floor gives a weight that has "
            "no residues."
        )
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
    plant: Any,
    controller: System,
    reduced: Any,
    *,
    kind: Literal["bode", "peaks", "impulse", "step", "cosine"] = "bode",
    sign: int = -1,
    delay: Any = None,
    omega: Any = None,
    timepts: Any = None,
    Hz: bool | None = None,
    dB: bool | None = None,
    ax: Any = None,
    title: str | bool | None = None,
) -> ct.ControlPlot:
    """Plot the closed loop with the full and the reduced controllers, and below it their errors.

    The closed loop is ``control.feedback(plant, controller, sign)``, and an unstable one is
    labelled so. With several channels, a plot over frequency shows the largest singular value;
    one over time drives all inputs together and shows the length of the output vector.

    Parameters
    ----------
    plant : system, FrequencyResponseData, or a list of them
        A large one is drawn from a surrogate. Several give their envelope over frequency, and
        a line each over time. Data cannot be drawn over time.
    controller : StateSpace, TransferFunction or SparseSystem
    reduced : system, list of systems, or dict from labels to systems
    kind : {'bode', 'peaks', 'impulse', 'step', 'cosine'}, default 'bode'
        Magnitudes; those of S, Si, K S and S P, with the full loop's peaks marked; or the
        response to a load of that shape at the plant's input.
    sign, delay
        As in `wreduce`.
    omega : array or float, optional
        Over frequency: frequencies in rad/s, or the two ends of their range. For 'cosine': the
        input's frequency, by default 2 rad/s.
    timepts : array or float, optional
        Increasing times, or the final time. The loop is at rest until the first.
    Hz, dB : bool, optional
        Over frequency: the units of the axes; by default as python-control is configured.
    ax : Axes, or one for each panel, optional
        Where to draw. One Axes takes all the panels: two, or four for 'peaks'.
    title : str or False, optional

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
    over_frequency = kind in ("bode", "peaks")
    if (timepts if over_frequency else None if kind == "cosine" else omega) is not None:
        raise ValueError(f"{'timepts' if over_frequency else 'omega'} does not apply to {kind=}.")
    if plant is None or controller is None:
        raise TypeError("plant and controller must be systems, not None.")
    labelled, weighting = _labelled(reduced), Weighting(plant=plant, sign=sign, delay=delay)
    others = {f"reduced[{k}]": model for k, (_, model) in enumerate(labelled)}
    plants, fulls, loops = loops_with(weighting, controller, others)
    curves = [
        (
            "full controller" + " (surrogate)" * any(each.surrogate for each in plants),
            [*filter(None, fulls)],
        )
    ]
    for (label, _), own in zip(labelled, zip(*loops)):
        curves.append((label + " (UNSTABLE)" * (not all(loop.stable for loop in own)), list(own)))
    look = Look(ax, title, Hz, dB)
    if over_frequency:
        return (draw_peaks if kind == "peaks" else draw_loops)(curves, omega, look)
    omega = positive_number(2 if omega is None else omega, "omega") if kind == "cosine" else 0.0
    return draw_responses(curves, kind, omega, timepts, -sign, look)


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
