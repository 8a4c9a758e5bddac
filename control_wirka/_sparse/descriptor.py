"""Turn a dense descriptor model, of any index, into standard state space.

Combinations of equations in which E cancels are constraints, 0 = A₂ x + B₂ u. Each is solved for
one state, which is substituted in the other equations. That can bring in the derivative of u and
leave E singular again, so the step is repeated, as many times as the index. Elimination, unlike
rotation, never mixes positions with velocities, or volts with amperes, unless the model does.
"""

from __future__ import annotations

import contextlib
from typing import NamedTuple

import numpy as np

from .._support.base import EPS, Array
from .._systems.dense import Dense
from .._systems.equilibration import equilibrate
from .._systems.time import Time
from .elimination import Rounded, others, pivots
from .factor import factor

SINGULAR_PENCIL = (
    "the pencil sE - A is singular for every s, to working precision, so the model has no transfer "
    "function. Look for an empty or repeated equation, or a state that no equation uses."
)
IMPROPER = (
    "the model is improper: its gain grows without bound with the frequency. "
    "Remove its polynomial part, or add a roll-off."
)
_INACCURATE = (
    "E is so close to a matrix of lower rank, or the constraints are so blurred by rounding, that "
    "the algebraic states cannot be eliminated accurately. Set negligible entries to zero, and "
    "give each constraint an equation of its own."
)
SINGULAR_CONDITION = 1e-3 / EPS
TRIAL_SHIFTS = np.exp([-1.0, -9, 9, -18, 18])  # times a typical speed; not all can be poles
_FAITHFUL = 1e-5  # the largest error of a conversion, relative to the peak of the response
_NEGLIGIBLE = 30 * EPS  # beside a matrix's largest entry, this may be a zero that was computed
_UNCHANGED = 1e-8  # and it is one, if the response moves by less than this without it
_AT_REST = 1e-6  # a pole this far below the median may be an integrator: no place to compare
_SLANT = np.exp(1j)  # points on this ray are far from stable poles
_SWEEPS = 12  # of scaling; each halves the decades that are left


class _Descriptor(NamedTuple):
    E: Array
    A: Array
    B: Array
    C: Array
    D: Array
    time: Time

    def scaled(self, rows: Array, columns: Array) -> _Descriptor:
        E, A = rows * self.E * columns, rows * self.A * columns
        return self._replace(E=E, A=A, B=rows * self.B, C=self.C * columns)


def standard_form(E: Array, A: Array, B: Array, C: Array, D: Array, time: Time) -> Dense:
    """Eliminate the algebraic states, and then E."""
    given = _Descriptor(E, A, B, C, D, time)
    scaled = given.scaled(*_units(E, A))
    sys, polynomial = _eliminate(scaled)
    if simpler := _without_computed_zeros(given, sys.order):
        sys, polynomial = simpler
    elif sys.order < len(E) and not _matches(sys, polynomial, scaled, _FAITHFUL):
        raise ValueError(_INACCURATE)
    if polynomial.any():
        raise ValueError(IMPROPER)
    return sys


def _without_computed_zeros(given: _Descriptor, order: int) -> tuple[Dense, Array] | None:
    """The model without its negligible entries, if that has fewer poles and the same response.

    Taken at its word, a zero that was computed turns a constraint into a huge pole of either sign.
    """
    E, A = _clean(given.E), _clean(given.A)
    if np.array_equal(E, given.E) and np.array_equal(A, given.A):
        return None
    cleaned = given._replace(E=E, A=A, B=_clean(given.B, axis=0), C=_clean(given.C, axis=1))
    units = _units(E, A)
    with contextlib.suppress(ValueError):
        sys, polynomial = _eliminate(cleaned.scaled(*units))
        if sys.order < order and _matches(sys, polynomial, given.scaled(*units), _UNCHANGED):
            return sys, polynomial
    return None


def _clean(matrix: Array, axis: int | None = None) -> Array:
    largest = abs(matrix).max(axis, keepdims=True, initial=0)
    return np.where(abs(matrix) < _NEGLIGIBLE * largest, 0, matrix)


def _eliminate(sys: _Descriptor) -> tuple[Dense, Array]:
    """The proper part with E = I, and the coefficients of s, s², ... in the rest."""
    # Errors are squared, so the gains are taken out until the end.
    inputs = _power_of_two(abs(sys.B).max(axis=0, initial=0))
    outputs = _power_of_two(abs(sys.C).max(axis=1, initial=0))[:, None]
    m = len(inputs)
    E, rng = sys.E, np.random.default_rng(0)
    blocks = np.block([[sys.A, sys.B / inputs], [sys.C / outputs, 0 * sys.D]])
    mass, system = Rounded.stored(E, rng), Rounded.stored(blocks, rng)
    while len((regular := pivots(mass.T))[0]) < len(mass):
        mass, system, constraints = _separate(mass, system, *regular)
        algebraic = (
            np.count_nonzero(mass.significant, axis=0) == 0
        )  # solving for these leaves E as it is
        solved_for = pivots(constraints[:, : len(algebraic)], algebraic)[1]
        if len(solved_for) < len(constraints):
            raise ValueError(SINGULAR_PENCIL if _is_singular(E, sys.A) else _INACCURATE)
        mass, system = _substitute(mass, system, constraints, solved_for, m)

    n = len(mass)
    A = np.linalg.solve(mass.value, system.value[:n, :n])
    if n == len(E):
        return Dense(A, np.linalg.solve(E, sys.B), sys.C, sys.D, sys.time), np.zeros(0)
    B, direct = _without_derivatives(mass, system, m)
    direct = outputs * direct * inputs
    C = outputs * system.value[n:, :n]
    return Dense(A, B * inputs, C, sys.D + direct[0], sys.time), direct[1:]


