"""Times as people write them."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

from gridro.errors import InputError
from gridro.grid.scenarios.times import blocks_of
from gridro.notes import is_warning
from tests.io import table_forms
from tests.io.table_forms import xlsx

TIMES = pd.date_range("2024-03-12 00:00", periods=8, freq="375min")
SERIAL = (TIMES - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)
SPELLINGS = [
    "%Y-%m-%d %H:%M:%S",
    "%Y-%m-%dT%H:%M:%S.000Z",
    "%Y-%m-%dT%H:%M+01:00",
    "%Y-%m-%d %H:%M:%S -0500",
    "%Y-%m-%d %H:%M CET",
    "%Y/%m/%d %H:%M",
    "%Y%m%dT%H%M%S",
    "%Y%m%d%H%M",
    "%d.%m.%Y %H:%M",
    "%d.%m.%y, %H:%M Uhr",
    "%d.%m.%Y %H.%M",
    "%d/%m/%Y %H:%M",
    "%d-%m-%y %H:%M",
    "%m/%d/%Y %I:%M:%S %p",
    "%m/%d/%y %H:%M",
    "%d-%b-%y %H:%M",
    "%a, %d %b %Y %H:%M:%S GMT",
    "%A, %B %d, %Y %I:%M %p",
    "%d. März %Y %H:%M",
    "%d.%m.%Y %H:%M - %d.%m.%Y 23:59",
]
COLUMNS = {
    "date and time": {"Date": TIMES.strftime("%d/%m/%Y"), "Time": TIMES.strftime("%H:%M")},
    "from and to": {"Tag": TIMES.strftime("%d.%m.%Y"), "von": TIMES.strftime("%H:%M"), "bis": "23:59"},
    "intervals": {"Date": TIMES.normalize(), "Time": TIMES.strftime("%H:%M - 23:59")},
    "date and time objects": {"Date": TIMES.date, "Time": TIMES.time},
    "calendar": {name: getattr(TIMES, name) for name in ("year", "month", "day", "hour", "minute")},
    "Excel's numbers": {"Timestamp": np.round(SERIAL, 5)},
    "Excel's numbers apart": {"Date": SERIAL // 1, "Time": SERIAL % 1},
    "Unix seconds": {"timestamp": TIMES.as_unit("s").asi8},
    "Unix milliseconds": {"time": TIMES.as_unit("ms").asi8},
    "datetimes": {"when": TIMES},
}


@pytest.fixture
def read(tmp_path, feeder_grid):
    return partial(table_forms.read, grid=feeder_grid, folder=tmp_path)


def table(**columns):
    return pd.DataFrame(columns).assign(**{"load.3.p_mw": 1.0})


def assert_times(samples, times=TIMES):
    assert samples.times.dtype == "datetime64[s]" and samples.other_times is None
    assert samples.times.tolist() == list(times.to_pydatetime())


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spelling(read, spelling):
    header = "timestamp" if spelling == "%Y%m%d%H%M" else "Ablesung"
    assert_times(read(table(**{header: TIMES.strftime(spelling)}).to_csv(index=False)))


@pytest.mark.parametrize("form", COLUMNS)
def test_columns(read, form):
    frame = table(**COLUMNS[form])
    for source in (frame, frame.to_csv(sep=";", decimal=","), xlsx(frame, index=False)):
        assert_times(read(source))


def test_indices_keep_the_wall_clock(read):
    frame = table(time=TIMES).set_index("time")
    zoned = frame.tz_localize("America/St_Johns")
    for source in (frame, frame.to_period("min"), zoned, zoned.to_parquet(), zoned.to_csv(), frame.to_json()):
        assert_times(read(source))


@pytest.mark.parametrize(("day", "hours"), [("2024-03-30", 23), ("2024-10-26", 25)])
@pytest.mark.parametrize("step", ["15min", "60min"])
@pytest.mark.parametrize("spelling", ["%d.%m.%Y %H:%M", "%Y-%m-%dT%H:%M%z", "%d/%m/%Y %H:%M %Z"])
def test_summer_time(read, day, hours, step, spelling):
    each = 4 if step == "15min" else 1
    times = pd.date_range(day, periods=(48 + hours) * each, freq=step, tz="Europe/Berlin")
    power = 1 + np.arange(len(times))[:, None] * [0.002, 0.004]
    wide = pd.DataFrame(power * 1000 / each, times.strftime(spelling), ["load 3 kWh", "load 6 kWh"])
    long = wide.melt(ignore_index=False)
    sources = [wide, long] if spelling.endswith("M") else [wide, long.sample(frac=1, random_state=0)]
    for source in sources:
        samples = read(source.to_csv())
        np.testing.assert_allclose(samples.values, power)
        assert_times(samples, times.tz_localize(None))
        assert blocks_of(samples).sizes.tolist() == [24 * each, hours * each, 24 * each]


def test_ambiguous_dates_are_refused_only_where_they_matter(read):
    times = pd.date_range("2024-02-01", periods=240, freq="h")
    for spelling in ("%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M"):
        samples = read(pd.DataFrame({"time": times.strftime(spelling), "School kWh": 500}).to_csv())
        assert samples.values.tolist() == [[0.5]] * 240
        assert blocks_of(samples).sizes.tolist() == [24] * 10
        with pytest.raises(InputError, match="the day or the month first"):
            blocks_of(read(samples.take(np.arange(100, 240))), "week")


def test_the_end_of_an_interval_is_no_zone(read):
    times = ["31.01.2024 23:15-23:30", "31.01.2024 23:30-23:45", "31.01.2024 23:45-00:00"]
    assert read(pd.DataFrame({"time": times, "School kWh": 250})).values.tolist() == [[1.0]] * 3


def test_the_order_of_rows_can_show_which_comes_first(read):
    times = pd.to_datetime(["2024-01-05", "2024-01-06", "2024-02-01"])
    for spelling in ("%d/%m/%Y", "%m/%d/%Y"):
        assert_times(read(table(date=times.strftime(spelling))), times)


@pytest.mark.parametrize("odd", ["", "soon", "2024-02-30", "01/13/2024", "2024-01-14 25:00"])
def test_unreadable_times_leave_the_samples_and_warn(read, odd):
    samples = read(table(time=["13/01/2024", odd, "15/01/2024"]).to_csv(index=False))
    assert len(samples) == 3 and samples.times is None and samples.time_series
    assert any(is_warning(note) and "row 2 (line 3)" in note for note in samples.notes)


@pytest.mark.parametrize("steps", [[0, 1, 2], [30_000, 30_001, 30_002], ["00:00", "00:15", "00:30"]])
def test_steps_are_no_dates(read, steps):
    samples = read(table(time=steps).to_csv(index=False))
    assert samples.times is None and samples.time_series and not samples.notes
