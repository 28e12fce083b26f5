"""A year of one plant's output, as three yield simulators write it."""

import numpy as np
import pandas as pd

HOURS = pd.date_range("2019-01-01", periods=8760, freq="h")  # on the local clock, two hours ahead of UTC
SUN = np.sin((HOURS.hour - 5) * np.pi / 14).to_numpy().clip(0) * np.random.default_rng(0).uniform(
    0.2, 1, 8760
)
SUN = SUN.round(3)
UTC = HOURS - pd.Timedelta("2h")


def pvgis(rows=slice(None)):
    times = (UTC + pd.Timedelta("10min")).strftime("%Y%m%d:%H%M")
    table = pd.DataFrame({"time": times, "P": (SUN * 900).round(2), "G(i)": 1.5, "H_sun": 2.5, "Int": 0.0})
    return (
        "Latitude (decimal degrees):\t41.000\nLongitude (decimal degrees):\t28.900\nElevation (m):\t40\n\n\n"
        "Slope: 30 deg. \nNominal power of the PV system (c-Si) (kWp):\t1.0\nSystem losses (%):\t14.0\n"
        + table[rows].to_csv(index=False)
        + "\nP: PV system power (W)\nG(i): Irradiance on the plane (W/m2)\n\nPVGIS (c) 2001-2024\n"
    )


def pvwatts(rows=slice(None)):
    table = pd.DataFrame({"Month": HOURS.month, "Day": HOURS.day, "Hour": HOURS.hour, "Albedo": 0.2})
    table = table.assign(**{"DC Array Output (W)": 7.5, "AC System Output (W)": (SUN * 4000).round(2)})
    title = '"PVWatts Hourly PV Performance Data",""\n"Requested Location","Easton, PA"\n'
    title += '"DC System Size (kW)","4"\n\n'
    return title + table[rows].to_csv(index=False, quoting=1) + '"Totals"," "," ","1752","65700","5000000"\n'


def ninja(rows=slice(None)):
    table = pd.DataFrame({"time": UTC, "local_time": HOURS, "electricity": SUN, "temperature": 9.5})
    title = "# Renewables.ninja Solar PV\n# Units: time in UTC, electricity in kW\n"
    title += '# {"params": {"lat": "41", "tilt": "35"}}\n'
    return title + table[rows].to_csv(index=False, date_format="%Y-%m-%d %H:%M")
