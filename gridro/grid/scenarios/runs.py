"""Tell from the order of the rows alone whether samples are a time series, and how long its runs are."""

import math

import numpy as np
import scipy.fft

from gridro.grid.scenarios.samples import Samples

_ALIKE = 0.2  # correlation of neighbouring rows from which they are not independent
_CHANCE = 4.0  # standard errors by which that correlation must exceed zero
_SURELY_ALIKE = 0.8  # however few the rows
_COLUMNS = 64  # that are enough to measure it
_ROWS = 2**16
# Days in hours, half-hours, quarter-hours, and steps of ten and five minutes.
_DAILY_ROWS = (24, 48, 96, 144, 288)
_DAILY_RISE = 0.1  # by which the correlation at a day's distance exceeds that at half a day's


def is_time_series(samples: Samples) -> bool:
    """Whether neighbouring rows are more alike than chance explains."""
    values = samples.values[:_ROWS]
    if len(values) < 3 or not (ranked := _most_varying(values)).size:
        return False
    least = max(_ALIKE, min(_CHANCE / math.sqrt(len(values)), _SURELY_ALIKE))
    return bool(_autocorrelation(values[:, ranked[:_COLUMNS]])[1] >= least)


def daily_rows(samples: Samples) -> int:
    """The rows of a day where a daily cycle shows, or 0."""
    values = samples.values[:_ROWS]
    ranked = _most_varying(values)
    # The daily cycle is plainest in small loads.
    spread = values[:, ranked[:: math.ceil(len(ranked) / _COLUMNS)]]
    return _rows_in_a_day(_autocorrelation(spread / np.ptp(spread, axis=0)))


def alike_rows(samples: Samples) -> int:
    """The rows of a run that is nearly independent of the next."""
    values = samples.values[:_ROWS]
    # The mean of a run of four times the correlation time has most of its long-run variance.
    correlation = _autocorrelation(values[:, _most_varying(values)[:_COLUMNS]])
    faded = int(np.argmax(correlation <= 0))
    return min(math.ceil(4 * (2 * correlation[:faded].sum() - 1)), len(values))


def _most_varying(values: np.ndarray) -> np.ndarray:
    """The columns that vary, with those first that vary most. They decide the flows."""
    ranges = np.ptp(values, axis=0)
    return np.argsort(-ranges, kind="stable")[: np.count_nonzero(ranges)]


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
