"""One screen of plain text."""

import textwrap
from collections.abc import Iterable, Sequence

from gridro.notes import is_warning, levelled_notes
from gridro.report.common.words import Document, Fact

WIDTH = 100
_HEIGHT = 24  # lines of a terminal
_LABEL = 14
_LEAST_NOTE_LINES = 3  # however full the screen is
_NOTES = 2  # on a screen that a table has filled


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


def screen_with_table(head: str, table: Sequence[str], facts: Sequence[Fact], about: Document) -> str:
    """A headline and its table, then every warning, the facts, and the first of the other notes."""
    notes = levelled_notes(about)
    others = [note for note in notes if not is_warning(note)]
    if (left := len(others) - _NOTES) > 1:
        others[_NOTES:] = [f"And {left} more: see notes in --json, or the page that --out writes."]
    parts = screen(head, []), "\n".join(table), screen("", facts, [*filter(is_warning, notes), *others])
    return "\n\n".join(part.strip("\n") for part in parts if part)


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
