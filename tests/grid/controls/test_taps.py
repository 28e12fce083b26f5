"""Transformers in parallel, and the bus that a regulator holds, against runpp."""

import copy
from itertools import permutations
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import DiscreteTapControl

import gridro
from gridro.grid.case import Operation, build_case
from gridro.io.network import read_network

EXACT = {"numba": False, "tolerance_mva": 1e-9}
SAVED = Path(__file__).parents[2] / "data" / "taps-by-number"
TAP = {"tap_side": "hv", "tap_neutral": 0, "tap_min": -4, "tap_max": 4, "tap_pos": 0}
TAP |= {"tap_step_percent": 1.5, "tap_changer_type": "Ratio"}
LOADS = pd.DataFrame({"load.0.p_mw": np.linspace(12.0, 20.0, 60)})


def add_trafo(net, hv, lv, **changes):
    kv = net.bus.vn_kv
    return pp.create_transformer_from_parameters(
        net, hv, lv, 25.0, kv[hv], kv[lv], 0.3, 12.0, 10.0, 0.07, max_loading_percent=100.0, **TAP | changes
    )


def add_trafo3w(net, hv, mv, lv, **changes):
    ratings = (*net.bus.vn_kv[[hv, mv, lv]], 30.0, 30.0, 30.0, 11.0, 11.0, 11.0, 0.3, 0.3, 0.3, 10.0, 0.07)
    return pp.create_transformer3w_from_parameters(net, hv, mv, lv, *ratings, **TAP | changes)


def station(kv=(110.0, 20.0), source=0, load=1):
    """Buses with a low source and a load, whose voltage needs the taps. The caller joins them."""
    net = pp.create_empty_network()
    pp.create_buses(net, len(kv), kv, min_vm_pu=0.9, max_vm_pu=1.1)
    net.bus.loc[load, ["min_vm_pu", "max_vm_pu"]] = 0.975, 1.03
    pp.create_ext_grid(net, source, 0.98)
    pp.create_load(net, load, 16.0, 5.0)
    return net


def twins(**second):
    net = station()
    add_trafo(net, 0, 1)
    add_trafo(net, 0, 1, **second)
    return net


def groups_of(net):
    grid = read_network(net)
    return grid, build_case(grid, operation=Operation(("taps",))).controls.tap_groups


def replayed(result, own):
    """The network after runpp with the applied result, in the lightest and in the heaviest sample."""
    chosen, net = LOADS.iloc[[0, -1]], copy.deepcopy(own)
    result.apply(net)
    for load, vm in zip(chosen["load.0.p_mw"], result.power_flow(chosen).vm_pu.to_numpy(), strict=True):
        net.load.loc[0, ["p_mw", "q_mvar"]] = load, load * 5 / 16
        pp.runpp(net, run_control=True, **EXACT)
        assert net.res_bus.vm_pu.to_numpy() == pytest.approx(vm, abs=1e-7)
        yield net


@pytest.mark.parametrize("controls", ["taps", "taps=regulate"])
@pytest.mark.parametrize(
    ("second", "direction"),
    [
        ({"tap_neutral": 5, "tap_min": 1, "tap_max": 9, "tap_pos": 5}, 1),
        ({"tap_pos": 1}, 1),
        ({"tap_side": "lv", "tap_min": -2, "tap_max": 3}, -1),
        ({"tap_step_percent": -1.5, "tap_neutral": 20, "tap_min": 16, "tap_max": 24, "tap_pos": 21}, -1),
    ],
    ids=["numbering", "own position", "side and range", "direction"],
)
def test_parallel_transformers_move_by_equal_steps(controls, second, direction, tmp_path):
    own = twins(**second)
    solved = gridro.solve(own, LOADS, controls=controls, method="naive", block="none", out=tmp_path)
    assert solved.status == "feasible"
    first, other = (row["tap_pos_at_mean"] - row["own_tap_pos"] for row in solved.taps)
    assert first < 0 and other == direction * first
    for net in replayed(gridro.load_result(tmp_path), own):
        first, other = net.trafo.tap_pos - own.trafo.tap_pos
        assert other == direction * first and 0.975 <= net.res_bus.vm_pu[1] <= 1.03
        assert net.trafo.tap_pos.between(net.trafo.tap_min, net.trafo.tap_max).all()
        if controls == "taps":
            assert net.trafo.tap_pos.tolist() == [row["tap_pos"] for row in solved.taps]


def test_a_group_stops_where_its_first_member_does():
    (group,) = groups_of(twins(tap_side="lv", tap_min=-2, tap_max=3))[1]
    assert (group.lowest, group.own, group.highest) == (-3, 0, 2)
    at_opposite_stops = twins(tap_pos=4)
    at_opposite_stops.trafo.loc[0, "tap_pos"] = -4
    assert [group.own for group in groups_of(at_opposite_stops)[1]] == [-4, 4]


def test_three_winding_transformers_and_shifters_in_parallel_are_groups():
    net = station((110.0, 20.0, 10.0, 10.0))
    add_trafo3w(net, 0, 1, 2)
    add_trafo3w(net, 0, 1, 3, tap_pos=1)
    grid, (group,) = groups_of(net)
    assert grid.nodes.bus[group.node] == 1 and [tap.following(-2) for tap in grid.taps] == [-2, -1]
    net = twins(tap_side="lv")
    net.trafo["tap_changer_type"] = "Ideal"
    grid, _ = groups_of(net)
    net.trafo["tap_pos"] = [tap.following(3) for tap in grid.taps]
    pp.runpp(net, **EXACT)
    assert net.trafo.tap_pos[0] == 3 and net.res_trafo.p_lv_mw.to_numpy() == pytest.approx([-8.0, -8.0])


