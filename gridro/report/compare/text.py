"""A comparison of remedies in words."""

import textwrap
from typing import Any

import pandas as pd

from gridro.report.common.narrowing import narrowing_text
from gridro.report.common.page import table_of
from gridro.report.common.screen import WIDTH, printable, screen_with_table
from gridro.report.common.studies import FAILED, OUT_OF_TIME, SOLVED, records, standing
from gridro.report.common.words import Document, Fact, asked_fact
from gridro.wording import rounded

NO_CONTROL, FORESIGHT = "none", "perfect foresight"

_SAME_ENERGY = 5e-5  # of the available energy: remedies closer than this tie, and the cheaper one wins
_SAME_COST = 1e-3  # of the added cost: remedies closer than this tie again, and the one of fewer rules wins
_COLUMNS = [
    ("\ncontrols", "controls", ""),
    ("energy\nlost", "lost", ">"),
    ("MWh\na year", "mwh", ">"),
    ("added cost\nan hour", "cost", ">"),
    ("worst limit\nholds", "worst_limit_rate", ".1%"),
    ("all limits\nhold", "joint_rate", ".1%"),
    ("lowest\np.u.", "min_vm_pu", ".3f"),
    ("highest\np.u.", "max_vm_pu", ".3f"),
    ("highest\nloading", "loading", ">"),
]


def best_row(table: pd.DataFrame) -> dict[str, Any] | None:
    """No control if that keeps the limits, or else the remedy with a solution that loses least."""
    rows = [row for row in records(table) if standing(row) == SOLVED and row["controls"] != FORESIGHT]
    if not rows or rows[0]["controls"] == NO_CONTROL:
        return rows[0] if rows else None
    least = min(row["curtailed_fraction"] for row in rows)
    tied = [row for row in rows if row["curtailed_fraction"] <= least + _SAME_ENERGY]
    cheapest = min(tied, key=lambda row: row["expected_cost"])
    most = cheapest["expected_cost"] + _SAME_COST * abs(cheapest.get("added_cost") or 0.0)
    tied = [row for row in tied if row["expected_cost"] <= most]
    return min(tied, key=lambda row: (row["controls"].count(","), row["expected_cost"]))


def compare_verdict(table: pd.DataFrame) -> str:
    """Which remedy loses least."""
    best, unfinished = best_row(table), _unfinished(table)
    if best is None:
        return f"no answer yet.{unfinished}" if unfinished else "none of these remedies keeps the limits."
    text = f"{best['controls']} loses least: {lost_text(best)}."
    if best["controls"] == NO_CONTROL:
        text, unfinished = "no remedy is needed.", ""
    elif FORESIGHT not in set(table["controls"]):
        text = f"{best['controls']} costs least. There are no plants to curtail."
    if misses(best, table.attrs):
        rate = best[_rate_key(table.attrs)]
        text += f" But its held-out rate is {rate:.2%}, which is less than was asked."
    return text + narrowing_text(table.attrs) + unfinished


def _unfinished(table: pd.DataFrame) -> str:
    """Sentences on the rows that might have been the best."""
    text, rows = "", [row for row in records(table) if row["controls"] != FORESIGHT]
    for ending, words in ((OUT_OF_TIME, "The time ran out for"), (FAILED, "The work failed for")):
        if names := [row["controls"] for row in rows if standing(row) == ending]:
            text += f" {words} {' and '.join(names)}."
    return text


def misses(row: Document, about: Document) -> bool:
    """Whether a row's held-out rate is below the reliability."""
    return bool(row[_rate_key(about)] < about["reliability"])


def lost_text(row: Document) -> str:
    if row["curtailed_fraction"] < _SAME_ENERGY:
        return "no energy at all"
    yearly = rounded(row["curtailed_mwh_per_year"])
    return f"{row['curtailed_fraction']:.1%} of the energy, or {yearly} MWh a year"


def compare_facts(table: pd.DataFrame) -> list[Fact]:
    about = table.attrs
    fitted = f"{about['samples']:,} for the fit, the energy and the cost"
    return [asked_fact(about), ("Samples", f"{fitted}; {about['holdout_samples']:,} held out for the rest")]


def compare_summary(table: pd.DataFrame) -> str:
    rows = records(table)
    text = [*table_of([_cells(row) for row in rows], _COLUMNS).lines(), ""]
    width = max(len(row["controls"]) for row in rows)
    for row in rows:
        first, rest = f"  {row['controls']:<{width}}  ", " " * (width + 4)
        text += textwrap.wrap(printable(remark(row)), WIDTH, initial_indent=first, subsequent_indent=rest)
    head = f"{table.attrs['name']}: {compare_verdict(table)}"
    return screen_with_table(head, text, compare_facts(table), table.attrs)


def remark(row: Document) -> str:
    """What a row's remedy sets, or what is in its way."""
    if standing(row) in (OUT_OF_TIME, FAILED):
        return str(row["message"]) if row["timed_out"] else f"Failed. {row['message']}"
    if row["expected_cost"] is None:
        return f"No solution. {row['settings'] or row['message']}"
    return str(row["settings"] or row["message"])


def _rate_key(about: Document) -> str:
    return "joint_rate" if about["method"] == "joint" else "worst_limit_rate"


def _cells(row: dict[str, Any]) -> Document:
    """The row, with the texts that take more than a format."""
    if row["expected_cost"] is None:
        return {"controls": row["controls"], "lost": "-"}
    return row | {
        "lost": f"{row['curtailed_fraction']:.1%}",
        "mwh": rounded(row["curtailed_mwh_per_year"]) if row["curtailed_fraction"] >= _SAME_ENERGY else "0",
        "cost": None if row["added_cost"] is None else rounded(row["added_cost"]),
        "loading": None if row["max_loading_percent"] is None else f"{row['max_loading_percent']:.0f}%",
    }
