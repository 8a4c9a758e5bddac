"""The public sparse descriptor model."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, ClassVar

import control as ct
import numpy as np
import scipy.sparse as sp

from .._support.base import Array
from .._systems.checks import dense_size, real_array, real_square_sparse, sample_time
from .._systems.dense import Dense
from .._systems.time import Time
from .descriptor import standard_form
from .factor import Solver, SparsePlusLowRank, factor_shifted, sparse_part


class SparseSystem:
    """A large linear model, E x' = A x + B u and y = C x + D u, with sparse A and E.

    Parameters
    ----------
    A : sparse matrix or array, (n, n)
    B : array or sparse matrix, (n, m)
        A vector is one input.
    C : array or sparse matrix, (p, n)
        A vector is one output.
    D : array, (p, m), optional
        Zero by default.
    E : sparse matrix or array, (n, n), optional
        The identity by default. It may be singular.
    dt : float or True, default 0
        The sample time; 0 is continuous time.
    solver : callable, optional
        Replaces `scipy.sparse.linalg.splu`. It takes a real or complex sparse matrix and
        returns an object with ``solve(rhs, trans)``, where `rhs` has one or more columns
        and `trans` is 'N' or 'T'.

    Attributes
    ----------
    A, E : sparse matrices
    B, C, D : ndarray
    dt, solver
        As given.
    nstates, ninputs, noutputs : int

    Examples
    --------
    >>> import scipy.sparse as sp
    >>> import control_wirka as cw
    >>> G = cw.SparseSystem(sp.diags([-1.0, -2.0]), [1, 1], [1, 2])
    >>> G
    <SparseSystem: 2 states, 1 input, 1 output, continuous time>
    >>> print(G(0))
    (2+0j)
    """

    __module__ = "control_wirka"
    wreduce: ClassVar[Callable[..., Any]]

    def __init__(
        self,
        A: Any,
        B: Any,
        C: Any,
        D: Any = None,
        *,
        E: Any = None,
        dt: float | bool | None = 0,
        solver: Solver | None = None,
    ) -> None:
        self.A = A if isinstance(A, SparsePlusLowRank) else real_square_sparse(A, "A")
        n = self.nstates
        self.E = sp.identity(n, format="csc") if E is None else real_square_sparse(E, "E")
        if self.E.shape != self.A.shape:
            raise ValueError(f"E has shape {self.E.shape}, but A has shape {self.A.shape}.")
        self.B = _columns(real_array(B, "B"), n, "B", "rows")
        self.C = _columns(real_array(C, "C").T, n, "C", "columns").T
        self.D = _feedthrough(real_array(0 if D is None else D, "D"), self.noutputs, self.ninputs)
        self.dt = sample_time(dt)
        if solver is not None and not callable(solver):
            raise TypeError(f"solver must be a function like splu, not {solver!r}.")
        self.solver = solver

    def __getstate__(self) -> dict[str, Any]:
        """Only the matrices, so that a pickle names nothing private."""
        if not isinstance(self.A, SparsePlusLowRank):
            return vars(self)
        return vars(self) | {"A": (self.A.sparse, self.A.left, self.A.right)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if isinstance(A := state["A"], SparsePlusLowRank):  # as release 0.1.0 stored it
            A = A.sparse, A.left, A.right
        self.A = SparsePlusLowRank(*A) if isinstance(A, tuple) else A

    @property
    def nstates(self) -> int:
        """The number of states."""
        return int(self.A.shape[0])

    @property
    def ninputs(self) -> int:
        """The number of inputs."""
        return int(self.B.shape[1])

    @property
    def noutputs(self) -> int:
        """The number of outputs."""
        return int(self.C.shape[0])

    def __repr__(self) -> str:
        sizes = {"state": self.nstates, "input": self.ninputs, "output": self.noutputs}
        counts = ", ".join(f"{k:,} {noun}{'s' * (k != 1)}" for noun, k in sizes.items())
        return f"<SparseSystem: {counts}, {Time(self.dt)}>"

    def __call__(self, s: Any) -> Any:
        """The transfer function at one or more points, shaped as in python-control."""
        points = np.asarray(s, complex)
        if points.ndim > 1 or not np.isfinite(points).all():
            raise ValueError("s must be a finite number, or a list of them.")
        values: Array = np.empty((self.noutputs, self.ninputs, points.size), complex)
        for k, point in enumerate(points.ravel()):
            try:
                solve = factor_shifted(self.E, self.A, complex(point), self.solver)
            except np.linalg.LinAlgError:
                raise ValueError(
                    f"sE - A is singular at s = {point:g}: "
                    "that is a pole, or the pencil is singular."
                ) from None
            values[:, :, k] = self.C @ solve(self.B, False) + self.D
        values = values if points.ndim else values[:, :, 0]
        return values[0, 0] if self.D.shape == (1, 1) else values

    def __getitem__(self, key: tuple[Any, Any]) -> SparseSystem:
        """The model from the chosen inputs to the chosen outputs: ``sys[outputs, inputs]``."""
        if not isinstance(key, tuple) or len(key) != 2:
            raise TypeError("index a SparseSystem as sys[outputs, inputs].")
        rows = np.atleast_1d(np.arange(self.noutputs)[key[0]])
        columns = np.atleast_1d(np.arange(self.ninputs)[key[1]])
        B, C, D = self.B[:, columns], self.C[rows], self.D[np.ix_(rows, columns)]
        return SparseSystem(self.A, B, C, D, E=self.E, dt=self.dt, solver=self.solver)

    def to_ss(self) -> ct.StateSpace:
        """The same model as a dense `control.StateSpace`, without its algebraic states.

        Returns
        -------
        control.StateSpace

        Examples
        --------
        >>> import control_wirka as cw
        >>> cw.examples.heat_plate(4).to_ss().nstates
        16
        """
        return densify(self).to_ss(self.dt)


def about_dc(sys: SparseSystem) -> SparseSystem:
    """A discrete model as a function of z - 1, as the library holds it."""
    if not sys.dt:
        return sys
    A = sparse_part(sys.A) - sys.E
    if isinstance(sys.A, SparsePlusLowRank):
        A = SparsePlusLowRank(A, sys.A.left, sys.A.right)
    return SparseSystem(A, sys.B, sys.C, sys.D, E=sys.E, dt=sys.dt, solver=sys.solver)


def densify(sys: SparseSystem) -> Dense:
    dense_size(sys.nstates, "the model")
    sys = about_dc(sys)
    A, B, C, D, time = sys.A.toarray(), sys.B.copy(), sys.C.copy(), sys.D.copy(), Time(sys.dt)
    if is_identity(sys.E):
        return Dense(A, B, C, D, time)
    return standard_form(sys.E.toarray(), A, B, C, D, time)


def is_identity(E: Any) -> bool:
    return bool(E.nnz == E.shape[0] and np.all(E.diagonal() == 1))


def _columns(array: Array, states: int, name: str, along: str) -> Array:
    """A matrix with a row per state; a vector may lie either way."""
    if array.size == states and array.ndim <= 2 and max(array.shape, default=1) == states:
        return array.reshape(states, 1)
    if array.ndim != 2 or len(array) != states or not array.shape[1]:
        shape = array.shape if along == "rows" else array.shape[::-1]
        raise ValueError(f"{name} has shape {shape}, but needs {states} {along}, one per state.")
    return array


def _feedthrough(D: Array, outputs: int, inputs: int) -> Array:
    if D.size == 1 and not D.any():
        return np.zeros((outputs, inputs))
    vector = 1 in (outputs, inputs) and D.size == outputs * inputs
    if D.shape != (outputs, inputs) and not vector:
        raise ValueError(f"D has shape {D.shape}, but C and B call for {(outputs, inputs)}.")
    return D.reshape(outputs, inputs)


def observer_controller(plant: SparseSystem, K: Any, L: Any) -> SparseSystem:
    """The observer-based controller of a sparse plant, kept as sparse plus low rank.

    Its state matrix is A - B K - L C + L D K, its input matrix L and its output matrix K.
    It is meant for negative feedback.

    Parameters
    ----------
    plant : SparseSystem
    K : array, (inputs, states)
        The state-feedback gain, for u = -K x.
    L : array, (states, outputs)
        The observer gain, for E x' = A x + B u + L (y - C x - D u).

    Returns
    -------
    SparseSystem
        Its `A` is a `scipy.sparse.linalg.LinearOperator`.

    Examples
    --------
    >>> import control_wirka as cw
    >>> plant = cw.examples.heat_plate(30)
    >>> cw.observer_controller(plant, 5 * plant.C, 5 * plant.B)
    <SparseSystem: 900 states, 1 input, 1 output, continuous time>
    """
    if not isinstance(plant, SparseSystem):
        raise TypeError(
            f"plant must be a SparseSystem, not {type(plant).__name__}. "
            "For a dense plant, build control.ss(A - B @ K - L @ C, L, K, 0)."
        )
    K = _columns(real_array(K, "K").T, plant.nstates, "K", "columns").T
    L = _columns(real_array(L, "L"), plant.nstates, "L", "rows")
    if (L.shape[1], len(K)) != plant.D.shape:
        raise ValueError(
            f"K needs a row per input ({plant.ninputs}) and L a column per output "
            f"({plant.noutputs}), but they have {len(K)} and {L.shape[1]}."
        )
    A, left, right = plant.A, np.hstack([L @ plant.D - plant.B, -L]), np.vstack([K, plant.C])
    if isinstance(A, SparsePlusLowRank):
        A, left, right = A.sparse, np.hstack([A.left, left]), np.vstack([A.right, right])
    return SparseSystem(
        SparsePlusLowRank(A, left, right), L, K, E=plant.E, dt=plant.dt, solver=plant.solver
    )
