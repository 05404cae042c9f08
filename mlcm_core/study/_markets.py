"""The markets that a study simulates: the paper's, or those that a user chose."""

import ast
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from numbers import Real
from typing import Any

from mlcm_core._errors import InputError, require_count, require_number
from mlcm_core.simulation import Setting
from mlcm_core.study._published import POPULATIONS, SUPPLY_RATIOS
from mlcm_core.study.runs._origin import digest

PARAMETERS = ("students", "supply_ratios", "populations")
_PAPER = Setting()
_SMOKE_STUDENTS = 20
_LONGEST_NAME = 80


@dataclass(frozen=True)
class Markets:
    """A study's scale, and the values of its `PARAMETERS`."""

    scale: str
    students: int
    supply_ratios: tuple[float, ...]
    populations: tuple[dict[str, Any], ...]

    @classmethod
    def of(
        cls, scale: str, students: Any = None, supply_ratios: Any = None, populations: Any = None
    ) -> "Markets":
        """Check a user's values, and fill in the scale's own for those that are None."""
        if students is None:
            students = _SMOKE_STUDENTS if scale == "smoke" else _PAPER.students
        require_count("students", students, 2)
        ratios = SUPPLY_RATIOS if supply_ratios is None else _ratios(supply_ratios)
        kinds = POPULATIONS if populations is None else _populations(populations)
        if Setting(supply_ratio=ratios[0], students=students).seats < 1:
            raise InputError(
                f"{students} students at supply ratio {ratios[0]:g} leave a course with no seat; "
                "raise students or supply_ratios"
            )
        return cls(scale, int(students), ratios, kinds)

    @property
    def changed(self) -> dict[str, Any]:
        """The parameters that differ from the scale's own, as a notebook takes them."""
        usual = Markets.of(self.scale)
        return {
            name: list(value) if isinstance(value, tuple) else value
            for name in PARAMETERS
            if (value := getattr(self, name)) != getattr(usual, name)
        }

    @property
    def at_paper(self) -> bool:
        """Whether exhibits show the paper's numbers. Smoke scale's own do, to check that code."""
        changed = self.changed
        return not changed or changed == {"students": _PAPER.students}

    @property
    def main(self) -> dict[str, Any]:
        """The one setting that stands for the paper's main one."""
        usual = POPULATIONS[0]
        population = usual if usual in self.populations else self.populations[0]
        ratio = min(self.supply_ratios, key=lambda own: abs(own - _PAPER.supply_ratio))
        return {**population, "supply_ratio": ratio}

    @property
    def folder(self) -> str:
        """The name under data/ and figures/. No two settings share one, so their runs never mix."""
        values = {
            "students": [self.students],
            "supply_ratios": self.supply_ratios,
            "populations": [f"{own['preferences']}{own['popular']}" for own in self.populations],
        }
        parts = ["-".join(map(str, [name, *values[name]])) for name in self.changed]
        name = "_".join([self.scale, *parts])
        return (
            name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 17]}_{digest(name)}"
        )

    @property
    def description(self) -> str:
        """The whole setting in words. Seats are whole, so it says what each ratio comes to."""
        seats = {
            r: Setting(supply_ratio=r, students=self.students).seats for r in self.supply_ratios
        }
        ratios = ", ".join(
            f"{ratio:g} (courses of {count} seat{'s' * (count > 1)})"
            for ratio, count in seats.items()
        )
        plural = "s" if len(self.supply_ratios) > 1 else ""
        text = f"{self.students} students; supply ratio{plural} {ratios}"
        if "populations" in self.changed:
            text += "; " + ", ".join(map(_population_name, self.populations))
        return text

    def note(self, text: str) -> str:
        """The sentence that completes a caption or an answer with what it leaves unsaid."""
        if self.at_paper:
            return (
                "" if self.students == _PAPER.students else f"Markets of {self.students} students."
            )
        note, several = f"Markets of {self.students} students", False
        if "supply ratio" not in text.lower():
            note += f" at supply ratio {self.main['supply_ratio']:g}"
            several = len(self.supply_ratios) > 1
        if "populations" in self.changed and "popular courses" not in text:
            note += f" with {_population_name(self.main)}"
            several |= len(self.populations) > 1
        return note + (", unless other settings are named." if several else ".")


def _population_name(population: Mapping[str, Any]) -> str:
    return f"{population['popular']} popular courses and {population['preferences']} preferences"


def _listed(name: str, value: Any, example: str) -> list[Any]:
    """A list that is not empty. One value stands for a list, and `papermill -p` gives text."""
    if isinstance(value, str):
        with suppress(ValueError, SyntaxError):
            value = ast.literal_eval(value)
    if isinstance(value, Real | Mapping):
        return [value]
    if isinstance(value, str) or not isinstance(value, Iterable) or not (items := list(value)):
        raise InputError(f"{name} must be a list such as {example}, not {value!r}")
    return items


def _ratios(value: Any) -> tuple[float, ...]:
    ratios = _listed("supply_ratios", value, "[1.05, 1.25]")
    for ratio in ratios:
        require_number("each of supply_ratios", str(ratio) if isinstance(ratio, bool) else ratio)
    return tuple(sorted(set(map(float, ratios))))


def _populations(value: Any) -> tuple[dict[str, Any], ...]:
    example, found = f"[{POPULATIONS[0]}]", []
    for own in _listed("populations", value, example):
        if not isinstance(own, Mapping) or set(own) != set(POPULATIONS[0]):
            raise InputError(f"populations must be a list such as {example}, not one with {own!r}")
        Setting(**own)  # refuses unknown preferences, and more popular courses than there are
        population = {"preferences": own["preferences"], "popular": int(own["popular"])}
        if population not in found:
            found.append(population)
    papers = len(found) == len(POPULATIONS) and all(own in POPULATIONS for own in found)
    return POPULATIONS if papers else tuple(found)
