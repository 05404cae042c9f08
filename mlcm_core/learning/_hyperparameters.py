"""The settings of two-step training."""

from dataclasses import dataclass

from mlcm_core._errors import require_count, require_number


@dataclass(frozen=True)
class Hyperparameters:
    """The defaults are the paper's winning configuration.

    `hidden` gives the width of each hidden layer. Learning rates refer to utilities that are
    scaled to at most 1, and each L2 term multiplies the sum of squared parameters.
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

LINEAR = Hyperparameters(
    hidden=(), cardinal_rate=1e-3, cardinal_epochs=200, cardinal_l2=0.0, ordinal_rate=3e-3
)
"""The linear model of the worked examples: small steps and no penalty, so it fits a report."""
