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
    """The inputs of one of the paper's two worked examples.

    One student, named "Student", wants two of four courses. The paper gives no meeting times, so
    these are made up and never clash.

    Parameters
    ----------
    number : {1, 2}
        In example 1 she misreports her values. In example 2 she also forgets two courses.

    Returns
    -------
    instance : Instance
        Her report and her true preference.
    prices : ndarray of shape (4,)
        The courses' prices, for a budget of 1.

    Examples
    --------
    >>> instance, prices = worked_example(1)
    >>> instance.truths["Student"].base.tolist(), prices.tolist()
    ([85.0, 70.0, 50.0, 40.0], [0.6, 0.6, 0.3, 0.3])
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
