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


def hourly(values, start="2023-01-01"):
    times = pd.date_range(start, periods=len(values), freq="h")
    return replace(untimed(values), times=times.to_numpy("datetime64[s]"))


def weather(days, memory, seed=0):
    """Hours whose daily means have this correlation from one day to the next."""
    rng = np.random.default_rng(seed)
    return lfilter([1], [1, -memory], rng.normal(size=days)).repeat(24) + 0.01 * rng.normal(size=24 * days)


@pytest.mark.parametrize(("memory", "length"), [(0.0, 1), (0.25, 2), (0.55, 4), (0.69, 6)])
def test_blocks_are_as_long_as_the_weather_whatever_the_season(memory, length):
    years = np.arange(24 * 7300) / 8766
    values = weather(7300, memory) + 20 * np.cos(2 * np.pi * years) + 5 * np.sin(4 * np.pi * years) + years
    assert blocks_of(hourly(values)).length == length


def test_the_weather_is_found_in_spite_of_gaps_and_in_any_row_order():
    samples, rng = hourly(weather(7300, 0.55)), np.random.default_rng(1)
    kept = (rng.random(7300) < 0.7).repeat(24) & (rng.random(len(samples)) < 0.9)
    assert blocks_of(samples.take(rng.permutation(np.flatnonzero(kept)))).length == 4


def test_a_small_profile_has_its_own_say():
    samples, profile = hourly(100 * weather(7300, 0.0)), weather(7300, 0.55, 1) / 100
    assert (blocks_of(samples).length, blocks_of(samples, profile=profile).length) == (1, 4)
    assert blocks_of(samples, profile=np.ones(len(samples))).length == 1


def test_only_blocks_that_follow_the_weather_are_shortened():
    year = hourly(weather(365, 0.92))
    blocks = blocks_of(year).leaving(59)
    assert (blocks.description, blocks.count) == ("blocks of 4 days", 92)
    assert blocks.narrowing["short_blocks"]["alike_days"] > 12 and is_warning(blocks.length_notes[0])
    assert blocks.leaving(299).description == "days" and blocks.leaving(5).length == blocks.days.alike
    assert blocks_of(year, "20d").leaving(59).length == 20


def test_a_number_of_days_is_a_block():
    samples = timed(quarter_hours(21, "2024-01-03"))
    for name, days in (("day", "1d"), ("week", "7d")):
        assert np.array_equal(blocks_of(samples, name).labels, blocks_of(samples, days).labels)
    assert set(blocks_of(samples, "3d").sizes[1:-1]) == {3 * 96}
    for wrong in ("0d", "366d", "1.5d", "-3d", "3", "3d\n", 3):
        with pytest.raises(InputError, match="days such as 3d"):
            blocks_of(samples, wrong)


def test_copies_of_a_day_count_once_and_stay_with_it_in_a_split():
    samples = hourly(np.tile(weather(30, 0.0), 13))
    blocks = blocks_of(samples)
    assert blocks.sizes.tolist() == [24] * 30
    assert blocks.narrowing == {"copied_days": {"days": 390, "distinct": 30}}
    first, second = split_blocks(samples, blocks, 0.5, 0)
    assert not set(samples.values[first, 0]) & set(samples.values[second, 0])


def test_copies_are_found_across_a_change_of_the_clocks_and_with_one_row_a_day():
    pasted = untimed(np.tile(weather(30, 0.0), 12))
    clock = pd.date_range("2023-01-01", periods=len(pasted), freq="h", tz="Europe/Berlin").tz_localize(None)
    assert blocks_of(replace(pasted, times=clock.to_numpy("datetime64[s]"))).count == 30
    assert blocks_of(hourly(pasted.values[:, 0]).take(np.arange(0, len(pasted), 24))).count == 30


def test_calm_days_and_days_that_differ_in_the_profile_are_no_copies():
    calm = hourly(np.round(weather(365, 0.0), 1).clip(0, 1))
    assert blocks_of(calm).count == 365
    assert blocks_of(hourly(np.tile(weather(1, 0.0), 365)), profile=weather(365, 0.0)).count == 365


def test_pasted_wind_beside_fresh_loads_counts_once_but_a_schedule_does_not():
    loads, wind = hourly(weather(390, 0.0, 1)), np.tile(weather(30, 0.0), 13)
    columns = (*loads.columns, Column("sgen", 0, "p_mw"))
    both = replace(loads, columns=columns, values=np.column_stack([loads.values, wind]))
    for blocks in (blocks_of(both), blocks_of(loads, profile=wind)):
        assert blocks.sizes.tolist() == [13 * 24] * 30
        assert blocks.lacks == {"copied_days": {"days": 390, "distinct": 30}}
    assert blocks_of(loads, "day", np.resize(weather(7, 0.0), len(loads))).count == 390


def test_the_missing_season_is_named_but_not_for_days_drawn_at_random():
    winter = blocks_of(timed(quarter_hours(182, "2022-10-01")))
    assert winter.lacks == {"missing_season": {"first_day": "04-01", "last_day": "09-30"}}
    summer = blocks_of(timed(quarter_hours(183, "2023-04-01")))
    assert summer.lacks == {"missing_season": {"first_day": "10-01", "last_day": "03-31"}}
    year = pd.date_range("2023-01-01", periods=365)
    for seed in range(20):
        assert not blocks_of(timed(year[np.random.default_rng(seed).random(365) < 0.2])).lacks
