import os
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from unittest.mock import Mock, patch

import nbformat
import pytest
from nbclient import NotebookClient
from threadpoolctl import threadpool_info

from mlcm_core import InputError, course_match
from mlcm_core.simulation import Setting, simulate
from mlcm_core.study.runs._workers import RunError, run_in_workers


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


# An error ends the local workers, and new ones take seconds to start. They reply as Dask's do.
KINDS = (InputError, TypeError, FileNotFoundError, class_of_a_cell)
CASES = [*product(("here", "dask"), KINDS), ("cores", class_of_a_cell)]


@pytest.mark.parametrize(("where", "kind"), CASES, indirect=["where"])
def test_an_error_keeps_its_type(where, kind):
    def fail(x):
        raise kind("the cause")

    with pytest.raises(kind, match="the cause"):
        list(run_in_workers(fail, [1, 2], **where))


STRATEGY = """
class Mine(Naive):
    default_learner = "bayes"
    def propose(self, context):
        return PROPOSAL
STRATEGIES["mine"] = Mine
def learner(report, rules, rng):
    return build_learner("bayes", report, rules, rng)
def experiment(method, seed):
    return Trial(SMALL, seed).scores(method, [5])[5]
methods = {"class": Method(Mine, learner), "name": Method("mine")}
here, *others = (compare(methods, SMALL, 5, 2, progress=False, **where).runs for where in PLACES)
assert all(here.equals(other) for other in others)
found.append(here.average.tolist()[2:])
stored = Study("x", out=".", **PLACES[2]).run(experiment, grid(method=methods.values()), [0, 1])
assert sorted(stored.average) == sorted(found[-1])
"""


def test_a_class_in_a_real_kernel_works_everywhere_and_after_it_is_rewritten(cluster, tmp_path):
    start = f"""
import warnings
from mlcm_core.elicitation import STRATEGIES, Naive
from mlcm_core.learning import build_learner
from mlcm_core.simulation import Setting
from mlcm_core.study import Method, Study, Trial, compare, grid
warnings.filterwarnings("error", "Computing in one process|These runs are computed again")
SMALL, found = Setting(students=6), []
PLACES = [{{"jobs": 1}}, {{"jobs": 2}}, {{"scheduler": {cluster!r}}}]
"""
    edits = (STRATEGY.replace("PROPOSAL", x) for x in ("super().propose(context)", "None"))
    cells = map(nbformat.v4.new_code_cell, (start, *edits, "assert found[0] != found[1]"))
    notebook = nbformat.v4.new_notebook(cells=list(cells))
    NotebookClient(notebook, timeout=300).execute(cwd=tmp_path)


def test_a_cluster_refuses_a_patched_library(cluster, monkeypatch):
    monkeypatch.setattr("mlcm_core.market._market.BETA", 3)
    with pytest.raises(RunError, match=r"Dask cannot be used.*_market is patched"):
        list(run_in_workers(abs, [1], 1, cluster))
