"""The order of a study's notebooks, the time left, and the display of both."""

import io
import os
import re
import sys
import warnings
from contextlib import suppress
from dataclasses import replace

import nbformat
import psutil
import pytest

from mlcm_core._progress import COMPILING
from mlcm_core.study import RunError, Study, _display, _paper, published, run_paper
from mlcm_core.study._display import Display, duration
from mlcm_core.study._headline import headline
from mlcm_core.study._markets import Markets
from mlcm_core.study._notebooks import execute_notebook, execute_plan, paper_notebooks
from mlcm_core.study._plan import Job, Plan
from mlcm_core.study._study import stored_experiments
from mlcm_core.study.runs._driver import Driver, Inbox


def papers_plan(scale, mode="compute", cores=2):
    return Plan([Job.of(*book, scale, mode) for book in paper_notebooks().items()], cores)


def play(plan, slowness=1.0):
    """Go through a plan in simulated seconds. Give each one's running notebooks and estimate."""
    seconds = []
    while not plan.finished:
        while plan.start_next():
            pass
        assert plan.running
        seconds.append(([job.name for job in plan.running], plan.seconds_left()))
        plan.spend(1)
        for job in plan.running:
            runs = job.computing / slowness * job.cores / max(job.variable, 1e-9)
            if job.waiting_runs:
                share = runs * job.experiments - len(job.counts) + 1
                job.count(min(100, int(100 * share)), 100, False)
            elif job.drawing >= slowness * job.fixed / 2 and len(job.counts) < job.experiments:
                job.count(0, 100, True)
            else:
                job.finished = job.drawing >= slowness * job.fixed
    return seconds


@pytest.mark.parametrize("mode", ["compute", "draw", "verify"])
@pytest.mark.parametrize("cores", [1, 2, 3])
def test_the_headline_comes_first_and_a_notebook_waits_for_those_that_it_reads(mode, cores):
    running = [names for names, _ in play(papers_plan("quick", mode, cores))]
    assert running[0][0] == "welfare"
    assert mode != "compute" or running[0] == ["welfare"]
    assert max(map(len, running)) == min(cores, 2)
    assert {name for names in running for name in names} == set(paper_notebooks())
    assert not any({"welfare", "significance"} <= set(names) for names in running)
    first = next(n for n, names in enumerate(running) if "claims" in names)
    assert {name for names in running[first:] for name in names} <= {"claims", "significance"}


def test_a_long_notebook_has_all_cores_until_its_last_runs():
    plan = Plan([Job("short", 5, 50, 1), Job("long", 5, 500, 2), Job("less", 5, 80, 1)], 4)
    long = plan.start_next()
    assert (long.name, long.cores) == ("long", 4)
    for done, first in ((0, True), (10, False), (0, True), (6, False)):
        long.count(done, 10, first)
        assert plan.start_next() is None
    long.count(7, 10, False)
    second = plan.start_next()
    assert (second.name, second.cores, plan.start_next()) == ("less", 2, None)


@pytest.mark.parametrize("slowness", [0.5, 1, 3])
def test_the_time_left_follows_the_machines_pace(slowness):
    jobs = [Job("welfare", 8, 120, 1), *(Job(f"{n}", 6, 15 * n, 1 + n % 3) for n in range(1, 9))]
    estimates = [left for _, left in play(Plan(jobs, 2), slowness)]
    for share in (0.2, 0.5, 0.8):
        now = int(share * len(estimates))
        assert estimates[now] == pytest.approx(len(estimates) - now, rel=0.25)


def test_stored_runs_are_neither_work_left_nor_a_fast_pace():
    def plan(stored):
        return Plan([Job("a", 5, 1000, 1, stored), Job("b", 5, 1000, 1)], 2)

    assert (plan(0).seconds_left(), plan(0.7).seconds_left()) == pytest.approx((1010, 660))
    surprised = plan(0)
    surprised.start_next().count(70, 100, True)
    assert surprised.seconds_left() == pytest.approx(660)


