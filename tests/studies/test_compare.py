import copy
import json

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.optimize import OptimizeResult, minimize
from scipy.stats import beta
from typer.testing import CliRunner

import gridro
from gridro.api.inputs import read_inputs
from gridro.api.options import Options
from gridro.checks import Problems
from gridro.cli.app import app
from gridro.clock import Clock
from gridro.grid.flows import solve_base_case
from gridro.report.compare.text import compare_summary
from gridro.studies.compare import foresight
from gridro.studies.compare import rows as compared
from gridro.studies.compare.foresight import least_curtailment
from gridro.studies.compare.rows import Comparison, uncontrolled_case
from tests.grid.reference import kept, line_net

PLANTS = ["sgen.0.p_mw", "sgen.1.p_mw"]


@pytest.fixture(scope="module")
def feeder():
    """Two plants that are not marked controllable. The far one raises the voltage, and both load line 0."""
    net = line_net(3, km=5.0, max_loading_percent=60.0)
    net.bus["max_vm_pu"] = 1.022
    pp.create_load(net, 1, 0.5, 0.1)
    pp.create_sgens(net, [1, 2], 1.0, min_q_mvar=0.0, max_q_mvar=0.0)
    return net


def draws(count, seed=0):
    rng = np.random.default_rng(seed)
    powers = rng.uniform(0, [4.0, 2.5], (count, 2))
    return pd.DataFrame(powers, columns=PLANTS).assign(**{"load.0.p_mw": rng.uniform(0.2, 0.8, count)})


@pytest.fixture(scope="module")
def table(feeder):
    return gridro.compare(feeder, draws(100), holdout=draws(300, 1), reliability=0.9)


def flow(net, load, powers):
    net.sgen["p_mw"] = powers
    net.load.loc[0, ["p_mw", "q_mvar"]] = load, load / 5
    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    return net


def least_cuts(net, samples, clock=Clock()):
    case, _ = uncontrolled_case(read_inputs(net, samples, None, 0, False, Problems()), Options())
    point = solve_base_case(case, case.own_setpoints())
    return least_curtailment(case, point, np.ones(len(case.limits), dtype=bool), clock)


def test_least_curtailment_agrees_with_an_optimiser_on_runpp(feeder):
    net = copy.deepcopy(feeder)
    net.sgen["scaling"] = 0.5
    samples = pd.DataFrame([[2, 8, 0.3], [8, 6, 0.2], [1, 1, 0.5]], columns=list(draws(1)))
    found = least_cuts(net, samples)
    assert found.mended.all() and not found.cut[:, 2].any()
    net.sgen["scaling"] = 1.0
    for (*doubled, load), cut in zip(samples.to_numpy(float)[:2], found.cut.T, strict=False):
        available = np.array(doubled) / 2

        def margins(powers, load=load):
            flow(net, load, powers)
            return np.append(100 * (1.022 - net.res_bus.vm_pu), 6 - net.res_line.loading_percent / 10)

        bounds, limits = [(0, most) for most in available], {"type": "ineq", "fun": margins}
        best = minimize(
            lambda p: -p.sum(),
            available / 2,
            bounds=bounds,
            constraints=limits,
            options={"eps": 1e-5, "ftol": 1e-4},
        )
        assert cut.sum() == pytest.approx(available.sum() + best.fun, rel=2e-3)
        assert kept(flow(net, load, available - cut)).all()


def test_what_curtailment_cannot_mend_is_not_curtailed(feeder):
    samples = pd.DataFrame([[0.1, 0.1, 9.0], [900.0, 900.0, 0.5]], columns=list(draws(1)))
    found = least_cuts(feeder, samples)
    assert found.mended.tolist() == [False, True] and not found.cut[:, 0].any()
    assert kept(flow(copy.deepcopy(feeder), 0.5, 900 - found.cut[:, 1])).all()


