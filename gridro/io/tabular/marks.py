"""A table's decimal mark. The mark in "1,234" may also group thousands, and the table must show which."""

import re
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from gridro.errors import InputError
from gridro.io.findings import Findings
from gridro.io.tabular.sheet import Sheet, as_texts, contains, name_cell

_OTHER = {",": ".", ".": ","}
_FIX = "Save the table with one decimal mark and no thousands separators."
# Patterns of cells, with M for a mark and O for the other.
_DOUBTFUL = r"[1-9]\d{0,2}[M]\d{3}"
_FRACTION = r"[\dO\pZ'’]*[M]\d+([eE][+-]?\d+)?"
_GROUPED = r"\d{1,3}([M]\d{3})+([M]\d{3}|[O]\d+)"
_PADDED = r"[1-9]\d{0,2}[M]\d\d0"
_BELOW_1000 = r"[1-9]\d{0,2}"
# Dates of the countries that write a decimal comma, and of those that write a point.
_DATES = {
    ",": re.compile(r"\d\d?\. ?\d\d?\. ?\d\d(\d\d)?\b.*"),
    ".": re.compile(r".*\d ?[ap]m|[a-z]{3,9}\.? \d\d?, \d{4}.*|\d\d?/(1[3-9]|[23]\d)/\d\d.*", re.IGNORECASE),
}


@dataclass(frozen=True)
class _Columns:
    sheet: Sheet
    texts: dict[int, pa.ChunkedArray]

    def find(self, pattern: str, mark: str = "", unless: str = "") -> str | None:
        """The first cell that fits, as a message names it."""
        for j, cells in self.texts.items():
            if not mark or contains(cells, mark):
                hits = _matches(cells, pattern, mark)
                hits = pc.and_not(hits, _matches(cells, unless, mark)) if unless else hits
                if (row := pc.index(hits, True).as_py()) >= 0:
                    return name_cell(self.sheet, row, j)
        return None

    def each_with(self, pattern: str, mark: str) -> list["_Columns"]:
        columns = (_Columns(self.sheet, {j: cells}) for j, cells in self.texts.items())
        return [column for column in columns if column.find(pattern, mark)]


def decimal_mark(sheet: Sheet, texts: dict[int, pa.ChunkedArray], findings: Findings) -> str:
    """The one mark of the columns `texts`."""
    columns = _Columns(sheet, texts)
    is_plain = not sheet.semicolons and not any(contains(cells, ",") for cells in texts.values())
    if not texts or (is_plain and _mark_of_dates(sheet, texts) != ","):
        return "."
    comma, point = (columns.find(_FRACTION, mark, unless=_DOUBTFUL) for mark in ",.")
    if comma and point:
        raise InputError(
            *findings.problems, f"{sheet.source} mixes decimal marks: {comma}, and {point}. {_FIX}"
        )
    shown = "," if comma else "." if point else ""
    doubtful = {mark: cell for mark in ",." if mark != shown and (cell := columns.find(_DOUBTFUL, mark))}
    if not doubtful:
        return shown or ("," if columns.find(_GROUPED, ".") else ".")
    mark, cell = next(iter(doubtful.items()))
    decimal = None
    if len(doubtful) == 1:
        decimal = _beside_fractions(columns, mark) if shown else _without_fractions(columns, mark)
    if decimal is None:
        raise InputError(
            *findings.problems,
            f"{sheet.source}: the mark in {cell} may be decimal or group thousands. {_FIX}",
        )
    role = "be decimal" if decimal == mark else "group thousands"
    findings.notes.append(f"By the other cells of {sheet.source}, the mark in {cell} is taken to {role}.")
    return decimal


def _beside_fractions(columns: _Columns, mark: str) -> str | None:
    """The other mark is decimal somewhere. But a column may have been pasted in from another country."""
    other = _OTHER[mark]
    own = columns.each_with(_DOUBTFUL, mark)
    if columns.find(_GROUPED, mark) or all(
        one.find(_FRACTION, other) or one.find(_BELOW_1000) for one in own
    ):
        return other
    return None


def _without_fractions(columns: _Columns, mark: str) -> str | None:
    """The decimal mark, where three digits follow every `mark`."""
    other, sheet = _OTHER[mark], columns.sheet
    if columns.find(_GROUPED, mark):
        return other
    by_dates = _mark_of_dates(sheet, columns.texts)
    has_whole = bool(columns.find(_BELOW_1000))
    # Whoever writes 875 with no decimals would write 1,25 and not 1,250.
    is_grouped = any(one.find(_BELOW_1000) for one in columns.each_with(_PADDED, mark))
    if is_grouped:
        return None if by_dates == mark else other
    if mark == "." and not sheet.semicolons:
        return mark
    if by_dates == other:
        # Programs write points beside any dates, but none writes decimal commas between commas.
        return other if has_whole or (mark == "," and not sheet.semicolons) else None
    is_usual = mark == "," and sheet.semicolons and not has_whole
    return mark if by_dates == mark or is_usual else None


def _mark_of_dates(sheet: Sheet, values: dict[int, pa.ChunkedArray]) -> str | None:
    others = [
        j for j, cells in enumerate(sheet.columns) if j not in values and isinstance(cells, pa.ChunkedArray)
    ]
    texts = [text[:60] for j in others for text in sheet.texts(j, 1) + as_texts(sheet.columns[j][-1:])]
    marks = [mark for mark, dates in _DATES.items() if any(map(dates.fullmatch, texts))]
    return marks[0] if len(marks) == 1 else None


def _matches(cells: pa.ChunkedArray, pattern: str, mark: str) -> pa.ChunkedArray:
    pattern = pattern.replace("M", mark).replace("O", _OTHER.get(mark, ""))
    return pc.match_substring_regex(cells, rf"^\s*[+−-]?{pattern}\s*$")
