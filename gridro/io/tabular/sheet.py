"""A table's cells under their headers, before any of them is given a meaning."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridro.io import sizes
from gridro.io.tabular.dates import Timeline

# Tells a header row from a title: WHOLE for a cell that heads a wanted column, PART for one that may with
# others (a unit, a table, "time"), and otherwise 0.
Weigh = Callable[[str], int]
WHOLE, PART = 2, 1

LOOKED_AT = 200  # cells that show what a column holds
RECORDS = "\0record"  # heads the first column of a file that is made of records, and has no header of its own

# One column: floats, which may be a view of the user's own data, or text.
Cells: TypeAlias = np.ndarray | pa.ChunkedArray

NUMBER = re.compile(r"\s*[+−-]?(\d[\d.,'’\s]*|[.,]\d+)([eE][+-]?\d+)?\s*")
WHOLE_NUMBER = re.compile(r"\s*-?\d{1,18}\s*")


@dataclass(frozen=True, eq=False)
class Sheet:
    source: str  # the file, or what stands for it in a message
    headers: list[str]
    columns: list[Cells]  # all of one length
    place: Callable[[int], str]  # where the user finds a row: "row 3 (line 5)"
    notes: tuple[str, ...] = ()
    semicolons: bool = False  # separated as in the countries that write decimal commas
    above: tuple[list[str], ...] = ()  # the cells of the rows above the header that are not yet used
    timeline: Timeline | None = None  # the rows' times, where they are read already
    factors: np.ndarray | None = None  # (columns,) what each column's cells are still to be multiplied by
    matrix: np.ndarray | None = None  # the last columns as one array, where the user's data is one

    def __len__(self) -> int:
        return len(self.columns[0]) if self.columns else 0

    def texts(self, column: int, rows: int | None = None) -> list[str]:
        """A column's cells, or the first few."""
        return as_texts(self.columns[column][:rows])

    def filled(self, column: int, count: int = LOOKED_AT) -> list[str]:
        """The cells that hold anything among a column's first few, or further down if those are empty."""
        top, cells = [text for text in self.texts(column, count) if text], self.columns[column]
        if top or len(cells) <= count:
            return top
        if isinstance(cells, np.ndarray):
            return as_texts(cells[~np.isnan(cells)][:count])
        return as_texts(cells.filter(pc.match_substring_regex(cells, r"[^\pZ\s]"))[:count])

    def select(self, columns: Sequence[int]) -> "Sheet":
        headers, cells = [self.headers[j] for j in columns], [self.columns[j] for j in columns]
        return replace(self, headers=headers, columns=cells, matrix=None)

    def take(self, rows: np.ndarray) -> "Sheet":
        return replace(
            self,
            columns=[
                cells[rows] if isinstance(cells, np.ndarray) else cells.take(rows) for cells in self.columns
            ],
            place=lambda row: self.place(int(rows[row])),
            timeline=self.timeline and self.timeline.take(rows),
            matrix=None,
        )

    def without_first(self, rows: int) -> "Sheet":
        return self.take(np.arange(rows, len(self))) if rows else self


def as_texts(cells: Cells) -> list[str]:
    if isinstance(cells, np.ndarray):
        return ["" if np.isnan(cell) else repr(cell).removesuffix(".0") for cell in cells.tolist()]
    return [(cell or "").strip() for cell in cells.to_pylist()]


def contains(cells: pa.ChunkedArray, characters: str) -> bool:
    """Whether any cell holds any of them. All cells in one piece are searched far sooner than each alone."""
    for chunk in cells.chunks:
        _, offsets, buffer = chunk.buffers()
        if len(chunk) and buffer is not None:
            ends = np.frombuffer(offsets, np.int32)
            text = buffer[ends[chunk.offset] : ends[chunk.offset + len(chunk)]].to_pybytes()
            if any(character.encode() in text for character in characters):
                return True
    return False


def name_cell(sheet: Sheet, row: int, column: int, quote: bool = True) -> str:
    cell = f"{as_texts(sheet.columns[column][row : row + 1])[0][:30]!r} in " if quote else ""
    return f"{cell}{sheet.place(row)}, column {sheet.headers[column].strip()}"


def check_size(rows: int, headers: Sequence[str], weigh: Weigh, source: str) -> None:
    """A table whose headers name no element may be a long one, with many rows for each sample."""
    sizes.COLUMNS.check(len(headers), source)
    if rows > sizes.SAMPLES.most and not any(weigh(header) == WHOLE for header in headers):
        sizes.LONG_ROWS.check(rows, source)
        sizes.CELLS.check(rows * len(headers), source)
    else:
        sizes.check_table(rows, len(headers), source)


def skipped_notes(source: str, count: int, why: str = "empty or comments") -> tuple[str, ...]:
    return (f"Rows skipped in {source}: {count} {why}.",) if count else ()
