import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from matplotlib.figure import Figure
from scipy.optimize import linprog
from scipy.stats import binomtest
from typer.testing import CliRunner

import gridro
from gridro.cli.app import app
from gridro.quantile.synthetic import paper_instance, paper_samples
from gridro.report.common.page import BAD, GOOD, MIXED
from gridro.report.sweep.page import sweep_colour
from gridro.report.sweep.text import sweep_summary, sweep_verdict
from gridro.studies.sweep.plan import plan, training_rows
from gridro.studies.sweep.rows import mean_interval

ONE = [np.eye(1)]
FORMAT_1 = Path(__file__).parents[1] / "data" / "sweep-format-1"


def command(*arguments):
    return CliRunner().invoke(app, ["sweep", *map(str, arguments)])


def naive_by_lp(objective, constraints, samples, k):
    """With zero diagonals on a tree the edges' entries are free, so the naive problem is a linear program."""
    i, j = np.nonzero(np.triu(objective))
    rows = 2 * constraints[:, i, j]
    found = linprog(2 * objective[i, j], -rows, -np.sort(samples, axis=0)[k - 1], bounds=(None, None))
    return found.fun, rows @ found.x


def test_naive_rows_match_a_linear_program(small):
    table = gridro.sweep_qcqp(**small, method="naive")
    assert table["k"].tolist() == list(range(1, 11))
    for row in table.itertuples():
        cost, values = naive_by_lp(small["objective"], small["constraints"], small["samples"], row.k)
        holds = values >= small["holdout"]
        assert row.objective == pytest.approx(cost, rel=1e-6)
        assert row.mean_limit_rate == pytest.approx(holds.mean())
        assert row.k_over_s == row.k / 10
        for rate, count in (("worst_limit", holds.sum(axis=0).min()), ("joint", holds.all(axis=1).sum())):
            found = [getattr(row, f"{rate}_{part}") for part in ("rate", "low", "high")]
            assert found == pytest.approx([count / 500, *binomtest(count, 500).proportion_ci()], abs=1e-9)


def test_the_papers_experiment():
    table = gridro.sweep("brock", k=[16, 20]).set_index(["method", "k"])
    assert (table.attrs["samples"], table.attrs["holdout_samples"]) == (20, 10_000)
    assert (table["status"] == "optimal").all()
    assert table.loc["dro", "bound"].tolist() == pytest.approx([0.48824, 0.81142], abs=1e-5)
    drawn = paper_samples(20, 10_020, 0)
    cost, values = naive_by_lp(*paper_instance(20, 0), drawn[10_000:], 16)
    assert table.loc[("naive", 16), "objective"] == pytest.approx(cost, rel=1e-6)
    assert table.loc[("naive", 16), "mean_limit_rate"] == pytest.approx(
        (values >= drawn[:10_000]).mean(), abs=1e-4
    )
    assert table.loc[("dro", 16), "objective"] > cost + 1
    assert table.loc[("dro", 20), "objective"] == pytest.approx(table.loc[("naive", 20), "objective"])


def test_grid_rows_are_those_of_solve():
    inputs = {"network": "lv-rural", "samples": pd.read_csv(gridro.example("lv-rural").samples)[:120]}
    inputs["holdout"] = "lv-rural"
    table = gridro.sweep(**inputs, k=110, method="dro,moment,nominal").set_index("method")
    asked = {"dro": {"k": 110}, "moment": {"reliability": table.loc["dro", "reliability"]}, "nominal": {}}
    for method, options in asked.items():
        result = gridro.solve(**inputs, method=method, **options)
        assert table.loc[method, "objective"] == result.objective
        for rate in ("worst_limit_rate", "mean_limit_rate", "joint_rate"):
            assert table.loc[method, rate] == result.holdout[rate]
    assert table["k"].isna().tolist() == [False, False, True]
    assert table["bound"].isna().tolist() == [False, True, True]


