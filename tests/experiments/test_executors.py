import contextlib
import itertools
import math
import multiprocessing
import os
import socket
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from qnm_plugins import InputError
from qnm_plugins.experiments import executors
from qnm_plugins.experiments.executors import open_pool
from tests.experiments.cluster import local_client


def check(executor):
    with open_pool(executor) as pool:
        assert list(pool.map(math.isqrt, (n * n for n in range(30)))) == list(range(30))
        # An endless supply shows that chunks are taken only a few at a time.
        assert next(pool.map(abs, itertools.count(7))) == 7
        with pytest.raises(ValueError, match="isqrt"):
            list(pool.map(math.isqrt, [1, -1]))


@pytest.mark.parametrize("executor", [None, 1, 2])
def test_local_results_come_in_order(executor):
    check(executor)


def test_the_callers_executor_stays_open():
    with ThreadPoolExecutor(2) as threads:
        check(threads)
        assert threads.submit(abs, -1).result() == 1


def test_dask_by_client_and_by_address():
    with local_client(processes=False) as client:
        check(client)
        check(client.scheduler.address)
        assert client.submit(abs, -1).result() == 1


def work_inside(executor):
    with open_pool(executor) as pool:
        return executors.default_processes(), list(pool.map(abs, [-1, -2]))


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
@pytest.mark.filterwarnings("ignore:This process")
def test_a_pools_worker_starts_no_processes():
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.map(work_inside, [2]) == [(1, [1, 2])]
    assert executors.default_processes() == executors.core_count()


def test_a_dask_task_can_send_work_to_the_cluster_whose_only_thread_it_holds():
    with local_client(processes=False, workers=1) as client:
        task = client.submit(work_inside, client.scheduler.address)
        assert task.result(timeout=60) == (1, [1, 2])


def test_a_scheduler_without_workers_is_pointed_out_and_waited_for():
    with local_client(processes=False, workers=0) as client, contextlib.ExitStack() as stack:
        with pytest.warns(UserWarning, match="no workers"):
            pool = stack.enter_context(open_pool(client))
        client.cluster.scale(1)
        assert list(pool.map(abs, [-1, -2])) == [1, 2]


def test_a_dead_process_is_reported():
    with pytest.raises(InputError, match="worker process died"), open_pool(2) as pool:
        list(pool.map(os._exit, [1]))


@pytest.fixture
def silent_address():
    """A loopback port that this test holds and on which nothing listens."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"tcp://127.0.0.1:{held.getsockname()[1]}"


def test_an_absent_scheduler_is_reported(monkeypatch, silent_address):
    monkeypatch.setattr(executors, "_CONNECT_SECONDS", 0.2)
    with pytest.raises(InputError, match="Cannot reach"), open_pool(silent_address):
        pass


def test_the_missing_extra_is_named(monkeypatch, silent_address):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"\.\[cluster\]. in a clone"), open_pool(silent_address):
        pass


@pytest.mark.parametrize("executor", [0, -1, 1.5, True, " ", object()])
def test_bad_executors(executor):
    with pytest.raises(InputError), open_pool(executor):
        pass
