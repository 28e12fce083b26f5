"""What the summaries and pages of all studies share."""

from typing import Any

import pandas as pd

from gridro.report.common.words import Document

SOLVED, NO_SOLUTION, OUT_OF_TIME, FAILED = "solved", "no solution", "out of time", "failed"


def standing(row: Document) -> str:
    """How a row ended. One that ran out of time or failed may well have a solution."""
    if row["status"] in ("feasible", "optimal"):
        return SOLVED
    if row.get("timed_out"):
        return OUT_OF_TIME
    return NO_SOLUTION if row["status"] == "infeasible" else FAILED


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """The rows, with None for what is missing."""
    return list(table.astype(object).where(table.notna(), None).to_dict("records"))
