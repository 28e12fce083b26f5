import copy
import json

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.optimize import OptimizeResult
from typer.testing import CliRunner

import gridro
from gridro import lp
from gridro.cli.app import app
from gridro.evaluation.bounds import rate_lower_bound
from gridro.studies.hosting import bracket, connection, search, study
from tests.grid.reference import kept, line_net

PV = "sgen.0.p_mw"
FEW = {"reliability": 0.4, "confidence": 0.6}  # 2 of 3 samples


@pytest.fixture(scope="module")
def feeder():
    """Loading sets the capacity of bus 1, and voltage that of bus 3."""
    net = line_net(4, km=4.0, max_loading_percent=100.0)
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.96, 1.03
    pp.create_load(net, 2, 1.0, 0.2, name="School")
    pp.create_sgen(net, 3, 0.5, name="Roof PV")
    return net


def draws(count, seed=0):
    rng = np.random.default_rng(seed)
    return pd.DataFrame({"load.0.p_mw": rng.uniform(0.3, 1.5, count), PV: rng.uniform(0.1, 0.8, count)})


def held(net, samples, sizes, rule=lambda p, vm: p):
    """By runpp, in how many samples the limits hold. `rule` gives the P + jQ of a new plant of 1 MW."""
    net, count = copy.deepcopy(net), 0
    buses, sizes = list(sizes), np.array(list(sizes.values()))
    new = pp.create_sgens(net, buses, 0.0)
    for load, own in samples.to_numpy():
        net.load.loc[0, ["p_mw", "q_mvar"]], net.sgen.loc[0, "p_mw"] = (load, load / 5), own
        vm, given = net.bus.max_vm_pu[buses].to_numpy(), np.inf
        while np.abs(given - (given := sizes * rule(own / samples[PV].max(), vm) + 0j)).max() > 1e-3:
            net.sgen.loc[new, "p_mw"], net.sgen.loc[new, "q_mvar"] = given.real, given.imag
            pp.runpp(net, numba=False)
            vm = vm + 0.7 * (net.res_bus.vm_pu[buses].to_numpy() - vm)
        count += kept(net).all()
    return count


def test_capacities_agree_with_bisection_by_runpp(feeder):
    samples = draws(3)
    table = gridro.hosting(feeder, samples, profile=PV, **FEW).set_index("index")
    assert table.attrs["k"] == 2
    assert table["limit"].tolist() == [None, "line 0 loading", "bus 3 upper voltage", "bus 3 upper voltage"]
    assert np.isnan(table["capacity_mw"][0])
    for bus in (1, 3):
        low, high = 0.0, 10.0
        while high - low > 0.008 * high:
            middle = (low + high) / 2
            low, high = (middle, high) if held(feeder, samples, {bus: middle}) >= 2 else (low, middle)
        assert table["capacity_mw"][bus] == pytest.approx((low + high) / 2, rel=0.005)


def vde4105(p, vm):
    return p + 1j * np.interp(vm, [0.93, 0.97, 1.03, 1.07], [0.33, 0, 0, -0.33])


@pytest.mark.parametrize(
    ("options", "rule"),
    [
        ({"load": True}, lambda p, vm: -p),
        ({"controls": "cap=0.7"}, lambda p, vm: min(p, 0.7)),
        ({"controls": ["cap=0.9", "volt-var=vde4105"]}, lambda p, vm: vde4105(min(p, 0.9), vm)),
    ],
    ids=["load", "cap", "curve"],
)
def test_loads_and_rules_are_at_the_edge_by_runpp(feeder, options, rule):
    net, samples = copy.deepcopy(feeder), draws(2)
    net.bus["max_vm_pu"] = 1.045  # beyond the dead band
    table = gridro.hosting(net, samples, profile=PV, buses=[2, 3], k=2, **options)
    size = table["capacity_mw"].iloc[1]
    assert held(net, samples, {3: 0.998 * size}, rule) == 2
    assert held(net, samples, {3: 1.002 * size}, rule) < 2


def test_a_curve_and_a_voltage_dependent_load_act_together(feeder):
    net, samples = copy.deepcopy(feeder), draws(1)
    net.bus["max_vm_pu"], net.load["const_z_p_percent"] = 1.045, 100.0
    size = gridro.hosting(net, samples, profile=PV, buses=3, k=1, controls="volt-var=vde4105").capacity_mw[0]
    assert [held(net, samples, {3: factor * size}, vde4105) for factor in (0.998, 1.002)] == [1, 0]


