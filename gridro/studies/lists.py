"""Read an option that lists values: a list, a text with commas, or one value alone."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from gridro.checks import Problems, check_probability, check_whole
from gridro.errors import InputError

_MOST_NAMED = 5  # wrong items in one error


def listed(given: Any) -> list[Any]:
    if isinstance(given, str):
        return [item.strip() for item in given.split(",") if item.strip()]
    return list(given) if np.iterable(given) else [given]


def whole_numbers(name: str, given: Any, least: int, most: float = np.inf) -> list[int]:
    """The distinct numbers, in order of size."""
    return _numbers(name, given, int, lambda item: check_whole(name, item, least, most))


def probabilities(name: str, given: Any) -> list[float]:
    """The distinct probabilities, in order of size."""
    return _numbers(name, given, float, lambda item: check_probability(name, item))


def _numbers(name: str, given: Any, parse: Callable[[str], Any], check: Callable[[Any], Any]) -> list[Any]:
    problems, values = Problems(), set()
    for item in listed(given):
        with suppress(ValueError):  # the check names a text that is no number
            item = parse(item) if isinstance(item, str) else item
        values.add(problems.attempt(check, item))
    Problems(problems[:_MOST_NAMED]).stop()
    if not values:
        raise InputError(f"The {name} is empty. Give numbers, with commas between.")
    return sorted(value for value in values if value is not None)
