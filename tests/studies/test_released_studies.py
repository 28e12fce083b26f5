"""Comparisons and hosting studies that a released version saved must open whole."""

import json
import shutil

import pandas as pd
import pytest
from matplotlib.figure import Figure

import gridro
from tests.data import substation

HOSTING = {
    "hosting": (2, {"profile": "sgen.1.p_mw", "controls": "cap=0.7", "reliability": 0.9}),
    "hosting-together": (
        1,
        {"profile": "load.1.p_mw", "load": True, "together": True, "buses": [2, 3], "k": 66},
    ),
}


def document(folder, study):
    return json.loads((folder / f"{study}.json").read_text(encoding="utf-8"))


def keys(value, path=""):
    """The path of every key, at any depth."""
    if isinstance(value, list):
        return {key for each in value for key in keys(each, path)}
    if isinstance(value, dict):
        return {
            key for name, each in value.items() for key in {f"{path}/{name}"} | keys(each, f"{path}/{name}")
        }
    return set()


def assert_nothing_is_lost(old, new, study):
    assert keys(document(old, study)) <= keys(document(new, study))
    assert set(pd.read_csv(old / f"{study}.csv")) <= set(pd.read_csv(new / f"{study}.csv"))


def compare(out):
    training, holdout = substation.samples("training"), substation.samples("holdout")
    return gridro.compare(
        substation.network(), training, holdout=holdout, controls=["cap", "taps"], k=78, out=out
    )


def test_a_saved_comparison_of_the_same_grid_resumes_with_every_row(tmp_path, monkeypatch):
    folder = shutil.copytree(substation.SAVED / "compare", tmp_path / "old")
    saved = document(folder, "compare")
    monkeypatch.setattr("gridro.studies.compare.study.versions", lambda: saved["provenance"]["versions"])
    # Parallel taps now keep their offset, so this grid counts as another one, whose rows are solved anew.
    digest = saved["provenance"]["inputs"]["network"]["content_sha256"]
    monkeypatch.setattr("gridro.api.inputs.grid_digest", lambda grid: digest)
    compare(folder)
    resumed = document(folder, "compare")
    assert (resumed["reused"], resumed["best"]) == (4, saved["best"])
    for old, new in zip(saved["rows"], resumed["rows"], strict=True):
        assert old.items() <= new.items()
    assert "perfect foresight" in (folder / "compare.html").read_text(encoding="utf-8")


def test_a_new_comparison_has_every_saved_key(tmp_path):
    table = compare(tmp_path)
    assert_nothing_is_lost(substation.SAVED / "compare", tmp_path, "compare")
    old = pd.read_csv(substation.SAVED / "compare" / "compare.csv")
    assert (
        table[["controls", "status"]].to_numpy().tolist() == old[["controls", "status"]].to_numpy().tolist()
    )


@pytest.mark.parametrize("kind", ["energy", "rates"])
def test_a_saved_comparison_is_drawn(kind):
    table = pd.read_csv(substation.SAVED / "compare" / "compare.csv")
    axes = gridro.plot(table, kind, Figure().add_subplot())
    labels = " ".join(text.get_text() for text in [*axes.get_xticklabels(), *axes.get_yticklabels()])
    assert all(name in labels for name in ("cap", "taps", "perfect foresight"))


@pytest.mark.parametrize("name", HOSTING)
def test_a_new_hosting_study_has_every_saved_key_and_capacity(name, tmp_path):
    net, (position, options) = substation.network(), HOSTING[name]
    net.trafo["tap_pos"] = position
    table = gridro.hosting(net, substation.samples("training"), **options, out=tmp_path)
    assert_nothing_is_lost(substation.SAVED / name, tmp_path, "hosting")
    # Sizes found together are a local optimum. Each size alone is bisected to 0.01%, then and now.
    column = "alone_mw" if options.get("together") else "capacity_mw"
    old = pd.read_csv(substation.SAVED / name / "hosting.csv")
    assert table[column].tolist() == pytest.approx(old[column].tolist(), rel=2e-4, nan_ok=True)


@pytest.mark.parametrize("name", HOSTING)
def test_a_saved_hosting_study_is_drawn(name):
    table = pd.read_csv(substation.SAVED / name / "hosting.csv")
    bars = gridro.plot(table, "bars", Figure().add_subplot()).patches
    assert [bar.get_height() for bar in bars] == pytest.approx(sorted(table.capacity_mw.dropna()))
