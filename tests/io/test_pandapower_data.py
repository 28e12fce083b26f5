"""What a pandapower network says beyond its power flow: limits, costs, defaults and refusals."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from gridro.grid.case import base_power_flow
from gridro.io.network import read_network
from tests.io.nets import CABLE, feeder, node, noted, refusal, unit

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")

RANGE = {"min_p_mw": 0.0, "max_p_mw": 3.0, "min_q_mvar": -1.0, "max_q_mvar": 1.0}


def cost(grid, p):
    """At each unit's P, with no Q."""
    polynomial = (grid.units.p_cost * p[:, None] ** np.arange(3)).sum()
    return polynomial + grid.pieces.costs(np.append(p, 0 * p)).sum()


def test_reading_leaves_the_network_as_it_was():
    net = feeder()
    read_network(net)
    assert pp.to_json(net) == pp.to_json(feeder())


def test_fused_buses_keep_both_loads_and_the_tighter_limits():
    net = feeder()
    net.bus.loc[5, ["min_vm_pu", "max_vm_pu"]] = 0.95, 1.1
    pp.create_bus(net, 20.0, index=40, min_vm_pu=0.9, max_vm_pu=1.03)
    pp.create_switch(net, 5, 40, "b")
    pp.create_load(net, 40, 0.3, index=50)
    grid = read_network(net)
    nodes, both = grid.nodes, node(grid, 40)
    assert grid.units.node[unit(grid, "load", 3)] == grid.units.node[unit(grid, "load", 50)] == both
    assert (nodes.vm_min[both], nodes.vm_min_bus[both]) == (0.95, 5)
    assert (nodes.vm_max[both], nodes.vm_max_bus[both]) == (1.03, 40)


def test_a_gens_voltage_limits_hold_at_its_bus():
    net = feeder()
    pp.create_gen(net, 7, 1.0, min_vm_pu=0.98, max_vm_pu=1.04)
    grid = read_network(net)
    assert (grid.nodes.vm_min[node(grid, 7)], grid.nodes.vm_max[node(grid, 7)]) == (0.98, 1.04)


def test_a_gen_out_of_service_shifts_no_cost():
    net = feeder()
    off = pp.create_gen(net, 7, 9.0, in_service=False)
    fixed = pp.create_gen(net, 5, 5.0, controllable=False)
    pp.create_poly_cost(net, off, "gen", 100.0)
    pp.create_poly_cost(net, fixed, "gen", 7.0)
    grid = read_network(net)
    assert grid.units.p[unit(grid, "gen", fixed)] == 5
    assert cost(grid, grid.units.p) == 35
    assert [(u.element, u.index, u.cut_off) for u in grid.absent] == [("gen", off, False)]


def test_a_controllable_load_keeps_the_signs_of_its_cost():
    net = feeder()
    load = pp.create_load(net, 7, 1.0, controllable=True, min_p_mw=1.0, max_p_mw=1.0)
    pp.create_poly_cost(net, load, "load", 1.0, cp0_eur=3.0, cp2_eur_per_mw2=2.0, cq1_eur_per_mvar=4.0)
    grid = read_network(net)
    assert cost(grid, grid.units.p) == 6
    assert grid.units.q_cost[unit(grid, "load", load)].tolist() == [0, 4, 0]
    assert noted(grid, "free of cost", "ext_grid 2")


def test_piecewise_costs_are_those_of_runopp():
    net = feeder()
    net.trafo.shift_degree, net.ext_grid.index = 0.0, [0]  # runopp takes this index for a position
    sgen = pp.create_sgen(net, 7, 1.0, controllable=True, **RANGE | {"min_p_mw": 0.5})
    pp.create_pwl_cost(net, sgen, "sgen", [[0.5, 1, 2], [1, 2, 5], [2, 3, 30]])
    pp.create_pwl_cost(net, 0, "ext_grid", [[-10, 0, 4], [0, 10, 20]])
    grid = read_network(net)
    pp.runopp(net, numba=False)
    p = [
        net[f"res_{element}"].p_mw[i] for element, i in zip(grid.units.element, grid.units.index, strict=True)
    ]
    assert cost(grid, np.array(p)) == pytest.approx(net.res_cost, abs=1e-3)


def test_all_zero_costs_stay_zero():
    net = feeder()
    pp.create_poly_cost(net, 2, "ext_grid", 0.0)
    assert not read_network(net).units.p_cost.any()


