"""Write the bundled case eu-lv: `python -m benchmarks.european_case`. Its years are synthetic and seeded."""

import gzip
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.networks import ieee_european_lv_asymmetric
from scipy import signal, stats

FOLDER = Path(__file__).parent.parent / "cases" / "eu-lv"
PV_KW, MEAN_LOAD_KW, LOAD_TANGENT = 7.0, 0.45, 0.33  # at each home
LATITUDE = np.radians(52.0)
MEMORY = 0.3  # the correlation of one day's clouds with the next day's
YEARS = {"samples": 2021, "holdout": 2022}  # each is its own seed


def network() -> pp.pandapowerNet:
    net = ieee_european_lv_asymmetric("on_peak_566")
    net.name = "eu-lv"
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.9, 1.1
    net.line["max_loading_percent"] = net.trafo["max_loading_percent"] = 100.0
    homes = net.asymmetric_load
    phases = homes[["p_a_mw", "p_b_mw", "p_c_mw"]].to_numpy().argmax(axis=1)
    for home, phase in zip(homes.index, np.array(list("abc"))[phases], strict=True):
        homes.loc[home, [f"p_{phase}_mw", f"q_{phase}_mvar"]] = (
            np.array([1, LOAD_TANGENT]) * MEAN_LOAD_KW / 1e3
        )
        power = {f"p_{phase}_mw": PV_KW / 1e3}
        pp.create_asymmetric_sgen(net, homes.bus[home], **power, sn_mva=PV_KW / 1e3, name=f"PV {home + 1}")
    pp.reset_results(net, "pf")
    pp.reset_results(net, "pf_3ph")
    return net


def year(number: int, homes: int, step: str = "1h") -> tuple[pd.DatetimeIndex, np.ndarray, np.ndarray]:
    """The times, each home's demand in kW, and the part of its rated power that the PV could give."""
    rng = np.random.default_rng(number)
    times = pd.date_range(str(number), str(number + 1), freq=step, inclusive="left")
    middles = times + pd.Timedelta(step) / 2
    day, hour = middles.dayofyear.to_numpy() - 1, (middles.hour + middles.minute / 60).to_numpy()
    winter = np.cos(2 * np.pi * (day + 10) / 365)
    declination, angle = np.radians(-23.44) * winter, np.pi * (hour - 12) / 12
    height = np.sin(LATITUDE) * np.sin(declination) + np.cos(LATITUDE) * np.cos(declination) * np.cos(angle)
    weather = signal.lfilter([np.sqrt(1 - MEMORY**2)], [1, -MEMORY], rng.standard_normal(366))
    clearness = 0.2 + 0.8 * stats.norm.cdf(weather[day] + 0.4 * rng.standard_normal(len(times)))
    sun = np.clip(1.15 * height, 0, 1) * clearness

    daily = 0.55 + 0.5 * np.exp(-(((hour - 8) / 1.5) ** 2)) + 1.3 * np.exp(-(((hour - 19) / 2.5) ** 2))
    usual = MEAN_LOAD_KW * daily / daily.mean() * (1 + 0.25 * winter)
    return times, usual[:, None] * rng.gamma(2.0, 0.5, (len(times), homes)), sun


def samples(number: int, net: pp.pandapowerNet) -> pd.DataFrame:
    times, demand, sun = year(number, len(net.asymmetric_load))
    values = np.hstack([demand, np.outer(sun, np.full(len(net.asymmetric_sgen), PV_KW))]).round(1)
    tables = ("asymmetric_load", "asymmetric_sgen")
    columns = [f"{table}.{index}.p_kw" for table in tables for index in net[table].index]
    return pd.DataFrame(values, times.rename("time"), columns)


def main() -> None:
    FOLDER.mkdir(exist_ok=True)
    pp.to_json(net := network(), str(FOLDER / "network.json"))
    for role, number in YEARS.items():
        text = samples(number, net).to_csv(lineterminator="\n", float_format="%g")
        (FOLDER / f"{role}.csv.gz").write_bytes(gzip.compress(text.encode(), mtime=0))


if __name__ == "__main__":
    main()
