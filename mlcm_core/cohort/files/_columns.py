"""Our tables and columns, the other names that schools give them, and the rules that we lack."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from mlcm_core.cohort.files._sheets import key

# A name is a guess, which the cells must bear out. Our own comes first, and then these in order.
_ALIASES = {
    "course": "section_id crn class_nbr class_number course_section section_code course_id "
    "course_code class_id class_code module_code project_id code id class module project "
    "activity course_name course_number section course_title name title",
    "student": "student_id student_number student_no student_code emplid net_id user_id "
    "username id email email_address student_email student_name full_name name",
    "capacity": "cap seats total_seats places enrollment_cap enrolment_cap enrl_cap enroll_cap "
    "enrollment_capacity enrolment_capacity enrollment_limit enrolment_limit max_enrollment "
    "max_enrolment maximum_enrollment max_enrl max_enroll section_capacity class_capacity "
    "course_capacity target_capacity seat_limit max_seats max_students class_size quota limit",
    "max_capacity": "maximum_capacity hard_cap",
    "credits": "credit credit_unit credit_units credit_hours credit_hrs credit_hr credit_points "
    "credit_value course_credits course_units semester_hours units unit cu cus ects ects_credits "
    "cr cred cr_hrs min_credits credits_min minimum_credits min_units units_min minimum_units "
    "credit_hour_low credit_hr_low",
    "top_credits": "max_credits credits_max maximum_credits max_units units_max maximum_units "
    "credit_hour_high credit_hr_high",
    "group": "groups exclusive_group exclusive_groups exclusion_group mutually_exclusive_group",
    "part_of_term": "term_part part_term ptrm pot subterm half_term half quarter session "
    "session_code part term semester",
    "max_courses": "maximum_courses courses_max course_limit max_classes max_sections "
    "number_of_courses num_courses courses_wanted course_load",
    "max_credits": "maximum_credits credits_max credit_limit credit_cap credit_load max_credit "
    "max_credit_units max_credit_hours max_units unit_limit max_cu max_cus max_ects max_hours "
    "target_credits credit_target credits_wanted",
    "ineligible": "ineligible_courses ineligible_for not_eligible barred",
    "opt_out": "opted_out",
    "preassigned": "preassigned_course preassigned_courses preassignment preassignments "
    "preenrolled preregistered preallocated already_enrolled assigned assigned_courses "
    "fixed_courses required_courses mandatory_courses",
    "value": "utility points score rating bid",
    "rank": "ranking preference_rank preference_order choice_number position order choice",
    "ranking": "ranked_courses choices preferences",
    "timestamp": "submitted submitted_at submitted_on date_submitted submission_date "
    "submission_time completion_time recorded_date end_date last_modified updated_at created_at "
    "date_time zeitstempel horodateur marca_temporal date time",
    "finished": "completed complete",
    "course_a": "course_1",
    "course_b": "course_2",
}
_NAMES = {column: [*map(key, (column, *names.split()))] for column, names in _ALIASES.items()}
LISTS = ("group", "ineligible", "preassigned")
"""Columns that may come several times, as `group` and `group 2`."""
IDS = ("course", "student", "course_a", "course_b", "section_of")
"""Columns that may be joined from several."""
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
MEETING_PIECES = (
    *("meets", "days", "start", "end", "first_date", "last_date", "dates", "weeks"),
    *WEEKDAYS,
)
"""The columns of one pattern of meetings."""

_MISSING_RULES = {
    r"^xl|crosslist|xlist|(shared|combined|joint|pool)(cap|seat|enr|limit|with)|capgroup": (
        "a cap that sections share",
        "List them as one course, or divide the seats among them",
    ),
    r"(supervisor|advis[oe]r|instructor|lecturer|teacher|mentor|faculty|staff|department|group)"
    r".*(cap|max|limit|load|quota)|max.*per|^supervisors$": (
        "a cap over several courses",
        "Lower their capacities until they add up to the cap",
    ),
    r"reserv|setaside|quota|seatsfor|heldfor": (
        "reserved seats",
        "List those seats as a second section in the same group, and make all others ineligible",
    ),
    r"coreq|link|(required|requires|related|associated|paired)(lab|section|co|with)"
    r"|^labs?(for|section)?$|takenwith|takewith": (
        "courses that must be taken together",
        "List each permitted combination as one course, with all its meetings and credits",
    ),
    r"prereq|restrict|^eligib|opento|^requires$": (
        "conditions of entry",
        "List the courses that a student may not take in her column 'ineligible'",
    ),
    r"^min(imum)?(course|credit|unit|load|enr|cap|size|student|seat)": (
        "a minimum",
        "There is no workaround, so check the result against it",
    ),
}


@dataclass(frozen=True)
class Layout:
    """The columns of a table. It needs all of `required`, and one of `either`."""

    required: tuple[str, ...]
    optional: tuple[str, ...] = ()
    either: tuple[str, ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        """All its columns."""
        return self.required + self.either + self.optional

    def places(self, header: Sequence[str]) -> dict[str, list[int]]:
        """Where each column stands, under its best name in any case or spacing."""
        places = {}
        for column in self.names:
            fits = {n: rank for n, cell in enumerate(header) if (rank := fit(cell, column))}
            if fits:
                best = min(fits.values())
                places[column] = [n for n in fits if fits[n] == best or column in LISTS]
        return places

    def missing(self, header: Sequence[str]) -> list[str]:
        """The columns that a row lacks to be this table's header."""
        places = self.places(header)
        either = self.either[:1] if places.keys().isdisjoint(self.either) else ()
        return [column for column in self.required + either if column not in places]

    def matches(self, header: Sequence[str]) -> bool:
        """Whether a row is this table's header."""
        return not self.missing(header)


LAYOUTS = {
    "courses": Layout(
        ("course",),
        ("credits", "top_credits", "group", "part_of_term"),
        either=("capacity", "max_capacity"),
    ),
    "students": Layout(
        ("student",),
        ("priority", "ineligible", "opt_out", "preassigned"),
        either=("max_courses", "max_credits"),
    ),
    "values": Layout(("student", "course", "value"), ("timestamp",)),
    "rankings": Layout(("student", "course", "rank"), ("group", "timestamp")),
    "adjustments": Layout(("student", "course_a", "course_b", "value")),
    "exclusions": Layout(("student", "course_a", "course_b")),
    "preassigned": Layout(("student", "course")),
    "answers": Layout(("student", "preferred", "other")),
}


def missing_rule(name: str) -> str:
    """What to add to the warning about an unused column or table, if it names a rule."""
    for pattern, (rule, workaround) in _MISSING_RULES.items():
        if re.search(pattern, key(name)):
            return f". Course Match has no rule for {rule}, so it was NOT applied. {workaround}"
    return ""


@lru_cache(maxsize=4096)
def fit(heading: str, column: str) -> int:
    """The place of a heading among a column's names, from 1, or else 0."""
    names, name = _NAMES.get(column, [key(column)]), key(heading)
    name = name.rstrip("0123456789") if column in LISTS else name
    return names.index(name) + 1 if name in names else 0
