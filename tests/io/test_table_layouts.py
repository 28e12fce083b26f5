"""Headers of several rows, titles, energy and long tables: the clean result, or the cause by name."""

import re
from functools import partial

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from gridro.errors import InputError
from gridro.grid.scenarios.synthetic import synthetic
from gridro.io.network import read_network
from gridro.notes import is_warning
from tests.io import table_forms
from tests.io.nets import feeder, noted
from tests.io.table_forms import CLEAN, GERMAN, HEADER_ROWS, LONG, assert_clean, long, xlsx

ACTIVE = CLEAN.drop(columns="load.3.q_mvar")
BY_NAME = ACTIVE.set_axis(["School", "Bäckerei Müller", "PV 1.1"], axis=1)
KILOWATTS, KILOWATT_HOURS = (BY_NAME * 1000).to_csv(), (BY_NAME * 250).to_csv()
METERS = (BY_NAME * 250).melt(var_name="meter", ignore_index=False).reset_index()
WAYS = {
    "DataFrame": lambda frame, index: frame,
    "csv": lambda frame, index: frame.to_csv(index=index),
    "German": lambda frame, index: (
        "Lastgang;;\nErstellt am;01.03.2024\n\n" + frame.to_csv(index=index, **GERMAN)
    ).encode("cp1252", "replace"),
    "xlsx": lambda frame, index: xlsx(frame, index=index),
    "parquet": lambda frame, index: frame.to_parquet(),
}


@pytest.fixture
def read(tmp_path, feeder_grid):
    return partial(table_forms.read, grid=feeder_grid, folder=tmp_path)


def warned(samples, *parts):
    return any(is_warning(note) and all(part in note for part in parts) for note in samples.notes)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("form", HEADER_ROWS)
def test_headers_of_several_rows(read, form, way):
    samples = read(WAYS[way](HEADER_ROWS[form], True))
    assert_clean(samples)
    assert not warned(samples)


@pytest.mark.parametrize("form", HEADER_ROWS)
@pytest.mark.parametrize("index", [True, False])
def test_headers_of_several_rows_without_times(read, form, index):
    text = HEADER_ROWS[form].reset_index(drop=True).to_csv(index=index)
    if "energy" in form:
        with pytest.raises(InputError, match="there are no times"):
            read(text)
    else:
        assert_clean(read(text), timed=False)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("form", LONG)
def test_long_tables_in_any_row_order(read, form, way):
    samples = read(WAYS[way](LONG[form], False))
    assert_clean(samples)
    assert not warned(samples)
    assert samples.columns == read(LONG[form][::-1].to_csv()).columns


@pytest.mark.parametrize("form", HEADER_ROWS)
def test_headers_of_several_rows_with_the_time_last_or_remarks(read, form):
    rows = [line.split(",") for line in HEADER_ROWS[form].to_csv().splitlines()]
    assert_clean(read("\n".join(",".join(cells[::-1]) for cells in rows)))
    remarks = ["Remarks"] + ["checked"] * (len(rows) - 1)
    assert_clean(read("\n".join(",".join([*cells, text]) for cells, text in zip(rows, remarks, strict=True))))


def with_row(text, row):
    head, body = text.split("\n", 1)
    return f"{head}\n{row}\n{body}"


EXPORTS = {
    "unit in a title": "Load profiles, January (kW)\n" + KILOWATTS,
    "unit beside its label": "Customer,Stadtwerke\nUnit,kWh\n" + KILOWATT_HOURS,
    "unit in a sentence": "Meter export of School, all values in kWh per 15 min\n" + KILOWATT_HOURS,
    "unit in a comment": "# unit: kW\n" + KILOWATTS,
    "unit in a comment below": with_row(KILOWATTS, "# in kW"),
    "a rating beside the unit": "Transformer 630 kVA, PV 400 kW\nValues in kW\n" + KILOWATTS,
    "rows about the meters": with_row(KILOWATT_HOURS, "Meter no.,1017,1018,2044\nUnit,kWh,kWh,kWh"),
    "rows about the meters above": "Meter no.,1017,1018,2044\nUnit,kWh,kWh,kWh\n" + KILOWATT_HOURS,
    "Wh": (BY_NAME * 250_000).add_suffix(" [Wh]").to_csv(),
    "MWh": (BY_NAME / 4).add_suffix("_MWh").to_csv(),
    "words": (BY_NAME * 1000).add_suffix(" Wirkleistung (kW)").to_csv(),
    "quantity first": (BY_NAME * 1000).add_prefix("P ").add_suffix(" [kW]").to_csv(),
    "energy, latest first": (BY_NAME * 250).add_suffix(" kWh")[::-1].melt(ignore_index=False).to_csv(),
    "kWh/h": "Values in kWh/h\n" + KILOWATTS,
    "spaced unit": "Unit: k Wh\n" + KILOWATT_HOURS,
    "long, spelled unevenly": METERS.assign(unit=["kWh", "KWH", "kWh."] * 5)
    .to_csv(index=False)
    .replace("PV 1.1", "pv\xa01.1", 2),
    "long, unit in the header": METERS.rename(columns={"value": "Zużycie [kWh]"}).to_csv(index=False),
    "long, unit in a title": "Readings in kWh\n" + METERS.to_csv(index=False),
    "long, unit below": with_row(METERS.to_csv(index=False), ",,kWh"),
    "long, date and time apart": METERS.assign(
        Date=METERS.time.dt.strftime("%m/%d/%Y"), time=METERS.time.dt.strftime("%I:%M %p")
    ).rename(columns={"value": "kWh"}),
    "long, as an index": METERS.set_index(["time", "meter"]).value.rename("kWh"),
    "long, categories": METERS.astype({"meter": "category"}).rename(columns={"value": "kWh"}),
}