def test_wrong_guesses_and_wrong_suspects_change_no_capacity(feeder, monkeypatch):
    samples, rng = draws(200), np.random.default_rng(0)
    right = gridro.hosting(feeder, samples, profile=PV)

    class Misled(search.CapacitySearch):
        def find(self, connection, plan):
            self._order = np.argsort(connection.unit.profile)
            return super().find(connection, plan)

    monkeypatch.setattr(bracket, "_roots", lambda _, margins: rng.uniform(0.01, 100.0, margins[0].shape))
    monkeypatch.setattr(study, "CapacitySearch", Misled)
    pd.testing.assert_frame_equal(gridro.hosting(feeder, samples, profile=PV), right, check_exact=True)
    assert (right["joint_rate"][1:] == right.attrs["k"] / 200).all()


def test_a_bus_takes_few_scans(feeder, monkeypatch):
    scans, scan = [], connection.scan
    monkeypatch.setattr(connection, "scan", lambda *given, **named: scans.append(scan(*given, **named)))
    gridro.hosting(feeder, draws(200), profile=PV, buses="1,2,3")
    assert len(scans) <= 3 * (9 + 4)  # for the capacity and the firm size. Bisection takes over 20 for each.


def secured(net, samples, buses, k, together=False, **security):
    options = {"buses": buses, "k": k, "together": together, "security": gridro.Security(**security)}
    return gridro.hosting(net, samples, profile=PV, **options)


@pytest.mark.parametrize("together", [False, True])
def test_outages_limit_capacities_by_runpp(feeder, together):
    ring, samples = copy.deepcopy(feeder), draws(3)
    pp.create_line_from_parameters(ring, 0, 3, 2.0, 0.3, 0.3, 10.0, 0.4, max_loading_percent=100.0)
    sites = secured(ring, samples, [2, 3], 2, together, outages=("line.1", "line.3"))
    assert sites["limit"][0].endswith("with line 3 out")
    sizes = dict(zip([2, 3], sites["capacity_mw"], strict=True)) if together else {3: sites["capacity_mw"][1]}

    def holds(factor, out):
        net = copy.deepcopy(ring)
        net.line.loc[out, "in_service"] = False
        return held(net, samples, {bus: factor * size for bus, size in sizes.items()}) >= 2

    assert all(holds(0.998, out) for out in ([], [1], [3]))
    assert not holds(1.002, [3])


