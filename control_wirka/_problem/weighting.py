"""Check the arguments that choose the weights."""

from __future__ import annotations

import numbers
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import control as ct
import numpy as np
import scipy.linalg as la
import scipy.signal

from .._convert import internal, is_data, time_of
from .._sparse.large import Large
from .._sparse.system import SparseSystem
from .._systems.checks import real_array
from .._systems.dense import Dense
from .._systems.hidden import without_hidden_poles
from .._systems.stability import boundary_poles, kept_noise, split
from .._systems.time import Time, common_time
from .._systems.transfer import realise

NAMES = ("relative", "gap")
MAX_PLANTS = 1_000
_NARROWEST_BAND = 1e-5  # relative; beyond it the filter's poles are lost in its coefficients


@dataclass(frozen=True)
class Weighting:
    """The keywords that choose the weights and the loop, which the public functions share."""

    weight: Any = None
    output_weight: Any = None
    band: Any = None
    plant: Any = None
    sign: Any = -1
    preserve: Any = "stability"
    delay: Any = None
    lft: Any = None
    floor: Any = None

    def __post_init__(self) -> None:
        if np.ndim(self.sign) or isinstance(self.sign, bool) or self.sign not in (-1, 1):
            raise ValueError(f"sign must be -1 (negative feedback) or 1, not {self.sign!r}.")
        if self.preserve not in ("stability", "performance"):
            raise ValueError(
                f"preserve must be 'stability' or 'performance', not {self.preserve!r}."
            )
        given = [
            name
            for name in ("plant", "weight", "output_weight", "band")
            if getattr(self, name) is not None
        ]
        given += ["sign"] * (self.sign == 1) + ["preserve"] * (self.preserve == "performance")
        if self.lft is not None and given:
            raise ValueError(
                f"lft cannot go with {' or '.join(given)}: a generalised plant holds the plant and "
                "its weights, and is closed with u = +K y. Leave one of them out."
            )
        if self.plant is None and (self.sign == 1 or self.preserve == "performance"):
            raise ValueError("sign and preserve describe a feedback loop: give plant= as well.")
        if self.delay is not None and self.plant is None and self.lft is None:
            raise ValueError("delay is the dead time of a feedback loop: give plant= as well.")
        if self.band is not None and self.weight is not None and self.name is None:
            raise ValueError("band is shorthand for a weight: give band or weight, not both.")
        self._check_name()
        self._check_floor()

    def _check_name(self) -> None:
        if self.name is not None and self.name not in NAMES:
            raise ValueError(
                f"weight={self.name!r} is unknown: the named weights are 'relative' and 'gap'."
            )
        if self.name and self.plant is not None:
            raise ValueError(
                f"weight={self.name!r} cannot go with plant: it is for a model that has no loop "
                "yet, and a loop gives its own weight. Leave one of them out."
            )
        if self.name == "gap" and (self.band is not None or self.output_weight is not None):
            raise ValueError(
                "weight='gap' cannot go with band or output_weight: its guarantee needs every "
                "frequency. Multiply the model by the weights of the design, and reduce that."
            )

    def _check_floor(self) -> None:
        if (floor := self.floor) is None:
            return
        if self.name != "relative":
            raise ValueError("floor applies only to weight='relative': give that as well.")
        if isinstance(floor, bool) or not isinstance(floor, numbers.Real):
            raise TypeError(f"floor must be a number, not {floor!r}.")
        if not 0 <= float(floor) < np.inf:
            raise ValueError(
                f"floor is a gain, so it must be finite and cannot be negative, but it is {floor}."
            )

    @property
    def name(self) -> str | None:
        """The name of a weight that comes from the model itself."""
        return self.weight if isinstance(self.weight, str) else None

    @property
    def given(self) -> dict[str, Any]:
        """The weights that were given as systems, gains or data, by their keywords."""
        weights = {
            "weight": None if self.name else self.weight,
            "output_weight": self.output_weight,
        }
        return {name: weight for name, weight in weights.items() if weight is not None}

    @cached_property
    def is_family(self) -> bool:
        """A list of numbers is a static gain."""
        given = self.plant if self.lft is None else self.lft
        return isinstance(given, list | tuple) and (not given or any(map(is_system, given)))

    @cached_property
    def plants(self) -> dict[str, Any]:
        """By the names that messages give them."""
        name, given = ("plant", self.plant) if self.lft is None else ("lft", self.lft)
        if not self.is_family:
            return {} if given is None else {name: given}
        if not given:
            raise ValueError(f"{name} is an empty list: give at least one plant.")
        if len(given) > MAX_PLANTS:
            raise ValueError(
                f"{name} lists {len(given):,} plants, above the limit of {MAX_PLANTS:,}. Pick "
                "those that span the range, and judge the result on all with check_loop, in parts."
            )
        return {f"{name}[{k}]": each for k, each in enumerate(given)}

    def time(self, **systems: Any) -> Time:
        """The time base that these systems, the plants and the weights share."""
        others = self.plants | {"weight": self.weight, "output_weight": self.output_weight}
        times = {name: time_of(sys, name, or_data=name == "sys") for name, sys in systems.items()}
        times |= {name: Time(sys.dt) for name, sys in others.items() if is_system(sys)}
        data = [name for name, sys in (systems | others).items() if is_data(sys)]
        return common_time(data, **times)


def is_system(value: Any) -> bool:
    return isinstance(value, ct.InputOutputSystem | SparseSystem)


def system_or_gain(value: Any, name: str, time: Time) -> Dense | Large:
    """A system, or a scalar or matrix as a static gain."""
    if is_system(value):
        time_of(value, name)
        return internal(value, name, time)
    if isinstance(value, str) and value in NAMES:
        raise ValueError(
            f"{name} cannot be {value!r} here: it must be a system or a gain. The named weights go "
            "in the weight of wreduce, compare, weighted_error and error_plot."
        )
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
    check_weight_size(weight.shape, name, channels, on_output)
    refuse_zero(weight, name)
    stable, unstable = split(weight.T if on_output else weight)
    if not unstable.order:
        return weight
    # P / (1 + P K) cancels the plant's poles.
    visible = without_hidden_poles(unstable, stable, kept_noise(weight, unstable.order))
    if visible.order and len(poles := boundary_poles(weight)):
        raise ValueError(
            f"{name} has poles on the stability boundary, the {weight.time.boundary} "
            f"({weight.time.format(poles)}), so the weighted error is infinite. Move them slightly "
            "into the stable region: 1/(s + 1e-4) in place of 1/s. If it is the plant of a "
            "controller, pass it as plant=."
        )
    mirrored = _mirror(stable, visible) if visible.order else stable + visible
    return mirrored.T if on_output else mirrored


def check_weight_size(shape: tuple[int, int], name: str, channels: int, on_output: bool) -> None:
    if shape != (1, 1) and shape[on_output] != channels:
        has, feeds = ("inputs", "outputs") if on_output else ("outputs", "inputs")
        raise ValueError(
            f"{name} has {shape[on_output]} {has}, but there are {channels} {feeds} to "
            "weight. Match them, or give a SISO weight for all channels."
        )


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
