"""Preventive N-1 security, against runpp with each branch out of service."""

import copy

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from scipy.optimize import linprog
from scipy.stats import norm

import gridro
from gridro import Security
from gridro.errors import InputError
from gridro.evaluation.flows import scenario_flows
from gridro.grid.flows import solved_blocks
from gridro.grid.limits.limit import TOLERANCE
from tests.grid.reference import gaussian, generator, kept, line_net, replay, restored, shared_case9, states

ALL = Security(outages="all")
INFEASIBLE = 2  # a status of linprog


def double_circuit(load=9.0, most=5.0):
    """Two lines that each carry 6.9 MW, the second of them longer, and a dear generator at the load."""
    net = line_net(max_loading_percent=100.0)
    pp.create_line_from_parameters(net, 0, 1, 4.0, 0.3, 0.3, 10.0, 0.2, max_loading_percent=100.0)
    pp.create_load(net, 1, load)
    generator(net, 1, most, 50.0)
    return net


def ring():
    """Four buses in a ring, with a load and a generator on either side of the source."""
    net = line_net(4, max_loading_percent=100.0)
    pp.create_line_from_parameters(net, 3, 0, 3.0, 0.3, 0.3, 10.0, 0.2, max_loading_percent=100.0)
    net.line["max_i_ka"] = [0.4, 0.1, 0.1, 0.4]
    pp.create_loads(net, [1, 3], 5.5)
    generator(net, 1, 6.0, 50.0)
    generator(net, 3, 6.0, 40.0)
    return net


def failed(net, outage):
    net = copy.deepcopy(net)
    if outage:
        table, index = outage.split(".")
        if "parallel" in net[table] and net[table].parallel[int(index)] > 1:
            net[table].loc[int(index), "parallel"] -= 1
        else:
            net[table].loc[int(index), "in_service"] = False
    return net


def after(net, result, outage, **options):
    """The network with a result's setpoints, solved in an outage."""
    net = copy.deepcopy(net)
    result.apply(net)
    net = failed(net, outage)
    pp.runpp(net, numba=False, tolerance_mva=1e-9, **options)
    return net


def replay_outages(net, result, samples, outages):
    return np.hstack([replay(failed(net, outage), result, samples) for outage in ["", *outages]])


def test_every_kind_of_outage_has_the_voltages_of_runpp():
    net = pp.create_empty_network()
    high, middle, far, low, stub, end = (
        pp.create_bus(net, kv, min_vm_pu=0.9, max_vm_pu=1.1) for kv in (110, 20, 20, 10, 20, 20)
    )
    pp.create_ext_grid(net, high)
    pp.create_transformer3w(net, high, middle, low, "63/25/38 MVA 110/20/10 kV")
    pp.create_transformer(net, high, far, "25 MVA 110/20 kV")
    net.trafo["shift_degree"] = net.trafo3w["shift_mv_degree"] = net.trafo3w["shift_lv_degree"] = 150.0
    for ends in ((middle, far), (far, stub), (middle, far), (far, end)):
        pp.create_line(net, *ends, 3.0, "NA2XS2Y 1x240 RM/25 12/20 kV")
    pp.create_switch(net, far, 2, "l", closed=False)
    pp.create_shunt(net, stub, -0.5)
    pp.create_loads(net, [middle, far, end], [4.0, 3.0, 1.0], [1.0, 1.0, 0.2])
    result, samples = gridro.solve(net, security=ALL), gaussian(2, load_0_p_mw=(4.0, 1.0))

    assert sorted(result.outages) == ["line.0", "line.1", "line.2", "trafo.0", "trafo3w.0"]
    assert any("skipped: line 3." in note for note in result.warnings)
    case, point = restored(result, samples)
    for operating in case.operating_cases:
        ((_, _, solved),) = solved_blocks(case, point, operating)
        own = np.abs(solved.states.voltage[case.grid.buses[:, 1]]).T
        expected = np.array(
            [s.res_bus.vm_pu.copy() for s in states(failed(net, operating.label), result, samples)]
        )
        live = np.isfinite(expected)
        assert own[live] == pytest.approx(expected[live], abs=1e-7)
        voltage_limits = (operating.limits.kind == "voltage").sum()
        assert voltage_limits == 2 * (live[0].sum() - (operating is not case.intact))


