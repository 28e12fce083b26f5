"""The section of a page that says which limits break, how badly, and when."""

from collections.abc import Sequence
from dataclasses import replace

from gridro.documents import Breach, Calendar
from gridro.report.common.breaches import CEILING, broken_percent, duration, worst_text
from gridro.report.common.calendar import HEIGHT, draw_calendar
from gridro.report.common.canvas import picture
from gridro.report.common.page import Section, table_of
from gridro.report.common.words import in_unit
from gridro.wording import rounded

_OPEN_ROWS = 5  # neighbouring buses break alike
_COLUMNS = [
    ("Limit", "limit", ""),
    ("Name", "name", ""),
    ("Bound", "bound", ">"),
    ("At worst", "worst", ">"),
    ("Severe", "severe", ""),
    ("Hours a year", "hours", ">"),
    ("Of the samples", "part", ">"),
    ("Longest spell", "longest", ">"),
    ("Cause", "cause", ""),
]


def breach_section(
    heading: str, scope: str, breaches: Sequence[Breach], calendar: Calendar | None, whole: str
) -> Section:
    """`scope` is a sentence on the samples and setpoints. The file `whole` has every row."""
    text = (
        f"{scope} The worst come first. A breach is severe {CEILING}, or beyond a hard limit if one is set."
    )
    if any("hours_per_year" in breach for breach in breaches):
        text += " Hours a year take the samples for a whole year, and a gap in them ends a spell."
    pictures = [picture(draw_calendar, calendar, height=HEIGHT)] if calendar else []
    table = table_of([_row(breach) for breach in breaches], _COLUMNS, whole)
    return Section(heading, text, pictures, replace(table, open_rows=_OPEN_ROWS))


def _row(breach: Breach) -> dict[str, object]:
    hours, longest = breach.get("hours_per_year"), breach.get("longest_hours")
    return {
        **breach,
        "bound": in_unit(breach["bound"], breach["unit"]),
        "worst": worst_text(breach),
        "severe": "yes" if breach["severe"] else None,
        "hours": rounded(hours) if hours else None,
        "part": broken_percent(breach["rate"]),
        "longest": duration(longest) if longest else None,
    }
