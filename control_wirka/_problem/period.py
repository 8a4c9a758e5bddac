"""Check `dt=`, and pose a problem with it."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import control as ct
import numpy as np

from .._convert import is_data
from .._sparse.workers import Workers
from .._support.base import Array, positive_number
from .._support.progress import Progress
from .._support.threads import blas_threads
from .._systems.time import Time
from .pose import Goal, pose
from .problem import Problem
from .sampled import SampledProblem
from .stand_ins import stand_in
from .weighting import Weighting, band_weight, is_system, system_or_gain


def checked_period(dt: Any, sys: Any, weighting: Weighting) -> float | None:
    """Return the period at which `sys` is to be sampled, or None if there is nothing to sample."""
    if dt is None:
        return None
    period, time = positive_number(dt, "dt"), weighting.time(sys=sys)
    if time.discrete:
        if time.dt is True or not np.isclose(period, time.dt or 0, rtol=1e-9, atol=0):
            raise ValueError(
                f"dt={period:g} differs from the time base of sys, which is in {time}. "
                "dt= samples a continuous system: pass that, or leave dt out."
            )
        return None
    if weighting.name == "gap":
        raise ValueError(
            "dt cannot go with weight='gap': the gap compares two systems in one kind of time. "
            "Sample the plant first, with sys.sample(dt), and reduce that."
        )
    if weighting.band is not None:
        band_weight(weighting.band, Time(period))  # refuses a band beyond the Nyquist frequency
    return period


def pose_at(
    period: float | None,
    sys: Any,
    weighting: Weighting,
    goal: Goal,
    workers: Workers,
    progress: Progress,
) -> Problem:
    """Pose the problem whose answer has this period, or without one the time base of `sys`."""
    if period and is_data(sys) and not weighting.plants:
        weights = {
            name: _in_baseband(weight, name, sys.omega, period)
            for name, weight in weighting.given.items()
            if is_system(weight)
        }
        data = _in_baseband(sys, "sys", sys.omega, period)
        return pose(data, replace(weighting, **weights), goal, workers, progress)
    problem = pose(sys, weighting, goal, workers, progress)
    with blas_threads(problem.size):
        return SampledProblem.of(problem, period) if period else problem


def _in_baseband(sys: Any, name: str, omega: Array, period: float) -> ct.FrequencyResponseData:
    """Return a continuous response up to the Nyquist frequency, as data with this period."""
    if is_data(sys):
        omega, values = sys.omega, sys.frdata
    else:
        with np.errstate(all="ignore"):
            values = stand_in(system_or_gain(sys, name, Time()), name)(1j * omega)
    if np.sum(below := abs(omega) <= np.pi / period) < 2:
        raise ValueError(
            f"{name} needs more frequencies below the Nyquist frequency {np.pi / period:.4g} rad/s."
        )
    return ct.frd(values[..., below], omega[below], dt=period)
