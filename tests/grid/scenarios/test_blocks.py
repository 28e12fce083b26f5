"""Blocks of a time series, and splitting by them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from gridro.errors import InputError
from gridro.grid.scenarios.samples import Column, Samples
from gridro.grid.scenarios.splitting import split, split_blocks
from gridro.grid.scenarios.times import blocks_of
from gridro.notes import is_warning


def untimed(values):
    return Samples((Column("load", 0, "p_mw"),), np.asarray(values, float)[:, None])


def timed(times):
    return replace(untimed(np.arange(len(times))), times=pd.DatetimeIndex(times).to_numpy("datetime64[s]"))


def quarter_hours(days, start="2024-01-01"):
    return pd.date_range(start, periods=96 * days, freq="15min")


def test_days_and_weeks_follow_the_calendar_in_any_row_order():
    times = quarter_hours(20, "2024-01-03")[np.random.default_rng(0).permutation(1920)[:500]]
    days, weeks = blocks_of(timed(times)), blocks_of(timed(times), "week")
    assert (days.description, days.count, days.independent) == ("days", 20, False)
    assert days.labels.tolist() == (times.day - 3).tolist()
    assert weeks.labels.tolist() == (times.isocalendar().week - 1).tolist()


def test_stamps_at_the_end_of_each_step_make_whole_days():
    assert blocks_of(timed(quarter_hours(3, "2024-01-01 00:15"))).sizes.tolist() == [96] * 3


def test_missing_seasons_are_noted():
    year = quarter_hours(365, "2023-01-01")
    assert "under a year, from 2023-01-01 to 2023-12-01" in blocks_of(timed(year[: 96 * 335])).notes[0]
    assert not blocks_of(timed(year)).notes
    summers = [*quarter_hours(30, "2023-06-01"), *quarter_hours(30, "2024-06-01")]
    assert "1 of the 12 months" in blocks_of(timed(summers)).notes[0]


def test_only_weeks_depend_on_whether_the_day_comes_first():
    swapped = pd.to_datetime([f"2024-{day:02}-01" for day in range(1, 11)]).to_numpy("datetime64[s]")
    samples = replace(timed(pd.date_range("2024-01-01", periods=10)), other_times=swapped)
    assert blocks_of(samples).count == 10
    with pytest.raises(InputError, match="row 2 may be 2024-01-02 or 2024-02-01"):
        blocks_of(samples, "week")


@pytest.mark.parametrize("count", [1, 2, 10, 60, 1000])
def test_independent_rows_are_their_own_blocks(count):
    for seed in range(20):
        blocks = blocks_of(untimed(np.random.default_rng(seed).normal(size=count)))
        assert blocks.independent and blocks.labels.tolist() == list(range(count)) and not blocks.notes
    assert blocks_of(untimed(np.ones(count))).independent


@pytest.mark.parametrize("rows", [24, 96])
def test_a_daily_cycle_without_dates_gives_days(rows):
    sun = np.maximum(-np.cos(np.arange(rows) * 2 * np.pi / rows), 0)
    blocks = blocks_of(untimed(np.outer(np.random.default_rng(0).uniform(0.2, 1, 30), sun).ravel()))
    assert (blocks.description, blocks.count) == (f"runs of {rows} rows", 30)
    assert "inferred" in blocks.notes[0]


@pytest.mark.parametrize("memory", [0.4, 0.9, 0.98])
def test_inferred_runs_are_nearly_independent(memory):
    values = lfilter([1], [1, -memory], np.random.default_rng(0).normal(size=60_000))
    blocks = blocks_of(untimed(values))
    means = np.bincount(blocks.labels, values) / blocks.sizes
    assert abs(np.corrcoef(means[1:], means[:-1])[0, 1]) < 0.2
    assert blocks.count > 100


def test_asking_for_no_blocks_or_impossible_ones():
    blocks = blocks_of(timed(quarter_hours(2)), "none")
    assert blocks.independent and is_warning(blocks.notes[-1])
    with pytest.raises(InputError, match="need the samples' dates"):
        blocks_of(untimed([1, 2]), "day")
    with pytest.raises(InputError, match="one of day, week, none"):
        blocks_of(untimed([1, 2]), "month")


def test_a_split_keeps_blocks_whole_and_ignores_the_values():
    samples = timed(quarter_hours(10))
    blocks = blocks_of(samples)
    first, second = split_blocks(samples, blocks, 0.3, 5)
    assert sorted([*first, *second]) == list(range(960))
    assert blocks.take(second).sizes.tolist() == [96] * 3
    assert split_blocks(replace(samples, values=-samples.values), blocks, 0.3, 5)[1].tolist() == list(second)
    assert split_blocks(samples, blocks, 0.3, 6)[1].tolist() != list(second)


def test_whole_days_are_held_out_with_their_times():
    samples = timed(quarter_hours(10))
    training, held, note = split(samples, 0.2, 0)
    assert (len(training), len(held)) == (768, 192) and "2 of 10 whole days" in note
    assert not set(training.times.astype("datetime64[D]")) & set(held.times.astype("datetime64[D]"))
    assert np.array_equal(held.times, samples.times[held.values[:, 0].astype(int)])
    assert "at random" in split(samples, 0.2, 0, "none")[2]


def test_a_single_day_is_split_by_rows_unless_days_are_asked_for():
    samples = timed(quarter_hours(1))
    assert len(split(samples, 0.25, 0)[1]) == 24
    with pytest.raises(InputError, match="whole days"):
        split(samples, 0.25, 0, "day")


@pytest.mark.parametrize("memory", [0.0, 0.35, 0.9])
def test_a_holdout_takes_runs_of_rows_just_where_the_blocks_are_runs(memory):
    samples = untimed(lfilter([1], [1, -memory], np.random.default_rng(0).normal(size=2000)))
    assert blocks_of(samples).independent == (memory == 0)
    assert ("neighbouring rows" in split(samples, 0.2, 0)[2]) == (memory > 0)
