"""The four mechanisms that the market's explorer sets side by side."""

from collections.abc import Mapping
from functools import cached_property

from mlcm_core._numeric import Floats
from mlcm_core.cohort import Outcome
from mlcm_core.demand import Preference
from mlcm_core.elicitation import approximate_prices, learned_models, open_sessions
from mlcm_core.market import allocate, rsd
from mlcm_core.simulation import Setting
from mlcm_core.widgets._schools import learners_of, school


class Comparison:
    """The four mechanisms on one instance. Each part is computed when it is first shown."""

    def __init__(
        self, seed: int, popular: int, gamma: float, ratio: float, queries: int, strategy: str
    ) -> None:
        self._school = school(seed, popular, gamma)
        self._queries, self._strategy = queries, strategy
        self.copies_flawless_reports = gamma == 0 and strategy != "bayes"
        self.instance = self._school.with_seats(Setting(supply_ratio=ratio).seats)
        self.cohort, self.seed = self.instance.cohort, seed

    def models(self, mechanism: str) -> Mapping[str, Preference]:
        """What a mechanism puts in the place of the reports."""
        if mechanism == "MLCM":
            return self._learned
        return self.instance.truths if mechanism == "CM*" else {}

    @cached_property
    def _learned(self) -> Mapping[str, Preference]:
        learners = learners_of(self._school, self._strategy == "bayes")
        prices = approximate_prices(self.cohort, learners, self.seed)
        sessions = open_sessions(self.cohort, learners, prices, self._strategy, self.seed)
        self.instance.answer(sessions, self._queries)
        return learned_models(sessions)

    @cached_property
    def outcomes(self) -> dict[str, Outcome]:
        """The outcomes of the three markets."""
        names = ("CM*", "MLCM", "CM")
        return {name: allocate(self.cohort, self.models(name), seed=self.seed) for name in names}

    @cached_property
    def schedules(self) -> dict[str, Mapping[str, tuple[str, ...]]]:
        """Everybody's schedule under each mechanism."""
        markets = {name: outcome.schedules for name, outcome in self.outcomes.items()}
        return {**markets, "RSD": rsd(self.cohort, self.seed)}

    @cached_property
    def utilities(self) -> dict[str, Floats]:
        """Their true utilities, in percent of CM*'s average."""
        true = {name: self.instance.welfare(own) for name, own in self.schedules.items()}
        return {name: 100 * own / true["CM*"].mean() for name, own in true.items()}
