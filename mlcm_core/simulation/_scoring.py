"""Measuring mechanisms on one instance, as the paper's tables do."""

import time
from collections.abc import Mapping

from mlcm_core._numeric import Schedules, unpad
from mlcm_core.cohort import Cohort
from mlcm_core.demand import Preference
from mlcm_core.market import open_market, run_stages, serial_dictatorship
from mlcm_core.simulation._instance import Instance


class Scorer:
    """Scores mechanisms on one instance, against Course Match on the true preferences (CM*).

    A score is a dict with these keys:

    - "average", "minimum": the students' mean and lowest true utility, in percent of the mean
      under CM*.
    - "error_share": Stage 1's clearing error over its bound.
    - "overfull": the most students by which any course exceeds its maximum.
    - "steps": the steps of Stage 1's search.
    - "seconds": the processor time of the calling thread.

    Parameters
    ----------
    instance : Instance
        The simulated students. Its seed is that of every market.
    benchmark : mapping of str to float, optional
        The `benchmark` of an earlier scorer with the same truths and seats, which saves running
        CM* again.

    Attributes
    ----------
    full : dict of str to float
        The score of CM* itself, whose "average" is 100.
    benchmark : mapping of str to float
        The same, with utilities in points.
    """

    def __init__(self, instance: Instance, benchmark: Mapping[str, float] | None = None) -> None:
        self._instance = instance
        self.benchmark = benchmark or self._run(instance.cohort, instance.truths)
        self.full = self._score(self.benchmark)

    def __repr__(self) -> str:
        return f"<Scorer of {self._instance!r}, 100% = {self.benchmark['average']:.4g} points>"

    def course_match(
        self, models: Mapping[str, Preference] | None = None, cohort: Cohort | None = None
    ) -> dict[str, float]:
        """Score Course Match's Stages 1 to 3 on models or on reports.

        Parameters
        ----------
        models : mapping of str to Preference, optional
            Preferences that replace the reports of the student ids that they name.
        cohort : Cohort, optional
            The same students and courses with other reports. By default, the instance's cohort.

        Returns
        -------
        dict of str to float
            A score, with the keys that the class describes.
        """
        return self._score(self._run(cohort or self._instance.cohort, models))

    def rsd(self) -> dict[str, float]:
        """Score random serial dictatorship on the reports. It has no prices to clear.

        Returns
        -------
        dict of str to float
            A score, with the keys that the class describes.
        """
        start = time.thread_time()
        market = open_market(self._instance.cohort, seed=self._instance.seed)
        schedules = serial_dictatorship(market)
        over = max((schedules == j).sum() - seats for j, seats in enumerate(market.max_capacity))
        facts = {"error_share": 0.0, "overfull": max(0, int(over)), "steps": 0}
        return self._score(self._measure(schedules, facts | _since(start)))

    def _run(self, cohort: Cohort, models: Mapping[str, Preference] | None) -> dict[str, float]:
        start, seed = time.thread_time(), self._instance.seed
        market = open_market(cohort, models, seed=seed)
        first, _, final = run_stages(market, seed=seed)
        facts = {
            "error_share": first.clearing_error / market.error_bound,
            "overfull": max(0, int((final.enrolled - market.max_capacity).max())),
            "steps": first.steps,
        } | _since(start)
        return self._measure(final.schedules, facts)

    def _measure(self, schedules: Schedules, facts: Mapping[str, float]) -> dict[str, float]:
        utilities = self._instance._utilities(map(unpad, schedules))
        return {"average": float(utilities.mean()), "minimum": float(utilities.min()), **facts}

    def _score(self, measured: Mapping[str, float]) -> dict[str, float]:
        unit = self.benchmark["average"]
        return {**measured} | {key: measured[key] / unit * 100 for key in ("average", "minimum")}


def _since(start: float) -> dict[str, float]:
    """Processor time, which other programs and a sleeping laptop do not stretch."""
    return {"seconds": time.thread_time() - start}
