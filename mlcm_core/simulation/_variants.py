"""A simulated school with some of its rules lifted, to test what they change."""

from dataclasses import replace

from mlcm_core.cohort import Cohort
from mlcm_core.simulation._instance import Instance


def without_timetable(instance: Instance) -> Instance:
    """The same students, with courses that never clash."""
    courses = tuple(replace(course, meets=()) for course in instance.cohort.courses)
    return replace(instance, cohort=replace(instance.cohort, courses=courses))


def with_any_set_permitted(instance: Instance) -> Cohort:
    """Its cohort, in which a student may hold any set of courses."""
    cohort = without_timetable(instance).cohort
    students = tuple(replace(own, max_courses=len(cohort.courses)) for own in cohort.students)
    return replace(cohort, students=students)
