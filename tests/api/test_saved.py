"""Results on disk: whole after any failure, and readable for good."""

import csv
import hashlib
import json
import os
import shutil
from pathlib import Path

import pytest

import gridro
from tests.grid.reference import bundled, mean_state

FORMAT_1 = Path(__file__).parent.parent / "data" / "format-1"


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def test_a_saved_result_opens_as_it_was(lv_solution, tmp_path):
    loaded = gridro.load_result(lv_solution.save(tmp_path / "new" / "folder"))
    assert loaded.to_dict() == lv_solution.to_dict()
    assert loaded.validate("lv-rural") == lv_solution.holdout | {"notes": []}
    inputs = loaded.to_dict()["provenance"]["inputs"]
    assert (
        inputs["samples"]["sha256"]
        == hashlib.sha256(gridro.example("lv-rural").samples.read_bytes()).hexdigest()
    )


def test_format_1_opens_whole(tmp_path):
    saved, result = json.loads((FORMAT_1 / "result.json").read_text()), gridro.load_result(FORMAT_1)
    assert result.to_dict() == saved
    rates = result.validate(bundled("feeder-33", "holdout"))
    for key in ("worst_limit_rate", "joint_rate", "joint_interval"):
        assert rates[key] == pytest.approx(saved["holdout"][key])
    state = mean_state(gridro.load_network("feeder-33"), result)
    assert result.buses.vm_pu.to_numpy() == pytest.approx(state.res_bus.vm_pu, abs=1e-7)
    assert "feeder-33" in repr(result)
    assert gridro.load_result(result.save(tmp_path)).to_dict() == saved


@pytest.mark.parametrize("moves", range(4))
def test_a_run_stopped_while_saving_leaves_a_whole_result(lv_solution, tmp_path, monkeypatch, moves):
    shutil.copytree(FORMAT_1, tmp_path, dirs_exist_ok=True)
    before, replace, allowed = gridro.load_result(tmp_path).to_dict(), os.replace, iter(range(moves))

    def stopping(*paths):
        if next(allowed, None) is None:
            raise KeyboardInterrupt
        replace(*paths)

    monkeypatch.setattr(os, "replace", stopping)
    with pytest.raises(KeyboardInterrupt):
        lv_solution.save(tmp_path)
    assert gridro.load_result(tmp_path).to_dict() == before
    assert not list(tmp_path.glob(".*"))


def test_runs_with_bad_input_or_no_solution_keep_the_earlier_one(tmp_path):
    shutil.copytree(FORMAT_1, tmp_path, dirs_exist_ok=True)
    before = contents(tmp_path)
    with pytest.raises(gridro.InputError):
        gridro.solve("feeder-33", "feeder-33", k=0, out=tmp_path)
    gridro.solve("feeder-33", 3 * bundled("feeder-33")[:1], method="nominal", out=tmp_path)
    assert contents(tmp_path) == before
    failed = gridro.load_result(tmp_path / "no-solution")
    assert failed.status == "infeasible"
    with pytest.raises(gridro.InputError, match="no setpoints"):
        failed.validate("feeder-33")


def test_saving_again_leaves_one_grid_and_the_users_own_files(lv_solution, tmp_path):
    shutil.copytree(FORMAT_1, tmp_path, dirs_exist_ok=True)
    (tmp_path / "grid-mine.npz").write_text("mine")
    lv_solution.save(tmp_path)
    assert {path.name for path in tmp_path.glob("grid-*")} == {
        "grid-mine.npz",
        lv_solution.to_dict()["grid_file"],
    }


@pytest.mark.parametrize(
    ("file", "change", "cause"),
    [
        ("result.json", lambda data: data[:100], "not whole JSON"),
        ("result.json", lambda data: b"[]", "no gridro result"),
        ("result.json", lambda data: data.replace(b'"format": 1', b'"format": 2'), "format 2.*Upgrade"),
        ("result.json", lambda data: data.replace(b'"grid-', b'"../grid-'), "grid_file"),
        ("result.json", lambda data: data.replace(b'"p_mw"', b'"p"'), "setpoints are not whole"),
        ("result.json", lambda data: data.replace(b'"reliability"', b'"r"'), "lacks reliability"),
        ("result.json", lambda data: data.replace(b'"k": 962', b'"k": "N/A"'), "k is not a number"),
        ("grid-*.npz", lambda data: data[:-99], "damaged"),
    ],
)
def test_a_damaged_result_is_refused(tmp_path, file, change, cause):
    shutil.copytree(FORMAT_1, tmp_path, dirs_exist_ok=True)
    (path,) = tmp_path.glob(file)
    path.write_bytes(change(path.read_bytes()))
    with pytest.raises(gridro.InputError, match=cause):
        gridro.load_result(tmp_path).validate("feeder-33")


def test_names_stay_text_in_the_csv_and_whole_in_the_json(tmp_path):
    net, names = gridro.load_network("feeder-33"), ["=1+1", '<script>\r@"x",', "Süd 太陽"]
    net.sgen["name"] = names
    gridro.solve(net, out=tmp_path)
    with open(tmp_path / "setpoints.csv", newline="", encoding="utf-8") as file:
        assert [row["name"] for row in csv.DictReader(file)][1:] == ["'=1+1", *names[1:]]
    assert list(gridro.load_result(tmp_path).setpoints.name[1:]) == names
