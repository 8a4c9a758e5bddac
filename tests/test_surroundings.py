"""The user's settings and threads change no result, and are not changed."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import control as ct
import pytest
from support import (
    gap,
    random_system,
)
from threadpoolctl import threadpool_info, threadpool_limits

import control_wirka as cw
from control_wirka._support.messages import filtered
from control_wirka._support.threads import blas_threads


def test_a_block_of_settings_changes_nothing_and_is_restored():
    P, K = cw.examples.four_disk()
    expected, before = cw.wreduce(K, 4, plant=P), dict(ct.config.defaults)
    with ct.config.defaults({"control.default_dt": True, "statesp.remove_useless_states": True}):
        P, K = cw.examples.four_disk()
        found, made = (
            cw.wreduce(K, 4, plant=P),
            [cw.optimality_map(K, 1), cw.loop_weight(P, K), cw.examples.mass_spring_chain(2)],
        )
        assert cw.compare(K, 4, methods="balred").models["balred", 4].dt == 0
    assert gap(expected, found) < 1e-12 and {sys.dt for sys in [P, K, *made]} == {0}
    assert dict(ct.config.defaults) == before


def test_repeated_labels_keep_the_number_of_signals():
    G = ct.ss(random_system(0, 4, 2, 3), inputs=["force", "force", "heat"])
    assert cw.wreduce(G, 2).input_index == {"u[0]": 0, "force": 1, "heat": 2}


def test_blocks_that_overlap_in_threads_leave_filters_and_blas_as_they_were():
    first_in, second_in, first_out = (threading.Event() for _ in range(3))

    def block(inside, awaited):
        with filtered("ignore"), blas_threads():
            warnings.warn("muted", RuntimeWarning, stacklevel=1)
            inside.set()
            assert awaited.wait(10)

    with threadpool_limits(2, "blas"), ThreadPoolExecutor(2) as pool:
        before = threadpool_info(), list(warnings.filters)
        first = pool.submit(block, first_in, second_in)
        first_in.wait(10)
        with pytest.raises(RuntimeWarning):  # this thread's warnings stay on
            warnings.warn("heard", RuntimeWarning, stacklevel=1)
        second = pool.submit(block, second_in, first_out)
        first.result()
        first_out.set()
        second.result()
        assert (threadpool_info(), warnings.filters) == before


def counts():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.fixture
def two_threads():
    """BLAS on two threads, with no thread of Python in control of the limits."""
    before = max(counts())
    with ThreadPoolExecutor(1) as pool:
        pool.submit(threadpool_limits, 2, "blas").result()
    yield
    with ThreadPoolExecutor(1) as pool:
        pool.submit(threadpool_limits, before, "blas").result()


@pytest.mark.parametrize("leaving", [(0, 1), (1, 0)])
def test_blas_threads_come_back_and_stay_the_user_s_in_any_order_of_leaving(two_threads, leaving):
    with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
        pools, blocks = (first, second), (blas_threads(), blas_threads())
        for pool, block in zip(pools, blocks):
            pool.submit(block.__enter__).result()
        assert counts() == {1}
        for k in leaving:
            pools[k].submit(blocks[k].__exit__, None, None, None).result()
        assert counts() == {2}
        with threadpool_limits(1, "blas"):
            assert counts() == {1}


def test_a_limit_that_the_user_lifts_during_a_call_stays_lifted(two_threads):
    with ThreadPoolExecutor(1) as pool:
        with threadpool_limits(1, "blas"):
            pool.submit((block := blas_threads()).__enter__).result()
        pool.submit(block.__exit__, None, None, None).result()
        assert counts() == {2}
