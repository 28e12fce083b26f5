"""Utilities' exports: their units wherever they stand, their layouts, and the cause of each refusal."""

import csv as csv_module
import io
import re
from functools import partial

import numpy as np
import pandas as pd
import pytest

from gridro.errors import InputError
from gridro.io.network import read_network
from gridro.notes import is_warning
from tests.io import table_forms
from tests.io.exports import (
    ENDS,
    EXPORT,
    IMPORT,
    METER,
    ONE_WAY,
    STARTS,
    TIMES,
    TWO_WAYS,
    both_ways,
    csv,
    days,
    green_button,
    nem12,
    rows,
    with_units,
)
from tests.io.nets import feeder, noted
from tests.io.table_forms import assert_clean, xlsx

TO_MW = 2 / 1000  # from kWh in half an hour


def metered(*tables):
    net = feeder()
    for table, index in tables:
        net[table].loc[index, "name"] = METER
    return read_network(net)


@pytest.fixture(scope="module")
def grid():
    return metered(("load", 3))


@pytest.fixture
def read(tmp_path, grid):
    return partial(table_forms.read, grid=grid, folder=tmp_path)


def expected(load=IMPORT, **others):
    return pd.DataFrame({"load.3.p_mw": load} | others, index=TIMES) * TO_MW


def cells_of(text):
    return pd.DataFrame(list(csv_module.reader(io.StringIO(text))))


def with_decimal_commas(text):
    cells = cells_of(text).replace(r"^(-?\d+)\.(\d+( ?\w*Wh| \(.*)?)$", r"\1,\2", regex=True)
    return cells.to_csv(sep=";", index=False, header=False)


SAVED = {"as it is": lambda text: text, "by a spreadsheet": with_decimal_commas}


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("form", ONE_WAY)
def test_one_direction(read, form, saved):
    samples = read(SAVED[saved](ONE_WAY[form]))
    assert_clean(samples, expected())
    assert not any(map(is_warning, samples.notes))


@pytest.mark.parametrize("form", ["NEM12", "days", "Green Button"])
def test_workbooks(read, form):
    assert_clean(read(xlsx(cells_of(TWO_WAYS[form]), index=False, header=False)), expected(IMPORT - EXPORT))


@pytest.mark.parametrize("form", TWO_WAYS)
def test_export_goes_to_the_plant_of_that_name_or_else_is_netted(read, form):
    assert_clean(read(TWO_WAYS[form]), expected(IMPORT - EXPORT))
    with_plant = read(TWO_WAYS[form], grid=metered(("load", 3), ("sgen", 7)))
    assert_clean(with_plant, expected(**{"sgen.7.p_mw": EXPORT}))


@pytest.mark.parametrize(
    ("header", "directions"),
    [("USAGE_KWH", ["Consumption", "Surplus Generation"]), ("kWh", ["Afname Dag", "Injectie Dag"])],
)
def test_the_rows_direction_counts_before_the_headers(read, header, directions):
    parts = [
        pd.DataFrame({"meter": METER, "time": TIMES, header: values, "Register": direction})
        for values, direction in zip((IMPORT, EXPORT), directions, strict=True)
    ]
    assert read(csv(pd.concat(parts))).values.ravel() == pytest.approx((IMPORT - EXPORT) * TO_MW)


def test_export_that_is_negative_already(read):
    frame = rows(meter=METER, **{"Import kWh": IMPORT, "Export kWh": -EXPORT})
    assert_clean(read(frame), expected(IMPORT - EXPORT))
    assert_clean(read(frame, grid=metered(("load", 3), ("sgen", 7))), expected(**{"sgen.7.p_mw": EXPORT}))


def test_each_column_takes_its_own_unit(read):
    frame = rows(**{METER: IMPORT, "Unit": "kWh", "PV 1.1": EXPORT * TO_MW, "Units": "MW"})
    assert_clean(read(csv(frame)), expected(**{"sgen.7.p_mw": EXPORT}))
    frame = rows(**{METER: IMPORT, "PV 1.1": EXPORT * TO_MW, "PV 1.1 unit": "MW", f"{METER} unit": "kWh"})
    assert_clean(read(csv(frame)), expected(**{"sgen.7.p_mw": EXPORT}))
    frame = rows(meter=METER, P=with_units(IMPORT, "kWh"), Q=with_units(EXPORT, "kvarh"))
    assert_clean(read(csv(frame)), expected(**{"load.3.q_mvar": EXPORT}))


