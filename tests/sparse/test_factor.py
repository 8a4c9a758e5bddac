"""Every route to a sparse solution gives the solution, and the cheap one is taken."""

import sys
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp
from pytest import approx
from scipy.sparse.linalg import splu
from support import gap, reduce

import control_wirka as cw
from control_wirka._sparse import graph, solvers
from control_wirka._sparse.factor import factor
from control_wirka._sparse.graph import Graph

SIDE = 12


def mesh(side=SIDE, dimensions=3, flow=0.0):
    """Minus the Laplacian, with convection along every axis."""
    matrix = line = sp.diags([-1.0 - flow, 2.0 + flow, -1.0], [-1, 0, 1], (side, side))
    for _ in range(dimensions - 1):
        matrix = sp.kronsum(matrix, line)
    return sp.csc_matrix(matrix)


def cube(**options):
    n = SIDE**3
    return cw.SparseSystem(-mesh(), np.arange(n) < 50, np.linspace(0, 1, n), **options)


def shifted(matrix, shift):
    return sp.csc_matrix(matrix + shift * sp.identity(matrix.shape[0]))


def cheapest(matrix):
    return factor(matrix, lambda each: solvers.cheapest(each, Graph(each)))


def assert_solves(solve, matrix, columns=2, size=1.0):
    x = np.random.default_rng(1).standard_normal((matrix.shape[0], columns))
    assert solve(size * (matrix @ x), False) / size == approx(x, abs=1e-8)
    assert solve(size * (matrix.T @ x), True) / size == approx(x, abs=1e-8)


@pytest.fixture
def factored(monkeypatch):
    """The matrices that SuperLU is given."""
    given = []
    monkeypatch.setattr(solvers, "splu", lambda M, *a, **k: given.append(M) or splu(M, *a, **k))
    return given


@pytest.fixture
def dear(monkeypatch):
    """A small mesh is priced like a large one."""
    monkeypatch.setattr(Graph, "work", 10_000)


MATRICES = {
    "definite": lambda: mesh(),
    "negative definite": lambda: -mesh(),
    "nonsymmetric": lambda: mesh(flow=0.5),
    "complex": lambda: shifted(mesh(), 0.1 + 0.5j),
    "tiny": lambda: 1e-150 * mesh(flow=0.5),
}


@pytest.mark.parametrize("kind", MATRICES)
def test_a_factorisation_solves_with_the_matrix_and_its_transpose(kind, factored):
    matrix = MATRICES[kind]()
    assert_solves(factor(matrix, None), matrix)
    assert len(factored) == 1


@pytest.mark.parametrize("kind", MATRICES)
def test_an_iteration_replaces_a_dear_factorisation(kind, factored, dear):
    matrix = MATRICES[kind]()
    assert_solves(cheapest(matrix), matrix, size=1e-100)
    assert not factored


def test_an_iteration_that_stalls_gives_way_to_a_factorisation(factored, dear):
    matrix = shifted(mesh(flow=0.5), -5.01)
    assert_solves(cheapest(matrix), matrix)
    assert factored


def test_an_iteration_gives_way_once_it_would_cost_more_than_a_factorisation(factored, dear):
    solve = cheapest(mesh())
    assert_solves(solve, mesh(), columns=200)
    assert len(factored) == 1


def test_a_singular_matrix_is_refused_on_the_iterative_route_too(dear):
    with pytest.raises(np.linalg.LinAlgError):
        cheapest(sp.block_diag([mesh(), np.ones((2, 2))]))


def test_small_pivots_on_the_diagonal_cost_no_accuracy():
    matrix = sp.kron(mesh(6), [[2e-4, 1], [-1, 2e-4]], format="csc")
    assert_solves(factor(matrix, None), matrix)


def test_a_small_nonsymmetric_block_is_not_taken_for_symmetric():
    matrix = sp.block_diag([mesh(3), 1e-20 * mesh(3, flow=1.0)], format="csc")
    assert_solves(factor(matrix, None), matrix)


def test_a_solid_mesh_is_dear_and_a_flat_one_of_as_many_nodes_is_not():
    solid, flat = Graph(mesh(25)), Graph(mesh(125, 2))
    assert solid.extent[0] == 73 and solid.work > 3_000 and flat.work < 300


def test_a_loose_node_does_not_hide_the_mesh():
    assert Graph(sp.block_diag([[[1.0]], mesh()])).extent == Graph(mesh()).extent


def test_the_ordering_fills_no_more_than_superlus_own_minimum_degree():
    own = splu(mesh(), "MMD_AT_PLUS_A", **graph.SYMMETRIC_MODE)
    assert factor(mesh(), None).fill <= 1.05 * own.nnz / SIDE**3


def test_all_shifts_share_one_ordering(monkeypatch, factored):
    calls, order = [], graph._minimum_degree
    monkeypatch.setattr(graph, "_minimum_degree", lambda M: calls.append(M) or order(M))
    reduce(cw.examples.heat_plate(30), 2, method="irka")
    assert len(factored) > 2 and len(calls) == 1


def test_iteration_and_factorisation_give_the_same_model(factored, dear):
    iterated, direct = (reduce(cube(solver=f), 4, method="fwbt")[0] for f in (None, splu))
    assert not factored and gap(direct, iterated) < 1e-7


def test_metis_gives_the_same_model_from_smaller_factors(monkeypatch):
    if pytest.importorskip("pymetis").version_tuple < graph._METIS:
        pytest.skip("this pymetis is too old")
    monkeypatch.setattr(graph, "_WORTH_DISSECTING", 0)
    dissected, fill = reduce(cube(), 4, method="fwbt")[0], factor(mesh(), None).fill
    monkeypatch.setitem(sys.modules, "pymetis", None)
    assert fill < factor(mesh(), None).fill
    assert gap(reduce(cube(), 4, method="fwbt")[0], dissected) < 1e-7


@pytest.mark.parametrize("version", [(2023, 1, 1), (2025, 2), (2025, 2, 1)])
def test_an_older_metis_is_passed_over(monkeypatch, version):
    monkeypatch.setattr(graph, "_WORTH_DISSECTING", 0)
    monkeypatch.setitem(sys.modules, "pymetis", None)
    without = Graph(mesh()).ordering
    monkeypatch.setitem(sys.modules, "pymetis", SimpleNamespace(version_tuple=version))
    assert np.array_equal(Graph(mesh()).ordering, without)


@pytest.mark.parametrize("links", [0, 40, 150, 600])
def test_the_ordering_is_a_postorder_of_its_elimination_tree(links):
    rng, n = np.random.default_rng(links), 120
    half = sp.coo_matrix((np.ones(links), rng.integers(n, size=(2, links))), (n, n))
    matrix = sp.csc_matrix(2 * n * sp.identity(n) - half - half.T)
    order = Graph(matrix).ordering
    assert sorted(order) == list(range(n))
    factor = np.linalg.cholesky(matrix.toarray()[np.ix_(order, order)])
    below = np.linalg.inv(factor) != 0  # row k marks the subtree of k
    assert all(row[row.argmax() : k + 1].all() for k, row in enumerate(below))
    least = splu(matrix, "MMD_AT_PLUS_A", 0, relax=1, options={"SymmetricMode": True})
    assert np.count_nonzero(factor) <= 1.05 * least.L.nnz
