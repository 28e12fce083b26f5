"""Dates and times of day, as people and their programs write them."""

import re
from dataclasses import dataclass
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridro.io.tabular.memory import as_numpy

HOUR, DAY = 3600, 86_400  # seconds
_EPOCH = date(1970, 1, 1).toordinal()

# English, German, French, Spanish and Dutch, by how they begin.
_MONTHS = (
    "jan|jän|ene",
    "feb|fév",
    "mar|mär|mrz|maa|mrt",
    "apr|avr|abr",
    "may|mai|mei",
    "jun|juin",
    "jul|juil",
    "aug|aoû|ago",
    "sep",
    "oct|okt",
    "nov",
    "dec|dez|déc|dic",
)
_ANY_MONTH = rf"(?:{'|'.join(_MONTHS)})[^\W\d]{{0,7}}\.?"
_MONTH = rf"(?P<name>{_ANY_MONTH})"
_WEEKDAY = r"(?:(?:mon?|tue|wed|thu|fri?|sat?|sun|di|mi|do|so|mittwoch|[a-z]{3,7}(?:day|tag))\.?,? )?"
_DAY_OF_MONTH = r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_PLAIN_DATES = [
    re.compile(_WEEKDAY + pattern)
    for pattern in (
        r"(?P<year>\d{4})[-/.年] ?(?P<month>\d\d?)[-/.月] ?(?P<day>\d\d?)[.日]?",
        r"(?P<year>(?:19|20)\d\d)(?P<month>\d\d)(?P<day>\d\d)",
        rf"{_DAY_OF_MONTH}[-/ ]?{_MONTH},?[-/ ]?{_YEAR}",
        rf"{_MONTH}[-/ ]{_DAY_OF_MONTH},?[-/ ]{_YEAR}",
        rf"(?P<year>\d{{4}})[-/ ]{_MONTH}[-/ ]{_DAY_OF_MONTH}",
    )
]
_THREE_NUMBERS = re.compile(_WEEKDAY + r"(\d\d?)([-/.]) ?(\d\d?)[-/.] ?(\d{4}|\d\d)\.?")
_CLOCK = re.compile(
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?"
    r" ?(?:(?P<half>[ap])\.? ?m\b\.?|uhr|h\b)?"
    r" ?\(?(?P<zone>[a-z]{1,5})? ?(?:(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?\)?"
    r"(?: ?\[?[a-z_/]+\]?)?"
)
# Hours ahead of UTC. Only the difference between summer and winter matters, to tell the repeated hour apart.
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "bst": 1, "wet": 0, "west": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2}
_ZONES |= {"eet": 2, "eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6}
_ZONES |= {"pst": -8, "pdt": -7, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13}
# Other spellings, and the usual one of each.
_RESPELLINGS = (
    (r"^(\d\d?:\d\d) ?[-–] ?\d\d?:\d\d$", r"\1"),  # an interval counts by its start
    (r"^(.*\d:\d\d.*?) (?:[-–]|to|bis) .*\d:\d\d.*$", r"\1"),
    (r"^(\d{8})[t _]?(\d\d)(\d\d)(\d\d)(z|[+-].*)?$", r"\1 \2:\3:\4\5"),
    (r"^(\d{8})[t _:]?(\d\d)(\d\d)(z|[+-].*)?$", r"\1 \2:\3\4"),
    (r"(\d{4}) (\d\d?)[.h](\d\d)$", r"\1 \2:\3"),
    (r"(\d{4}) (\d\d?)\.(\d\d)\.(\d\d)$", r"\1 \2:\3:\4"),
    (r"(^| )0?2[ab]:", r"\102:"),  # German meters mark the repeated hour 2A and 2B
    (r" (\d\d?) ?([ap]m)$", r" \1:00 \2"),
    (r"^(?:1 days?,? 0?0:00:00|1900-01-01 00:00:00)$", "24:00"),  # as Excel's 24:00 arrives
    (r"^0 days ", ""),
)
# What programs write, which is split many times sooner at its fixed place.
_USUAL = r"^[\d./-]{10}[ T]\d\d:\d\d[\d:.+Z-]*$"
_DATE_AND_CLOCK = r"(?s)^(?P<date>.*?)(?:(?:^|[t ,_@-]+)(?P<clock>\d\d?:\d\d.*))?$"
_LOOKS_LIKE = re.compile(
    rf"{_WEEKDAY}(?:\d{{4}}[-/.年]\d\d?[-/.月]\d\d?|\d\d?[-/.]\d\d?[-/.]\d\d|\d\d?:\d\d|\d{{8}}[t:]\d"
    rf"|\d\d?\. \d\d?\. \d{{4}}|(?:\d\d?\w{{0,2}}\.?[-/ ]?{_ANY_MONTH}|{_ANY_MONTH}[-/ ]\d\d?\w{{0,2}})"
    r",?[-/ ](?:19|20)?\d\d\b)",
    re.IGNORECASE,
)


class Unreadable(ValueError):
    """A column that is no column of times. `row` is the first cell that shows it."""

    def __init__(self, row: int, why: str = "is no date or time that gridro knows") -> None:
        super().__init__(why)
        self.row = row


@dataclass(frozen=True, eq=False)
class Timeline:
    """When each row is, in seconds since 1970, all arrays (rows,)."""

    local: np.ndarray  # on the wall clock
    ahead: np.ndarray  # of UTC; 0 where no zone is given
    other: np.ndarray | None = None  # `local` with day and month swapped, where that is possible too
    dated: bool = True  # False for times of day alone, which count from midnight

    def take(self, rows: np.ndarray) -> "Timeline":
        other = None if self.other is None else self.other[rows]
        return Timeline(self.local[rows], self.ahead[rows], other, self.dated)


def looks_like_time(cell: str) -> bool:
    return bool(_LOOKS_LIKE.match(cell.strip()[:60]))


def seconds_of_day(text: str) -> float:
    """Of a time such as "1:30 pm", or NaN."""
    return _clock(text)[0]


def distinct(cells: pa.ChunkedArray | pa.Array) -> tuple[pa.Array, np.ndarray]:
    """The distinct cells in order of appearance, and each row's place among them."""
    cells = cells.fill_null("")
    values = pc.unique(cells)
    return values, as_numpy(pc.index_in(cells, values))


def read_timeline(cells: pa.ChunkedArray, in_order: bool) -> Timeline:
    """Dates, times of day, or both. If `in_order`, the rows' order may show whether the day comes first."""
    texts, place = distinct(cells)
    date_parts, clock_parts = _dates_and_clocks(texts)
    # A year of quarter-hours has only 366 dates and 96 times of day, so these are read one by one.
    dates, date_place = distinct(date_parts)
    clocks, clock_place = distinct(clock_parts)
    date_texts, clock_texts = dates.to_pylist(), clocks.to_pylist()
    seconds, ahead = np.array([_clock(text) for text in clock_texts]).T
    # In 13:00-13:15, what looks like a zone is the end of the step.
    if len(set(ahead)) > 1 and (ahead <= 0).all() and np.ptp((seconds + ahead) % DAY) == 0:
        ahead = np.zeros(len(ahead))
    seconds, ahead = seconds[clock_place[place]], ahead[clock_place[place]]
    _require(~np.isnan(seconds))
    seconds, ahead = np.rint(seconds).astype(np.int64), ahead.astype(np.int64)
    if date_texts == [""]:
        _require(np.array([bool(text) for text in clock_texts])[clock_place[place]])
        return Timeline(seconds, ahead, dated=False)
    readings = [days * DAY + seconds for days in _readings(date_texts, date_place[place])]
    if in_order:
        readings = [local for local in readings if _is_sorted(local // DAY)] or readings
    readings.sort(key=np.ptp)
    others = [local for local in readings if not np.array_equal(local, readings[0])]
    return Timeline(readings[0], ahead, others[0] if others else None)


def _dates_and_clocks(texts: pa.Array) -> tuple[pa.Array, pa.Array]:
    if pc.all(pc.match_substring_regex(texts, _USUAL)).as_py():
        return pc.utf8_slice_codeunits(texts, 0, 10), pc.ascii_lower(pc.utf8_slice_codeunits(texts, 11, 60))
    texts = pc.replace_substring_regex(pc.utf8_lower(pc.utf8_trim_whitespace(texts)), r"[\pZ\s]+", " ")
    for spelling, usual in _RESPELLINGS:
        texts = pc.replace_substring_regex(texts, spelling, usual)
    parts = pc.extract_regex(texts, _DATE_AND_CLOCK)
    return parts.field("date"), parts.field("clock")


def _require(readable: np.ndarray) -> None:
    if not readable.all():
        raise Unreadable(int(np.argmin(readable)))


def _is_sorted(days: np.ndarray) -> bool:
    return bool((np.diff(days) >= 0).all() or (np.diff(days) <= 0).all())


def _clock(text: str) -> tuple[float, float]:
    """Seconds since midnight, or NaN, and seconds ahead of UTC."""
    if not text:
        return 0.0, 0.0
    found = _CLOCK.fullmatch(text)
    if not found:
        return np.nan, 0.0
    hour, minute = int(found["hour"]), int(found["minute"])
    if found["half"] and hour <= 12:
        hour = hour % 12 + (12 if found["half"] == "p" else 0)
    seconds = 3600 * hour + 60 * minute + float((found["second"] or "0").replace(",", "."))
    ahead = 3600 * _ZONES.get(found["zone"], 0)
    if found["sign"]:
        ahead = int(found["sign"] + "1") * (3600 * int(found["hours"]) + 60 * int(found["minutes"] or 0))
    return (seconds if seconds <= DAY and minute < 60 else np.nan), ahead


def _readings(texts: list[str], place: np.ndarray) -> list[np.ndarray]:
    """Each row's day since 1970, in every order of day, month and year that fits all rows."""
    table = np.array([_days(text) for text in texts])
    _require(~np.isnan(table).all(axis=1)[place])
    day_first, month_first, year_first = table.T
    fitting = [days for days in (day_first, month_first) if not np.isnan(days).any()]
    # Few write 24/01/31, so that is believed only where it brings the dates closer together.
    if not np.isnan(year_first).any() and all(np.ptp(year_first) < np.ptp(days) for days in fitting):
        fitting.append(year_first)
    if not fitting:
        row = max(int(np.argmax(np.isnan(days)[place])) for days in (day_first, month_first))
        raise Unreadable(row, "has day and month in another order than the rows above it")
    return [days.astype(np.int64)[place] for days in fitting]


def _days(text: str) -> tuple[float, float, float]:
    """Days since 1970, or NaN, if the day, the month or the year comes first."""
    for pattern in _PLAIN_DATES:
        if found := pattern.fullmatch(text):
            parts = found.groupdict()
            month = parts.get("month") or next(
                number for number, start in enumerate(_MONTHS, 1) if re.match(start, parts["name"])
            )
            day = _day(parts["year"], int(month), int(parts["day"]))
            return day, day, day
    found = _THREE_NUMBERS.fullmatch(text)
    if not found:
        return np.nan, np.nan, np.nan
    first, mark, second, last = found.groups()
    day_first = _day(last, int(second), int(first))
    # With points, the day comes first wherever it can.
    if mark == "." and not np.isnan(day_first):
        return day_first, np.nan, np.nan
    return day_first, _day(last, int(first), int(second)), _day(first, int(second), int(last))


def _day(year: str, month: int, day: int) -> float:
    number = int(year)
    if len(year) <= 2:
        number += 2000 if number < 69 else 1900  # the POSIX rule
    try:
        return date(number, month, day).toordinal() - _EPOCH
    except ValueError:
        return np.nan
