"""One row's failure, or its time-out, is that row's own."""

import json
import os

import numpy as np
import pandas as pd
import pytest

import gridro
from gridro.quantile.api import solve_sampled
from gridro.report.exactness.text import exactness_summary
from gridro.report.sweep.text import sweep_summary
from gridro.studies.exactness import trees
from gridro.studies.runner.run import Runner, Task
from gridro.studies.sweep import qcqps


def check_that_a_failure_comes_back(jobs=1, scheduler=None):
    """Any process can run json.loads, which returns a row with no notes, or raises."""
    tasks = [Task(text, {"name": text}) for text in ('[{"name": 1}, []]', "{", '[{"name": 2}, []]')]
    first, failed, last = Runner("rows", jobs, scheduler, None).run(json.loads, tasks).rows
    assert (first, last, failed["name"], failed["status"]) == ({"name": 1}, {"name": 2}, "{", "failed")
    assert failed["message"].startswith("JSONDecodeError: Expecting")


def test_a_failure_comes_back_from_another_process():
    check_that_a_failure_comes_back(jobs=2)


def test_a_row_that_kills_its_process_fails_alone():
    def solve(number):
        if number == 0:
            os._exit(1)
        return {"name": number}, []

    results = Runner("rows", 2, None, None).run(solve, [Task(n, {"name": n}) for n in (1, 0, 2, 3)])
    assert [row.get("status") for row in results.rows] == [None, "failed", None, None]
    assert [row["name"] for row in results.rows] == [1, 0, 2, 3]
    assert "process died" in results.warnings[0]


@pytest.mark.parametrize("error", [gridro.InputError("Not this one."), ZeroDivisionError("Not this one.")])
def test_a_failed_point_is_a_row_and_is_solved_again(small, error, tmp_path, monkeypatch):
    def failing(*arguments, **options):
        if arguments[3].k == 8:
            raise error
        return solve_sampled(*arguments, **options)

    options = small | {"k": [8, 9], "method": "naive", "out": tmp_path}
    with monkeypatch.context() as patch:
        patch.setattr(qcqps, "solve_sampled", failing)
        table = gridro.sweep_qcqp(**options)
    assert table["status"].tolist() == ["failed", "optimal"] and table["k"].tolist() == [8, 9]
    assert table["message"][0].endswith("Not this one.")
    assert "naive at k = 8 failed" in table.attrs["warnings"][0]
    page = (tmp_path / "sweep.html").read_text(encoding="utf-8")
    assert "Not this one." in page and "no solution" not in page + sweep_summary(table)
    monkeypatch.setattr("gridro.report.sweep.page.sweep_page", lambda table: "")
    again = gridro.sweep_qcqp(**options)
    assert (again.attrs["reused"], again.attrs["warnings"], again["status"][0]) == (1, [], "optimal")


def test_points_that_ran_out_of_time_are_not_said_to_have_no_solution(tmp_path):
    table = gridro.sweep("lv-rural", "lv-rural", holdout=0.8, k=195, time_limit=1e-9, out=tmp_path)
    assert table["objective"].isna().all() and table["timed_out"].all()
    for text in (sweep_summary(table), (tmp_path / "sweep.html").read_text(encoding="utf-8")):
        assert "2 out of time" in text and "no solution" not in text and "have a solution" not in text


def test_a_failed_tree_is_not_measured(tmp_path, monkeypatch):
    def failing(problem, *arguments):
        if len(problem.pattern.edges) > 4:
            raise np.linalg.LinAlgError("Singular")
        return relax(problem, *arguments)

    options, relax = {"random_trees": 1, "nodes": 5, "extra_edges": "0,2"}, trees.relax
    sound = gridro.exactness(**options)
    monkeypatch.setattr(trees, "relax", failing)
    table = gridro.exactness(**options, out=tmp_path)
    assert table["status"].tolist() == ["optimal", "failed"] and table["exact"].isna().tolist() == [
        False,
        True,
    ]
    assert table["message"][1] == "LinAlgError: Singular" and "Singular" in exactness_summary(table)
    known = ["name", "nodes", "edges", "cycles", "acyclic", "half_plane", "guaranteed"]
    pd.testing.assert_frame_equal(table[known], sound[known])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"block": "day"}, "time"),
        ({"method": "moment", "train_size": 1, "reliability": 0.5}, "at least 2 samples"),
        ({"certify": True, "times": "min"}, "cannot be split"),
        ({"model": "supply", "const_z_p_percent": 50.0}, "constant power"),
    ],
)
def test_what_every_point_would_refuse_is_refused_at_once(options, words):
    net, options = gridro.load_network("lv-rural"), dict(options)
    samples = gridro.make_samples(net, 80)
    if step := options.pop("times", None):
        samples["time"] = pd.date_range("2024-06-01", periods=80, freq=step)
        options["block"] = "day"
    net.load["const_z_p_percent"] = options.pop("const_z_p_percent", 0.0)
    with pytest.raises(gridro.InputError, match=words):
        gridro.sweep(net, samples, holdout=samples, **options)
