"""When limits break: for how long at a time, and in which hours of which days."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from gridro.documents import Calendar
from gridro.grid.scenarios.series import Series, Steps

_HOUR = np.timedelta64(1, "h")
_DAY = 24  # hours


class State(IntEnum):
    """Of an hour in a calendar, from the best to the worst."""

    NO_SAMPLE = 0
    HOLDS = 1
    BREAKS = 2
    SEVERE = 3
    NO_POWER_FLOW = 4


MARKS = " .xX?"  # one for each State


@dataclass(frozen=True, eq=False)
class Timeline:
    """The times of some samples, which may be out of order and have gaps."""

    times: np.ndarray  # (S,) datetime64
    steps: Steps

    @staticmethod
    def of(times: np.ndarray | None) -> "Timeline | None":
        """None if the samples have no times that differ."""
        if times is None or (times == times[0]).all():
            return None
        return Timeline(times, Series(np.zeros((len(times), 0)), times).steps)

    @property
    def is_scattered(self) -> bool:
        """Whether most rows follow a gap, as those drawn at random from a year do. They show no spells."""
        return bool(2 * self.steps.restarts.sum() > len(self.times))

    def longest_hours(self, marked: np.ndarray) -> float:
        """Of the spells of (S,) marked rows. A gap ends a spell, since nothing is known of it.

        It is zero if the rows are scattered.
        """
        if self.is_scattered:
            return 0.0
        order, restarts = self.steps.order, self.steps.restarts
        marked, times = marked[order], self.times[order]
        goes_on = marked[:-1] & marked[1:] & ~restarts[1:]
        firsts, lasts = marked & ~np.append(False, goes_on), marked & ~np.append(goes_on, False)
        return float(((times[lasts] - times[firsts]) / _HOUR + self.steps.hours).max(initial=0.0))

    def calendar(self, states: np.ndarray) -> Calendar:
        """Each hour gets the worst of the (S,) states that fall in it. A long step fills several hours."""
        span = 1 if self.is_scattered else int(np.clip(round(self.steps.hours), 1, _DAY))
        hours = self.times.astype("datetime64[h]").astype(np.int64)[:, None] + np.arange(span)
        days, day = np.unique(hours.ravel() // _DAY, return_inverse=True)
        cells = np.zeros((len(days), _DAY), dtype=int)
        np.maximum.at(cells, (day, hours.ravel() % _DAY), states.repeat(span))
        rows = np.array(list(MARKS))[cells].tolist()
        return {str(date): "".join(row) for date, row in zip(days.astype("datetime64[D]"), rows, strict=True)}
