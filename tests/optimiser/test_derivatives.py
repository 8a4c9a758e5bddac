"""Each derivative in docs/derivations.md, against finite differences."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg as la
from pytest import approx
from support import generalised, peak, random_system

from control_wirka._loops.responses import Response
from control_wirka._methods.base import Options
from control_wirka._methods.h2_optima import H2Optima
from control_wirka._methods.starts import Starts
from control_wirka._optimiser.norms import Local
from control_wirka._optimiser.objective import Objective
from control_wirka._optimiser.relaxation import Relaxation, RelaxedPoint
from control_wirka._optimiser.terms import (
    ClosedLoopNorm,
    LoopDistance,
    Margins,
    PeakGain,
    WeightedError,
)
from control_wirka._problem.candidate import Bounds
from control_wirka._problem.pose import Goal, pose
from control_wirka._problem.weighting import Weighting

STEP = 1e-5


def starts(shape, dt, keywords=lambda G: {}, **options):
    G = random_system(0, 7, *shape, dt)
    problem, options = pose(G, Weighting(**keywords(G)), Goal([3], None)), Options(**options)
    return Starts(H2Optima(problem, options, np.inf), options)


def weights(sides):
    def keywords(G):
        sizes = {"weight": G.ninputs, "output_weight": G.noutputs}
        return {k: random_system(1, 2, sizes[k], sizes[k], G.dt) for k in list(sizes)[:sides]}

    return keywords


def direction(sections, size, seed=0):
    """A random step that leaves a single pole's unused coefficients alone."""
    step = np.random.default_rng(seed).standard_normal(size)
    if sections.odd:
        last = step[sections.count - sections.width : sections.count]
        last[0] = last[2 + sections.B.shape[2] :] = 0
    return step


def differences(function, step=STEP):
    """The first and the second derivative at zero."""
    before, here, after = (function(x) for x in (-step, 0, step))
    return (after - before) / (2 * step), (after - 2 * here + before) / step**2


@pytest.mark.parametrize("dt", [0, 0.3])
@pytest.mark.parametrize("shape", [(1, 1), (3, 2), (2, 3)])
def test_the_sections_are_their_model_and_have_this_jacobian(shape, dt):
    kinds = starts(shape, dt, p=np.inf, fit_feedthrough=True)
    parameters, nodes = kinds.usual(5)[1].parameters, 1j * np.geomspace(0.1, 5, 7)
    parameters = replace(parameters, unstable=kinds.usual(2)[0].parameters.stable)
    frame, J = parameters.frame, parameters.jacobian(nodes)
    model = parameters.stable_part() + frame.model(parameters.unstable, -1)
    assert model(frame.time.from_s(nodes)) == approx(frame.unit * parameters.response(nodes))
    step = direction(parameters.stable, len(J))
    slope = differences(lambda x: parameters.moved(x * step).response(nodes))[0]
    assert np.tensordot(step, J, 1) == approx(slope, rel=1e-6)
    Z = np.exp(1j * np.arange(slope.size)).reshape(slope.shape)
    assert parameters.gradient(nodes, Z) @ step == approx((Z * slope).real.sum(), rel=1e-6)


@pytest.mark.parametrize("free", [False, True])
@pytest.mark.parametrize("order", [3, 4])
@pytest.mark.parametrize("shape, sides", [((1, 1), 1), ((3, 2), 1), ((2, 2), 2)])
def test_variable_projection_has_this_gradient_and_hessian(shape, sides, order, free):
    search = starts(shape, 0, weights(sides), fit_feedthrough=free).search
    fit = search.fitted(search.start(search.problem.balanced.truncated(order)))
    (gradient, hessian), step = fit.derivatives(), direction(fit.sections, fit.sections.count)
    slope, bend = differences(lambda x: fit.moved(x * step).cost, 1e-4)
    assert 2 * gradient @ step == approx(slope, rel=1e-4)
    assert 2 * step @ hessian @ step == approx(bend, rel=1e-4)


@pytest.mark.parametrize("p", [2, 8, 32])
@pytest.mark.parametrize("rows, columns", [(1, 1), (1, 3), (3, 1), (2, 2), (2, 4), (4, 3)])
def test_the_p_norm_has_these_derivatives_at_a_node(rows, columns, p):
    rng = np.random.default_rng(0)
    E, L, dK, R = (
        rng.standard_normal((*size, 2)) @ [1, 1j]
        for size in ((rows, columns), (rows, 2), (2, 3), (3, columns))
    )
    E /= la.norm(E, 2)
    local = Local(Response(*(M[..., None] for M in (E, L, R))), p, dK.shape)
    (A, B), x = (M[..., 0] for M in local.hessians(np.arange(1))), dK.ravel()
    slope, bend = differences(lambda t: np.sum(la.svdvals(E + t * L @ dK @ R) ** p) / p)
    assert (local.Z[..., 0] * dK).real.sum() == approx(slope, rel=1e-4)
    assert (x.conj() @ A @ x + x @ B @ x).real == approx(bend, rel=1e-4)


def plant_for(G):
    plant = random_system(2, 3, G.ninputs, G.noutputs, G.dt)
    return {"plant": plant * (0.5 / peak(plant) / peak(G))}


def general_for(G):
    return {"lft": generalised(plant_for(G)["plant"]), "delay": 0.6}


OBJECTIVES = {
    "error": (weights(2), lambda m: Objective([WeightedError(m, np.inf)], np.inf, [PeakGain(3.0)])),
    "margins": (
        plant_for,
        lambda m: Objective([WeightedError(m, 2)], 2, [Margins(0, Bounds(1.01, 1.01))]),
    ),
    "distance": (plant_for, lambda _: Objective([LoopDistance(0)], 2)),
    "lft": (general_for, lambda _: Objective([ClosedLoopNorm(0, np.inf)], np.inf)),
}


@pytest.mark.parametrize("shape, dt", [((1, 1), 0), ((3, 2), 0.3), ((2, 3), 0)])
@pytest.mark.parametrize("name", OBJECTIVES)
def test_every_term_has_this_gradient_and_gauss_newton_hessian(name, shape, dt):
    keywords, objective = OBJECTIVES[name]
    kinds = starts(shape, dt, keywords)
    start = kinds.usual(3)[1]
    relaxation = Relaxation(
        objective(kinds.problem.measure), start.candidate, start.parameters, 8, 3.0, True
    )
    gradient, hessian = relaxation.start.derivatives()
    step = direction(start.parameters.stable, len(gradient)) / max(1, la.norm(gradient) / 10)
    slope = differences(lambda x: RelaxedPoint(relaxation, start.parameters.moved(x * step)).cost)[
        0
    ]
    assert 2 * gradient @ step == approx(slope, rel=1e-3)
    assert np.linalg.eigvalsh(hessian)[0] > -1e-9 * abs(hessian).max()
    if name == "error":  # its responses are linear in the output vectors
        step[: start.parameters.stable.count] = 0
        norms = [
            differences(
                lambda x, k=k: (
                    RelaxedPoint(relaxation, start.parameters.moved(x * step))._norms[k].size
                ),
                1e-4,
            )[1]
            / relaxation.start._norms[k].size
            for k in (0, 1)
        ]
        assert step @ hessian @ step == approx(norms[0] + 3 * norms[1], rel=1e-2)