def test_a_remark_is_no_unit(read):
    frame = rows(**{"load.3.p_mw": IMPORT * TO_MW}, Tariff="above 30 kW", Log=["export failed"] + [""] * 143)
    assert_clean(read(csv(frame)), expected())


def test_nem12_reactive_channels_and_null_readings(read):
    text = nem12(("E1", "kWh", IMPORT), ("Q1", "kVArh", IMPORT), ("K1", "kVArh", EXPORT), ("V1", "V", EXPORT))
    assert_clean(samples := read(text), expected(**{"load.3.q_mvar": IMPORT - EXPORT}))
    assert noted(samples, "not used", "V1")
    lines = nem12(("E1", "kWh", IMPORT)).splitlines()
    lines[2] = lines[2].replace(",A,", ",V,") + "\n400,1,2,N,,\n400,3,48,A,,"
    lines[4] = lines[4].replace(",A,", ",N,")
    assert_clean(read("\n".join(lines), drop_missing=True), expected()[2:96])
    with pytest.raises(InputError, match=r"Missing value.*2024-05-12 00:00"):
        read("\n".join(lines))


def test_a_spare_hour_serves_the_day_on_which_summer_time_ends(read):
    values = np.arange(1.0, 51).reshape(2, 25)
    values[0, 24] = np.nan
    frame = pd.DataFrame(values, columns=[f"H{hour}" for hour in range(1, 26)])
    samples = read(csv(frame.assign(date=["2024-10-26", "2024-10-27"], meter=METER, unit="MWh")))
    assert samples.values.ravel().tolist() == [*range(1, 25), *range(26, 51)]
    assert pd.DatetimeIndex(samples.times).hour[24:].tolist() == [0, 1, 2, *range(2, 24)]