def test_scaling_never_applies_to_limits():
    net = feeder()
    sgen = pp.create_sgen(net, 7, 2.0, scaling=0.5, controllable=True, **RANGE)
    grid = read_network(net)
    at, units = unit(grid, "sgen", sgen), grid.units
    assert (units.p[at] * units.scaling[at], units.p_max[at], units.q_min[at]) == (1, 3, -1)


@pytest.mark.parametrize("vm_pu", [0.9, 1.1])
def test_a_line_limit_is_on_current(vm_pu):
    net = feeder()
    net.ext_grid.vm_pu, net.line["max_loading_percent"] = vm_pu, 80.0
    grid = read_network(net)
    pp.runpp(net, numba=False)
    line = grid.branches.element == "line"
    current = abs(grid.end_currents @ base_power_flow(grid)).reshape(-1, 2)
    used = (current / grid.branches.rating).max(axis=1) / grid.branches.max_loading
    assert used[line] == pytest.approx(net.res_line.i_ka.to_numpy() / (0.8 * CABLE["max_i_ka"]))
    assert not grid.branches.rated_in_mva.any()


def test_defaults_are_applied_and_noted():
    net = feeder()
    gen = pp.create_gen(net, 7, 1.0)
    net.gen["controllable"], net.line["max_loading_percent"] = None, [0.0, np.nan]
    grid = read_network(net)
    assert np.flatnonzero(grid.units.controllable).tolist() == [unit(grid, "gen", gen)]
    assert np.isinf(grid.branches.max_loading).all() and np.isinf(grid.nodes.vm_max).all()
    assert grid.units.p_cost[:, 1].tolist() == (grid.units.element != "load").tolist()
    assert noted(grid, "gen 0", "controllable is not set")
    assert noted(grid, "gen 0", "no min_p_mw or max_p_mw")
    assert noted(grid, "not limited on 2 lines") and noted(grid, "not limited at 4 buses")
    assert noted(grid, "no costs")


def test_a_load_that_is_cut_off_is_named_with_its_power():
    net = feeder()
    net.line.loc[1, "in_service"], net.load.scaling = False, 1.5
    grid = read_network(net)
    assert noted(grid, "cut off", "load 3 (1.5 MW)") and noted(grid, "cut off", "sgen 7 (0.4 MW)")
    assert {(u.element, u.index, u.cut_off) for u in grid.absent} == {("load", 3, True), ("sgen", 7, True)}


def test_what_is_not_run_is_noted():
    net = feeder()
    pp.control.ConstControl(net, "load", "p_mw", [6])
    pp.set_user_pf_options(net, enforce_q_lims=True)
    pp.create_poly_cost(net, 99, "sgen", 1.0)
    grid = read_network(net)
    assert noted(grid, "1 controller not run") and noted(grid, "enforce_q_lims")
    assert noted(grid, "poly_cost 0", "not in the network")


def converter(net):
    pp.create_vsc(net, 7, pp.create_bus_dc(net, 20.0), 0.1, 5.0, 0.1)


@pytest.mark.parametrize(
    ("element", "add"),
    [
        ("svc", lambda net: pp.create_svc(net, 7, 1.0, -10.0, 1.0, 140.0)),
        ("tcsc", lambda net: pp.create_tcsc(net, 3, 5, 1.0, -10.0, 1.0, 140.0)),
        ("ssc", lambda net: pp.create_ssc(net, 7, 0.1, 5.0)),
        ("vsc", converter),
    ],
)
def test_an_unmodelled_element_is_refused_while_in_service(element, add):
    net = feeder()
    add(net)
    assert f"{element} 0: " in refusal(net) and "not modelled" in refusal(net)
    net[element].in_service = False
    assert len(read_network(net).nodes) == 4


def test_every_table_of_pandapower_is_read_or_refused():
    """A new element in a later pandapower must not be passed over."""
    net = feeder()
    no_power = {"bus_dc", "controller"}
    tables = [k for k, v in net.items() if isinstance(v, pd.DataFrame) and "in_service" in v and not len(v)]
    assert {"dcline", "ward"} <= set(tables)
    for table in set(tables) - no_power:
        changed = dict(net) | {table: pd.DataFrame({"in_service": [True]})}
        assert f"{table} 0" in refusal(changed)


