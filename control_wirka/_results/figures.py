"""Draw models and loops over frequency and over time."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._analysis.quadrature import Poles, Resolvable
from .._loops.loop import Channel, Loop
from .._loops.measured import MeasuredPlant
from .._loops.responses import PEAKS, Closed
from .._loops.sampled import SampledLoop
from .._loops.simulation import simulate
from .._problem.fitting import FitProblem
from .._problem.problem import Problem
from .._support.base import Array, positive_number
from .._support.stacks import gains, times
from .._systems.checks import real_array
from .._systems.dense import Dense
from .._systems.time import Time
from .canvas import REFERENCE, Bode, Canvas

_FREQUENCIES, _TIME_POINTS, _MOST_SAMPLES = 600, 2000, 20_000
_ON_A_SAMPLE = 1e-4  # of the period

# A label and its loop with each plant. The first curve is the full controller's.
Curves = list[tuple[str, list[Loop]]]


class Look(NamedTuple):
    ax: Any
    title: str | bool | None
    Hz: bool | None
    dB: bool | None


def draw_errors(
    problem: Problem, name: str, others: list[tuple[str, Dense]], omega: Any, look: Look
) -> Any:
    time, measure = problem.time, problem.measure
    if isinstance(problem, FitProblem):
        if omega is not None:
            raise ValueError(
                "omega does not apply to frequency data, which are drawn at their own."
            )
        omega, points, sampled = (
            time.frequency(measure.coarse.s.imag),
            measure.coarse.points,
            [measure.coarse.values],
        )
        full = sampled[0][1]
    else:
        omega = _frequencies(
            omega, [problem.stable, measure.left, measure.right, *(sys for _, sys in others)], time
        )
        full = problem.stable(points := time.at_frequency(omega)) + problem.kept(points)
        sampled = [[each.left(points), full, each.right(points)] for each in problem.measures]

    bode = Bode(Canvas(look.ax, 2, look.title), omega, look.Hz, look.dB)
    bode.draw(0, gains(full), name, **REFERENCE)
    for k, (label, other) in enumerate(others):
        bode.draw(0, gains(response := other(points)), label, color=f"C{k}")
        errors = (times(left, full - response, right) for left, _, right in sampled)
        bode.draw(1, _envelope(errors), label, color=f"C{k}")
    weighted = any(np.any(weight != 1) for weight in sampled[0][::2])
    return bode.finish(["Magnitude", "Weighted error" if weighted else "Error"], time.dt is True)


def draw_loops(curves: Curves, omega: Any, look: Look) -> Any:
    omega, closed = _closed(curves, omega)
    bode = Bode(Canvas(look.ax, 2, look.title), omega, look.Hz, look.dB)
    for k, ((label, _), loops) in enumerate(zip(curves, closed)):
        shown = _in_baseband(curves[k][1][0], omega)
        bode.draw(0, shown * _envelope(loop.SP for loop in loops), label, **_style(k))
        if k:
            errors = (a.SP - b.SP for a, b in zip(closed[0], loops))
            bode.draw(1, shown * _envelope(errors), label, **_style(k))
    return bode.finish(["Closed-loop magnitude", "Error"], curves[0][1][0].time.dt is True)


def draw_peaks(curves: Curves, omega: Any, look: Look) -> Any:
    (omega, closed), fulls = _closed(curves, omega), curves[0][1]
    bode = Bode(Canvas(look.ax, len(PEAKS), look.title, list(PEAKS)), omega, look.Hz, look.dB)
    responses = [[loop.peaks() for loop in loops] for loops in closed]
    for panel, name in enumerate(PEAKS):
        for k, ((label, loops), found) in enumerate(zip(curves, responses)):
            gain = _envelope(each[name].E for each in found)
            bode.draw(panel, _in_baseband(loops[0], omega) * gain, label, **_style(k))
        bode.mark(panel, max(full.peaks[name].gain for full in fulls), "full loop's peak")
    return bode.finish(list(PEAKS), fulls[0].time.dt is True)


def draw_responses(
    curves: Curves, kind: str, omega: float, timepts: Any, factor: int, look: Look
) -> Any:
    """`factor` gives the closed loop the sign of the user's plant."""
    fulls = curves[0][1]
    if any(isinstance(full.plant, MeasuredPlant) for full in fulls):
        raise ValueError(
            f"{kind=} needs a model, and the plant is measured frequency data. "
            "Draw kind='peaks', or fit a model to the data with wreduce."
        )
    t, canvas = _times(timepts, fulls[0], omega), Canvas(look.ax, 2, look.title)
    wanted = [factor * simulate(full, t, kind, omega) for full in fulls]
    for k, (label, loops) in enumerate(curves):
        for loop, full in zip(loops, wanted):
            # A diverging response leaves the picture, so that the others stay readable.
            limit = np.inf if loop.stable else 4 * abs(_trace(full)).max()
            response = factor * simulate(loop, t, kind, omega, limit) if k else full
            style = _style(k) | ({"linewidth": 1} if k else {})
            canvas.draw(0, t, _trace(response), label, again=loop is not loops[0], **style)
            if k:
                canvas.draw(
                    1, t, abs(_trace(full - response)), label, again=loop is not loops[0], **style
                )
    name = f"Response to cos({omega:g}t)" if omega else f"{kind.capitalize()} response"
    unit = "Time [samples]" if fulls[0].time.dt is True else "Time [s]"
    return canvas.finish(unit, [name, "Error"], "linear", ["linear"] * 2)


