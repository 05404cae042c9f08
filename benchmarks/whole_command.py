"""How `mlcm allocate`, from files to report, and a desk grow with the school."""

import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from statistics import median

from common import say
from school_size import school

from mlcm_core import Answer, write_cohort
from mlcm_core.school import QueryDesk

SIZES, COURSES = (1700, 17_000), 350


def command() -> None:
    """The whole of `mlcm allocate`. Ten times the students may take 12 times as long."""
    seconds = []
    for students in SIZES:
        with tempfile.TemporaryDirectory() as folder:
            write_cohort(school(students, COURSES).cohort, folder)
            out = Path(folder, "out")
            arguments = [sys.executable, "-m", "mlcm_core.cli", "allocate", folder, "--out", out]
            if not seconds:  # so that no compilation is timed
                subprocess.run(arguments, check=True, capture_output=True)
            before = os.times()
            subprocess.run(arguments, check=True, capture_output=True)
            after = os.times()
            seconds.append(
                (after.children_user + after.children_system)
                - (before.children_user + before.children_system)
            )
            size = f"report of {(out / 'report.html').stat().st_size / 1e6:.0f} MB"
            say(f"{students:,} students, {COURSES} courses", f"{seconds[-1]:.1f} s of CPU", size)
    say("Ten times the students", f"{seconds[1] / seconds[0]:.1f} times as long")


def desk() -> None:
    """A student's query and answer at a desk at which everybody else has answered ten."""
    for students in SIZES:
        cohort = school(students, COURSES).cohort
        ids = [course.id for course in cohort.courses]
        given = tuple(Answer(tuple(ids[n : n + 5]), tuple(ids[n + 5 : n + 10])) for n in range(10))
        newcomers, others = cohort.students[:21], cohort.students[21:]
        with tempfile.TemporaryDirectory() as folder:
            write_cohort(replace(cohort, answers={s.id: given for s in others}), folder)
            own = QueryDesk(folder, strategy="bayes", prices=dict.fromkeys(ids, 0.1))
            asking, recording, undoing = [], [], []
            for student in newcomers:
                start = time.process_time()
                question = own.next_query(student.id)
                asked = time.process_time()
                own.record(question, True)
                recorded = time.process_time()
                own.undo(student.id)
                asking.append(asked - start)
                recording.append(recorded - asked)
                undoing.append(time.process_time() - recorded)
            say(
                f"{10 * len(others):,} answers on file, median CPU time",
                f"{1000 * median(asking):.0f} ms to ask",
                f"{1000 * median(recording):.0f} ms to record",
                f"{1000 * median(undoing):.0f} ms to undo",
            )
