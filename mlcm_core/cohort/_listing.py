"""The courses that a student listed, to which cautious MLCM keeps."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mlcm_core.cohort._model import Cohort, Report
from mlcm_core.cohort._rules import Rules


def listed(report: Report) -> set[str]:
    """The courses in which she stated an interest: by a value above 0, or in a pair of complements.

    Course Match never gives her another, since no other can raise her reported utility.
    """
    complements = (pair for pair, amount in report.adjustments.items() if amount > 0)
    return {course for course, value in report.values.items() if value > 0}.union(*complements)


@dataclass(frozen=True, repr=False)
class _ListedOnly(Cohort):
    """A cohort in which the `restricted` students may choose only courses that they listed."""

    unrestricted: tuple[Rules, ...] = ()
    restricted: frozenset[str] = frozenset()

    @cached_property
    def rules(self) -> tuple[Rules, ...]:
        rules = list(self.unrestricted)
        for student in self.restricted:
            number, wanted = self.student_number(student), np.zeros(len(self.courses), np.bool_)
            wanted[list(self.schedule(listed(self.report(student))))] = True
            rules[number] = replace(rules[number], eligible=rules[number].eligible & wanted)
        return tuple(rules)


def listed_only(cohort: Cohort, students: Iterable[str]) -> Cohort:
    """The same cohort, whose `rules` keep these students to the courses that they listed."""
    parts = (cohort.courses, cohort.students, cohort.reports, cohort.answers, cohort.warnings)
    return _ListedOnly(*parts, cohort.rules, frozenset(students))
