"""NEM12, in which Australian meter data is exchanged.

A record 200 opens a channel of a meter, each record 300 holds one of its days, and records 400 give the
quality of parts of that day.
"""

import math
from dataclasses import replace

import numpy as np
import pyarrow as pa

from gridro.errors import InputError, some
from gridro.io.tabular.layouts.header_rows import Reading
from gridro.io.tabular.numbers import read_numbers
from gridro.io.tabular.sheet import NUMBER, RECORDS, Sheet, as_texts

_MINUTES = 1440  # in a day
_KINDS = ("100", "200", "300", "400", "500", "900")
_FIELDS = {"NMI": 1, "meter serial number": 6, "channel": 4, "unit": 7}  # of a record 200
_LENGTH = 8  # its field with the minutes in an interval
_DATE, _FIRST_VALUE = 1, 2  # fields of a record 300
_POWER = ("E", "B", "Q", "K")  # how the channels begin that hold active and reactive import and export
_NULL = "N"  # the quality of an interval that has no reading, and is written as 0


def from_nem12(sheet: Sheet, reading: Reading) -> Sheet | None:
    """A row for each channel and day, with a column for each interval."""
    if sheet.headers[0] != RECORDS:
        return None
    kinds = np.array(sheet.texts(0))
    days = _days(sheet, kinds)
    opening = np.maximum.accumulate(np.where(kinds == "200", np.arange(len(kinds)), 0))
    channels = np.array(sheet.texts(_FIELDS["channel"]))[opening[days]]
    used = np.isin(np.char.upper(channels.astype("U1")), _POWER)
    if not used.any():
        raise InputError(f"{sheet.source} has only the channels {some(set(channels))}. Give E, B, Q or K.")
    if not used.all():
        reading.findings.notes.append(f"Channels that are not used: {some(sorted(set(channels[~used])))}.")
    days = days[used]
    meters = sheet.take(opening[days])
    minutes = _minutes(meters)
    step = math.lcm(*np.unique(minutes).tolist())
    values = np.empty((len(days), _MINUTES // step))
    for length in np.unique(minutes).tolist():
        own = _values(sheet, kinds, days[minutes == length], _MINUTES // length, reading)
        values[minutes == length] = own.reshape(len(own), -1, step // length).mean(axis=2)
    # Energy adds up over the shorter intervals, and power does not.
    is_energy = np.char.endswith(np.char.lower(meters.texts(_FIELDS["unit"])), "h")
    values *= np.where(is_energy, step // minutes, 1)[:, None]
    if (minutes != step).any():
        reading.findings.notes.append(f"Shorter intervals of {sheet.source} are joined to {step} min.")
    dates = sheet.select([_DATE]).take(days)
    return replace(
        dates,
        headers=[*_FIELDS, "date", *(f"{at // 60}:{at % 60:02}" for at in range(0, _MINUTES, step))],
        columns=[*(meters.columns[j] for j in _FIELDS.values()), *dates.columns, *values.T],
    )


def _days(sheet: Sheet, kinds: np.ndarray) -> np.ndarray:
    """The rows of the records 300."""
    if "250" in kinds:
        raise InputError(f"{sheet.source} is NEM13, with no intervals. Ask for the meter's data as NEM12.")
    days, meters = np.flatnonzero(kinds == "300"), np.flatnonzero(kinds == "200")
    if not len(days) or not len(meters) or days[0] < meters[0] or len(sheet.headers) <= _LENGTH:
        raise InputError(
            f"{sheet.source} is NEM12, but lacks a record 200 and its records 300. Get it again."
        )
    if unknown := [row for row in range(meters[0], days[-1]) if kinds[row] not in _KINDS]:
        raise InputError(
            f"{sheet.place(unknown[0])} of {sheet.source} begins with {kinds[unknown[0]]!s:.30}, which is no "
            "record of NEM12. Remove it, or join it to the line above."
        )
    return days


def _minutes(meters: Sheet) -> np.ndarray:
    lengths = meters.texts(_LENGTH)
    for row, text in enumerate(lengths):
        if not text.isdecimal() or not 0 < int(text[:9]) <= 60 or 60 % int(text):
            raise InputError(
                f"{meters.place(row)} of {meters.source} has the interval length {text[:30]!r}. "
                "Give its minutes: 5, 15 or 30."
            )
    return np.array(lengths).astype(int)


def _values(sheet: Sheet, kinds: np.ndarray, days: np.ndarray, count: int, reading: Reading) -> np.ndarray:
    """(days, count) with NaN where the meter gave no reading."""
    last = _FIRST_VALUE + count - 1
    empty = pa.chunked_array([[""] * len(days)], pa.string())
    cells = sheet.take(days)
    lasts, qualities = (
        as_texts(cells.columns[j] if j < len(cells.columns) else empty) for j in (last, last + 1)
    )
    for row, (value, quality) in enumerate(zip(lasts, qualities, strict=True)):
        if value[:1].isalpha() or not (value or quality) or NUMBER.fullmatch(quality):
            raise InputError(
                f"{cells.place(row)} of {sheet.source} does not hold the {count} readings that the interval "
                "length of its record 200 calls for. Correct one of them."
            )
    values, _ = read_numbers(cells, range(_FIRST_VALUE, last + 1), reading.findings)
    reading.findings.problems.stop()
    values[np.char.startswith(qualities, _NULL)] = np.nan
    events = np.flatnonzero(kinds == "400")
    day_of = np.maximum.accumulate(np.where(kinds == "300", np.arange(len(kinds)), 0))[events]
    parts = sheet.select([1, 2, 3]).take(events)
    position = {day: at for at, day in enumerate(days.tolist())}
    for day, first, end, quality in zip(day_of.tolist(), *map(parts.texts, range(3)), strict=True):
        if quality.startswith(_NULL) and day in position and first.isdecimal() and end.isdecimal():
            values[position[day], int(first) - 1 : int(end)] = np.nan
    return values