@pytest.mark.parametrize("form", ["unit column", "long, unit in the cell", "days by their starts", "NEM12"])
def test_two_downloads_that_overlap(read, form):
    lines = ONE_WAY[form].splitlines(keepends=True)
    samples = read("".join(lines + lines[: len(lines) // 2]))
    assert_clean(samples, expected())
    assert noted(samples, "repeats exactly")


@pytest.mark.parametrize("is_long", [False, True])
def test_equal_readings_in_the_repeated_hour_are_no_copies(read, is_long):
    times = pd.date_range("2024-10-27", periods=100, freq="15min", tz="Europe/Berlin").tz_localize(None)
    frame = pd.DataFrame({"time": times, METER: 250.0})
    frame = frame.melt("time", var_name="meter") if is_long else frame
    assert read(csv(frame, "in kWh\n")).values.tolist() == [[1.0]] * 100


def test_scenarios_that_share_times_keep_their_equal_rows(read):
    frame = pd.DataFrame({"time": [*TIMES[30:32]] * 2, "load.3.p_mw": [1, 2, 1, 3]})
    assert read(frame).values.ravel().tolist() == [1, 2, 1, 3]


@pytest.mark.parametrize("layout", ["long", "unknown words", "wide", "Green Button"])
def test_empty_readings_at_the_top(read, layout):
    times = pd.date_range("2024-05-01", periods=400, freq="h")
    values = np.where(np.arange(400) < 300, np.nan, 500.5)
    title = f"Account,{METER}\n"
    text = {
        "long": csv(pd.DataFrame({"time": times, "meter": METER, "unit": "kWh", "value": values})),
        "unknown words": csv(pd.DataFrame({"Czas": times, "Licznik": METER, "J": "kWh", "Wartość": values})),
        "wide": csv(pd.DataFrame({"time": times, METER: values, "unit": [""] * 300 + ["kWh"] * 100})),
        "Green Button": csv(pd.DataFrame({"DATE": times, "USAGE (kWh)": values, "NOTES": ""}), title),
    }[layout]
    assert read(text, drop_missing=True).values.tolist() == [[0.5005]] * 100


def test_line_breaks_inside_quotes(read):
    frame = rows(**{f"{METER}\n(kWh)": IMPORT}, Remark=['read by\n"hand",\n\n# twice', *[""] * 142, "a\nb"])
    text = csv(frame, '"Export of\nall meters"\n')
    assert_clean(read(text), expected())
    with pytest.raises(InputError, match=r"'x' in row 2 \(line 9\)"):
        read(text.replace(f",{IMPORT[1]},", ",x,", 1))
    stray = csv(rows(**{f"{METER} kWh": IMPORT}, Remark="x")).replace(",x", ',pipe of 2"', 2)
    assert_clean(read(stray), expected())


ENGLISH, GERMAN, ISO = "%b %d, %Y %I:%M %p", "%d.%m.%Y %H:%M", "%Y-%m-%d %H:%M"


def marked(cells, dates, separator):
    frame = pd.DataFrame({"time": TIMES[: len(cells.split())].strftime(dates), "load.3.p_mw": cells.split()})
    return frame.to_csv(index=False, sep=separator)


@pytest.mark.parametrize(
    ("cells", "dates", "separator", "values"),
    [
        ("875 1,250", ENGLISH, ";", [875, 1250]),
        ("875 1,253", ENGLISH, ";", [875, 1253]),
        ("1,250 1,750", ENGLISH, ",", [1250, 1750]),
        ("875 1,250", ISO, ";", [875, 1250]),
        ("875 1,250", ISO, ",", [875, 1250]),
        ("875 1.250", GERMAN, ";", [875, 1250]),
        ("875 1.250", GERMAN, "\t", [875, 1250]),
        ("0.5 1,253", ISO, ";", [0.5, 1253]),
        ("1,253 1,253,000", ISO, ";", [1253, 1253000]),
        ("2 1,253", GERMAN, ";", [2, 1.253]),
        ("1,250 1,750", GERMAN, ";", [1.25, 1.75]),
        ("1,250 0,750", ENGLISH, ";", [1.25, 0.75]),
        ("1.250 1.750", ENGLISH, ";", [1.25, 1.75]),
        ("875 1.250", ISO, ",", [875, 1.25]),
        ("875 1.253", GERMAN, "\t", [875, 1.253]),
    ],
)
def test_a_mark_is_settled_by_the_other_cells_and_the_dates(read, cells, dates, separator, values):
    assert read(marked(cells, dates, separator)).values.ravel().tolist() == values


@pytest.mark.parametrize(
    ("source", "says"),
    [
        (marked("1,250 1,750", ENGLISH, ";"), "may be decimal or group thousands"),
        (marked("875 1,253", ISO, ";"), "may be decimal or group thousands"),
        (marked("875 1,250", GERMAN, ";"), "may be decimal or group thousands"),
        (marked("1.250 1.750", GERMAN, ";"), "may be decimal or group thousands"),
        (green_button(USAGE=IMPORT, UNITS="therms"), "'therms' in column UNITS"),
        (green_button(USAGE=IMPORT, UNITS="kWh").replace(METER, "7"), "If 'USAGE' is of one meter"),
        (rows(**{"load.3.p_mw": IMPORT}, Unit="kW"), "column Unit of the DataFrame gives another unit"),
        (rows(**{METER: with_units(IMPORT, "kVA")}), "kva': not a quantity with its unit"),
        (rows(**{METER: ["1 kW", "2 MW", "3"] * 48}), "'3' in row 3"),
        (both_ways("Tariff", ["day", "night"], meter=METER), "differ in Tariff ('day' and 'night')"),
        (both_ways("Channel", [1, 2], meter=METER), "differ in Channel ('1' and '2')"),
        (days(STARTS, meter=METER).drop(columns="Date"), "are times of day, but none gives each row's date"),
        (csv(days(ENDS, meter=METER)).replace(f",{IMPORT[1]},", ",x,", 1), "row 1 (line 2), column 1:00"),
        (nem12(("E1", "kWh", IMPORT), meter="6001"), "'6001.consumption p_kwh': the network has no such"),
        (nem12(("E1", "kWh", IMPORT)).replace("kWh,30", "kWh,15"), "(line 3) of"),
        (nem12(("E1", "kWh", IMPORT)).replace("kWh,30", "kWh,60"), "does not hold the 24 readings"),
        (nem12(("E1", "kWh", IMPORT)).replace("kWh,30", "kWh,x"), "has the interval length 'x'"),
        (nem12(("E1", "kWh", IMPORT)).replace("20240513", "20241345"), "'20241345' in row 4 (line 4)"),
        (f"100,NEM13,202405150900,A,B\n250,{METER},11,1,11\n900\n", "is NEM13"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_the_cause_is_named(read, source, says):
    with pytest.raises(InputError, match=re.escape(says)):
        read(source)
