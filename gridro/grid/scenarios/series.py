"""A whole table of samples in time. Every subset of its rows remembers it."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from gridro.errors import InputError

_GAP = 1.5  # steps between two rows, from which some row is missing. Meters' clocks drift by less.


@dataclass(frozen=True, eq=False)
class Steps:
    """The rows of a series in order of time, as a rule with a state goes through them."""

    order: np.ndarray  # (S,) rows
    hours: float  # of the usual step
    restarts: np.ndarray  # (S,) bool, in that order: the first row, and each one after a gap


@dataclass(frozen=True, eq=False)
class Series:
    values: np.ndarray  # (S, columns)
    times: np.ndarray | None = None  # (S,) datetime64
    blocks: np.ndarray | None = None  # (S,) the labels of the blocks that count as independent
    # What rules with a state did in it lately, since each block of rows asks anew.
    runs: dict[Any, np.ndarray] = field(default_factory=dict, init=False)

    @cached_property
    def steps(self) -> Steps:
        """Raises `InputError` if the rows have no times."""
        if self.times is None or (self.times == self.times[0]).all():
            raise InputError(
                "A rule that remembers earlier rows needs the samples' times. Add a time column, like "
                "2024-01-31 13:45."
            )
        order = np.argsort(self.times, kind="stable")
        hours = np.diff(self.times[order]) / np.timedelta64(1, "h")
        lengths, often = np.unique(hours[hours > 0], return_counts=True)
        step = float(lengths[often.argmax()])
        return Steps(order, step, np.append(True, hours > _GAP * step))
