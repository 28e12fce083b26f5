"""Dispatch with control rules: the cost that it reaches, and what it keeps."""

import numpy as np
import pandapower as pp
import pytest
from scipy.optimize import brentq

import gridro
from gridro.opf.dispatch.settings import SETTINGS
from tests.grid.feeders import pv_feeder
from tests.grid.reference import bundled, generator, line_net

# Expected costs at k = 962 with each limit alone, by an independent trust-region LP over the parameters.
NO_CONTROL = {"mv-rural": -384.94, "lv-rural": -11.927}


@pytest.mark.parametrize(
    ("name", "controls", "reference"),
    [
        ("lv-rural", "share=equal", -9.000),
        ("lv-rural", "share", -9.024),
        ("lv-rural", "cap=equal", -10.736),
        ("lv-rural", "cap", -10.750),
        ("mv-rural", "cap", -350.90),
        ("mv-rural", "cap,volt-var=vde4105", -371.35),
        ("mv-rural", "taps", -384.62),
    ],
)
def test_the_reference_costs_are_met(name, controls, reference):
    net = gridro.load_network(name)
    net.sgen["max_q_mvar"] = 0.33 * net.sgen.max_p_mw if "volt-var" in controls else 0.0
    net.sgen["min_q_mvar"] = -net.sgen.max_q_mvar
    result = gridro.solve(net, bundled(name), controls=controls, method="naive", k=962)
    assert result.no_control["expected_cost"] == pytest.approx(NO_CONTROL[name], abs=5e-3)
    assert result.objective - NO_CONTROL[name] <= 1.05 * (reference - NO_CONTROL[name])
    assert result.training["worst_limit_rate"] >= 0.962
    if controls == "taps":
        assert [row["tap_pos"] for row in result.taps] == [2, 2]
        assert result.energy["curtailed_mw"] == 0


@pytest.mark.parametrize("seed", range(10))
def test_adding_a_rule_that_may_do_nothing_never_raises_the_cost(seed):
    net, samples = pv_feeder(seed, count=80, q_range=0.15 * (seed % 2))
    added = ("taps", "volt-var", "volt-watt", "taps", "share", "volt-var")[seed % 6]
    alone, both = (gridro.solve(net, samples, controls=c, k=76).objective for c in ("cap", f"cap,{added}"))
    assert both <= alone + 0.005 * abs(alone)


def one_plant(count):
    net = line_net(km=10.0, max_loading_percent=100.0)
    net.bus["max_vm_pu"] = 1.03
    generator(net, 1, 9.0, 0.0)
    pp.create_load(net, 1, 1.0)
    rng = np.random.default_rng(0)
    samples = gridro.make_samples(net, count).assign(
        **{
            "sgen.0.p_mw": 9 * rng.beta(1, 2, count),
            "load.0.p_mw": rng.uniform(0, 1, count),
            "load.0.q_mvar": 0.0,
        }
    )
    return net, samples


def most_export(net, value, bound):
    """By runpp, the net injection at which `value` reaches its bound."""

    def excess(power):
        net.sgen["p_mw"], net.load["p_mw"] = power, 0.0
        pp.runpp(net, numba=False)
        return value(net) - bound

    return brentq(excess, 0.0, 9.0)


@pytest.mark.parametrize(("count", "method"), [(200, "dro"), (200, "joint"), (4000, "naive")])
def test_the_cap_is_the_highest_that_breaks_only_the_allowed_samples(count, method):
    net, samples = one_plant(count)
    result = gridro.solve(net, samples, controls="cap", method=method)
    room = most_export(net, lambda net: net.res_bus.vm_pu[1], 1.03) + samples["load.0.p_mw"]
    highest = np.sort(room[samples["sgen.0.p_mw"] > room])[count - result.k]
    assert result.setpoints.cap_mw[1] == pytest.approx(highest, rel=1e-3)


@pytest.mark.parametrize("security", [{"hard_voltage": (0.9, 1.031)}, {"hard_loading": 60}])
@pytest.mark.parametrize("controls", [None, "cap"])
def test_a_hard_limit_holds_in_every_sample(security, controls):
    net, samples = one_plant(200)
    result = gridro.solve(net, samples, controls=controls, k=150, security=gridro.Security(**security))
    if "hard_voltage" in security:
        most, seen = most_export(net, lambda net: net.res_bus.vm_pu[1], 1.031), ("max_vm_pu", 1.031)
    else:
        most, seen = (
            most_export(net, lambda net: net.res_line.loading_percent[0], 60),
            ("max_loading_percent", 60),
        )
    row = result.setpoints.iloc[1]
    given = np.minimum(row.share * samples["sgen.0.p_mw"], row.get("cap_mw", np.inf))
    assert most * (1 - 2e-3) <= (given - samples["load.0.p_mw"]).max() <= most * (1 + 1e-6)
    assert result.training["worst_seen"][seen[0]]["value"] == pytest.approx(seen[1], rel=2e-3)
    assert result.training["hard_limit_rate"] == 1.0
    assert "hard" in result.binding[0]["limit"]


def test_working_on_a_subset_does_not_bias_the_expected_cost(monkeypatch):
    """The best Q trades losses in all samples against curtailment in the worst, so a bias would move it."""
    net, samples = pv_feeder(count=2400, q_range=0.6)
    on_subset = gridro.solve(net, samples, controls="cap", method="naive")
    monkeypatch.setitem(vars(SETTINGS.search), "many_samples", 10**9)
    on_all = gridro.solve(net, samples, controls="cap", method="naive")
    free = on_all.no_control["expected_cost"]
    assert on_subset.objective - free == pytest.approx(on_all.objective - free, rel=0.03)


@pytest.mark.parametrize("method", ["moment", "nominal"])
def test_rules_work_with_the_methods_that_do_not_count_samples(method):
    net, samples = pv_feeder(count=40, q_range=0.0)
    net.bus["max_vm_pu"] = 1.03
    result = gridro.solve(net, samples, controls="cap,taps", method=method)
    assert result.status == "feasible"
    assert result.buses.vm_pu.max() <= 1.03 + 1e-6
    assert (result.training["joint_rate"] == 1.0) == (method == "moment")


def test_a_plant_with_a_limit_below_its_samples_is_curtailed_from_that_limit():
    net, samples = one_plant(200)
    net.sgen["max_p_mw"] = 6.0
    share = gridro.solve(net, samples, k=200).setpoints.share[1]
    room = most_export(net, lambda net: net.res_bus.vm_pu[1], 1.03) + samples["load.0.p_mw"]
    assert share == pytest.approx((room / samples["sgen.0.p_mw"]).min(), rel=1e-3)


def test_a_default_solve_that_curtails_points_to_caps(lv_solution):
    assert any("--controls cap" in note for note in lv_solution.warnings)
    assert lv_solution.controls == []
    assert lv_solution.expected_cost > lv_solution.objective
