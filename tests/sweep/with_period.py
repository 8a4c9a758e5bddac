"""The continuous draws again, with dt=, and a plain evaluation of the sampled loop."""

import pickle
import re
import traceback
import warnings
from dataclasses import replace

import control as ct
import numpy as np
import scipy.linalg as la
from draws import Draw
from judge import BOUNDS, WITHHELD, Truth
from plain import Axis, Loop, Model, closed_poles, dead_time, gain, side_by_side

import control_wirka as cw

CLOSE = 1e-2
ORDERS = np.arange(-12, 13)  # of the aliases


def draw_with_period(seed):
    """Return a continuous case of the default method, at a period from short to too long."""
    for attempt in range(100):
        draw = Draw([seed, attempt])
        case = draw.case()
        if not (draw.dt or isinstance(case.sys, ct.FrequencyResponseData) or case.name == "gap"):
            break
    for name in ("method", "max_pole"):
        case.options.pop(name, None)
    scale = min([1 / draw.speed, *(loop.delay_margin or np.inf for loop in case.loops)])
    case.options["dt"] = float(draw.pick(0.01, 0.1, 0.3, 0.3, 1, 2) * scale)
    return case


def faults_with_period(case):
    """Return what is wrong with the library's answer, in words."""
    truth, dt = Truth(case), case.options["dt"]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            infos = cw.wreduce(case.sys, **case.options, full_output=True)[1]
        except ValueError as error:
            fastest = abs((truth.marginal + truth.unstable).poles).max(initial=0)
            excused = (
                "too long" in str(error) and fastest * dt > np.pi or truth.explains(str(error))
            )
            return [] if excused else ["".join(traceback.format_exception(error)[-3:])]
        infos = infos if isinstance(infos, list) else [infos]
        for info in infos:
            assert repr(info) and pickle.loads(pickle.dumps(info)).h2_error == info.h2_error
    found = [f"warned: {each.message}" for each in caught if not truth.expects(each)]
    if not any(re.search(WITHHELD, str(each.message)) for each in caught):
        with np.errstate(divide="ignore", invalid="ignore"):
            found += [f"order {x.order}: {fault}" for x in infos for fault in faults_of(x, truth)]
    return found


def faults_of(info, truth):
    case, dt, Kd = truth.case, truth.options["dt"], Model.of(info.model)
    if info.model.dt != dt:
        yield f"dt is {info.model.dt}"
    for pole in case.boundary:
        if abs(np.linalg.eigvals(Kd.A) - np.exp(pole * dt)).min() > 1e-6:
            yield f"the boundary pole {pole:.4g} moved"

    def error(omega):
        return (hold(omega, dt) if case.loops else 1) * Kd(omega) - case.model(omega)

    poles = np.concatenate(
        [Kd.poles, truth.valleys, truth.rest.poles, *(W.poles for W in case.weights.values())]
    )
    if "band" not in truth.options and not len(case.boundary):
        errors = [
            Axis(np.append(poles, loop.poles if loop else []), dt).h2(truth.weighted(error, loop))
            for loop in case.loops or [None]
        ]
        true = np.sqrt(np.mean(np.square(errors)) / dt)
        if abs(info.h2_error - true) > max(CLOSE, truth.close) * true + truth.floors[2] + 1e-11:
            yield f"h2_error is {info.h2_error:.6g}, not {true:.6g}"

    worst = dict.fromkeys(BOUNDS, 0)
    for check, full in zip(info.loops, case.loops):
        loop = Sampled(full, (-1 if truth.lft else 1) * Kd)
        if abs(loop.margin) > 1e-7 and check.stable != (loop.margin > 0):
            yield f"stable is {check.stable}, with a margin of {loop.margin:.3g}"
        for name, true in loop.figures() if check.stable and loop.margin > 0 else ():
            said = check.peaks[name] if name in check.peaks else getattr(check, name)
            if not abs(said - true) <= max(CLOSE, truth.close) * true + 1e-12:
                yield f"{name} is {said:.6g}, not {true:.6g}"
        worst = {name: max(worst[name], getattr(check, BOUNDS[name][0])) for name in BOUNDS}
    for name, figure in worst.items() if case.loops else ():
        limit = truth.limit(name, 1)
        if abs(figure / limit - 1) > CLOSE and (figure > limit) != (name in info.unmet):
            yield f"unmet is {info.unmet}, with {figure:.6g} for {name}={limit}"


