"""The ranking, the subproblem, the descent and the driver, on problems with known answers."""

from dataclasses import replace

import control as ct
import numpy as np
import pytest
from optimiser.problems import QUIET, specified, starts_of
from pytest import approx
from scipy.optimize import minimize
from support import CHAIN, lqg, random_system, s, stabilises

import control_wirka as cw
from control_wirka._convert import as_dense
from control_wirka._methods.h2_optima import H2Optima
from control_wirka._optimiser.budget import Budget, Stop
from control_wirka._optimiser.driver import minimise
from control_wirka._optimiser.regain import regained
from control_wirka._optimiser.specification import LOST, Rank
from control_wirka._optimiser.subproblem import least_distance

TWO_LAGS = ct.ss(1 / (s + 1) - 0.9 / (s + 2))
P, K = cw.examples.four_disk(1000)


def rank(error, *excess):
    return Rank.of(np.log([error, *excess]), 0.0)


def test_bounds_that_hold_in_their_order_come_before_any_error():
    best_first = [
        rank(1, 1, 1, 1),
        rank(9, 0.5, 0.5, 0.5),
        rank(0.1, 1, 1, 1.01),
        rank(0.01, 1, 1.01, 1),
        rank(9, 1.01, 9, 9),
        rank(0.001, 1.02, 1, 1),
        LOST,
    ]
    assert sorted(best_first[3:] + best_first[:3]) == best_first


def test_a_later_bound_that_is_missed_multiplies_the_error():
    assert rank(2, 1, 3, 5) == approx((2, np.log(30)))
    assert rank(2, 0.1, 3, 0.1) == approx((2, np.log(6)))
    assert rank(2) == approx((0, np.log(2)))


@pytest.mark.parametrize("seed", range(5))
def test_the_least_distance_problem_meets_its_optimality_conditions(seed):
    rng = np.random.default_rng(seed)
    G = rng.standard_normal((12, 5)) * 10.0 ** rng.uniform(-3, 3, (12, 1))
    h = G @ rng.standard_normal(5) - abs(G).max(axis=1) * rng.random(12)
    z, multipliers = least_distance(G, h)
    slack = (G @ z - h) / abs(G).max(axis=1)
    assert slack.min() > -1e-9 and multipliers.min() >= 0
    assert z == approx(G.T @ multipliers) and abs(multipliers @ (G @ z - h)) < 1e-9


def test_constraints_that_contradict_each_other_are_refused():
    with pytest.raises(np.linalg.LinAlgError):
        least_distance(np.array([[1.0], [-1.0]]), np.ones(2))


def run(spec, order, steps=np.inf, enough=0.0, **effort):
    budget = Budget(steps, QUIET._replace(**effort))
    return *minimise(starts_of(spec, order, budget), budget, enough), budget


def test_a_bound_that_binds_gives_the_optimum_of_a_general_solver():
    """c / (s + a) peaks at c / a, and its squared H2 error is ‖G‖² - 2 c G(a) + c² / 2 a."""
    spec = specified(TWO_LAGS, limits={"max_peak": 1.0})
    spec = replace(spec, bounds=(spec.bounds[0]._replace(limit=0.8),))
    most, whole = 0.8 * TWO_LAGS.dcgain(), ct.norm(TWO_LAGS) ** 2
    known = minimize(
        lambda x: whole - 2 * x[0] * TWO_LAGS(x[1]).real + x[0] ** 2 / (2 * x[1]),
        [0.1, 1],
        constraints={"type": "ineq", "fun": lambda x: most * x[1] - x[0]},
        tol=1e-12,
    )
    found = run(spec, 1, tol=1e-7)[0].candidate
    assert found.gain_ratio == approx(0.8, rel=1e-3) and found.gain_ratio <= 0.8
    assert found.h2_error == approx(known.fun**0.5, rel=2e-3)
    assert -found.part.poles[0].real == approx(known.x[1], rel=1e-2)


def test_only_a_finished_descent_tells_how_low_the_error_can_go(monkeypatch):
    spec = specified(K, {"plant": P})
    optima = H2Optima(spec, QUIET)
    least = optima.likely_minima(4)[0]
    error = spec.problem.error(least.parameters.stable_part())

    def enough(converged):
        ended = replace(least, converged=converged, stalled=False)
        monkeypatch.setattr(optima, "likely_minima", lambda _: [ended])
        return optima.enough(spec, 4)

    assert enough(converged=False) < error < enough(converged=True) < 1.05 * error


def test_each_reason_to_stop():
    spec = specified(K, {"plant": P})
    assert run(specified(CHAIN, p=np.inf), 2)[1] is Stop.AGREED
    assert run(spec, 4, enough=1.0)[1] is Stop.NEGLIGIBLE
    assert run(spec, 4, steps=5)[1] is Stop.BUDGET
    _, stop, budget = run(spec, 4, maxiter=1)
    assert stop is Stop.MAXITER and budget.longest == 1
    assert minimise(lambda _: [], Budget(1, QUIET)) == (None, Stop.STARTS)


def test_more_budget_never_gives_a_worse_rank():
    spec = specified(K, {"plant": P}, limits={"max_peak": 1.01})
    little, much = (spec.rank(run(spec, 2, steps)[0].candidate) for steps in (10, 300))
    assert much <= little._replace(cost=little.cost + 1e-3)


def test_a_start_that_lacks_a_decoupled_channel_is_regained():
    """Without its channel, the integrator stays on the boundary, and no gradient shows the way."""
    first = ct.ss(4 / (s**2 + 0.4 * s + 9) + 1 / (s + 5))
    plant = ct.append(ct.ss(1 / (s + 1)), ct.ss(1 / s))
    spec = specified(ct.append(first, ct.ss(1 / (s + 3))), {"plant": plant})
    lacking = as_dense(ct.append(first, ct.ss([], [], [], 0)), "sys")
    start = next(starts_of(spec, 3)._like(lacking, spec.problem.unstable))
    assert not spec.admits(spec.candidate(start))
    found = regained(spec, start, Budget(np.inf, QUIET)).anchor.candidate.whole
    assert ct.feedback(plant, found.to_ss(0)).poles().real.max() < -1e-6


def test_a_loop_that_every_fit_loses_is_regained():
    plant, full = cw.examples.four_disk(2000)
    spec = specified(full, {"plant": plant})
    assert not stabilises(plant, spec.problem.balanced.truncated(2).to_ss(0))
    starts = list(filter(None, starts_of(spec, 2)([])))
    assert starts
    for start in starts:
        assert stabilises(plant, start.anchor.candidate.whole.to_ss(0))


def test_a_stable_plant_gets_a_weakened_fit_if_regaining_spends_the_budget(monkeypatch):
    def in_vain(spec, start, budget):
        budget.charge(45)

    monkeypatch.setattr("control_wirka._methods.starts.regained", in_vain)
    speeds, drawn = np.random.default_rng(0).uniform(0.5, 3, 4), random_system(0, 8)
    plant = ct.ss(np.kron(np.diag(speeds), [[-0.002, 1], [-1, -0.002]]), drawn.B, drawn.C, 0)
    spec = specified(lqg(plant, 100, 100), {"plant": plant})
    result, _, budget = run(spec, 2, steps=20)
    assert budget.spent > 45 and stabilises(plant, result.candidate.whole.to_ss(0))