def _style(curve: int) -> dict[str, Any]:
    return {"color": f"C{curve - 1}"} if curve else dict(REFERENCE)


def _envelope(responses: Iterable[Array]) -> Array:
    return np.max([gains(response) for response in responses], axis=0)


def _closed(curves: Curves, omega: Any) -> tuple[Array, list[list[Closed]]]:
    time, loops = curves[0][1][0].time, [loop for _, loops in curves for loop in loops]
    features = [
        loop.closure if loop.time == time else Poles(_exponents(loop.closure.poles, loop.time))
        for loop in loops
    ]
    omega = _frequencies(omega, features, time)
    return omega, [[x.at(x.time.at_frequency(omega)) for x in loops] for _, loops in curves]


def _in_baseband(loop: Loop, omega: Array) -> Array:
    """Return 1, or NaN beyond a sampled loop's Nyquist frequency."""
    nyquist = np.pi / loop.sampler.period if isinstance(loop, SampledLoop) else np.inf
    return np.where(omega <= nyquist, 1, np.nan)


def _exponents(poles: Array, time: Time) -> Array:
    """Return the continuous poles that these stand for."""
    return np.log(1 + poles[poles != -1] + 0j) / time.dt if time.dt else poles


def _frequencies(omega: Any, systems: Sequence[Resolvable], time: Time) -> Array:
    """The user's, those of the data, or a grid around the poles that hits every resonance."""
    measured = time.frequency(np.unique(np.concatenate([each.measured for each in systems])))
    if omega is None and len(measured):
        return measured
    s = _exponents(np.concatenate([each.poles for each in systems]), time)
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
    stepwise, full = not isinstance(full, SampledLoop), full.at_instants
    time, SP = full.time, Channel(full, "SP")
    if np.ndim(timepts):
        return _checked_times(real_array(timepts, "timepts"), time if stepwise else Time())
    if timepts is not None:
        end = positive_number(timepts, "timepts")
    else:
        samples, order = full.samples, np.argsort(full.samples.s.imag)
        energy = np.cumsum(samples.density(full.closed.SP - SP.D[:, :, None])[order])
        typical = time.frequency(samples.s.imag[order][np.searchsorted(energy, energy[-1] / 2)])
        slowest = time.margin(SP.poles).min(initial=np.inf) / (time.dt or 1)
        end = min(6 / min(slowest, typical), 100 / typical)
        end = np.clip(end, 30 / omega, 300 / omega) if omega else end
        end += 2 * getattr(full.plant, "delays", np.zeros(1)).max() * (time.dt or 1)
    if not (time.dt and stepwise):
        return np.linspace(0, end, _TIME_POINTS)
    last = max(1, int(end / time.dt + _ON_A_SAMPLE))
    return time.dt * np.linspace(0, last, min(last + 1, _MOST_SAMPLES)).round()


def _checked_times(t: Array, time: Time) -> Array:
    if t.ndim != 1 or len(t) < 2 or np.any(np.diff(t) <= 0):
        raise ValueError("timepts must be a final time, or two or more increasing times.")
    if time.dt and abs(((t - t[0]) / time.dt + 0.5) % 1 - 0.5).max() > _ON_A_SAMPLE:
        raise ValueError(f"timepts must be whole samples apart, and dt is {time.dt}.")
    return t


def _trace(outputs: Array) -> Array:
    return outputs[0] if len(outputs) == 1 else np.hypot.reduce(outputs, axis=0)
