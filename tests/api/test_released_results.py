"""Results with rules, taps and outages that a released version saved must open whole."""

import json

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import gridro
from tests.data import substation

pytestmark = pytest.mark.parametrize("name", ["curves", "fixed-taps", "regulating-taps"])

# The held-out samples, of 60, in which the worst limit holds and in which all do.
KEPT = {"curves": (60, 60), "fixed-taps": (56, 56), "regulating-taps": (54, 54)}
SHOWN = {
    "curves": ["Volt-var", "Volt-watt", "1.023"],
    "fixed-taps": ["93.8%", "from position -1 to 1", "line 2 out"],
    "regulating-taps": ["80%", "0.9885", "line 0 out"],
}


def opened(name):
    folder = substation.SAVED / name
    return gridro.load_result(folder), json.loads((folder / "result.json").read_text(encoding="utf-8"))


def test_it_shows_and_saves_all_that_it_had(name, tmp_path):
    result, saved = opened(name)
    assert result.to_dict() == saved
    assert gridro.load_result(result.save(tmp_path)).to_dict() == saved
    summary, page = " ".join(repr(result).split()), (tmp_path / "report.html").read_text(encoding="utf-8")
    for words in SHOWN[name]:
        assert words in summary
        assert words in page
    old, new = (pd.read_csv(folder / "setpoints.csv") for folder in (substation.SAVED / name, tmp_path))
    pd.testing.assert_frame_equal(new[old.columns], old)


def test_it_validates_as_it_did(name):
    result, saved = opened(name)
    rates, then = result.validate(substation.samples("holdout")), saved["holdout"]
    assert (60 * rates["worst_limit_rate"], 60 * rates["joint_rate"]) == pytest.approx(KEPT[name])
    for key in ("mean_limit_rate", "joint_interval", "expected_cost", "energy"):
        assert rates[key] == pytest.approx(then[key], rel=1e-6)
    assert rates.get("hard_limit_rate") == then.get("hard_limit_rate")
    worst = [{row["limit"]: row["worst"] for row in each["most_broken"]} for each in (rates, then)]
    assert worst[0] == pytest.approx(worst[1], rel=1e-6)


def test_applied_it_gives_the_saved_base_case_in_runpp(name):
    result, saved = opened(name)
    net = substation.network()
    result.apply(net)
    pp.runpp(net, run_control=True, numba=False)
    assert net.res_bus.vm_pu.tolist() == pytest.approx([bus["vm_pu"] for bus in saved["buses"]], abs=1e-6)
    assert net.trafo.tap_pos.tolist() == ([tap["tap_pos_at_mean"] for tap in saved["taps"]] or [0, -1])


def test_applied_it_follows_its_rules_at_the_highest_infeed(name):
    result, _ = opened(name)
    net, samples = substation.network(), substation.samples("holdout")
    peak = samples.loc[[samples.filter(like="sgen").sum(axis=1).idxmax()]]
    result.apply(net)
    loads = peak.filter(like="load").to_numpy()[0]
    net.load["q_mvar"], net.load["p_mw"] = net.load.q_mvar * loads / net.load.p_mw, loads
    net.sgen["p_mw"] = peak.filter(like="sgen").to_numpy()[0]
    pp.runpp(net, run_control=True, numba=False)
    assert net.res_sgen.p_mw.sum() < 0.99 * peak.filter(like="sgen").to_numpy().sum()
    np.testing.assert_allclose(result.power_flow(peak).vm_pu.to_numpy()[0], net.res_bus.vm_pu, atol=1e-6)
