"""The firm size, the size within the ceiling and the worst values, against pandapower.runpp."""

import copy
import json
import re

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.spatial.distance import cdist
from typer.testing import CliRunner

import gridro
from gridro.checks import Problems
from gridro.cli.app import app
from gridro.report.common.page import BAD, GOOD, MIXED
from gridro.report.hosting.page import hosting_page
from gridro.report.hosting.sizes import size_text
from gridro.report.hosting.text import hosting_summary
from gridro.studies.hosting.inputs import read_with_profile
from tests.data import substation
from tests.grid.reference import line_net

LOAD = "load.0.p_mw"
# With k = 3 the first sample may break, and its new unit is far above the others.
SAMPLES = pd.DataFrame({LOAD: [0.6, 0.4, 1.2, 0.9], "new": [1.0, 0.4, 0.3, 0.0]})
STEP = 0.002  # to either side of a size
HOLDS, BREAKS, SEVERE = 0, 1, 2


def chain(ring=False):
    net = line_net(4, km=4.0, max_loading_percent=100.0)
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.96, 1.035
    pp.create_load(net, 2, 1.0, 0.0)
    if ring:
        pp.create_line_from_parameters(net, 0, 3, 2.0, 0.3, 0.3, 10.0, 0.4, max_loading_percent=100.0)
    return net


def plant(p, vm):
    return p


def load(p, vm):
    return -p


def volt_var(p, vm):
    return p + 1j * np.interp(vm, [0.93, 0.97, 1.03, 1.07], [0.33, 0, 0, -0.33])


def flows(net, samples, sizes, rule=plant, **options):
    """The network solved at each sample with these sizes by bus, or None where runpp finds no flow."""
    net, buses, sizes = copy.deepcopy(net), list(sizes), np.array(list(sizes.values()))
    new = pp.create_sgens(net, buses, 0.0)
    # The voltage starts outside a curve's dead band, where a step would change nothing and end the loop.
    for demand, share in samples[[LOAD, "new"]].to_numpy():
        net.load.loc[0, "p_mw"], vm, given = demand, np.full(len(buses), 1.05), np.inf
        try:
            while np.abs(given - (given := sizes * rule(share, vm) + 0j)).max() > 2e-4:
                net.sgen.loc[new, "p_mw"], net.sgen.loc[new, "q_mvar"] = given.real, given.imag
                pp.runpp(net, numba=False, max_iteration=30, **options)
                vm = vm + 0.6 * (net.res_bus.vm_pu[buses].to_numpy() - vm)
        except pp.LoadflowNotConverged:
            yield None
        else:
            yield net


def state(net):
    if net is None:
        return SEVERE
    past = max((net.res_bus.vm_pu - net.bus.max_vm_pu).max(), (net.bus.min_vm_pu - net.res_bus.vm_pu).max())
    loading = (net.res_line.loading_percent / net.line.max_loading_percent).max()
    if past > 0.03 or loading > 1.2:
        return SEVERE
    return BREAKS if past > 0 or loading > 1 else HOLDS


def states(net, samples, sizes, rule=plant, out=(), **options):
    """Each sample's worst state, in the intact network and with each of these lines out."""
    found = []
    for lines in ([], *([line] for line in out)):
        changed = copy.deepcopy(net)
        changed.line.loc[lines, "in_service"] = False
        found.append([state(flow) for flow in flows(changed, samples, sizes, rule, **options)])
    return np.max(found, axis=0)


def assert_at_the_edge(table, column, passes, *case, **options):
    """All the table's sizes in this column are connected at once."""
    net, samples, *more = case
    for factor in (1 - STEP, 1 + STEP):
        sizes = dict(zip(table["index"], factor * table[column], strict=True))
        assert passes(states(net, samples, sizes, *more, **options)) == (factor < 1), (column, factor)


def assert_all_three(table, *case, **options):
    assert_at_the_edge(table, "firm_mw", lambda seen: seen.max() == HOLDS, *case, **options)
    assert_at_the_edge(table, "within_ceiling_mw", lambda seen: seen.max() < SEVERE, *case, **options)
    k = table.attrs["k"]
    assert_at_the_edge(table, "capacity_mw", lambda seen: (seen == HOLDS).sum() >= k, *case, **options)


def study(net, samples=SAMPLES, **options):
    return gridro.hosting(net, samples, **{"profile": "new", "buses": 3, "k": 3} | options)


def colour(table):
    return re.search(r"border-left: \S+ solid (#\w+)", hosting_page(table))[1]


def headline(table):
    return " ".join(hosting_summary(table).split("\n\n")[0].split())


