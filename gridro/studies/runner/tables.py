"""A study's table, and the document that it stands for."""

from collections.abc import Mapping, Sequence
from typing import Any, get_type_hints

import pandas as pd

from gridro.algorithm import Termination
from gridro.api.types import FilePath
from gridro.documents import ResultDocument
from gridro.io.atomic import write_files
from gridro.io.output import csv_text, json_text, plain
from gridro.notes import is_warning
from gridro.studies.runner.store import FORMAT

_FOR_FIGURES = "drawing"  # the one key of `attrs` that is no part of the document
# Columns of lists and mappings, which a CSV file cannot hold.
_NESTED = ["obstacles", "blocks", "breaches", "moves", "worst_seen"]
_DTYPES: dict[Any, Any] = {int: int, float: float, float | None: float, bool: bool, bool | None: "boolean"}


def columns_of(row: type) -> dict[str, Any]:
    """Each column's dtype, from the TypedDict of a row."""
    return {name: _DTYPES.get(kind, object) for name, kind in get_type_hints(row).items()}


def table_from(
    rows: Sequence[Mapping[str, Any]], columns: Mapping[str, Any], about: Mapping[str, Any]
) -> pd.DataFrame:
    """`columns` gives each one's dtype. The table's `attrs` are the rest of the document, each note once."""
    table = pd.DataFrame(rows, columns=list(columns)).astype(columns)
    notes = list(dict.fromkeys(map(str, about["notes"])))
    warnings = list(dict.fromkeys(map(str, filter(is_warning, about["notes"]))))
    table.attrs = plain({"format": FORMAT, **about, "notes": notes, "warnings": warnings})
    return table


def document_of(table: pd.DataFrame, key: str) -> dict[str, Any]:
    """What --json prints, with the table's rows under `key`."""
    about = {name: value for name, value in table.attrs.items() if name != _FOR_FIGURES}
    return {**about, key: plain(table.to_dict("records"))}


def save_study(folder: FilePath, name: str, table: pd.DataFrame, key: str, page: str) -> None:
    """Write the table, its page and its document, as name.csv, name.html and name.json."""
    flat, document = (
        csv_text(table.drop(columns=_NESTED, errors="ignore")),
        json_text(document_of(table, key)),
    )
    write_files(folder, {f"{name}.csv": flat, f"{name}.html": page, f"{name}.json": document})


def timed_out(document: ResultDocument) -> bool:
    """For the column of that name, in a row that is a solve."""
    algorithm = document["algorithm"]
    return algorithm is not None and algorithm["termination"] == Termination.TIME_LIMIT
