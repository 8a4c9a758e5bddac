"""From a seed to a call of `wreduce`, and the truth behind its arguments."""

from contextlib import suppress
from dataclasses import dataclass, field, replace

import control as ct
import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from plain import Loop, Model, diagonal, regulator, side_by_side

import control_wirka as cw

SHAPES = [(1, 1)] * 5 + [(2, 2), (2, 2), (1, 2), (2, 1), (3, 2)]
KINDS = ["stable"] * 4 + ["unstable"] * 2 + ["integrating"] * 2 + ["undamped", "both"]
EFFORT = 0.3  # the weight of the control signal and of the sensor noise in a generalised plant


@dataclass
class Case:
    """`sys` and `options` go to `wreduce`. The rest says what they stand for."""

    sys: object
    model: Model
    boundary: np.ndarray  # the model's poles on the stability boundary, in the s-plane
    options: dict = field(default_factory=dict)
    weights: dict = field(default_factory=dict)  # models, by their keywords
    loops: list = field(default_factory=list)  # in negative feedback
    words: list = field(default_factory=list)

    @property
    def name(self):
        """The name of a named weight."""
        return weight if isinstance(weight := self.options.get("weight"), str) else None

    def __str__(self):
        def brief(value):
            if isinstance(value, list):
                return f"[{', '.join(map(brief, value))}]"
            if isinstance(value, ct.InputOutputSystem | cw.SparseSystem):
                return type(value).__name__
            return " ".join(repr(value).split())

        options = ", ".join(f"{name}={brief(value)}" for name, value in self.options.items())
        outputs, inputs = self.model.D.shape
        return (
            f"{' '.join(self.words)} {brief(self.sys)}, {outputs}x{inputs}, "
            f"{self.model.order} states, dt={self.sys.dt}: {options}"
        )


def draw(seed):
    return Draw(seed).case()


