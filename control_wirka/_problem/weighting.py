"""Check the arguments that choose the weights and the loop."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import control as ct
import numpy as np
import scipy.linalg as la
import scipy.signal

from .._analysis.loop import Loop
from .._systems.checks import real_array
from .._systems.convert import internal, time_of
from .._systems.dense import Dense
from .._systems.large import Large
from .._systems.sparse import SparseSystem
from .._systems.stability import boundary_poles, split
from .._systems.time import Time, common_time
from .._systems.transfer import realise
from .._systems.unstable import without_hidden_poles

_NARROWEST_BAND = 1e-5  # relative; beyond it the filter's poles are lost in its coefficients


@dataclass(frozen=True)
class Weighting:
    """The weighting keywords that the public functions share."""

    weight: Any = None
    output_weight: Any = None
    band: Any = None
    plant: Any = None
    sign: Any = -1
    preserve: Any = "stability"

    def __post_init__(self) -> None:
        if np.ndim(self.sign) or isinstance(self.sign, bool) or self.sign not in (-1, 1):
            raise ValueError(f"sign must be -1 (negative feedback) or 1, not {self.sign!r}.")
        if self.preserve not in ("stability", "performance"):
            raise ValueError(
                f"preserve must be 'stability' or 'performance', not {self.preserve!r}."
            )
        if self.plant is None and (self.sign == 1 or self.preserve == "performance"):
            raise ValueError("sign and preserve describe a feedback loop: give plant= as well.")
        if self.band is not None and self.weight is not None:
            raise ValueError("band is shorthand for a weight: give band or weight, not both.")

    def time(self, **systems: Any) -> Time:
        """The time base that these systems, the plant and the weights share."""
        given = {name: getattr(self, name) for name in ("plant", "weight", "output_weight")}
        times = {name: time_of(sys, name) for name, sys in systems.items()}
        times |= {name: Time(sys.dt) for name, sys in given.items() if _is_system(sys)}
        return common_time(**times)


def _is_system(value: Any) -> bool:
    return isinstance(value, ct.InputOutputSystem | SparseSystem)


def system_or_gain(value: Any, name: str, time: Time) -> Dense | Large:
    """A system, or a scalar or matrix as a static gain."""
    if _is_system(value):
        time_of(value, name)
        return internal(value, name, time)
    gain = np.atleast_2d(real_array(value, name))
    if np.ndim(value) == 1 and gain.size > 1 or gain.ndim > 2 or not gain.size:
        raise ValueError(
            f"{name} must be a system, a scalar or a matrix, but its shape is {np.shape(value)}. "
            "For a gain per channel use numpy.diag; for a frequency range, band=."
        )
    return Dense.gain(gain, time)


def band_weight(band: Any, time: Time) -> Dense:
    """The Butterworth filter with two states per edge of the band."""
    try:
        low, high = (float(edge) for edge in band)
    except (TypeError, ValueError):
        raise TypeError(f"band must be a pair of frequencies (low, high), not {band!r}.") from None
    if not 0 <= low < high:
        raise ValueError(f"band needs 0 <= low < high, but it is ({low:g}, {high:g}).")
    if high - low < _NARROWEST_BAND * low:
        raise ValueError(f"band is too narrow: its edges {low!r} and {high!r} nearly coincide.")
    if time.dt:  # prewarp: the edges of the analogue filter that z = (1 + s) / (1 - s) maps here
        nyquist = np.pi / time.dt
        if low >= nyquist:
            raise ValueError(f"band starts at {low:g}, beyond the Nyquist frequency {nyquist:g}.")
        low, high = (np.tan(w * time.dt / 2) if w < nyquist else np.inf for w in (low, high))
    edges = [edge for edge in (low, high) if 0 < edge < np.inf]
    if not edges:
        return Dense.gain(np.ones((1, 1)), time)
    kind = "bandpass" if len(edges) == 2 else "highpass" if low else "lowpass"
    zeros, poles, gain = scipy.signal.butter(2, np.squeeze(edges), kind, analog=True, output="zpk")
    num, den = gain * np.atleast_1d(np.poly(zeros)).real, np.poly(poles).real
    return realise([[num]], [[den]], Time()).decomposed.in_time(time)


def stable_weight(weight: Dense, name: str, channels: int, on_output: bool) -> Dense:
    """Check a weight, and replace an unstable one by the stable one of equal magnitude."""
    if weight.shape != (1, 1) and weight.shape[on_output] != channels:
        has, feeds = ("inputs", "outputs") if on_output else ("outputs", "inputs")
        raise ValueError(
            f"{name} has {weight.shape[on_output]} {has}, but there are {channels} {feeds} to "
            "weight. Match them, or give a SISO weight for all channels."
        )
    refuse_zero(weight, name)
    stable, unstable = split(weight.T if on_output else weight)
    if not unstable.order:
        return weight
    visible = without_hidden_poles(unstable, stable)  # P / (1 + P K) cancels the plant's poles
    if visible.order and len(poles := boundary_poles(weight)):
        raise ValueError(
            f"{name} has poles on the stability boundary, the {weight.time.boundary} "
            f"({weight.time.format(poles)}), so the weighted error is infinite. Move them slightly "
            "into the stable region: 1/(s + 1e-4) in place of 1/s. If it is the plant of a "
            "controller, pass it as plant=."
        )
    mirrored = _mirror(stable, visible) if visible.order else stable + visible
    return mirrored.T if on_output else mirrored


def refuse_zero(weight: Dense, name: str) -> None:
    if not (weight.D.any() or (weight.B.any() and weight.C.any())):
        raise ValueError(f"{name} is zero, so every model would be equally good.")


def _mirror(stable: Dense, unstable: Dense) -> Dense:
    """(stable + unstable) times an all-pass: the state feedback of least effort mirrors poles."""
    time, stable, unstable = stable.time, stable.as_continuous(), unstable.as_continuous()
    whole, speed, gain = stable + unstable, abs(unstable.A).max(), abs(unstable.B).max()
    A, B = unstable.A / speed, unstable.B / gain
    F = -B.T @ la.solve_continuous_are(A, B, 0 * A, np.eye(B.shape[1]))
    F = np.pad(F * (speed / gain), [(0, 0), (stable.order, 0)])
    A, C = whole.A + whole.B @ F, whole.C + whole.D @ F
    return Dense(A, whole.B, C, whole.D, whole.time).in_time(time)


def checked_loop(plant: Dense, controller: Dense, sign: int) -> Loop:
    """A loop whose sizes match, and which is well posed."""
    if plant.shape != controller.shape[::-1]:
        raise ValueError(
            f"the sizes do not match: the plant has {plant.shape[1]} inputs and {plant.shape[0]} "
            f"outputs, the controller {controller.shape[0]} outputs and "
            f"{controller.shape[1]} inputs."
        )
    loop = Loop(plant, controller, int(sign))
    if not loop.well_posed:
        raise ValueError(
            "the algebraic loop is ill-posed: I - sign Dp Dk is singular for the feedthroughs of "
            "the plant and the controller. Check sign, or give one of them a roll-off."
        )
    return loop


def stable_loop(plant: Dense, controller: Dense, sign: int) -> Loop:
    """The loop of the full controller, which must stabilise the plant."""
    loop = checked_loop(plant, controller, sign)
    if loop.stable:
        return loop
    if Loop(plant, controller, -loop.sign).stable:
        raise ValueError(
            f"the controller does not stabilise the plant with sign={loop.sign}, but it does with "
            f"sign={-loop.sign}: pass that. h2syn and hinfsyn design for sign=1; "
            "mixsyn and LQG for -1."
        )
    margin = plant.time.margin(loop.poles)
    worst = loop.poles[margin <= max(0, margin.min())]
    raise ValueError(
        f"the controller does not stabilise the plant: the closed loop is unstable, with poles at "
        f"{plant.time.format(worst)}. Check the design and the order of the channels, "
        "or leave out plant=."
    )
