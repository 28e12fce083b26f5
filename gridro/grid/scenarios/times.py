"""Group samples into blocks that can count as independent: days, weeks, or runs of rows."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy.fft

from gridro.errors import InputError, some
from gridro.grid.scenarios.samples import Samples
from gridro.notes import warning

Block = Literal["day", "week", "none"]
BLOCKS = ("day", "week", "none")

_DAY = 86_400  # seconds
_YEAR = 364  # days: 52 weeks, as yearly exports often are
_ALIKE = 0.2  # correlation of neighbouring rows from which they are not independent
_CHANCE = 4.0  # standard errors by which that correlation must exceed zero
_SURELY_ALIKE = 0.8  # however few the rows
_COLUMNS = 64  # that are enough to measure it
_ROWS = 2**16
# Days in hours, half-hours, quarter-hours, and steps of ten and five minutes.
_DAILY_ROWS = (24, 48, 96, 144, 288)
_DAILY_RISE = 0.1  # by which the correlation at a day's distance exceeds that at half a day's


@dataclass(frozen=True, eq=False)
class Blocks:
    """A partition of samples. Rows of one block may be alike, and different blocks count as independent."""

    labels: np.ndarray  # (S,) each row's block, from 0 in order of time, with no number left out
    description: str  # what the blocks are, in the plural: "days", "runs of 96 rows", "samples"
    notes: tuple[str, ...] = ()

    @property
    def count(self) -> int:
        return int(self.labels.max(initial=-1)) + 1

    @property
    def independent(self) -> bool:
        """Whether every row is its own block."""
        return self.count == len(self.labels)

    @property
    def sizes(self) -> np.ndarray:
        """(count,) the rows in each block."""
        return np.bincount(self.labels)

    def take(self, rows: np.ndarray) -> "Blocks":
        """The blocks of some of the samples, numbered anew."""
        return Blocks(_numbered(self.labels[rows]), self.description, self.notes)


def blocks_of(samples: Samples, block: Block | None = None) -> Blocks:
    """The blocks in which samples are split and tested.

    Parameters
    ----------
    samples
        With or without times.
    block
        "day", "week" (from Monday), or "none" for independent rows. None means days where there are times,
        runs of rows where there are none but neighbouring rows are alike, and otherwise independent rows.

    Returns
    -------
    Blocks
        With notes on what was inferred, and on the seasons that the samples lack.

    Raises
    ------
    InputError
        If days or weeks are asked of samples without times, or if the weeks depend on whether the dates have
        the day or the month first.
    """
    if block is not None and (not isinstance(block, str) or block not in BLOCKS):
        raise InputError(f"The block must be one of {some(BLOCKS)}, not {block!r}.")
    if block == "none":
        notes = _season_notes(samples)
        if is_time_series(samples):
            notes += (
                warning(
                    "Warning: neighbouring rows are alike, but count as independent, as block 'none' asks. "
                    "Bounds and intervals are then too hopeful."
                ),
            )
        return Blocks(np.arange(len(samples)), "samples", notes)
    if samples.times is None:
        if block is not None:
            raise InputError(
                f"Blocks of a {block} need the samples' dates. Add a time column, like 2024-01-31 13:45, or "
                "leave the block out to have runs of rows inferred."
            )
        return _runs(samples)
    block = block or "day"
    labels = _calendar_blocks(samples.times, block)
    if samples.other_times is not None:
        # Swapping day and month renames the days, and may regroup the weeks.
        other = _calendar_blocks(samples.other_times, block)
        pairs = len(np.unique([labels, other], axis=1).T)
        if block == "week" and not pairs == labels.max() + 1 == other.max() + 1:
            row = int(np.argmax(samples.times != samples.other_times))
            one, two = (times[row].astype("datetime64[D]") for times in (samples.times, samples.other_times))
            raise InputError(
                "The weeks depend on whether the samples' dates have the day or the month first: "
                f"row {row + 1} may be {one} or {two}. Write dates like 2024-01-31, or use blocks of a day."
            )
    return Blocks(labels, f"{block}s", _season_notes(samples))


def is_time_series(samples: Samples) -> bool:
    """Whether neighbouring rows are more alike than chance explains."""
    values = samples.values[:_ROWS]
    if len(values) < 3 or not (ranked := _most_varying(values)).size:
        return False
    least = max(_ALIKE, min(_CHANCE / math.sqrt(len(values)), _SURELY_ALIKE))
    return bool(_autocorrelation(values[:, ranked[:_COLUMNS]])[1] >= least)


def _most_varying(values: np.ndarray) -> np.ndarray:
    """The columns that vary, with those first that vary most. They decide the flows."""
    ranges = np.ptp(values, axis=0)
    return np.argsort(-ranges, kind="stable")[: np.count_nonzero(ranges)]


def _numbered(keys: np.ndarray) -> np.ndarray:
    return np.unique(keys, return_inverse=True)[1].ravel()


def _days(times: np.ndarray) -> np.ndarray:
    """(S,) days since 1970. Meters that stamp the end of each step close a day with the next midnight."""
    seconds = times.astype("datetime64[s]").astype(np.int64)
    stamps = np.unique(seconds)
    if len(stamps) > 2 and stamps[-1] % _DAY == 0 and stamps[0] % _DAY == stamps[1] - stamps[0]:
        seconds = seconds - 1
    return seconds // _DAY


def _calendar_blocks(times: np.ndarray, block: str) -> np.ndarray:
    days = _days(times)
    # 1970 began on a Thursday, three days after a Monday.
    return _numbered((days + 3) // 7 if block == "week" else days)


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


def _runs(samples: Samples) -> Blocks:
    if not is_time_series(samples):
        notes = (
            "The samples have no dates, and neighbouring rows are not alike, so rows count as independent.",
        )
        return Blocks(np.arange(len(samples)), "samples", notes if samples.time_series else ())
    length = _run_length(samples.values[:_ROWS])
    note = (
        f"The samples look like a time series, but have no dates. Runs of {length} rows count as "
        "independent, a length inferred from their autocorrelation. Add a time column to use days."
    )
    return Blocks(np.arange(len(samples)) // length, f"runs of {length} rows", (note,))


def _run_length(values: np.ndarray) -> int:
    """Rows in a block: a day's where a daily cycle shows, and otherwise as many as stay alike."""
    ranked = _most_varying(values)
    # The daily cycle is plainest in small loads.
    spread = values[:, ranked[:: math.ceil(len(ranked) / _COLUMNS)]]
    if day := _rows_in_a_day(_autocorrelation(spread / np.ptp(spread, axis=0))):
        return day
    # The mean of a run of four times the correlation time has most of its long-run variance.
    correlation = _autocorrelation(values[:, ranked[:_COLUMNS]])
    faded = int(np.argmax(correlation <= 0))
    return min(math.ceil(4 * (2 * correlation[:faded].sum() - 1)), len(values))


def _rows_in_a_day(correlation: np.ndarray) -> int:
    """The usual length of a day at which the correlation peaks, or 0."""
    count = len(correlation)
    # Longer distances have fewer pairs of rows, which is made up for here.
    correlation = correlation / (1 - np.arange(count) / count)
    day = 0
    for rows in _DAILY_ROWS:
        if 2 * rows > count:
            break
        half, whole, beyond = correlation[[rows // 2, rows, rows * 5 // 4]]
        # A morning and an evening peak make a lesser cycle of half a day.
        if whole > half + _DAILY_RISE and whole > beyond and (not day or rows == 2 * day):
            day = rows
    return day


def _autocorrelation(values: np.ndarray) -> np.ndarray:
    """(S,) at each distance in rows, with each column counting by its variance."""
    centred = values / np.ptp(values, axis=0).max()
    centred -= centred.mean(axis=0)
    padded = scipy.fft.next_fast_len(2 * len(values), real=True)
    power = sum(abs(scipy.fft.rfft(column, padded)) ** 2 for column in centred.T)
    covariance = scipy.fft.irfft(power, padded)[: len(values)]
    return np.asarray(covariance / covariance[0])
