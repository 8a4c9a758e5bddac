"""Continuous and discrete time: the one place that knows how they differ.

Under fast sampling the information is in z - 1 and A - I, so inside the library a discrete model
is a function of ζ = z - 1, with the state matrix A - I. Its poles and points are values of ζ, and
zero frequency is at 0 in both kinds of time.

The substitution z = (1 + s) / (1 - s) carries the unit disc to the left half-plane. The
*image* of a strictly proper G(z) is G(z(s)) √2 / (1 - s): a continuous model of the same
order and the same H2 norm. In continuous time every map here is the identity.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._support.base import EPS, Array

# z = ∞ (the mirror image of a delay) and s = ∞ (z = -1) are replaced by a point this far out.
_FAR = 1 / EPS


def _quotient(top: Array, bottom: Array) -> Array:
    return top / np.where(abs(bottom) * _FAR < abs(top), top / _FAR, bottom)


@dataclass(frozen=True)
class Time:
    """A time base, with python-control's values of `dt`. None acts as continuous."""

    dt: float | bool | None = 0

    @property
    def discrete(self) -> bool:
        return bool(self.dt)

    @property
    def origin(self) -> float:
        """What is added to the library's points and poles to give the user's."""
        return float(self.discrete)

    @property
    def boundary(self) -> str:
        return "unit circle" if self.discrete else "imaginary axis"

    @property
    def unit(self) -> str:
        return "rad/sample" if self.dt is True else "rad/s"

    def __str__(self) -> str:
        return f"discrete time (dt={self.dt})" if self.discrete else "continuous time"

    def format(self, poles: Array, most: int = 6) -> str:
        """List poles for a message, with the digits that show which side of the boundary."""
        shown, texts = np.sort_complex(poles[poles.imag >= 0]), []
        for pole, margin in zip(shown[:most] + self.origin, abs(self.margin(shown))):
            digits = max(4, 2 - int(np.log10(margin))) if self.discrete and margin > 50 * EPS else 4
            height = f"±{pole.imag:.{digits if abs(pole.imag) ** 2 > margin else 4}g}j"
            texts.append(f"{pole.real:.{digits}g}" + height * bool(pole.imag))
        return ", ".join(texts + ["..."] * (len(shown) > most))

    def margin(self, poles: Array) -> Array:
        """Distance from the stability boundary, negative beyond it."""
        if not self.discrete:
            return -poles.real
        return -(2 * poles.real + abs(poles) ** 2) / (1 + abs(1 + poles))

    def nearest_boundary(self, poles: Array) -> Array:
        return np.expm1(1j * np.angle(1 + poles)) if self.discrete else 1j * poles.imag

    def at_frequency(self, omega: Array) -> Array:
        """Points on the boundary for frequencies in rad/s (rad/sample when dt is True)."""
        return np.expm1(1j * omega * self.dt) if self.dt else 1j * omega

    def frequency(self, omega: Any) -> Any:
        """The user's frequencies for these values of s / j."""
        return 2 * np.arctan(omega) / self.dt if self.dt else omega

    def to_s(self, points: Any) -> Array:
        points = np.asarray(points, complex)
        return _quotient(points, points + 2) if self.discrete else points

    def from_s(self, s: Any) -> Array:
        s = np.asarray(s, complex)
        return _quotient(2 * s, 1 - s) if self.discrete else s

    def image_factor(self, s: Array) -> Array:
        """What a response is multiplied by to give its image."""
        return np.sqrt(2) / (1 - s) if self.discrete else np.ones(s.shape)

    def to_image(self, A: Array, B: Array) -> tuple[Array, Array]:
        """A and B of the image, which has the same Gramian. A Schur form stays one."""
        if not self.discrete:
            return A, B
        solved = np.linalg.solve(2 * np.eye(len(A)) + A, np.hstack([A, np.sqrt(2) * B]))
        return solved[:, : len(A)], solved[:, len(A) :]

    def from_image(self, A: Array, B: Array) -> tuple[Array, Array]:
        """A and B of the model that has this image; C is unchanged."""
        if not self.discrete:
            return A, B
        eye = np.eye(len(A))
        return np.linalg.solve(eye - A, 2 * A), np.linalg.solve(eye - A, np.sqrt(2) * B)


def common_time(data: Collection[str] = (), /, **named: Time) -> Time:
    """Return the time base that the named systems share. Those in `data` are frequency data."""
    first, found = "", Time(None)
    for name, time in named.items():
        if time.dt is None:
            continue
        if found.dt is None or (found.dt is True and time.discrete):
            first, found = name, time
        elif not (time.dt is True and found.discrete) and not np.isclose(
            time.dt, found.dt, rtol=1e-9, atol=0
        ):
            raise ValueError(
                f"the time bases differ: {first} is in {found}, {name} in {time}. "
                + _advice({first: found, name: time}, data)
            )
    return found


def _advice(times: dict[str, Time], data: Collection[str]) -> str:
    """Say how to give two systems one time base. Only a continuous model can be sampled."""
    (name, time), (_, other) = sorted(times.items(), key=lambda item: item[1].discrete)
    if time.discrete:
        return "Build both with the same dt: sample each model, or measure each response, at it."
    if name not in data:
        return f"Give both the same dt, for example with control.c2d({name}, {other.dt})."
    return (
        f"If {name} is the response of the sampled system, give the data their dt with "
        f"control.frd(data.frdata, data.omega, dt={other.dt}): arithmetic and feedback on "
        "frequency data reset it to 0. If it is that of a continuous system, first multiply it by "
        "the hold's (1 - exp(-jω dt)) / (jω dt), and keep the frequencies below π / dt."
    )
