"""Outages of one circuit, of generators and of DC lines, and pandapower's limits for them, against runpp."""

import copy

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest

import gridro
from benchmarks.pglib import case_file
from gridro import Security
from gridro.errors import InputError
from gridro.grid.flows import solved_blocks
from gridro.io.network import read_network
from gridro.io.saved import grid_digest
from tests.grid.reference import gaussian, generator, kept, line_net, restored, shared_case9, states
from tests.io.nets import add_trafo
from tests.opf.test_outages import after, failed

ALL = Security(outages="all")


def town(kind="line", parallel=2, circuits=2):
    """A load of 9 MW behind circuits that each carry about 7, and a costly generator beside it."""
    net = line_net(1)
    pp.create_bus(net, 20.0, min_vm_pu=0.9, max_vm_pu=1.1)
    for _ in range(circuits // parallel):
        common = {"parallel": parallel, "max_loading_percent": 100.0}
        if kind == "line":
            pp.create_line_from_parameters(net, 0, 1, 2.0, 0.3, 0.3, 300.0, 0.2, **common)
        else:
            add_trafo(net, 0, 1, sn_mva=7.0, vn_hv_kv=20.0, vn_lv_kv=20.0, **common)
    pp.create_load(net, 1, 9.0 * (circuits - 1))
    generator(net, 1, 8.0, 50.0)
    return net


def holds(net):
    """Whether each limit holds. A generator that is out has none."""
    net = copy.deepcopy(net)
    net.gen.loc[~net.gen.in_service, ["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]] = np.nan
    return kept(net)


def assert_same_voltages(net, result, samples, **options):
    case, point = restored(result, samples)
    for operating in case.operating_cases:
        ((_, _, solved),) = solved_blocks(case, point, operating)
        each = states(failed(net, operating.label), result, samples, **options)
        expected = np.array([state.res_bus.vm_pu.copy() for state in each])
        assert pytest.approx(expected, abs=1e-6) == np.abs(solved.states.voltage[case.grid.buses[:, 1]]).T


@pytest.mark.parametrize(("kind", "circuits"), [("line", 2), ("trafo", 2), ("line", 3)])
def test_one_of_several_circuits_fails(kind, circuits):
    net = town(kind, circuits, circuits)
    result = gridro.solve(net, security=ALL)
    assert result.outages == [f"{kind}.0"]
    assert result.objective == pytest.approx(gridro.solve(town(kind, 1, circuits), security=ALL).objective)
    assert after(net, result, f"{kind}.0")[f"res_{kind}"].loading_percent[0] == pytest.approx(100, abs=1e-3)


@pytest.mark.parametrize(
    ("table", "column", "value"),
    [
        ("line", "max_loading_percent_nminus1", 120.0),
        ("line", "max_loading_nminus1_percent", 80.0),
        ("trafo", "max_loading_percent_nminus1", 120.0),
        ("bus", "min_vm_nminus1_pu", 0.992),
    ],
)
def test_pandapowers_limits_for_outages_bind_and_are_saved(tmp_path, table, column, value):
    kind = "trafo" if table == "trafo" else "line"
    net = town(kind)
    net[table][column] = value
    result = gridro.solve(net, security=ALL, out=tmp_path)
    state = after(net, result, f"{kind}.0")
    seen = state.res_bus.vm_pu[1] if table == "bus" else state[f"res_{kind}"].loading_percent[0]
    assert seen == pytest.approx(value, rel=1e-5)
    samples = gaussian(2, load_0_p_mw=(0.0, 0.0)) + np.array([[8.9], [9.1]])
    assert gridro.load_result(tmp_path).validate(samples)["joint_rate"] == 0.5


def test_a_looser_voltage_limit_for_outages_holds_at_every_fused_bus():
    net = town()
    net.line["max_loading_percent"], net.bus["min_vm_pu"] = np.nan, 0.992
    pp.create_switch(net, 1, pp.create_bus(net, 20.0, min_vm_pu=0.989), "b")
    net.bus["min_vm_nminus1_pu"] = [0.9, 0.9, np.nan]
    assert after(net, gridro.solve(net, security=ALL), "line.0").res_bus.vm_pu[1] == pytest.approx(0.989)


def test_only_a_study_of_outages_has_them_in_its_digest():
    net, plain = town(), town(parallel=1, circuits=1)
    plain.load["p_mw"] = 9.0
    marked = copy.deepcopy(net)
    marked.line["max_loading_percent_nminus1"], marked.bus["min_vm_nminus1_pu"] = 130.0, 0.85
    one, other = read_network(net), read_network(marked)
    assert grid_digest(one, with_outages=False) == grid_digest(other, with_outages=False)
    assert grid_digest(one) != grid_digest(other)
    assert grid_digest(read_network(plain)) == grid_digest(read_network(plain), with_outages=False)


@pytest.mark.parametrize("shares", [False, True])
def test_the_plain_opf_leaves_room_for_a_generator_to_trip(tmp_path, shares):
    net = shared_case9() if shares else pn.case9()
    net.line["max_loading_percent"] = 75.0
    free = gridro.solve(net)
    result = gridro.solve(net, security=Security(outages="gen.0,gen.1"), out=tmp_path)
    assert result.outages == ["gen.0", "gen.1"] and result.objective > free.objective + 1
    assert not all(holds(after(net, free, out, distributed_slack=shares)).all() for out in result.outages)
    for outage in result.outages:
        assert holds(after(net, result, outage, distributed_slack=shares)).all()
    row = next(row for row in result.binding if "outage" in row)
    state = after(net, result, row["outage"], distributed_slack=shares)
    column = {"%": "loading_percent", "MW": "p_mw", "Mvar": "q_mvar", "p.u.": "vm_pu"}[row["unit"]]
    assert state[f"res_{row['element']}"][column][row["index"]] == pytest.approx(row["bound"], abs=1e-3)
    samples = gaussian(3, load_0_p_mw=(90, 9))
    assert_same_voltages(net, gridro.load_result(tmp_path), samples, distributed_slack=shares)


@pytest.mark.parametrize(("controls", "saturates"), [(None, False), ("balancing", False), (None, True)])
def test_a_dispatch_leaves_room_for_a_generator_to_trip(controls, saturates):
    net, samples = shared_case9(), gaussian(12, load_0_p_mw=(90, 5), load_2_p_mw=(125, 5))
    net.line["max_loading_percent"] = 75.0
    security = Security(outages="gen.0,gen.1", enforce_q_lims=saturates)
    options = {"k": len(samples), "controls": controls}
    free = gridro.solve(net, samples, **options)
    assert free.validate(samples, outages="gen.0,gen.1")["joint_rate"] < 1
    result = gridro.solve(net, samples, security=security, **options)
    assert result.status == "feasible" and result.validate(samples)["joint_rate"] == 1
    assert result.binding[0]["outage"] in result.outages  # so it gave up no more than it had to
    for outage in result.outages:
        assert all(
            holds(s).all() for s in states(failed(net, outage), result, samples, distributed_slack=True)
        )


def test_a_sampled_plant_with_a_curve_trips():
    net = line_net(3)
    pp.create_load(net, 2, 1.0)
    generator(net, 2, 4.0, 0.0, min_q_mvar=-1.0, max_q_mvar=1.0, sn_mva=4.0)
    samples = gaussian(4, sgen_0_p_mw=(2.0, 0.5), load_0_p_mw=(1.0, 0.2))
    for controls in ("cap=0.4", "cap=0.4,volt-var=vde4105"):
        result = gridro.solve(
            net, samples, controls=controls, k=len(samples), security=Security(outages="sgen.0")
        )
        case, point = restored(result, samples)
        ((_, _, solved),) = solved_blocks(case, point, case.operating_cases[1])
        alone = gridro.power_flow(failed(net, "sgen.0"), samples[["load.0.p_mw"]]).vm_pu
        assert pytest.approx(alone.to_numpy(), abs=1e-8) == np.abs(solved.states.voltage).T


def test_a_dc_line_trips():
    net = town(parallel=1, circuits=1)
    net.load["p_mw"] = 9.0
    limits = {f"{side}_q_{end}_mvar": q for side, q in (("min", -5), ("max", 5)) for end in ("from", "to")}
    start = pp.create_bus(net, 20.0, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_line_from_parameters(net, 0, start, 1.0, 0.3, 0.3, 10.0, 1.0)
    pp.create_dcline(net, start, 1, 1.0, 1.0, 0.0, 1.0, 1.0, max_p_mw=8.0, **limits)
    assert gridro.solve(net, security=ALL).outages == []
    result = gridro.solve(net, security=Security(outages="dcline.0"))
    assert after(net, result, "dcline.0").res_line.loading_percent[0] == pytest.approx(100, abs=1e-3)
    samples = gaussian(8, load_0_p_mw=(9.0, 0.3))
    result = gridro.solve(net, samples, k=len(samples), security=Security(outages="dcline.0"))
    worst = max(s.res_line.loading_percent[0] for s in states(failed(net, "dcline.0"), result, samples))
    assert 99.5 < worst < 100.001
    assert_same_voltages(net, result, samples[:2])


def test_the_only_slack_cannot_trip():
    with pytest.raises(InputError, match=r"ext_grid\.0, which is the only slack"):
        gridro.solve(town(), security=Security(outages="ext_grid.0"))


def test_matpowers_generators_trip_alike_in_the_plain_opf_and_the_dispatch():
    """Generators 1 and 2 share a bus."""
    case, security = case_file("case5_pjm"), Security(outages="gen.1,gen.2")
    plain, mean = gridro.solve(case, security=security), gridro.make_samples(case, 3, spread=1e-9)
    assert plain.objective > gridro.solve(case).objective + 1
    assert gridro.solve(case, mean, k=3, security=security).objective == pytest.approx(plain.objective, 1e-3)
