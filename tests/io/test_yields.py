"""Yield simulators' files as the profile of a hosting study."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import gridro
from gridro.errors import InputError
from gridro.grid.scenarios.samples import Samples
from gridro.io.yields import at_samples, read_yield
from tests.grid.reference import line_net
from tests.io.simulators import HOURS, SUN, ninja, pvgis, pvwatts

DAYS = slice(0, 24 * 70)


def saved(text, folder):
    (folder / "yield.csv").write_text(text)
    return folder / "yield.csv"


def at(times):
    return Samples((), np.zeros((len(times), 0)), True, times=times.to_numpy("datetime64[s]"))


@pytest.mark.parametrize("simulator", [pvgis, pvwatts, ninja])
def test_each_sample_gets_its_local_hour_in_any_year(tmp_path, simulator):
    profile = read_yield(saved(simulator(), tmp_path))
    times = pd.date_range("2024-01-01", "2024-12-31 23:45", freq="15min")
    values, _ = at_samples(profile, at(times))
    days = np.where((times.month == 2) & (times.day == 29), 28, times.day)
    hours = pd.to_datetime({"year": 2019, "month": times.month, "day": days, "hour": times.hour})
    assert values / values.max() == pytest.approx(SUN[HOURS.get_indexer(hours)] / SUN.max(), abs=1e-9)


def test_the_same_year_comes_first_and_the_cause_of_a_refusal_is_named(tmp_path):
    times = pd.to_datetime(["2019-06-01 12:00", "2019-06-01 13:00", "2020-06-01 12:00", "2020-06-01 13:00"])
    profile = read_yield(pd.DataFrame({"time": times, "kW": [1.0, 2.0, 3.0, 4.0]}))
    assert at_samples(profile, at(times[2:]))[0].tolist() == [3, 4]
    with pytest.raises(InputError, match="no value for 1 sample, first at 2020-06-01 14:00"):
        at_samples(profile, at(times[2:] + pd.Timedelta("1h")))
    with pytest.raises(InputError, match="no dates in the samples"):
        at_samples(profile, Samples((), np.zeros((3, 0))))
    with pytest.raises(InputError, match=r"no column of a plant's output.*'G\(i\)'"):
        read_yield(saved(pvgis(DAYS).replace("time,P,", "time,T2m,"), tmp_path))


def test_hosting_takes_a_file_beside_the_samples_or_in_their_place(tmp_path):
    net = line_net(3, max_loading_percent=100.0)
    pp.create_load(net, 2, 2.0)

    def capacity(samples, profile):
        return gridro.hosting(net, samples, profile=profile, buses=[2]).capacity_mw.iloc[0]

    loads = pd.DataFrame(
        {"time": HOURS[DAYS], "load.0.p_mw": np.random.default_rng(1).uniform(0, 3, 24 * 70)}
    )
    beside = capacity(loads.assign(sun=SUN[DAYS]), "sun")
    assert capacity(loads, saved(pvgis(), tmp_path)) == pytest.approx(beside, rel=1e-6)
    alone = capacity(loads.assign(sun=SUN[DAYS], **{"load.0.p_mw": 2.0}), "sun")
    assert alone != pytest.approx(beside, rel=1e-3)
    assert capacity(saved(ninja(DAYS), tmp_path), "electricity") == pytest.approx(alone, rel=1e-6)
    assert capacity(loads[["time"]].assign(sun=SUN[DAYS]), "sun") == pytest.approx(alone, rel=1e-6)
