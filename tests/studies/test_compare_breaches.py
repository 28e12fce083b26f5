"""A comparison starts from the grid as it is, and gives no answer that hides a severe breach."""

import copy
import json
import re

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import gridro
from gridro.report.common.page import BAD, GOOD, MIXED
from gridro.report.compare.page import compare_page
from gridro.report.compare.text import compare_summary
from gridro.studies.compare import rows as compared
from tests.data import substation

TIMES = pd.date_range("2025-01-01", periods=100 * 8, freq="3h")
NOON, EVENING = np.flatnonzero(TIMES.hour == 12), np.flatnonzero(TIMES.hour == 18)


@pytest.fixture(scope="module")
def net():
    """The cable may carry 80% of its rating, or about 150 kW, so its ceiling is 96%."""
    net = pp.create_empty_network()
    pp.create_buses(net, 3, [20.0, 0.4, 0.4], min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0)
    pp.create_transformer(net, 0, 1, "0.4 MVA 20/0.4 kV", max_loading_percent=100)
    pp.create_line(net, 1, 2, 0.1, "NAYY 4x150 SE", max_loading_percent=80, name="Main")
    pp.create_load(net, 2, 0.1, name="Charger")
    pp.create_sgen(net, 2, 0.05, sn_mva=0.3, name="Roof PV")
    return net


def meters(sunny=(), charging=(), peak_mw=0.25):
    """Quiet, but for the peak in some rows. The load's noise keeps days from being copies."""
    plant, load = np.zeros(len(TIMES)), np.random.default_rng(0).uniform(0.005, 0.01, len(TIMES))
    plant[NOON] = 0.1
    plant[list(sunny)], load[list(sunny)] = peak_mw, 0.005
    load[list(charging)] = peak_mw
    return pd.DataFrame({"time": TIMES, "sgen.0.p_mw": plant, "load.0.p_mw": load})


def loading(net, plant_mw, load_mw):
    net = copy.deepcopy(net)
    net.sgen["p_mw"], net.load["p_mw"] = plant_mw, load_mw
    pp.runpp(net, numba=False)
    return net.res_line.loading_percent[0]


def headline(table):
    return " ".join(compare_summary(table).split("\n\n")[0].split())


def colour(page):
    return re.search(r"solid (#\w{6})", page.partition("<h1>")[2])[1]


def test_a_rare_overload_is_mended_within_the_ceiling(net, tmp_path):
    samples = meters(sunny=NOON[::5])
    table = gridro.compare(net, samples, controls=["cap", "taps"], out=tmp_path)
    saved = json.loads((tmp_path / "compare.json").read_text(encoding="utf-8"))
    (breach,), worst = saved["breaches"], loading(net, 0.25, 0.005)
    assert breach["worst"] == pytest.approx(worst) and breach["severe"] and breach["cause"] == "generation"
    assert (breach["rate"], breach["hours_per_year"]) == pytest.approx((1 - 20 / 800, 8760 * 20 / 800))

    within = {row["controls"]: row for row in saved["within_ceiling"]["rows"]}
    assert (saved["best"], saved["within_ceiling"]["best"]) == ("none", "cap")
    assert [row["status"] for row in within.values()] == ["infeasible", "feasible"] * 2
    assert set(within["cap"]) == set(saved["rows"][1])
    cap_kw = float(re.search(r'"Roof PV": at most ([\d.]+) kW', within["cap"]["settings"])[1])
    assert loading(net, cap_kw / 1e3, 0.005) == pytest.approx(1.2 * 80, abs=0.5)

    first = headline(table).partition("generation.")[0]
    assert first.startswith("network: within the ceiling, cap loses least")
    assert f'line 0 "Main" reaches {worst:.0f}%' in first and "219 hours a year" in first
    page = (tmp_path / "compare.html").read_text(encoding="utf-8")
    assert colour(page) == MIXED and "What to do: cap" in page
    assert all(f'<img alt="{name}' in page for name in ("What breaks", "Where it breaks", "Energy lost"))


def test_rows_within_the_ceiling_resume_too(net, tmp_path, monkeypatch):
    def run():
        return gridro.compare(net, meters(sunny=NOON[::5]), controls="cap", out=tmp_path).attrs

    first = run()
    monkeypatch.setattr(compared.Comparison, "row", lambda *_: pytest.fail("A row was solved again."))
    assert run()["within_ceiling"] == first["within_ceiling"] is not None


@pytest.mark.parametrize(
    ("options", "ceiling", "is_second_solve"),
    [
        ({"certify": True, "reliability": 0.9}, 96, True),
        ({"security": gridro.Security(hard_voltage="0.85,1.15")}, 96, True),
        ({"security": gridro.Security(hard_loading=110)}, 110, False),
        ({"security": gridro.Security(loading_limit=90)}, 108, True),
    ],
)
def test_the_answer_keeps_the_ceiling_with_other_options(net, options, ceiling, is_second_solve):
    table = gridro.compare(net, meters(sunny=NOON[::5]), controls="cap", **options)
    within = table.attrs["within_ceiling"]
    assert (within is not None) == is_second_solve
    row = within["rows"][1] if within else table.iloc[1]
    assert ceiling - 1 < row["max_loading_percent"] < ceiling + 1e-3
    assert "cap loses least" in headline(table) and "mends a severe breach" in headline(table)


