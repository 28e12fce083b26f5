"""A Sheet from data that has types: a DataFrame, a dictionary of them, Parquet or JSON."""

import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gridro.errors import InputError, some
from gridro.io import sizes
from gridro.io.tabular.memory import as_numpy
from gridro.io.tabular.sheet import Cells, Sheet, Weigh, check_size
from gridro.io.tabular.vocabulary import is_label, stated, table_of, words

# How Parquet and JSON name a column of several levels: ('p_mw', 'School').
_TUPLE = re.compile(r"""\((?:(?:'[^']*'|"[^"]*"|-?\d+), ?)+(?:'[^']*'|"[^"]*"|-?\d+)\)""")
# How JSON gives an index of times.
_MILLISECONDS = re.compile(r"\d{12,13}")


def from_frame(frame: pd.DataFrame, weigh: Weigh, source: str = "the DataFrame") -> Sheet:
    sizes.COLUMNS.check(len(frame.columns), source)
    headers = [_header(name) for name in frame.columns]
    check_size(len(frame), headers, weigh, source)
    matrix = _matrix(frame)
    columns = [as_cells(values) for _, values in frame.items()] if matrix is None else list(matrix.T)
    index = frame.index
    for level in range(index.nlevels):
        values = index.get_level_values(level)
        timed = values.dtype.kind in "mM" or isinstance(values, pd.PeriodIndex)
        # read_csv(index_col=0) on a file without an index column turns a quantity into the index.
        named = isinstance(values.name, str) and (weigh(values.name) or is_label(values.name))
        headers.insert(level, "time" if timed else str(values.name) if named else "index")
        columns.insert(level, as_cells(values))
    return Sheet(source, headers, columns, lambda row: f"row {row + 1} (index {index[row]})", matrix=matrix)


def _matrix(frame: pd.DataFrame) -> np.ndarray | None:
    """The frame's floats, if it keeps them in one array."""
    top = frame.iloc[:1].to_numpy()
    if top.dtype != np.float64 or not top.size or not np.shares_memory(top, frame.iloc[:1, 0].to_numpy()):
        return None
    return np.asarray(frame.to_numpy())


def _header(name: object) -> str:
    """Levels are put in the order table, element, quantity."""
    if isinstance(name, str) and _TUPLE.fullmatch(name[:1000]):
        name = tuple("".join(parts) for parts in re.findall(r"""'([^']*)'|"([^"]*)"|(-?\d+)""", name))
    if not isinstance(name, tuple):
        return str(name)
    tables, owners, quantities = [], [], []
    for level in map(str, name):
        if table := table_of(words(level)):
            tables.append(table[0])
            quantities.append(str(table[1]))
        elif stated(words(level)) is not None and words(level) not in ("a", "v"):
            quantities.append(level)
        elif not level.startswith("Unnamed:"):
            owners.append(level)
    if not any(owners):  # an element may be named "Load" or "Power"
        return ".".join(filter(None, map(str, name)))
    return ".".join(filter(None, tables + owners + quantities))


def as_cells(values: pd.Series | pd.Index) -> Cells:
    if values.dtype == np.float64:
        return np.asarray(values)
    if values.dtype.kind in "fiu":
        return np.asarray(values.to_numpy(dtype=float, na_value=np.nan))
    if isinstance(values.dtype, pd.PeriodDtype):
        values = pd.PeriodIndex(values).to_timestamp()
    if values.dtype.kind == "M":
        return _time_texts(pd.DatetimeIndex(values))
    if isinstance(values.dtype, pd.CategoricalDtype):
        categories = pd.Categorical(values)
        return _texts([*categories.categories, ""]).take(
            categories.codes.astype(int) % (len(categories.categories) + 1)
        )
    cells = np.where(pd.isna(values), "", np.asarray(values, object))
    try:
        return pa.chunked_array([pa.array(cells, pa.string())])
    except (pa.ArrowException, UnicodeError):
        return _texts(cells)


def _texts(cells: Iterable[object]) -> pa.ChunkedArray:
    return pa.chunked_array([pa.array([str(cell).encode(errors="replace") for cell in cells], pa.string())])


def _time_texts(times: pd.DatetimeIndex) -> pa.ChunkedArray:
    """The wall clock and its offset from UTC, as a file would have them."""
    place, distinct = pd.factorize(times, use_na_sentinel=False)
    local = distinct.tz_localize(None)
    texts = pa.array(local).cast(pa.string()).fill_null("")
    if times.tz is not None:
        minutes = np.nan_to_num((local - distinct.tz_convert(None)).total_seconds() // 60).astype(int)
        zones = [
            f"{'-' if ahead < 0 else '+'}{abs(ahead) // 60:02}:{abs(ahead) % 60:02}"
            for ahead in minutes.tolist()
        ]
        texts = pc.binary_join_element_wise(texts, pa.array(zones, pa.string()), "")
    return pa.chunked_array([texts.take(place)])


def from_lists(lists: Mapping[Any, Any] | list[Any], weigh: Weigh, source: str = "the dictionary") -> Sheet:
    try:
        frame = pd.DataFrame(dict(lists) if isinstance(lists, Mapping) else lists)
    except (ValueError, TypeError, AttributeError, OverflowError) as error:
        raise InputError(
            f"The content of {source} is not a table: {error}. Give each header a list of values."
        ) from None
    return from_frame(frame, weigh, source)


def from_json(text: str, source: str, weigh: Weigh) -> Sheet | None:
    """A table as `DataFrame.to_json` writes it. None for text that is not JSON."""
    # Every cell ends in a comma, and is counted before it becomes an object many times its size.
    sizes.CELLS.check(text.count(","), source)
    try:
        content = json.loads(text)
    except (ValueError, RecursionError):
        return None
    if isinstance(content, dict) and "_class" in content:
        raise InputError(
            f"{source} is a pandapower network, not a table. Its own time series are 'profiles'."
        )
    if isinstance(content, dict):
        content = {header: _in_order(cells) for header, cells in content.items()}
    sheet = from_lists(content, weigh, source)
    if all(map(_MILLISECONDS.fullmatch, sheet.texts(0, 10))):
        return replace(sheet, headers=["time", *sheet.headers[1:]])
    return sheet


def _in_order(cells: object) -> object:
    """JSON's keys have no order, so rows under numbers are sorted by them."""
    if isinstance(cells, dict) and all(map(str.isdigit, cells)):
        return dict(sorted(cells.items(), key=lambda item: (len(item[0]), item[0])))
    return cells


def from_parquet(data: bytes, source: str, weigh: Weigh) -> Sheet:
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(data))
        about = file.metadata
        sizes.COLUMNS.check(about.num_columns, source)
        headers = [_header(name) for name in file.schema_arrow.names]
        check_size(about.num_rows, headers, weigh, source)
        sizes.TABLE_BYTES.check(
            sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups)), source
        )
        if nested := [field.name for field in file.schema_arrow if pa.types.is_nested(field.type)]:
            raise InputError(f"{source}, column {some(nested)}: cells hold lists. Give one number a cell.")
        columns = [_parquet_cells(column) for column in file.read(use_threads=False).columns]
        return Sheet(source, headers, columns, lambda row: f"row {row + 1}")
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        raise InputError(f"Cannot read {source} as Parquet: {error!s:.200}. Save it again.") from None


def _parquet_cells(column: pa.ChunkedArray) -> Cells:
    if pa.types.is_floating(column.type) or pa.types.is_integer(column.type):
        return as_numpy(column.cast(pa.float64(), safe=False))
    texts = column.cast(pa.string(), safe=False)
    texts.validate(full=True)
    return texts
