"""Cells as numbers. One decimal mark holds for a whole table, and the table must show which."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridro.errors import InputError
from gridro.io.findings import Findings
from gridro.io.tabular.sheet import Sheet

_MISSING = pa.array(["", "-", "--", "?", "na", "n/a", "#n/a", "<na>", "nan", "-nan", "null", "none"])
_NUMBER = r"(?i)^[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity)$"
_SPACED = r"^[+-]?\d{1,3}([ '’\x{a0}\x{202f}\x{2009}]\d{3})+([.,]\d*)?$"
_MOST_NAMED = 5


def read_numbers(sheet: Sheet, wanted: Sequence[int], findings: Findings) -> tuple[np.ndarray, np.ndarray]:
    """Values (rows, wanted) with NaN where there is none, and which cells are empty or marked as missing.

    Any other cell that holds no finite number is reported.
    """
    texts = {j: sheet.columns[j] for j in wanted if pa.types.is_string(sheet.columns[j].type)}
    mark = _decimal_mark(sheet, texts, findings)
    values = np.empty((len(sheet), len(wanted)), order="F")
    missing = np.zeros(values.shape, bool, order="F")
    for out, j in enumerate(wanted):
        if j in texts:
            values[:, out], missing[:, out] = _parse(texts[j], mark)
        else:
            values[:, out] = sheet.columns[j].to_numpy()
            missing[:, out] = np.isnan(values[:, out])
    wrong = ~np.isfinite(values) & ~missing
    if wrong.any():
        cells = name_cells(sheet, wanted, wrong, quote=True)
        findings.problems.append(
            f"Not a finite number in {sheet.source}: {cells}. Give plain numbers, without units."
        )
    return np.where(wrong, np.nan, values), missing


def name_cells(sheet: Sheet, wanted: Sequence[int], marked: np.ndarray, *, quote: bool = False) -> str:
    """The first few marked cells by row and column, and a count of the rest."""
    rows = np.flatnonzero(marked.any(axis=1))[:_MOST_NAMED]
    first = [(row, wanted[out]) for row in rows for out in np.flatnonzero(marked[row])[:_MOST_NAMED]]
    named = [_name(sheet, int(row), j, quote) for row, j in first[:_MOST_NAMED]]
    rest = int(marked.sum()) - len(named)
    return "; ".join(named) + (f"; and {rest:,} more" if rest else "")


def _name(sheet: Sheet, row: int, column: int, quote: bool = True) -> str:
    cell = f"{str(sheet.columns[column][row].as_py())[:30]!r} in " if quote else ""
    return f"{cell}{sheet.place(row)}, column {sheet.headers[column].strip()}"


def _parse(cells: pa.ChunkedArray, mark: str) -> tuple[np.ndarray, np.ndarray]:
    if mark == "." or not _contains(cells, "."):
        try:
            plain = cells if mark == "." else pc.replace_substring(cells, ",", ".")
            values = plain.cast(pa.float64()).to_numpy()
            return values, np.isnan(values)
        except pa.ArrowInvalid:
            pass  # the column needs the slower reading below
    cells = pc.replace_substring(pc.utf8_trim_whitespace(cells.fill_null("")), "−", "-")
    missing = pc.is_in(pc.utf8_lower(cells), _MISSING).to_numpy()
    cells = pc.if_else(
        pc.match_substring_regex(cells, _SPACED), pc.replace_substring_regex(cells, r"[^\d.,+-]", ""), cells
    )
    other = "," if mark == "." else "."
    grouped = pc.match_substring_regex(cells, rf"^[+-]?[1-9]\d{{0,2}}([{other}]\d{{3}})+([{mark}]\d*)?$")
    cells = pc.replace_substring(
        pc.if_else(grouped, pc.replace_substring(cells, other, ""), cells), mark, "."
    )
    return pc.if_else(pc.match_substring_regex(cells, _NUMBER), cells, "nan").cast(
        pa.float64()
    ).to_numpy(), missing


def _contains(cells: pa.ChunkedArray, character: str) -> bool:
    """Searches the text of all cells in one piece, which is many times quicker than cell by cell."""
    buffers = (chunk.buffers()[2] for chunk in cells.chunks)
    return any(buffer is not None and character.encode() in buffer.to_pybytes() for buffer in buffers)


def _decimal_mark(sheet: Sheet, texts: dict[int, pa.ChunkedArray], findings: Findings) -> str:
    """A mark in "1,234" may be decimal or group thousands. Only other cells can tell."""

    def find(mark: str, pattern: str, unless: str | None = None) -> str | None:
        for j, cells in texts.items():
            if _contains(cells, mark):
                hits = pc.match_substring_regex(cells, rf"^\s*[+−-]?{pattern}\s*$")
                if unless:
                    hits = pc.and_not(hits, pc.match_substring_regex(cells, rf"^\s*[+−-]?{unless}\s*$"))
                if (row := pc.index(hits, True).as_py()) >= 0:
                    return _name(sheet, row, j)
        return None

    def either(mark: str) -> str:
        return rf"[1-9]\d{{0,2}}[{mark}]\d{{3}}"

    def decimal(mark: str, other: str) -> str | None:
        return find(mark, rf"[\d{other}\pZ'’]*[{mark}]\d+([eE][+-]?\d+)?", unless=either(mark))

    if not sheet.semicolons and not any(_contains(cells, ",") for cells in texts.values()):
        return "."
    comma, point = decimal(",", "."), decimal(".", ",")
    fix = "Save the table with one decimal mark and no thousands separators."
    if comma and point:
        raise InputError(
            *findings.problems, f"{sheet.source} mixes decimal marks: {comma}, and {point}. {fix}"
        )
    mark, other = (",", ".") if comma or (sheet.semicolons and not point) else (".", ",")
    doubtful = find(other, either(other))
    if doubtful and not find(other, rf"\d{{1,3}}([{other}]\d{{3}})+[{mark}]\d+"):
        raise InputError(
            *findings.problems,
            f"{sheet.source}: the mark in {doubtful} may be decimal or group thousands. {fix}",
        )
    if mark == "," and not comma and find(",", either(",")):
        findings.notes.append(
            f"Commas in {sheet.source} are read as decimal marks, since semicolons separate it."
        )
    return mark