def test_other_sizes_have_no_estimate_before_their_first_runs():
    plan = Plan([Job("a", 5, 1, 1)], 1, calibrated=False)
    plan.start_next().count(0, 100, True)
    plan.spend(300)
    assert plan.seconds_left() is None
    plan.jobs["a"].count(30, 100, False)
    assert plan.seconds_left() == pytest.approx(705)


def test_an_interrupted_experiment_is_found_partly_stored(tmp_path):
    def fragile(seed):
        return {"y": 1 / (seed - 3)}

    folders = (tmp_path / "data/smoke", tmp_path / "figures/smoke")
    with pytest.raises(RunError, match="seed 3 failed"):
        Study("examples", out=tmp_path, jobs=1).run(fragile, [{}], range(4))
    assert stored_experiments("examples", *folders) == 0.75
    assert stored_experiments("welfare", *folders) == 0


def test_durations_are_rounded():
    assert list(map(duration, (0, 42, 200, 7000))) == ["10 s", "50 s", "3 min", "1.9 h"]


def busy_study(stream, folder):
    """Two notebooks that count, search, warn and are interrupted."""
    plan = Plan([Job("first", 5, 100, 1), Job("second", 5, 90, 1)], 2)
    first, second = (Driver(str(folder), notebook=plan.start_next().name) for _ in range(2))
    with suppress(KeyboardInterrupt), Display(plan, Inbox(folder), stream).shown() as display:
        for _ in first.counted(range(3), "runs", 0, 3, quiet=False):
            second.note("  Searching for prices: step 120, clearing error 4.0 (31 s)")
            display.update()
        first.output.write_text("\x1b[31mA worker's warning\x1b[0m\r\nhalf a li", "utf-8")
        display.update()
        warnings.warn("Ours", stacklevel=1)
        plan.jobs["first"].finished = True
        display.finished(plan.jobs["first"])
        raise KeyboardInterrupt


@pytest.mark.parametrize("pause", [0, 1000])
def test_a_log_gets_plain_lines_and_few(tmp_path, monkeypatch, pause):
    monkeypatch.delenv("MLCM_PROGRESS")
    monkeypatch.setattr(_display, "_NEW_LINE", pause)
    monkeypatch.setattr(_display, "_OF_TIME_SO_FAR", 0)
    busy_study(log := io.StringIO(), tmp_path)
    lines = log.getvalue().splitlines()
    assert not re.search("[\r\x1b]|half", log.getvalue())
    assert {"A worker's warning", "Warning: Ours"} < set(lines)
    assert re.fullmatch(r"\[1/2\] 00:\d\d, about \d+ (s|min) left: first is done.*", lines[-1])
    assert len(lines) == (3 if pause else 7)
    assert ("first 2/3 runs, second: Searching for prices" in log.getvalue()) == (not pause)


def test_compiling_sets_no_pace_and_a_sign_that_a_log_lacks_stops_nothing(tmp_path):
    plan, log = Plan([Job("a")], 1), io.TextIOWrapper(io.BytesIO(), "ascii")
    display, job = Display(plan, Inbox(tmp_path), log), plan.start_next()
    Driver(str(tmp_path), notebook="a").note(f"  Warming up > {COMPILING} (8 s)")
    display.update()
    before = job.drawing
    display.update()
    assert job.drawing == before > 0
    display.say("1 ± 2")
    assert log.buffer.getvalue() == b"1 ? 2\n"


@pytest.mark.parametrize("columns", [0, 30, 120])
def test_a_terminal_gets_one_line_that_fits_and_is_left_clean(tmp_path, monkeypatch, columns):
    termios = pytest.importorskip("termios")
    monkeypatch.delenv("MLCM_PROGRESS")
    monkeypatch.setenv("TERM", "xterm")
    screen, line = os.openpty()
    termios.tcsetwinsize(line, (24 * bool(columns), columns))
    with open(screen, "rb", buffering=0) as reader, open(line, "w", encoding="utf-8") as terminal:
        monkeypatch.setattr(sys, "stderr", terminal)
        busy_study(terminal, tmp_path)
        print("END", end="", file=terminal, flush=True)
        written = b""
        while not written.endswith(b"END"):
            written += reader.read(4096)
    rows = []
    for row in written.decode().split("\r\n"):
        shown = ""
        for text in row.split("\r"):
            assert len(text) < (columns or 80)
            shown = text + shown[len(text) :]
        rows.append(shown.rstrip())
    assert rows == ["A worker's warning", "Warning: Ours", "END"]
    assert re.search(rb"about \d+ (s|min) left \[0/2\]", written)