@pytest.mark.parametrize(
    ("options", "rule", "limit"),
    [
        ({}, plant, "bus 3 upper voltage"),
        ({"buses": 1}, plant, "line 0 loading"),
        ({"load": True}, load, "bus 3 lower voltage"),
        ({"controls": "volt-var=vde4105"}, volt_var, "line 2 loading"),
    ],
    ids=["voltage", "loading", "load", "volt-var"],
)
def test_the_three_sizes_and_the_worst_values(options, rule, limit):
    net = chain()
    table = study(net, **options)
    row = table.iloc[0]
    assert 0 < row["firm_mw"] < row["within_ceiling_mw"] < row["capacity_mw"]
    assert row["ceiling_limit"] == limit
    assert_all_three(table, net, SAMPLES, rule)
    seen = np.array(
        [
            [flow.res_bus.vm_pu.max(), flow.res_bus.vm_pu.min(), flow.res_line.loading_percent.max()]
            for flow in flows(net, SAMPLES, {row["index"]: row["capacity_mw"]}, rule)
        ]
    )
    given = [row["worst_seen"][key]["value"] for key in ("max_vm_pu", "min_vm_pu", "max_loading_percent")]
    assert given == pytest.approx([seen[:, 0].max(), seen[:, 1].min(), seen[:, 2].max()], rel=1e-4)


def test_the_three_sizes_hold_in_outages():
    net = chain(ring=True)
    table = study(net, security=gridro.Security(outages="line.0,line.3"))
    assert table["ceiling_limit"][0] == "bus 3 upper voltage with line 3 out"
    assert table.attrs["outages"] == ["line.0", "line.3"]
    assert_all_three(table, net, SAMPLES, plant, [0, 3])


@pytest.mark.parametrize("out", [[], [3]])
def test_the_three_sizes_can_each_be_built_together(out):
    net = chain(ring=True)
    security = gridro.Security(outages=[f"line.{line}" for line in out] or None)
    table = study(net, buses=[1, 3], together=True, security=security)
    assert (table["within_ceiling_mw"] <= table["capacity_mw"]).all()
    assert_all_three(table, net, SAMPLES, plant, out)
    assert size_text(table["within_ceiling_mw"].sum()) in headline(table).split(". ")[0]


def test_generators_saturate_if_asked():
    net = chain()
    pp.create_gen(net, 2, 0.0, 1.0, min_q_mvar=-0.8, max_q_mvar=0.8)
    table = study(net, security=gridro.Security(enforce_q_lims=True))
    assert study(net)["limit"][0].startswith("gen 0")
    assert_all_three(table, net, SAMPLES, enforce_q_lims=True)


def test_given_limits_replace_the_networks_own():
    free = chain()
    free.bus[["min_vm_pu", "max_vm_pu"]], free.line["max_loading_percent"] = np.nan, np.nan
    table = study(free, security=gridro.Security(voltage_limits="0.96,1.035", loading_limit=100))
    pd.testing.assert_frame_equal(table, study(chain()))
    assert not any("not limited" in note for note in table.attrs["notes"])


def test_a_hard_limit_takes_the_place_of_the_ceiling():
    table = study(chain(), buses=1, security=gridro.Security(hard_loading=150))
    row = table.iloc[0]
    assert (row["limit"], row["ceiling_limit"]) == ("line 0 hard loading", None)
    assert row["within_ceiling_mw"] == row["capacity_mw"]
    assert row["worst_seen"]["max_loading_percent"]["value"] == pytest.approx(150, rel=2e-4)


def test_a_certified_time_series_has_the_same_lesser_sizes_as_its_worst_sample():
    rng, times = np.random.default_rng(0), pd.date_range("2025-01-01", periods=730, freq="12h")
    samples = pd.DataFrame({"time": times, LOAD: rng.uniform(0.6, 1.2, 730), "new": rng.uniform(0, 0.4, 730)})
    samples.loc[400, [LOAD, "new"]] = 0.6, 1.0
    table, net = study(chain(), samples, k=None), chain()
    assert table.attrs["certificate"]["block"] is not None
    assert_at_the_edge(table, "firm_mw", lambda seen: seen.max() == HOLDS, net, samples.loc[[400]])
    assert_at_the_edge(table, "within_ceiling_mw", lambda seen: seen.max() < SEVERE, net, samples.loc[[400]])
    (flow,) = flows(net, samples.loc[[400]], {3: table["capacity_mw"][0]})
    worst = f"reaches {flow.res_line.loading_percent.max():.0f}% loading"
    assert any(worst in note and "hours a year" in note for note in table.attrs["warnings"])


