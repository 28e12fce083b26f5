"""A study's table, and the document that it stands for."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from gridro.io.output import plain


def table_from(
    rows: Sequence[Mapping[str, Any]], columns: Mapping[str, Any], about: Mapping[str, Any]
) -> pd.DataFrame:
    """`columns` gives each one's type. The table's `attrs` are the rest of the document."""
    table = pd.DataFrame(rows, columns=list(columns)).astype(columns)
    table.attrs = plain(dict(about))
    return table


def document_of(table: pd.DataFrame, key: str) -> dict[str, Any]:
    """What --json prints, with the table's rows under `key`."""
    return {**table.attrs, key: plain(table.to_dict("records"))}
