"""The checks on the result at one order. Each yields its faults, in words."""

import re
from dataclasses import replace

import control as ct
import numpy as np
from held import HeldLoop, hold
from plain import Axis, Loop, Model, gain, nu_gap
from truth import BOUNDS, CLOSE

ROUGHLY = 0.03  # how well a figure must agree that rests on a few aliases, or turns of a delay


class Answer:
    """The result at one order, with the checks on it."""

    def __init__(self, truth, order, returned, info, said):
        self.truth, self.order, self.returned, self.info = truth, order, returned, info
        self.options, self.model = truth.options, Model.of(info.model)
        self.said = [w for w in said if re.search(rf"order ({order}|{info.order})\b|rtol", w)]
        self.marginal, self.rest = self.model.split(self.model.nearest(truth.case.boundary))
        K = -1 * self.model if truth.lft else self.model
        self.loops = [self.close(loop, K) for loop in truth.case.loops]
        self.keeps_loops = all(check.stable for check in info.loops)

    def close(self, loop, K):
        return Loop(loop.P, loop.delays, K)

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
        if not isinstance(self.returned, kind) or repr(self.returned.dt) != repr(
            truth.period or sys.dt
        ):
            yield f"the result is a {type(self.returned).__name__} with dt={self.returned.dt}"
        if not self.model.order == info.order <= self.order:
            yield f"the result has {self.model.order} states, and reports {info.order}"
        yield from self.warns(f"order {self.order} was asked for", info.order < self.order)
        if info.order == self.order and not info.converged:
            yield from self.warns("did not converge", True)
        moves_D = (
            truth.period
            or "fit_feedthrough" in self.options
            or ("match_dc" in self.options and info.method == "fwbt")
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
        if errors[np.inf] < 1e-6 * truth.floors[np.inf]:  # rounding, which need not roll off
            errors[2] = 0.0
        ripple = ROUGHLY * errors[2] if "delay" in self.options and errors[2] < np.inf else 0
        yield from self.differs("h2_error", info.h2_error, errors[2], truth.floors[2] + ripple)
        yield from self.differs("hinf_error", info.hinf_error, errors[np.inf], truth.floors[np.inf])
        if size := 1 if truth.case.name and truth.p > 2 else truth.sizes[truth.p]:
            floor = (truth.floors[truth.p] + (ripple if truth.p == 2 else 0)) / size
            true = errors[truth.p] / size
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
        if check.exact or check.peaks["S"] < 20:
            yield from self.figures(check, loop, full)

    def figures(self, check, loop, full):
        for name, peak in loop.peaks.items():
            yield from self.differs(f"the peak of {name}", check.peaks[name], peak, 1e-12)
            yield from self.differs(f"the full {name}", check.full_peaks[name], full.peaks[name])
        ratio = max(peak / full.peaks[name] for name, peak in loop.peaks.items())
        yield from self.differs("peak_ratio", check.peak_ratio, ratio)
        yield from self.differs("rejection_loss", check.rejection_loss, loop.rejection_loss(full))
        yield from self.noise(check, loop, full)
        yield from self.differs("delay_margin", check.delay_margin, loop.delay_margin)
        yield from self.differs("full_delay_margin", check.full_delay_margin, full.delay_margin)
        if self.truth.lft:
            yield from self.differs("norm", check.norm, self.truth.closed_norm(loop))
            yield from self.differs("full_norm", check.full_norm, self.truth.closed_norm(full))

    def noise(self, check, loop, full):
        if self.truth.rest.order:  # or else the noise has no bandwidth of the controller's
            ratio = loop.noise_ratio(full)
            ripple = ROUGHLY * ratio * loop.delays.any()
            yield from self.differs("noise_ratio", check.noise_ratio, ratio, 1e-9 + ripple)

    def figure(self, keyword):
        """Return what a bound limits. The figures of the loops are checked by themselves."""
        if self.loops:
            return max(getattr(check, BOUNDS[keyword][0]) for check in self.info.loops)
        truth = self.truth
        stable = self.rest.split(self.rest.nearest(truth.unstable.poles))[1]
        full = replace(truth.stable, D=truth.model.D)
        if truth.period:
            return np.nan
        axis = Axis(np.append(stable.poles, full.poles), self.model.dt)
        peak = gain(full(truth.case.sys.omega)).max() if truth.is_data else axis.hinf(full)
        return axis.hinf(stable) / peak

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
        hindered = (
            truth.period or "max_pole" in self.options or self.options.get("max_noise", 1) < 1
        )
        if self.order >= truth.model.order and not (hindered or truth.is_data or rtol):
            if not meets:
                yield f"the full order misses {info.unmet or 'the loop'}"
            elif not truth.lft and self.cost > 100 * truth.floors[truth.p]:
                yield f"the full order has an error of {self.cost:.3g}"
        if not (lower and truth.auto and lower.keeps_loops):
            return
        clearly = any(self.figure(each) > truth.limit(each, 1) * (1 + CLOSE) for each in info.unmet)
        if not self.keeps_loops or clearly and not lower.info.unmet:
            yield f"it misses {info.unmet or 'the loop'}, which order {lower.order} keeps"
            return
        comparable = not lower.info.unmet and "matched" not in info.reason
        if comparable and self.cost > lower.cost * (1 + CLOSE) + truth.floors[truth.p]:
            yield f"its cost {self.cost:.6g} is above {lower.cost:.6g} at order {lower.order}"


class SampledAnswer(Answer):
    """The result of dt=, held against the continuous design up to the Nyquist frequency."""

    def close(self, loop, K):
        return HeldLoop(loop.P, loop.delays, K)

    def dc_gain(self):
        if not self.truth.marginal.order:
            yield from super().dc_gain()

    def poles(self):
        truth, dt = self.truth, self.model.dt
        apart = np.poly(self.marginal.poles * dt) - np.poly(truth.case.boundary * dt)
        if np.any(abs(apart) > 1e-7):
            yield f"the boundary poles {truth.case.boundary} became {self.marginal.poles}"
        unstable = np.sum(self.rest.poles.real > 0)
        if not self.info.stable or unstable != truth.unstable.order and not truth.may_move:
            yield f"stable is {self.info.stable}, with poles {self.rest.poles}"

    def errors(self):
        truth, info, dt = self.truth, self.info, self.model.dt
        if truth.is_measured or np.sum(truth.case.boundary == 0) > 1:  # 1 / s² would not cancel
            return

        def error(omega):
            return self.model(omega) * (hold(omega, dt) if self.loops else 1) - truth.model(omega)

        for name, p in (("h2_error", 2), ("hinf_error", np.inf)):
            true = truth.norm(error, p, self.rest.poles, dt)
            yield from self.differs(name, getattr(info, name), true, truth.floors[p] + true / 100)

    def figures(self, check, loop, full):
        for name in ("S", "Si", "KS"):
            peak = loop.at_instants.peaks[name]
            yield from self.differs(f"the peak of {name}", check.peaks[name], peak, 1e-12)
        if check.exact and (margin := check.delay_margin) < 50 * loop.K.dt:
            kept = [
                replace(loop, delays=loop.delays + k * margin).margin > 0 for k in (0.98, 1.002)
            ]
            if kept != [True, False]:
                yield f"around the delay margin {margin:.6g}, stability is {kept}"
        yield from self.noise(check, loop, full)
        if loop.P.D.any() or np.sum(abs(loop.P.poles) < 1e-7) > 1:
            return
        if abs(loop.P.poles).max(initial=0) * loop.K.dt < 3:
            peak = loop.load_peak
            yield from self.differs("the peak of SP", check.peaks["SP"], peak, ROUGHLY * peak)
        # Beside a tone or a double integrator, the loss is that of the ripple between samples.
        if self.truth.marginal.order < 2:
            loss = loop.rejection_loss(full)
            yield from self.differs("rejection_loss", check.rejection_loss, loss, ROUGHLY * loss)
