"""Inputs above the stated limits are refused."""

import gzip
import io
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest

from gridro.errors import InputError
from gridro.io import sizes
from gridro.io.files import read_bytes
from gridro.io.tables import read_samples
from tests.io.matpower_text import CASE
from tests.io.nets import refusal
from tests.io.table_forms import CLEAN, GERMAN, LONG, assert_clean, read, xlsx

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


@pytest.mark.parametrize("kind", ["csv", "csv.gz", "xlsx"])
def test_a_small_file_reserves_little_memory(tmp_path, feeder_grid, kind):
    path, options = tmp_path / f"table.{kind}", {} if kind == "xlsx" else GERMAN
    WRITERS[kind.split(".")[0]](LONG["energy"], path, **options)
    arrows_own = pa.default_memory_pool()
    before = arrows_own.total_bytes_allocated()
    tracemalloc.start()
    try:
        assert_clean(read_samples(path, feeder_grid))
        assert tracemalloc.get_traced_memory()[1] < 2**24
    finally:
        tracemalloc.stop()
    assert arrows_own.total_bytes_allocated() == before


def test_a_dataframe_is_copied_once(feeder_grid):
    frame = pd.DataFrame(np.ones((100_000, 4)), columns=CLEAN.columns)
    tracemalloc.start()
    try:
        values = read_samples(frame, feeder_grid).values
        assert tracemalloc.get_traced_memory()[1] < 2 * values.nbytes
    finally:
        tracemalloc.stop()
    assert not np.shares_memory(values, frame.to_numpy())


def test_a_long_table_is_limited_by_its_samples(tmp_path, monkeypatch, feeder_grid):
    text = LONG["energy"].to_csv()
    monkeypatch.setattr(sizes, "SAMPLES", sizes.SAMPLES._replace(most=5))
    assert_clean(read(text, feeder_grid, tmp_path))
    for limit, most in (("SAMPLES", 4), ("LONG_ROWS", 19)):
        monkeypatch.setattr(sizes, limit, getattr(sizes, limit)._replace(most=most))
        with pytest.raises(InputError, match=f"more than {most} rows"):
            read(text, feeder_grid, tmp_path)


def with_rows(rows):
    """A workbook of one column, with this XML below its header and first value."""
    file = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(xlsx(pd.DataFrame({"load.6.p_mw": [1.0]}), index=False))) as plain,
        zipfile.ZipFile(file, "w") as changed,
    ):
        for name in plain.namelist():
            changed.writestr(name, plain.read(name).replace(b"</sheetData>", rows.encode() + b"</sheetData>"))
    return file.getvalue()


@pytest.mark.parametrize(
    ("row", "count", "says"),
    [("<row><c><v>1</v></c></row>", 1_000_000, "rows"), ('<row><c r="XFD9"/></row>', 7000, "cells")],
    ids=["rows", "cells"],
)
def test_an_oversized_workbook_is_refused_unopened(tmp_path, monkeypatch, feeder_grid, row, count, says):
    data = with_rows(row * count)
    monkeypatch.delattr(openpyxl, "load_workbook")
    with pytest.raises(InputError, match=f"{says}, gridro's limit"):
        read(data, feeder_grid, tmp_path)


@pytest.mark.parametrize(
    "cell",
    ["<f>A2*2</f><v/>", "<f>A2*2</f>", '<f t="shared" si="0"/><v></v>', "<f>A2*2</f><v>0</v>"],
    ids=["openpyxl", "no value", "shared", "XlsxWriter"],
)
def test_formulas_without_a_result_are_refused_by_row(tmp_path, feeder_grid, cell):
    with pytest.raises(InputError, match="row 7: formulas with no saved result"):
        read(with_rows(f'<row r="7"><c r="A7">{cell}</c></row>'), feeder_grid, tmp_path, drop_missing=True)


def test_saved_results_of_formulas_are_read(tmp_path, feeder_grid):
    cells = ["<c><f>A2*2</f><v>2</v></c>", "<c><f>A2*0</f><v>0</v></c>", '<c t="str"><f>""</f><v></v></c>']
    data = with_rows("".join(f"<row>{cell}</row>" for cell in cells))
    assert read(data, feeder_grid, tmp_path).values.tolist() == [[1], [2], [0]]


def test_the_manual_states_the_limits():
    manual = (Path(__file__).parents[2] / "docs" / "inputs.md").read_text(encoding="utf-8")
    limits = [limit for limit in vars(sizes).values() if isinstance(limit, sizes.SizeLimit)]
    assert limits and all(f"| {limit.most:,}" in manual for limit in limits)
