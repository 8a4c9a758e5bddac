"""Wherever the solves run, the result is that of solving them in turn."""

import logging
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import large_models as models
import pytest
from dask.distributed import Client, LocalCluster
from support import gap, reduce

from control_wirka._sparse.large import Large


@contextmanager
def local_client(workers, processes):
    """On the loopback address and free ports, so that test runs do not meet."""
    with (
        LocalCluster(
            n_workers=workers, threads_per_worker=1, processes=processes, protocol="tcp",
            host="127.0.0.1", dashboard_address=None, silence_logs=logging.CRITICAL,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as local,
        Client(local, set_as_default=False) as client,
    ):  # fmt: skip
        yield client


@pytest.fixture(scope="module")
def cluster():
    with local_client(2, processes=True) as client:
        yield client


@pytest.fixture
def empty_cluster():
    with local_client(0, processes=False) as client:
        yield client


def assert_same_on(workers):
    alone, shared = (reduce(models.plate(), 2, method="irka", workers=w)[0] for w in (1, workers))
    assert gap(alone, shared) < 1e-9


@pytest.mark.parametrize("method", ["auto", "wirka"])
def test_threads_a_map_and_a_dask_cluster_give_the_same_result(method, cluster):
    G = models.with_algebraic_states(models.convection())
    alone = reduce(G, 4, band=(10, 300), method=method)[0]
    with ThreadPoolExecutor(2) as pool:
        for workers in (2, -1, pool.map, cluster):
            assert (
                gap(alone, reduce(G, 4, band=(10, 300), method=method, workers=workers)[0]) < 1e-9
            )


def test_a_map_that_returns_futures_is_waited_for(cluster):
    assert_same_on(lambda job, tasks: cluster.map(job, tasks, pure=False))


@pytest.mark.parametrize("as_map", [False, True])
def test_the_matrices_go_to_a_cluster_once(cluster, monkeypatch, as_map):
    arguments, submit = [], cluster.submit
    monkeypatch.setattr(cluster, "submit", lambda *a, **k: arguments.extend(a) or submit(*a, **k))
    assert_same_on(cluster.map if as_map else cluster)
    assert sum(isinstance(argument, Large) for argument in arguments) == 1


def test_an_adaptive_cluster_starts_a_worker_for_the_run(empty_cluster):
    empty_cluster.cluster.adapt(minimum=0, maximum=1, interval="50ms", wait_count=1000)
    assert_same_on(empty_cluster)


def test_a_run_survives_the_loss_of_the_only_worker(empty_cluster, monkeypatch):
    local, gather, lost = empty_cluster.cluster, empty_cluster.gather, []

    def gather_then_lose_the_worker(futures):
        results = gather(futures)
        if not lost:
            lost.extend(local.workers.values())
            local.sync(lost[0].close)
            local.scale(2)  # the closed one still counts
        return results

    local.scale(1)
    monkeypatch.setattr(empty_cluster, "gather", gather_then_lose_the_worker)
    assert_same_on(empty_cluster)
    assert len(lost) == 1
