"""Descriptor models of index 2 and 3, each with the same model derived by hand as an ODE."""

import control as ct
import numpy as np
import scipy.linalg as la

import control_wirka as cw


def chain(masses=8, stiffness=1.0, mass=1.0, bars=1, index=3, seed=0, force_output=False):
    """Masses between walls, with levers that tie their positions, or at index 2 their speeds."""
    rng, eye, zero = np.random.default_rng(seed), np.eye(masses), np.zeros((masses, masses))
    stretch = np.eye(masses + 1, masses) - np.eye(masses + 1, masses, -1)
    K = stiffness * stretch.T @ np.diag(rng.uniform(1, 2, masses + 1)) @ stretch
    M, speed = mass * np.diag(rng.uniform(1, 3, masses)), np.sqrt(stiffness / mass)
    D = 0.05 * (K / speed + M * speed)
    ends = rng.permutation(masses)
    G = eye[ends[:bars]] - rng.uniform(0.5, 2, (bars, 1)) * eye[ends[1 : bars + 1]]
    tied = [G, 0 * G] if index == 3 else [0 * G, G]
    A = np.block([[zero, eye, 0 * G.T], [-K, -D, G.T], [*tied, np.zeros((bars, bars))]])
    push, look = eye[:, [ends[0]]], eye[[ends[-1]]]
    B, C = np.zeros((len(A), 1)), np.zeros((1, len(A)))
    B[masses : 2 * masses], C[:, :masses] = push, look

    N = la.null_space(G)
    forces = np.hstack([-K @ N, -D @ N, push])
    acceleration = la.solve(N.T @ M @ N, N.T @ forces)
    free = masses - bars
    rates = np.vstack([np.eye(free, 2 * free + 1, free), acceleration])
    output = np.hstack([look @ N, np.zeros((1, free + 1))])
    if force_output:
        C, output = np.eye(len(A))[-1:], la.pinv(G.T)[-1:] @ (M @ N @ acceleration - forces)
    ode = ct.ss(rates[:, :-1], rates[:, -1:], output[:, :-1], output[:, -1:])
    return cw.SparseSystem(A, B, C, E=la.block_diag(eye, M, np.zeros((bars, bars)))), ode


def stokes(velocities=20, pressures=7, viscosity=1.0, seed=0):
    """A saddle point with a consistent mass matrix: the flow stays free of divergence."""
    rng, eye = np.random.default_rng(seed), np.eye(velocities)
    beside = np.eye(velocities, k=1) + np.eye(velocities, k=-1)
    M, L = (4 * eye + beside) / 6, viscosity * (beside - 2 * eye)
    G = rng.standard_normal((pressures, velocities)) * (rng.random((pressures, velocities)) < 0.2)
    G += np.eye(pressures, velocities)
    B, C, N = rng.random((velocities, 2)), rng.random((2, velocities)), la.null_space(G)
    mass, none = N.T @ M @ N, np.zeros((pressures, pressures))
    ode = ct.ss(la.solve(mass, N.T @ L @ N), la.solve(mass, N.T @ B), C @ N, 0)
    A, E = np.block([[L, G.T], [G, none]]), la.block_diag(M, none)
    B, C = np.pad(B, ((0, pressures), (0, 0))), np.pad(C, ((0, 0), (0, pressures)))
    return cw.SparseSystem(A, B, C, E=E), ode


def ladder(sections=4, farad=1.0, henry=1.0, source_current=False):
    """An RLC line by modified nodal analysis, with inductor cutsets and a capacitor loop.

    Each series inductor is two halves around a bare node, and a capacitor lies across the voltage
    source. That capacitor's current, and so the source's, is a derivative of the input.
    """
    nodes, ohm = 2 * sections + 1, np.sqrt(henry / farad)
    shunted = np.diag(np.arange(nodes) % 2 == 0) * 1.0
    coils, source = np.eye(nodes, nodes - 1) - np.eye(nodes, nodes - 1, -1), np.eye(nodes, 1)
    branches = np.hstack([coils, source])
    series = np.diag([0.05 * ohm] * (nodes - 1) + [0])
    A = np.block([[-0.2 / ohm * shunted, -branches], [branches.T, -series]])
    E = la.block_diag(farad * shunted, henry / 2 * np.eye(nodes - 1), 0)
    unit = np.eye(2 * nodes)
    model = cw.SparseSystem(A, -unit[-1], unit[-1 if source_current else nodes - 1], E=E)

    eye = np.eye(sections)
    step = eye - np.eye(sections, k=1)
    A = np.block([[-0.2 * eye, ohm * step], [-step.T / ohm, -0.1 * eye]]) / np.sqrt(henry * farad)
    unit = np.eye(2 * sections)
    return model, ct.ss(A, unit[:, [sections]] / henry, unit[[sections - 1]], 0)


def transformed(G, left, right):
    A, E = (left @ M.toarray() @ right for M in (G.A, G.E))
    return cw.SparseSystem(A, left @ G.B, G.C @ right, G.D, E=E)


def mixed(G, seed=0):
    """In dense coordinates, with a condition number of at most 4."""
    rng, n = np.random.default_rng(seed), G.nstates
    left, right = (la.qr(rng.standard_normal((n, n)))[0] * rng.uniform(0.5, 2, n) for _ in "lr")
    return transformed(G, left, right)


def in_other_units(G, decades=8, seed=0):
    units = 10 ** np.random.default_rng(seed).uniform(-decades, decades, (2, G.nstates))
    return transformed(G, *map(np.diag, units))


def with_computed_zeros(G, seed=0):
    """There and back through a rotation, which leaves rounding errors where zeros were."""
    Q = la.qr(np.random.default_rng(seed).standard_normal(G.A.shape))[0]
    return transformed(transformed(G, Q, Q.T), Q.T, Q)