def hold(omega, dt):
    return (np.sinc(omega * dt / (2 * np.pi)) * np.exp(-0.5j * omega * dt))[:, None, None]


def behind_hold(P, delays, dt):
    """Return the sampled plant, with a state for each input of the sample before."""
    whole, late = np.divmod(delays, dt)
    n, m = P.B.shape
    flow = P.held(dt)
    now = np.hstack([P.held(dt - each).B[:, [k]] for k, each in enumerate(late)])
    A = np.block([[flow.A, flow.B - now], [np.zeros((m, n + m))]])
    C = np.hstack([P.C, P.D * (late > 0)])
    sampled = Model(A, np.vstack([now, np.eye(m)]), C, P.D * (late == 0), dt)
    return sampled @ side_by_side([dead_time(each * dt, dt) for each in whole])


class Sampled:
    """A discrete controller on the plant of a continuous loop."""

    def __init__(self, full, K):
        self.full, self.dt = full, K.dt
        self.discrete = Loop(behind_hold(full.P, full.delays, K.dt), 0 * full.delays, K)
        self.margin = -closed_poles(self.discrete.P, K).real.max(initial=-np.inf) * K.dt

    def load(self, omega):
        P = self.full.plant(omega)
        return P - hold(omega, self.dt) * P @ self.discrete.KS(omega) @ P

    def lifted(self, omega):
        """Return the gain across the aliases. Only the baseband reaches the sampler directly."""
        aliases = [omega + 2 * np.pi * k / self.dt for k in ORDERS]
        P = [self.full.plant(each) for each in aliases]
        proper = replace(self.full, P=replace(self.full.P, D=0 * self.full.P.D))
        row = np.dstack([(proper if k else self.full).plant(w) for k, w in zip(ORDERS, aliases)])
        column = np.hstack([each * hold(w, self.dt) for each, w in zip(P, aliases)])
        direct = np.array([la.block_diag(*blocks) for blocks in zip(*P)])
        return gain(direct - column @ self.discrete.KS(omega) @ row)

    def figures(self):
        """Yield each figure that this plain evaluation can be trusted for, with its name."""
        full, loop = self.full, self.discrete
        for name in ("S", "Si", "KS"):
            yield name, loop.peaks[name]
        poles = np.concatenate([loop.poles, full.poles, full.K.poles])
        corner = 10 * abs(full.K.poles).max(initial=0)
        if corner * self.dt > 1e-4:
            axis = Axis(np.append(poles, -corner), self.dt)
            reduced, before = (
                axis.h2(lambda w, x=x: x.KS(w) / (1 + 1j * w / corner)[:, None, None])
                for x in (loop, full)
            )
            yield "noise_ratio", reduced / before
        if abs(full.P.poles).min(initial=1 / self.dt) * self.dt < 1e-5:
            return  # beside an integrator the plain formulas cancel

        def lines(SP):
            return np.hstack([la.norm(SP, axis=1), la.norm(SP, axis=2)]) + 1e-8 * full.peaks["SP"]

        axis = Axis(poles, self.dt)
        if abs(full.K.poles.real).min(initial=1 / self.dt) * self.dt > 1e-5:
            yield (
                "rejection_loss",
                axis.highest(lambda w: (lines(self.load(w)) / lines(full.SP(w))).max(axis=1)),
            )
        if abs(full.P.poles).max(initial=0) * self.dt < 3 and not full.P.D.any():
            yield "SP", axis.highest(self.lifted)
