"""What the summaries and pages of all studies share."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from gridro.notes import is_warning
from gridro.report.common.page import Page, Section, footer_of, page_html
from gridro.report.common.words import Document, Fact
from gridro.report.solve.summary import levelled_notes, printable, screen, warning_texts

SOLVED, NO_SOLUTION, OUT_OF_TIME, FAILED = "solved", "no solution", "out of time", "failed"
_NOTES = 2  # on a screen that a table has filled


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


def aligned(rows: Sequence[Sequence[str]], sides: str) -> list[str]:
    """Lines of a table. `sides` has < or > for each column."""
    widths = [max(len(row[at]) for row in rows) for at in range(len(sides))]
    cells = (
        [format(*pair) for pair in zip(row, map("{}{}".format, sides, widths), strict=True)] for row in rows
    )
    return [printable(f"  {'  '.join(line)}".rstrip()) for line in cells]


def screen_with_table(head: str, table: Sequence[str], facts: Sequence[Fact], about: Document) -> str:
    """A headline and its table, then every warning, the facts, and the first of the other notes."""
    notes = levelled_notes(about)
    others = [note for note in notes if not is_warning(note)]
    if (left := len(others) - _NOTES) > 1:
        others[_NOTES:] = [f"And {left} more: see notes in --json, or the page that --out writes."]
    parts = screen(head, []), "\n".join(table), screen("", facts, [*filter(is_warning, notes), *others])
    return "\n\n".join(part.strip("\n") for part in parts if part)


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
