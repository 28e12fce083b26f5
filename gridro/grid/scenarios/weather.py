"""How long the weather in a time series stays alike, and which season the series lacks."""

import math

import numpy as np

from gridro.documents import MissingSeason

_YEAR = 365.25  # days
_HARMONICS = 2  # of the year, which with a trend make the season
_LEAST_PAIRS = 20  # of neighbouring days: fewer say nothing of their correlation
_CHANCE = 2.0  # standard errors by which that correlation must exceed zero
_ROUNDING = 1e-12  # of the daily means' sum of squares: what is left of means that are all season
_LONGEST = 30  # days. What lasts longer is a season, and no weather.
# A stretch of the year with no sample is a missing season from a month on. Where the days were drawn at
# random, it must be many times the usual step between them, or else a whole quarter.
_MONTH, _STEPS, _QUARTER = 30, 12, 90
_LEAP_YEAR = np.datetime64("2000-01-01")


def alike_days(values: np.ndarray, days: np.ndarray) -> int:
    """The days that are worth one independent day, from (S, columns) values and the (S,) day of each row.

    That is ⌈(1 + r) / (1 - r)⌉, as for an autoregression of order one. r is the correlation of neighbouring
    days' means, with the season taken out. Each column counts by the variance that is then left.
    """
    numbers, day_of_row, sizes = np.unique(days, return_inverse=True, return_counts=True)
    earlier = np.flatnonzero(np.diff(numbers) == 1)
    if len(earlier) < _LEAST_PAIRS:
        return 1
    means = np.column_stack([np.bincount(day_of_row, column) / sizes for column in values.T])
    means /= max(float(np.abs(means).max()), np.finfo(float).tiny)
    weather = _without_season(means, numbers)
    one, next_one = weather[earlier], weather[earlier + 1]
    squares = (np.sum(one**2) + np.sum(next_one**2)) / 2
    if squares <= _ROUNDING * np.sum(means**2):
        return 1
    correlation = float(np.sum(one * next_one) / squares)
    if correlation <= _CHANCE / math.sqrt(len(earlier)):
        return 1
    return math.ceil((1 + correlation) / max(1 - correlation, (1 + correlation) / _LONGEST) - 1e-9)


def _without_season(means: np.ndarray, days: np.ndarray) -> np.ndarray:
    years = (days - days[0]) / _YEAR
    angles = 2 * np.pi * np.outer(years, np.arange(1, _HARMONICS + 1))
    season = np.column_stack([np.ones(len(days)), years, np.cos(angles), np.sin(angles)])
    return np.asarray(means - season @ np.linalg.lstsq(season, means, rcond=None)[0])


def missing_season(days: np.ndarray) -> MissingSeason | None:
    """The longest stretch of the year that none of these days since 1970 lies in, if it is long."""
    dates = np.unique(days).astype("datetime64[D]")
    months = dates.astype("datetime64[M]")
    in_one_year = (_LEAP_YEAR.astype("datetime64[M]") + months.astype(int) % 12) + (dates - months)
    seen = np.unique((in_one_year - _LEAP_YEAR).astype(int))
    steps = np.diff(seen, append=seen[0] + 366)
    last_seen, length = seen[steps.argmax()], int(steps.max()) - 1
    if length < np.clip(_STEPS * np.median(steps), _MONTH, _QUARTER):
        return None
    first, last = (str(_LEAP_YEAR + day % 366)[5:] for day in (last_seen + 1, last_seen + length))
    return {"first_day": first, "last_day": last}