def _separate(
    E: Rounded, system: Rounded, states: Array, equations: Array
) -> tuple[Rounded, Rounded, Rounded]:
    """Keep the equations in which E is regular, and cancel E from the rest: the constraints.

    `system` is [A B₀ B₁ ...; C D₀ D₁ ...], where Bₖ and Dₖ act on the k-th derivative of u.
    """
    rest = others(equations, len(E))
    constraints = system[rest]
    if E[rest].value.any():
        multipliers = E[np.ix_(equations, states)].T.solve(E[np.ix_(rest, states)].T).T
        constraints = constraints - multipliers @ system[equations]
    return E[others(rest, len(E))], system[others(rest, len(system))], constraints


def _substitute(
    E: Rounded, system: Rounded, constraints: Rounded, states: Array, inputs: int
) -> tuple[Rounded, Rounded]:
    """Solve the constraints for these states, x₂ = -X [x₁; u; u'; ...], and remove them."""
    n, kept = len(E), others(states, system.value.shape[1])
    X = constraints[:, states].solve(constraints[:, kept])
    system = system[:, kept] - system[:, states] @ X
    # E₂ x₂' holds one more derivative of u, which moves to the right-hand side.
    moved = E[:, states] @ X
    derivatives = moved[:, n:].padded((0, len(system) - n), (n + inputs, 0))
    system = system.padded((0, 0), (0, inputs))
    return E[:, kept[:n]] - moved[:, :n], system + derivatives


def _without_derivatives(E: Rounded, system: Rounded, inputs: int) -> tuple[Array, Array]:
    """B, and the coefficients of 1, s, s², ... as (power, output, input).

    From the highest power down, (sE - A)⁻¹ sᵏ Bₖ = sᵏ⁻¹ E⁻¹ Bₖ + (sE - A)⁻¹ sᵏ⁻¹ A E⁻¹ Bₖ.
    """
    n, direct = len(E), []
    carried = Rounded.stored(np.zeros((len(system), inputs)), system.rng)
    for start in range(system.value.shape[1] - inputs, n, -inputs):
        term = system[:, start : start + inputs] + carried
        direct.append(term[n:].significant)
        B = term[:n]
        carried = system[:, :n] @ (E.solve(B) if B.errors.any() else B)
    term = system[:, n : n + inputs] + carried
    return np.linalg.solve(E.value, term.value[:n]), np.array([term[n:].significant, *direct[::-1]])


def _matches(sys: Dense, polynomial: Array, given: _Descriptor, tolerance: float) -> bool:
    """Whether the two parts add up to the given response, at the speeds of their poles."""
    speeds = abs(sys.poles) if sys.order else np.zeros(1)
    speeds = speeds[speeds > _AT_REST * np.median(speeds)]
    speeds = speeds if len(speeds) else np.array([_speed(given.E, given.A)])
    points = _SLANT * np.unique(np.percentile(speeds, [0, 10, 50, 90, 100], method="nearest"))
    points = points[-1:] if polynomial.any() else points  # where a polynomial shows
    wanted = np.array([given.C @ _solve(s * given.E - given.A, given.B) + given.D for s in points])
    A, B, C = equilibrate(sys.A, sys.B, sys.C)
    states = np.array([_solve(s * np.eye(len(A)) - A, B) for s in points])
    found = C @ states + sys.D
    for power, coefficient in enumerate(polynomial, 1):
        found += np.multiply.outer(points**power, coefficient)
    # At the far end of a long line, the response is below the rounding errors of the states.
    floor = _NEGLIGIBLE * abs(C).max(initial=0) * abs(states).max(initial=0)
    return bool(abs(found - wanted).max() <= tolerance * abs(wanted).max() + floor)


def _solve(matrix: Array, rhs: Array) -> Array:
    """By sparse LU, whose ordering avoids the growth that ruins dense LU on a long chain.

    A step of refinement undoes what bad units do to the pivoting.
    """
    if not len(matrix):
        return rhs.astype(complex)
    solve = factor(matrix, None)
    X = solve(rhs, False)
    return X + solve(rhs - matrix @ X, False)


def _is_singular(E: Array, A: Array) -> bool:
    rng = np.random.default_rng(0)
    shifts = _speed(E, A) * TRIAL_SHIFTS
    pencils = (Rounded.stored(s * E, rng) - Rounded.stored(A, rng) for s in shifts)
    return all(len(pivots(pencil)[0]) < len(E) for pencil in pencils)


def _speed(E: Array, A: Array) -> float:
    """A rough size of the poles."""
    size_E, size_A = (abs(M).max(axis=1, initial=0) for M in (E, A))
    dynamic = (size_E > 0) & (size_A > 0)
    return float(np.median(size_A[dynamic] / size_E[dynamic])) if dynamic.any() else 1.0


def _units(E: Array, A: Array) -> tuple[Array, Array]:
    """Factors for the equations and states that even out E, and A where E is empty."""

    def factors(E: Array, A: Array) -> Array:
        size_E, size_A = E.max(axis=1, initial=0), A.max(axis=1, initial=0) / _speed(E, A)
        return 1 / _power_of_two(np.sqrt(np.where(size_E > EPS * size_A, size_E, size_A)))

    E, A = abs(E), abs(A)
    rows, columns = np.ones((len(E), 1)), np.ones(len(E))
    for _ in range(_SWEEPS):
        left, right = factors(E, A)[:, None], factors(E.T, A.T)
        if np.all(left == 1) and np.all(right == 1):
            break
        E, A, rows, columns = left * E * right, left * A * right, left * rows, columns * right
    return rows, columns


def _power_of_two(sizes: Array) -> Array:
    return 2.0 ** np.round(np.log2(np.where(sizes > 0, sizes, 1)))
