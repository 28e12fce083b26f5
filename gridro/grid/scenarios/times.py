"""Group samples into blocks that can count as independent: some days in a row, or runs of rows."""

import re
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from gridro.documents import Narrowing
from gridro.errors import InputError
from gridro.grid.scenarios.copies import original_days, pasted_weather, row_hashes
from gridro.grid.scenarios.runs import alike_rows, daily_rows, is_time_series
from gridro.grid.scenarios.samples import Samples
from gridro.grid.scenarios.weather import alike_days, missing_season
from gridro.notes import warning

NO_BLOCKS = "none"
_NAMED = {"day": 1, "week": 7}  # days
_PLANTS = ("sgen", "gen")
_LONGEST = 365  # days
_MONDAY = 3  # days from a Monday to the Thursday on which 1970 began
# Just enough blocks certify only what breaks in no sample at all. With this many times more, 1% may break.
_ENOUGH = 1.3
# Blocks of a third of the weather's length keep the confidence in benchmarks/lasting_wind.py. Less may not.
_FAR_TOO_SHORT = 3

_DAY = 86_400  # seconds
_YEAR = 364  # days: 52 weeks, as yearly exports often are


@dataclass(frozen=True, eq=False)
class Days:
    """The days of a time series, of which its blocks are made. With no dates, runs of rows stand for them."""

    numbers: np.ndarray  # (S,) each row's day, from a Monday. A copy has that of its original.
    is_copy: np.ndarray  # (S,) bool: in every column
    alike: int  # how many in a row the weather makes worth one
    rows: int | None = None  # in each, where there are no dates

    def description(self, length: int) -> str:
        if self.rows is not None:
            return f"runs of {length * self.rows} rows"
        names = {days: f"{name}s" for name, days in _NAMED.items()}
        return names.get(length, f"blocks of {length} days")


