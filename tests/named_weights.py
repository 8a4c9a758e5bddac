"""The relative error and the gap from their definitions, on a dense grid."""

import control as ct
import numpy as np
import scipy.linalg as la
from support import response


def axis(sys):
    """Frequencies that are dense beside the poles of the test models."""
    if sys.isdtime(strict=True):
        return np.append(np.geomspace(1e-5, 0.1, 1500), np.linspace(0.1, np.pi, 2500)) / sys.dt
    return np.geomspace(1e-5, 1e5, 6000)


def by_node(sys, omega):
    return response(sys, omega).transpose(2, 0, 1)


def scaled_rows(G, floor, E):
    """(G Gᴴ + floor² I)^(-1/2) E, up to a unitary factor."""
    eye = np.broadcast_to(np.eye(G.shape[1]), (len(G), G.shape[1], G.shape[1]))
    triangle = np.linalg.qr(np.hstack([adjoint(G), floor * eye]), mode="r")
    return np.linalg.solve(adjoint(triangle), E)


def adjoint(values):
    return values.conj().swapaxes(1, 2)


def relative_errors(full, reduced, floor, omega=None):
    omega = axis(full) if omega is None else omega
    G = by_node(full, omega)
    return np.linalg.norm(scaled_rows(G, floor, G - by_node(reduced, omega)), 2, axis=(1, 2))


def chords(first, second, omega=None):
    omega = axis(first) if omega is None else omega
    G, H = by_node(first, omega), by_node(second, omega)
    between = scaled_rows(adjoint(G), 1, adjoint(scaled_rows(H, 1, G - H)))
    return np.linalg.norm(between, 2, axis=(1, 2))


def lqg_values(sys):
    """The Hankel singular values of the normalised coprime factors, for D = 0."""
    A, B, C, _ = ct.ssdata(sys)
    X = la.solve_continuous_are(A, B, C.T @ C, np.eye(B.shape[1]))
    Y = la.solve_continuous_are(A.T, C.T, B @ B.T, np.eye(len(C)))
    squares = np.sort(abs(la.eigvals(X @ Y)))[::-1]
    return np.sqrt(squares / (1 + squares))