def test_repeats_resample_and_are_seeded(small):
    options = {"k": 8, "method": "naive"}
    table = gridro.sweep_qcqp(**small, **options, repeats=3)
    assert table["objective"].nunique() == 3
    assert table["objective"][0] == gridro.sweep_qcqp(**small, **options)["objective"][0]
    resampled = small["samples"][training_rows(10, None, 2, 0)]
    cost, _ = naive_by_lp(small["objective"], small["constraints"], resampled, 8)
    assert table["objective"][2] == pytest.approx(cost, rel=1e-6)
    subsets = gridro.sweep_qcqp(**small, k=6, method="naive", repeats=2, train_size=6)
    assert subsets["k_over_s"].tolist() == [1.0, 1.0]
    assert subsets["objective"].nunique() == 2
    assert len(set(training_rows(10, 6, 1, 0))) == 6


def test_a_sample_equal_to_the_threshold_holds():
    table = gridro.sweep_qcqp(np.eye(1), ONE, [1.0, 2.0, 3.0], holdout=[1.0, 2.0, 2.001, 3.0], method="dro")
    assert table["objective"].tolist() == pytest.approx([1, 2, 3], rel=1e-6)
    assert table["worst_limit_rate"].tolist() == [0.25, 0.5, 1.0]


def test_sparse_matrices_a_generator_and_a_fraction(small):
    given = {"objective": sp.csr_matrix(small["objective"]), "holdout": 0.2}
    given["constraints"] = (sp.coo_array(matrix) for matrix in small["constraints"])
    table = gridro.sweep_qcqp(**small | given, k=8, method=iter(["naive"]))
    assert (table.attrs["samples"], table.attrs["holdout_samples"], table["status"][0]) == (8, 2, "optimal")


def test_the_interval_of_the_mean_covers_when_limits_break_together():
    held = np.random.default_rng(0).binomial(60, 0.9, 300) / 60
    assert np.mean([low <= 0.9 <= high for low, high in (mean_interval(h, 60, 0.95) for h in held)]) >= 0.95
    assert mean_interval(1.0, 60, 0.95) == pytest.approx([0.025 ** (1 / 60), 1.0])
    assert mean_interval(0.0, 60, 0.95) == pytest.approx([0.0, 1 - 0.025 ** (1 / 60)])
    low, high = mean_interval(0.5, 10_000, 0.95)
    assert (0.5 - low, high - 0.5) == pytest.approx([np.sqrt(np.log(40) / 20_000)] * 2, rel=1e-3)


def test_the_default_k():
    levels = [point.k for point in plan(None, ["dro"], 1, 1000)]
    assert (len(set(levels)), levels[0], levels[-1]) == (10, 800, 1000)


def test_the_command_prints_and_saves_the_same_rows(small, small_file, tmp_path):
    done = command(small_file, "--k", "9, 7", "--method", "dro,joint", "--json", "--out", tmp_path / "out")
    assert done.exit_code == 0
    document = json.loads(done.stdout)
    assert document == json.loads((tmp_path / "out" / "sweep.json").read_text())
    assert document["format"] == 1
    fixed = {
        "k",
        "method",
        "status",
        "objective",
        "worst_limit_rate",
        "mean_limit_rate",
        "joint_rate",
        "bound",
    }
    assert all(fixed <= row.keys() for row in document["rows"])
    costs = gridro.sweep_qcqp(**small, k=np.array([7, 9]), method=["dro", "joint"])["objective"].tolist()
    assert [row["objective"] for row in document["rows"]] == costs
    assert pd.read_csv(tmp_path / "out" / "sweep.csv")["objective"].tolist() == pytest.approx(costs)


