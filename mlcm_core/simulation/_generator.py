"""Drawing a simulated school: the latent grid, the timetable and true preferences."""

import math
from dataclasses import replace

import numpy as np

from mlcm_core._errors import require_count
from mlcm_core._numeric import Ints, stream
from mlcm_core.cohort import Cohort, Course, Meeting, Student
from mlcm_core.simulation._instance import Instance
from mlcm_core.simulation._setting import Setting
from mlcm_core.simulation._truth import Synergy, TruePreference

_STRENGTH = 0.4
_CENTRES = 2
_FIRST_HOUR = 8
_LATE_STARTS = {1: (0.05, 0.05, 0.05, 0.05), 2: (0.05, 0.05, 0.1, 0), 3: (0.05, 0.15, 0, 0)}


def simulate(setting: Setting | None = None, seed: int = 0) -> Instance:
    """Draw a simulated school: its timetable, and its students' true preferences and reports.

    Each student has a few favourites among the popular courses. Courses lie on a hidden grid, and
    those near two of her favourites are her substitutes and complements. Her report is her true
    preference with mistakes.

    Parameters
    ----------
    setting : Setting, optional
        The school's size, tastes and mistakes. By default the paper's main setting, with 100
        students and 25 courses.
    seed : int, default 0
        Decides every draw. Settings that differ only in the supply ratio or the mistakes have the
        same timetable and true preferences at the same seed.

    Returns
    -------
    Instance
        Its `cohort` is all that a mechanism may see, and its `truths` score the outcome.

    Examples
    --------
    >>> instance = simulate(Setting(students=20), seed=0)
    >>> len(instance.cohort.students), len(instance.cohort.courses)
    (20, 25)
    >>> instance.cohort.courses[0].capacity  # 20 students x 5 courses x 1.25 / 25 courses
    5
    """
    setting = setting or Setting()
    rng = stream(seed, "instance")
    side = math.ceil(math.sqrt(setting.courses * 49 / 25))
    cells = np.column_stack(np.divmod(rng.choice(side**2, setting.courses, replace=False), side))
    short = round(setting.courses * 12 / 25)
    courses = tuple(
        Course(name, setting.seats, meets=_meetings(j < short, rng))
        for j, name in enumerate(_names("C", setting.courses))
    )
    popular = np.sort(rng.choice(setting.courses, setting.popular, replace=False))
    truths = {name: _truth(setting, cells, popular, rng) for name in _names("S", setting.students)}
    cohort = Cohort(courses, [Student(name, setting.max_courses) for name in truths])
    instance = Instance(cohort, truths, seed, cells, tuple(popular.tolist()))
    return instance.with_mistakes(setting.profile)


def earlier_year(setting: Setting | None = None, seed: int = 0, students: int = 100) -> Instance:
    """Draw other students at the school of `simulate(setting, seed)`, to serve as its history.

    The courses, the grid and the popular courses are the same. No draw of a student is shared with
    this year's.

    Parameters
    ----------
    setting : Setting, optional
        This year's setting, by default the paper's main one. Its `students` is not used.
    seed : int, default 0
        This year's seed.
    students : int, default 100
        The size of the earlier year. The seats grow with it, and a smaller year's students are the
        first of a larger one's.

    Returns
    -------
    Instance
        Students "E00001" and so on, with their reports and true preferences but no answers.
    """
    require_count("students", students, 1)
    setting = replace(setting or Setting(), students=students)
    school, rng = simulate(replace(setting, students=1), seed), stream(seed, "earlier year")
    # Mistakes and slips are drawn by id, so the ids must differ from this year's.
    names = [f"E{number:05}" for number in range(1, students + 1)]
    truths = {name: _truth(setting, school.cells, np.array(school.popular), rng) for name in names}
    cohort = Cohort(school.cohort.courses, [Student(name, setting.max_courses) for name in names])
    year = replace(school, cohort=cohort, truths=truths)
    return year.with_seats(setting.seats).with_mistakes(setting.profile)


def synergy_sets(cells: Ints, centre: int) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Find the courses that interact with a centre, which is one of a student's favourites.

    Parameters
    ----------
    cells : ndarray of int, shape (courses, 2)
        Each course's place on the hidden grid, as in `Instance.cells`.
    centre : int
        The centre's course number.

    Returns
    -------
    substitutes : tuple of int
        The centre, and the courses directly beside, above or below it.
    complements : tuple of int
        The centre, and the courses diagonally next to it.

    Examples
    --------
    >>> synergy_sets(np.array([[1, 1], [1, 2], [2, 2], [4, 4]]), centre=0)
    ((0, 1), (0, 2))
    """
    offsets = np.abs(cells - cells[centre])
    distance, near = offsets.sum(axis=1), offsets.max(axis=1) <= 1
    substitutes, complements = np.flatnonzero(distance <= 1), np.flatnonzero(near & (distance != 1))
    return tuple(substitutes.tolist()), tuple(complements.tolist())


def _names(prefix: str, count: int) -> list[str]:
    return [f"{prefix}{number:0{len(str(count))}}" for number in range(1, count + 1)]


def _meetings(short: bool, rng: np.random.Generator) -> tuple[Meeting, ...]:
    lengths = (((2, 1), (2,)) if short else ((3, 2), (2, 2)))[rng.integers(2)]
    meetings = []
    for day, hours in zip(rng.permutation(5).tolist(), lengths, strict=False):
        start = _FIRST_HOUR + int(rng.choice(12, p=(0.1,) * 8 + _LATE_STARTS[hours]))
        meetings.append(Meeting(day, 60 * start, 60 * (start + hours)))
    return tuple(sorted(meetings))


def _truth(
    setting: Setting, cells: Ints, popular: Ints, rng: np.random.Generator
) -> TruePreference:
    count = math.floor(setting.mean_favourites + rng.random())
    favourites = rng.permutation(popular)[:count].tolist()
    base = rng.uniform(0, 50, setting.courses)
    base[favourites] += 50
    centres = tuple(favourites[:_CENTRES]) if setting.preferences == "default" else ()
    sets = [synergy_sets(cells, centre) for centre in centres]
    synergies = [Synergy.of(s, -_STRENGTH) for s in dict.fromkeys(s for s, _ in sets) if len(s) > 1]
    synergies += [Synergy.of(c, _STRENGTH) for _, c in sets if len(c) > 1]
    return TruePreference(base, tuple(synergies), tuple(sorted(favourites)), centres)