def test_rows_are_those_of_solves(feeder, table):
    rows = table.set_index("controls")
    assert list(rows.index) == ["none", "share", "cap=equal", "cap", "perfect foresight"]
    result = gridro.solve(feeder, draws(100), holdout=draws(300, 1), reliability=0.9, controls="cap")
    for name, figures in (("cap", result.holdout), ("none", result.no_control)):
        assert rows["worst_limit_rate"][name] == figures["worst_limit_rate"]
        assert rows["joint_rate"][name] == figures["joint_rate"]
        assert rows["max_vm_pu"][name] == pytest.approx(figures["worst_seen"]["max_vm_pu"]["value"])
    assert rows["curtailed_fraction"]["cap"] == pytest.approx(result.energy["curtailed_fraction"])
    added = result.expected_cost - result.no_control["expected_cost"]
    assert rows["added_cost"]["cap"] == pytest.approx(added)
    assert rows["status"].tolist() == ["infeasible", *["feasible"] * 4]
    assert table.attrs["best"] == rows["curtailed_fraction"][1:4].idxmin()
    assert compare_summary(table).startswith(f"network: {table.attrs['best']} loses least")


def test_the_yardstick_leaves_out_the_costliest_samples(feeder, table):
    samples, row = draws(100), table.iloc[-1]
    needs = np.sort(least_cuts(feeder, samples).cut.sum(axis=0))[: table.attrs["k"]]
    assert row["curtailed_fraction"] == pytest.approx(needs.sum() / samples[PLANTS].sum().sum())
    assert 0 < row["curtailed_fraction"] < table["curtailed_fraction"][1:4].min()
    assert row["joint_rate"] == (least_cuts(feeder, draws(300, 1)).cut.sum(axis=0) <= needs[-1]).mean()


def test_the_yardstick_keeps_hard_limits_in_every_sample(feeder):
    samples, security = draws(100), gridro.Security(hard_voltage="0.9,1.024")
    soft, hard = (
        gridro.compare(feeder, samples, holdout=samples, controls="none", k=70, security=given).iloc[-1]
        for given in (None, security)
    )
    assert soft["max_vm_pu"] > 1.0245 and hard["max_vm_pu"] == pytest.approx(1.024, abs=1e-5)
    assert hard["curtailed_fraction"] > soft["curtailed_fraction"]


def test_a_remedy_with_no_solution_says_what_is_in_the_way(feeder):
    net = copy.deepcopy(feeder)
    net.bus.loc[1, "min_vm_pu"] = 1.02
    table = gridro.compare(net, draws(100), controls="cap=0.3")
    assert table["status"].tolist() == ["infeasible"] * 3 and table["expected_cost"][1:].isna().all()
    assert table["settings"].str.contains("bus 1 lower voltage").all()
    assert table.attrs["best"] is None and "none of these remedies" in compare_summary(table)


def test_a_hint_that_a_default_remedy_cannot_try_is_left_out(feeder):
    """Two slacks can balance. With the second one's angle freed, as a hint tries, only one is left."""
    net = copy.deepcopy(feeder)
    pp.create_ext_grid(net, 2, va_degree=5.0)
    table = gridro.compare(net, draws(100)[["load.0.p_mw"]])
    assert table[["controls", "status"]].values.tolist() == [
        ["none", "infeasible"],
        ["balancing", "infeasible"],
    ]


def test_a_remedy_that_fails_ends_no_other(feeder, monkeypatch):
    def failing(inputs, options, **more):
        if options.controls == "share":
            raise IndexError("No such row")
        return solve_inputs(inputs, options, **more)

    solve_inputs = compared.solve_inputs
    monkeypatch.setattr(compared, "solve_inputs", failing)
    table = gridro.compare(feeder, draws(100), controls=["share", "cap=0.3"])
    assert table["status"].tolist() == ["infeasible", "failed", "feasible", "feasible"]
    text = " ".join(compare_summary(table).split())
    assert table.attrs["best"] == "cap=0.3" and "The work failed for share." in text
    assert "Failed. IndexError: No such row" in text and "No solution" not in text


def test_every_row_keeps_the_time_limit_and_says_so(feeder, tmp_path):
    table = gridro.compare(feeder, draws(100), controls="cap", time_limit=1e-9, out=tmp_path)
    assert (table["status"] == "failed").all() and table["timed_out"].all() and table["settings"].isna().all()
    page, cells = ((tmp_path / f"compare.{kind}").read_text(encoding="utf-8") for kind in ("html", "csv"))
    labels = [label.get_text() for label in gridro.plot(table, ax=Figure().add_subplot()).texts]
    assert labels == ["out of time"] * 3
    for text in (" ".join(compare_summary(table).split()).lower(), page.lower(), cells.lower()):
        assert "time ran out" in text and "no solution" not in text and "none of these" not in text


