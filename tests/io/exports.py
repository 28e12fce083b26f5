"""Three days of a school's meter, as utilities export them."""

import numpy as np
import pandas as pd

TIMES = pd.date_range("2024-05-12", periods=3 * 48, freq="30min", name="time")
METER = "4102335210"
# In kWh for each half hour.
IMPORT = np.random.default_rng(0).integers(100, 2000, len(TIMES)) / 4
EXPORT = np.random.default_rng(1).integers(0, 300, len(TIMES)) / 4
STARTS = [f"{time.hour}:{time.minute:02}" for time in TIMES[:48]]
ENDS = [*STARTS[1:], "0:00"]


def rows(**columns):
    return pd.DataFrame({"time": TIMES} | columns)


def both_ways(way, names, **columns):
    """A row for each time and direction."""
    parts = [
        rows(**columns, **{way: name}, value=values)
        for name, values in zip(names, (IMPORT, EXPORT), strict=True)
    ]
    return pd.concat(parts).sort_values("time", kind="stable")


def days(headers, values=IMPORT, dates="%Y-%m-%d", **columns):
    labels = pd.DataFrame(columns | {"Date": TIMES[::48].strftime(dates)})
    return labels.join(pd.DataFrame(values.reshape(3, -1), columns=headers))


def nem12(*channels, meter=METER):
    """Each channel is its suffix, its unit and its values."""
    lines = ["100,NEM12,202405150900,MDP1,RETAIL1"]
    for suffix, unit, values in channels:
        lines.append(f"200,{meter},E1B1,1,{suffix},N1,77001,{unit},{3 * 1440 // len(values)},")
        for day, own in zip(TIMES[::48], values.reshape(3, -1), strict=True):
            lines.append(f"300,{day:%Y%m%d},{','.join(map(str, own))},A,,,20240515080000,")
    return "\n".join([*lines, "900", ""])


def green_button(**columns):
    ends = TIMES + pd.Timedelta("29min")
    frame = pd.DataFrame(
        {"TYPE": "Electric usage", "DATE": TIMES.date}
        | {"START TIME": TIMES.strftime("%H:%M"), "END TIME": ends.strftime("%H:%M")}
        | columns
        | {"COST": [f"${value * 0.3:.2f}" for value in IMPORT], "NOTES": ""}
    )
    title = f'Name,Town council\nAddress,"2 Mill Lane, Easton"\nAccount Number,{METER}\nService,Service 1\n\n'
    return title + frame.to_csv(index=False)


def csv(frame, title=""):
    return title + frame.to_csv(index=False)


def with_units(values, unit):
    return [f"{value} {unit}" for value in values]


