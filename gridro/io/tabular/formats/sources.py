"""A Sheet from a file of any format, a DataFrame, or a dictionary of lists."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path

import pandas as pd

from gridro.errors import InputError
from gridro.io import sizes
from gridro.io.files import decode, read_bytes
from gridro.io.tabular.formats.delimited import read_delimited
from gridro.io.tabular.formats.frames import from_frame, from_json, from_lists, from_parquet
from gridro.io.tabular.formats.workbook import read_workbook
from gridro.io.tabular.sheet import Sheet, Weigh

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook",
    b"\x80\x04\x95": "a pickle",
    b"\x80\x05\x95": "a pickle",
    b"\x93NUMPY": "a NumPy array",
    b"\x89HDF": "an HDF5 file",
    b"MATLAB ": "a MATLAB file",
}


def open_sheet(source: object, weigh: Weigh, names: Iterable[str]) -> Sheet:
    """`names` are those that headers may hold, by which a file's code page is told."""
    if isinstance(source, str | os.PathLike):
        return _from_file(Path(source), weigh, names)
    if isinstance(source, Mapping):
        return from_lists(source, weigh)
    if isinstance(source, pd.Series):
        source = source.to_frame()
    if isinstance(source, pd.DataFrame):
        return from_frame(source, weigh)
    raise InputError(
        "A table is a path, a DataFrame with headers such as load.3.p_mw, or SimBench's dictionary of "
        f"profiles; not a {type(source).__name__}."
    )


def _from_file(path: Path, weigh: Weigh, names: Iterable[str]) -> Sheet:
    """The content decides the format, because extensions are often wrong."""
    data = read_bytes(path, sizes.TABLE_BYTES)
    if data.startswith(b"PK\x03\x04"):
        return read_workbook(data, str(path), weigh)
    if data.startswith(b"PAR1"):
        return from_parquet(data, str(path), weigh)
    kind = next((kind for mark, kind in _OTHER_FORMATS.items() if data.startswith(mark)), None)
    if kind is None:
        text = decode(data, names)
        del data
        if text[:100].lstrip().startswith(("{", "[")):
            sheet = from_json(text, str(path), weigh)
            if sheet is not None:
                return sheet
        if "\0" not in text:
            return read_delimited(text, str(path), weigh)
    raise InputError(f"{path} is {kind or 'not a text file'}. Save the table as CSV, .xlsx or Parquet.")
