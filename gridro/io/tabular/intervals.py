"""Headers that are the intervals of a day: 0:30, 1:00 and so on, or H1 to H24."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridro.io.tabular.dates import DAY, HOUR, seconds_of_day
from gridro.io.tabular.vocabulary import stated, words

_FEWEST, _MOST = 6, 3000  # columns: more than any row has times of day, and enough for a flag at each minute
_TIME = r"\d\d?:\d\d(?::00)?(?: ?[ap]m)?"
_CLOCK = re.compile(rf"(?P<before>\D*)(?P<clock>{_TIME})(?: ?(?:[-–]|to) ?{_TIME})?(?P<after>\D*)")
_EXCEL_MIDNIGHT = re.compile(r"1 day, 0:00:00|1900-01-01 00:00:00")
_NUMBERED = re.compile(
    r"(?:h|he|hh|hr|hour(?: ending)?|qh|int|interval|period|v|value|([mk]?wh?))? ?(\d{1,3})"
)
_PER_HOUR = (1, 2, 4, 6, 12)


class Intervals(NamedTuple):
    columns: list[int]
    starts: np.ndarray  # (columns,) seconds since the day's midnight
    unit: str  # what the headers say besides, such as "kwh"
    numbered: bool  # the headers only count the intervals


def intervals_of(headers: Sequence[str]) -> Intervals | None:
    if not _FEWEST <= len(headers) <= _MOST:
        return None
    return _by_clock(headers) or _by_number(headers)


def _by_clock(headers: Sequence[str]) -> Intervals | None:
    found = {}
    for j, header in enumerate(headers):
        if parts := _CLOCK.fullmatch(_EXCEL_MIDNIGHT.sub("24:00", header[:60].strip().lower())):
            rest = re.sub(r"\b(h|uhr)\b", "", words(f"{parts['before']} {parts['after']}")).strip()
            if not rest or stated(rest) is not None:
                found[j] = seconds_of_day(parts["clock"]), rest
    if len(found) < _FEWEST or len({rest for _, rest in found.values()}) > 1:
        return None
    if any(np.isnan(time) for time, _ in found.values()):
        return None
    columns = _in_order({j: time for j, (time, _) in found.items()})
    seconds = np.array([found[j][0] for j in columns])
    seconds[seconds == DAY - 60] = DAY
    # A day's last interval ends at 0:00 of the next. The hour that summer time repeats goes back less far.
    seconds[1:] += DAY * np.cumsum(np.diff(seconds) < -HOUR)
    if seconds[-1] == DAY and seconds[0] == seconds[1] - seconds[0]:
        seconds -= seconds[0]  # the headers are the intervals' ends
    return Intervals(columns, seconds.astype(np.int64), found[columns[0]][1], False)


def _in_order(seconds: dict[int, float]) -> list[int]:
    """The columns as the day runs, which may pass midnight once."""
    for columns in (list(seconds), list(seconds)[::-1]):
        steps = np.diff([seconds[j] for j in columns])
        if np.count_nonzero(steps < 0) <= 2 and np.count_nonzero(steps < -HOUR) <= 1:
            return columns
    return sorted(seconds, key=seconds.__getitem__)


def _by_number(headers: Sequence[str]) -> Intervals | None:
    """There may be an hour to spare, for the day on which summer time ends."""
    found = {j: parts for j, header in enumerate(headers) if (parts := _NUMBERED.fullmatch(words(header)))}
    per_hour = next((count for count in _PER_HOUR if len(found) in (24 * count, 25 * count)), None)
    columns = sorted(found, key=lambda j: int(found[j][2]))
    numbers = [int(found[j][2]) for j in columns]
    if per_hour is None or numbers[0] > 1 or (np.diff(numbers) != 1).any():
        return None
    unit = next(iter(found.values()))[1] or ""
    return Intervals(columns, np.arange(len(found)) * (HOUR // per_hour), unit, True)
