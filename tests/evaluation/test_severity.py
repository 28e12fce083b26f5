"""Breaches against pandapower.runpp: their worst values, hours, spells and causes."""

import itertools

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from gridro.api.inputs import read_grid
from gridro.evaluation.ceiling import case_with_ceiling
from gridro.evaluation.rates import evaluate
from gridro.evaluation.severity import breach_calendar, breach_list
from gridro.grid.case import Operation, build_case
from gridro.grid.flows import solve_base_case
from gridro.io.tables import read_samples
from tests.grid.reference import line_net


def feeder():
    """Two lines of 6.9 MVA, with a load and a plant at the far end."""
    net = line_net(3, km=6.0, max_loading_percent=100.0)
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = [0.9, 0.9, 0.95], [1.1, 1.1, 1.02]
    pp.create_load(net, 2, 1.0)
    pp.create_sgen(net, 2, 0.0)
    return net


def table(load, sun=0.0, step="h"):
    times = pd.date_range("2024-06-01", periods=len(load), freq=step)
    return pd.DataFrame({"time": times, "load.0.p_mw": load, "sgen.0.p_mw": sun})


def evaluated(net, samples, within_ceiling=False, **operation):
    grid = read_grid(net)
    case = build_case(grid, read_samples(samples, grid), Operation(controls=(), **operation))
    if within_ceiling:
        case = case_with_ceiling(case)
    return evaluate(case, solve_base_case(case, case.own_setpoints()), 0.95)


def by_limit(found):
    return {row["limit"]: row for row in found.rates["breaches"]}


def two_days():
    load, sun = np.full(48, 1.0), np.zeros(48)
    load[[5, 22, 23, 24, 25]] = 6.0, 7.0, 8.5, 7.0, 6.0
    sun[[11, 12, 13, 36]] = 4.0, 5.0, 4.0, 4.0
    return table(load, sun)


def test_values_hours_and_spells_are_those_of_runpp():
    net, samples = feeder(), two_days()
    found, seen = by_limit(evaluated(net, samples)), []
    for net.load["p_mw"], net.sgen["p_mw"] in samples.iloc[:, 1:].to_numpy():
        pp.runpp(net, numba=False, tolerance_mva=1e-10)
        seen.append([*net.res_line.loading_percent, net.res_bus.vm_pu[2]])
    first, second, vm = np.transpose(seen)
    expected = {
        "line 0 loading": (first > 100, first.max(), True, "load"),
        "line 1 loading": (second > 100, second.max(), True, "load"),
        "bus 2 lower voltage": (vm < 0.95, vm.min(), True, "load"),
        "bus 2 upper voltage": (vm > 1.02, vm.max(), False, "generation"),
    }
    assert set(found) == set(expected)
    assert list(found)[-1] == "bus 2 upper voltage"
    for name, (broken, worst, severe, cause) in expected.items():
        longest = max(len(list(run)) for is_broken, run in itertools.groupby(broken) if is_broken)
        wanted = {"rate": 1 - broken.mean(), "worst": worst, "severe": severe, "cause": cause}
        wanted |= {"hours_per_year": 8760 * broken.mean(), "longest_hours": longest}
        assert {key: found[name][key] for key in wanted} == pytest.approx(wanted)


def test_a_gap_ends_a_spell_and_the_other_table_bridges_it():
    samples = table(np.r_[np.ones(22), np.full(28, 7.0), np.ones(22)]).sample(frac=1, random_state=0)
    is_held = samples["time"].dt.day == 2
    parts = [evaluated(feeder(), part) for part in (samples[~is_held], samples[is_held])]
    assert [by_limit(part)["line 0 loading"]["longest_hours"] for part in parts] == [2, 24]
    whole = breach_list(*(part.severity for part in parts))[0]
    assert (whole["longest_hours"], whole["hours_per_year"]) == pytest.approx((28, 8760 * 28 / 72))


def test_tables_of_the_same_dates_keep_their_own_spells():
    parts = [evaluated(feeder(), table(load, step="15min")) for load in ([1, 7, 7, 7, 1], [1, 1, 1, 1, 2])]
    assert breach_list(*(part.severity for part in parts))[0]["longest_hours"] == 0.75


def test_scattered_rows_show_no_spell_and_rows_with_no_times_no_hours():
    samples = table(np.full(8760, 7.0)).sample(100, random_state=0)
    scattered = evaluated(feeder(), samples).rates["breaches"][0]
    assert (scattered["hours_per_year"], scattered["longest_hours"]) == (8760, None)
    untimed = evaluated(feeder(), samples.drop(columns="time"))
    assert not {"hours_per_year", "longest_hours"} & set(untimed.rates["breaches"][0])
    assert breach_calendar(untimed.severity) is None


def test_the_calendar_has_the_worst_state_of_each_hour():
    found = evaluated(feeder(), table([1.0, 6.0, 8.5, 5e3, 1.0], step="2h"))
    assert breach_calendar(found.severity) == {"2024-06-01": "..xxXX??.." + 14 * " "}


def test_hard_limits_replace_the_ceiling():
    lenient = by_limit(evaluated(feeder(), two_days(), hard_loading=150.0, hard_voltage=(0.8, 1.03)))
    assert [name for name, row in lenient.items() if row["severe"]] == ["bus 2 upper voltage"]
    net = feeder()
    net.line["max_loading_percent"] = np.nan, 100.0
    strict = by_limit(evaluated(net, table([1.0, 7.0]), hard_loading=105.0))
    assert {name for name in strict if "line" in name} == {"line 0 hard loading", "line 1 loading"}
    assert strict["line 0 hard loading"]["severe"] and strict["line 1 loading"]["severe"]


def test_the_ceiling_as_hard_limits_breaks_just_where_a_breach_is_severe():
    net, samples = feeder(), table(np.r_[np.linspace(0, 9, 60), np.zeros(60)], np.r_[np.zeros(60), 1:9:60j])
    net.line["max_loading_percent"] = 70.0, 100.0
    marks = "".join(breach_calendar(evaluated(net, samples).severity).values())
    assert "x" in marks and "X" in marks
    kept = evaluated(net, samples, within_ceiling=True).breaches.hard_samples
    assert kept.tolist() == [at for at, mark in enumerate(marks) if mark == "X"]


def test_a_load_that_exports_counts_as_generation_and_nothing_causes_a_high_source():
    assert by_limit(evaluated(feeder(), table([1.0, -9.0])))["line 0 loading"]["cause"] == "generation"
    net = feeder()
    net.ext_grid["vm_pu"] = 1.05
    assert by_limit(evaluated(net, table([0.1, 0.2])))["bus 2 upper voltage"]["cause"] is None


def test_outages_and_unit_ranges():
    net = feeder()
    pp.create_line_from_parameters(net, 0, 2, 6.0, 0.3, 0.3, 10.0, 0.2, max_loading_percent=100.0)
    net.ext_grid["min_p_mw"] = -0.5
    found = by_limit(evaluated(net, table([1.0, 8.5, 1.0], [0.0, 0.0, 2.0]), outages=("line.0",)))
    export = found["ext_grid 0 lower P"]
    assert (export["cause"], export["severe"]) == ("generation", False)
    assert "line 2 loading" not in found
    net.line.loc[0, "in_service"], net.load["p_mw"] = False, 8.5
    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    overload = found["line 2 loading with line 0 out"]
    assert overload["worst"] == pytest.approx(net.res_line.loading_percent[2])
    assert (overload["cause"], overload["severe"], overload["outage"]) == ("load", True, "line.0")
