"""Sparse models just large enough to take the large route, so that to_ss() can judge them."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

import control_wirka as cw

SIDE = 23


def plate():
    return cw.examples.heat_plate(SIDE)


def convection(speed=20):
    """The plate in a flow: A is not symmetric."""
    G, slope = plate(), sp.diags([-1.0, 1.0], [-1, 0], (SIDE, SIDE)) * (SIDE + 1)
    return cw.SparseSystem(G.A - speed * sp.kronsum(slope, slope / 2), G.B, G.C)


def many_channels():
    G, rng = convection(5), np.random.default_rng(0)
    B, C = np.hstack([G.B, 100 * G.C.T]), np.vstack([G.C, rng.random((2, G.nstates)) / 100])
    return cw.SparseSystem(G.A, B, C, np.ones((3, 2)))


def shifted(G, by):
    """All poles moved to the right; the plate's slowest are near -19.7 and, twice, -49."""
    return cw.SparseSystem(G.A + by * G.E, G.B, G.C, G.D, E=G.E)


def sampled(G, dt=1e-3):
    """By the trapezoidal rule."""
    return cw.SparseSystem(G.E + dt / 2 * G.A, dt * G.B, G.C, E=G.E - dt / 2 * G.A, dt=dt)


def chain(masses=260, channels=1):
    """Masses and springs with about 1% damping, pushed and measured along smooth shapes."""
    K = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (masses, masses)) * (masses / np.pi) ** 2
    A = sp.bmat([[None, sp.identity(masses)], [-K, -1e-3 * K - 0.02 * sp.identity(masses)]])
    x = np.linspace(0, 1, masses)[:, None]
    push, look = (np.exp(-(((x - c - 0.17 * np.arange(channels)) * 9) ** 2)) for c in (0.23, 0.61))
    return cw.SparseSystem(A, np.vstack([0 * push, push]), np.vstack([look, 0 * look]).T / masses)


def structure(nodes=260):
    """A stiff, light bar by finite elements: its velocities dwarf its positions."""
    K = 1e9 * sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (nodes, nodes))
    M, eye = sp.diags([1.0, 4.0, 1.0], [-1, 0, 1], K.shape) / 600, sp.identity(nodes)
    A, unit = sp.bmat([[None, eye], [-K, -10 * M - 1e-7 * K]]), np.eye(2 * nodes)
    return cw.SparseSystem(A, unit[nodes + 70], unit[200], E=sp.block_diag([eye, M]))


def rod(nodes=600):
    """Insulated at both ends, so that A is exactly singular."""
    slope = sp.diags([-1.0, 1.0], [0, 1], (nodes - 1, nodes))
    return cw.SparseSystem(-slope.T @ slope, np.eye(nodes)[0], np.eye(nodes)[200])


def with_mass(G):
    """The same transfer function, with a nonsymmetric E."""
    E = sp.diags([0.3, 2.0, -0.5], [-1, 0, 1], G.A.shape)
    return cw.SparseSystem(E @ G.A, E @ G.B, G.C, G.D, E=E, dt=G.dt)


def with_algebraic_states(G):
    """The same transfer function plus a feedthrough of 0.01, through two algebraic states."""
    B, C, one = sp.csc_matrix(G.B), sp.csc_matrix(G.C), sp.identity(1)
    A = sp.bmat([[G.A, B, None], [None, -one, None], [C, 0.01 * one, -one]])
    n, E = G.nstates + 2, sp.block_diag([G.E, sp.csc_matrix((2, 2))])
    return cw.SparseSystem(A, np.eye(n, 1, 2 - n), np.eye(1, n, n - 1), E=E)


def counting_solver():
    """A solver, and the list to which it adds the kind of each matrix: 'f' or 'c'."""
    factored = []

    def solver(matrix):
        factored.append(matrix.dtype.kind)
        return splu(matrix)

    return solver, factored
