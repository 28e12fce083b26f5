"""Limits that are given as options do what the same limits do in the network's tables."""

import copy
import json

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from typer.testing import CliRunner

import gridro
from gridro.cli.app import app
from tests.grid.reference import line_net

GIVEN = gridro.Security(voltage_limits="0.95,1.022", loading_limit=60)


def draws(count, seed=0):
    powers = np.random.default_rng(seed).uniform(0, [4.0, 2.5], (count, 2))
    return pd.DataFrame(powers, columns=["sgen.0.p_mw", "sgen.1.p_mw"])


@pytest.fixture(scope="module")
def edited():
    net = line_net(3, km=5.0, max_loading_percent=60.0)
    net.bus[["min_vm_pu", "max_vm_pu"]] = 0.95, 1.022
    pp.create_load(net, 1, 0.5, 0.1)
    pp.create_sgens(net, [1, 2], 1.0, min_q_mvar=0.0, max_q_mvar=0.0)
    return net


def with_own(net, highest, loading):
    net = copy.deepcopy(net)
    net.bus["min_vm_pu"], net.bus["max_vm_pu"], net.line["max_loading_percent"] = np.nan, highest, loading
    return net


@pytest.mark.parametrize("own", [(np.nan, np.nan), (1.001, 10.0)], ids=["missing", "tighter"])
def test_a_solve_and_its_saved_result_keep_them(edited, own, tmp_path):
    expected = gridro.solve(edited, draws(80), controls="cap")
    found = gridro.solve(with_own(edited, *own), draws(80), controls="cap", security=GIVEN, out=tmp_path)
    assert found.energy["curtailed_fraction"] > 0.01
    assert found.objective == pytest.approx(expected.objective)
    assert not any("not limited" in note for note in found.notes)
    assert sum("in place of the network's own limits" in note for note in found.notes) == 2
    later = draws(300, 1).assign(**{"load.0.p_mw": np.linspace(0, 12, 300)})
    saved = gridro.load_result(tmp_path).validate(later)
    assert saved["joint_rate"] == expected.validate(later)["joint_rate"] < 1


@pytest.mark.parametrize(
    ("study", "options", "column"),
    [
        (gridro.compare, {"controls": "cap=0.3"}, "joint_rate"),
        (gridro.sweep, {"controls": "cap", "k": [76], "method": "naive"}, "objective"),
    ],
)
def test_studies_keep_them(edited, study, options, column):
    options = options | {"samples": draws(80), "holdout": draws(100, 1)}
    found = study(with_own(edited, np.nan, np.nan), security=GIVEN, **options)
    assert found[column].tolist() == pytest.approx(study(edited, **options)[column].tolist())
    assert not any("not limited" in note for note in found.attrs["notes"])


def test_hosting_keeps_them(edited):
    options = {"samples": draws(80) / 4, "profile": "flat"}
    found = gridro.hosting(with_own(edited, np.nan, np.nan), security=GIVEN, **options)
    expected = gridro.hosting(edited, **options)
    assert found["capacity_mw"].tolist() == pytest.approx(expected["capacity_mw"].tolist(), nan_ok=True)
    assert found["capacity_mw"].max() > 0 and not any("not limited" in note for note in found.attrs["notes"])


def test_the_command_takes_them_with_no_samples(edited, tmp_path):
    pp.to_json(edited, tmp_path / "grid.json")
    words = ["solve", str(tmp_path / "grid.json"), "--voltage-limits", "0.9,1.1", "--loading-limit", "7"]
    document = json.loads(CliRunner().invoke(app, [*words, "--json"], catch_exceptions=False).stdout)
    assert document["status"] == "infeasible" and document["diagnosis"]["limits"][0]["bound"] == 7


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"voltage_limits": "1.1,0.9"}, "voltage limits are a lowest and a highest"),
        ({"voltage_limits": 0.9}, "voltage limits are"),
        ({"loading_limit": 0.8}, "loading limit is a percentage of the rating"),
        ({"loading_limit": 80}, "no branch has one"),
    ],
)
def test_bad_limits_are_refused(edited, given, words):
    net = copy.deepcopy(edited)
    net.line["max_i_ka"] = np.nan
    with pytest.raises(gridro.InputError, match=words):
        gridro.solve(net, security=gridro.Security(**given))
