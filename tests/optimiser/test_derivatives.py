"""Each derivative in docs/derivations.md, against finite differences."""

from dataclasses import replace

import control as ct
import numpy as np
import pytest
from optimiser.problems import QUIET, search_of, specified, starts_of
from pytest import approx
from support import generalised, peak, random_system

from control_wirka._optimiser.budget import Budget
from control_wirka._optimiser.parametrisation import Parameters
from control_wirka._optimiser.point import Point
from control_wirka._optimiser.terms import LoopDistance, LoopReliance


def weights(G, sides=2):
    sizes = {"weight": G.ninputs, "output_weight": G.noutputs}
    return {k: random_system(1, 2, sizes[k], sizes[k], G.dt) for k in list(sizes)[:sides]}


def plant_for(G):
    plant = random_system(2, 3, G.ninputs, G.noutputs, G.dt)
    return {"plant": plant * (0.5 / peak(plant) / peak(G))}


def general_for(G):
    return {"lft": generalised(plant_for(G)["plant"]), "delay": 0.6}


def truncated(search, order):
    return search.start(search.problem.balanced.truncated(order))


def direction(sections, size):
    """A random step that leaves a single pole's unused coefficients alone."""
    step = np.random.default_rng(0).standard_normal(size)
    if sections.odd:
        last = step[sections.count - sections.width : sections.count]
        last[0] = last[2 + sections.B.shape[2] :] = 0
    return step


def differences(function, step=1e-5):
    """The first and the second derivative at zero."""
    before, here, after = (function(x) for x in (-step, 0, step))
    return (after - before) / (2 * step), (after - 2 * here + before) / step**2


@pytest.mark.parametrize("dt", [0, 0.3])
@pytest.mark.parametrize("shape", [(1, 1), (3, 2), (2, 3), (4, 5)])
def test_the_sections_are_their_model_and_have_this_jacobian(shape, dt):
    search = search_of(specified(random_system(0, 7, *shape, dt)))
    frame, nodes = replace(search.frame, free_feedthrough=True), 1j * np.geomspace(0.1, 5, 700)
    parameters = Parameters(frame, truncated(search, 5), np.ones(shape), truncated(search, 2))
    (stable, unstable), jacobian = parameters.models(), parameters.jacobian(nodes)
    response = (stable + unstable)(frame.time.from_s(nodes))
    assert response == approx(frame.unit * parameters.response(nodes))
    J = jacobian.entries()
    step = direction(parameters.stable, len(J))
    slope = differences(lambda x: parameters.moved(x * step).response(nodes))[0]
    assert abs(np.tensordot(step, J, 1) - slope).max() < 1e-6 * abs(slope).max()
    rows = J.reshape(len(J), -1)
    assert jacobian.gram() == approx((rows.conj() @ rows.T).real, rel=1e-8, abs=1e-8)
    assert jacobian.slopes(response) == approx((rows.conj() @ response.ravel()).real, abs=1e-8)


@pytest.mark.parametrize("free", [False, True])
@pytest.mark.parametrize("order", [3, 4])
@pytest.mark.parametrize("shape, sides", [((1, 1), 1), ((3, 2), 1), ((2, 2), 2)])
def test_variable_projection_has_this_gradient_and_hessian(shape, sides, order, free):
    G = random_system(0, 7, *shape)
    search = search_of(specified(G, weights(G, sides), fit_feedthrough=free))
    fit = search.fitted(truncated(search, order))
    (gradient, hessian), step = fit.derivatives(), direction(fit.sections, fit.sections.count)
    slope, bend = differences(lambda x: fit.moved(x * step).cost, 1e-4)
    assert 2 * gradient @ step == approx(slope, rel=1e-4)
    assert 2 * step @ hessian @ step == approx(bend, rel=1e-4)


def reliance(G):
    spec = specified(G, plant_for(G))
    return replace(spec, objective=(LoopReliance(0, spec.problem.stable, 0.3),), bounds=())


SPECIFICATIONS = {
    "error": lambda G: specified(G, weights(G), p=np.inf, limits={"max_peak": 3.0}),
    "bounds": lambda G: specified(G, plant_for(G)),
    "distance": lambda G: replace(specified(G, plant_for(G)), objective=(LoopDistance(0),)),
    "reliance": reliance,
    "lft": lambda G: specified(G, general_for(G), p=np.inf),
}


def point_for(spec):
    search = search_of(spec)
    parameters = Parameters(search.frame, truncated(search, 3), 0 * spec.problem.stable.D)
    return Point.at(spec, parameters, Budget(np.inf, QUIET), sharp=True)


@pytest.mark.parametrize("shape, dt", [((1, 1), 0), ((3, 2), 0.3), ((2, 3), 0)])
@pytest.mark.parametrize("name", SPECIFICATIONS)
def test_every_term_reads_its_true_value_and_has_these_gradients(name, shape, dt):
    spec = SPECIFICATIONS[name](random_system(0, 7, *shape, dt))
    point = point_for(spec)
    for k, term in enumerate(spec.terms):
        (reading,) = point.figures[k]
        assert np.exp(reading.level) == approx(term.value(point.anchor.candidate), rel=3e-3)
        rows = reading.rows(reading.level - 0.2)
        assert rows.values(reading).max() == approx(reading.level)
        step = direction(point.parameters.stable, rows.gradients.shape[1])

        def values(x, k=k, rows=rows, step=step):
            return rows.values(point.moved(point.parameters.moved(x * step)).figures[k][0])

        slope = differences(values, 1e-9)[0]
        assert rows.gradients @ step == approx(slope, abs=1e-3 * abs(slope).max())


@pytest.mark.parametrize("shape", [(1, 1), (3, 2), (2, 3)])
def test_a_peak_that_is_linear_in_the_step_has_this_curvature(shape):
    """On data a row is a singular value at one node, and the output vectors enter linearly."""
    data = ct.frd(random_system(0, 7, *shape), np.geomspace(0.1, 10, 30))
    point = next(starts_of(specified(data, p=np.inf), 3)([]))
    (reading,), sections = point.figures[0], point.parameters.stable
    rows = reading.rows(reading.level - 1e-3)
    top = np.argmax(rows.values(reading))
    step = direction(sections, rows.gradients.shape[1])
    step[: sections.count] = 0

    def gain(x):
        trial = point.moved(point.parameters.moved(x * step))
        return np.exp(rows.values(trial.figures[0][0])[top] - reading.level)

    slope, bend = differences(gain, 1e-6)
    # The subproblem takes the curvature of half the squared gain.
    curvature = rows.curvature(np.eye(len(rows.gradients))[top])
    assert step @ curvature @ step == approx(bend + slope**2, rel=1e-2)