@pytest.mark.parametrize("form", EXPORTS)
def test_meter_exports(read, form):
    samples = read(EXPORTS[form])
    assert_clean(samples, ACTIVE)
    assert not warned(samples)


def test_one_meter_named_in_the_title(read):
    text = "Meter;School\n\nDatum;Uhrzeit;Verbrauch [kWh]\n31.01.2024;23:45;100\n31.01.2024;24:00;50,5\n"
    samples = read(text)
    assert (str(samples.columns[0]), samples.values.tolist()) == ("load.3.p_mw", [[0.4], [0.202]])
    assert str(samples.times[1]) == "2024-02-01T00:00:00"


@pytest.mark.parametrize("names", [["10017", "10018", "20044"], ["Haus 1.1.10", "Markt 12", "Mai 1 2020"]])
def test_names_that_look_like_numbers_or_dates(read, names):
    net = feeder()
    net.load.loc[[3, 6], "name"], net.sgen["name"] = names[:2], names[2]
    frame, grid = (BY_NAME * 1000).set_axis(names, axis=1), read_network(net)
    assert_clean(read("in kW\n" + frame.to_csv(), grid=grid), ACTIVE)
    assert_clean(read(frame.melt(value_name="kW", ignore_index=False).to_csv(), grid=grid), ACTIVE)


def test_a_house_and_its_plant_may_share_a_name(read):
    net = feeder()
    net.sgen["name"] = "School"
    samples = read("School consumption kW,School generation kW\n900,100", grid=read_network(net))
    assert list(map(str, samples.columns)) == ["load.3.p_mw", "sgen.7.p_mw"]


def test_long_tables_by_sample_number_and_with_gaps(read):
    frame = long(variable=list(CLEAN))
    numbered = frame.assign(time=frame.time.rank(method="dense").astype(int) + 7)
    assert_clean(read(numbered.rename(columns={"time": "sample"}).to_csv(index=False)), timed=False)
    gap = frame[(frame.time != CLEAN.index[1]) | (frame.variable != "load.6.p_mw")]
    with pytest.raises(InputError, match=r"the rows for 2024-01-31 23:30.*load\.6\.p_mw"):
        read(gap)
    assert_clean(read(gap, drop_missing=True), CLEAN.drop(CLEAN.index[1]))


def energy(*minutes):
    times = pd.Timestamp("2024-01-15") + pd.to_timedelta(minutes, "min")
    return pd.DataFrame({"School kWh": 100.0}, index=times)


def test_gaps_do_not_change_the_step(read):
    assert read(energy(0, 30, 60, 180, 210, 1440, 1470)).values.tolist() == [[0.2]] * 7
    assert read(energy(0, 15.05, 29.98, 45)).values.tolist() == [[0.4]] * 4
    assert read("time,School kWh\n00:00,100\n01:00,200").values.tolist() == [[0.1], [0.2]]


HOURLY_AND_NOT = energy(*range(0, 240, 15)).assign(**{"PV 1.1 kWh": [1, np.nan, np.nan, np.nan] * 4})


