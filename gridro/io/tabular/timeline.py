"""The times of a table's rows, from one column or several, and the step between them."""

from contextlib import nullcontext, suppress
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gridro.errors import InputError
from gridro.io.tabular.dates import DAY, Timeline, Unreadable, looks_like_time, read_timeline
from gridro.io.tabular.memory import as_numpy
from gridro.io.tabular.sheet import Cells, Sheet, as_texts
from gridro.io.tabular.vocabulary import is_time, words

_EXCEL_1970 = 25_569  # Excel's number for 1 January 1970
_EXCEL_DATES = (20_000, 80_000)  # 1954 to 2119
_UNIX_TIMES = (3e8, 4.2e9)  # 1979 to 2103, in seconds
_DIGIT_DATES = (19_000_101, 21_000_101)  # as in 20240131
_ENDS = {"end", "ende", "to", "bis"}
_LOOKED_AT = 20  # cells that show whether a column holds times
_CHANGED_STEP = 3  # so many equal longer steps in a row are another resolution, and no gaps


class NoTimes(ValueError):
    """Why a table's times cannot be read."""


def holds_times(sheet: Sheet, column: int) -> bool:
    if is_time(sheet.headers[column]):
        return True
    top = sheet.filled(column, _LOOKED_AT)
    return bool(top) and all(map(looks_like_time, top))


def find_timeline(sheet: Sheet, columns: list[int], in_order: bool = True) -> Timeline | None:
    """None where the columns only count steps. Raises NoTimes where they hold times that cannot be read."""
    if sheet.timeline is not None or not len(sheet):
        return sheet.timeline
    counts: dict[str, np.ndarray] = {}
    lines, faults = [], []
    # Of an interval, the start counts.
    for j in sorted(columns, key=lambda j: bool(_ENDS & set(words(sheet.headers[j]).split()))):
        header, cells = words(sheet.headers[j]), sheet.columns[j]
        numbers = _numbers(cells)
        try:
            line = read_timeline(cells, in_order) if numbers is None else _from_numbers(numbers, header)
        except Unreadable as fault:
            text = as_texts(cells[fault.row : fault.row + 1])[0]
            faults.append(f"{text[:40]!r} in {sheet.place(fault.row)} of {sheet.source} {fault}")
            continue
        if line is not None:
            lines.append(line)
        elif numbers is not None:
            counts[header.removesuffix(" ending").removesuffix("s")] = numbers
    dates = next((line for line in lines if line.dated), None) or _from_calendar(counts)
    clock = next((line for line in lines if not line.dated), None) or _from_hours(counts)
    if dates is None and faults:
        raise NoTimes(faults[0])
    if dates is None or clock is None or (dates.local % DAY).any():
        return dates or clock
    other = None if dates.other is None else dates.other + clock.local
    return Timeline(dates.local + clock.local, clock.ahead, other)


def required_timeline(sheet: Sheet, columns: list[int]) -> Timeline | None:
    """For a table whose rows are put in order by their times."""
    try:
        return find_timeline(sheet, columns, in_order=False)
    except NoTimes as why:
        raise InputError(f"{why}. Write times like 2024-01-31 13:45.") from None


def _numbers(cells: Cells) -> np.ndarray | None:
    """The column's numbers, if it holds nothing else."""
    if isinstance(cells, np.ndarray):
        return cells
    with suppress(pa.ArrowInvalid):
        # The first cell alone rules out most columns.
        for part in (cells[:1], cells):
            numbers = pc.replace_substring(pc.utf8_trim_whitespace(part), ",", ".").cast(pa.float64())
        return as_numpy(numbers)
    return None


def _from_numbers(numbers: np.ndarray, header: str) -> Timeline | None:
    """Excel's days, Unix time, or a date's digits run together. None for numbers that may only count."""
    if not np.isfinite(numbers).all():
        raise Unreadable(int(np.argmin(np.isfinite(numbers))))

    def within(bounds: tuple[float, float], scale: float = 1) -> bool:
        return bool(bounds[0] * scale <= numbers.min() and numbers.max() <= bounds[1] * scale)

    def timeline(seconds: np.ndarray, dated: bool = True) -> Timeline:
        return Timeline(np.rint(seconds).astype(np.int64), np.zeros(len(seconds), np.int64), dated=dated)

    whole = bool((numbers == np.rint(numbers)).all())
    # Seconds and hours since the start pass through Excel's range too.
    elapsed = header.endswith((" s", " min", " h", "step", "hour", "hours"))
    if within(_EXCEL_DATES) and not elapsed and (not whole or header.startswith("dat")):
        # Days with five decimals, as spreadsheets show them, are only good to the second.
        seconds = (numbers - _EXCEL_1970) * DAY
        minutes = 60 * np.rint(seconds / 60)
        return timeline(minutes if abs(seconds - minutes).max() < 5 else seconds)
    if within((0, 1)) and not whole and header in ("time", "zeit", "uhrzeit"):
        return timeline(60 * np.rint(numbers * DAY / 60), dated=False)
    if whole and any(within(_DIGIT_DATES, scale) for scale in (1, 1e2, 1e4, 1e6)):
        digits = numbers * 100 if within(_DIGIT_DATES, 1e2) else numbers
        texts = pa.chunked_array([digits.astype(np.int64)]).cast(pa.string())
        # Under another header, such numbers may only count.
        with nullcontext() if header == "date" and within(_DIGIT_DATES) else suppress(Unreadable):
            return read_timeline(texts, False)
    for per_second in (1, 1e3, 1e6, 1e9):
        if within(_UNIX_TIMES, per_second):
            return timeline(numbers / per_second)
    return None


