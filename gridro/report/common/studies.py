"""What the summaries and pages of all studies share."""

from collections.abc import Sequence

import pandas as pd

from gridro.report.common.page import Page, Section, footer_of, page_html
from gridro.report.common.words import Document, Fact
from gridro.report.solve.summary import levelled_notes, warning_texts

SOLVED, NO_SOLUTION, OUT_OF_TIME, FAILED = "solved", "no solution", "out of time", "failed"


def standing(row: Document) -> str:
    """How a row ended. One that ran out of time or failed may well have a solution."""
    if row["status"] in ("feasible", "optimal"):
        return SOLVED
    if row.get("timed_out"):
        return OUT_OF_TIME
    return NO_SOLUTION if row["status"] == "infeasible" else FAILED


def study_page(
    table: pd.DataFrame,
    title: str,
    colour: str,
    verdict: tuple[str, str],
    facts: Sequence[Fact],
    sections: Sequence[Section],
) -> str:
    """The page, with the table's warnings, notes and provenance. `verdict` is a headline and its reason."""
    about = table.attrs
    if about["notes"]:
        sections = [*sections, Section("Assumptions and notes", bullets=about["notes"])]
    footer, warnings = footer_of(about["provenance"]), warning_texts(levelled_notes(about))
    return page_html(
        Page(f"{title} {about['name']}", colour, *verdict, facts, sections, footer, warnings=warnings)
    )
