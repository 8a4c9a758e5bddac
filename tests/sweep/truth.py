"""The parts, the weights and the bounds of a case, and what it may be refused or warned for."""

import re
from dataclasses import replace
from functools import cached_property

import control as ct
import numpy as np
from draws import EFFORT, generalised
from plain import Axis, coprime_factors, gain

import control_wirka as cw

CLOSE = 2e-3  # how well a figure must agree
MEASURED = 0.1  # and one that rests on a measured plant
# The keyword of each bound: its figure, default, alarm, and the words of its warning.
BOUNDS = {
    "max_peak": ("peak_ratio", 1.25, 2, "raises the peak"),
    "max_rejection_loss": ("rejection_loss", 2, 4, "loses rejection"),
    "max_noise": ("noise_ratio", 1.25, 2, "RMS noise"),
}
# Warnings that withhold the figures, and those that the checks below account for.
WITHHELD = "coefficients|[Mm]easure (more|at|from|up|down|between)|more frequencies"
KNOWN = (
    "was asked for|did not converge|made unstable|destabilises|meets rtol|cannot carry its order"
    "|raises the|RMS noise|loses rejection|the gap is"
)


class Truth:
    """The parts, the weights and the bounds of a case."""

    def __init__(self, case):
        self.case, self.options, self.model = case, case.options, case.model
        self.marginal, self.rest = self.model.split(self.model.nearest(case.boundary))
        self.unstable, stable = self.rest.split(self.rest.poles.real > 0)
        self.stable = replace(stable, D=0 * stable.D)
        D = abs(self.model.D).max()
        self.gain = abs(self.rest(abs(self.rest.poles) + 1e-9)).max(initial=D) or 1.0
        self.kept = self.marginal.order + self.unstable.order
        self.auto, self.lft = "method" not in self.options, "lft" in self.options
        self.is_data = isinstance(case.sys, ct.FrequencyResponseData)
        peak = self.lft or case.name and not self.is_data
        self.p = float(self.options.get("p", np.inf if peak else 2))
        plants = self.options.get("plant")
        self.plants = plants if isinstance(plants, list) else [plants]
        self.is_measured = any(isinstance(P, ct.FrequencyResponseData) for P in self.plants)
        self.close = MEASURED if self.is_measured else CLOSE
        self.has_defaults = "plant" in self.options and self.options.get("max_peak") != np.inf
        self.period = self.options.get("dt", 0)
        self.may_move = self.auto and bool(case.loops)

    def explains(self, refusal):
        """Return whether the refusal names a cause that the case has."""
        case, options = self.case, self.options
        lowest = np.min(options.get("orders", np.inf))
        moves = self.auto and (self.lft or self.has_defaults)
        least = self.marginal.order if moves else self.kept
        fastest = abs((self.marginal + self.unstable).poles).max(initial=0)
        rank = min(*self.model.D.shape, self.stable.order)
        causes = {
            "too low: the model has": lowest < least,
            "too low for match_dc": "match_dc" in options and lowest < self.kept + rank,
            "max_pole is for continuous": self.model.dt,
            "max_pole=.* is below": options.get("max_pole", np.inf) < fastest,
            "fit_feedthrough would make": self.p == 2 and not self.model.dt,
            "closed loop has feedthrough": self.p == 2 and self.lft and not self.model.dt,
            "no stable part": not self.stable.order and not case.loops,
            "no zero frequency": self.is_data and case.sys.omega.min() > 0,
            "gap needs a model": case.name == "gap" and self.is_data,
            "so p=2 cannot": case.name == "gap" and self.p == 2,
            "(max_peak|max_pole) cannot go": case.name == "gap",
            "cannot go with band or output_weight": case.name == "gap" and case.weights,
            "output_weight must be SISO": case.name and case.weights,
            "floor=0 needs": options.get("floor") == 0,
            "default floor": not self.stable.order,
            "max_pole.*dt|dt.*max_pole": self.period and "max_pole" in options,
            "dt applies only": self.period and not self.auto,
            "dt cannot go with weight='gap'": case.name == "gap",
            "too long for the unstable": self.period * fastest > 3,
            "wirka": len(case.loops) > 1 or "delay" in options or self.is_measured,
        }
        return any(holds and re.search(words, refusal) for words, holds in causes.items())

    def expects(self, warning):
        ours = warning.category in (cw.ReductionWarning, cw.MarginWarning)
        return ours and re.search(f"{KNOWN}|{WITHHELD}", str(warning.message))

    def limit(self, keyword, column):
        """Return the bound that was given, or else its default (column 1) or alarm (column 2)."""
        applies = self.has_defaults and (self.auto or column == 2)
        return self.options.get(keyword, BOUNDS[keyword][column] if applies else np.inf)

    def weighted(self, response, loop):
        """Return the function that gives V · response · W."""

        def function(omega):
            E = response(omega)
            if self.lft:
                left = np.hstack([loop.SP(omega), EFFORT * loop.Si(omega) * self.lag(loop, omega)])
                E = left @ E @ np.dstack([loop.S(omega) @ loop.P(omega), EFFORT * loop.S(omega)])
            elif "preserve" in self.options:
                E = loop.SP(omega) @ E @ loop.S(omega)
            elif loop:
                E = E @ loop.SP(omega)
            elif self.case.name == "relative":
                U, gains, _ = np.linalg.svd(self.model(omega))
                gains = np.pad(gains, [(0, 0), (0, E.shape[1] - gains.shape[1])])
                E = U.mT.conj() @ E / np.hypot(gains, self.floor)[..., None]
            for name, weight in self.case.weights.items():
                W = weight(omega)
                E = E * W if weight.D.size == 1 else E @ W if name == "weight" else W @ E
            return E * self.band(omega)[:, None, None]

        return function

    @cached_property
    def floor(self):
        if "floor" in self.options:
            return self.options["floor"]
        if self.is_data:
            return 1e-4 * gain(self.model(self.case.sys.omega)).max()
        return 1e-4 * Axis(self.stable.poles, self.model.dt).hinf(
            replace(self.stable, D=self.model.D)
        )

    @cached_property
    def valleys(self):
        """The poles of the relative weight, roughly: where the gain meets the floor, or a zero."""
        if self.case.name != "relative":
            return np.zeros(0)
        level = self.floor or 1e-4 * abs(self.model.D).max() or 1e-4
        return coprime_factors(1 / level * self.model).poles

    @staticmethod
    def lag(loop, omega):
        return np.exp(-1j * omega[:, None, None] * loop.delays[:, None])

    def band(self, omega):
        """Return the magnitude of the Butterworth filter."""
        low, high = self.options.get("band", (0, np.inf))
        dt = self.model.dt or self.period * self.is_data
        if dt:
            omega = np.tan(omega * dt / 2)
            low, high = (np.tan(w * dt / 2) if w * dt < np.pi else np.inf for w in (low, high))
        omega = np.maximum(omega, 1e-50)
        x = low / omega if high == np.inf else (omega - low * high / omega) / (high - low)
        return 1 / np.sqrt(1 + x**4)

    def norm(self, response, p, poles=(), period=0):
        """Return the weighted norm: over several plants, the root mean square or the largest."""
        if self.is_data:
            omega = self.case.sys.omega
            E = self.weighted(response, None)(omega[omega * period <= np.pi])
            return np.sqrt(np.sum(abs(E) ** 2) / len(E)) if p == 2 else gain(E).max()
        edges = np.array([w for w in self.options.get("band", ()) if 0 < w < np.inf])
        poles = np.concatenate(
            [poles, self.rest.poles, 1j * edges - 0.3 * np.ptp(edges) if len(edges) > 1 else -edges]
            + [self.valleys, *(weight.poles for weight in self.case.weights.values())]
        )
        # Far below a valley, the gain of integrators drowns the other singular values.
        norms, lowest = [], 1e-2 if self.case.name and self.marginal.order else 1e-4
        for loop in self.case.loops or [None]:
            axis = loop.axis(poles) if loop else Axis(poles, self.model.dt, lowest=lowest)
            if period:
                axis = Axis(np.append(poles, loop.poles if loop else []), period, lowest=3e-3)
            norms.append((axis.h2 if p == 2 else axis.hinf)(self.weighted(response, loop)))
        return np.sqrt(np.mean(np.square(norms)) / (period or 1)) if p == 2 else max(norms)

    @cached_property
    def sizes(self):
        return {p: self.norm(self.stable, p) for p in (2, np.inf)}

    @cached_property
    def floors(self):
        """The errors that are lost in the rounding of the model."""
        if self.case.name == "gap":
            return {np.inf: 1e-6}
        whole = replace(self.rest, D=0 * self.rest.D)
        return {p: 1e-6 * (self.sizes[p] + self.norm(whole, p)) + 1e-14 for p in self.sizes}

    def closed_norm(self, loop):
        """Return the norm of the generalised plant's closed loop."""
        general, (m, p) = generalised(loop.P), loop.K.D.shape

        def closed(omega):
            G = general(omega)
            return (
                G[:, :-p, :-m]
                - G[:, :-p, -m:] @ (self.lag(loop, omega) * loop.KS(omega)) @ G[:, -p:, :-m]
            )

        axis = loop.axis() if not self.has_open_boundary(loop) else self.away(loop)
        return (axis.h2 if self.p == 2 else axis.hinf)(closed)

    @staticmethod
    def has_open_boundary(loop):
        return np.any(abs(loop.P.poles) < 1e-7)

    @staticmethod
    def away(loop):
        return Axis(loop.poles, loop.K.dt, loop.delays.max(), lowest=3e-3)