def _from_calendar(counts: dict[str, np.ndarray]) -> Timeline | None:
    """Columns for the year, the month and the day."""
    if not {"year", "month", "day"} <= counts.keys():
        return None
    parts = {name: counts[name].clip(0, 9999) for name in ("year", "month", "day")}
    days = pd.to_datetime(pd.DataFrame(parts), errors="coerce").to_numpy("datetime64[s]")
    if np.isnat(days).any():
        raise NoTimes(f"the year, month and day of row {np.argmax(np.isnat(days)) + 1} are no date")
    return Timeline(days.astype(np.int64), np.zeros(len(days), np.int64))


def _from_hours(counts: dict[str, np.ndarray]) -> Timeline | None:
    """A column for the hour of the day, from 0 to 23 or from 1 to 24, and perhaps one for the minute."""
    hours = counts.get("hour")
    if hours is None or hours.min() < 0 or hours.max() > 24:
        return None
    if hours.min() >= 1 and hours.max() == 24:
        hours = hours - 1
    seconds = 3600 * hours + 60 * np.clip(counts.get("minute", 0), 0, 60)
    return Timeline(np.rint(seconds).astype(np.int64), np.zeros(len(hours), np.int64), dated=False)


def in_repeated_hour(timeline: Timeline) -> np.ndarray:
    """(rows,) whether clocks may go back then: early on a Sunday, in the autumn of either hemisphere."""
    local = timeline.local
    month = local.astype("datetime64[s]").astype("datetime64[M]").astype(int) % 12 + 1
    sunday = local // DAY % 7 == 3  # 1970 began on a Thursday
    possible = sunday & np.isin(month, (3, 4, 9, 10, 11)) & (local % DAY <= 4 * 3600)
    if timeline.other is not None:
        possible |= in_repeated_hour(replace(timeline, local=timeline.other, other=None))
    return np.asarray(possible)


def usual_step(timeline: Timeline) -> int:
    """The commonest number of seconds from one time to the next, or 0 if there is only one time."""
    steps, counts = np.unique(_steps(timeline.local - timeline.ahead), return_counts=True)
    return int(steps[np.argmax(counts)]) if len(steps) else 0


def _steps(instants: np.ndarray) -> np.ndarray:
    steps = np.diff(np.unique(instants))
    # Loggers stamp a reading a few seconds early or late.
    if len(steps) and steps.min() > 240:
        steps = 60 * np.rint(steps / 60).astype(np.int64)
    return steps


def energy_step(timeline: Timeline, source: str) -> int:
    """The seconds that each row's energy was gathered in. Gaps are allowed, but only one step."""

    def refuse(why: str, fix: str = "Give times at one regular step, or give power in kW.") -> InputError:
        return InputError(f"Energy in {source} is turned into power by the time step, but {why}. {fix}")

    step = usual_step(timeline)
    if timeline.other is not None and usual_step(replace(timeline, local=timeline.other)) != step:
        raise refuse(
            "that depends on whether its dates have the day or the month first", "Write them like 2024-01-31."
        )
    if not step:
        raise refuse("all rows have the same time")
    instants = timeline.local - timeline.ahead
    if timeline.dated:
        _, first, counts = np.unique(instants, return_index=True, return_counts=True)
        allowed = np.where(in_repeated_hour(timeline.take(first)) & (step <= 3600), 2, 1)
        if (counts > allowed).any():
            twice = timeline.local[first[np.argmax(counts > allowed)]]
            raise refuse(f"more than one row has the time {show_time(twice)}")
    # Steps longer than an hour follow the wall clock when it changes.
    steps = _steps(instants if step <= 3600 else timeline.local)
    if step > 3600 and steps.min() < step:
        steps = _steps(instants)
    runs = np.split(steps, np.flatnonzero(np.diff(steps)) + 1)
    changed = [run[0] for run in runs if run[0] < step or (run[0] > step and len(run) >= _CHANGED_STEP)]
    if changed or 2 * np.count_nonzero(steps == step) < len(steps):
        other = changed[0] if changed else steps[steps != step][0]
        raise refuse(f"that is {show_step(step)} in some places and {show_step(other)} in others")
    return step


def show_time(seconds: int) -> str:
    return str(np.datetime64(int(seconds), "s")).replace("T", " ").removesuffix(":00")


def show_step(seconds: int) -> str:
    if seconds % 3600 == 0:
        return f"{seconds // 3600} h"
    return f"{seconds // 60} min" if seconds % 60 == 0 else f"{seconds} s"
