import errno
import os
import resource
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from dataclasses import replace
from threading import Thread

import nbformat
import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from experiments import results
from pandas.testing import assert_frame_equal

from conftest import ROOT
from mlcm_core import InputError, mlcm
from mlcm_core.cli import main
from mlcm_core.elicitation import (
    approximate_prices,
    initial_learners,
    learned_models,
    open_sessions,
)
from mlcm_core.market import _tabu
from mlcm_core.simulation import Scorer, Setting, simulate
from mlcm_core.study import RunError, Study, Trial, _trial, latex_text
from mlcm_core.study._notebooks import execute_notebook, parameters_of
from mlcm_core.study.runs import _fingerprint
from mlcm_core.study.runs._archive import NewExperiment, Publication
from mlcm_core.study.runs._driver import Driver
from mlcm_core.study.runs._shared import recall, sharing
from mlcm_core.study.runs._store import StoredRun, load_run, save_run
from mlcm_core.study.runs._tasks import Task
from mlcm_core.study.runs._verify import compare

SCRIPT = [sys.executable, ROOT / "tests/experiments.py"]


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    return results(tmp_path_factory.mktemp("serial"))


@pytest.fixture
def calls(tmp_path, monkeypatch):
    """The (seed, process) of each run that has started."""
    monkeypatch.setenv("CALLS", str(log := tmp_path / "calls"))
    log.touch()
    return lambda: [tuple(map(int, line.split())) for line in log.read_text("utf-8").splitlines()]


def stored(out):
    return sorted(out.glob("data/smoke/*/*.parquet"))


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def whole_mechanism(seed):
    instance = simulate(Setting(students=12), seed)
    outcome = mlcm(instance.cohort, instance.asker(0.1), 4, seed=seed, projected=True)
    return {"outcome": repr(outcome.stages)}


def test_one_worker_or_two_give_the_same_result(tmp_path):
    one, two = (
        Study("test", out=tmp_path / str(n), jobs=n).run(whole_mechanism, [{}], range(3))
        for n in (1, 2)
    )
    assert_frame_equal(one, two)
    assert one.outcome.is_unique


def test_after_kill_9_only_the_run_in_flight_is_lost(tmp_path, calls, undisturbed):
    process = subprocess.Popen([*SCRIPT, tmp_path])
    wait_until(lambda: len(calls()) >= 3)
    process.kill()
    assert process.wait() == -signal.SIGKILL
    assert 2 <= len(stored(tmp_path)) < 8
    assert_frame_equal(results(tmp_path, pause=0.3), undisturbed)
    assert len(calls()) <= 8 + 1


def test_a_truncated_file_is_computed_again_and_nothing_else(tmp_path, calls, undisturbed):
    results(tmp_path)
    os.truncate(stored(tmp_path)[2], 500)
    with pytest.raises(RunError, match=r"damaged or altered.*seed 2"):
        results(tmp_path, mode="draw")
    assert_frame_equal(results(tmp_path), undisturbed)
    assert [seed for seed, _ in calls()] == [*range(8), 2]


def test_a_full_disk_names_the_run_and_keeps_the_earlier_ones(tmp_path, undisturbed):
    results(tmp_path, range(3))

    def little_room():  # the kernel then refuses a write in mid-file, as on a full disk
        resource.setrlimit(resource.RLIMIT_FSIZE, (600, 600))

    command = [
        sys.executable,
        "-c",
        "import experiments, sys; experiments.results(sys.argv[1])",
        tmp_path,
    ]
    done = subprocess.run(
        command, preexec_fn=little_room, cwd=ROOT / "tests", capture_output=True, encoding="utf-8"
    )
    assert f"seed 3 could not be stored: [Errno {errno.EFBIG}]" in done.stderr
    assert len(list(stored(tmp_path)[0].parent.iterdir())) == 3
    assert_frame_equal(results(tmp_path), undisturbed)


def test_two_runs_in_one_folder_do_not_corrupt_it(tmp_path, undisturbed):
    processes = [subprocess.Popen([*SCRIPT, tmp_path]) for _ in range(2)]
    assert [process.wait(120) for process in processes] == [0, 0]
    assert_frame_equal(results(tmp_path, pause=0.3, mode="draw"), undisturbed)