@pytest.mark.parametrize("standby", [0.02, 0.0])
def test_a_load_that_is_seldom_on_leads_with_the_size_within_the_ceiling(standby):
    net, samples = chain(), SAMPLES.assign(new=[1.0, standby, standby, standby])
    table = study(net, samples, load=True)
    assert np.isnan(table["capacity_mw"][0]) == (standby == 0)
    assert table["not_converged"][0] == (standby > 0)
    assert_at_the_edge(table, "firm_mw", lambda seen: seen.max() == HOLDS, net, samples, load)
    assert_at_the_edge(table, "within_ceiling_mw", lambda seen: seen.max() < SEVERE, net, samples, load)
    size = size_text(table["within_ceiling_mw"][0])
    assert f": bus 3 can take {size} of new load without a severe breach." in headline(table)
    (note,) = table.attrs["warnings"]
    assert ("no power flow is found in 1 of 4" if standby else "bus 3 lower voltage") in note
    assert colour(table) == MIXED


def test_loads_that_are_seldom_on_are_within_the_ceiling_together():
    net, samples = chain(), SAMPLES.assign(new=[1.0, 0.0, 0.0, 0.0])
    table = study(net, samples, load=True, buses=[2, 3], together=True)
    assert table["capacity_mw"].isna().all() and (table["firm_mw"] > 0).all()
    assert_at_the_edge(table, "within_ceiling_mw", lambda seen: seen.max() < SEVERE, net, samples, load)


def test_the_end_of_the_power_flow_is_severe():
    net = chain()
    net.bus["min_vm_pu"], net.line["max_loading_percent"] = np.nan, np.nan
    table = study(net, load=True)
    row = table.iloc[0]
    assert row["limit"] == row["ceiling_limit"] == "no power flow"
    assert row["firm_mw"] == row["within_ceiling_mw"] < row["capacity_mw"]
    assert_at_the_edge(table, "within_ceiling_mw", lambda seen: seen.max() < SEVERE, net, SAMPLES, load)


def test_a_grid_that_breaks_a_limit_already_has_no_firm_size():
    net, samples = chain(), SAMPLES.assign(**{LOAD: [0.6, 0.4, 1.2, 6.9]})
    net.line["max_loading_percent"] = 90.0
    assert states(net, samples, {3: 0.0}).tolist() == [HOLDS, HOLDS, HOLDS, BREAKS]
    table = study(net, samples, k=2)
    assert table["firm_mw"][0] == 0 and not any(breach["severe"] for breach in table.attrs["breaches"])
    assert_at_the_edge(table, "within_ceiling_mw", lambda seen: seen.max() < SEVERE, net, samples)
    assert "no size is, since a limit breaks with nothing new" in hosting_summary(table)


@pytest.mark.parametrize("k", [3, 4])
def test_a_grid_that_is_past_its_ceiling_already_says_so_first(k):
    net, samples = chain(), SAMPLES.assign(**{LOAD: [0.6, 0.4, 1.2, 9.0]})
    table = study(net, samples, k=k)
    assert table["within_ceiling_mw"][0] == table["firm_mw"][0] == 0
    assert (table["capacity_mw"][0] > 0) == (k == 3)
    worst = list(flows(net, samples, {3: 0.0}))[-1].res_line.loading_percent.max()
    assert "severe breach" in (first := headline(table).split(". ")[0]) and f"reaches {worst:.0f}%" in first
    assert colour(table) == BAD


def test_many_suspects_give_the_lesser_sizes_of_the_worst_sample():
    samples = mild(600).assign(new=lambda table: 0.4 * table["new"])
    samples.loc[77] = 0.5, 1.0
    table, net = study(chain(), samples, k=480), chain()
    assert_at_the_edge(table, "firm_mw", lambda seen: seen.max() == HOLDS, net, samples.loc[[77]])
    assert_at_the_edge(table, "within_ceiling_mw", lambda seen: seen.max() < SEVERE, net, samples.loc[[77]])


def mild(count=100):
    rng = np.random.default_rng(0)
    return pd.DataFrame({LOAD: rng.uniform(0.5, 1.0, count), "new": rng.uniform(0.1, 1.0, count)})


def test_only_a_certified_study_with_no_severe_breach_is_green():
    table = study(chain(), mild(), k=None, buses=[2, 3])
    assert (table["within_ceiling_mw"] == table["capacity_mw"]).all() and table.attrs["warnings"] == []
    assert (table["firm_mw"] < table["capacity_mw"]).all() and table["ceiling_limit"].isna().all()
    assert colour(table) == GOOD and "ceiling" not in headline(table)
    assert colour(study(chain(), mild(), k=None, buses=[2, 3], together=True)) == MIXED
    summer = mild(400).assign(time=pd.date_range("2025-04-01", periods=400, freq="12h"))
    table = study(chain(), summer, k=None)
    assert table.attrs["certificate"] and colour(table) == MIXED and "is not covered" in headline(table)


def test_a_size_is_never_rounded_up():
    assert [size_text(mw) for mw in (0.26199, 0.262, 9.999, 1234.5)] == [
        "261 kW",
        "262 kW",
        "9.99 MW",
        "1,230 MW",
    ]


