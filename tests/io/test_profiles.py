"""Time series from pandapower and SimBench, against what those programs compute themselves."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
import simbench
from pandapower.control import ConstControl
from pandapower.control.controller.DERController import (
    DERController,
    QModelConstQ,
    QModelCosphiP,
    QModelCosphiPQ,
    QModelQVCurve,
)
from pandapower.timeseries import DFData, OutputWriter, run_timeseries

from gridro.errors import InputError
from gridro.io.network import load_pandapower, read_network
from gridro.io.tables import read_samples
from gridro.notes import is_warning
from tests.io.nets import feeder, noted
from tests.io.table_forms import CLEAN, assert_clean

STEPS = CLEAN.reset_index(drop=True)
LOGGED = [("res_load", "p_mw"), ("res_load", "q_mvar"), ("res_sgen", "p_mw"), ("res_bus", "vm_pu")]
LOGGED += [("res_ext_grid", "p_mw"), ("res_bus", "p_mw")]


def profiles(net):
    return read_samples("profiles", read_network(net), net=net)


def controlled(data=STEPS):
    net = feeder()
    net.load["scaling"] = [0.5, 2.0]
    source = DFData(data * 1000)
    ConstControl(net, "load", "p_mw", [3, 6], ["load.3.p_mw", "load.6.p_mw"], source, scale_factor=1e-3)
    ConstControl(net, "load", "q_mvar", 3, "load.3.q_mvar", DFData(data))
    ConstControl(net, "sgen", "p_mw", [7], ["sgen.7.p_mw"], DFData(data))
    return net


def simulate(net, folder=None, kind=".json"):
    net = copy.deepcopy(net)
    writer = OutputWriter(net, range(5), folder and str(folder), kind, log_variables=list(LOGGED))
    run_timeseries(net, range(5), verbose=False, numba=False, recycle=False)
    return writer


@pytest.fixture(scope="module")
def writer():
    return simulate(controlled())


# Load 6 has no controller for Q, so pandapower keeps its own.
SIMULATED = CLEAN.assign(**{"load.6.q_mvar": 0.5})


def test_const_controls_in_memory_and_saved(tmp_path):
    assert_clean(profiles(controlled(CLEAN)), SIMULATED)
    pp.to_json(controlled(), str(tmp_path / "net.json"))
    samples = profiles(load_pandapower(tmp_path / "net.json"))
    assert_clean(samples, SIMULATED, timed=False)
    assert samples.time_series and samples.times is None


def test_controllers_of_scaling_and_in_order_give_what_pandapower_runs():
    net = controlled()
    factors = DFData(pd.DataFrame({"day": [0.1, 0.5, 1.0, 0.7, 0.0], "tap": 0}))
    ConstControl(net, "load", "scaling", [3, 6], ["day", "day"], factors)
    ConstControl(net, "sgen", "p_mw", 7, "day", factors, order=-5)
    ConstControl(net, "load", "p_mw", 6, "day", factors, in_service=False)
    ConstControl(net, "trafo", "tap_pos", 4, "tap", factors)
    samples, output = profiles(net), simulate(net).output
    for (element, index, quantity), values in zip(samples.columns, samples.values.T, strict=True):
        scaled = values * net[element].scaling[index]
        np.testing.assert_allclose(scaled, output[f"res_{element}.{quantity}"][index], atol=1e-12)
    assert len(samples.columns) == 5
    assert any(is_warning(note) and "trafo.tap_pos" in note for note in samples.notes)


@pytest.mark.parametrize("kind", [".csv", ".csv.gz", ".json", ".xlsx"])
def test_an_output_writers_files(tmp_path, writer, kind):
    writer = copy.copy(writer)
    writer.output_path, writer.output_file_type = str(tmp_path), kind
    writer.dump_to_file(None)
    grid = read_network(controlled())
    samples = read_samples(tmp_path, grid)
    assert_clean(samples, SIMULATED, timed=False)
    assert samples.time_series and noted(samples, "Not used", "res_bus.vm_pu")
    loads = SIMULATED.filter(like="load")
    assert_clean(read_samples(tmp_path / "res_load", grid), loads, timed=False)
    assert_clean(read_samples(tmp_path / "res_load" / f"p_mw{kind}", grid), loads.filter(like="p_"), False)
    for results in (tmp_path / "res_bus", tmp_path / "res_bus" / f"p_mw{kind}"):
        with pytest.raises(InputError):
            read_samples(results, grid)


def test_an_output_writer_in_memory(writer):
    grid = read_network(controlled())
    for source in (writer, writer.output):
        assert_clean(read_samples(source, grid), SIMULATED, timed=False)
    failed = {"res_load.p_mw": writer.output["res_load.p_mw"].mul([1, 1, 0, 1, 1], axis=0)}
    assert noted(read_samples(failed, grid), "Warning", "row 3", "power flow failed")


def test_a_folder_with_a_file_for_each_meter(tmp_path, feeder_grid):
    for name, column in (("School", "load.3.p_mw"), ("PV 1.1", "sgen.7.p_mw")):
        (CLEAN[column] * 250).rename("kWh").to_csv(tmp_path / f"{name}.csv")
    assert_clean(read_samples(tmp_path, feeder_grid), CLEAN[["load.3.p_mw", "sgen.7.p_mw"]])
    CLEAN[["load.6.p_mw"]].shift(freq="1h").to_csv(tmp_path / "later.csv")
    with pytest.raises(InputError, match=r"other rows in .*later\.csv"):
        read_samples(tmp_path, feeder_grid)


def simbench_net():
    net = feeder()
    pp.create_storage(net, 5, -0.2, 1.0)
    pp.create_gen(net, 7, 0.8)
    net.load["profile"], net.sgen["profile"] = ["G0", "H0"], "PV3"
    net.storage["profile"], net.gen["profile"] = "home", "pp_1"
    names = {"load": ["G0_pload", "G0_qload", "H0_pload", "H0_qload"], "renewables": ["PV3"]}
    names |= {"powerplants": ["pp_1"], "storage": ["home"]}
    rng, times = np.random.default_rng(0), CLEAN.index.strftime("%d.%m.%Y %H:%M")
    net.profiles = {
        kind: pd.DataFrame({"time": times} | {name: rng.random(5) for name in columns})
        for kind, columns in names.items()
    }
    return net


def test_simbench_profiles_are_simbenchs_absolute_values():
    net = simbench_net()
    absolute = simbench.get_absolute_values(net, True)
    expected = pd.DataFrame(
        {f"{t}.{index}.{q}": frame[index] for (t, q), frame in absolute.items() for index in frame}
    ).set_axis(CLEAN.index)
    samples = profiles(net)
    assert_clean(samples, expected)
    assert noted(samples, "Storage follows its profile")
    simbench.apply_const_controllers(net, absolute)
    net.load["p_mw"] = 1.0
    assert_clean(profiles(net), expected)


def test_missing_profiles_are_named():
    with pytest.raises(InputError, match="carries no profiles"):
        profiles(feeder())
    net = simbench_net()
    net.load.loc[3, "profile"] = None
    assert noted(profiles(net), "no profile", "load 3")
    net.sgen["profile"] = "PV9"
    with pytest.raises(InputError, match=r"lacks PV9 \(of sgen 7\)"):
        profiles(net)


def assert_as_simulated(samples, net, output):
    for (element, index, quantity), values in zip(samples.columns, samples.values.T, strict=True):
        scaled = values * net[element].scaling[index]
        np.testing.assert_allclose(scaled, output[f"res_{element}.{quantity}"][index], atol=1e-4)


def logged(net, *variables, folder=None):
    net = copy.deepcopy(net)
    writer = OutputWriter(net, range(5), folder and str(folder), ".csv", log_variables=list(variables))
    run_timeseries(net, range(5), verbose=False, numba=False, recycle=False)
    return writer


@pytest.mark.parametrize(
    "options",
    [
        {"q_model": QModelCosphiP(-0.95), "p_profile": ["P_PV 1.1"], "profile_scale": 0.5},
        {"q_model": QModelConstQ(0.1), "profile_from_name": True, "pq_simultaneity_factor": 0.8},
        {"q_model": QModelCosphiPQ(0.9), "p_profile": ["P_PV 1.1"], "ts_absolute": False},
    ],
)
def test_a_der_controllers_profile_and_its_q(tmp_path, options):
    net = feeder()
    net.sgen["sn_mva"] = 2.0
    DERController(
        net, [7], data_source=DFData(pd.DataFrame({"P_PV 1.1": [0, 0.2, 0.9, -0.1, 0.5]})), **options
    )
    pp.to_json(net, str(tmp_path / "net.json"))
    # pandapower saves only the name of a q_model.
    saved, samples = profiles(load_pandapower(tmp_path / "net.json")), profiles(net)
    assert (saved.values == samples.values[:, :1]).all() and noted(saved, "q_model is not applied")
    assert list(map(str, samples.columns)) == ["sgen.7.p_mw", "sgen.7.q_mvar"]
    assert_as_simulated(samples, net, logged(net, ("res_sgen", "p_mw"), ("res_sgen", "q_mvar")).output)


def test_what_a_der_controller_does_by_the_voltage_is_warned_of():
    net = feeder()
    net.sgen["sn_mva"] = 2.0
    curve = QModelQVCurve({"vm_points_pu": (0.95, 1.05), "q_points_pu": (0.3, -0.3)})
    controller = DERController(net, [7], q_model=curve, data_source=DFData(CLEAN), p_profile=["sgen.7.p_mw"])
    assert_clean(samples := profiles(net), CLEAN[["sgen.7.p_mw"]])
    assert noted(samples, "Warning", "DERController 0", "q_model is not applied")
    controller.p_profile = ["sun"]
    with pytest.raises(InputError, match=r"The p_profile of DERController 0 \(sgen.p_mw\) names 'sun'"):
        profiles(net)


@pytest.mark.parametrize("inputs", [[], [("load", "p_mw"), ("load", "q_mvar"), ("load", "scaling")]])
def test_an_output_writer_with_sums_and_scaling(tmp_path, inputs):
    net = controlled()
    ConstControl(
        net, "load", "scaling", [3, 6], ["day"] * 2, DFData(pd.DataFrame({"day": [0.1, 0.5, 1, 2, 1]}))
    )
    sums = [("res_load", "p_mw", None, np.sum, "all loads"), ("res_sgen", "p_mw", None, np.max, None)]
    writer = logged(net, *LOGGED, *sums, *inputs, folder=tmp_path)
    for source in (writer, tmp_path):
        samples = read_samples(source, read_network(net))
        assert len(samples.columns) == 5 and noted(samples, "no element's index")
        assert_as_simulated(samples, net, writer.output)
