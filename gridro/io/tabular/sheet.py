"""A table's cells under their headers, before any of them is given a meaning."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import pyarrow as pa

# Tells a header row from a title: whether a cell looks like the header of a column that is wanted.
Recognise = Callable[[str], bool]

# Rows searched for the header, empty ones aside.
HEADER_DEPTH = 50


@dataclass(frozen=True, eq=False)
class Sheet:
    source: str  # the file, or what stands for it in a message
    headers: list[str]
    columns: list[pa.ChunkedArray]  # float64 or string, all of one length
    place: Callable[[int], str]  # where the user finds a row: "row 3 (line 5)"
    notes: tuple[str, ...] = ()
    semicolons: bool = False  # separated as in the countries that write decimal commas

    def __len__(self) -> int:
        return len(self.columns[0]) if self.columns else 0

    def texts(self, column: int) -> list[str]:
        return ["" if cell is None else str(cell).strip() for cell in self.columns[column].to_pylist()]


def recognised(cells: Sequence[str], recognise: Recognise) -> int:
    return sum(recognise(cell) for cell in cells if cell)


def skipped_notes(source: str, above: int, empty: int) -> tuple[str, ...]:
    counts = {"above the header": above, "empty or comments": empty}
    parts = [f"{count} {why}" for why, count in counts.items() if count]
    return (f"Rows skipped in {source}: {', '.join(parts)}.",) if parts else ()