class Draw:
    def __init__(self, seed):
        self.random = np.random.default_rng(seed)
        self.speed = self.pick(1, 1, 1, 1e-2, 1e3)
        self.dt = self.pick(0, 0, 0, 0, 0.3, 0.02) / self.speed
        self.unspecified = self.dt == 0.3 and self.chance(0.4)  # dt=True, and so a period of 1
        if self.unspecified:
            self.speed, self.dt = 0.3, 1.0

    def pick(self, *choices):
        return choices[self.random.integers(len(choices))]

    def chance(self, probability):
        return self.random.random() < probability

    def case(self):
        case = self.pick(*[self.reduction] * 4, *[self.controller] * 5, self.fit)()
        self.add_weights(case)
        self.add_method(case)
        self.add_goal(case)
        if not self.dt and self.chance(0.02 if {"method", "max_pole"} & {*case.options} else 0.3):
            shortest = np.max(case.options.get("delay", 0)) / 5.3
            case.options["dt"] = float(
                max(self.pick(0.003, 0.03, 0.1, 0.3, 1) / self.speed, shortest)
            )
        return case

    def reduction(self):
        kind = self.pick(*KINDS)
        model, boundary, words = self.system(kind, self.pick(*SHAPES), self.chance(0.3))
        model = self.pick(1, 1, 1e-5, 1e4) * model
        return Case(self.handed(model), model, boundary, words=words)

    def fit(self):
        model, boundary, words = self.system("stable", self.pick(*SHAPES), False, least=2)
        zero = [0] * self.chance(0.5)
        return Case(self.measured(model, 120, zero), model, boundary, words=words)

    def controller(self):
        while True:
            with suppress(la.LinAlgError, ValueError):  # of a Riccati equation
                P, K, boundary, words = self.pick(self.designed, self.designed, self.given)()
                loop = Loop(P, np.zeros(len(K.D)), K)
                if self.is_sound(loop):
                    break
        case = Case(None, K, boundary, loops=[loop], words=words)
        if self.chance(0.2):
            others = (replace(loop, P=factor * P) for factor in (0.85, 1.1))
            case.loops += filter(self.is_sound, others)
        if self.chance(0.25):
            self.add_delay(case)
        if self.chance(0.2):
            name, plants = "lft", [self.handed(generalised(each.P), 0) for each in case.loops]
            case.model = -1 * K
        else:
            sign = self.pick(-1, -1, 1)
            name, plants = "plant", [self.plant(-sign * each.P) for each in case.loops]
            case.options |= {"sign": 1} if sign == 1 else {}
            case.options |= {"preserve": "performance"} if self.chance(0.25) else {}
        case.options[name] = plants if len(plants) > 1 or self.chance(0.1) else plants[0]
        case.sys = self.handed(case.model)
        return case

    def designed(self):
        """Return a plant of any kind, and its LQG controller, perhaps with integral action."""
        shape = self.pick(*SHAPES)
        P, _, words = self.system(self.pick(*KINDS), shape, self.chance(0.15), least=2)
        if shape[0] > shape[1] or self.chance(0.7):
            return P, self.lqg(P), np.zeros(0), ["LQG of", *words]
        one = np.ones((1, 1))
        action = self.sampled(Model(0 * one, 0.2 * self.speed * one, one, one))
        action = side_by_side([action] * shape[0])
        return P, self.lqg(action @ P) @ action, np.zeros(shape[0]), ["integral LQG of", *words]

    def given(self):
        """Return a controller of any kind, and a plant that it stabilises."""
        shape = self.pick(*SHAPES)
        K, boundary, words = self.system(self.pick(*KINDS), shape, self.chance(0.4))
        if K.order and self.chance(0.7):
            return self.lqg(K), K, boundary, words
        P = self.system("stable", shape[::-1], False, least=1)[0]
        return self.pick(0.03, 0.3) * P, K, boundary, words

    def is_sound(self, loop):
        return loop.margin > 2e-3 * self.speed and max(loop.peaks["S"], loop.peaks["Si"]) < 8

    def add_delay(self, case):
        inputs = len(case.model.D)
        shares = self.random.uniform(0.1, 0.5, self.pick(1, inputs))
        delay = shares * min(case.loops[0].delay_margin, 2 / self.speed)
        if self.dt:
            delay = np.minimum(np.ceil(delay / self.dt), 4) * self.dt
        loops = [replace(loop, delays=delay * np.ones(inputs)) for loop in case.loops]
        direct = abs(case.loops[0].P.D).max() * abs(case.model.D).max()
        if (self.dt or not direct) and all(map(self.is_sound, loops)):
            case.loops, case.options["delay"] = loops, delay.squeeze().tolist()

    def system(self, kind, shape, feedthrough, least=0):
        """Return a model in modal form, its poles on the boundary, and words for its kind."""
        states = max(least, self.pick(0, 1, 2, 3, 3, 4, 4, 5, 5, 6, 7))
        blocks, boundary, words = [], [], [kind]
        while (left := states - sum(map(len, blocks))) > 0:
            size, damping = 10 ** self.random.uniform(-1, 0.8), 10 ** self.random.uniform(-1.7, 0)
            blocks.append(mode(size, damping) if left > 1 and self.chance(0.5) else [[-size]])
        if blocks and self.chance(0.1):  # with few channels it is not minimal
            blocks.append(blocks[-1])
            words.append("repeated")
        elif self.chance(0.1) and states:
            blocks.append(np.eye(3, k=1) - np.eye(3))
            words.append("defective")
        if kind in ("unstable", "both"):
            size = 10 ** self.random.uniform(-1, 0)
            blocks += self.pick([[[size]]], [mode(size, -0.2)], [[[size]], [[2.3 * size]]])
        if kind in ("integrating", "both"):
            blocks.append(self.pick([[0]], [[0]], [[0, 0.5], [0, 0]]))
            boundary += [0] * len(blocks[-1])
        if kind == "undamped":
            blocks.append(mode(size := self.random.uniform(0.3, 2), 0))
            boundary += [1j * size, -1j * size]
        rates = np.ones(sum(map(len, blocks)))
        if states and self.chance(0.25):
            rates = np.append(rates, self.pick(1e2, 1e3, 1e5))
            blocks.append([[-rates[-1]]])
            words.append(f"stiff ({rates[-1]:g})")
        A = diagonal(*map(np.array, blocks))
        B = self.random.standard_normal((len(A), shape[1])) * rates[:, None]
        C = self.random.standard_normal((shape[0], len(A))) / 2
        if min(shape) > 1 and kind == "stable" and self.chance(0.15):
            B[:, 0] = 0
            words.append("with an idle input")
        D = self.random.standard_normal(shape) / 3 * (feedthrough or not len(A))
        model = self.sampled(Model(self.speed * A, self.speed * B, C, D))
        return model, self.speed * np.array(boundary), words

    def sampled(self, model):
        return model.held(self.dt) if self.dt else model

    def lqg(self, P):
        """Return the observer-based controller, for negative feedback."""

        F, L = (
            regulator(10 ** self.random.uniform(-0.5, 0.5) * Model(A, B, C, 0 * C @ B, self.dt))
            for A, B, C in ((P.A, P.B, P.C), (P.A.T, P.C.T, P.B.T))
        )
        L = L.T
        return Model(P.A - P.B @ F - L @ P.C + L @ P.D @ F, L, F, 0 * P.D.T, P.dt)

    def handed(self, model, fractions=2):
        """Return the model as a user would have it: in any basis, sparse, or as fractions."""
        dt, n = self.unspecified or self.dt, model.order
        form = self.pick("modal", "rotated", "rotated", "scaled", "sparse", *["tf"] * fractions)
        if form == "tf" and (model.D.size == 1 or n < 4) and not (self.dt and n > 4):
            return ct.tf(*polynomials(model), dt)
        T = np.eye(n)
        if form in ("rotated", "scaled") and n:
            T = la.qr(self.random.standard_normal((n, n)))[0]
        scale = 10 ** self.random.uniform(-3, 3, n) if form == "scaled" else np.ones(n)
        to, back = T * scale, T.T / scale[:, None]
        A, B, C = back @ model.A @ to, back @ model.B, model.C @ to
        if form == "sparse" and n:
            E = np.eye(n) + self.pick(0, 0.25) * np.eye(n, k=1)
            return cw.SparseSystem(sp.csc_matrix(E @ A), E @ B, C, model.D, E=E, dt=dt)
        return ct.ss(A, B, C, model.D, dt, remove_useless_states=False)

    def plant(self, P):
        return self.measured(P, 1500) if self.chance(0.15) else self.handed(P)

    def measured(self, model, count, zero=()):
        top = np.pi / self.dt if self.dt else 100 * self.speed
        omega = np.append(zero, np.geomspace(2e-3 * self.speed, top, count))
        return ct.frd(model(omega).transpose(1, 2, 0), omega, dt=self.unspecified or self.dt)

    def add_weights(self, case):
        if "lft" in case.options:
            return
        outputs, inputs = case.model.D.shape
        if case.loops:
            outputs = inputs = inputs if "preserve" in case.options else outputs
        share = 0.4 if case.loops else 1
        if not case.loops and self.chance(0.35):
            self.add_named_weight(case)
        elif self.chance(0.2 * share):
            low, high = self.speed * np.array(self.pick((0.3, 2), (0, 1), (0.5, np.inf), (1, 1.2)))
            case.options["band"] = float(low), float(high)
        elif self.chance(0.5 * share):
            self.add_weight(case, "weight", self.pick((1, 1), (inputs, inputs), (inputs, 1)))
        if self.chance(0.05 if case.name else 0.25 * share):
            self.add_weight(case, "output_weight", self.pick((1, 1), (outputs, outputs)))

    def add_named_weight(self, case):
        case.options["weight"] = self.pick("relative", "gap")
        if case.name == "relative" and self.chance(0.4):
            size = abs(case.model([self.speed])).max()
            case.options["floor"] = self.pick(0, 1e-3, 0.1) * float(size)
        if case.name == "relative" and self.chance(0.2):
            case.options["band"] = 0.3 * self.speed, 2.0 * self.speed

    def add_weight(self, case, name, shape):
        if self.chance(0.2):
            case.options[name] = self.random.standard_normal(shape)
            case.weights[name] = Model.gain(case.options[name], self.dt)
            return
        kind = self.pick("stable", "stable", "stable", "unstable")
        case.weights[name] = self.system(kind, shape, self.chance(0.5), least=1)[0]
        case.options[name] = self.handed(case.weights[name])

    def add_method(self, case):
        options, is_data = case.options, isinstance(case.sys, ct.FrequencyResponseData)
        if not is_data and self.chance(0.3):
            options["method"] = self.pick("fwbt", "wirka", "irka")
        else:
            if self.chance(0.3):
                options["p"] = 2 if "lft" in options or case.name and not is_data else "inf"
            if self.chance(0.25):
                options["fit_feedthrough"] = True
            if self.chance(0.02 if self.dt else 0.2):
                options["max_pole"] = self.speed * self.pick(0.5, 3, 20, np.inf)
        if self.chance(0.25):
            options["match_dc"] = True
        if self.chance(0.2):
            options["max_peak"] = self.pick(1, 1.05, 1.5, 3, np.inf, np.inf)
        if case.loops and self.chance(0.15):
            options["max_rejection_loss"] = self.pick(1.1, 1.5, 5, np.inf)
        if case.loops and self.chance(0.2):
            options["max_noise"] = self.pick(0.5, 0.9, 1, 2, np.inf)

    def add_goal(self, case):
        if self.chance(0.15):
            case.options["rtol"] = self.pick(2, 0.5, 0.1, 1e-2, 1e-4)
            return
        kept = np.sum(case.model.poles.real > -1e-4 * self.speed)
        kept = 0 if case.name == "gap" else kept
        least = kept if self.chance(0.8) else len(case.boundary) * self.chance(0.8)
        orders = self.random.permutation(np.arange(least, case.model.order + 2)).tolist()
        case.options["orders"] = self.pick(orders[0], orders[:2], orders[:3])