def test_the_command_takes_the_security_options(tmp_path):
    pp.to_json(chain(ring=True), tmp_path / "grid.json")
    SAMPLES.to_csv(tmp_path / "samples.csv", index=False)
    given = [
        "hosting",
        tmp_path / "grid.json",
        "--samples",
        tmp_path / "samples.csv",
        "--out",
        tmp_path / "out",
    ]
    given += [
        "--profile",
        "new",
        "--buses",
        "3",
        "--k",
        "3",
        "--outages",
        "all",
        "--hard-voltage",
        "0.9,1.05",
    ]
    outcome = CliRunner().invoke(app, list(map(str, given)), catch_exceptions=False)
    (row,) = json.loads((tmp_path / "out/hosting.json").read_text())["buses"]
    assert row["limit"] == "bus 3 hard upper voltage with line 3 out"
    assert "any one of these out: line 0, line 1" in outcome.stdout
    assert pd.read_csv(tmp_path / "out/hosting.csv")["firm_mw"][0] == pytest.approx(row["firm_mw"])


def test_the_map_marks_the_limits_and_keeps_the_slack_apart():
    net = gridro.load_network("mv-rural")
    table = gridro.hosting(net, "mv-rural", profile="wind", buses=[2, 15], k=500)
    drawing, ax = table.attrs["drawing"], gridro.plot(table, ax=Figure().add_subplot())
    places = np.array(drawing["places"]) / np.ptp(drawing["places"], axis=0)
    apart = cdist(places[drawing["slacks"]], np.delete(places, drawing["slacks"], axis=0))
    assert drawing["own_coordinates"] and apart.min() > 0.02
    named = {" ".join(text.get_text().split()) for text in ax.texts}
    assert named == {"2", "15"} | set(table["ceiling_limit"].fillna(table["limit"]))


@pytest.mark.parametrize("name", ["hosting", "hosting-together"])
def test_a_study_that_was_saved_with_one_size_still_reads(name):
    saved = json.loads((substation.SAVED / name / "hosting.json").read_text(encoding="utf-8"))
    table = pd.DataFrame(saved.pop("buses"))
    table.attrs = saved
    for text in (hosting_summary(table), hosting_page(table)):
        assert "can take" in text and "Firm" not in text and GOOD not in text


def renewables():
    net = chain()
    for name, profile in (("Barn", "PV3"), ("Field", "PV7"), ("Hill", "WP4"), ("Village", "lv_rural1")):
        pp.create_sgen(net, 1, 0.1, name=name, profile=profile, type="PV")
    rng = np.random.default_rng(0)
    peaks = {f"sgen.{index}.p_mw": peak for index, peak in enumerate([0.1, 0.2, 0.3, 0.4])}
    return net, pd.DataFrame({column: rng.uniform(0, peak, 60) for column, peak in peaks.items()})


@pytest.mark.parametrize(("profile", "index"), [("pv", 1), ("Solar", 1), ("wind", 2), ("pv3", 0)])
def test_a_profile_is_found_by_what_the_plants_follow(profile, index):
    net, samples = renewables()
    table, column = study(net, samples, profile=profile, k=55), f"sgen.{index}.p_mw"
    pd.testing.assert_frame_equal(table, study(net, samples, profile=column, k=55))
    assert column in hosting_summary(table)


def test_a_column_or_a_unit_of_that_name_comes_first():
    net, samples = renewables()
    expected = study(net, samples, profile="Barn", k=55)
    pd.testing.assert_frame_equal(
        study(net, samples.assign(pv=samples["sgen.0.p_mw"]), profile="pv", k=55), expected
    )
    net.sgen.loc[0, "name"] = "Wind"
    pd.testing.assert_frame_equal(study(net, samples, profile="wind", k=55), expected)


@pytest.mark.parametrize(
    ("profile", "words"),
    [("wnd", "Did you mean wind"), ("Feild", "Did you mean Field"), ("hydro", "follow pv, wind, PV3, PV7")],
)
def test_a_wrong_profile_leads_to_a_right_one(profile, words):
    net, samples = renewables()
    with pytest.raises(gridro.InputError, match=words):
        study(net, samples, profile=profile)


def test_a_simbench_grid_with_no_wind_plant_takes_the_data_sets_wind():
    simbench = pytest.importorskip("simbench")
    inputs, values, (note,) = read_with_profile("1-LV-rural1--0-sw", "profiles", "wind", False, Problems())
    published = pd.read_csv(f"{simbench.complete_data_path(0)}/RESProfile.csv", sep=";", usecols=["WP4"])
    assert values == pytest.approx(published["WP4"].to_numpy()) and len(values) == len(inputs.samples)
    assert "SimBench's WP4" in note