def test_an_outage_may_leave_two_islands_that_each_have_a_slack():
    net = line_net(4, max_loading_percent=100.0)
    pp.create_ext_grid(net, 3)
    pp.create_loads(net, [1, 2], [3.0, 2.0])
    samples = pd.DataFrame({"load.0.p_mw": [4.0, 5.5]})
    result = gridro.solve(net, security=ALL)
    assert result.outages == ["line.0", "line.1", "line.2"]
    holds = replay_outages(net, result, samples, result.outages)
    assert 0 < result.validate(samples)["joint_rate"] == holds.all(axis=1).mean() < 1


def test_an_unknown_branch_is_refused():
    net = double_circuit()
    pp.create_line(net, 0, 1, 1.0, "NAYY 4x50 SE", in_service=False)
    with pytest.raises(InputError, match=r"no such branch in service.*line\.0") as refusal:
        gridro.solve(net, security=Security(outages="all,line.7,trafo.0,line,load.0,line.2,line.-1"))
    assert "'line.7', 'trafo.0', 'line', 'load.0', 'line.2', 'line.-1'" in str(refusal.value)


def test_on_a_radial_feeder_no_outage_is_left():
    net = line_net(3)
    pp.create_load(net, 2, 1.0)
    result = gridro.solve(net, security=ALL)
    assert (result.status, result.outages) == ("optimal", [])
    assert "line 0, line 1" in result.warnings[0]
    assert "intact network alone" in result.warnings[1]


@pytest.mark.parametrize("loading", [None, 120.0])
def test_the_plain_opf_just_keeps_the_worst_outage(loading):
    net = double_circuit()
    result = gridro.solve(net, security=Security(outages="all", outage_loading=loading))
    (binding,) = result.binding
    assert (binding["limit"], binding["outage"]) == ("line 1 loading with line 0 out", "line.0")
    assert binding["bound"] == (loading or 100) == pytest.approx(binding["at_mean"], abs=1e-4)
    assert after(net, result, "line.0").res_line.loading_percent[1] == pytest.approx(loading or 100, abs=1e-4)
    assert kept(after(net, result, "")).all()
    assert gridro.solve(net).objective < result.lower_bound <= result.objective


def test_prices_with_outages_are_the_slopes_of_the_cost():
    def cost(load=9.0, loading=110.0):
        return gridro.solve(double_circuit(load), security=Security(outages="all", outage_loading=loading))

    result = cost()
    assert result.buses.price_per_mw[1] == pytest.approx(
        (cost(9.01).objective - result.objective) / 0.01, rel=1e-3
    )
    saved = (result.objective - cost(loading=110.1).objective) / 0.1
    assert result.binding[0]["shadow_price"] == pytest.approx(saved, rel=1e-3)


def test_rate_b_is_the_limit_in_an_outage(tmp_path):
    branch = "1 2 0 .01 0 60 80 0 0 0 1 -360 360"
    (tmp_path / "two.m").write_text(
        "function mpc = two\nmpc.version = '2';\nmpc.baseMVA = 100;\n"
        "mpc.bus = [1 3 0 0 0 0 1 1 0 110 1 1.05 .95; 2 2 100 0 0 0 1 1 0 110 1 1.05 .95];\n"
        "mpc.gen = [1 0 0 100 -100 1 100 1 200 0; 2 0 0 100 -100 1 100 1 200 0];\n"
        f"mpc.branch = [{branch}; {branch}];\nmpc.gencost = [2 0 0 2 10 0; 2 0 0 2 20 0];\n"
    )
    result = gridro.solve(tmp_path / "two.m", security=Security(outages="branch.1"))
    assert result.setpoints.p_mw.to_numpy() == pytest.approx([80, 20], abs=1e-2)
    assert result.binding[0]["bound"] == pytest.approx(100 * 80 / 60)


@pytest.mark.parametrize("make", [pn.case9, shared_case9])
def test_a_transmission_grid_keeps_its_limits_in_each_outage(make):
    net = make()
    net.line["max_loading_percent"] = 72.0
    result = gridro.solve(net, security=ALL)
    assert len(result.outages) == 6
    assert any("outage" in row for row in result.binding)
    for outage in result.outages:
        assert kept(after(net, result, outage, distributed_slack=make is shared_case9)).all()
    assert result.lower_bound == pytest.approx(result.objective, rel=5e-3)


