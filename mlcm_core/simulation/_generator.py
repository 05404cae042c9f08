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
    """Draw an instance. The supply ratio and the mistakes change nothing else about it."""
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
    """Other students at the school of `simulate(setting, seed)`, whose cohort can be a history.

    The courses, the grid and the popular courses are the same, and the seats grow with
    `students`. A smaller year is a part of a larger one. No draw is shared with this year's.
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
    """A centre's substitutes (next to it on the grid) and complements (diagonal to it).

    Both include the centre.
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
