"""Finished points on disk, one file each, named by a hash of all that went into them."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from gridro.io.atomic import write_files
from gridro.io.output import json_text, plain
from gridro.notes import is_warning, warning
from gridro.studies.sweep.plan import Point
from gridro.studies.sweep.rows import Row

FORMAT = 1

Finished = tuple[Row, list[str]]  # a point's row and notes


@dataclass(frozen=True)
class Store:
    folder: Path
    identity: Mapping[str, Any]  # the inputs' hashes, the options and the versions

    def load(self, point: Point) -> Finished | None:
        """None unless the file is whole, unchanged, and from the same inputs and options."""
        try:
            saved = json.loads((self.folder / self._name(point)).read_bytes())
            row, notes, warnings = saved["row"], saved["notes"], saved.get("warnings", [])
            finished = row, [warning(note) if note in warnings else note for note in notes]
            return finished if saved["check"] == self._digest(point, finished) else None
        except (OSError, ValueError, KeyError, TypeError, RecursionError):
            return None

    def save(self, point: Point, finished: Finished) -> None:
        row, notes = finished
        saved = {"format": FORMAT, "row": row, "notes": notes, "warnings": list(filter(is_warning, notes))}
        saved["check"] = self._digest(point, finished)
        write_files(self.folder, {self._name(point): json_text(saved)})

    def _name(self, point: Point) -> str:
        level = point.reliability or point.k or 0
        return f"{point.method}-{level}-{point.repeat}-{self._digest(point)[:16]}.json"

    def _digest(self, point: Point, finished: Finished | None = None) -> str:
        """A reliability and warnings count only where there are any, since the first files had neither."""
        fields = asdict(point)
        if point.reliability is None:
            del fields["reliability"]
        parts = [FORMAT, dict(self.identity), fields, finished]
        if finished is not None and (warnings := list(filter(is_warning, finished[1]))):
            parts.append(warnings)
        return hashlib.sha256(json.dumps(plain(parts), sort_keys=True).encode()).hexdigest()