def test_a_dask_cluster_that_loses_a_worker_equals_the_serial_run(tmp_path, calls, undisturbed):
    distributed = pytest.importorskip("distributed")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    address, loopback = (
        f"tcp://127.0.0.1:{port}",
        ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"],
    )
    commands = [
        ["scheduler", "--port", str(port)],
        *[["worker", address, "--nthreads", "1", "--no-nanny"]] * 2,
    ]
    with ExitStack() as stack:
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, (ROOT, ROOT / "tests")))}
        for command in commands:
            process = subprocess.Popen(
                [sys.executable, "-m", "dask", *command, *loopback], env=environment, cwd=tmp_path
            )
            stack.callback(process.wait)
            stack.callback(process.kill)
        with distributed.Client(address, timeout=90) as client:
            client.wait_for_workers(2, timeout=90)

        def kill_a_busy_worker():
            wait_until(lambda: len({pid for _, pid in calls()}) == 2)
            os.kill(calls()[-1][1], signal.SIGKILL)

        killer = Thread(target=kill_a_busy_worker)
        killer.start()
        assert_frame_equal(results(tmp_path, pause=1.0, scheduler=address), undisturbed)
        killer.join()
    assert len(calls()) > 8
    assert os.getpid() not in {pid for _, pid in calls()}


@pytest.mark.parametrize("fault", ["has no workers", "cannot start a run.*mlcm_core"])
def test_a_cluster_that_cannot_work_says_so_and_keeps_finished_runs(tmp_path, monkeypatch, fault):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr("mlcm_core.study.runs._workers._PATIENCE", 3)
    results(tmp_path, range(2))
    place = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=int("start" in fault), **place) as cluster:
        with cluster.get_client() as client:
            client.run(exec, "import sys; sys.modules['mlcm_core'] = None")
        with pytest.raises(RunError, match=fault):
            results(tmp_path, range(3), scheduler=cluster.scheduler_address)
    assert len(stored(tmp_path)) == 2


def notebook(path, *cells):
    content = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
    content.metadata.kernelspec = {"name": "python3", "language": "python", "display_name": "P"}
    nbformat.write(content, path)
    return path


def test_a_killed_kernel_gives_one_sentence(tmp_path):
    source = notebook(tmp_path / "killed.ipynb", "import os; os.kill(os.getpid(), 9)")
    with pytest.raises(RunError, match=r"the kernel of killed\.ipynb died.*runs are kept"):
        execute_notebook(source, tmp_path / "out.ipynb", {}, tmp_path)


def test_braces_in_a_folders_name_are_not_filled_in(tmp_path, monkeypatch):
    (folder := tmp_path / "{prefix} {0} }{").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(folder))
    cell = "from mlcm_core.study.runs import _driver\nprint(_driver.current.shared)"
    source = notebook(folder / "x.ipynb", cell)
    assert parameters_of(source) == set()
    execute_notebook(source, folder / "out.ipynb", {}, folder, Driver(shared=str(folder)))
    assert nbformat.read(folder / "out.ipynb", 4).cells[0].outputs[0].text == f"{folder}\n"


def test_a_notebook_ends_at_an_experiment_that_the_published_study_lacks(tmp_path):
    Publication("abc1234", {"old": "0" * 16}).write(tmp_path / "data/full")
    start = "from mlcm_core.study import Study\nstudy = Study('x', 'full', '.', mode='draw')"
    later = "def new(seed):\n    return {}\nstudy.run(new, [{}], [0])"
    source = notebook(tmp_path / "x.ipynb", start, later, "1 / 0")
    with pytest.raises(NewExperiment, match="new"):
        execute_notebook(source, tmp_path / "out.ipynb", {}, tmp_path)
    first, last = nbformat.read(tmp_path / "out.ipynb", 4).cells
    assert (first.source, "older than `new`" in last.source) == (start, True)
    Publication("abc1234", {"scaled": "0" * 16}).write(tmp_path / "data/full")
    with pytest.raises(RunError, match="not stored"):
        Study("x", "full", tmp_path, mode="draw").run(scaled, [{"x": 1}], [0])


FACTOR = 2


def helper(x):
    return FACTOR * x


def scaled(x, seed):
    return {"y": helper(x)}


def test_a_changed_helper_or_setting_is_never_served_stale(tmp_path, monkeypatch):
    def y(x):
        return Study("test", out=tmp_path, jobs=1).run(scaled, [{"x": x}], [0]).y.item()

    assert (y(3), y(4)) == (6, 8)
    monkeypatch.setitem(globals(), "helper", lambda x: -x)
    assert y(3) == -3


def test_a_study_resumes_from_its_own_code_only_and_draws_from_one_version(tmp_path, monkeypatch):
    def ys(seeds, mode="compute"):
        return (
            Study("test", out=tmp_path, jobs=1, mode=mode).run(scaled, [{"x": 1}], seeds).y.tolist()
        )

    assert ys([0, 1]) == [2, 2]
    monkeypatch.setitem(globals(), "FACTOR", 5)
    assert ys([1, 2]) == [5, 5]
    assert ys([0, 1], "draw") == [2, 2]
    with pytest.raises(RunError, match="1 of 3 runs cannot be used"):
        ys([0, 1, 2], "draw")
    assert ys([0, 1, 2]) == ys([0, 1, 2], "draw") == [5, 5, 5]


