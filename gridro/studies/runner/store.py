"""Finished rows on disk, one file each, named by a hash of all that went into them."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gridro.io.atomic import write_files
from gridro.io.output import json_text, plain
from gridro.notes import is_warning, levelled_notes

FORMAT = 1

Finished = tuple[Mapping[str, Any], list[str]]  # a row and its notes


@dataclass(frozen=True)
class Key:
    """All that went into a row."""

    identity: Mapping[str, Any]  # the inputs' hashes, the options and the versions
    method: str
    k: int | None
    repeat: int = 0
    reliability: float | None = None

    @property
    def file(self) -> str:
        return f"{self.method}-{self.reliability or self.k or 0}-{self.repeat}-{self.digest()[:16]}.json"

    def digest(self, finished: Finished | None = None) -> str:
        """A reliability and warnings count only where there are any, since the first files had neither."""
        fields: dict[str, Any] = {"method": self.method, "k": self.k, "repeat": self.repeat}
        if self.reliability is not None:
            fields["reliability"] = self.reliability
        parts = [FORMAT, dict(self.identity), fields, finished]
        if finished is not None and (warnings := list(filter(is_warning, finished[1]))):
            parts.append(warnings)
        return hashlib.sha256(json.dumps(plain(parts), sort_keys=True).encode()).hexdigest()


def load_row(folder: Path, key: Key) -> Finished | None:
    """None unless the file is whole, unchanged, and from the same inputs and options."""
    try:
        saved = json.loads((folder / key.file).read_bytes())
        finished = saved["row"], levelled_notes(saved)
        return finished if saved["check"] == key.digest(finished) else None
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return None


def save_row(folder: Path, key: Key, finished: Finished) -> None:
    row, notes = finished
    saved = {"format": FORMAT, "row": row, "notes": notes, "warnings": list(filter(is_warning, notes))}
    write_files(folder, {key.file: json_text(saved | {"check": key.digest(finished)})})
