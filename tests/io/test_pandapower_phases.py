import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import gridro
from gridro.errors import InputError

VM = ["vm_a_pu", "vm_b_pu", "vm_c_pu"]


def street(group="Dyn", shift=150.0, base=0.01):
    """A small power base makes runpp_3ph go on to more digits."""
    net = pp.create_empty_network(sn_mva=base)
    far, high = pp.create_buses(net, 2, 20.0)
    low = pp.create_buses(net, 6, 0.4, min_vm_pu=0.9, max_vm_pu=1.06)
    pp.create_ext_grid(net, far, 1.02, 10.0, s_sc_max_mva=50, rx_max=0.2, x0x_max=1.5, r0x0_max=0.3)
    zero = {"r0_ohm_per_km": 1.2, "x0_ohm_per_km": 0.35, "c0_nf_per_km": 150.0, "max_loading_percent": 100.0}
    for ends, km in (
        ((far, high), 2.0),
        (low[:2], 0.2),
        (low[1:3], 0.2),
        (low[3:5], 0.1),
        (low[[0, 4]], 0.3),
    ):
        pp.create_line_from_parameters(net, *ends, km, 0.4, 0.09, 260.0, 0.2, **zero)
    pp.create_switch(net, low[2], low[3], "b")
    pp.create_switch(net, low[4], 4, "l", closed=False)
    pp.create_switch(net, low[4], low[5], "b", z_ohm=0.01)
    taps = {"tap_side": "hv", "tap_neutral": 0, "tap_min": -2, "tap_max": 2, "tap_step_percent": 2.5}
    taps |= {"tap_pos": -1, "tap_changer_type": "Ratio", "shift_degree": shift, "vector_group": group}
    zero = {
        "vk0_percent": 3.5,
        "vkr0_percent": 1.0,
        "mag0_percent": 80,
        "mag0_rx": 0.1,
        "si0_hv_partial": 0.8,
    }
    pp.create_transformer_from_parameters(net, high, low[0], 0.25, 20, 0.4, 1.3, 4, 0.6, 0.3, **taps, **zero)
    zero = {
        "rft0_pu": 0.9,
        "xft0_pu": 0.4,
        "rtf0_pu": 0.9,
        "xtf0_pu": 0.4,
        "gf0_pu": 0,
        "bf0_pu": 0,
        "gt0_pu": 0,
        "bt0_pu": 0,
    }
    pp.create_impedance(net, low[1], low[5], 0.3, 0.1, 0.1, 0.32, 0.12, **zero)
    pp.create_shunt(net, low[1], -0.004, 0.001)
    pp.create_load(net, low[1], 0.02, 0.005, scaling=0.8)
    pp.create_load(net, low[2], 0.006, 0.002, type="delta")
    pp.create_asymmetric_load(net, low[2], 0.001, 0.004, 0.002, 0.001, 0.0, 0.0005)
    pp.create_asymmetric_load(net, low[5], 0.003, 0.0, 0.001, type="delta")
    pp.create_asymmetric_sgen(net, low[4], p_a_mw=0.008, sn_mva=0.008)
    pp.create_asymmetric_sgen(net, low[1], p_c_mw=0.008, sn_mva=0.008)
    return net


def voltages(net):
    pp.runpp_3ph(net, max_iteration=100, numba=False)
    return net.res_bus_3ph[VM].to_numpy().ravel()


@pytest.mark.parametrize(("group", "shift"), [("Dyn", 150.0), ("YNyn", 0.0), ("YNyn", 180.0), ("Yzn", 150.0)])
def test_voltages_and_loadings_are_those_of_runpp_3ph(group, shift):
    net = street(group, shift, 1.0 if group == "Yzn" else 0.01)
    flows = gridro.power_flow(net, phases=True)
    assert flows.vm_pu.columns.tolist() == [(bus, phase) for bus in net.bus.index for phase in (1, 2, 3)]
    assert flows.vm_pu.iloc[0].to_numpy() == pytest.approx(voltages(net), abs=1e-6)
    for table in ("line", "trafo"):
        theirs = net[f"res_{table}_3ph"].loading_percent.to_numpy()
        assert flows.loading_percent[table].iloc[0].to_numpy() == pytest.approx(theirs, abs=1e-2)


