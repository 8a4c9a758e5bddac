"""Models, norms and loops by brute force, with NumPy and SciPy alone."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import factorial

import numpy as np
import scipy.linalg as la
import scipy.signal

NODES, WEIGHTS = np.polynomial.legendre.leggauss(4)
AROUND = np.append(0, 0.4 * 1.8 ** np.arange(40))  # a pole's frequency, in units of its damping


@dataclass(frozen=True, eq=False)
class Model:
    """A state-space model. Its response is (frequency, output, input)."""

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray
    dt: float = 0

    @classmethod
    def of(cls, sys):
        return cls(sys.A, sys.B, sys.C, sys.D, float(sys.dt))

    @classmethod
    def gain(cls, D, dt=0):
        return cls(np.zeros((0, 0)), np.zeros((0, D.shape[1])), np.zeros((len(D), 0)), D, dt)

    @property
    def order(self):
        return len(self.A)

    @cached_property
    def poles(self):
        """The poles in the s-plane. Those of a delay lie far to the left."""
        return self.in_s(np.linalg.eigvals(self.A))

    def in_s(self, values):
        return np.log(values + 1e-30 + 0j) / self.dt if self.dt else values + 0j

    def __call__(self, omega):
        s = 1j * np.asarray(omega)[:, None, None]
        eye = np.eye(self.order)
        pencil = np.expm1(s * self.dt) * eye - (self.A - eye) if self.dt else s * eye - self.A
        return self.C @ np.linalg.solve(pencil, self.B[None]) + self.D

    def __add__(self, other):
        B, C = np.vstack([self.B, other.B]), np.hstack([self.C, other.C])
        return Model(diagonal(self.A, other.A), B, C, self.D + other.D, self.dt)

    def __rmul__(self, factor):
        return replace(self, C=factor * self.C, D=factor * self.D)

    def __matmul__(self, other):
        A = diagonal(self.A, other.A)
        A[: self.order, self.order :] = self.B @ other.C
        B, C = np.vstack([self.B @ other.D, other.B]), np.hstack([self.C, self.D @ other.C])
        return Model(A, B, C, self.D @ other.D, self.dt)

    def split(self, chosen):
        """Return the part with the poles that a mask over `poles` chooses, and the rest with D."""
        nothing, k = Model.gain(0 * self.D, self.dt), int(np.sum(chosen))
        if k == 0:
            return nothing, self
        if k == self.order:
            return replace(self, D=0 * self.D), Model.gain(self.D, self.dt)
        values = np.linalg.eigvals(self.A)
        T, U, _ = la.schur(self.A, sort=lambda x, y: chosen[abs(values - complex(x, y)).argmin()])
        X = la.solve_sylvester(T[:k, :k], -T[k:, k:], -T[:k, k:])
        B, C = U.T @ self.B, self.C @ U
        return (
            Model(T[:k, :k], B[:k] - X @ B[k:], C[:, :k], 0 * self.D, self.dt),
            Model(T[k:, k:], B[k:], C[:, :k] @ X + C[:, k:], self.D, self.dt),
        )

    def nearest(self, poles):
        """Return the mask of the model's poles that lie nearest to these, one for each."""
        chosen = np.zeros(self.order, bool)
        for pole in poles[: self.order]:
            chosen[np.where(chosen, np.inf, abs(self.poles - pole)).argmin()] = True
        return chosen

    def held(self, dt):
        """Return the continuous model sampled behind a zero-order hold."""
        n, m = self.B.shape
        flow = la.expm(np.block([[self.A, self.B], [np.zeros((m, n + m))]]) * dt)
        return Model(flow[:n, :n], flow[:n, n:], self.C, self.D, dt)


def diagonal(*blocks):
    """Return the block-diagonal matrix, in which empty blocks count with their shapes."""
    rows, columns = np.cumsum([(0, 0), *(block.shape for block in blocks)], axis=0).T
    whole = np.zeros((rows[-1], columns[-1]))
    for k, block in enumerate(blocks):
        whole[rows[k] : rows[k + 1], columns[k] : columns[k + 1]] = block
    return whole


def side_by_side(models):
    matrices = (diagonal(*(getattr(model, name) for model in models)) for name in "ABCD")
    return Model(*matrices, models[0].dt)


