"""The checks that every model passes before it chooses a query or enters a market.

The searches trust their input, so a fault that they met would give a wrong allocation in silence.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from mlcm_core._errors import InputError
from mlcm_core._numeric import Floats, Ints, Schedules, kernel
from mlcm_core.demand._preference import ModelError, Preference, Terms

_FAULTS = (
    "",
    "has parameters that are not finite",
    "is not monotone: its weights must be at least 0, and its biases at most 0",
    "must list pairs of two different courses of the catalogue, and each pair once",
)


class _ValuesOnly(Preference):
    """A model of which nothing but `values` is relied on. Its own attributes stay in reach."""

    def __init__(self, model: Any) -> None:
        self._model = model

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._model, name)

    def values(self, schedules: Schedules) -> Floats:
        return np.asarray(self._model.values(schedules), dtype=float)

    @property
    def _name(self) -> str:
        return type(self._model).__qualname__


def checked_model(model: Any, courses: int, student: str) -> Preference:
    """A student's model as a `Preference`, or an error that names its class and her."""
    kind: type = type(model)
    try:
        if not _is_whole(kind):
            if not callable(getattr(model, "values", None)):
                what = "None" if model is None else f"a {kind.__qualname__}"
                raise ModelError(f"a model needs a method `values`, and {what} has none")
            model = _ValuesOnly(model)
        if terms := model.terms():
            _check_terms(model, terms, courses)
        else:
            _check_padding(model, courses)
    except ModelError as error:
        raise error.about(student) from None
    return model


@lru_cache(maxsize=64)
def _is_whole(kind: type) -> bool:
    """Whether a class is a `Preference` whose fast forms describe its own `values`.

    A subclass of `Pairwise` that changes `values` alone inherits forms of another utility.
    """
    if not issubclass(kind, Preference):
        return False
    values, *forms = (
        next(base for base in kind.__mro__ if name in vars(base))
        for name in ("values", "terms", "tabulate", "encode")
    )
    return all(form is Preference or issubclass(form, values) for form in forms)


def _check_terms(model: Preference, terms: Terms, courses: int) -> None:
    if not all(isinstance(part, np.ndarray) for part in terms):
        raise ModelError.of(model, "must keep its parameters in numpy arrays")
    pairs, units = len(terms.adjustments), len(terms.output)
    expected = [(courses,), (pairs, 2), (pairs,), (courses, units), (units,), (units,)]
    if (shapes := [part.shape for part in terms]) != expected:
        found, wanted = next((a, b) for a, b in zip(shapes, expected, strict=True) if a != b)
        raise ModelError.of(model, f"has an array of shape {found} where it needs {wanted}")
    if fault := _fault(*terms):
        raise ModelError.of(model, _FAULTS[fault])


def _check_padding(model: Preference, courses: int) -> None:
    """As an index, -1 is the last course: the likeliest slip in a user's `values`."""
    padded = np.full((courses + 1, 2), -1, dtype=np.int16)
    padded[1:, 0] = np.arange(courses)
    short, long = model._checked_values(padded[:, :1]), model._checked_values(padded)
    if np.abs(short - long).max() > 1e-4 * np.abs(short).max():  # single precision may differ
        raise ModelError.of(
            model,
            "gives one schedule two values. `values` must not be random, and must skip "
            "the -1 that marks an empty slot, as `mlcm_core.demand.indicators` does",
        )


def name_the_student(error: ModelError, models: dict[str, Preference]) -> InputError:
    """The error, with the name of the first student whose model it concerns."""
    owners = (student for student, model in models.items() if model is error.model)
    return next(map(error.about, owners), error)


@kernel
def _fault(
    linear: Floats,
    pairs: Ints,
    adjustments: Floats,
    weights: Floats,
    biases: Floats,
    output: Floats,
) -> int:
    """The place in `_FAULTS` of what is wrong with some `Terms`. It runs after every answer."""
    total, monotone = 0.0, True
    for course in range(len(linear)):
        total += linear[course]
        for unit in range(len(output)):
            total += weights[course, unit]
            monotone &= weights[course, unit] >= 0
    for unit in range(len(output)):
        total += biases[unit] + output[unit]
        monotone &= biases[unit] <= 0 <= output[unit]
    listed = np.zeros((len(linear) if len(pairs) else 0, len(linear)), np.bool_)
    for pair in range(len(pairs)):
        total += adjustments[pair]
        low, high = min(pairs[pair, 0], pairs[pair, 1]), max(pairs[pair, 0], pairs[pair, 1])
        if not 0 <= low < high < len(linear) or listed[low, high]:
            return 3
        listed[low, high] = True
    if not math.isfinite(total):
        return 1
    return 0 if monotone else 2
