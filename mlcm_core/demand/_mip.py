"""Demand from one mixed integer program for each student."""

from collections.abc import Collection, Sequence

import numpy as np

from mlcm_core._numeric import Bools, Floats, Ints, Schedule, Schedules, indicators, pad, unpad
from mlcm_core._progress import progress
from mlcm_core.cohort import Rules
from mlcm_core.demand._base import Demand
from mlcm_core.demand._preference import Preference
from mlcm_core.demand._program import Program
from mlcm_core.demand._solvers import solve


class StudentProgram:
    """One student's program, built once and solved at any prices by either solver."""

    def __init__(self, preference: Preference, rules: Rules, ties: Floats, solver: str) -> None:
        self._preference, self._ties, self._solver = preference, ties, solver
        self._rules, self._courses = rules, rules.courses
        self._base = program = Program()
        for tie, eligible in zip(ties, rules.eligible, strict=True):
            program.variable(tie, upper=float(eligible))
        program.constrain(dict.fromkeys(range(rules.courses), 1.0), high=rules.max_courses)
        if np.isfinite(rules.max_credits):
            program.constrain(dict(enumerate(rules.catalogue.credits)), high=rules.credit_limit)
        for clique in (*rules.catalogue.cliques, *rules.apart):
            program.constrain(dict.fromkeys(clique, 1.0), high=1)
        preference.encode(program, rules.max_courses)
        # The solvers' tolerances are absolute, whatever scale a school's values have.
        scale = 1e3 / (max(map(abs, program.objective)) or 1.0)
        program.objective = [scale * term for term in program.objective]

    def best(
        self,
        prices: Floats,
        budget: float,
        excluded: Collection[Schedule] = (),
        allowed: Bools | None = None,
    ) -> Schedule | None:
        """The best affordable schedule that is not excluded, if there is one."""
        program = self._base.copy()
        program.constrain({j: p for j, p in enumerate(prices.tolist()) if p}, high=budget)
        if allowed is not None:
            for course in np.flatnonzero(~allowed):
                program.upper[course] = 0.0
        for schedule in excluded:
            self._exclude(program, schedule)
        while (solution := self._solve(program)) is not None:
            schedule = self._schedule(solution)
            if sum(prices[course] for course in schedule) <= budget:
                return schedule if excluded else self._trim(schedule)
            self._exclude(program, schedule)  # affordable only within the solver's tolerance
        return None

    def _solve(self, program: Program) -> Floats | None:
        """The best solution that keeps her rules, and not only within a solver's tolerance."""
        while (solution := solve(program, self._solver)) is not None:
            if self._rules.permits(schedule := self._schedule(solution)):
                break
            self._exclude(program, schedule)
        return solution

    def envied(self, own: Schedule, prices: Floats, rivals: Bools) -> int:
        """A row of `rivals` whose courses, with the free ones, beat her own schedule, or -1."""
        if len(rivals) == 0:
            return -1
        program = self._base.copy()
        chosen = np.array([program.variable() for _ in rivals])
        program.constrain(dict.fromkeys(chosen.tolist(), 1.0), low=1, high=1)
        for course in np.flatnonzero(prices).tolist():
            holders = chosen[rivals[:, course]].tolist()
            program.constrain({course: 1.0} | dict.fromkeys(holders, -1.0), high=0)
        solution = self._solve(program)
        assert solution is not None  # the empty schedule is feasible
        gain = self._preference.value(self._schedule(solution)) - self._preference.value(own)
        return int(solution[chosen].argmax()) if gain > 1e-9 * self._preference.resolution else -1

    def _schedule(self, solution: Floats) -> Schedule:
        return tuple(np.flatnonzero(solution[: self._courses] > 0.5).tolist())

    def _exclude(self, program: Program, schedule: Schedule) -> None:
        row = {course: 1.0 if course in schedule else -1.0 for course in range(self._courses)}
        program.constrain(row, high=len(schedule) - 1)

    def _trim(self, schedule: Schedule) -> Schedule:
        # Tie-breaks can be below a solver's tolerance, and a worthless course wastes a seat.
        for course in sorted(schedule, key=lambda course: self._ties[course]):
            shorter = tuple(other for other in schedule if other != course)
            if self._preference.value(shorter) >= self._preference.value(schedule):
                schedule = shorter
        return schedule


class MipDemand(Demand):
    """The reference: works for every kind of preference, and is by far the slowest."""

    def __init__(
        self, preferences: Sequence[Preference], rules: Sequence[Rules], ties: Floats, solver: str
    ) -> None:
        super().__init__(preferences, rules, ties)
        students = zip(preferences, rules, ties, strict=True)
        self._programs = [StudentProgram(*student, solver) for student in students]
        self._solver = solver

    def _with_ties(self, ties: Floats) -> Demand:
        return MipDemand(self.preferences, self.rules, ties, self._solver)

    def best(
        self, students: Ints, prices: Floats, budgets: Floats, allowed: Bools | None = None
    ) -> Schedules:
        chosen = [
            self._programs[i].best(prices, budgets[n], (), None if allowed is None else allowed[n])
            for n, i in enumerate(progress(students, "Best schedules"))
        ]
        return pad([schedule or () for schedule in chosen], self.width)

    def envied(
        self, students: Ints, prices: Floats, schedules: Schedules, rank: Ints, ceiling: Floats
    ) -> Ints:
        held = indicators(schedules, self.courses)
        envied = np.full(len(students), -1)
        for n, i in enumerate(progress(students, "Looking for envy")):
            rivals = np.flatnonzero(rank < rank[i])
            row = self._programs[i].envied(unpad(schedules[i]), prices, held[rivals])
            if row >= 0:
                envied[n] = rivals[row]
        return envied
