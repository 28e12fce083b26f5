"""Find the days that are copies of earlier ones, as where a typical month is pasted under running dates."""

import numpy as np

_MIX = 0x9E3779B97F4A7C15  # 2⁶⁴ over the golden ratio, as in Fibonacci hashing
_ROWS = 4096  # hashed together
# A stretch of rows that is shorter or plainer than this, as a calm day is, may come twice by chance.
_LEAST_ROWS, _LEAST_DISTINCT = 8, 6
_WEEK = 7  # days
_MOST_DISTINCT = 2 / 3  # of the days: with more, the pasted weather only fills gaps


def row_hashes(values: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """(S,) 32 bits for each row of these columns."""
    mix = np.uint64(_MIX)
    salts, hashes = np.arange(1, len(columns) + 1, dtype=np.uint64) * mix, []
    for first in range(0, len(values), _ROWS):
        # Single precision is the same after a trip through a CSV file, and adding zero turns -0 into 0.
        single = values[first : first + _ROWS, columns].astype(np.float32) + np.float32(0)
        mixed = (single.view(np.uint32) + salts) * mix
        mixed = (mixed ^ (mixed >> np.uint64(32))) * mix
        hashes.append(mixed.sum(axis=1) >> np.uint64(32))
    return np.concatenate(hashes)


def original_days(hashes: np.ndarray, days: np.ndarray, in_a_row: int = 1) -> np.ndarray:
    """(S,) each row's day, or the earlier day that this is a copy of. The rows are in order of time.

    A day is a copy if the rows of so many days `in_a_row`, from its first, came before. They may have begun
    at another hour, since a change of the clocks shifts what was pasted.
    """
    numbers, firsts, sizes = np.unique(days, return_index=True, return_counts=True)
    width = max(in_a_row * int(np.median(sizes)), _LEAST_ROWS)
    if len(hashes) <= width:
        return days
    _, earliest, kind = np.unique(_stretch_hashes(hashes, width), return_index=True, return_inverse=True)
    day_of_row, originals = np.repeat(np.arange(len(numbers)), sizes), numbers.copy()
    starts = np.minimum(firsts, len(hashes) - width)
    sources = earliest[kind[starts]]
    for day in np.flatnonzero(sources < starts):
        if len(np.unique(hashes[starts[day] : starts[day] + width])) >= _LEAST_DISTINCT:
            middle = sources[day] + firsts[day] - starts[day] + min(sizes[day], width) // 2
            originals[day] = originals[day_of_row[middle]]
    return originals[day_of_row]


def pasted_weather(hashes: np.ndarray, days: np.ndarray) -> np.ndarray:
    """As `original_days`, from the hashes of wind and sun alone, if much of those is pasted in whole weeks.

    What repeats within a week is a schedule and no weather, so its days stay their own.
    """
    originals = original_days(hashes, days, _WEEK)
    if _WEEK < len(np.unique(originals)) <= _MOST_DISTINCT * len(np.unique(days)):
        return originals
    return days


def _stretch_hashes(hashes: np.ndarray, width: int) -> np.ndarray:
    """One for each stretch of `width` rows: the rolling hash of Karp and Rabin, modulo 2⁶⁴."""
    powers, inverses = (
        np.cumprod(np.full(len(hashes), base, dtype=np.uint64)) for base in (_MIX, pow(_MIX, -1, 2**64))
    )
    sums = np.append(np.uint64(0), np.cumsum(hashes * powers))
    return np.asarray((sums[width:] - sums[:-width]) * inverses[: len(hashes) - width + 1])
