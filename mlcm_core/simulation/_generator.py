"""Drawing a simulated school: the latent grid, the timetable and true preferences.

A seed names a school only as long as the draws keep their order. `docs/method.md` gives the source
of each number.
"""

import math
from dataclasses import replace

import numpy as np

from mlcm_core._errors import require_count
from mlcm_core._numeric import Ints, stream
from mlcm_core.cohort import Cohort, Course, Meeting, Student
from mlcm_core.simulation._instance import Instance
from mlcm_core.simulation._setting import Setting
from mlcm_core.simulation._truth import Synergy, TruePreference

# A catalogue of another size keeps the proportions of the paper's.
_PAPER_COURSES = 25
_PAPER_CELLS = 7 * 7
_PAPER_SHORT_COURSES = 12

# A course meets in one of two patterns: the hours of each meeting in a week.
_SHORT_PATTERNS = ((2, 1), (2,))
_LONG_PATTERNS = ((3, 2), (2, 2))
_WEEKDAYS = 5
_FIRST_HOUR = 8
# By a meeting's length in hours, its chance to start in each of the day's 12 hourly slots.
_START_CHANCES = {
    1: (0.1,) * 8 + (0.05, 0.05, 0.05, 0.05),
    2: (0.1,) * 8 + (0.05, 0.05, 0.1, 0),
    3: (0.1,) * 8 + (0.05, 0.15, 0, 0),
}

_TOP_ORDINARY_VALUE = 50  # in points
_FAVOURITES_BONUS = 50
_CENTRES = 2  # how many of her favourites have substitutes and complements
_STRENGTH = 0.4  # the share by which two courses of a set change each other's value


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

    # 1. The school: its courses' places on the hidden grid, their meetings, and the popular ones.
    cells = _draw_cells(setting.courses, rng)
    courses = _draw_courses(setting, rng)
    popular = np.sort(rng.choice(setting.courses, setting.popular, replace=False))

    # 2. What each student really wants.
    names = _names("S", setting.students)
    truths = {name: _draw_truth(setting, cells, popular, rng) for name in names}
    cohort = Cohort(courses, [Student(name, setting.max_courses) for name in names])
    instance = Instance(cohort, truths, seed, cells, tuple(popular.tolist()))

    # 3. What she reports.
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
    school = simulate(replace(setting, students=1), seed)  # a school is drawn before its students
    popular = np.array(school.popular)
    rng = stream(seed, "earlier year")
    # Mistakes and slips are drawn by id, so the ids must differ from this year's.
    names = [f"E{number:05}" for number in range(1, students + 1)]
    truths = {name: _draw_truth(setting, school.cells, popular, rng) for name in names}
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
    steps = offsets.sum(axis=1)  # along rows and columns, so a diagonal neighbour is 2 away
    in_square = offsets.max(axis=1) <= 1  # the 3 x 3 cells around the centre
    substitutes = np.flatnonzero(steps <= 1)
    complements = np.flatnonzero(in_square & (steps != 1))
    return tuple(substitutes.tolist()), tuple(complements.tolist())


def _names(prefix: str, count: int) -> list[str]:
    """Ids that sort in their order, such as C01 to C25."""
    digits = len(str(count))
    return [f"{prefix}{number:0{digits}}" for number in range(1, count + 1)]


def _draw_cells(courses: int, rng: np.random.Generator) -> Ints:
    """A different (row, column) of a square grid for each course."""
    side = math.ceil(math.sqrt(courses * _PAPER_CELLS / _PAPER_COURSES))
    cell_numbers = rng.choice(side**2, courses, replace=False)
    rows, columns = np.divmod(cell_numbers, side)
    return np.column_stack([rows, columns])


def _draw_courses(setting: Setting, rng: np.random.Generator) -> list[Course]:
    """The catalogue, with the courses of few hours first."""
    short_courses = round(setting.courses * _PAPER_SHORT_COURSES / _PAPER_COURSES)
    courses = []
    for number, name in enumerate(_names("C", setting.courses)):
        patterns = _SHORT_PATTERNS if number < short_courses else _LONG_PATTERNS
        pattern = patterns[rng.integers(len(patterns))]
        courses.append(Course(name, setting.seats, meets=_draw_meetings(pattern, rng)))
    return courses


def _draw_meetings(pattern: tuple[int, ...], rng: np.random.Generator) -> tuple[Meeting, ...]:
    """Meetings of these lengths in hours, each on another day."""
    days = rng.permutation(_WEEKDAYS)[: len(pattern)].tolist()
    meetings = []
    for day, hours in zip(days, pattern, strict=True):
        chances = _START_CHANCES[hours]
        start = _FIRST_HOUR + int(rng.choice(len(chances), p=chances))
        meetings.append(Meeting(day, 60 * start, 60 * (start + hours)))
    return tuple(sorted(meetings))


def _draw_truth(
    setting: Setting, cells: Ints, popular: Ints, rng: np.random.Generator
) -> TruePreference:
    """One student's true preference.

    1. Draw her favourites from the popular courses. Their mean number is rounded at random.
    2. Draw each course's base value: from 50 to 100 for a favourite, and from 0 to 50 otherwise.
    3. Unless she is additive, make two favourites the centres of her substitutes and complements.
    """
    favourite_count = math.floor(setting.mean_favourites + rng.random())
    favourites = rng.permutation(popular)[:favourite_count].tolist()

    base = rng.uniform(0, _TOP_ORDINARY_VALUE, setting.courses)
    base[favourites] += _FAVOURITES_BONUS

    centres = tuple(favourites[:_CENTRES]) if setting.preferences == "default" else ()
    return TruePreference(base, _synergies(cells, centres), tuple(sorted(favourites)), centres)


def _synergies(cells: Ints, centres: tuple[int, ...]) -> tuple[Synergy, ...]:
    """The sets around these centres. Equal substitute sets count once, and one course is no set."""
    substitute_sets, complement_sets = [], []
    for centre in centres:
        substitutes, complements = synergy_sets(cells, centre)
        if len(substitutes) > 1 and substitutes not in substitute_sets:
            substitute_sets.append(substitutes)
        if len(complements) > 1:
            complement_sets.append(complements)
    losses = [Synergy.of(courses, -_STRENGTH) for courses in substitute_sets]
    gains = [Synergy.of(courses, _STRENGTH) for courses in complement_sets]
    return (*losses, *gains)
