"""A result's document as one screen of plain text."""

import textwrap
from collections.abc import Iterable, Sequence

from gridro.documents import Rates, ResultDocument
from gridro.notes import is_warning, warning
from gridro.report.common.words import Document, Fact
from gridro.report.solve.facts import INTACT, asked_facts, outages_text, rate_facts, solve_facts
from gridro.report.solve.promise import promise_finding

WIDTH = 100
_HEIGHT = 24  # lines of a terminal
_LABEL = 14
_LEAST_NOTE_LINES = 3  # however full the screen is


def solve_summary(document: ResultDocument) -> str:
    """The verdict, the warnings, what to do and what it costs, the evidence, and then the notes."""
    head = f"{document['network']}: {document['status']}. {document['message']}"
    if finding := promise_finding(document, document["holdout"], document["certificate"]):
        # A result that has warnings has one on a shortfall.
        reason = finding.reason if document["warnings"] else finding.text
        head = f"{document['network']}: {document['status']}, {finding.standing}. {reason}"
        if document["model"] == "supply":  # its promise is not about power flows, as the message says
            head += f" {document['message']}"
    return screen(head, solve_facts(document), levelled_notes(document))


def validation_summary(document: ResultDocument, rates: Rates, outages: str | None = None) -> str:
    """The `rates` that `validate` found for a result, in the `outages` asked for in place of its own."""
    head = f"{document['network']}: the saved setpoints, tested on {rates['samples']} samples."
    if finding := promise_finding(document, rates, rates["certificate"]):
        head = f"{document['network']}: {finding.standing}. {finding.text}"
    in_words = outages_text(document.get("outages", [])) if outages is None else f"{outages}, one at a time"
    facts = [
        *asked_facts(document, rates, in_words),
        *rate_facts("Measured", rates, INTACT if in_words else ""),
    ]
    return screen(head, facts, levelled_notes(rates))


def losses_summary(bounds: Document) -> str:
    worst = "attained by some correlation" if bounds["tight"] else "an upper bound over all correlations"
    facts = [
        ("Worst case", f"{bounds['worst_case_mw']:.6g} MW, {worst}"),
        ("Independent", f"{bounds['independent_mw']:.6g} MW"),
        ("At the mean", f"{bounds['at_mean_mw']:.6g} MW, by AC power flow"),
    ]
    if bounds["measured_ac_mw"] is not None:
        facts.append(
            ("Measured", f"{bounds['measured_ac_mw']:.6g} MW, the AC mean of {bounds['samples']} samples")
        )
    head = f"Expected losses, linearised, from the mean, std and range of {bounds['quantities']} quantities."
    return screen(head, facts, bounds["notes"])


def levelled_notes(document: Document) -> list[str]:
    """Its notes, with the level that JSON keeps apart in `warnings`."""
    warnings = document.get("warnings", ())
    return [warning(note) if note in warnings else note for note in document["notes"]]


def warning_texts(notes: Iterable[str]) -> list[str]:
    """The warnings among these notes, each of which then begins with that word."""
    return [f"Warning: {note.removeprefix('Warning: ')}" for note in notes if is_warning(note)]


def screen(head: str, facts: Iterable[Fact], notes: Iterable[str] = ()) -> str:
    """A headline with every warning below it, labelled lines, and the other notes as far as they fit."""
    notes, lines = list(notes), _wrapped(head, "", "")
    for text in warning_texts(notes):
        lines += _wrapped(text, "! ", "  ")
    lines.append("")
    for label, text in facts:
        lines += _wrapped(text, f"  {label:<{_LABEL}}", " " * (_LABEL + 2))
    if others := [note for note in notes if not is_warning(note)]:
        lines += ["", "Notes"]
        lines += _note_lines(others, max(_HEIGHT - len(lines), _LEAST_NOTE_LINES))
    return "\n".join(lines)


def _note_lines(notes: Sequence[str], room: int) -> list[str]:
    wrapped = [_wrapped(note, "  - ", "    ") for note in notes]
    if sum(map(len, wrapped)) <= room:
        return [line for lines in wrapped for line in lines]
    shown: list[str] = []
    while len(shown) + len(wrapped[0]) < room:
        shown += wrapped.pop(0)
    count = f"And {len(wrapped)} more" if shown else f"{len(wrapped)} in all"
    return [*shown, f"  - {count}: see notes in --json, or the page that --out writes."]


def printable(text: str) -> str:
    """A name must not be able to move the cursor or recolour the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text)


def _wrapped(text: str, first: str, rest: str) -> list[str]:
    return textwrap.wrap(
        printable(text), WIDTH, initial_indent=first, subsequent_indent=rest, break_on_hyphens=False
    )
