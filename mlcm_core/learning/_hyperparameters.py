"""The settings of two-step training."""

from dataclasses import dataclass

from mlcm_core._errors import require_count, require_number


@dataclass(frozen=True)
class Hyperparameters:
    """The shape of a student's network, and the settings of its two steps of training.

    The *cardinal* step fits the values that her report implies. The *ordinal* step then fits her
    answers to the comparison queries. Both use the Adam optimiser, on utilities that are scaled to
    at most 1. The defaults are the paper's winning configuration.

    Parameters
    ----------
    hidden : tuple of int, default (20,)
        The number of units in each hidden layer. `()` gives a linear model.
    cardinal_rate : float, default 0.01
        The learning rate of the cardinal step.
    cardinal_epochs : int, default 100
        How often that step goes through its data.
    cardinal_l2 : float, default 0.001
        The factor on the sum of squared parameters in that step's loss.
    ordinal_rate : float, default 0.01
        The learning rate of the ordinal step.
    ordinal_epochs : int, default 10
        The number of updates in that step, each on all her comparisons.
    ordinal_l2 : float, default 0
        The factor on the sum of squared parameters in that step's loss.
    batch_size : int, default 32
        The number of schedules in one update of the cardinal step.
    t2_schedules : int, default 100
        How many full schedules of reported courses `cardinal_data` draws.
    t3_schedules : int, default 100
        How many full schedules it draws that hold a course which she left out.
    """

    hidden: tuple[int, ...] = (20,)
    cardinal_rate: float = 1e-2
    cardinal_epochs: int = 100
    cardinal_l2: float = 1e-3
    ordinal_rate: float = 1e-2
    ordinal_epochs: int = 10
    ordinal_l2: float = 0.0
    batch_size: int = 32
    t2_schedules: int = 100
    t3_schedules: int = 100

    def __post_init__(self) -> None:
        for width in self.hidden:
            require_count("hidden", width, 1)
        for name in ("cardinal_rate", "cardinal_l2", "ordinal_rate", "ordinal_l2"):
            require_number(name, getattr(self, name))
        for name in ("cardinal_epochs", "ordinal_epochs", "t2_schedules", "t3_schedules"):
            require_count(name, getattr(self, name))
        require_count("batch_size", self.batch_size, 1)


MVNN_DEFAULTS = Hyperparameters()
"""The paper's `Hyperparameters`: a network with one hidden layer of 20 units."""

LINEAR = Hyperparameters(
    hidden=(), cardinal_rate=1e-3, cardinal_epochs=200, cardinal_l2=0.0, ordinal_rate=3e-3
)
"""The linear model of the worked examples: small steps and no penalty, so it fits a report."""