def test_foresight_stops_between_its_rounds(feeder, monkeypatch):
    clock, steps, step = Clock(), [], foresight.linear_step

    def last_in_time(*arguments):
        steps.append(step(*arguments))
        clock.interrupted.set()
        return steps[-1]

    monkeypatch.setattr(foresight, "linear_step", last_in_time)
    with pytest.raises(TimeoutError):
        least_cuts(feeder, draws(100), clock)
    assert len(steps) == 1


def test_a_failed_linear_program_fails_the_yardstick(feeder, monkeypatch):
    monkeypatch.setattr("gridro.lp.linprog", lambda *_, **__: OptimizeResult(success=False, message="Stuck"))
    table = gridro.compare(feeder, draws(100), controls="none")
    row = table.iloc[-1]
    assert (row["status"], row["timed_out"]) == ("failed", False) and "linear program failed" in row[
        "message"
    ]
    assert any("perfect foresight failed" in text for text in table.attrs["warnings"])


@pytest.mark.parametrize(
    ("peak_mw", "options", "status"),
    [
        (20.0, {"method": "naive"}, "feasible"),
        (20.0, {"method": "dro"}, "infeasible"),  # the sum of the two loadings breaks in 8 samples
        (7.5, {"method": "dro"}, "feasible"),
        (7.5, {"method": "joint"}, "infeasible"),
        (7.5, {"method": "naive", "security": gridro.Security(hard_loading=105)}, "infeasible"),
        (6.8, {"method": "moment", "k": None}, "infeasible"),  # no sample breaks a limit, but the tail may
        (5.0, {"method": "moment", "k": None}, "feasible"),
        (6.5, {"method": "joint", "security": gridro.Security(outages="line.2")}, "feasible"),
        (
            5.0,
            {"method": "dro", "security": gridro.Security(outages="line.2", outage_loading=30)},
            "infeasible",
        ),
    ],
)
def test_no_control_is_judged_like_a_solve_with_nothing_to_decide(peak_mw, options, status):
    """Lines 0 and 1 can carry 6.9 MW, and each peaks in four samples of its own. 2 and 3 are parallel."""
    net = pp.create_empty_network()
    pp.create_buses(net, 4, 20.0)
    pp.create_ext_grid(net, 0)
    for bus in (1, 2, 3, 3):
        pp.create_line_from_parameters(net, 0, bus, 1.0, 0.1, 0.1, 0.0, 0.2, max_loading_percent=100.0)
    pp.create_loads(net, [1, 2, 3], 1.0)
    loads = np.random.default_rng(0).uniform(0.9, 1.1, (100, 2))
    loads[:4, 0] = loads[4:8, 1] = peak_mw
    samples, options = pd.DataFrame(loads, columns=["load.0.p_mw", "load.1.p_mw"]), {"k": 95} | options
    row = gridro.compare(net, samples, holdout=samples, controls="none", **options).iloc[0]
    assert row["status"] == gridro.solve(net, samples, **options).status == status


@pytest.mark.parametrize(("broken", "status"), [(0, "feasible"), (1, "feasible"), (9, "infeasible")])
def test_with_certify_no_control_must_pass_the_test(feeder, broken, status):
    """Of 200 samples, 13 may break at 90%. Of the 130 that test, 7 may, and here all the broken ones test."""
    samples, options = draws(200) / 4, {"reliability": 0.9, "block": "none", "holdout": draws(20, 1)}
    inputs = read_inputs(feeder, samples, None, 0, False, Problems())
    asked = Options(0.9, certify=True, block="none")
    samples.loc[Comparison.of(inputs, asked, asked.goal(200)[0]).parts.testing[:broken], PLANTS] = 4.0
    plain, tested = (
        gridro.compare(feeder, samples, controls="none", certify=certify, **options).iloc[0]
        for certify in (False, True)
    )
    assert (plain["status"], tested["status"]) == ("feasible", status)
    assert tested["certified_reliability"] == pytest.approx(
        beta.ppf(0.05, 130 - broken, broken + 1), abs=1e-6
    )


