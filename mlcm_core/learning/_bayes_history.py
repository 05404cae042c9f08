"""Our extension: what an earlier year's students say about this year's."""

import warnings
from dataclasses import dataclass, replace

import numpy as np

from mlcm_core._errors import InputError
from mlcm_core._numeric import Floats
from mlcm_core.cohort import Cohort, InputWarning
from mlcm_core.demand import reported
from mlcm_core.learning._bayes_prior import BayesConstants, Prior, prior_from


@dataclass(frozen=True, eq=False)
class History:
    """How far each course stood above the average one, in each student's own unit."""

    popularity: Floats

    def inform(self, prior: Prior) -> Prior:
        """Her prior, moved towards what the earlier students reported."""
        base = prior.mean.base + 0.5 * prior.unit * self.popularity
        return replace(prior, mean=replace(prior.mean, base=base))


def summarise_history(earlier: Cohort, cohort: Cohort, constants: BayesConstants) -> History:
    """Summarise `earlier` for the courses of `cohort`, which are matched by id."""
    if not isinstance(earlier, Cohort):
        raise InputError(f"history must be a Cohort, as from read_cohort, not {earlier!r}")
    priors = [prior_from(report, constants) for report in reported(earlier)]
    worth = np.mean([prior.mean.base / prior.unit for prior in priors], axis=0)
    known = dict(zip((c.id for c in earlier.courses), worth - worth.mean(), strict=True))
    shared = sum(course.id in known for course in cohort.courses)
    if 2 * shared < len(cohort.courses):
        message = f"the history has only {shared} of this year's {len(cohort.courses)} course ids"
        warnings.warn(message, InputWarning, stacklevel=2)
    return History(np.array([known.get(course.id, 0.0) for course in cohort.courses]))