@pytest.mark.parametrize(
    ("file", "changes"), [("market/_market.py", True), ("study/exhibits/_plots.py", False)]
)
def test_the_librarys_hash_follows_the_code_that_a_run_can_reach(
    tmp_path, monkeypatch, file, changes
):
    ignore = shutil.ignore_patterns("__pycache__")
    copy = shutil.copytree(ROOT / "mlcm_core", tmp_path / "copy", ignore=ignore)
    monkeypatch.setattr(_fingerprint, "PACKAGE", copy)
    before = _fingerprint.library_fingerprint.__wrapped__()
    (copy / file).write_bytes((copy / file).read_bytes() + b"x = 1\n")
    assert (_fingerprint.library_fingerprint.__wrapped__() != before) == changes


def fragile(kind, seed):
    return {"y": 1 / (seed - 1) if kind == "raises" else np.nan if seed == 1 else 0.0}


@pytest.mark.parametrize("kind", ["raises", "nan"])
def test_a_failing_run_names_its_notebook_setting_and_seed(tmp_path, kind):
    with pytest.raises(RunError, match=rf"notebook test, setting \(kind='{kind}'\), seed 1 failed"):
        Study("test", out=tmp_path, jobs=1).run(fragile, [{"kind": kind}], range(3))
    assert len(stored(tmp_path)) == 1


def test_verify_fails_on_a_tampered_result_even_with_a_mended_checksum(tmp_path):
    results(tmp_path, range(2))
    results(tmp_path, range(2), mode="verify")
    path = stored(tmp_path)[0]
    run, metadata = load_run(path), pq.read_metadata(path).metadata
    table = pq.read_table(path).set_column(0, "average", [[run.rows[0]["average"] + 1e-9]])
    pq.write_table(table.replace_schema_metadata(metadata), path)
    with pytest.raises(RunError, match="damaged or altered"):
        results(tmp_path, range(2), mode="verify")
    save_run(path, StoredRun(table.to_pylist(), run.platform), {})
    with pytest.raises(RunError, match="seed 0: average is stored as"):
        results(tmp_path, range(2), mode="verify")


def test_another_processor_has_a_tolerance_but_not_for_exact_rows():
    def run(cm, mlcm, **platform):
        rows = [{"mechanism": "CM", "average": 80 + cm}]
        rows += [{"mechanism": "MLCM", "average": 88 + mlcm + n % 2} for n in range(10)]
        return StoredRun(rows, {"processor": "a", "python": "3.11"} | platform)

    def check(fresh):
        tasks = [Task("test", {"students": 100}, 0)]
        return compare("welfare", tasks, {0: run(0, 0)}, {0: fresh}, "mechanism == 'CM'")

    assert check(run(0, 0, python="3.13")).endswith("rows agree: 11 exactly.")
    for elsewhere in ({"processor": "b"}, {"overrides": "NUMBA_CPU_NAME=generic"}):
        assert "1 exactly, 10 within the tolerance" in check(run(0, 1, **elsewhere))
        with pytest.raises(RunError, match=r"(?s)welfare.*mean of average moves by -1.3; 1.13"):
            check(run(0, -1.3, **elsewhere))
        with pytest.raises(RunError, match="average is stored as 80"):
            check(run(1e-9, 0, **elsewhere))
    with pytest.raises(RunError, match="average is stored as 88"):
        check(run(0, 1e-9))


def test_verify_judges_behaviour_and_not_source(tmp_path, monkeypatch, capsys):
    results(tmp_path, range(2))
    monkeypatch.setattr("mlcm_core.study._study.library_fingerprint", lambda: "edited")
    results(tmp_path, range(2), mode="verify")
    assert "2 replayed (seed 0 and 1); rows agree: 2 exactly" in capsys.readouterr().out
    monkeypatch.setattr("mlcm_core.market._market.BETA", 0.06)
    with pytest.raises(RunError, match=r"(?s)experiment market differs.*(average|steps) is stored"):
        results(tmp_path, range(2), mode="verify")


def test_rows_without_networks_are_the_same_with_generic_instructions(tmp_path):
    # Compiling for another processor takes long, so this changes only the other libraries.
    results(tmp_path, range(2))
    generic = {"OPENBLAS_CORETYPE": "Nehalem", "NPY_DISABLE_CPU_FEATURES": "X86_V3 X86_V4"}
    script = "import experiments, sys; experiments.results(sys.argv[1], range(2), mode='verify')"
    done = subprocess.run(
        [sys.executable, "-c", script, tmp_path],
        env=os.environ | generic,
        cwd=ROOT / "tests",
        capture_output=True,
    )
    assert b"rows agree: 2 exactly" in done.stdout, done.stderr


