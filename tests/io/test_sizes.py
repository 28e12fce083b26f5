"""Inputs above the stated limits are refused."""

import gzip
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from gridro.errors import InputError
from gridro.io import sizes
from gridro.io.files import read_bytes
from gridro.io.tables import read_samples
from tests.io.matpower_text import CASE
from tests.io.nets import refusal

WRITERS = {"csv": pd.DataFrame.to_csv, "xlsx": pd.DataFrame.to_excel, "parquet": pd.DataFrame.to_parquet}


def test_too_many_buses(tmp_path):
    assert "more than 100,000 buses" in refusal({"bus": pd.DataFrame({"vn_kv": np.ones(100_001)})})
    (tmp_path / "big.m").write_text(CASE.replace("bus = [", "bus = [" + ("1 " * 13 + ";") * 100_000))
    assert "more than 100,000 buses" in refusal(tmp_path / "big.m")


def test_too_many_samples(tmp_path, feeder_grid):
    (tmp_path / "long.csv").write_text("load.6.p_mw\n" + "1\n" * 1_000_001)
    for source in (tmp_path / "long.csv", pd.DataFrame({"load.6.p_mw": np.ones(1_000_001)})):
        with pytest.raises(InputError, match="more than 1,000,000 rows"):
            read_samples(source, feeder_grid)


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.parametrize(("limit", "size"), [("SAMPLES", 4), ("COLUMNS", 2), ("CELLS", 10)])
def test_each_format_keeps_each_limit(tmp_path, monkeypatch, feeder_grid, kind, limit, size):
    path = tmp_path / f"table.{kind}"
    WRITERS[kind](pd.DataFrame({"load.6.p_mw": [1.0] * 4, "load.3.p_mw": 2.0}), path, index=False)
    monkeypatch.setattr(sizes, limit, getattr(sizes, limit)._replace(most=size))
    assert len(read_samples(path, feeder_grid)) == 4
    monkeypatch.setattr(sizes, limit, getattr(sizes, limit)._replace(most=size * 3 // 4))
    with pytest.raises(InputError, match="gridro's limit"):
        read_samples(path, feeder_grid)


@pytest.mark.parametrize("kind", ["csv.gz", "xlsx", "parquet"])
def test_bytes_count_once_decompressed(tmp_path, monkeypatch, feeder_grid, kind):
    path = tmp_path / f"table.{kind}"
    frame = pd.DataFrame({"load.6.p_mw": 1.0, "remark": [letter * 30_000 for letter in "abcdefgh"]})
    WRITERS[kind.split(".")[0]](frame, path)
    monkeypatch.setattr(sizes, "TABLE_BYTES", sizes.TABLE_BYTES._replace(most=100_000))
    assert path.stat().st_size < 100_000
    with pytest.raises(InputError, match="bytes once decompressed"):
        read_samples(path, feeder_grid)


def test_a_large_archive_is_refused_without_being_held(tmp_path):
    (tmp_path / "zeros.gz").write_bytes(gzip.compress(bytes(2**24)) * 64)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="gridro's limit"):
            read_bytes(tmp_path / "zeros.gz", sizes.NETWORK_BYTES)
        assert tracemalloc.get_traced_memory()[1] < 2**29
    finally:
        tracemalloc.stop()


def test_the_manual_states_the_limits():
    manual = (Path(__file__).parents[2] / "docs" / "inputs.md").read_text(encoding="utf-8")
    limits = [limit for limit in vars(sizes).values() if isinstance(limit, sizes.Limit)]
    assert limits and all(f"| {limit.most:,}" in manual for limit in limits)