def test_a_failing_notebook_ends_the_other_and_no_kernel_writes_to_the_terminal(tmp_path, capfd):
    codes = {
        "endless": "import os, time\nopen('pid', 'w').write(str(os.getpid()))\ntime.sleep(600)",
        "failing": "import os, time\nos.system('echo noise >&2')\n"
        "while not os.path.exists('pid'): time.sleep(0.1)\ntime.sleep(0.5)\n1 / 0",
    }
    plan, driver = Plan(list(map(Job, codes)), 2), Driver(str(tmp_path))

    def execute(job, kernels):
        book = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(codes[job.name])])
        book.metadata.kernelspec = {"name": "python3", "language": "python", "display_name": "P"}
        nbformat.write(book, path := tmp_path / f"{job.name}.ipynb")
        own = replace(driver, notebook=job.name)
        execute_notebook(path, tmp_path / "out" / path.name, {}, tmp_path, own, kernels)

    display = Display(plan, Inbox(tmp_path), log := io.StringIO())
    with pytest.raises(RunError, match=r"failing\.ipynb stopped with ZeroDivisionError"):
        list(execute_plan(plan, display, execute))
    assert not psutil.pid_exists(int((tmp_path / "pid").read_text("utf-8")))
    assert (log.getvalue(), *capfd.readouterr()) == ("noise\n", "", "")


@pytest.mark.parametrize("columns", [60, 100])
def test_the_headline_stands_beside_the_papers_only_on_its_markets(tmp_path, columns):
    ours = published("welfare").assign(runs=7)
    ours = ours.assign(average=ours.average + 1, minimum_ci=9.0)
    ours.to_csv(tmp_path / "welfare.csv", index=False)
    text = headline(tmp_path, Markets.of("quick"), columns)
    assert max(map(len, text.splitlines())) <= columns
    assert re.search(r"10 OBIS queries +88\.6 ± 0\.2 +87\.6 ± 0\.2", text)
    assert re.search(r"10 naive queries .* 46\.3 ± 9\.0 +46\.3 ± 0\.6", text)
    additive = Markets.of("quick", 50, [1.1], [{"preferences": "additive", "popular": 9}])
    text = " ".join(headline(tmp_path, additive, columns).split())
    assert "7 markets of 50 students" in text
    assert not re.search(", paper|naive", text)


def test_the_command_names_a_report_that_exists_and_ends_with_findings(
    tmp_path, monkeypatch, capsys
):
    workers, reports = {}, []

    def execute(source, target, parameters, *_):
        workers[source.stem.partition("_")[2]] = parameters["jobs"]
        published("welfare").assign(runs=7).to_csv(target.parents[1] / "welfare.csv")

    def write_index(*_):
        reports.append(len(workers))
        print("WRITTEN")

    monkeypatch.setattr(_paper, "execute_notebook", execute)
    monkeypatch.setattr(_paper, "write_index", write_index)
    monkeypatch.setattr(_paper, "findings", lambda *_: ["One.", "Two."])
    report = run_paper("quick", out=tmp_path, jobs=4)
    assert workers.keys() == paper_notebooks().keys()
    assert (workers["welfare"], workers["examples"]) == (4, 2)
    assert (reports[0], reports[-1]) == (1, len(workers))
    order = rf"Estimate.*WRITTEN.*Headline.*{re.escape(str(report))}.*WRITTEN\nFindings:\n- One"
    assert re.match(order, capsys.readouterr().out, re.DOTALL)