@pytest.mark.parametrize(
    ("table", "index", "column", "value", "says"),
    [
        ("load", 3, "const_z_p_percent", 130.0, "load 3: const_z_p_percent and const_i_p_percent add up"),
        ("load", 3, "const_i_q_percent", -np.inf, "load 3: a const_i percentage is infinite"),
        ("load", 6, "p_mw", np.nan, "load 6: p_mw is missing"),
        ("load", 6, "p_mw", "two", "load 6: p_mw is not a number"),
        ("load", 6, "q_mvar", np.inf, "load 6: q_mvar is infinite"),
        ("sgen", 7, "bus", 99, "sgen 7: bus is not in the bus table"),
        ("sgen", 7, "in_service", "maybe", "sgen 7: in_service must be True or False"),
        ("line", 8, "length_km", 0.0, "line 8: length_km is zero or negative"),
        ("line", 8, "max_loading_percent", -1.0, "line 8: max_loading_percent is negative"),
        ("trafo", 4, "vkr_percent", 20.0, "trafo 4: vkr_percent is above vk_percent"),
        ("trafo", 4, "tap_dependency_table", True, "trafo_characteristic_table"),
        ("trafo", 4, "tap_dependent_impedance", True, "trafo 4: spline characteristics"),
        ("bus", 7, "vn_kv", 0.0, "bus 7: vn_kv"),
        ("bus", 7, "max_vm_pu", 0.0, "at bus 7"),
        ("ext_grid", 2, "in_service", False, "no slack in service"),
    ],
)
def test_a_bad_field_is_named(table, index, column, value, says):
    net = feeder()
    net[table] = net[table].astype(object)
    net[table].loc[index, column] = value
    assert says in refusal(net)


@pytest.mark.parametrize(
    ("spoil", "says"),
    [
        (lambda net: pp.create_poly_cost(net, 2, "ext_grid", 2.0, check=False), "ext_grid 2: duplicate cost"),
        (lambda net: pp.create_pwl_cost(net, 2, "ext_grid", [[0, 1, 1]], check=False), "duplicate cost"),
        (lambda net: pp.create_pwl_cost(net, 7, "sgen", [[0, 1, 5], [1, 2, 3]]), "(sgen 7): the cost is not"),
        (lambda net: pp.create_pwl_cost(net, 7, "sgen", [[0, 1, 1], [2, 3, 3]]), "where the last one ends"),
        (lambda net: pp.create_poly_cost(net, 7, "sgen", 1.0, cp2_eur_per_mw2=-1.0), "not convex"),
        (lambda net: pp.create_gen(net, 10, 1.0, vm_pu=1.0, controllable=False), "different voltages"),
        (lambda net: pp.create_gen(net, 7, 1.0, min_p_mw=2.0, max_p_mw=1.0), "gen 0: min_p_mw is above"),
        (
            lambda net: pp.create_gen(net, 7, 1.0, reactive_capability_curve=True),
            "gen 0: reactive capability",
        ),
        (lambda net: pp.create_impedance(net, 3, 5, 0.0, 0.0, 1.0), "impedance 0: the impedance is zero"),
        (lambda net: pp.create_xward(net, 7, 0, 0, 0, 0, 1, 9, 1, slack_weight=1), "xward 0: balancing"),
        (lambda net: net.update(load=net.load.set_axis([1, 1])), "index 1 more than once"),
        (lambda net: net.update(bus=net.bus[:0]), "no buses"),
    ],
)
def test_a_contradiction_is_refused(spoil, says):
    net = feeder()
    pp.create_poly_cost(net, 2, "ext_grid", 1.0)
    spoil(net)
    assert says in refusal(net)


def test_problems_are_reported_together():
    net = feeder()
    net.load.loc[6, "p_mw"], net.line.loc[1, "length_km"] = np.nan, -1.0
    pp.create_ssc(net, 7, 0.1, 5.0)
    assert all(part in refusal(net) for part in ("3 problems", "load 6", "line 1", "ssc 0"))


def test_a_bus_is_not_blamed_for_what_stands_at_it():
    net = feeder()
    net.bus["max_vm_pu"] = 1.1
    pp.create_gen(net, 7, 1.0, min_vm_pu=1.2)
    pp.create_shunt(net, 7, 1.0, vn_kv=0.0)
    said = refusal(net)
    assert "gen 0: min_vm_pu" in said and "shunt 0: vn_kv" in said and "bus 7" not in said
