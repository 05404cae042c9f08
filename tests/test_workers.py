import os
from concurrent.futures import ThreadPoolExecutor
from unittest.mock import Mock, patch

import pytest
from threadpoolctl import threadpool_info

from mlcm_core import InputError, course_match
from mlcm_core.simulation import Setting, simulate
from mlcm_core.study.runs._workers import run_in_workers


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed")
    place = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=1, **place) as cluster:
        yield cluster.scheduler_address


@pytest.fixture(params=["here", "cores", "dask"])
def where(request):
    """The `jobs` and the `scheduler` of each place where a run can be computed."""
    scheduler = request.getfixturevalue("cluster") if request.param == "dask" else ""
    return {"jobs": 1 if request.param == "here" else 2, "scheduler": scheduler}


def test_every_item_is_computed_with_one_thread(where):
    def square(x):
        return x * x, {pool["num_threads"] for pool in threadpool_info()}, os.getpid()

    found = dict(run_in_workers(square, [3, 4, 5], **where))
    assert [found[n][:2] for n in range(3)] == [(9, {1}), (16, {1}), (25, {1})]
    assert (found[0][2] == os.getpid()) == (where["jobs"] == 1)


def test_a_large_market_starts_no_thread_in_a_run(where):
    def starts_threads(seed):
        cohort = simulate(Setting(students=130, courses=10, popular=3), seed).cohort
        pool = Mock(wraps=ThreadPoolExecutor)
        with patch.multiple("mlcm_core.demand._search", _THREADS=2, ThreadPoolExecutor=pool):
            course_match(cohort, solver="search", max_steps=1)
        return pool.called

    assert starts_threads(0)
    assert dict(run_in_workers(starts_threads, [0, 1], **where)) == {0: False, 1: False}


class_of_a_cell = type("Mine", (Exception,), {"__module__": "__main__"})


@pytest.mark.parametrize("kind", [InputError, TypeError, FileNotFoundError, class_of_a_cell])
def test_an_error_keeps_its_type(where, kind):
    def fail(x):
        raise kind("the cause")

    with pytest.raises(kind, match="the cause"):
        list(run_in_workers(fail, [1, 2], **where))