def test_points_with_no_solution_are_rows(tmp_path):
    """|x|² must be at least ξ₁ and at most 2.5."""
    samples = [[1.0, -2.5], [2.0, -2.5], [3.0, -2.5]]
    arrays = {"objective": np.eye(1), "constraints": [np.eye(1), -np.eye(1)], "samples": samples}
    np.savez(tmp_path / "tight.npz", **arrays, holdout=samples[:2])
    some = command(tmp_path / "tight.npz", "--method", "dro", "--out", tmp_path)
    assert (some.exit_code, "2 of 3 points have a solution" in some.stdout) == (0, True)
    assert "Points with no solution" in (tmp_path / "sweep.html").read_text(encoding="utf-8")
    none = command(tmp_path / "tight.npz", "--k", 3, "--json", "--out", tmp_path)
    row = json.loads(none.stdout)["rows"][0]
    assert (none.exit_code, row["status"], row["objective"], row["joint_rate"]) == (
        1,
        "infeasible",
        None,
        None,
    )


def test_saved_points_serve_only_the_same_inputs_and_options(small, tmp_path, monkeypatch):
    monkeypatch.setattr("gridro.report.sweep.page.sweep_page", lambda table: "")
    base = small | {"k": [8, 9], "method": "naive", "out": tmp_path}
    first = gridro.sweep_qcqp(**base)
    assert first.attrs["reused"] == 0
    assert gridro.sweep_qcqp(**base | {"k": [7, 8, 9], "repeats": 2}).attrs["reused"] == 2
    changes = [{name: 1.001 * small[name]} for name in small]
    changes += [{"seed": 1}, {"confidence": 0.9}, {"time_limit": 99}, {"train_size": 9}, {"method": "dro"}]
    for change in changes:
        assert gridro.sweep_qcqp(**base | change).attrs["reused"] == 0, change
    again = gridro.sweep_qcqp(**base)
    assert again.attrs["reused"] == 2
    pd.testing.assert_frame_equal(again, first, check_exact=True)
    monkeypatch.setattr("gridro.studies.sweep.study.versions", lambda: {"gridro": "99"})
    assert gridro.sweep_qcqp(**base).attrs["reused"] == 0


def test_a_changed_network_is_solved_again(tmp_path, monkeypatch):
    monkeypatch.setattr("gridro.report.sweep.page.sweep_page", lambda table: "")
    net = gridro.load_network("lv-rural")
    options = {"samples": gridro.make_samples(net, 20), "holdout": 0.5, "method": "nominal", "out": tmp_path}
    assert [gridro.sweep(net, **options).attrs["reused"] for _ in range(2)] == [0, 1]
    assert gridro.sweep(net, **options, model="supply").attrs["reused"] == 0
    net.bus["max_vm_pu"] += 0.001
    assert gridro.sweep(net, **options).attrs["reused"] == 0