def test_a_column_is_split_as_the_units_own_power_is_or_goes_to_its_phase():
    net = street()
    columns = {"asymmetric_load.0.p_mw": [0.014], "asymmetric_load.1.p_b_mw": [0.005], "load.0.p_mw": [0.01]}
    flows = gridro.power_flow(net, pd.DataFrame(columns), phases=True)
    net.asymmetric_load.loc[0, ["p_a_mw", "p_b_mw", "p_c_mw"]] *= 2
    net.asymmetric_load.loc[1, "p_b_mw"] = 0.005
    net.load.loc[0, ["p_mw", "q_mvar"]] /= 2
    assert flows.vm_pu.iloc[0].to_numpy() == pytest.approx(voltages(net), abs=1e-6)


def test_caps_and_taps_of_a_saved_result_keep_the_limits_in_runpp_3ph(tmp_path):
    net, sun = street(), np.random.default_rng(0).uniform(0, 0.008, 80)
    net.bus.loc[2:, ["min_vm_pu", "max_vm_pu"]] = 0.95, 1.02
    samples = pd.DataFrame({"asymmetric_sgen.0.p_a_mw": sun, "asymmetric_sgen.1.p_mw": sun})
    gridro.solve(net, samples, phases=True, controls="cap,taps", k=80, out=tmp_path)
    result, sunniest = gridro.load_result(tmp_path), samples.iloc[[sun.argmax()]]
    caps = result.setpoints.dropna(subset="cap_mw")["cap_mw"].to_numpy()
    assert result.taps[0]["tap_pos"] > -1 and result.energy["curtailed_mw"] > 0
    net.trafo.tap_pos = result.taps[0]["tap_pos"]
    net.asymmetric_sgen.loc[0, "p_a_mw"], net.asymmetric_sgen.loc[1, "p_c_mw"] = np.minimum(caps, sun.max())
    assert result.power_flow(sunniest).vm_pu.iloc[0].to_numpy() == pytest.approx(voltages(net), abs=1e-6)
    assert net.res_bus_3ph[VM][2:].max(axis=None) == pytest.approx(1.02, abs=1e-4)


def test_all_missing_data_is_listed_at_once():
    net = street("YNd")
    net.line = net.line.drop(columns="c0_nf_per_km")
    net.ext_grid["x0x_max"] = net.trafo["mag0_rx"] = np.nan
    pp.create_gen(net, 1, 0.1)
    with pytest.raises(InputError) as error:
        gridro.power_flow(net, phases=True)
    for part in ("c0_nf_per_km", "x0x_max", "mag0_rx", "vector groups Dyn", "gen 0: this has no model"):
        assert part in str(error.value)


def test_without_phases_there_is_a_warning_and_no_unbalance():
    net = street()
    assert any("does not cover single-phase units" in text for text in gridro.solve(net).warnings)
    assert not any("single-phase" in text for text in gridro.solve(copy.deepcopy(net), phases=True).notes)
    with pytest.raises(InputError, match="add --phases"):
        gridro.solve(net, security=gridro.Security(unbalance_limit=2))
    with pytest.raises(InputError, match="only with --phases"):
        gridro.solve("eu-lv", pd.DataFrame({"asymmetric_sgen.0.p_mw": np.zeros(60)}), controls="cap")


def test_the_bundled_feeder_is_that_of_runpp_3ph():
    net = gridro.load_network("eu-lv")
    net.sn_mva = 0.01
    assert gridro.power_flow("eu-lv", phases=True).vm_pu.iloc[0].to_numpy() == pytest.approx(
        voltages(net), abs=1e-6
    )
