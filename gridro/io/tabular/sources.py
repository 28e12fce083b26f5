"""A Sheet from a file of any format, a DataFrame, or SimBench's dictionary of profiles."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from gridro.errors import InputError, some
from gridro.io import sizes
from gridro.io.files import decode, read_bytes
from gridro.io.tabular.delimited import read_delimited
from gridro.io.tabular.sheet import Recognise, Sheet
from gridro.io.tabular.workbook import read_workbook

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook",
    b"\x80\x04\x95": "a pickle",
    b"\x80\x05\x95": "a pickle",
    b"\x93NUMPY": "a NumPy array",
    b"\x89HDF": "an HDF5 file",
    b"MATLAB ": "a MATLAB file",
}


def open_sheet(source: Any, recognise: Recognise, names: Iterable[str]) -> Sheet:
    """`names` are those that headers may hold, by which a file's code page is told."""
    if isinstance(source, str | os.PathLike):
        return _from_file(Path(source), recognise, names)
    if isinstance(source, Mapping):
        source = _joined(source)
    if isinstance(source, pd.Series):
        source = source.to_frame()
    if isinstance(source, pd.DataFrame):
        return _from_frame(source, recognise)
    raise InputError(
        "A table is a path, a DataFrame with headers such as load.3.p_mw, or SimBench's dictionary of "
        f"profiles; not a {type(source).__name__}."
    )


def _from_file(path: Path, recognise: Recognise, names: Iterable[str]) -> Sheet:
    """The content decides the format, because extensions are often wrong."""
    data = read_bytes(path, sizes.TABLE_BYTES)
    if data.startswith(b"PK\x03\x04"):
        return read_workbook(data, str(path), recognise)
    if data.startswith(b"PAR1"):
        return _from_parquet(data, str(path))
    kind = next((kind for mark, kind in _OTHER_FORMATS.items() if data.startswith(mark)), None)
    if kind is None:
        text = decode(data, names)
        del data
        if "\0" not in text:
            return read_delimited(text, str(path), recognise)
    raise InputError(f"{path} is {kind or 'not a text file'}. Save the table as CSV, .xlsx or Parquet.")


def _from_parquet(data: bytes, source: str) -> Sheet:
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(data))
        about = file.metadata
        sizes.check_table(about.num_rows, about.num_columns, source)
        sizes.TABLE_BYTES.check(
            sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups)), source
        )
        if nested := [field.name for field in file.schema_arrow if pa.types.is_nested(field.type)]:
            raise InputError(f"{source}, column {some(nested)}: cells hold lists. Give one number a cell.")
        table = file.read(use_threads=False)
        columns = [
            column.cast(pa.float64() if _is_number(column.type) else pa.string(), safe=False)
            for column in table.columns
        ]
        for column in columns:
            column.validate(full=True)
        return Sheet(source, table.column_names, columns, lambda row: f"row {row + 1}")
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        raise InputError(f"Cannot read {source} as Parquet: {error!s:.200}. Save it again.") from None


def _is_number(kind: pa.DataType) -> bool:
    return pa.types.is_floating(kind) or pa.types.is_integer(kind)


def _joined(profiles: Mapping[Any, Any]) -> pd.DataFrame:
    if not any(isinstance(frame, pd.DataFrame) for frame in profiles.values()):
        try:
            return pd.DataFrame(dict(profiles))
        except (ValueError, TypeError) as error:
            raise InputError(
                f"The dictionary is not a table: {error}. Give each header a list of values."
            ) from None
    frames = {}
    for key, frame in profiles.items():
        if not (isinstance(key, tuple) and len(key) == 2 and isinstance(frame, pd.DataFrame)):
            raise InputError(f"The entry {key!r} must be a DataFrame under a key such as ('load', 'p_mw').")
        if not frame.empty:
            frames[key] = frame.set_axis([f"{key[0]}.{index}.{key[1]}" for index in frame.columns], axis=1)
    if not frames:
        return pd.DataFrame()
    first_key, first = next(iter(frames.items()))
    if other := [key for key, frame in frames.items() if not frame.index.equals(first.index)]:
        raise InputError(
            f"The profiles {some(other)} have other rows than {first_key}. Take the same rows of each."
        )
    return pd.concat(frames.values(), axis=1)


def _from_frame(frame: pd.DataFrame, recognise: Recognise) -> Sheet:
    source = "the DataFrame"
    sizes.check_table(len(frame), len(frame.columns), source)
    headers = [".".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame.columns]
    columns = [_column(values) for _, values in frame.items()]
    for level in range(frame.index.nlevels):
        values = frame.index.get_level_values(level)
        timed = values.dtype.kind in "mM" or isinstance(values, pd.PeriodIndex)
        # read_csv(index_col=0) on a file without an index column turns a quantity into the index.
        named = isinstance(values.name, str) and recognise(values.name)
        headers.insert(level, "time" if timed else str(values.name) if named else "index")
        columns.insert(level, _column(values.to_series()))
    index = frame.index
    return Sheet(source, headers, columns, lambda row: f"row {row + 1} (index {index[row]})")


def _column(values: pd.Series) -> pa.ChunkedArray:
    if values.dtype.kind in "fiu":
        return pa.chunked_array([values.to_numpy(dtype=float, na_value=np.nan)])
    texts = values.astype(object).where(values.notna(), "")
    return pa.chunked_array([pa.array([str(cell).encode(errors="replace") for cell in texts], pa.string())])
