"""The parameters of a simulated school."""

from dataclasses import dataclass

from mlcm_core._errors import require_choice, require_count, require_number
from mlcm_core.simulation._mistakes import Mistakes

_LAB_COURSES = 25
_PROFILES = {
    6: Mistakes(0.5, 0.4825, 17.0, 0.2),
    9: Mistakes(0.5, 0.48, 23.0, 0.2),
    "additive": Mistakes(0.62, 0.0, 20.5, 0.0),
}


@dataclass(frozen=True)
class Setting:
    """The parameters of a simulated school. The default is the paper's main setting.

    Parameters
    ----------
    preferences : {"default", "additive"}, default "default"
        Whether students have complements and substitutes, or simply add up their courses' values.
    popular : int, default 9
        The number of courses from which all students draw their favourites. With fewer, they
        compete harder.
    supply_ratio : float, default 1.25
        All seats, divided by the seats that students want (`students * max_courses`). Each
        course's `seats` are rounded, so a small market has another ratio: 1.0 for 10 students.
    gamma : float, default 1
        The factor on the mistakes in the reports. 0 gives faultless reports.
    students : int, default 100
        The number of students.
    courses : int, default 25
        The number of courses.
    max_courses : int, default 5
        The most courses that a student may hold.
    favourites : float, optional
        A student's mean number of favourites, at most `popular`. By default the number that is
        calibrated for `preferences` and the share of popular courses.
    mistakes : Mistakes, optional
        The mistakes before `gamma` scales them. By default those calibrated likewise.

    Examples
    --------
    >>> Setting().seats, Setting(students=40, supply_ratio=1.5).seats
    (25, 12)
    """

    preferences: str = "default"
    popular: int = 9
    supply_ratio: float = 1.25
    gamma: float = 1.0
    students: int = 100
    courses: int = 25
    max_courses: int = 5
    favourites: float | None = None
    mistakes: Mistakes | None = None

    def __post_init__(self) -> None:
        require_choice("preferences", self.preferences, ("default", "additive"))
        for name in ("students", "courses", "max_courses"):
            require_count(name, getattr(self, name), 1)
        require_count("popular", self.popular, 1, self.courses)
        require_number("supply_ratio", self.supply_ratio)
        if self.favourites is not None:
            require_number(
                "favourites (at most the popular courses)", self.favourites, 0, self.popular
            )
        _ = self.profile  # refuses a gamma that takes a probability above 1

    @property
    def seats(self) -> int:
        """The capacity of every course."""
        return round(self.students * self.max_courses * self.supply_ratio / self.courses)

    @property
    def mean_favourites(self) -> float:
        """`favourites`, or the calibrated number: 3.85 of 6, 2.6 of 9, and 6.1 if additive."""
        if self.favourites is not None:
            return self.favourites
        if self.preferences == "additive":
            return min(6.1, self.popular)
        favourites, popular = (3.85, 6) if self._popular_of_25 < 7.5 else (2.6, 9)
        return min(favourites * (popular / self._popular_of_25), self.popular)

    @property
    def profile(self) -> Mistakes:
        """The mistakes that students make, `gamma` included."""
        if self.mistakes is not None:
            return self.mistakes.scaled(self.gamma)
        kind = (
            "additive" if self.preferences == "additive" else 6 if self._popular_of_25 < 7.5 else 9
        )
        profile = _PROFILES[kind].scaled(self.gamma)
        if self.courses <= _LAB_COURSES or self.gamma == 0:
            return profile
        # A larger catalogue does not make students report more courses.
        forget = 1 - (1 - profile.forget_base) * _LAB_COURSES / self.courses
        return Mistakes(**vars(profile) | {"forget_base": forget})

    @property
    def _popular_of_25(self) -> float:
        return self.popular * _LAB_COURSES / self.courses