def test_a_sound_grid_needs_no_remedy_and_a_part_is_held_out(feeder):
    table = gridro.compare(feeder, draws(100) / 4, controls=["cap=0.9"])
    assert (table.attrs["samples"], table.attrs["holdout_samples"]) == (80, 20)
    assert table.attrs["best"] == "none"
    text = compare_summary(table)
    assert "no remedy is needed" in text and "No holdout was given" in text


def test_costs_compare_in_a_network_that_has_none():
    net = pp.create_empty_network()
    pp.create_buses(net, 2, [20.0, 0.4], min_vm_pu=0.9, max_vm_pu=[1.1, 1.03])
    pp.create_ext_grid(net, 0, 1.03)
    pp.create_transformer(net, 0, 1, "0.4 MVA 20/0.4 kV")
    pp.create_load(net, 1, 0.05, 0.0)
    pp.create_sgen(net, 1, 0.1)
    samples = pd.DataFrame({"sgen.0.p_mw": np.random.default_rng(0).uniform(0, 0.3, 80)})
    table = gridro.compare(net, samples, controls=["cap", "taps"])
    taps = table.iloc[2]
    assert table.attrs["best"] == "taps" and taps["settings"].startswith("Trafo 0: from position 0 to")
    assert abs(taps["added_cost"]) < 1e-3 < table["added_cost"][1]


def test_the_command_resumes_and_writes_names_as_text(feeder, tmp_path, monkeypatch):
    pp.to_json(feeder, tmp_path / "<b>grid.json")
    draws(100).to_csv(tmp_path / "samples.csv", index=False)
    out, solved, row = tmp_path / "out", [], Comparison.row
    monkeypatch.setattr(Comparison, "row", lambda self, name: solved.append(name) or row(self, name))

    def run(*options):
        given = [tmp_path / "<b>grid.json", "--samples", tmp_path / "samples.csv", "--out", out, *options]
        outcome = CliRunner().invoke(app, ["compare", *map(str, given), "--json"], catch_exceptions=False)
        assert outcome.exit_code == 0
        return json.loads(outcome.stdout)

    first = run("--controls", "cap=0.3")
    second = run("--controls", "cap=0.3", "--controls", "CAP=0.9, share=equal")
    assert solved == ["none", "cap=0.3", "perfect foresight", "share=equal,cap=0.9"]
    assert second["reused"] == 3 and second["rows"][:2] == first["rows"][:2]
    keys = {"controls", "status", "expected_cost", "curtailed_fraction", "worst_limit_rate", "joint_rate"}
    assert keys <= set(second["rows"][0]) and second == json.loads((out / "compare.json").read_text())
    assert pd.read_csv(out / "compare.csv")["controls"][2] == "share=equal,cap=0.9"
    page = (out / "compare.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;grid" in page and "<b>" not in page
    assert run("--controls", "cap=0.3", "--reliability", "0.8")["reused"] == 0


def test_the_figure_shows_the_energy_lost(table):
    bars = gridro.plot(table, ax=Figure().add_subplot()).patches
    assert [bar.get_width() for bar in bars] == pytest.approx(100 * table["curtailed_fraction"])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"controls": ["cap", "taps"]}, "taps has nothing to act on"),
        ({"controls": ["caps"]}, "no control rule 'caps'"),
        ({"controls": []}, "no remedies"),
        ({"samples": None}, "needs samples"),
        ({"samples": draws(60)}, "at least 59.*No holdout was given"),
        ({"samples": draws(100)[["load.0.p_mw"]]}, "no remedy to compare"),
        ({"method": "nominal"}, "promises nothing"),
        ({"jobs": 0}, "number of jobs"),
        ({"holdout": draws(50), "block": "day"}, "time"),
    ],
)
def test_bad_input_is_refused(feeder, options, words):
    with pytest.raises(gridro.InputError, match=words):
        gridro.compare(feeder, **{"samples": draws(100)} | options)
