"""One self-contained HTML page. Every text passes through the template's escaping."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache

import jinja2

from gridro.documents import Rates
from gridro.notes import levelled_notes
from gridro.report.common.screen import printable, warning_texts
from gridro.report.common.words import Document, Fact, shown

GOOD, MIXED, BAD = "#1b7f4b", "#b7791f", "#c0272d"
_OPEN_ROWS, _MOST_ROWS = 12, 200

Column = tuple[str, str, str]  # the heading, the row's key, and a number's format or "" for text


@dataclass(frozen=True)
class Listing:
    heads: list[str]
    numeric: list[bool]
    rows: list[list[str]]
    left_out: int
    whole: str  # the file that has every row
    open_rows: int = _OPEN_ROWS  # on a page, the others are folded away

    def lines(self) -> list[str]:
        """For a terminal. Headings may have several lines, if all have as many."""
        rows = [*zip(*(head.split("\n") for head in self.heads), strict=True), *self.rows]
        columns = []
        for cells, is_numeric in zip(zip(*rows, strict=True), self.numeric, strict=True):
            width = max(map(len, cells))
            columns.append([cell.rjust(width) if is_numeric else cell.ljust(width) for cell in cells])
        return [f"  {'  '.join(cells)}".rstrip() for cells in zip(*columns, strict=True)]


@dataclass(frozen=True)
class Section:
    heading: str
    text: str = ""
    pictures: Sequence[str] = ()  # data addresses
    table: Listing | None = None
    bullets: Sequence[str] = ()


@dataclass(frozen=True)
class Page:
    title: str
    colour: str
    verdict: str
    message: str
    facts: Sequence[Fact]
    sections: Sequence[Section] = ()
    status: Fact | None = None  # a lesser verdict and its message, below the facts


def verdict_colour(rate: float | None, target: float, severe: bool) -> str:
    """A page is green only if its held-out `rate` meets the target with no severe breach.

    The rate is None where none was measured.
    """
    if severe:
        return BAD
    return GOOD if rate is not None and rate >= target else MIXED


def is_severe(rates: Rates) -> bool:
    """Whether these samples show a severe breach, or have no power flow, which may hide a worse one."""
    return rates["not_converged"] > 0 or any(breach["severe"] for breach in rates.get("breaches", ()))


def table_of(rows: Sequence[Document], columns: Sequence[Column], whole: str = "") -> Listing:
    """Without the columns that are empty. If a file has the `whole` table, the first rows are enough."""
    first = rows[:_MOST_ROWS] if whole else rows
    columns = [column for column in columns if any(row.get(column[1]) not in (None, "") for row in first)]
    cells = [[printable(shown(row.get(key), spec)) for _, key, spec in columns] for row in first]
    heads, numeric = [head for head, _, _ in columns], [bool(spec) for _, _, spec in columns]
    return Listing(heads, numeric, cells, len(rows) - len(first), whole)


def page_html(page: Page, about: Document) -> str:
    """With the warnings, the notes and the provenance of the document that it is `about`."""
    if about["notes"]:
        notes = Section("Assumptions and notes", bullets=about["notes"])
        page = replace(page, sections=[*page.sections, notes])
    footer = _footer(about["provenance"])
    return _rendered("page.html", page, about, footer=footer, notes=())


def verdict_html(page: Page, about: Document) -> str:
    """The head of a page alone, to stand in a notebook."""
    return _rendered("verdict.html", page, about, notes=about["notes"])


def _rendered(template: str, page: Page, about: Document, **more: object) -> str:
    warnings = warning_texts(levelled_notes(about))
    return _templates().get_template(template).render(page=page, warnings=warnings, **more)


def _footer(provenance: Document) -> str:
    inputs: Mapping[str, Document] = provenance.get("inputs", {})
    used = [
        f"{role} {given['file'] or ''} (content {given['content_sha256'][:12]})"
        for role, given in inputs.items()
    ]
    libraries = ", ".join(f"{name} {version}" for name, version in provenance["versions"].items())
    made = f"Made with {libraries}. Seed {provenance['seed']}."
    return f"{made} Inputs: {', '.join(used)}." if used else made


@cache
def _templates() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.PackageLoader("gridro.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