SIZES = np.resize(["kWh", "Wh", "MWh"], len(TIMES))
IN_SIZES = IMPORT * np.resize([1, 1000, 0.001], len(TIMES))
# Each gives the meter's import.
ONE_WAY = {
    "unit column": csv(rows(**{METER: IMPORT}, UNITS="kWh")),
    "unit column of any name": csv(rows(**{METER: IMPORT * 2}, Mått="kW")),
    "unit as a note": csv(rows(**{METER: IMPORT}, Note="kWh")),
    "unit spelled out in the cell": csv(rows(**{METER: with_units(IMPORT, "(kilowatt-hours)")})),
    "unit column first": csv(rows(UOM="KWH", **{METER: IMPORT})),
    "unit in the first row only": csv(rows(**{METER: IMPORT}, Unit=["kWh"] + [""] * 143)),
    "unit column that changes": csv(rows(**{METER: IN_SIZES}, Unit=SIZES)),
    "unit in the cell": csv(rows(**{METER: with_units(IMPORT, "kWh")})),
    "unit in the cell that changes": csv(rows(**{METER: list(map("{}{}".format, IN_SIZES, SIZES))})),
    "long, unit in the cell": csv(rows(meter=METER, value=with_units(IMPORT, "kWh"))),
    "long, unit that changes": csv(rows(meter=METER, Quantity=IN_SIZES, **{"Unit of Measure": SIZES})),
    "long, unit among words": csv(
        rows(MPRN=METER, **{"Read Value": IMPORT * 2, "Read Type": "Active Import Interval (kW)"})
    ),
    "days by their ends": csv(days(ENDS, meter=METER), "Values in kWh\n"),
    "days by their starts": csv(days(STARTS, dates="%d/%m/%Y", MPAN=METER, Units="kWh")),
    "days in reverse": csv(days(ENDS, meter=METER, unit="kWh").iloc[:, ::-1]),
    "days in alphabetical order": csv(days(STARTS, meter=METER, unit="kWh").sort_index(axis=1)),
    "days over a row of units": csv(days(STARTS, meter=METER)).replace("\n", "\n," + ",kWh" * 48 + "\n", 1),
    "ends before starts": csv(
        pd.DataFrame({"End": TIMES + TIMES.freq, "Start": TIMES, f"{METER} kWh": IMPORT})
    ),
    "days by spans": csv(
        days([f"{a}-{b}" for a, b in zip(STARTS, ENDS, strict=True)]), f"Meter,{METER}\nUnit,kWh\n"
    ),
    "days by numbers": csv(days([f"kWh_{n}" for n in range(1, 49)], Site=METER).assign(kWh_49="", kWh_50="")),
    "days with a total": csv(
        days([*STARTS[1:], "24:00"], meter=METER).assign(**{"Total kWh": IMPORT.reshape(3, -1).sum(axis=1)})
    ),
    "days with units in the cells": csv(days(STARTS, np.array(with_units(IMPORT, "kWh")), meter=METER)),
    "NEM12": nem12(("E1", "KWH", IMPORT)),
    "NEM12 with two registers": nem12(("E1", "kWh", IMPORT - 10), ("E2", "Wh", np.full(3 * 288, 1e4 / 6))),
    "NEM12 with no first record": nem12(("E1", "KWH", IMPORT)).split("\n", 1)[1],
    "Green Button": green_button(USAGE=IMPORT, UNITS="kWh"),
    "Green Button, unit in the header": green_button(**{"USAGE (kWh)": IMPORT}),
    "Green Button, periods": csv(
        pd.DataFrame(
            {
                "Energy consumption time period": [f"{t} to {t + pd.Timedelta('30min')}" for t in TIMES],
                "Usage(Real energy in kilowatt-hours)": IMPORT,
                "Reading quality": "",
            }
        ),
        f"Account,{METER}\n\n",
    ),
}
# Each gives its import and its export.
TWO_WAYS = {
    "rows": csv(both_ways("Read Type", ["Active Import (kWh)", "Active Export (kWh)"], MPRN=METER)),
    "rows by direction": csv(both_ways("Direction", ["Delivered", "Received"], meter=METER, UOM="kWh")),
    "rows by letter": csv(both_ways("Import/Export", ["I", "E"], meter=METER, UOM="kWh")),
    "rows by register": csv(both_ways("Register", ["E1", "B1"], NMI=METER, UOM="kWh")),
    "rows by OBIS code": csv(both_ways("OBIS", ["1-1:1.29.0", "1-1:2.29.0"], Zähler=METER, Einheit="kWh")),
    "rows of one meter": csv(both_ways("Flow", ["A+", "A-"], Unit="kWh"), f"Meter,{METER}\n"),
    "columns": csv(rows(**{f"{METER} import kWh": IMPORT, f"{METER} export kWh": EXPORT})),
    "long columns": csv(rows(meter=METER, **{"Import (kWh)": IMPORT, "Export (Wh)": EXPORT * 1000})),
    "days": csv(
        pd.concat(
            days(ENDS, values, Customer=METER, Postcode=2076, Capacity=3.5, **{"Consumption Category": code})
            for code, values in (("GC", IMPORT - 10), ("CL", IMPORT * 0 + 10), ("GG", EXPORT))
        ),
        "All values in kWh\n",
    ),
    "NEM12": nem12(("E1", "KWH", IMPORT), ("B1", "KWH", EXPORT)),
    "Green Button": green_button(**{"IMPORT (kWh)": IMPORT, "EXPORT (kWh)": EXPORT}),
    "Green Button, net": csv(
        pd.DataFrame(
            {
                "Meter Number": METER,
                "Date": TIMES.strftime("%m/%d/%Y"),
                "Start Time": TIMES.strftime("%I:%M %p"),
            }
            | {"Duration": 30, "Consumption": IMPORT, "Generation": EXPORT, "Net": IMPORT - EXPORT}
        ),
        f"Name,Town council\nMeter Number,{METER}\nInterval UOM,Minute(s)\nTotal Usage,1234.5\nUOM,kWh\n",
    ),
}
