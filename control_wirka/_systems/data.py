"""Check the frequency responses that users hand in."""

from __future__ import annotations

from typing import NamedTuple

import control as ct
import numpy as np

from .._support.base import Array
from .checks import real_array
from .time import Time

MAX_FREQUENCIES = 200_000
_NYQUIST = 1e8  # the value of s / j that stands for z = -1
_IN_PRINT = 5e-3  # by how much three digits can round the Nyquist frequency up


class Data(NamedTuple):
    """A response as (output, input, node), at the values `omega` of s / j, which may repeat."""

    omega: Array
    values: Array
    time: Time

    @property
    def shape(self) -> tuple[int, int]:
        return self.values.shape[0], self.values.shape[1]

    def merged(self) -> Data:
        """With the mean of the values at each frequency, and without zero frequency."""
        omega, first, counts = np.unique(self.omega, return_index=True, return_counts=True)
        means = np.add.reduceat(self.values, first, axis=2) / counts
        return Data(omega[omega > 0], means[..., omega > 0], self.time)


def checked_data(
    frd: ct.FrequencyResponseData, name: str, time: Time, nyquist: float = _NYQUIST
) -> Data:
    """Return a sorted copy. A negative frequency stands for its mirror image."""
    if (count := len(frd.omega)) > MAX_FREQUENCIES:
        raise ValueError(
            f"{name} has {count:,} frequencies, above the limit of {MAX_FREQUENCIES:,}. "
            "Average neighbouring ones."
        )
    omega, values = (
        real_array(frd.omega, f"the frequencies of {name}"),
        np.array(frd.frdata, complex),
    )
    if (bad := ~np.isfinite(values).all(axis=(0, 1))).any():
        more = f" and {bad.sum() - 1} more" * bool(bad.sum() > 1)
        raise ValueError(
            f"{name} has NaN or infinite values, at the frequency {omega[bad][0]:.6g} "
            f"{time.unit}{more}. Leave those frequencies out."
        )
    values, omega = np.where(omega < 0, values.conj(), values), abs(omega)
    if np.count_nonzero(np.unique(omega)) < 2:
        raise ValueError(f"{name} needs more frequencies: it has {count}.")
    if time.dt:
        angle = omega * (frd.dt or time.dt)
        beyond = np.unique(angle[angle > np.pi * (1 + 1e-9)])
        if len(beyond) > 1 or angle.max() > np.pi * (1 + _IN_PRINT):
            raise ValueError(
                f"{name} has the frequency {omega.max():.6g}, beyond the Nyquist frequency "
                f"{np.pi / (frd.dt or time.dt):.6g} {time.unit}. Check dt and the unit."
            )
        omega = np.minimum(np.tan(np.minimum(angle, np.pi) / 2), nyquist)
    order = np.argsort(omega, kind="stable")
    return Data(omega[order], values[..., order], time)
