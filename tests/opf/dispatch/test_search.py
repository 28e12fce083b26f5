"""The search around the loop: it finds an answer where there is one, checks it in full, and uses its time."""

import itertools
import re
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import gridro
from gridro import clock
from gridro.opf.dispatch.search import descents, stages
from gridro.opf.dispatch.settings import SETTINGS
from gridro.opf.model import formulation
from tests.grid.feeders import pv_feeder
from tests.grid.reference import bundled, gaussian, generator, line_net, replay
from tests.opf.test_diagnosis import overloaded
from tests.opf.test_outages import replay_outages


def tapped(net, high, low, mva, steps, percent):
    kv = net.bus.vn_kv
    tap = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": 0, "tap_changer_type": "Ratio"}
    tap |= {"tap_min": -steps, "tap_max": steps, "tap_step_percent": percent}
    pp.create_transformer_from_parameters(net, high, low, mva, kv[high], kv[low], 0.5, 6, 1, 0.1, **tap)


def substation(source_vm, villages, band):
    """A main transformer, a line, and at its end one transformer for each village."""
    net = pp.create_empty_network()
    pp.create_bus(net, 110.0)
    pp.create_buses(net, 2, 20.0, min_vm_pu=0.95, max_vm_pu=1.05)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0, source_vm), "ext_grid", 100.0)
    pp.create_line_from_parameters(net, 1, 2, 2.0, 0.2, 0.12, 10.0, 0.5)
    pp.create_load(net, 2, 3.0, 0.5)
    tapped(net, 0, 1, 25.0, 6, 1.5)
    for _ in range(villages):
        village = pp.create_bus(net, 0.4, min_vm_pu=band[0], max_vm_pu=band[1])
        tapped(net, 2, village, 0.63, 2, 2.5)
        pp.create_load(net, village, 0.2, 0.05)
    return net, gaussian(12, load_0_p_mw=(3.0, 0.5))


@pytest.mark.parametrize(
    ("source_vm", "villages", "band"),
    [(1.0, 0, None), (1.07, 2, (0.97, 1.04)), (1.09, 5, (1.04, 1.075)), (0.93, 5, (0.9, 0.94))],
)
def test_taps_are_found_where_one_asks_for_a_move_of_those_behind_it(source_vm, villages, band):
    net, samples = substation(source_vm, villages, band)
    result = gridro.solve(net, samples, controls="taps", k=12)
    assert result.status == "feasible"
    extremes = samples.sort_values("load.0.p_mw").iloc[[0, -1]]
    assert replay(net, result, extremes).all()


def test_a_regulator_is_found_where_a_fixed_tap_will_do():
    result = gridro.solve("mv-rural", bundled("mv-rural")[:200], controls="taps=regulate")
    assert result.status == "feasible"
    assert result.training["worst_limit_rate"] >= result.k / 200


def windy(count):
    """At full power, which a fifth of the samples have, the voltage is far too high."""
    net = line_net(km=10.0)
    net.bus["max_vm_pu"] = 1.02
    generator(net, 1, 9.0, 0.0)
    wind = np.random.default_rng(0).uniform(0, 5, count)
    return net, pd.DataFrame({"sgen.0.p_mw": np.where(wind > 4, 9.0, wind)})


def test_a_cap_that_no_slope_leads_to_is_found_from_the_strictest_settings(monkeypatch):
    net, samples = windy(100)
    usual = gridro.solve(net, samples, controls="cap")
    monkeypatch.setattr(stages, "STAGES", [stage for stage in stages.STAGES if stage.name != "safe start"])
    result = gridro.solve(net, samples.clip(upper=4.0), controls="cap")
    assert "strictest settings" in result.algorithm["stages"]
    assert result.setpoints.cap_mw[1] == pytest.approx(usual.setpoints.cap_mw[1], rel=1e-3)


def test_plants_that_leave_no_power_flow_at_the_mean_are_curtailed():
    net, samples = windy(60)
    net.sgen["max_p_mw"] = 900.0
    result = gridro.solve(net, 100 * samples, controls="cap")
    assert replay(net, result, samples[:1].assign(**{"sgen.0.p_mw": result.setpoints.cap_mw[1]})).all()
    assert result.training["joint_rate"] == 1


def test_rules_stay_neutral_where_nothing_breaks_and_nothing_can_be_gained():
    net, samples = windy(60)
    result = gridro.solve(net, 0.1 * samples, controls="share,cap,volt-watt")
    assert result.energy["curtailed_mw"] == 0
    assert "nothing: no setpoint has to move" in repr(result)