@pytest.mark.parametrize("method", ["naive", "dro", "joint"])
def test_a_dispatch_meets_its_goal_in_every_outage(method):
    net, samples = ring(), gaussian(10, load_0_p_mw=(5.5, 0.6), load_1_p_mw=(5.5, 0.6))
    result = gridro.solve(net, samples, k=9, method=method, security=ALL)
    margins = scenario_flows(*restored(result, samples)).margins
    holds = margins >= -TOLERANCE
    assert holds.sum(axis=1).min() == 9
    together = holds.all(axis=0).sum()
    assert together == (9 if method == "joint" else 8)
    if method == "dro":  # no weighted sum of limits is broken in both of those two samples
        both = margins[:, ~holds.all(axis=0)].T
        assert linprog(np.zeros(len(margins)), both + TOLERANCE, [-1, -1]).status == INFEASIBLE
    assert {row["outage"] for row in result.binding} == {"line.0", "line.3"}
    if method == "joint":
        assert replay_outages(net, result, samples, ["line.0", "line.3"]).all(axis=1).sum() == together


def test_a_certificate_covers_the_outages():
    net, samples = double_circuit(), gaussian(400, load_0_p_mw=(9.0, 0.5))
    result = gridro.solve(net, samples, reliability=0.9, certify=True, security=ALL)
    assert result.certificate["certified"]
    carried = 9.0 - gridro.solve(net, security=ALL).setpoints.p_mw[1]
    assert 0.9 < norm(9.0, 0.5).cdf(carried + result.setpoints.p_mw[1]) < 0.98


def test_a_generator_may_saturate_in_an_outage():
    net = double_circuit(load=8.0)
    pp.create_gen(net, 1, 0.0, controllable=True, min_p_mw=0, max_p_mw=0, min_q_mvar=-0.1, max_q_mvar=0.1)
    result = gridro.solve(net, security=Security(outages="all", enforce_q_lims=True))
    state = after(net, result, "line.0", enforce_q_lims=True)
    assert 99.9 < state.res_line.loading_percent[1] < 100 + 1e-4
    assert state.res_gen.q_mvar[0] == pytest.approx(0.1)
    assert result.lower_bound == pytest.approx(gridro.solve(net).objective, rel=1e-5)


def test_a_cap_is_what_one_circuit_carries():
    net = double_circuit(load=0.0, most=12.0)
    net.poly_cost = net.poly_cost.iloc[:1]
    samples = gaussian(60, sgen_0_p_mw=(7.0, 1.5))
    result = gridro.solve(net, samples, controls="cap", security=ALL)
    net.sgen["p_mw"] = result.setpoints.cap_mw.max()
    net = failed(net, "line.1")
    pp.runpp(net, numba=False)
    assert 99.5 < net.res_line.loading_percent[0] <= 100 + 1e-4
    assert result.binding[0]["outage"] == "line.1"


@pytest.mark.parametrize("sampled", [False, True])
def test_a_diagnosis_names_the_outage(sampled):
    net = double_circuit(most=1.0)
    net.line.loc[0, "max_i_ka"] = 0.3
    result = gridro.solve(net, gaussian(60, load_0_p_mw=(9.0, 0.1)) if sampled else None, security=ALL)
    assert (result.status, result.diagnosis["proved"]) == ("infeasible", True)
    assert result.diagnosis["outages"] == ["line.0"]
    assert "outage of line 0" in result.message
    if not sampled:
        net.sgen["p_mw"] = 1.0
        net = failed(net, "line.0")
        pp.runpp(net, numba=False)
        assert result.diagnosis["limits"][0]["value"] == pytest.approx(
            net.res_line.loading_percent[1], abs=1e-2
        )


@pytest.mark.parametrize("sampled", [False, True])
def test_a_diagnosis_names_an_outage_that_leaves_no_power_flow(sampled):
    net = double_circuit(load=6.0, most=0.1)
    net.line.loc[1, "length_km"] = 400.0
    result = gridro.solve(net, gaussian(60, load_0_p_mw=(6.0, 0.1)) if sampled else None, security=ALL)
    assert (result.status, result.diagnosis["outages"]) == ("infeasible", ["line.0"])


def test_saved_setpoints_are_tested_in_outages(tmp_path):
    net, samples = double_circuit(load=6.5), pd.DataFrame({"load.0.p_mw": [6.0, 6.8, 7.0]})
    gridro.solve(net, out=tmp_path)
    result = gridro.load_result(tmp_path)
    assert result.validate(samples)["joint_rate"] == 1
    rates = result.validate(samples, outages="line.0")
    assert rates["joint_rate"] == replay_outages(net, result, samples, ["line.0"]).all(axis=1).mean() < 1
    assert rates["most_broken"][0]["outage"] == "line.0"
    assert result.validate(samples, outages="all", outage_loading=150)["joint_rate"] == 1
