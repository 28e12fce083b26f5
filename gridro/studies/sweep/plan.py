"""Which points a sweep solves, and on which training samples."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridro.checks import Problems, check_probability, check_whole
from gridro.errors import InputError, some

_EVERY_K = 30  # samples up to which the default is every k
_MOST_POINTS = 100_000


@dataclass(frozen=True)
class Point:
    method: str
    k: int | None  # None for the nominal method, and where a reliability is asked
    repeat: int
    reliability: float | None = None


def listed(given: Any) -> list[Any]:
    """The items of a list, of a text with commas, or of one value alone."""
    if isinstance(given, str):
        return [item.strip() for item in given.split(",") if item.strip()]
    return list(given) if np.iterable(given) else [given]


def whole_numbers(name: str, given: Any, least: int, most: float = np.inf) -> list[int]:
    """The distinct numbers of `listed`, in order of size."""
    items = [int(i) if isinstance(i, str) and i.isdecimal() and len(i) < 19 else i for i in listed(given)]
    problems = Problems() if items else Problems([f"The {name} is empty. Give numbers, with commas between."])
    for item in items:
        problems.attempt(check_whole, name, item, least, most)
    Problems(problems[:5]).stop()
    return sorted(set(map(int, items)))


def read_reliabilities(given: Any) -> list[float]:
    """The distinct probabilities of `listed`, in order of size."""
    items = listed(given)
    problems = Problems() if items else Problems(["The reliability is empty. Give numbers such as 0.9,0.95."])
    values = {problems.attempt(check_probability, "reliability", _number(item)) for item in items}
    Problems(problems[:5]).stop()
    return sorted(value for value in values if value is not None)


def _number(item: Any) -> Any:
    try:
        return float(item) if isinstance(item, str) else item
    except ValueError:
        return item


def read_methods(given: Any, allowed: Sequence[str]) -> list[str]:
    methods = listed(given)
    if not methods or not all(isinstance(method, str) and method in allowed for method in methods):
        raise InputError(f"The methods must be among {some(allowed)}, with commas between, not {given!r}.")
    return list(dict.fromkeys(methods))


def plan(k: Any, methods: Sequence[str], repeats: int, samples: int, reliability: Any = None) -> list[Point]:
    """The points for each reliability if any is given, and else for each k."""
    levels: list[tuple[int | None, float | None]]
    if reliability is None:
        levels = [(level, None) for level in _values_of_k(k, samples)]
    else:
        levels = [(None, level) for level in read_reliabilities(reliability)]
    if (count := len(levels) * len(methods) * repeats) > _MOST_POINTS:
        raise InputError(f"That is {count:,} points, over {_MOST_POINTS:,}. Ask for fewer k or repeats.")
    return [
        Point(method, level, repeat, asked)
        for repeat in range(repeats)
        for method in methods
        for level, asked in ([(None, None)] if method == "nominal" else levels)
    ]


def _values_of_k(k: Any, samples: int) -> list[int]:
    if k is None and samples > _EVERY_K:  # closer together towards S, where the cost climbs
        return sorted({samples - round(0.2 * samples * (step / 9) ** 2) for step in range(10)})
    if k is None or (isinstance(k, str) and k == "all"):
        return list(range(1, samples + 1))
    return whole_numbers("value of k", k, 1, samples)


def training_rows(count: int, size: int | None, repeat: int, seed: int) -> np.ndarray:
    """A random subset of `size` rows, or else all rows at first and bootstrap resamples of them after."""
    rng = np.random.default_rng([seed, repeat])
    if size is not None and size < count:
        return np.sort(rng.choice(count, size, replace=False))
    return np.sort(rng.integers(count, size=count)) if repeat else np.arange(count)


def resampling_notes(count: int, size: int | None, repeats: int) -> list[str]:
    if size is not None and size < count:
        return [f"Each repeat trains on {size} of the {count} samples, drawn without replacement."]
    return ["Repeat 0 trains on the samples as given, and the others on bootstrap resamples."] * (repeats > 1)
