"""A new plant's output over time, as a yield simulator gives it: PVGIS, PVWatts or renewables.ninja."""

import os
import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gridro.errors import InputError, some
from gridro.grid.scenarios.samples import Samples
from gridro.io.findings import Findings, counted
from gridro.io.tabular.dates import DAY, HOUR, Timeline
from gridro.io.tabular.formats.sources import open_sheet
from gridro.io.tabular.headers import Catalogue
from gridro.io.tabular.memory import system_allocator
from gridro.io.tabular.numbers import holds_numbers, name_cells, read_numbers
from gridro.io.tabular.sheet import PART, WHOLE, Sheet
from gridro.io.tabular.timeline import holds_times, required_timeline, show_time, usual_step
from gridro.io.tabular.vocabulary import is_label, is_time, words

_OUTPUTS = ("p", "ac system output w", "electricity")  # as PVGIS, PVWatts and renewables.ninja head theirs
_SIGNATURES = ("h sun", "dc array output w", "local time")  # a header that each of them has beside that
_TYPICAL_YEAR = 2001  # PVWatts gives none. Like its own, this one has no 29 February.
_LONGITUDE = re.compile(r"longitude \(decimal degrees\)\W*?(-?\d+(?:[.,]\d+)?)", re.IGNORECASE)
_DEGREES_AN_HOUR = 15


@dataclass(frozen=True, eq=False)
class Yield:
    source: str
    values: np.ndarray  # (rows,) in the file's own unit
    timeline: Timeline | None  # on the local clock; None without dates
    notes: tuple[str, ...]

    @property
    def times(self) -> np.ndarray | None:
        return None if self.timeline is None else self.timeline.local.astype("datetime64[s]")


@system_allocator()
def read_yield(source: object, header: str | None = None) -> Yield:
    """Read the column `header`, or else the simulator's output or the table's only column of values."""
    wanted = _OUTPUTS if header is None else (words(header),)

    def weigh(cell: str) -> int:
        return WHOLE if words(cell) in wanted else PART if is_time(cell) else 0

    sheet, findings = open_sheet(source, weigh, wanted), Findings()
    times = [j for j in range(len(sheet.headers)) if holds_times(sheet, j)]
    column = _output(sheet, times, wanted)
    sheet = _without_footer(sheet, times, column)
    values, missing = read_numbers(sheet, [column], findings)
    if missing.any() or not len(sheet):
        cells = name_cells(sheet, [column], missing) or "all rows"
        findings.problems.append(f"Missing value in {sheet.source}: {cells}. Fill it in.")
    findings.problems.stop()
    name = os.path.basename(sheet.source)
    findings.notes.append(f"The profile is the column {sheet.headers[column]!r} of {name}.")
    timeline = _local_times(sheet, times, findings)
    return Yield(sheet.source, values[:, 0], timeline, (*sheet.notes, *findings.notes))


def is_simulated(source: object, header: str, catalogue: Catalogue) -> bool:
    """Whether a table is a simulator's own, with its output under `header` and the weather beside it."""

    def weigh(cell: str) -> int:
        return WHOLE if words(cell) in (*_OUTPUTS, *_SIGNATURES) else 0

    is_table = isinstance(source, pd.DataFrame) or (
        isinstance(source, str | os.PathLike) and os.path.isfile(source)
    )
    if not is_table or words(header) not in _OUTPUTS:
        return False
    with system_allocator():
        headers = set(map(words, open_sheet(source, weigh, ()).headers))
    return (
        words(header) in headers
        and bool(headers & set(_SIGNATURES))
        and not any(map(catalogue.parts, headers))
    )


