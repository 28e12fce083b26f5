"""One self-contained HTML page. Every text passes through the template's escaping."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import jinja2

from gridro.report.common.words import Document, Fact
from gridro.report.solve.summary import printable

GOOD, MIXED, BAD = "#1b7f4b", "#b7791f", "#c0272d"
_OPEN_ROWS, _MOST_ROWS = 12, 200

Column = tuple[str, str, str]  # the heading, the row's key, and a number's format or "" for text


@dataclass(frozen=True)
class Table:
    heads: list[str]
    numeric: list[bool]
    rows: list[list[str]]
    left_out: int
    whole: str  # the file that has every row


@dataclass(frozen=True)
class Section:
    heading: str
    text: str = ""
    pictures: Sequence[str] = ()  # data addresses
    table: Table | None = None
    bullets: Sequence[str] = ()


@dataclass(frozen=True)
class Page:
    title: str
    colour: str
    verdict: str
    message: str
    facts: Sequence[Fact]
    sections: Sequence[Section] = ()
    footer: str = ""
    status: Fact | None = None  # a lesser verdict and its message, below the facts
    warnings: Sequence[str] = ()


def table_of(rows: Sequence[Document], columns: Sequence[Column], whole: str) -> Table:
    """The first rows, without the columns that are empty in all of them."""
    shown = rows[:_MOST_ROWS]
    columns = [column for column in columns if any(row.get(column[1]) not in (None, "") for row in shown)]
    cells = [
        ["" if row.get(key) is None else printable(format(row[key], spec)) for _, key, spec in columns]
        for row in shown
    ]
    heads, numeric = [head for head, _, _ in columns], [bool(spec) for _, _, spec in columns]
    return Table(heads, numeric, cells, len(rows) - len(shown), whole)


def footer_of(provenance: Document) -> str:
    inputs: Mapping[str, Document] = provenance.get("inputs", {})
    used = [
        f"{role} {given['file'] or ''} (content {given['content_sha256'][:12]})"
        for role, given in inputs.items()
    ]
    libraries = ", ".join(f"{name} {version}" for name, version in provenance["versions"].items())
    made = f"Made with {libraries}. Seed {provenance['seed']}."
    return f"{made} Inputs: {', '.join(used)}." if used else made


def page_html(page: Page) -> str:
    return _templates().get_template("page.html").render(page=page, open_rows=_OPEN_ROWS, notes=())


def verdict_html(page: Page, notes: Sequence[str]) -> str:
    """The head of a page alone, to stand in a notebook."""
    return _templates().get_template("verdict.html").render(page=page, notes=notes)


@cache
def _templates() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.PackageLoader("gridro.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