def dead_time(delay, dt):
    """Return a shift register, or four Padé sections of the fifth order."""
    if not delay:
        return Model.gain(np.eye(1), dt)
    if dt:
        n = round(delay / dt)
        return Model(np.eye(n, k=-1), np.eye(n, 1), np.eye(n)[-1:], np.zeros((1, 1)), dt)
    k = np.arange(5, -1, -1)
    den = np.array([factorial(10 - j) / factorial(j) / factorial(5 - j) for j in k])
    A, B, C, D = scipy.signal.tf2ss(den * (-1.0) ** k, den)
    section = Model(4 / delay * A, 4 / delay * B, C, D)
    return section @ section @ section @ section


class Axis:
    """Gauss nodes on the frequency axis that resolve these poles, up to any Nyquist frequency."""

    def __init__(self, poles, dt=0, ripple=0, lowest=1e-4, zero=1e-7):
        sizes = abs(poles[abs(poles) > zero]) if np.any(abs(poles) > zero) else np.ones(1)
        self.dt, top = dt, np.pi / dt if dt else 1e4 * sizes.max()
        self.low = low = lowest * min(sizes.min(), top)
        edges = [np.geomspace(low, top, int(5 * np.log10(top / low)))]
        for pole in poles[poles.imag > abs(poles.real)]:
            steps = max(abs(pole.real), 1e-6 * pole.imag) * AROUND
            steps = steps[steps < pole.imag / 2]
            edges += [pole.imag + steps, pole.imag - steps]
        if ripple:
            edges.append(np.arange(1, 400) / ripple)
        edges = np.unique(np.clip(np.concatenate(edges), low, top))
        edges = edges[np.append(np.diff(edges) > 1e-7 * edges[1:], True)]
        half = np.diff(edges)[:, None] / 2
        self.omega = np.r_[low, (edges[:-1, None] + half * (1 + NODES)).ravel(), top]
        self._weights = np.r_[low, (half * WEIGHTS).ravel(), 0 if dt else top]

    def h2(self, function):
        squares = np.sum(abs(function(self.omega)) ** 2, axis=(1, 2))
        if not self.dt:
            beyond = np.sum(abs(function(1e3 * self.omega[-1:])) ** 2)
            if beyond > max(0.1 * squares[-1], 1e-18 * squares.max()):
                return np.inf
        return np.sqrt(squares @ self._weights * (self.dt or 1) / np.pi)

    def hinf(self, function):
        return self.highest(lambda omega: gain(function(omega)))

    def highest(self, function):
        """Return the maximum of a real function, by zooming in on its three highest crests."""
        values = function(self.omega)
        padded = np.pad(values, 1)
        crests = np.flatnonzero((values >= padded[:-2]) & (values >= padded[2:]))
        crests = crests[np.argsort(-values[crests])[:3]]
        low, high = (self.omega[np.clip(crests + k, 0, len(values) - 1)] for k in (-1, 1))
        for _ in range(2):
            omega = np.linspace(low, high, 13)
            zoomed = function(omega.ravel()).reshape(omega.shape)
            best, each = zoomed.argmax(axis=0), range(len(crests))
            low, high = (omega[np.clip(best + k, 0, 12), each] for k in (-1, 1))
        return max(values.max(), zoomed.max())


def gain(response):
    return la.norm(response, axis=(1, 2)) if 1 in response.shape[1:] else svd(response)[:, 0]


def svd(response):
    return np.linalg.svd(response, compute_uv=False)


def regulator(G):
    """Return the gain F of the stabilising feedback u = -F x with the least energy in u and y."""
    A, B, C, D = G.A, G.B, G.C, G.D
    if not G.order:
        return B.T
    Q, R, S, speed = C.T @ C, np.eye(B.shape[1]) + D.T @ D, C.T @ D, abs(G.poles).max() or 1.0
    if not G.dt:
        X = la.solve_continuous_are(A / speed, B / speed, Q, R, s=S) / speed
        return np.linalg.solve(R, B.T @ X + S.T)
    X = la.solve_discrete_are(A, B, Q, R, s=S)
    return np.linalg.solve(R + B.T @ X @ B, B.T @ X @ A + S.T)


def coprime_factors(G):
    """Return stable [N; M] with G = N M⁻¹, which a constant would normalise."""
    F, eye = regulator(G), np.eye(G.B.shape[1])
    return Model(G.A - G.B @ F, G.B, np.vstack([G.C - G.D @ F, -F]), np.vstack([G.D, eye]), G.dt)


