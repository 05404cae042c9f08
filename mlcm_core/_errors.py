"""The error raised for bad input, and the checks that raise it."""

import math
from collections.abc import Collection
from numbers import Integral, Real


class InputError(ValueError):
    """Input that the user can mend, such as a bad argument or a faulty row in a file.

    The message names the cause. It is a `ValueError`.
    """


def require_number(name: str, value: object, low: float = 0, high: float = math.inf) -> None:
    """Refuse anything but a finite number from `low` to `high`."""
    if not (isinstance(value, Real) and math.isfinite(value) and low <= float(value) <= high):
        raise InputError(f"{name} must be a number {_span(low, high)}, not {value!r}")


def require_count(name: str, value: object, low: float = 0, high: float = math.inf) -> None:
    """Refuse anything but a whole number from `low` to `high`."""
    if not (isinstance(value, Integral) and low <= int(value) <= high):
        raise InputError(f"{name} must be a whole number {_span(low, high)}, not {value!r}")


def require_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Refuse anything but one of `choices`, and list them."""
    if value not in choices:
        raise InputError(f"unknown {name} {value!r}; choose from {', '.join(choices)}")


def require_flag(name: str, value: object) -> None:
    """Refuse anything but True or False: the text "no" would count as true."""
    if value not in (True, False):
        raise InputError(f"{name} must be True or False, not {value!r}")


def _span(low: float, high: float) -> str:
    if math.isinf(high):
        return "of any size" if math.isinf(low) else f"from {low:g} up"
    return f"from {low:g} to {high:g}"
