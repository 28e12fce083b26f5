"""What a result tells its reader besides the answer: defaults, assumptions and warnings."""

from collections.abc import Mapping
from typing import Any, Literal

Level = Literal["info", "warning"]


class Note(str):
    """A text with a level. Any plain string counts as a note of level "info"."""

    level: Level = "info"


def warning(text: str) -> str:
    """A note that can change what the reader should do, so that summaries show it first."""
    note = Note(text)
    note.level = "warning"
    return note


def is_warning(note: str) -> bool:
    return isinstance(note, Note) and note.level == "warning"


def prefixed(prefix: str, note: str) -> str:
    """The longer note, at the same level."""
    return warning(prefix + note) if is_warning(note) else prefix + note


def levelled_notes(document: Mapping[str, Any]) -> list[str]:
    """Its notes, with the level that JSON keeps apart in `warnings`."""
    warnings = document.get("warnings", ())
    return [warning(note) if note in warnings else note for note in document["notes"]]
