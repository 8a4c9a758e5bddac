"""The verdict on a loop."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from .._analysis.peaks import Peak
from .._loops.certificate import Certificate, certificate
from .._loops.delay_margin import delay_margin
from .._loops.given import GivenPlant
from .._loops.loop import Loop
from .._loops.responses import PEAKS
from .._loops.sampled import Design, SampledLoop, compared
from .._support.base import Array
from .._support.threads import blas_threads
from .._systems.data import Data
from .._systems.dense import Dense
from .._systems.time import Time
from .report import Report
from .stored import ReadOnly


class LoopCheck(Report):
    """The verdict on a controller in its loop, from `check_loop` or ``info.loop``.

    Figures are computed when first read. They are infinite for a lost loop, and those that
    compare with the full controller are None if there is none. With negative feedback, S is
    (I + P K)⁻¹. A discrete controller drives a continuous plant through a zero-order hold, and the
    peak of S P then counts the output between the samples too.

    Attributes
    ----------
    stable : bool
        Whether every closed-loop pole is stable by more than rounding.
    poles : ndarray or None
        The closed-loop poles; None with a delay or a measured plant.
    peaks, full_peaks : mapping
        The H∞ norms of 'S', of 'Si' = (I + K P)⁻¹, of 'KS' and of 'SP', with the reduced and
        the full controller.
    peak_ratio : float or None
        The largest of the four ratios of reduced to full.
    rejection_loss : float or None
        The largest ratio of reduced to full, at any one frequency, of a row or column of S P.
    noise_ratio : float or None
        The RMS of the control signal under white sensor noise, reduced over full. In continuous
        time the noise passes a low-pass at 10 times the full controller's fastest pole.
    delay_margin, full_delay_margin : float or None
        The smallest further delay, common to all inputs, that brings the loop to the boundary: in
        seconds, or samples if dt is True. It is infinite if none does, and 0 for a lost loop.
    norm, full_norm : float or None
        With a generalised plant: the norms of its closed loops.
    certificate : float or None
        The peak of (K - Kr) S P, with the full controller's S; None if only Kr is discrete.
    certified : bool
        Whether the certificate proves stability: it is below 1, both controllers have as many
        unstable poles, and the check is exact. A loop can be stable without it.
    error : float or None
        The H2 distance between the two loops' S P, relative to the full one.
    sensitivity_peak, full_sensitivity_peak : float or None
        The peaks of 'S'.
    exact : bool
        False if the plant is measured, or a surrogate stood in for a large plant or controller.

    Examples
    --------
    >>> import control_wirka as cw
    >>> P, K = cw.examples.four_disk()
    >>> check = cw.check_loop(P, cw.wreduce(K, 4, plant=P), K)
    >>> check.stable, check.certified, check.peak_ratio <= 1.25
    (True, True, True)
    """

    __module__ = "control_wirka"

    def __init__(self, given: GivenPlant, loop: Loop, p: float) -> None:
        self._given, self._loop, self._full, self._p = given, loop, loop.full, p

    @property
    def exact(self) -> bool:
        return self._given.exact

    @property
    def stable(self) -> bool:
        return self._loop.stable

    @property
    def poles(self) -> Array | None:
        if not self._loop.plant.rational:
            return None
        return np.sort_complex(self._loop.closure.poles + self._loop.time.origin)

    @property
    def peaks(self) -> Mapping[str, float]:
        return _peaks(self._loop)

    @property
    def full_peaks(self) -> Mapping[str, float] | None:
        return None if self._full is None else _peaks(self._full)

    @property
    def sensitivity_peak(self) -> float:
        return self.peaks["S"]

    @property
    def full_sensitivity_peak(self) -> float | None:
        return None if self._full is None else _peaks(self._full)["S"]

    @property
    def peak_ratio(self) -> float | None:
        with blas_threads():
            return None if self._full is None else self._loop.peak_ratio

    @property
    def rejection_loss(self) -> float | None:
        with blas_threads():
            return None if self._full is None else self._loop.rejection_loss.gain

    @property
    def noise_ratio(self) -> float | None:
        with blas_threads():
            return None if self._full is None else self._loop.noise_ratio

    @cached_property
    def delay_margin(self) -> float:
        with blas_threads():
            return delay_margin(self._loop)

    @cached_property
    def full_delay_margin(self) -> float | None:
        with blas_threads():
            return None if self._full is None else delay_margin(self._full)

    @property
    def norm(self) -> float | None:
        with blas_threads():
            return self._loop.norm(self._p) if self._given.lft else None

    @property
    def full_norm(self) -> float | None:
        with blas_threads():
            return self._full.norm(self._p) if self._given.lft and self._full else None

    @cached_property
    def error(self) -> float | None:
        full = self._full
        if full is None or not self.stable:
            return None if full is None else np.inf
        with blas_threads():
            return self._loop.distance

    @property
    def certificate(self) -> float | None:
        return self._small_gain.peak if self._has_certificate else None

    @property
    def certified(self) -> bool:
        return (
            self._has_certificate
            and self.exact
            and self.stable
            and self._small_gain.proves_stability
        )

    @property
    def _has_certificate(self) -> bool:
        return self._full is not None and not isinstance(self._full, Design)

    @cached_property
    def _small_gain(self) -> Certificate:
        with blas_threads():
            return certificate(self._loop.at_instants)

    def __getstate__(self) -> dict[str, Any]:
        """Only what defines the loop. In discrete time each A is held as A - I."""
        given, full = self._given, self._full
        plant = given.response
        return {
            "plant": (plant.omega, plant.values) if isinstance(plant, Data) else _matrices(plant),
            "reduced": _matrices(self._loop.controller),
            "controller": full and _matrices(full.controller),
            "dt": plant.time.dt,
            "periods": {"reduced": self._loop.time.dt, "controller": full and full.time.dt},
            "p": self._p,
        } | {name: getattr(given, name) for name in ("delays", "sign", "lft", "surrogate")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        time, periods = Time(state["dt"]), state.get("periods", {})

        def model(name: str) -> Dense:
            A, B, C, D, noise = state[name]
            return Dense(A, B, C, D, Time(periods.get(name, time.dt)), noise)

        plant = (
            Data(state["plant"][0], state["plant"][1], time)
            if len(state["plant"]) == 2
            else model("plant")
        )
        given = GivenPlant(plant, *(state[name] for name in ("delays", "sign", "lft", "surrogate")))
        reduced = model("reduced")
        loop = (
            compared(given.loop(model("controller")), reduced)
            if state["controller"]
            else given.loop(reduced)
        )
        LoopCheck.__init__(self, given, loop, state["p"])

    @property
    def _severity(self) -> float:
        """What makes a loop the worst of a family."""
        return (self.norm if self._given.lft else self.peak_ratio) or 0.0

    def _title(self) -> tuple[str, bool]:
        where = " on measured data" if isinstance(self._given.response, Data) else " on a surrogate"
        where = "" if self.exact else f"{where} (not a proof)"
        return f"Closed loop: {'stable' if self.stable else 'UNSTABLE'}{where}", self.stable

    def _rows(self) -> list[tuple[str, str]]:
        loop, full, time, rows = self._loop, self._full, self._loop.time, []
        if sampled := isinstance(loop, SampledLoop):
            rows.append(("sampled", f"every {time.dt:g} s, behind a zero-order hold"))
        if isinstance(data := self._given.response, Data):
            smooth = "a plant that is smooth between the samples and rolls off beyond them"
            aliases = f": its aliases above {data.omega[-1]:.4g} rad/s fall as 1 / frequency"
            rows.append(("assumes", smooth + aliases * sampled))
        if loop.plant.rational and len(poles := loop.closure.poles):
            margin = time.margin(poles)
            worst = time.format(poles[margin <= max(0, margin.min())])
            rows.append(("least stable pole" if self.stable else "unstable poles", worst))

        def beside(value: float | None, other: float | None, digits: int) -> str:
            return f"{value:.{digits}g}" + (
                f" (full controller: {other:.{digits}g})" if full else ""
            )

        def at(peak: Peak) -> str:
            return f"at {time.frequency(peak.omega):.3g} {time.unit}"

        if self._given.lft:
            rows.append(
                (
                    f"closed-loop H{'2' if self._p == 2 else '∞'} norm",
                    beside(self.norm, self.full_norm, 4),
                )
            )
        rows.append(
            ("sensitivity peak", beside(self.sensitivity_peak, self.full_sensitivity_peak, 3))
        )
        if self.stable:
            unit = "samples" if time.dt is True else "s"
            rows.append(
                (f"delay margin ({unit})", beside(self.delay_margin, self.full_delay_margin, 3))
            )
        if full is None:
            return rows
        if self.stable:
            name = max(PEAKS, key=loop.peak_ratios.__getitem__)
            rows.append(("peak ratio", f"{self.peak_ratio:.3g} ({name}, {at(loop.peaks[name])})"))
            rows.append(
                ("rejection loss", f"{self.rejection_loss:.3g} ({at(loop.rejection_loss)})")
            )
            rows.append(("noise ratio", f"{self.noise_ratio:.3g} (RMS at the actuator)"))
        rows.append(("closed-loop error", f"{self.error:.3g} (relative H2)"))
        if not self._has_certificate:
            return rows
        digits = 6 if f"{self.certificate:.3g}" == "1" else 3
        return [*rows, ("certificate", f"{self.certificate:.{digits}g} ({self._meaning()})")]

    def _meaning(self) -> str:
        full, reduced = self._small_gain.unstable_poles
        if self.certified:
            return "below 1: proves stability"
        if full != reduced:
            return f"does not apply: the controllers have {full} and {reduced} unstable poles"
        if not self.exact:
            return "at the samples" if isinstance(self._given.response, Data) else "on a surrogate"
        judge = "the poles decide" if self._loop.plant.rational else "Nyquist's criterion decides"
        return f"inconclusive; {judge}"


def _peaks(loop: Loop) -> Mapping[str, float]:
    with blas_threads():
        return ReadOnly({name: peak.gain for name, peak in loop.peaks.items()})


def _matrices(sys: Dense) -> tuple[Array, Array, Array, Array, float]:
    return sys.A, sys.B, sys.C, sys.D, float(sys.noise)
