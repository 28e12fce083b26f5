"""After apply, pandapower's own runs give gridro's voltages beside the network's controllers and profiles."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl, DERController, DiscreteTapControl
from pandapower.control.controller.DERController import QModelCosphiP
from pandapower.timeseries import DFData, OutputWriter, run_timeseries

import gridro
from gridro.errors import InputError
from tests.io.nets import add_trafo

STEPS = pd.DataFrame({"sun": [0.3, 1.0, 0.0, 0.7, 0.9, 0.0], "use": [0.5, 0.2, 1.0, 0.6, 0.4, 0.9]})


def station():
    net = pp.create_empty_network()
    pp.create_buses(net, 3, [110.0, 20.0, 20.0], min_vm_pu=[0.9, 0.95, 0.95], max_vm_pu=[1.1, 1.05, 1.05])
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0), "ext_grid", 50.0)
    taps = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": 0, "tap_min": -16, "tap_max": 16}
    add_trafo(
        net, 0, 1, vn_hv_kv=110.0, vn_lv_kv=20.0, tap_step_percent=0.625, tap_changer_type="Ratio", **taps
    )
    pp.create_line_from_parameters(net, 1, 2, 12.0, 0.25, 0.35, 10.0, 0.5)
    pp.create_load(net, 1, 3.0, 1.0)
    pp.create_sgen(net, 2, 12.0, sn_mva=12.0, controllable=True, min_p_mw=0.0, max_p_mw=12.0)
    net.sgen["min_q_mvar"], net.sgen["max_q_mvar"] = -4.0, 4.0
    return net


def by_power(net):
    ConstControl(net, "sgen", "p_mw", [0], ["sun"], DFData(STEPS), scale_factor=12.0)
    ConstControl(net, "load", "p_mw", [0], ["use"], DFData(STEPS), scale_factor=3.0)


def by_scaling(net):
    ConstControl(net, "sgen", "scaling", [0], ["sun"], DFData(STEPS))
    ConstControl(net, "load", "scaling", [0], ["use"], DFData(STEPS))
    run_timeseries(net, STEPS.index, verbose=False, numba=False)  # which leaves the night's scaling of 0


def by_inverter(net):
    data = {"data_source": DFData(STEPS * 12), "p_profile": ["sun"]}
    DERController(net, [0], q_model=QModelCosphiP(-0.999), **data)
    DiscreteTapControl(net, 0, 1.03, 1.05)


def assert_time_series_agrees(net, result):
    expected = result.power_flow("profiles").vm_pu.to_numpy()
    result.apply(net)
    for run_control in (False, True):
        pp.runpp(net, run_control=run_control, numba=False)
        assert net.res_bus.vm_pu.to_numpy() == pytest.approx(result.buses.vm_pu, abs=1e-6)
    writer = OutputWriter(net, STEPS.index, None, log_variables=[("res_bus", "vm_pu")])
    run_timeseries(net, STEPS.index, verbose=False, numba=False)
    assert writer.output["res_bus.vm_pu"].to_numpy() == pytest.approx(expected, abs=1e-6)
    assert result.power_flow("profiles").vm_pu.to_numpy() == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("controls", [None, "cap"])
@pytest.mark.parametrize("set_up", [by_power, by_scaling, by_inverter])
def test_run_timeseries_on_the_networks_own_profiles(set_up, controls):
    net = station()
    net.sgen[["min_q_mvar", "max_q_mvar"]] = 0.0
    set_up(net)
    result = gridro.solve(net, "profiles", controls=controls, k=6, block="none")
    assert result.power_flow("profiles").vm_pu.max().max() == pytest.approx(1.05, abs=1e-3)
    assert_time_series_agrees(net, result)


def test_many_tap_steps_with_curves_fit_in_pandapowers_iterations():
    net = station()
    net.ext_grid["vm_pu"] = 1.06
    by_power(net)
    result = gridro.solve(net, "profiles", controls="cap,volt-var=vde4105,taps=regulate", k=6, block="none")
    assert_time_series_agrees(net, result)
    pp.runpp(net, run_control=True, max_iter=2, numba=False)
    assert net.trafo.tap_pos[0] > 3


def test_a_saved_result_takes_the_profiles_from_the_network(tmp_path):
    net = station()
    by_power(net)
    pp.to_json(net, tmp_path / "net.json")
    result = gridro.solve(tmp_path / "net.json", "profiles", k=6, block="none", out=tmp_path)
    rates, saved = result.validate("profiles"), gridro.load_result(tmp_path)
    assert rates["samples"] == 6 and rates["worst_seen"] == result.training["worst_seen"]
    assert saved.validate(tmp_path / "net.json") == saved.validate(net) == rates
    with pytest.raises(InputError, match="does not keep its network's profiles"):
        saved.validate("profiles")


def test_simbenchs_profiles_are_the_same_after_apply():
    net = station()
    net.sgen["profile"], net.profiles = "sun", {"renewables": STEPS}
    result = gridro.solve(net, "profiles", k=6, block="none")
    before = result.power_flow("profiles").vm_pu
    result.apply(net)
    assert np.array_equal(result.power_flow("profiles").vm_pu, before)