def test_damaged_points_are_solved_again(small, tmp_path):
    options = small | {"k": [6, 7, 8, 9], "method": "naive", "out": tmp_path}
    first = gridro.sweep_qcqp(**options)
    cut, edited, swapped, whole = sorted((tmp_path / "points").iterdir())
    cut.write_bytes(cut.read_bytes()[:100])
    edited.write_text(edited.read_text().replace('"optimal"', '"feasible"'))
    shutil.copy(whole, swapped)
    again = gridro.sweep_qcqp(**options)
    assert again.attrs["reused"] == 1
    pd.testing.assert_frame_equal(again, first, check_exact=True)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("brock --k 0,21", "from 1 to 20, not 21"),
        ("brock --k 1.5", "whole number"),
        ("brock --k ,", "is empty"),
        ("brock --method dro,moment", "among dro, naive, joint"),
        ("brock --jobs 0 --repeats 0", "2 problems"),
        ("brock --repeats 99999999", "fewer k or repeats"),
        ("brock --samples lv-rural", "brings its own samples"),
        ("brock --model supply", "is no grid"),
        ("brock --certify", "is no grid"),
        ("brock --reliability 0.5,95", "between 0 and 1"),
        ("brock --reliability 0.5 --k 3", "Give one of them"),
        ("brock --reliability 0.5,0.95", "20 samples are too few"),
        ("lv-rural --certify --method dro,moment", "not moment"),
        ("lv-rural", "needs samples"),
        ("lv-rural --samples lv-rural", "needs a holdout"),
        ("lv-rural --samples lv-rural --holdout 0.5 --train-size 501", "there are 500 samples"),
        ("nowhere.npz", "no file"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(arguments, words, tmp_path):
    done = command(*arguments.split(), "--out", tmp_path / "out")
    assert (done.exit_code, done.stdout) == (2, "")
    assert words in done.stderr
    assert not (tmp_path / "out").exists()


def test_bad_arrays_are_named(small, tmp_path):
    with pytest.raises(gridro.InputError, match=r"In the holdout.*shape"):
        gridro.sweep_qcqp(**small | {"holdout": small["holdout"][:, :3]})
    np.savez(tmp_path / "few.npz", objective=small["objective"])
    np.savez(tmp_path / "pickled.npz", **small | {"samples": np.array([{}], object)})
    (tmp_path / "text.npz").write_text("1, 2")
    for name, words in {
        "few": "lacks constraints",
        "pickled": "cannot be read",
        "text": "cannot be read",
    }.items():
        with pytest.raises(gridro.InputError, match=words):
            gridro.sweep(tmp_path / f"{name}.npz")


def test_a_sweep_saved_in_format_1_opens_whole(tmp_path, monkeypatch):
    folder = shutil.copytree(FORMAT_1, tmp_path / "old")
    saved = json.loads((folder / "sweep.json").read_text())
    monkeypatch.setattr("gridro.studies.sweep.study.versions", lambda: saved["provenance"]["versions"])
    line = "lv-rural --samples lv-rural --holdout lv-rural --k 950,962 --json --out"
    done = command(*line.split(), folder)
    document = json.loads(done.stdout)
    assert document["reused"] == 4
    assert document["provenance"]["options"] == saved["provenance"]["options"]
    assert set(saved["notes"]) <= set(document["notes"])
    for old, new in zip(saved["rows"], document["rows"], strict=True):
        assert old.items() <= new.items()
        assert (new["missed"], new["certified"]) == (old["worst_limit_rate"] < old["reliability"], None)
    assert len(gridro.plot(pd.read_csv(FORMAT_1 / "sweep.csv"), "cost", Figure().add_subplot()).lines) == 2


@pytest.fixture(scope="module")
def feeder():
    case = gridro.example("lv-rural")
    samples, holdout = pd.read_csv(case.samples)[:400], pd.read_csv(case.holdout)[:300]
    return {"network": gridro.load_network("lv-rural"), "samples": samples, "holdout": holdout}


def test_a_sweep_over_the_reliability_has_the_energy_that_solve_loses(feeder, tmp_path):
    options = feeder | {"method": "naive", "controls": "cap=equal"}
    table = gridro.sweep(**options, reliability="0.95, 0.8", out=tmp_path)
    result = gridro.solve(**options, reliability=0.95)
    assert table["reliability"].tolist() == [0.8, 0.95]
    assert (table["k"][1], table["objective"][1]) == (result.k, result.objective)
    lost = table["curtailed_fraction"]
    assert 0 < lost[0] < lost[1] == result.energy["curtailed_fraction"]
    drawn = gridro.plot(table, "energy", Figure().add_subplot()).lines[0].get_xydata()
    assert drawn == pytest.approx(100 * table[["reliability", "curtailed_fraction"]].to_numpy())
    assert "Energy lost against reliability" in (tmp_path / "sweep.html").read_text(encoding="utf-8")
    assert f"{100 * lost[1]:.2f}" in sweep_summary(table)


@pytest.mark.parametrize("certify", [False, True])
def test_repeats_count_the_missed_promises(feeder, certify):
    """The held-out plants give half as much again, so no promise is kept."""
    sunny = feeder["holdout"].apply(lambda column: 1.5 * column if "sgen" in column.name else column)
    options = feeder | {"holdout": sunny, "method": "naive", "controls": "share=equal"}
    table = gridro.sweep(**options, reliability=0.9, repeats=2, certify=certify)
    assert table["missed"].tolist() == [True, True]
    assert table["certified"].tolist() == ([True, True] if certify else [pd.NA, pd.NA])
    assert table["objective"].nunique() == 2
    assert "misses it in 2 of 2 points" in " ".join(sweep_summary(table).split())
    assert not any("time series" in note for note in table.attrs["notes"])
    marks = gridro.plot(table, "promise", Figure().add_subplot()).lines[0].get_ydata()
    assert marks == pytest.approx(100 * (table["worst_limit_rate"] - 0.9))


def test_saved_points_keep_their_warnings_and_know_the_new_options(feeder, tmp_path, monkeypatch):
    monkeypatch.setattr("gridro.report.sweep.page.sweep_page", lambda table: "")
    samples = feeder["samples"][:8].assign(time=pd.date_range("2024-06-01", periods=8, freq="6h"))
    base = feeder | {"samples": samples, "holdout": samples, "method": "nominal", "out": tmp_path}
    first, again = (gridro.sweep(**base).attrs for _ in range(2))
    assert (again["reused"], again["warnings"]) == (1, first["warnings"])
    assert any("prove nothing new" in note for note in again["warnings"])
    later = samples.assign(time=samples["time"] + pd.Timedelta("12h"))
    for change in ({"security": gridro.Security(hard_loading=150)}, {"holdout": later}):
        assert gridro.sweep(**base | change).attrs["reused"] == 0


def test_matrices_sweep_over_the_reliability_and_say_when_time_ran_out(small):
    table = gridro.sweep_qcqp(**small, method="naive", reliability=[0.5, 0.7])
    assert table["k"].tolist() == [9, 10]  # P(Bin(10, 0.5) ≥ 9) = 0.011, and 0.7¹⁰ = 0.028
    assert table["missed"].tolist() == (table["worst_limit_rate"] < [0.5, 0.7]).tolist()
    assert not table["timed_out"].any()
    late = gridro.sweep_qcqp(**small, method="dro", k=5, time_limit=1e-6)
    assert late["timed_out"].all() and "time ran out in 1 points" in late.attrs["warnings"][0]


def test_a_page_is_green_only_if_every_rate_meets_its_target():
    samples = np.arange(100.0)
    for holdout, colour in ((samples / 2, GOOD), (samples + 20, MIXED)):
        table = gridro.sweep_qcqp(np.eye(1), ONE, samples, holdout=holdout, k=[90, 100], method="dro")
        assert sweep_colour(table) == colour
        assert ("In 2 points, the held-out rate is below" in sweep_summary(table)) == (colour == MIXED)


def test_a_severe_breach_leads_though_the_rate_is_met(feeder):
    holdout = feeder["samples"].astype(float)
    holdout.loc[0, holdout.columns.str.contains("load.*p_mw")] = 0.02
    table = gridro.sweep(**feeder | {"holdout": holdout}, method="naive", reliability=0.9)
    assert (table["missed"][0], table["severe"][0], sweep_colour(table)) == (False, True, BAD)
    assert f"severe in 1 of them: with naive at 90%, {table['severe_breach'][0]}." in sweep_verdict(table)
    assert table["severe_breach"][0].startswith("trafo 0")
    assert sweep_colour(table.drop(columns=["severe", "severe_breach"])) == MIXED  # as saved before


def test_no_rate_is_rounded_up_to_100_percent():
    holdout = np.append(np.zeros(99_999), 9.0)
    table = gridro.sweep_qcqp(np.eye(1), ONE, np.ones(5), holdout=holdout, k=4, method="naive")
    assert "99.999 " in sweep_summary(table)
    assert "100" not in sweep_summary(table).replace("100000 held out", "")