@pytest.mark.parametrize(
    ("source", "says"),
    [
        (energy(0, 15, 30, 45, 60, 120, 180, 240), "15 min in some places and 1 h in others"),
        (energy(0, 45, 60, 300, 1000, 1500), "in some places"),
        (energy(0, 15, 15, 30).cumsum(), "more than one row has the time 2024-01-15 00:15"),
        (energy(0), "all rows have the same time"),
        (HOURLY_AND_NOT, "sgen.7.p_mw has a value every 1 h"),
        ("time,School kWh\n01/02/2024,1\n02/02/2024,1\n03/02/2024,1", "the day or the month first"),
        ("time,School kWh\n2024-01-01 00:00,1\nlater,1", "'later' in row 2 (line 3)"),
        ("Values in kVA\n" + KILOWATTS, "speak of kva"),
        ("Both kW and kWh\n" + KILOWATTS, "leaves the unit of 'School'"),
        ("Reactive power\n" + KILOWATTS, "leaves the unit of 'School'"),
        ("January 2024 kW\n" + KILOWATTS, "speak of kw"),
        (",kW,Ampere,kW\n" + KILOWATTS, "has the unit Ampere"),
        (",kW,kW,kW\n" + ACTIVE.to_csv(), "'load.3.p_mw' has the unit kW"),
        (with_row(KILOWATTS, ",A,A,A"), "not a quantity with its unit"),
        (with_row(KILOWATTS, ",%,%,%"), "not a quantity with its unit"),
        (
            with_row(KILOWATTS.replace("School", "Schol"), ",kW,kW,kW"),
            "nearest name in the network is 'School'",
        ),
        ("time,School export kWh\n00:00,1\n00:15,2", "a load's power counts the other way"),
        (
            METERS.replace("School", "Hospital").rename(columns={"value": "kWh"}),
            "'Hospital.kwh': the network has no such unit",
        ),
        (METERS.assign(meter=METERS.meter + "x").rename(columns={"value": "p_kw"}), "no such unit"),
        (
            pd.concat([METERS, METERS[:1].assign(value=1.0)]).to_csv(index=False),
            "row 1 (line 2) and row 16 (line 17)",
        ),
        (METERS.drop(columns="time"), "which rows belong together"),
        (METERS.assign(price=0.3), "not which of 'value', 'price'"),
        (METERS.assign(unit="Ampere"), "'Ampere' in column unit"),
        (METERS.replace("School", ""), "names no meter"),
        (METERS.to_csv(index=False).replace("375.0", "x"), "'x' in row 1 (line 2)"),
        ("ext_grid.2.vm_pu\n110", "Give voltages in p.u."),
        ("load.3.max_p_mw\n1", "max_p_mw is for gen and sgen"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_the_cause_is_named(read, source, says):
    with pytest.raises(InputError, match=re.escape(says)):
        read(source, drop_missing=True)


def test_doubtful_units_are_warned_of(read):
    assert warned(read("Values in kW\n" + ACTIVE.to_csv()), "speaks of kw", "headers are followed")
    assert warned(read(BY_NAME * 50), "have no unit", "load.3.p_mw")
    counter = energy(*range(0, 300, 15)).cumsum() + 50_000
    assert warned(read(counter), "counter", "load.3.p_mw")


def test_voltages_and_available_power(read):
    samples = read("ext_grid.2.vm_pu,PV 1.1 max_p_kw\n1.03,250")
    assert list(map(str, samples.columns)) == ["ext_grid.2.vm_pu", "sgen.7.max_p_mw"]
    assert samples.values.tolist() == [[1.03, 0.25]]
    samples = read("gen.2.PMAX,gen.1.VG,bus.3.PD,load.3.QD\n50,1.02,2,1", grid=read_network("pglib-30"))
    assert list(map(str, samples.columns)) == [
        "gen.2.max_p_mw",
        "gen.1.vm_pu",
        "load.3.p_mw",
        "load.3.q_mvar",
    ]
    assert samples.values.tolist() == [[50, 1.02, 2, 1]]


@pytest.mark.parametrize(
    ("table", "column", "value", "says"),
    [
        ("sgen", "scaling", 0.0, "scaling is 0"),
        ("sgen", "in_service", False, "Set in_service"),
        ("line", "in_service", False, "cut off"),
    ],
)
def test_cancelled_samples_are_warned_of(read, table, column, value, says):
    net = feeder()
    net[table][column] = value
    grid = read_network(net)
    assert warned(read(CLEAN, grid=grid), says, "sgen.7.p_mw")
    assert not warned(read(CLEAN[["sgen.7.p_mw"]] * 0, grid=grid))


def test_other_scaling_is_noted(read):
    net = feeder()
    net.load["scaling"] = 0.6
    assert noted(read(CLEAN, grid=read_network(net)), "scaling (0.6)", "load.3.p_mw")


def test_asymmetric_elements_get_synthetic_samples():
    net = feeder()
    pp.create_asymmetric_load(net, 5, p_a_mw=0.1, p_b_mw=0.2, q_c_mvar=0.05)
    pp.create_asymmetric_sgen(net, 5, p_c_mw=0.4)
    samples = synthetic(read_network(net), 2000, 0.1, 0.5, 0)
    means = dict(zip(map(str, samples.columns), samples.values.mean(axis=0), strict=True))
    expected = {
        "asymmetric_load.0.p_mw": 0.3,
        "asymmetric_load.0.q_mvar": 0.05,
        "asymmetric_sgen.0.p_mw": 0.4,
    }
    assert {column: means[column] for column in expected} == pytest.approx(expected, rel=0.01)
