"""Hold what `wreduce` returns, reports and warns of against a plain evaluation."""

import pickle
import re
import traceback
import warnings
from dataclasses import replace
from functools import cached_property

import control as ct
import numpy as np
from draws import EFFORT, generalised
from plain import Axis, Loop, Model, coprime_factors, gain, nu_gap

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
    "|raises the|loses rejection|the gap is"
)


def faults(case):
    """Return what is wrong with the library's answer to a case, in words."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            models, infos = cw.wreduce(case.sys, **case.options, full_output=True)
        except (ValueError, TypeError) as error:
            if not Truth(case).explains(str(error)):
                return [f"refused: {''.join(traceback.format_exception(error)[-3:])}"]
            return []
        if not isinstance(infos, list):
            models, infos = [models], [infos]
        for info in infos:
            assert repr(info) and pickle.loads(pickle.dumps(info)).h2_error == info.h2_error
    truth, said = Truth(case), [str(each.message) for each in caught]
    found = [
        f"warned: {each.category.__name__}: {each.message} ({each.filename}:{each.lineno})"
        for each in caught
        if not truth.expects(each)
    ]
    if any(re.search(WITHHELD, words) for words in said):
        return found
    orders = np.atleast_1d(case.options.get("orders", infos[0].order))
    answers = [Answer(truth, *each, said) for each in zip(orders, models, infos)]
    answers.sort(key=lambda answer: answer.order)
    with np.errstate(divide="ignore", invalid="ignore"):
        for lower, answer in zip([None, *answers], answers):
            found += [f"order {answer.order}: {fault}" for fault in answer.faults(lower)]
    return found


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
                G = self.model(omega)
                levels, U = np.linalg.eigh(G @ G.mT.conj())
                E = U.mT.conj() @ E / np.sqrt(abs(levels) + self.floor**2)[..., None]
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
        (low, high), dt = self.options.get("band", (0, np.inf)), self.model.dt
        if dt:
            omega = np.tan(omega * dt / 2)
            low, high = (np.tan(w * dt / 2) if w * dt < np.pi else np.inf for w in (low, high))
        omega = np.maximum(omega, 1e-50)
        x = low / omega if high == np.inf else (omega - low * high / omega) / (high - low)
        return 1 / np.sqrt(1 + x**4)

    def norm(self, response, p, poles=()):
        """Return the weighted norm: over several plants, the root mean square or the largest."""
        if self.is_data:
            E = self.weighted(response, None)(self.case.sys.omega)
            return np.sqrt(np.sum(abs(E) ** 2) / len(E)) if p == 2 else gain(E).max()
        edges = np.array([w for w in self.options.get("band", ()) if 0 < w < np.inf])
        poles = np.concatenate(
            [poles, self.rest.poles, 1j * edges - 0.3 * np.ptp(edges) if len(edges) > 1 else -edges]
            + [self.valleys, *(weight.poles for weight in self.case.weights.values())]
        )
        norms = []
        for loop in self.case.loops or [None]:
            axis = loop.axis(poles) if loop else Axis(poles, self.model.dt)
            norms.append((axis.h2 if p == 2 else axis.hinf)(self.weighted(response, loop)))
        return np.sqrt(np.mean(np.square(norms))) if p == 2 else max(norms)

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


class Answer:
    """The result at one order, with the checks on it."""

    def __init__(self, truth, order, returned, info, said):
        self.truth, self.order, self.returned, self.info = truth, order, returned, info
        self.options, self.model = truth.options, Model.of(info.model)
        self.said = [w for w in said if re.search(rf"order ({order}|{info.order})\b|rtol", w)]
        self.marginal, self.rest = self.model.split(self.model.nearest(truth.case.boundary))
        K = -1 * self.model if truth.lft else self.model
        self.loops = [Loop(loop.P, loop.delays, K) for loop in truth.case.loops]
        self.keeps_loops = all(check.stable for check in info.loops)

    def faults(self, lower):
        yield from self.form()
        if self.truth.case.name == "gap":
            yield from self.gap()
        else:
            yield from self.dc_gain()
            yield from self.poles()
            yield from self.errors()
        for k, each in enumerate(zip(self.info.loops, self.loops, self.truth.case.loops)):
            yield from (f"loop {k}: {fault}" for fault in self.loop(*each))
        yield from self.bounds()
        yield from self.goal(lower)

    def differs(self, name, reported, true, floor=0.0):
        if (
            reported != true
            and not abs(reported - true) <= self.truth.close * min(reported, true) + floor
        ):
            yield f"{name} is reported as {reported:.6g}, but is {true:.6g}"

    def warns(self, words, due):
        if due != any(words in each for each in self.said):
            yield f"the warning '{words}' is {'missing' if due else 'undue'}"

    def form(self):
        sys, info, truth = self.truth.case.sys, self.info, self.truth
        kind = ct.TransferFunction if isinstance(sys, ct.TransferFunction) else ct.StateSpace
        if not isinstance(self.returned, kind) or repr(self.returned.dt) != repr(sys.dt):
            yield f"the result is a {type(self.returned).__name__} with dt={self.returned.dt}"
        if not self.model.order == info.order <= self.order:
            yield f"the result has {self.model.order} states, and reports {info.order}"
        yield from self.warns(f"order {self.order} was asked for", info.order < self.order)
        if info.order == self.order and not info.converged:
            yield from self.warns("did not converge", True)
        moves_D = "fit_feedthrough" in self.options or (
            "match_dc" in self.options and info.method == "fwbt"
        )
        if not moves_D and abs(self.model.D - truth.model.D).max() > 1e-9 * truth.gain:
            yield f"D moved by {abs(self.model.D - truth.model.D).max():.3g}"

    def dc_gain(self):
        truth = self.truth
        if "match_dc" in self.options and self.info.stable:
            miss = abs(self.rest([0]) - truth.rest([0])).max()
            if miss > 1e-6 * max(truth.gain, abs(truth.rest([0])).max()):
                yield f"the DC gain is off by {miss:.3g}, beside gains of {truth.gain:.3g}"

    def gap(self):
        truth, info = self.truth, self.info
        if info.stable:
            true = nu_gap(truth.model, self.model)
            yield from self.differs("the gap", info.hinf_error, true, 1e-6)
            yield from self.differs("relative_error", info.relative_error, true, 1e-6)
            if (info.lower_bound or 0) > true * (1 + CLOSE) + 1e-6:
                yield f"the lower bound {info.lower_bound:.6g} is above the gap {true:.6g}"
        if not truth.marginal.order:
            yield from self.dc_gain()

    def poles(self):
        truth, poles = self.truth, self.rest.poles
        omega = np.array([0.7, 1.9]) * abs(np.append(truth.model.poles, 1)).clip(1e-3).min()
        omega = omega + np.median(abs(np.append(truth.model.poles, omega))) / 3

        def same(first, second):
            apart, size = abs(first(omega) - second(omega)).max(), abs(second(omega)).max()
            return first.order == second.order and apart <= 1e-4 * size

        if not same(self.marginal, truth.marginal):
            yield f"the boundary poles {truth.marginal.poles} became {self.marginal.poles}"
        kept = same(self.rest.split(poles.real > 0)[0], truth.unstable)
        if kept != self.info.stable and not (truth.may_move and truth.unstable.order):
            yield f"stable is {self.info.stable}, with poles {poles}"
        if truth.auto and not self.info.stable:
            yield "the default method made an unstable model"
        if self.info.order == self.order:
            yield from self.warns("made unstable", not self.info.stable)
        default = truth.has_defaults and truth.auto and "max_pole gave way" not in self.info.reason
        limit = (
            3 * abs(truth.model.poles).max(initial=0) if default and self.keeps_loops else np.inf
        )
        limit = np.inf if self.model.dt else self.options.get("max_pole", limit)
        if abs(poles).max(initial=0) > limit * (1 + 1e-6):
            yield f"a pole of size {abs(poles).max():.6g} is beyond max_pole={limit:.6g}"

    def error(self, p):
        if not self.info.stable:
            return np.inf
        truth = self.truth
        return truth.norm(lambda omega: truth.rest(omega) - self.rest(omega), p, self.rest.poles)

    def errors(self):
        info, truth = self.info, self.truth
        if truth.is_measured:  # the errors are then those over the samples alone
            return
        errors = {p: self.error(p) for p in (2, np.inf)}
        yield from self.differs("h2_error", info.h2_error, errors[2], truth.floors[2])
        yield from self.differs("hinf_error", info.hinf_error, errors[np.inf], truth.floors[np.inf])
        if size := 1 if truth.case.name and truth.p > 2 else truth.sizes[truth.p]:
            true, floor = errors[truth.p] / size, truth.floors[truth.p] / size
            yield from self.differs("relative_error", info.relative_error, true, floor)
        if (info.lower_bound or 0) > errors[np.inf] * (1 + CLOSE) + truth.floors[np.inf]:
            yield f"the lower bound {info.lower_bound:.6g} is above the error {errors[np.inf]:.6g}"

    def loop(self, check, loop, full):
        if abs(loop.margin) < (0.02 if not check.exact else 1e-6) * full.margin:
            return
        if check.stable != (loop.margin > 0):
            yield f"stable is {check.stable}, but the margin is {loop.margin:.3g}"
            return
        if not check.stable:
            if check.certified or check.peak_ratio < np.inf or check.delay_margin:
                yield "a lost loop has finite figures"
            return
        if not check.exact and loop.peaks["S"] > 20:
            return
        for name, peak in loop.peaks.items():
            yield from self.differs(f"the peak of {name}", check.peaks[name], peak, 1e-12)
            yield from self.differs(f"the full {name}", check.full_peaks[name], full.peaks[name])
        ratio = max(peak / full.peaks[name] for name, peak in loop.peaks.items())
        yield from self.differs("peak_ratio", check.peak_ratio, ratio)
        yield from self.differs("rejection_loss", check.rejection_loss, loop.rejection_loss(full))
        if self.truth.rest.order:
            yield from self.differs("noise_ratio", check.noise_ratio, loop.noise_ratio(full), 1e-9)
        yield from self.differs("delay_margin", check.delay_margin, loop.delay_margin)
        yield from self.differs("full_delay_margin", check.full_delay_margin, full.delay_margin)
        if self.truth.lft:
            yield from self.differs("norm", check.norm, self.truth.closed_norm(loop))
            yield from self.differs("full_norm", check.full_norm, self.truth.closed_norm(full))

    def figure(self, keyword):
        """Return what a bound limits. The figures of the loops are checked by themselves."""
        if self.loops:
            return max(getattr(check, BOUNDS[keyword][0]) for check in self.info.loops)
        truth = self.truth
        stable = self.rest.split(self.rest.nearest(truth.unstable.poles))[1]
        full = replace(truth.stable, D=truth.model.D)
        if truth.is_data:
            return np.nan
        axis = Axis(np.append(stable.poles, full.poles), self.model.dt)
        return axis.hinf(stable) / axis.hinf(full)

    def bounds(self):
        truth, info = self.truth, self.info
        if info.order == self.order:
            yield from self.warns("destabilises", not self.keeps_loops)
        if not info.stable:
            return
        for keyword, (*_, words) in BOUNDS.items():
            limit, alarm = truth.limit(keyword, 1), truth.limit(keyword, 2)
            figure = self.figure(keyword) if min(limit, alarm) < np.inf else 0
            if abs(figure / limit - 1) > CLOSE and (figure > limit) != (keyword in info.unmet):
                yield f"unmet is {info.unmet}, with {figure:.6g} for {keyword}={limit}"
            if self.keeps_loops and info.order == self.order and abs(figure / alarm - 1) > CLOSE:
                yield from self.warns(words, figure > alarm)

    @property
    def cost(self):
        if self.truth.lft:
            norms = [check.norm for check in self.info.loops]
            return max(norms) if self.truth.p == np.inf else np.sqrt(np.mean(np.square(norms)))
        return self.info.h2_error if self.truth.p == 2 else self.info.hinf_error

    def goal(self, lower):
        truth, info = self.truth, self.info
        meets = self.keeps_loops and not info.unmet
        if rtol := self.options.get("rtol"):
            growth = (check.norm / check.full_norm - 1 for check in info.loops)
            shortfall = max(growth) if truth.lft else info.relative_error
            if not truth.is_data:
                yield from self.warns("meets rtol", not (meets and shortfall <= rtol))
        hindered = "max_pole" in self.options or self.options.get("max_noise", 1) < 1
        if self.order >= truth.model.order and not (hindered or truth.is_data or rtol):
            if not meets:
                yield f"the full order misses {info.unmet or 'the loop'}"
            elif not truth.lft and self.cost > 100 * truth.floors[truth.p]:
                yield f"the full order has an error of {self.cost:.3g}"
        if not (lower and truth.auto and lower.keeps_loops):
            return
        if not self.keeps_loops or info.unmet and not lower.info.unmet:
            yield f"it misses {info.unmet or 'the loop'}, which order {lower.order} keeps"
            return
        comparable = not lower.info.unmet and "matched" not in info.reason
        if comparable and self.cost > lower.cost * (1 + CLOSE) + truth.floors[truth.p]:
            yield f"its cost {self.cost:.6g} is above {lower.cost:.6g} at order {lower.order}"
