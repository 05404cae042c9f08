"""Measuring mechanisms on one instance, as the paper's tables do."""

import time
from collections.abc import Mapping

from mlcm_core._numeric import Floats, Schedules, unpad
from mlcm_core.cohort import Cohort
from mlcm_core.demand import Preference
from mlcm_core.market import open_market, run_stages, serial_dictatorship
from mlcm_core.simulation._instance import Instance


class Scorer:
    """Scores are true utilities, in percent of the average under Course Match on the truth (CM*).

    `full` is the score of CM* itself.
    """

    def __init__(self, instance: Instance) -> None:
        self._instance = instance
        utilities, facts = self._run(instance.cohort, instance.truths)
        self._percent = 100 / utilities.mean()
        self.full = self._score(utilities, facts)

    def course_match(
        self, models: Mapping[str, Preference] | None = None, cohort: Cohort | None = None
    ) -> dict[str, float]:
        """Stages 1 to 3 on `models`, or else on the reports of `cohort` or of the instance."""
        return self._score(*self._run(cohort or self._instance.cohort, models))

    def rsd(self) -> dict[str, float]:
        """Random serial dictatorship on the reports. It has no prices to clear."""
        start = time.perf_counter()
        market = open_market(self._instance.cohort, seed=self._instance.seed)
        schedules = serial_dictatorship(market)
        over = max((schedules == j).sum() - seats for j, seats in enumerate(market.max_capacity))
        facts = {"error_share": 0.0, "overfull": max(0, int(over)), "steps": 0}
        return self._score(self._utilities(schedules), facts | _since(start))

    def _run(
        self, cohort: Cohort, models: Mapping[str, Preference] | None
    ) -> tuple[Floats, dict[str, float]]:
        start, seed = time.perf_counter(), self._instance.seed
        market = open_market(cohort, models, seed=seed)
        first, _, final = run_stages(market, seed=seed)
        facts = {
            "error_share": first.clearing_error / market.error_bound,
            "overfull": max(0, int((final.enrolled - market.max_capacity).max())),
            "steps": first.steps,
        } | _since(start)
        return self._utilities(final.schedules), facts

    def _utilities(self, schedules: Schedules) -> Floats:
        cohort = self._instance.cohort
        rows = zip(cohort.students, schedules, strict=True)
        return self._instance.welfare({s.id: cohort.names(unpad(row)) for s, row in rows})

    def _score(self, utilities: Floats, facts: Mapping[str, float]) -> dict[str, float]:
        scaled = utilities * self._percent
        return {"average": float(scaled.mean()), "minimum": float(scaled.min()), **facts}


def _since(start: float) -> dict[str, float]:
    return {"seconds": time.perf_counter() - start}
