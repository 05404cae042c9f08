"""Small random markets, and brute force to check the solvers against."""

from itertools import combinations, pairwise

import numpy as np

from mlcm_core.cohort import Cohort, Course, Meeting, Report, Student
from mlcm_core.demand import Network, Pairwise
from mlcm_core.simulation import Synergy, TruePreference

KINDS = ("reported", "tied", "true", "linear", "network", "deep")


def random_cohort(rng, students=4, courses=8, seats=(1, 3)):
    ids = [f"c{j:02}" for j in range(courses)]
    catalogue = []
    for name in ids:
        start, capacity = int(rng.integers(8, 13)) * 60, int(rng.integers(*seats))
        meets = (Meeting(int(rng.integers(4)), start, start + 90),)
        credits, group = float(rng.choice([0.5, 1, 2])), str(rng.choice(["", "", "", "g"]))
        catalogue.append(
            Course(name, capacity, capacity + int(rng.integers(2)), credits, meets, group)
        )
    people = [
        Student(
            f"s{i:03}",
            int(rng.integers(1, 5)),
            rng.choice([None, 3.0]),
            int(rng.integers(2)),
            frozenset(c for c in ids if rng.random() < 0.1),
        )
        for i in range(students)
    ]
    cohort = Cohort(catalogue, people)
    reports = {s.id: random_preference("reported", courses, rng).to_report(cohort) for s in people}
    return Cohort(catalogue, people, reports)


def random_preference(kind, courses, rng):
    base = rng.uniform(0, 100, courses) * (rng.random(courses) < 0.8)
    if kind == "tied":
        return Pairwise(rng.integers(0, 3, courses).astype(float))
    if kind == "reported":
        pairs = rng.permutation(list(combinations(range(courses), 2)))[:6]
        return Pairwise(base, pairs, rng.uniform(-90, 60, len(pairs)))
    if kind == "true":
        sets = [tuple(sorted(rng.choice(courses, 4, replace=False).tolist())) for _ in range(3)]
        return TruePreference(base, tuple(map(Synergy.of, sets, (0.4, -0.4, -0.4))))
    widths = (courses, *{"linear": (), "network": (6,), "deep": (5, 4)}[kind])
    return Network(
        tuple(rng.uniform(0, 0.7, shape) * (rng.random(shape) < 0.7) for shape in pairwise(widths)),
        tuple(rng.uniform(-0.5, 0.1, width).clip(max=0) for width in widths[1:]),
        rng.uniform(0, 50, widths[-1]),
    )


def permissible(cohort, student):
    """Straight from the records, without the library's rules."""
    for size in range(student.max_courses + 1):
        for schedule in combinations(range(len(cohort.courses)), size):
            held = [cohort.courses[j] for j in schedule]
            if (
                sum(c.credits for c in held) <= (student.max_credits or 99)
                and not any(c.id in student.ineligible for c in held)
                and not any(clash(a, b) for a, b in combinations(held, 2))
            ):
                yield schedule


def clash(a, b):
    times = ((x, y) for x in a.meets for y in b.meets if x.day == y.day)
    return bool(a.group and a.group == b.group) or any(
        x.start < y.end and y.start < x.end for x, y in times
    )


def simple_cohort(capacities, values, max_courses=1, **student):
    """Courses A, B, ... and students s0, s1, ... with one row of values each."""
    ids = "ABCDEFGH"[: len(capacities)]
    courses = [Course(c, *np.atleast_1d(q).tolist()) for c, q in zip(ids, capacities, strict=True)]
    reports = {f"s{i}": Report(dict(zip(ids, row, strict=True))) for i, row in enumerate(values)}
    return Cohort(courses, [Student(s, max_courses, **student) for s in reports], reports)
