"""The inputs of the paper's two worked examples."""

import numpy as np

from mlcm_core._errors import require_count
from mlcm_core._numeric import Floats
from mlcm_core.cohort import Cohort, Course, Meeting, Report, Student
from mlcm_core.simulation._instance import Instance
from mlcm_core.simulation._truth import TruePreference

_TRUE_AND_REPORTED = {
    1: ((85, 70, 50, 40), (75, 77, 42, 45)),
    2: ((85, 70, 40, 0), (75, 76, 0, 0)),
}


def worked_example(number: int) -> tuple[Instance, Floats]:
    """One student, named "Student", who wants two of four courses, and their prices.

    In example 1 she misreports her values, and in example 2 she also forgets two. The meeting
    times are ours, and never clash.
    """
    require_count("number", number, 1, 2)
    true, told = _TRUE_AND_REPORTED[number]
    courses = [
        Course(str(j + 1), 1, meets=(Meeting(j, 540 + 60 * j, 660 + 60 * j),)) for j in range(4)
    ]
    report = Report({c.id: float(value) for c, value in zip(courses, told, strict=True) if value})
    cohort = Cohort(courses, [Student("Student", 2)], {"Student": report})
    truths = {"Student": TruePreference(np.array(true, dtype=float))}
    return Instance(cohort, truths), np.array([0.6, 0.6, 0.3, 0.3])
