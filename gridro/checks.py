"""Checks on single arguments, and a way to report the input errors of several steps together."""

import math
from collections.abc import Callable
from numbers import Integral, Real
from typing import Any, TypeVar

from gridro.errors import InputError

Value = TypeVar("Value")


class Problems(list[str]):
    """Collects the input errors of several steps."""

    def attempt(self, step: Callable[..., Value], *args: Any, **kwargs: Any) -> Value | None:
        try:
            return step(*args, **kwargs)
        except InputError as error:
            self.extend(error.problems)
            return None

    def stop(self) -> None:
        if self:
            raise InputError(*dict.fromkeys(self))


def check_whole(name: str, value: Any, least: int, most: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        allowed = f"of at least {least}" if math.isinf(most) else f"from {least} to {most:,}"
        raise InputError(f"The {name} must be a whole number {allowed}, not {value!r}.")
    return int(value)


def check_probability(name: str, value: Any) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(f"The {name} must lie strictly between 0 and 1, such as 0.95, not {value!r}.")
    return float(value)


def check_time_limit(seconds: Any) -> None:
    if seconds is not None and not (isinstance(seconds, Real) and float(seconds) > 0):
        raise InputError(f"The time limit must be a positive number of seconds, not {seconds!r}.")