def mode(size, damping):
    real, imaginary = -size * damping, size * np.sqrt(1 - damping**2)
    return [[real, imaginary], [-imaginary, real]]


def polynomials(model):
    """Return the numerators and denominators, from det(sI - A + b c) = (1 + G) det(sI - A)."""

    def characteristic(A):
        return np.atleast_1d(np.poly(np.linalg.eigvals(A))).real

    den = characteristic(model.A)

    def numerator(b, c, d):
        scale = (abs(model.A).max(initial=0) or 1) / (abs(np.outer(b, c)).max(initial=0) or 1)
        return (characteristic(model.A - scale * np.outer(b, c)) - den) / scale + d * den

    num = [[numerator(b, c, d) for b, d in zip(model.B.T, row)] for c, row in zip(model.C, model.D)]
    return num, [[den] * len(row) for row in num]


def generalised(P):
    """Return the plant from a load, sensor noise and u, to the output, the effort and y."""
    p, m = P.D.shape
    inputs = np.hstack([np.eye(m), np.zeros((m, p)), np.eye(m)])
    outputs = np.vstack([np.eye(p), np.zeros((m, p)), np.eye(p)])
    direct = np.zeros((2 * p + m, 2 * m + p))
    direct[p : p + m, m + p :], direct[p + m :, m : m + p] = EFFORT * np.eye(m), EFFORT * np.eye(p)
    return Model.gain(outputs, P.dt) @ P @ Model.gain(inputs, P.dt) + Model.gain(direct, P.dt)
