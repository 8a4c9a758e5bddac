"""Example models, made by formulas."""

from __future__ import annotations

import control as ct
import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from ._sparse.system import SparseSystem
from ._support.base import Array, positive_number, whole_number
from ._systems.checks import dense_size
from ._systems.dense import Dense
from ._systems.time import Time

__all__ = ["four_disk", "heat_plate", "mass_spring_chain"]


def mass_spring_chain(masses: int = 20, damping: float = 0.02) -> ct.StateSpace:
    """Unit masses and springs in a row, fixed at one end, from force to position at the other.

    Parameters
    ----------
    masses : int, default 20
        The model has twice as many states.
    damping : float, default 0.02
        The damping ratio of every mode.

    Returns
    -------
    control.StateSpace

    Examples
    --------
    >>> import control_wirka as cw
    >>> print(cw.examples.mass_spring_chain(10).dcgain().round(6))
    10.0
    """
    n, damping = whole_number(masses, "masses", 1), positive_number(damping, "damping")
    dense_size(2 * n, "the chain")
    stiffness = 2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)
    stiffness[-1, -1] = 1
    squares, shapes = la.eigh(stiffness)
    friction = shapes * (2 * damping * np.sqrt(squares)) @ shapes.T
    A = np.block([[np.zeros((n, n)), np.eye(n)], [-stiffness, -friction]])
    B, C = np.eye(2 * n, 1, k=1 - 2 * n), np.eye(1, 2 * n, k=n - 1)
    return _continuous(A, B, C, name="chain", inputs="force", outputs="position")


def four_disk(noise: float = 1.0) -> tuple[ct.StateSpace, ct.StateSpace]:
    """Enns' four spinning disks, with the LQG controller of Anderson and Liu (1989).

    Parameters
    ----------
    noise : float, default 1
        The intensity of the input noise. More gives a more aggressive, fragile controller.

    Returns
    -------
    plant, controller : control.StateSpace
        Eight states each, for negative feedback. The plant has a double integrator.

    Examples
    --------
    >>> import control_wirka as cw
    >>> cw.check_loop(*cw.examples.four_disk()).stable
    True
    """
    A = la.companion([1, 0.161, 6.004, 0.58215, 9.9835, 0.40727, 3.982, 0, 0])
    B = np.eye(8, 1)
    C = np.array([[0, 0, 6.4432e-3, 2.3196e-3, 7.1252e-2, 1.0002, 0.10455, 0.99551]])
    cost = 1e-3 * np.array([0, 0, 0, 0, 0.55, 11, 1.32, 18])
    K = ct.lqr(A, B, np.outer(cost, cost), 1)[0]
    L = ct.lqe(A, B, C, positive_number(noise, "noise"), 1)[0]
    plant = _continuous(A, B, C, name="disks", inputs="torque", outputs="angle")
    return plant, _continuous(A - B @ K - L @ C, L, K, name="lqg", inputs="error", outputs="torque")


def heat_plate(side: int = 100) -> SparseSystem:
    """Heat flow in a unit square with cold edges, by finite differences.

    The input heats one patch, and the output is the mean temperature of another.

    Parameters
    ----------
    side : int, default 100
        Grid points along an edge. The model has ``side**2`` states.

    Returns
    -------
    SparseSystem

    Examples
    --------
    >>> import control_wirka as cw
    >>> cw.examples.heat_plate(100)
    <SparseSystem: 10,000 states, 1 input, 1 output, continuous time>
    """
    side = whole_number(side, "side", 1)
    line = sp.diags([1.0, -2.0, 1.0], [-1, 0, 1], (side, side)) * (side + 1) ** 2
    x = np.arange(1, side + 1) / (side + 1)

    def patch(*centre: float) -> np.ndarray:
        """A quarter of the side wide, or else the nearest grid point."""
        rows, columns = (abs(x - c) <= max(0.125, abs(x - c).min()) for c in centre)
        return np.outer(rows, columns).ravel().astype(float)

    heater, sensor = patch(0.3, 0.3), patch(0.6, 0.5)
    return SparseSystem(sp.kronsum(line, line), 100 * heater, sensor / sensor.sum())


def _continuous(A: Array, B: Array, C: Array, **labels: str) -> ct.StateSpace:
    return Dense.strictly_proper(A, B, C, Time()).to_ss(0, **labels)