def nu_gap(first, second):
    """Return the largest sine between two models' graphs, or 1 if one winds about the other."""
    first, second = coprime_factors(first), coprime_factors(second)
    axis = Axis(np.append(first.poles, second.poles), first.dt, zero=0)

    def sines(omega):
        U, V = (np.linalg.qr(each(omega))[0] for each in (first, second))
        return V - U @ (U.mT.conj() @ V)

    overlap = np.linalg.det(first(axis.omega).mT.conj() @ second(axis.omega))
    return 1.0 if abs(np.angle(overlap[1:] / overlap[:-1]).sum()) > 2 else axis.hinf(sines)


def closed_poles(P, K):
    """Return the poles of the negative feedback loop, in the s-plane."""
    L = P @ K
    return replace(L, A=L.A - L.B @ la.solve(np.eye(len(L.D)) + L.D, L.C)).poles


@dataclass(frozen=True, eq=False)
class Loop:
    """A plant with a delay at each input, in negative feedback."""

    P: Model
    delays: np.ndarray
    K: Model

    @cached_property
    def poles(self):
        lags = side_by_side([dead_time(delay, self.P.dt) for delay in self.delays])
        return closed_poles(self.P @ lags, self.K)

    @property
    def margin(self):
        """The distance of the least stable pole from the boundary; negative beyond it."""
        return -self.poles.real.max(initial=-np.inf)

    @property
    def zero(self):
        """The size below which a pole of the open loop is a rounded integrator."""
        return 1e-5 * abs(self.poles).min() if len(self.poles) else 1e-7

    def axis(self, *others):
        poles = np.concatenate([self.poles, self.K.poles, *others])
        return Axis(poles, self.K.dt, self.delays.max(), zero=self.zero)

    def plant(self, omega):
        return self.P(omega) * np.exp(-1j * omega[:, None, None] * self.delays)

    def S(self, omega):
        return np.linalg.inv(np.eye(len(self.P.D)) + self.gain(omega))

    def Si(self, omega):
        return np.linalg.inv(np.eye(len(self.K.D)) + self.K(omega) @ self.plant(omega))

    def gain(self, omega):
        return self.plant(omega) @ self.K(omega)

    def KS(self, omega):
        return self.K(omega) @ self.S(omega)

    def SP(self, omega):
        return self.S(omega) @ self.plant(omega)

    @cached_property
    def peaks(self):
        axis = self.axis()
        return {name: axis.hinf(getattr(self, name)) for name in ("S", "Si", "KS", "SP")}

    def rejection_loss(self, full):
        def lines(loop, omega):
            SP = loop.SP(omega)
            return np.hstack([la.norm(SP, axis=1), la.norm(SP, axis=2)]) + 1e-8 * full.peaks["SP"]

        axis = self.axis(full.poles, full.K.poles)
        return axis.highest(lambda omega: (lines(self, omega) / lines(full, omega)).max(axis=1))

    def noise_ratio(self, full):
        corner = np.inf if full.K.dt else 10 * abs(full.K.poles).max()
        axis = self.axis(full.poles, [-corner] * int(corner < np.inf))
        reduced, before = (
            axis.h2(
                lambda omega, loop=loop: loop.KS(omega) / (1 + 1j * omega / corner)[:, None, None]
            )
            for loop in (self, full)
        )
        return reduced / before

    @cached_property
    def delay_margin(self):
        """The least lag, over its frequency, that turns an eigenvalue of the loop gain to -1."""
        if not self.K.dt and abs(la.eigvals(self.P.D @ self.K.D)).max() >= 1:
            return 0.0

        def outside(omega):
            return np.sum(abs(np.linalg.eigvals(self.gain(omega))) > 1, axis=1)

        omega = self.axis(self.P.poles).omega
        counts = outside(omega)
        crossings = [
            (omega[k], omega[k + 1], level, counts[k] > level)
            for k in np.flatnonzero(np.diff(counts))
            for level in range(min(counts[k : k + 2]), max(counts[k : k + 2]))
        ]
        if not crossings:
            return np.inf
        low, high, level, falling = map(np.array, zip(*crossings))
        for _ in range(30):
            middle = (low + high) / 2
            before = (outside(middle) > level) == falling
            low, high = np.where(before, middle, low), np.where(before, high, middle)
        values = np.linalg.eigvals(self.gain(low))
        crossing = values[range(len(low)), abs(abs(values) - 1).argmin(axis=1)]
        return (np.angle(-crossing) % (2 * np.pi) / low).min()
