"""Which points a sweep solves, and on which training samples."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gridro.api.options import Options, check_certify
from gridro.checks import Problems, check_whole
from gridro.errors import InputError, some
from gridro.io.sizes import SAMPLES
from gridro.studies.lists import listed, probabilities, whole_numbers

_EVERY_K = 30  # samples up to which the default is every k
_MOST_POINTS = 100_000


@dataclass(frozen=True)
class SweepPoint:
    method: str
    k: int | None  # None for the nominal method, and where a reliability is asked
    repeat: int
    reliability: float | None = None

    def __str__(self) -> str:
        level = self.reliability or (self.k and f"k = {self.k}")
        name = f"{self.method} at {level}" if level else self.method
        return f"{name} in repeat {self.repeat}" if self.repeat else name


@dataclass(frozen=True)
class Request:
    """The points that were asked for, as they were given."""

    k: Any
    reliability: Any
    method: Any
    repeats: int
    train_size: int | None

    @cached_property
    def methods(self) -> list[Any]:
        """A generator can be read only once."""
        return listed(self.method)

    def problems(self, options: Options, allowed: Sequence[str]) -> Problems:
        problems, methods = options.problems(), self.methods
        if methods and all(isinstance(method, str) and method in allowed for method in methods):
            for method in methods:
                problems.attempt(check_certify, replace(options, method=method), True)
        else:
            problems.append(
                f"The methods must be among {some(allowed)}, with commas between, not {self.method!r}."
            )
        if self.reliability is not None:
            problems.attempt(probabilities, "reliability", self.reliability)
            if self.k is not None:
                problems.append("A sweep runs over k or over the reliability. Give one of them.")
        problems.attempt(check_whole, "number of repeats", self.repeats, 1)
        if self.train_size is not None:
            problems.attempt(check_whole, "training size", self.train_size, 1, SAMPLES.most)
        return problems


def plan(
    k: Any, methods: Sequence[str], repeats: int, samples: int, reliability: Any = None
) -> list[SweepPoint]:
    """The points for each reliability if any is given, and else for each k."""
    levels: list[tuple[int | None, float | None]]
    if reliability is None:
        levels = [(level, None) for level in _values_of_k(k, samples)]
    else:
        levels = [(None, level) for level in probabilities("reliability", reliability)]
    if (count := len(levels) * len(methods) * repeats) > _MOST_POINTS:
        raise InputError(f"That is {count:,} points, over {_MOST_POINTS:,}. Ask for fewer k or repeats.")
    return [
        SweepPoint(method, level, repeat, asked)
        for repeat in range(repeats)
        for method in dict.fromkeys(methods)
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