def at_samples(profile: Yield, samples: Samples) -> tuple[np.ndarray, str]:
    """The (S,) values at the samples' times, and a note on how they were matched."""
    if profile.timeline is None or samples.times is None:
        if len(profile.values) != len(samples):
            undated = profile.source if profile.timeline is None else "the samples"
            raise InputError(
                f"{profile.source} has {counted(profile.values, 'row')} for {counted(samples, 'sample')}, "
                f"and there are no dates in {undated} to match them by. Give dates, or a row for each sample."
            )
        return profile.values, "The profile's rows are taken as those of the samples, in their order."
    own, wanted = profile.timeline.local, samples.times.astype(np.int64)
    step = usual_step(profile.timeline) or HOUR
    rows, how = _rows_at(own, wanted, step), "at each sample's time"
    if (rows < 0).any():
        in_any_year = _rows_at(_in_one_year(own), _in_one_year(wanted), step)
        rows, how = np.where(rows < 0, in_any_year, rows), f"{how}, or at its date and time in another year"
    if (rows < 0).any():
        raise InputError(
            f"{profile.source} has no value for {counted(int((rows < 0).sum()), 'sample')}, first at "
            f"{show_time(wanted[np.argmin(rows)])}, in that year or another. Give a whole year of it."
        )
    return profile.values[rows], f"The profile is taken {how}."


def _output(sheet: Sheet, times: list[int], wanted: tuple[str, ...]) -> int:
    numeric = [j for j, header in enumerate(sheet.headers) if j not in times and not is_label(header)]
    named = [j for j in numeric if words(sheet.headers[j]) in wanted]
    numeric = [j for j in numeric if holds_numbers(sheet.columns[j])]
    if named or (len(numeric) == 1 and wanted == _OUTPUTS):
        return (named or numeric)[0]
    found = some(repr(sheet.headers[j][:30]) for j in numeric) or "no values"
    raise InputError(
        f"{sheet.source} has no column of a plant's output, such as P of PVGIS, AC System Output (W) of "
        f"PVWatts or electricity of renewables.ninja. Found {found}. "
        "Export the hourly power, or keep only the times and one column."
    )


def _without_footer(sheet: Sheet, times: list[int], column: int) -> Sheet:
    """PVGIS ends with a legend, and PVWatts with totals. Neither has a time."""
    key = times[0] if times else column
    texts, end = sheet.texts(key), len(sheet)
    while end and not re.match(r"[+-]?[.,]?\d|\w+,? .*\d:\d\d", texts[end - 1]) and (times or texts[end - 1]):
        end -= 1
    notes = (
        [f"Rows skipped in {sheet.source}: {len(sheet) - end} below the values."] if end < len(sheet) else []
    )
    return replace(sheet.take(np.arange(end)), notes=(*sheet.notes, *notes))


def _local_times(sheet: Sheet, times: list[int], findings: Findings) -> Timeline | None:
    headers = [words(header) for header in sheet.headers]
    if "local time" in headers:
        times = [headers.index("local time")]
    elif {"month", "day"} <= set(headers) and "year" not in headers:
        years = np.full(len(sheet), float(_TYPICAL_YEAR))
        times = [*times, len(headers)]
        sheet = replace(sheet, headers=[*sheet.headers, "year"], columns=[*sheet.columns, years])
    timeline = required_timeline(sheet, times)
    if timeline is None or not timeline.dated:
        return None
    found = _LONGITUDE.search(" ".join(cell for cells in sheet.above for cell in cells))
    if not found:
        return timeline
    # PVGIS stamps each hour in UTC, at the minute of the satellite's image.
    hours = round(float(found[1].replace(",", ".")) / _DEGREES_AN_HOUR)
    findings.notes.append(
        f"Its times are UTC, and are moved by {hours:+} h for its longitude. For another clock, give it a "
        "column local_time."
    )
    return Timeline(timeline.local // HOUR * HOUR + hours * HOUR, timeline.ahead)


def _rows_at(own: np.ndarray, wanted: np.ndarray, step: int) -> np.ndarray:
    """The row whose step holds each wanted time, or -1. A step reaches over a skipped hour."""
    starts, rows = np.unique(own, return_index=True)
    before = np.searchsorted(starts, wanted, side="right") - 1
    reach = np.append(np.where(np.diff(starts) == step + HOUR, step + HOUR, step), step)
    return np.where((before >= 0) & (wanted - starts[before] < reach[before]), rows[before], -1)


def _in_one_year(seconds: np.ndarray) -> np.ndarray:
    """Seconds since New Year, with 29 February taken as the day before."""
    times = pd.DatetimeIndex(seconds.astype("datetime64[s]"))
    day = times.dayofyear - 1 - (times.is_leap_year & (times.dayofyear >= 31 + 29))
    return np.asarray(day * DAY + seconds % DAY)