def test_stored_runs_of_format_1_keep_opening():
    run = load_run(ROOT / "tests/fixtures/v1/run.parquet")
    assert run.rows == [{"mechanism": "cm", "queries": 0, "average": 79.5}]
    assert {"processor", "python", "numpy", "torch"} <= set(run.platform)


def test_a_folder_that_the_first_release_wrote_keeps_opening(tmp_path):
    out = shutil.copytree(ROOT / "tests/fixtures/v1/study", tmp_path / "study")
    for scale in ("quick", "full"):
        frame = Study("test", scale, out, mode="verify").run(scaled, [{"x": 1}], range(2))
        assert frame.to_dict("list") == {"x": [1, 1], "seed": [0, 1], "y": [2, 2]}


@pytest.mark.parametrize(
    ("arguments", "listed"),
    [
        (["--scale", "quik"], "smoke, quick, full"),
        (["--only", "wellfare"], "calibration, welfare"),
        (["--only", "mistakes", "--set", "run=3"], "gammas, runs"),
        (["--jobs", "0"], "jobs must be"),
    ],
)
def test_a_misspelt_option_lists_the_valid_ones(tmp_path, capsys, arguments, listed):
    assert main(["paper", "--out", str(tmp_path), *arguments]) == 2
    assert listed in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_text_stays_text_in_every_form_of_a_table(tmp_path):
    frame = pd.DataFrame({"id": ["=1+1", r"<b>50% & \input_x</b>"], "gap": [-1.5, 2.0]})
    Study("test", out=tmp_path).exhibits.table("tab:x", frame, "A & B.", runs=3)
    folder = tmp_path / "figures/smoke"
    assert (folder / "tab_x.csv").read_text("utf-8").splitlines()[1] == "'=1+1,-1.50"
    assert r"$<$b$>$50\% \& \textbackslash{}input\_x" in (folder / "tab_x.tex").read_text("utf-8")
    assert latex_text("A & B. 3 runs.") in (folder / "tab_x.tex").read_text("utf-8")
    assert "<b>" not in (folder / ".parts/test.json").read_text("utf-8")


def test_a_run_may_not_depend_on_what_cannot_be_hashed(tmp_path):
    with pytest.raises(InputError, match="plain data"):
        Study("test", out=tmp_path).run(scaled, [{"x": object()}], [0])


def test_a_batch_hashes_the_library_once_and_again_after_an_edit_in_place(tmp_path, monkeypatch):
    hashed = []
    monkeypatch.setattr("mlcm_core.study.runs._shared.library_state", hashed.append)
    monkeypatch.setattr(_tabu, "_STEP_LENGTHS", _tabu._STEP_LENGTHS.copy())

    def hashes_after_a_run(batch):
        with sharing(str(tmp_path), batch):
            recall("key", lambda: {"x": 1})
        return len(hashed)

    assert list(map(hashes_after_a_run, "aaabb")) == [1, 1, 1, 2, 2]
    _tabu._STEP_LENGTHS[0] += 1
    assert hashes_after_a_run("b") == 3


def test_a_trial_is_the_same_whether_its_steps_are_shared_or_not(tmp_path):
    setting = Setting(popular=6, supply_ratio=1.1, gamma=1.0, students=12)
    instance = simulate(setting, 3)
    learners = initial_learners(instance.cohort, seed=3)
    scorer = Scorer(instance)

    def check():
        for cache in (_trial._benchmark, _trial._learners):
            cache.cache_clear()
        trial = Trial(setting, 3)
        assert trial.cohort == instance.cohort
        assert trial.prices.tolist() == approximate_prices(instance.cohort, learners, 3).tolist()
        for student, learner in learners.items():
            ours, direct = (own.fit([((1,), (2,))]) for own in (trial.learners[student], learner))
            assert ours.value((1, 2, 3)) == direct.value((1, 2, 3))
        assert {**trial.cm, "seconds": 0} == {**scorer.course_match(), "seconds": 0}
        for queries in (10, 12, 3):
            sessions = open_sessions(instance.cohort, learners, trial.prices, seed=3)
            instance.answer(sessions, queries)
            assert (
                trial.mlcm(queries)["average"]
                == scorer.course_match(learned_models(sessions))["average"]
            )
        assert trial.scorer.full["minimum"] == scorer.full["minimum"]
        return trial.cm["seconds"]

    with sharing(str(tmp_path / "shared")):
        assert check() == check(), "the second market was not the stored one"
        stored = list((tmp_path / "shared").iterdir())
        assert len(stored) == 5
        assert Trial(replace(setting, gamma=1.5), 3).cm != Trial(setting, 3).cm
        assert Trial(setting, 4).cm != Trial(setting, 3).cm
        for damage in (lambda data: data[:-40], lambda data: b"", lambda data: data[::-1]):
            for path in stored:
                path.write_bytes(damage(path.read_bytes()))
            check()
    assert check() != check()
