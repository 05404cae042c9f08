"""The form in which you enter your own report, and the practice cohort that it is saved to."""

from dataclasses import replace
from pathlib import Path

import ipywidgets as widgets

from mlcm_core._errors import InputError
from mlcm_core._files import write_files
from mlcm_core.cohort import Cohort, Report, Student, format_meetings, read_cohort, write_cohort
from mlcm_core.cohort.files._writing import report_files
from mlcm_core.school import QueryDesk, example_cohort
from mlcm_core.widgets._html import tag
from mlcm_core.widgets._view import dropdown

YOU = "You"
_FIRST_REPORT = Report({"Game Theory": 80, "Market Design": 75, "Negotiation": 60, "Ethics": 30})
# Made up, and not found by a search, so that the lesson's sums hold on every processor.
_PRICES = {
    **dict.fromkeys(["Game Theory", "Market Design", "Negotiation"], 0.8),
    **dict.fromkeys(["Art & Design", "Corporate Finance A", "Corporate Finance B"], 0.2),
    **dict.fromkeys(["Accounting", "Ethics", "Operations"], 0.0),
    "Data Science": 0.3,
}
_ADJUSTMENTS = 3
_ZERO = "A course left at 0 counts as forgotten, and is guessed at half of your lowest value."
_ZERO_IF_CAUTIOUS = "You get no course left at 0, unless it is in a pair that you adjust upwards."


def open_practice_cohort(folder: Path) -> Path:
    """The example with you in it. It is written once, so that your answers stay."""
    if not folder.exists() or not any(folder.iterdir()):
        example = read_cohort(example_cohort())
        students, reports = (
            [*example.students, Student(YOU, 3)],
            {**example.reports, YOU: _FIRST_REPORT},
        )
        write_cohort(replace(example, students=students, reports=reports), folder)
        _ = QueryDesk(folder, prices=_PRICES).prices  # which stores them
    return folder


class ReportForm(widgets.VBox):
    """A base value for each course, and some pair adjustments."""

    def __init__(self, cohort: Cohort, cautious: bool) -> None:
        cohort.student_number(YOU)
        report, ids = cohort.report(YOU), [course.id for course in cohort.courses]
        narrow = {"layout": {"width": "70px"}}
        self._values = {
            c: widgets.BoundedFloatText(report.values.get(c, 0), min=0, max=100, step=5, **narrow)
            for c in ids
        }
        courses = [
            widgets.HBox(
                [
                    self._values[c.id],
                    widgets.HTML(tag("span", c.id, title=format_meetings(c.meets))),
                ],
                layout={"width": "260px", "align_items": "center"},
            )
            for c in cohort.courses
        ]
        stored = list(report.adjustments.items())
        self._pairs = []
        for pair, value in stored + [(("", ""), 0.0)] * max(1, _ADJUSTMENTS - len(stored)):
            first, second = dropdown("", ["", *ids]), dropdown("with", ["", *ids])
            first.value, second.value = pair
            self._pairs.append(
                (
                    first,
                    second,
                    widgets.BoundedFloatText(value, min=-200, max=200, step=5, **narrow),
                )
            )
        super().__init__(
            [
                widgets.HTML(tag("h4", "Your base values, from 0 to 100")),
                widgets.HBox(courses),
                widgets.HTML(tag("p", _ZERO_IF_CAUTIOUS if cautious else _ZERO)),
                widgets.HTML(tag("h4", "Your adjustments for pairs, from −200 to 200")),
                *map(widgets.HBox, self._pairs),
            ]
        )

    def save(self, folder: Path) -> None:
        """Replace your report in the cohort's tables. Answers are not touched."""
        adjustments = {}
        for first, second, amount in self._pairs:
            if amount.value:
                if not (first.value and second.value):
                    raise InputError(f"the adjustment of {amount.value:g} needs two courses")
                if (first.value, second.value) in adjustments:
                    raise InputError(f"{first.value} with {second.value} is adjusted twice")
                adjustments[first.value, second.value] = amount.value
        report = Report(
            {course: box.value for course, box in self._values.items() if box.value}, adjustments
        )
        write_files(folder, report_files({**read_cohort(folder).reports, YOU: report}))