def test_the_ceiling_holds_in_outages_and_without_times(net):
    net = copy.deepcopy(net)
    net.line["parallel"] = 2
    samples = meters(sunny=NOON[::5]).drop(columns="time").sample(frac=1, random_state=0)
    table = gridro.compare(net, samples, controls="cap", security=gridro.Security(outages="line.0"))
    (breach,), (left,) = table.attrs["breaches"], table.attrs["within_ceiling"]["rows"][1]["breaches"]
    assert breach["outage"] == "line.0" and breach["severe"] and "hours_per_year" not in breach
    assert left["worst"] == pytest.approx(96, abs=0.5) and not left["severe"]
    assert "in 2.5% of the samples" in headline(table)


@pytest.mark.parametrize(("charging", "best"), [(EVENING[::5], "none"), (EVENING, None)])
def test_no_curtailment_mends_what_load_breaks(net, charging, best):
    table = gridro.compare(net, meters(charging=charging), controls="cap")
    assert table.attrs["best"] == best and (table.attrs["within_ceiling"] or {}).get("best") is None
    assert "because the cause is load" in headline(table) and "no remedy is needed" not in headline(table)
    assert colour(compare_page(table)) == BAD
    if best is None:  # the cap changes nothing in the evening, and the one measure shows that
        assert table["settings"].nunique() == 1


def test_load_is_not_blamed_for_what_generation_breaks(net):
    samples = meters(sunny=NOON, charging=EVENING[:3], peak_mw=0.2)
    table = gridro.compare(net, samples, controls="taps")
    assert table.attrs["best"] is None and "cause is load" not in headline(table)


def test_a_breach_that_only_held_out_samples_have_is_not_called_mended(net):
    table = gridro.compare(net, meters(), holdout=meters(sunny=NOON[:2]), controls="cap")
    assert table.attrs["breaches"][0]["rate"] == 1 - 2 / 1600 and colour(compare_page(table)) == BAD
    assert "but the grid has a severe breach" in headline(table) and "Only held-out" in headline(table)


def test_a_remedy_that_leaves_the_ceiling_when_held_out_says_so(net):
    later = meters(sunny=NOON[:2])
    later.loc[NOON[:2], "load.0.p_mw"] = 0.0  # so more of the capped power reaches the cable
    table = gridro.compare(net, meters(sunny=NOON[::5]), holdout=later, controls="cap")
    assert headline(table).startswith("network: fitted to the ceiling, cap") and "mends" not in headline(
        table
    )
    assert "in samples that it was not fitted to" in headline(table) and colour(compare_page(table)) == BAD


def test_a_sound_grid_solves_only_fixed_rules_and_draws_nothing_empty(net, tmp_path, monkeypatch):
    solved, solve_inputs = [], compared.solve_inputs

    def counting(inputs, options, **more):
        solved.append(options.controls)
        return solve_inputs(inputs, options, **more)

    monkeypatch.setattr(compared, "solve_inputs", counting)
    table = gridro.compare(net, meters(), controls=["cap", "taps"], out=tmp_path)
    assert solved == [] and table["controls"].tolist() == ["none", "cap", "taps", "perfect foresight"]
    assert (table["settings"][1:] == "Moves nothing.").all() and (table["added_cost"] == 0).all()
    assert table.attrs["breaches"] == [] and "no limit breaks in any of the 800 samples" in headline(table)
    page = (tmp_path / "compare.html").read_text(encoding="utf-8")
    assert "<img" not in page and colour(page) == GOOD

    fixed = gridro.compare(net, meters(), controls="cap=0.25")
    assert solved == ["cap=0.25"] and fixed["curtailed_fraction"][1] == pytest.approx(0.25)


def test_a_cap_gets_no_credit_for_a_battery(net):
    net = copy.deepcopy(net)
    limits = {"min_p_mw": -0.1, "max_p_mw": 0.1, "min_q_mvar": 0, "max_q_mvar": 0}
    pp.create_storage(net, 2, 0, max_e_mwh=0.2, controllable=True, name="Battery", **limits)
    samples = meters(charging=EVENING, peak_mw=0.2).assign(**{"sgen.0.p_mw": 0.01})
    table = gridro.compare(net, samples, controls="cap")
    assert table["moves"][1] == {"Set P": ['storage 0 "Battery": from 0 to -100 kW']}
    assert table["battery_mwh_per_year"][1] == pytest.approx(876, rel=1e-4)
    assert '"Battery": from 0 to -100 kW' in headline(table) and colour(compare_page(table)) == MIXED


def test_a_released_comparison_still_has_a_summary_and_a_page():
    saved = json.loads((substation.SAVED / "compare" / "compare.json").read_text(encoding="utf-8"))
    table = pd.DataFrame(saved.pop("rows"))
    table.attrs = saved
    assert headline(table).startswith("substation: taps loses least")
    assert table["settings"][2] in compare_page(table)