def step_up():
    net = station(source=1, load=0)
    add_trafo(net, 0, 1)
    return net


def three_windings(source, load, side):
    net = station((110.0, 20.0, 10.0), source, load)
    add_trafo3w(net, 0, 1, 2, tap_side=side)
    return net


def meshed_step_up():
    net = station((110.0, 20.0, 20.0), source=2, load=0)
    pp.create_line_from_parameters(net, 2, 1, 1.0, 0.1, 0.1, 0.0, 1.0)
    add_trafo(net, 0, 1)
    add_trafo(net, 0, 2)
    return net


@pytest.mark.parametrize(
    "build",
    [step_up, meshed_step_up, lambda: three_windings(2, 0, "hv"), lambda: three_windings(2, 1, "lv")],
    ids=["step-up", "meshed", "three windings", "tap at the source"],
)
def test_a_regulator_holds_the_side_away_from_the_source(build):
    own = build()
    bus = own.load.bus[0]
    result = gridro.solve(own, LOADS, controls="taps=regulate", method="naive", block="none")
    assert result.status == "feasible" and {row["bus"] for row in result.taps} == {bus}
    for net in replayed(result, own):
        assert 0.975 <= net.res_bus.vm_pu[bus] <= 1.03


def test_the_networks_own_controller_names_the_bus(tmp_path, caplog):
    net = three_windings(0, 2, "hv")
    pp.create_load(net, 1, 1.0)
    assert read_network(net).taps[0].node == 2
    DiscreteTapControl(net, 0, 0.9, 0.92, side="mv", element="trafo3w")
    pp.to_json(net, tmp_path / "net.json")
    result = gridro.solve(
        tmp_path / "net.json", LOADS, controls="taps=regulate", method="naive", block="none"
    )
    assert [row["bus"] for row in result.taps] == [1]
    own = net.controller.object[0]
    own.vm_lower_pu, own.vm_upper_pu = result.taps[0]["vm_lower_pu"], result.taps[0]["vm_upper_pu"]
    for applied in replayed(result, net):
        net.load, net.trafo3w["tap_pos"] = applied.load.copy(), 0
        pp.runpp(net, run_control=True, **EXACT)
        assert net.trafo3w.tap_pos[0] == applied.trafo3w.tap_pos[0]
    assert "Controller 0 is taken out of service" in caplog.text


def test_no_regulator_watches_a_voltage_that_a_generator_holds():
    net = station((110.0, 110.0, 20.0))
    pp.create_line_from_parameters(net, 0, 1, 30.0, 0.1, 0.4, 0.0, 1.0)
    pp.create_gen(net, 2, 5.0)
    add_trafo(net, 1, 2)
    (tap,), voltages = read_network(net).taps, []
    for net.trafo["tap_pos"] in (0, 1):
        pp.runpp(net, **EXACT)
        voltages.append(net.res_bus.vm_pu[1])
    assert tap.node == 1 and tap.step > 0 and voltages[1] > voltages[0]


def test_groups_are_ordered_from_the_source_outwards():
    net = station((0.4, 20.0, 110.0, 380.0), source=3)
    for hv in (2, 1, 3):
        add_trafo(net, hv, hv - 1)
    groups = groups_of(net)[1]
    assert [group.leader.index for group in groups] == [2, 0, 1]


@pytest.mark.parametrize("name", ["fixed", "regulate"])
def test_a_result_from_when_parallel_taps_shared_a_number_keeps_what_it_states(name):
    """Its transformers stood at 0, 1 and 0, and the third turns the other way."""
    result, own = gridro.load_result(SAVED / name), twins(tap_pos=1)
    add_trafo(own, 0, 1, tap_side="lv")
    pp.create_sgen(own, 1, 0.0, controllable=True, min_p_mw=0.0, max_p_mw=0.0, min_q_mvar=0.0, max_q_mvar=0.1)
    stated = [row["tap_pos_at_mean"] for row in result.taps]
    assert stated[0] == stated[1]
    net = copy.deepcopy(own)
    result.apply(net)
    pp.runpp(net, run_control=True, **EXACT)
    assert net.trafo.tap_pos.tolist() == stated
    assert net.res_bus.vm_pu.to_numpy() == pytest.approx(result.buses.vm_pu, abs=1e-7)
    assert result.validate(LOADS)["worst_seen"] == result.training["worst_seen"]


def test_samples_whose_taps_part_and_meet_again_keep_their_own_flows():
    """The second regulator hunts while the first makes its long way, so its position differs on and off."""
    net = station(kv=(110.0, 20.0, 10.0), load=2)
    net.ext_grid["vm_pu"] = 0.93
    net.bus.loc[1, ["min_vm_pu", "max_vm_pu"]] = 1.0, 1.05
    add_trafo(net, 0, 1, tap_min=-12, tap_max=12, tap_step_percent=1.0)
    add_trafo(net, 1, 2, tap_side="lv", tap_step_percent=2.5)
    result = gridro.solve(net, LOADS, controls="taps=regulate")
    assert result.status == "feasible"
    result.apply(net)
    loads, expected = [12.0, 14.0, 16.0, 18.0, 20.0], {}
    for load in loads:
        net.load.loc[0, ["p_mw", "q_mvar"]] = load, load * 5 / 16
        pp.runpp(net, run_control=True, **EXACT)
        expected[load] = net.res_bus.vm_pu.to_numpy().copy()
    for pair in permutations(loads, 2):
        vm = result.power_flow(pd.DataFrame({"load.0.p_mw": pair})).vm_pu.to_numpy()
        assert vm == pytest.approx(np.array([expected[load] for load in pair]), abs=1e-7)