def test_an_outage_that_cuts_a_site_off_is_skipped_for_that_site_alone(feeder):
    net, samples = copy.deepcopy(feeder), draws(3)
    pp.create_bus(net, 20.0, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_line_from_parameters(net, 1, 4, 0.1, 0.3, 0.3, 10.0, 0.4, max_loading_percent=100.0)
    sites = secured(net, samples, [1, 4], 2, outages=("line.3",), outage_loading=50.0)
    assert sites["limit"].tolist() == ["line 0 loading with line 3 out", "line 0 loading"]
    assert any("skipped while a new unit is there: line 3" in note for note in sites.attrs["warnings"])


@pytest.mark.parametrize("together", [False, True])
def test_a_hard_limit_holds_in_every_sample_by_runpp(feeder, together):
    samples, wide = draws(6), copy.deepcopy(feeder)
    wide.bus["max_vm_pu"], wide.line["max_loading_percent"] = 1.035, np.inf
    sites = secured(feeder, samples, [2, 3], 1, together, hard_voltage=(0.9, 1.035))
    assert sites["limit"][1] == "bus 3 hard upper voltage"
    sizes = dict(zip([2, 3], sites["capacity_mw"], strict=True)) if together else {3: sites["capacity_mw"][1]}
    counts = [held(wide, samples, {bus: f * size for bus, size in sizes.items()}) for f in (0.998, 1.002)]
    assert counts[0] == 6 > counts[1]


def test_a_hard_limit_that_breaks_already_leaves_no_capacity(feeder):
    sites = secured(feeder, draws(20), [3], 1, hard_voltage=(0.995, 1.1))
    assert sites.attrs["status"] == "infeasible" and "a hard limit breaks" in sites.attrs["message"]
    assert sites["capacity_mw"][0] == 0 and "hard lower voltage" in sites["limit"][0]


def test_the_rules_leave_other_plants_alone_and_those_keep_their_limit(feeder):
    net, samples = copy.deepcopy(feeder), draws(60)
    net.sgen["controllable"], net.sgen["max_p_mw"], net.sgen["scaling"] = True, 0.3, 0.5
    given = samples.assign(sun=samples[PV], **{PV: (0.5 * samples[PV]).clip(upper=0.3)})
    samples["sgen.0.q_mvar"], given["sgen.0.q_mvar"] = 0.2, 0.1
    options = {"buses": 3, "controls": "cap=0.5,volt-var=vde4105"}
    expected = gridro.hosting(feeder, given, profile="sun", **options)["capacity_mw"][0]
    assert gridro.hosting(net, samples, profile=PV, **options)["capacity_mw"][0] == pytest.approx(expected)


def test_a_failed_linear_program_is_not_called_an_optimum(feeder, monkeypatch):
    monkeypatch.setattr(lp, "linprog", lambda *_, **__: OptimizeResult(success=False, message="stalled"))
    (note,) = gridro.hosting(feeder, draws(60), profile=PV, buses=[2, 3], together=True).attrs["warnings"]
    assert "linear program failed" in note and "optimum" not in note


def test_sites_together_leave_no_room_by_runpp():
    net, samples = line_net(2, km=1.0, max_loading_percent=100.0), draws(2)
    net.bus["max_vm_pu"] = 1.03
    pp.create_buses(net, 2, 20.0, min_vm_pu=0.9, max_vm_pu=1.03)
    for bus, km in ((2, 9.0), (3, 14.0)):
        pp.create_line_from_parameters(net, 1, bus, km, 0.3, 0.3, 10.0, 0.2, max_loading_percent=100.0)
    pp.create_load(net, 1, 1.0, 0.2)
    pp.create_sgen(net, 2, 0.5)
    table = gridro.hosting(net, samples, profile=PV, buses=[0, 2, 3], together=True, k=2).set_index("index")
    sizes = table["capacity_mw"][[2, 3]]
    assert np.isnan(table["capacity_mw"][0])
    assert table["alone_mw"].max() < sizes.sum() < table["alone_mw"].sum()
    assert table["limit"][[2, 3]].tolist() == ["bus 2 upper voltage", "bus 3 upper voltage"]
    assert held(net, samples, dict(sizes)) == 2
    for shift in (-0.2, 0.0, 0.2):
        assert held(net, samples, dict(1.005 * sizes + [shift, -shift])) < 2
    assert table.attrs["certificate"] is None and "fitted" in table.attrs["warnings"][0]


def test_together_moves_all_to_the_site_that_takes_most(feeder):
    table = gridro.hosting(feeder, draws(60), profile=PV, buses=[2, 3], together=True)
    assert table["capacity_mw"].tolist() == pytest.approx([table["alone_mw"][0], 0.0], rel=1e-3, abs=1e-6)


def days(count, rows=4):
    samples = draws(count).loc[np.arange(count).repeat(rows)] + 0.1 * draws(count * rows, 1).to_numpy()
    times = pd.date_range("2024-01-01", periods=count * rows, freq=f"{24 // rows}h")
    return samples.assign(time=times).reset_index(drop=True)


def test_a_time_series_is_certified_in_days(feeder):
    samples = days(150)
    table = gridro.hosting(feeder, samples, profile=PV, buses=3)
    rows = gridro.hosting(feeder, samples, profile=PV, buses=3, block="none")
    assert table.attrs["certificate"]["blocks"] == 150 and rows.attrs["certificate"] is None
    assert table["capacity_mw"][0] < rows["capacity_mw"][0]

    def bound(size):
        more = samples.assign(**{PV: samples[PV] * (1 + size / samples[PV].max())})
        good = (gridro.power_flow(feeder, more).vm_pu <= 1.03 + 1e-7).all(axis=1).to_numpy()
        return rate_lower_bound(good.reshape(150, 4).sum(axis=1), np.full(150, 4), 0.95)

    assert bound(table["capacity_mw"][0]) >= 0.95 > bound(1.001 * table["capacity_mw"][0])


def test_too_few_days_certify_nothing(feeder):
    table = gridro.hosting(feeder, days(20), profile=PV, buses=3)
    assert table["capacity_mw"][0] > 0 and table.attrs["certificate"] is None
    assert any("59 days, and the samples have 20" in note for note in table.attrs["warnings"])


def test_the_profile_may_be_named_as_in_the_table(feeder):
    samples = draws(60)
    named = pd.DataFrame({"School (kW)": 1e3 * samples["load.0.p_mw"], "Roof PV (kW)": 1e3 * samples[PV]})
    expected = gridro.hosting(feeder, samples, profile=PV, buses=3)["capacity_mw"][0]
    for table, profile in [
        (named, "Roof PV"),
        (named, "Roof PV (kW)"),
        (named, PV),
        (samples.assign(sunshine=7 * samples[PV]), "sunshine"),
    ]:
        found = gridro.hosting(feeder, table, profile=profile, buses=3)
        assert found["capacity_mw"][0] == pytest.approx(expected, rel=2e-4)
        assert found.attrs["warnings"] == []
    assert gridro.hosting(feeder, samples, profile="flat", buses=3)["capacity_mw"][0] <= expected


def test_no_limit_is_null(feeder):
    free, samples = copy.deepcopy(feeder), draws(100)
    free.bus[["min_vm_pu", "max_vm_pu"]], free.line["max_loading_percent"] = np.nan, np.nan
    table = gridro.hosting(free, samples, profile=PV)
    assert table["capacity_mw"].isna().all() and "no limits" in table.attrs["warnings"][0]
    rare = samples.assign(**{PV: np.where(np.arange(100) == 7, 0.5, 0.0)})
    assert gridro.hosting(feeder, rare, profile=PV, buses=3)["capacity_mw"].isna().all()


def test_a_slack_limit_and_a_collapse_set_capacities(feeder):
    net, samples = copy.deepcopy(feeder), draws(60)
    net.ext_grid["min_p_mw"] = -2.0
    row = gridro.hosting(net, samples, profile="flat", buses=0).iloc[0]
    assert row["limit"] == "ext_grid 0 lower P"
    assert row["capacity_mw"] == pytest.approx(2 + (samples["load.0.p_mw"] - samples[PV]).min(), abs=0.01)
    net.bus["min_vm_pu"], net.line["max_loading_percent"] = np.nan, np.nan
    assert (
        gridro.hosting(net, draws(3), profile="flat", buses=3, load=True, k=3)["limit"][0] == "no power flow"
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"buses": [1, 9]}, "no energised bus 9"),
        ({"buses": "one"}, "whole number"),
        ({"samples": draws(60).assign(**{PV: 0.0})}, "zero in every sample"),
        ({"profile": "Wind"}, "no column of active power"),
        ({"profile": None}, "or flat"),
        ({"controls": "cap"}, "tunes nothing"),
        ({"controls": "taps"}, "tunes nothing"),
        ({"controls": "cap=0.7", "load": True}, "not for a load"),
        ({"samples": draws(20)}, "at least 59"),
        ({"samples": draws(60).assign(other=1.0)}, "other"),
        ({"samples": draws(60).assign(sun=[np.nan, *[1.0] * 59]), "profile": "sun"}, "^Missing value"),
    ],
)
def test_bad_input_is_refused(feeder, options, words):
    with pytest.raises(gridro.InputError, match=words):
        gridro.hosting(feeder, **{"samples": draws(60), "profile": PV} | options)


