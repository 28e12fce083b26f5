"""A row for each day, and perhaps each meter, with a column for each interval."""

from dataclasses import replace

import numpy as np

from gridro.errors import InputError, some
from gridro.io import sizes
from gridro.io.tabular import vocabulary
from gridro.io.tabular.dates import DAY, HOUR, Timeline
from gridro.io.tabular.intervals import Intervals, intervals_of
from gridro.io.tabular.layouts.descriptions import described_values
from gridro.io.tabular.layouts.header_rows import Reading, read_piece
from gridro.io.tabular.numbers import holds_numbers
from gridro.io.tabular.sheet import Sheet
from gridro.io.tabular.timeline import holds_times, required_timeline
from gridro.io.tabular.vocabulary import PER_MEGA, loosely_stated, table_of, words

_CLOCKS_GO_BACK = 3 * HOUR


def from_days(sheet: Sheet, reading: Reading) -> Sheet | None:
    """A row for each day and interval."""
    intervals = intervals_of(sheet.headers)
    if (
        intervals is None
        or not len(sheet)
        or (intervals.numbered and _are_indices(sheet, intervals, reading))
    ):
        return None
    first = [sheet.texts(j, 1)[0] for j in range(len(sheet.headers))]
    if len(sheet) > 1 and not any(map(str.isdigit, "".join(first))):  # a row of units
        sheet = replace(
            sheet.without_first(1), above=(*sheet.above, *([text] for text in dict.fromkeys(first)))
        )
    others = [j for j in range(len(sheet.headers)) if j not in intervals.columns]
    times = [j for j in others if holds_times(sheet, j)]
    days = required_timeline(sheet, times)
    if days is None or not days.dated or (days.local % DAY).any():
        if intervals.numbered:
            return None
        raise InputError(
            f"The columns of {sheet.source} are times of day, but none gives each row's date alone. "
            "Add one, with dates like 2024-01-31."
        )
    sizes.LONG_ROWS.check(len(sheet) * len(intervals.columns), sheet.source)
    values, unit = _values(sheet, intervals, reading)
    row, interval, seconds = _readings(intervals, values)
    kept = [j for j in others if j in times or _says_whose(sheet, j, reading)]
    unused = [sheet.headers[j] for j in others if j not in kept]
    notes = [f"Read with a row for each day and {len(intervals.columns)} intervals: {sheet.source}."]
    if unused:
        notes.append(f"Columns that are not used: {some(map(repr, unused))}.")
    labels = sheet.select(kept).take(row)
    days = days.take(row)
    # The header of a day's total may be the only place that gives the unit.
    totals = [[loosely_stated(header).unit] for header in unused if vocabulary.is_total(header)]
    return replace(
        labels,
        headers=[*labels.headers, unit or "value"],
        columns=[*labels.columns, values[row, interval]],
        place=lambda at: f"{sheet.place(row[at])} at {sheet.headers[intervals.columns[interval[at]]]}",
        notes=(*sheet.notes, *notes),
        above=(*sheet.above, *totals),
        timeline=Timeline(
            days.local + seconds, days.ahead, None if days.other is None else days.other + seconds
        ),
    )


def _values(sheet: Sheet, intervals: Intervals, reading: Reading) -> tuple[np.ndarray, str]:
    """(days, intervals) all in one unit, and that unit if the headers or the cells give it."""
    values, described = described_values(sheet, intervals.columns, [], reading)
    units = {one.column: piece.said.unit for one in described for piece in one.kinds}
    kinds = {piece.said.unit.lstrip("kmg") for one in described for piece in one.kinds}
    if len(kinds) > 1:
        raise InputError(f"The cells of {sheet.source} mix {some(sorted(kinds))}. Give the unit in a column.")
    unit = next(iter(units.values()), intervals.unit)
    if len(set(units.values())) > 1:
        values *= [PER_MEGA.get(unit, 1) / PER_MEGA.get(units.get(j, unit), 1) for j in intervals.columns]
    return values, unit


def _are_indices(sheet: Sheet, intervals: Intervals, reading: Reading) -> bool:
    """Whether the numbers in the header are those of elements."""
    around = [reading.context, *(cell for cells in sheet.above for cell in cells)]
    if any(table_of(words(text)) for text in around):
        return True
    return all(reading.catalogue.parts(sheet.headers[j]) for j in intervals.columns)


def _says_whose(sheet: Sheet, column: int, reading: Reading) -> bool:
    """The values are known here, so other numbers matter only if they name a meter or its channel."""
    header = sheet.headers[column]
    if vocabulary.is_meter(header) or vocabulary.is_label(header) or vocabulary.is_channel(header):
        return True
    if table_of(words(header)) or not holds_numbers(sheet.columns[column]):
        return True
    return all(read_piece(text, reading.catalogue).owner for text in sheet.filled(column))


def _readings(intervals: Intervals, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each reading's row, interval, and seconds since midnight. A spare hour counts where it is filled."""
    starts = intervals.starts
    spare = (
        starts >= DAY if intervals.numbered else starts <= np.append(-1, np.maximum.accumulate(starts)[:-1])
    )
    is_long_day = ~np.isnan(values[:, spare]).all(axis=1)
    row, interval = np.nonzero(~spare | is_long_day[:, None])
    seconds = starts[interval]
    if intervals.numbered:
        seconds = seconds - HOUR * (is_long_day[row] & (seconds >= _CLOCKS_GO_BACK))
    return row, interval, seconds