@pytest.mark.parametrize("method", ["joint", "dro"])
def test_outages_that_each_pass_alone_are_checked_together(method):
    """Two towns on double circuits. Each has its peak in another sample, and only one sample may break."""
    net = line_net(3, max_loading_percent=100.0)
    net.line.loc[1, "from_bus"] = 0
    for town in (1, 2):
        pp.create_line_from_parameters(net, 0, town, 2.0, 0.3, 0.3, 10.0, 0.2, max_loading_percent=100.0)
        pp.create_load(net, town, 6.8)
        generator(net, town, 5.0, 50.0)
    samples = gaussian(8, load_0_p_mw=(6.8, 0.01), load_1_p_mw=(6.8, 0.01))
    samples.iloc[0, 0] = samples.iloc[1, 1] = 8.0
    options = {"k": 7, "security": gridro.Security(outages="line.0,line.1")}
    alone, result = (gridro.solve(net, samples, method=each, **options) for each in ("naive", method))
    assert alone.training["joint_rate"] == 6 / 8
    assert result.setpoints.p_mw[1:].max() > 0.5 > alone.setpoints.p_mw[1:].max()
    if method == "joint":
        assert replay_outages(net, result, samples, result.outages).all(axis=1).sum() == 7


def test_an_answer_is_checked_in_the_samples_outside_the_working_set(monkeypatch):
    """A working set with none to spare misses the samples that break once the caps are raised."""
    for name, value in {"many_samples": 100, "working_set_factor": 1.0, "working_set_spare": 1}.items():
        monkeypatch.setitem(vars(SETTINGS.search), name, value)
    for seed in range(3):
        net, samples = pv_feeder(seed, count=300, q_range=0.0)
        result = gridro.solve(net, samples, controls="cap", method="joint", k=285)
        assert result.training["joint_rate"] >= 285 / 300


def test_a_search_that_is_cut_short_resumes_until_its_time_is_used(monkeypatch):
    """Time passes by one second whenever it is read."""
    net, samples = pv_feeder(count=60, meshed=True, q_range=0.0)
    options = {"controls": "cap", "method": "naive", "security": gridro.Security(outages="line.5")}

    def solved(time_limit):
        seconds = itertools.count()
        monkeypatch.setattr(clock, "time", type("Time", (), {"monotonic": seconds.__next__}))
        return gridro.solve(net, samples, time_limit=time_limit, **options), next(seconds)

    whole, needed = solved(1e6)
    assert whole.algorithm["termination"] == "converged"
    endings = set()
    for time_limit in needed * np.array([0.3, 0.8, 1.5, 3.0]):
        result, used = solved(time_limit)
        endings.add(result.algorithm["termination"])
        assert result.status != "infeasible"
        assert result.algorithm["termination"] != "time_limit" or used >= 0.85 * time_limit
    assert endings == {"time_limit", "converged"}


@pytest.mark.parametrize(("load", "status"), [(10.0, "infeasible"), (7.0, "failed")])
def test_a_search_that_never_has_the_time_to_end_is_stopped_by_a_proof(monkeypatch, load, status):
    """Its only stage gets no time. At the lower load the generator could have kept the limit."""
    starved = stages.Stage("descent", descents.descent, 0.0, lambda state: True)
    monkeypatch.setattr(stages, "STAGES", (starved,))
    seconds = itertools.count()
    monkeypatch.setattr(clock, "time", type("Time", (), {"monotonic": seconds.__next__}))
    samples = gaussian(60, load_0_p_mw=(load, 0.1))
    result = gridro.solve(overloaded(), samples, method="naive", time_limit=400)
    assert (result.status, result.diagnosis["proved"]) == (status, status == "infeasible")


def test_a_dispatch_that_steps_by_lp_builds_no_qcqp(monkeypatch):
    monkeypatch.delattr(formulation, "unconstrained")
    result = gridro.solve(*pv_feeder(count=60), controls="cap,taps")
    assert result.status == "feasible"
    assert result.algorithm["lp_steps"] > 0


@pytest.mark.parametrize(
    ("name", "options"),
    [("mv-rural", {"controls": "cap", "certify": True}), ("lv-rural", {"controls": "cap"})],
)
def test_rounding_in_the_samples_does_not_move_the_energy_lost(name, options):
    samples = bundled(name).select_dtypes("number")
    noise = 1e-13 * np.random.default_rng(0).standard_normal(samples.shape)
    first, second = (gridro.solve(name, table, **options) for table in (samples, samples * (1 + noise)))
    assert second.energy["curtailed_mw"] == pytest.approx(first.energy["curtailed_mw"], rel=5e-4)


def test_the_manual_lists_the_stages_as_they_run():
    page = (Path(__file__).parents[3] / "docs" / "architecture.md").read_text(encoding="utf-8")
    listed = re.findall(r"^\| `([A-Za-z ]+)` \| (\d+)% \|", page, re.MULTILINE)
    assert listed == [(stage.name, f"{100 * stage.time:.0f}") for stage in stages.STAGES]
