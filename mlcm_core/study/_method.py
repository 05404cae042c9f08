"""A variant of MLCM, as a value that can be compared with others."""

from dataclasses import KW_ONLY, dataclass, fields

from mlcm_core._errors import require_count, require_flag
from mlcm_core.elicitation._choice import StrategyChoice, chosen_learner
from mlcm_core.elicitation._phases import require_use_of_history
from mlcm_core.learning import MVNN_DEFAULTS, Hyperparameters
from mlcm_core.learning._choice import learner_name, require_learner
from mlcm_core.learning._learner import LearnerChoice


@dataclass(frozen=True)
class Method:
    """How MLCM asks and learns. The default is the paper's: OBIS with a monotone network.

    Parameters
    ----------
    strategy : str or subclass of Strategy, default "obis"
        Chooses the queries: "obis", "naive", "random", "bayes", "hedged", or your own class.
    learner : str or callable, optional
        "mvnn", "torch", "linear", "bayes", or a function of (report, rules, rng) that returns an
        object with ``fit(comparisons)``. By default the strategy's own.
    hyperparameters : Hyperparameters, optional
        For the learners "mvnn", "torch" and "linear". By default the paper's.
    projected : bool, default False
        Turn the models back into reports before the market runs (MLCM-Projected).
    history : bool, default False
        Give the learner "bayes" last year's reports: those of as many other simulated students.
    cautious : bool, default False
        Keep to the courses that she listed, and to her report unless an answer contradicts it.
    rounds : int, default 1
        Divide the queries into so many rounds, and renew the prices between them.

    Examples
    --------
    >>> Method("naive", learner="bayes")
    Method(strategy='naive', learner='bayes')
    """

    strategy: StrategyChoice = "obis"
    learner: LearnerChoice | None = None
    _: KW_ONLY
    hyperparameters: Hyperparameters = MVNN_DEFAULTS
    projected: bool = False
    history: bool = False
    cautious: bool = False
    rounds: int = 1

    def __post_init__(self) -> None:
        learner = chosen_learner(self.strategy, self.learner)
        require_learner(learner, self.hyperparameters)
        require_flag("projected", self.projected)
        require_flag("history", self.history)
        require_flag("cautious", self.cautious)
        require_count("rounds", self.rounds, 1)
        if self.history:
            require_use_of_history(learner)

    def __repr__(self) -> str:
        chosen = {
            field.name: learner_name(value) if callable(value) else repr(value)
            for field in fields(self)
            if (value := getattr(self, field.name)) != field.default
        }
        return f"Method({', '.join(f'{name}={text}' for name, text in chosen.items())})"