def command(folder, net, *options):
    pp.to_json(net, folder / "grid.json")
    draws(60).to_csv(folder / "samples.csv", index=False)
    given = [folder / "grid.json", "--samples", folder / "samples.csv", "--profile", PV, *options]
    return CliRunner().invoke(app, ["hosting", *map(str, given)], catch_exceptions=False)


def test_the_command_writes_names_as_text(feeder, tmp_path):
    net = copy.deepcopy(feeder)
    net.bus["name"] = ["a", "=1+1", "<script>x</script>", "$x^$"]
    outcome = command(tmp_path, net, "--json", "--out", tmp_path / "out")
    document = json.loads(outcome.stdout)
    assert outcome.exit_code == 0 and document == json.loads((tmp_path / "out/hosting.json").read_text())
    assert document["k"] == 60 and document["certificate"]["certified"] and "drawing" not in document
    assert [document["buses"][0][key] for key in ("index", "capacity_mw", "limit")] == [0, None, None]
    assert pd.read_csv(tmp_path / "out/hosting.csv")["name"][1] == "'=1+1"
    page = (tmp_path / "out/hosting.html").read_text(encoding="utf-8")
    assert "&lt;script&gt;" in page and "<script" not in page
    text = command(tmp_path, net).stdout
    assert "no limit" in text and "95% for each bus" in text


def test_a_grid_that_already_fails_says_so(feeder, tmp_path):
    net = copy.deepcopy(feeder)
    net.bus.loc[2, "min_vm_pu"] = 0.995
    outcome = command(tmp_path, net, "--out", tmp_path / "out")
    assert outcome.exit_code == 1 and "already fails" in outcome.stdout.splitlines()[0]
    document = json.loads((tmp_path / "out/hosting.json").read_text())
    assert {(row["capacity_mw"], row["limit"]) for row in document["buses"]} == {(0, "bus 2 lower voltage")}
    assert document["status"] == "infeasible" and document["certificate"] is None


def test_the_map_colours_each_bus_by_its_capacity(feeder):
    table = gridro.hosting(feeder, draws(60), profile=PV)
    ax = gridro.plot(table, ax=Figure().add_subplot())
    (dots,) = [each for each in ax.collections if each.get_array() is not None]
    assert dots.get_clim() == (table["capacity_mw"].min(), table["capacity_mw"].max())
    assert dots.get_array().tolist() == table["capacity_mw"][1:].tolist()
    bars = gridro.plot(table, "bars", Figure().add_subplot()).patches
    assert [bar.get_height() for bar in bars] == sorted(table["capacity_mw"][1:])