@dataclass(frozen=True, eq=False)
class Blocks:
    """A partition of samples. Rows of one block may be alike, and different blocks count as independent."""

    labels: np.ndarray  # (S,) each row's block, from 0 in order of time, with no number left out
    description: str  # what the blocks are, in the plural: "days", "runs of 96 rows", "samples"
    notes: tuple[str, ...] = ()
    lacks: Narrowing = field(default_factory=Narrowing)  # in the samples, however long the blocks are
    days: Days | None = None
    length: int = 1  # in days
    follows_weather: bool = False  # no length was asked for

    @property
    def count(self) -> int:
        return int(self.labels.max(initial=-1)) + 1

    @property
    def independent(self) -> bool:
        """Whether every row is its own block."""
        return self.count == len(self.labels)

    @property
    def counted(self) -> np.ndarray:
        """(S,) bool: the rows that are no copies."""
        return np.ones(len(self.labels), dtype=bool) if self.days is None else ~self.days.is_copy

    @property
    def sizes(self) -> np.ndarray:
        """(count,) the rows that count in each block."""
        return np.bincount(self.labels[self.counted], minlength=self.count)

    @property
    def worth(self) -> float:
        """How many blocks of the largest size the rows would fill. A bound allows for such a one to break."""
        sizes = self.sizes
        return float(sizes.sum() / sizes.max(initial=1))

    def take(self, rows: np.ndarray) -> "Blocks":
        """The blocks of some of the samples, numbered anew."""
        days = self.days
        if days is not None:
            days = replace(days, numbers=days.numbers[rows], is_copy=days.is_copy[rows])
        return replace(self, labels=_numbered(self.labels[rows]), days=days)

    def of_length(self, length: int) -> "Blocks":
        assert self.days is not None
        labels = _numbered(self.days.numbers // length)
        return replace(self, labels=labels, description=self.days.description(length), length=length)

    def leaving(self, needed: float) -> "Blocks":
        """Blocks that follow the weather, as far as that leaves well over the number that a test needs."""
        if self.days is None or not self.follows_weather:
            return self
        longest_first = map(self.of_length, range(self.days.alike, 0, -1))
        return next(each for each in longest_first if each.worth >= _ENOUGH * needed or each.length == 1)

    def per_day(self, flags: np.ndarray) -> np.ndarray:
        """(m, D) how many of the (m, S) flags are set in each day, or in each block if there are no days."""
        labels, counted = self._day_labels, self.counted
        count = labels.max() + 1
        return np.array([np.bincount(labels[row & counted], minlength=count) for row in flags])

    @cached_property
    def groupings(self) -> list[np.ndarray]:
        """Where the blocks begin among the days of `per_day`, at this length and at each shorter one."""
        if self.days is None:
            return [np.arange(self.count)]
        days = np.unique(self.days.numbers)
        return [np.unique(days // length, return_index=True)[1] for length in range(self.length, 0, -1)]

    @cached_property
    def _day_labels(self) -> np.ndarray:
        return self.labels if self.days is None else _numbered(self.days.numbers)

    @property
    def narrowing(self) -> Narrowing:
        if self.days is None or self.days.alike <= _FAR_TOO_SHORT * self.length:
            return self.lacks
        return self.lacks | {"short_blocks": {"days": self.length, "alike_days": self.days.alike}}

    @property
    def length_notes(self) -> list[str]:
        """For blocks that a certificate rests on: how their length compares with the weather's."""
        if self.days is None or self.days.alike == 1:
            return []
        text = f"The weather asks for blocks of {self.days.alike} days"
        if self.length < self.days.alike:
            text += f", but {self.description} count as independent"
            if self.follows_weather:
                text += ", as longer ones would be too few"
        if "short_blocks" not in self.narrowing:
            return [f"{text}."]
        remedy = "Give a longer series" if self.follows_weather else "Leave the block out, or make it longer"
        return [warning(f"Warning: {text[0].lower()}{text[1:]}. {remedy}.")]


def block_days(block: object) -> int | None:
    """The days in a block that was asked for, or None for "none". Raises `InputError` if it is no block."""
    if isinstance(block, str):
        if block == NO_BLOCKS:
            return None
        if block in _NAMED:
            return _NAMED[block]
        if re.fullmatch(r"[0-9]{1,3}d", block) and 1 <= int(block[:-1]) <= _LONGEST:
            return int(block[:-1])
    raise InputError(
        f"The block must be one of day, week, none, or 1 to {_LONGEST} days such as 3d, not {block!r}."
    )


def blocks_of(samples: Samples, block: str | None = None, profile: np.ndarray | None = None) -> Blocks:
    """The blocks in which samples are split and tested.

    Parameters
    ----------
    samples
        With or without times.
    block
        "day", "week" (from Monday), days such as "3d", or "none" for independent rows. None means as many
        days as the weather stays alike, which `Blocks.leaving` may shorten. With no times it means runs of
        rows where neighbouring rows are alike, and otherwise independent rows.
    profile
        (S,) the power of a new unit, whose weather counts as well as that of the samples.

    Returns
    -------
    Blocks
        With notes on what was inferred, on copied days, and on the seasons that the samples lack.

    Raises
    ------
    InputError
        If days are asked of samples without times, or if the blocks depend on whether the dates have the day
        or the month first.
    """
    length = None if block is None else block_days(block)
    if block == NO_BLOCKS:
        return _single_rows(samples, profile)
    if samples.times is None:
        if block is not None:
            raise InputError(
                f"Blocks of {f'a {block}' if block in _NAMED else block} need the samples' dates. Add a time "
                "column, like 2024-01-31 13:45, or leave the block out to have runs of rows inferred."
            )
        return _runs(samples, profile)
    if samples.other_times is not None:
        length = length or 1  # which days are neighbours is in doubt
        _check_one_reading(samples.times, samples.other_times, length)
    numbers = _days(samples.times) + _MONDAY
    days = _read_days(samples, profile, numbers, np.argsort(samples.times, kind="stable"))
    return _blocks_of_days(days, numbers, length, _season_notes(samples), _season_lacks(samples))


def _single_rows(samples: Samples, profile: np.ndarray | None) -> Blocks:
    notes, lacks = _season_notes(samples), _season_lacks(samples)
    if is_time_series(_with_profile(samples, profile)):
        lacks["alike_rows"] = True
        notes += (
            warning(
                "Warning: neighbouring rows are alike, but count as independent, as block 'none' asks. "
                "Bounds and intervals are then too hopeful."
            ),
        )
    return Blocks(np.arange(len(samples)), "samples", notes, lacks)


def _with_profile(samples: Samples, profile: np.ndarray | None) -> Samples:
    """With one more column of values. The new unit's size is open, so it varies as much as any other."""
    if profile is None or np.ptp(profile) == 0:
        return samples
    size = np.ptp(samples.values, axis=0).max() or 1.0
    return replace(samples, values=np.column_stack([samples.values, profile * size / np.ptp(profile)]))


def _read_days(samples: Samples, profile: np.ndarray | None, numbers: np.ndarray, order: np.ndarray) -> Days:
    """From each row's day, and the rows in order of time."""
    tables = [samples.values] if profile is None else [samples.values, profile[:, None]]
    hashes = np.sum([row_hashes(table, np.arange(table.shape[1])) for table in tables], axis=0)
    plants = np.flatnonzero([column.element in _PLANTS for column in samples.columns])
    of_weather = row_hashes(tables[-1], plants if profile is None else np.array([0]))
    originals, same_weather = np.empty_like(numbers), np.empty_like(numbers)
    originals[order] = original_days(hashes[order], numbers[order])
    same_weather[order] = pasted_weather(of_weather[order], numbers[order])
    is_copy = originals != numbers
    if len(np.unique(same_weather)) < len(np.unique(originals)):
        # The loads differ, so every row counts, but in one block with all that share its weather.
        originals, is_copy = same_weather, np.zeros_like(is_copy)
    rows = slice(None) if np.array_equal(originals, numbers) else originals == numbers
    return Days(originals, is_copy, max(alike_days(table[rows], numbers[rows]) for table in tables))


def _blocks_of_days(
    days: Days, numbers: np.ndarray, length: int | None, notes: tuple[str, ...], lacks: Narrowing
) -> Blocks:
    """`numbers` are the rows' own days, also where they are copies."""
    count, distinct = len(np.unique(numbers)), len(np.unique(days.numbers))
    if distinct < count:
        what = "are copies" if days.is_copy.any() else "have the wind and sun"
        lacks = lacks | {"copied_days": {"days": count, "distinct": distinct}}
        notes += (
            warning(
                f"Warning: {count - distinct:,} of {count:,} {days.description(1)} {what} of earlier ones. "
                "They add to the rates and costs, but prove nothing new."
            ),
        )
    single = Blocks(numbers, "", notes, lacks, days, follows_weather=length is None)
    return single.of_length(length or days.alike)


def _check_one_reading(times: np.ndarray, other_times: np.ndarray, length: int) -> None:
    """Swapping day and month renames the days, and may regroup longer blocks."""
    labels, other = (_numbered((_days(each) + _MONDAY) // length) for each in (times, other_times))
    pairs = len(np.unique([labels, other], axis=1).T)
    if length > 1 and not pairs == labels.max() + 1 == other.max() + 1:
        row = int(np.argmax(times != other_times))
        one, two = (each[row].astype("datetime64[D]") for each in (times, other_times))
        raise InputError(
            "The blocks depend on whether the samples' dates have the day or the month first: "
            f"row {row + 1} may be {one} or {two}. Write dates like 2024-01-31, or use blocks of a day."
        )


def _numbered(keys: np.ndarray) -> np.ndarray:
    return np.unique(keys, return_inverse=True)[1].ravel()


def _days(times: np.ndarray) -> np.ndarray:
    """(S,) days since 1970. Meters that stamp the end of each step close a day with the next midnight."""
    seconds = times.astype("datetime64[s]").astype(np.int64)
    stamps = np.unique(seconds)
    if len(stamps) > 2 and stamps[-1] % _DAY == 0 and stamps[0] % _DAY == stamps[1] - stamps[0]:
        seconds = seconds - 1
    return seconds // _DAY


def _season_lacks(samples: Samples) -> Narrowing:
    if samples.times is None or not len(samples) or not (season := missing_season(_days(samples.times))):
        return {}
    return {"missing_season": season}


def _season_notes(samples: Samples) -> tuple[str, ...]:
    if samples.times is None or not len(samples):
        return ()
    days = np.unique(_days(samples.times))
    first, last = days[[0, -1]].astype("datetime64[D]")
    span = days[-1] - days[0] + 1
    months = len(np.unique(days.astype("datetime64[D]").astype("datetime64[M]").astype(int) % 12))
    # Samples drawn at random from a year may miss its first and last days.
    if months == 12 and span + 3 * span / len(days) >= _YEAR + 3:
        return ()
    doubt = "" if samples.other_times is None else " (or with day and month swapped)"
    cover = (
        f"span under a year, from {first} to {last}" if span < _YEAR else f"cover {months} of the 12 months"
    )
    return (f"The samples {cover}{doubt}. No rate or bound covers a season that is not in them.",)


def _runs(samples: Samples, profile: np.ndarray | None) -> Blocks:
    whole = _with_profile(samples, profile)
    if not is_time_series(whole):
        notes = (
            "The samples have no dates, and neighbouring rows are not alike, so rows count as independent.",
        )
        return Blocks(np.arange(len(samples)), "samples", notes if samples.time_series else ())
    day = daily_rows(whole)
    rows, order = day or alike_rows(whole), np.arange(len(samples))
    note = (
        f"The samples look like a time series, but have no dates. Runs of {rows} rows stand for days, "
        "a length inferred from their autocorrelation. Add a time column to use the calendar."
    )
    days = replace(_read_days(samples, profile, order // rows, order), rows=rows)
    if not day:  # such runs are as long as the weather already
        days = replace(days, alike=1)
    return _blocks_of_days(days, order // rows, None, (note,), {})
