"""The cardinal data set: schedules with the values that a student's report implies."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from mlcm_core._numeric import Floats, Ints, Schedules, pad
from mlcm_core.cohort import Rules
from mlcm_core.demand import Network, Pairwise
from mlcm_core.learning._hyperparameters import MVNN_DEFAULTS, Hyperparameters

GUI_TOP = 100.0
"""The largest base value of Course Match's interface. Other scales are mapped onto it."""


@dataclass(frozen=True, eq=False)
class CardinalData:
    """Schedules with the values that one student's report implies, to train her network on.

    Parameters
    ----------
    schedules : ndarray of int16, shape (rows, width)
        One schedule a row: ascending course numbers, padded on the right with -1.
    values : ndarray of shape (rows,)
        Each schedule's value, which `cardinal_data` gives in the points of her report.
    types : ndarray of int, shape (rows,)
        1, 2 or 3, for the paper's types T1, T2 and T3. `cardinal_data` explains them.
    """

    schedules: Schedules
    values: Floats
    types: Ints

    def __repr__(self) -> str:
        counts = ", ".join(f"{(self.types == kind).sum()} T{kind}" for kind in (1, 2, 3))
        return f"<CardinalData: {counts} schedules>"


def top_value(report: Pairwise) -> float:
    """Her largest base value, which stands for `GUI_TOP` points."""
    return float(report.base.max()) or GUI_TOP


def cardinal_data(
    report: Pairwise,
    rules: Rules,
    rng: np.random.Generator,
    hyperparameters: Hyperparameters = MVNN_DEFAULTS,
) -> CardinalData:
    """Turn one student's report into examples for her network's first training.

    There are three types of example. T1 is every reported course and adjusted pair. T2 is random
    full schedules of reported courses. T3 is random full schedules with at least one course that
    she left out, which counts as half of her lowest reported value.

    Parameters
    ----------
    report : Pairwise
        Her reported values and adjustments.
    rules : Rules
        Gives the size of a full schedule, and the left-out courses that she is eligible for. The
        examples may have clashes.
    rng : numpy.random.Generator
        Draws the T2 and T3 schedules.
    hyperparameters : Hyperparameters, optional
        Its `t2_schedules` and `t3_schedules` say how many to draw, by default 100 each.

    Returns
    -------
    CardinalData
        The T1, T2 and T3 schedules in that order, with values in the points of her report.

    Examples
    --------
    >>> from mlcm_core.demand import reported
    >>> from mlcm_core.simulation import worked_example
    >>> cohort = worked_example(2)[0].cohort  # she reports two of four courses
    >>> cardinal_data(reported(cohort)[0], cohort.rules[0], np.random.default_rng(0))
    <CardinalData: 2 T1, 100 T2, 100 T3 schedules>
    """
    known = np.flatnonzero(report.base > 0)
    unknown = np.flatnonzero((report.base == 0) & rules.eligible)
    lowest = report.base[known].min() if len(known) else GUI_TOP
    imputed = replace(report, base=np.where(report.base > 0, report.base, lowest / 2))
    width = max(2, rules.max_courses)
    adjusted = [(a, b) for a, b in report.pairs.tolist() if report.base[a] and report.base[b]]
    parts = [pad([*((course,) for course in known.tolist()), *adjusted], width)]
    for pool, forced, count in (
        (known, len(known), hyperparameters.t2_schedules),
        (np.concatenate([unknown, known]), len(unknown), hyperparameters.t3_schedules),
    ):
        part = np.full((count if forced else 0, width), -1, dtype=np.int16)
        if len(part):
            # A random order of the pool, led by one of its first `forced` courses.
            keys = rng.random((count, len(pool)))
            keys[np.arange(count), rng.integers(forced, size=count)] = -1
            drawn = np.sort(pool[np.argsort(keys)[:, : rules.max_courses]])
            part[:, : drawn.shape[1]] = drawn
        parts.append(part)
    schedules = np.concatenate(parts)
    types = np.repeat([1, 2, 3], [len(part) for part in parts])
    return CardinalData(schedules, imputed.values(schedules), types)


def random_network(courses: int, hidden: Sequence[int], rng: np.random.Generator) -> Network:
    """Draw an untrained network, from which training starts.

    Parameters
    ----------
    courses : int
        The number of courses, which are its inputs.
    hidden : sequence of int
        The number of units in each hidden layer. An empty sequence gives a linear model.
    rng : numpy.random.Generator
        The source of the draws.

    Returns
    -------
    Network
        Its weights are uniform from 0 to 0.2, and its biases from -0.05 to 0.
    """
    widths = (courses, *hidden)
    return Network(
        tuple(rng.uniform(0, 0.2, shape) for shape in pairwise(widths)),
        tuple(rng.uniform(-0.05, 0, width) for width in hidden),
        rng.uniform(0, 0.2, widths[-1]),
    )


def shuffles(epochs: int, size: int, rng: np.random.Generator) -> Ints:
    """The order in which each epoch visits a data set."""
    # The key ends in the place, so that no tie leaves the order to the processor's sort.
    keys = (rng.random((epochs, size), dtype=np.float32) * 2**24).astype(np.int64)
    return np.sort(keys << 32 | np.arange(size)) & (2**32 - 1)
