"""A study's table, and the document that it stands for."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from gridro.io.atomic import write_files
from gridro.io.output import csv_text, json_text, plain

_FOR_FIGURES = "drawing"  # the one key of `attrs` that is no part of the document


def table_from(
    rows: Sequence[Mapping[str, Any]], columns: Mapping[str, Any], about: Mapping[str, Any]
) -> pd.DataFrame:
    """`columns` gives each one's type. The table's `attrs` are the rest of the document."""
    table = pd.DataFrame(rows, columns=list(columns)).astype(columns)
    table.attrs = plain(dict(about))
    return table


def document_of(table: pd.DataFrame, key: str) -> dict[str, Any]:
    """What --json prints, with the table's rows under `key`."""
    about = {name: value for name, value in table.attrs.items() if name != _FOR_FIGURES}
    return {**about, key: plain(table.to_dict("records"))}


def save_study(folder: str | os.PathLike[str], name: str, table: pd.DataFrame, key: str, page: str) -> None:
    """Write the table, its page and its document, as name.csv, name.html and name.json."""
    document = json_text(document_of(table, key))
    write_files(folder, {f"{name}.csv": csv_text(table), f"{name}.html": page, f"{name}.json": document})
