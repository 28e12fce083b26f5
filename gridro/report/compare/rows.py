"""Which row of a comparison is the answer."""

from collections.abc import Sequence

import pandas as pd

from gridro.documents import Breach
from gridro.report.common.studies import NO_SOLUTION, SOLVED, records, standing
from gridro.report.common.words import Document

NO_CONTROL, FORESIGHT = "none", "perfect foresight"
MOVES_NOTHING = "Moves nothing."

SAME_ENERGY = 5e-5  # of the available energy: remedies closer than this tie, and the cheaper one wins
_SAME_COST = 1e-3  # of the added cost: remedies closer than this tie again, and the one of fewer rules wins


def best_row(rows: Sequence[Document]) -> Document | None:
    """No control if that keeps the limits, or else the remedy with a solution that loses least."""
    rows = [row for row in rows if standing(row) == SOLVED and row["controls"] != FORESIGHT]
    if not rows or rows[0]["controls"] == NO_CONTROL:
        return rows[0] if rows else None
    least = min(row["curtailed_fraction"] for row in rows)
    tied = [row for row in rows if row["curtailed_fraction"] <= least + SAME_ENERGY]
    cheapest = min(tied, key=lambda row: row["expected_cost"])
    most = cheapest["expected_cost"] + _SAME_COST * abs(cheapest.get("added_cost") or 0.0)
    tied = [row for row in tied if row["expected_cost"] <= most]
    return min(tied, key=lambda row: (row["controls"].count(","), row["expected_cost"]))


def remedy_rows(rows: Sequence[Document]) -> list[Document]:
    return [row for row in rows if row["controls"] not in (NO_CONTROL, FORESIGHT)]


def ceiling_rows(about: Document) -> list[Document]:
    """Those with the ceiling as hard limits, if they were solved."""
    return list(about["within_ceiling"]["rows"]) if about.get("within_ceiling") else []


def leads_within_ceiling(about: Document) -> bool:
    return best_row(ceiling_rows(about)) is not None


def leading_rows(table: pd.DataFrame) -> Sequence[Document]:
    """Those within the ceiling if they have an answer, or else the table's own."""
    return ceiling_rows(table.attrs) if leads_within_ceiling(table.attrs) else records(table)


def may_be_severe(row: Document, about: Document) -> bool:
    """Whether a solved row has a severe breach, or a sample with no power flow, which may hide one.

    A row that an earlier version saved does not say. It is suspect if the grid as it is has one.
    """
    known = about if row.get("breaches") is None else row
    return bool(known.get("not_converged")) or any(each["severe"] for each in known.get("breaches") or ())


def held_out_rate(row: Document, about: Document) -> float:
    """That which the method promises."""
    return float(row["joint_rate" if about["method"] == "joint" else "worst_limit_rate"])


def load_in_the_way(rows: Sequence[Document], about: Document) -> Breach | None:
    """The worst limit that load breaks in the grid as it is, and that stands in the way of every remedy."""

    def place(limit: Document) -> tuple[object, ...]:
        return limit["element"], limit["index"], limit.get("phase"), limit["quantity"].removeprefix("hard ")

    tried = remedy_rows(rows)
    if not tried or any(standing(row) != NO_SOLUTION for row in tried):
        return None
    in_the_way = [{place(limit) for limit in row.get("obstacles") or ()} for row in tried]
    breaches: list[Breach] = about.get("breaches") or []
    for breach in breaches:
        if breach["cause"] == "load" and all(place(breach) in limits for limits in in_the_way):
            return breach
    return None
