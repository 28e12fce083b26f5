"""Cells as numbers."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridro.io.findings import Findings
from gridro.io.tabular.marks import decimal_mark
from gridro.io.tabular.memory import as_numpy
from gridro.io.tabular.sheet import Cells, Sheet, contains, name_cell

_MISSING = ["", "-", "--", "?", "na", "n/a", "#n/a", "<na>", "nan", "-nan", "null", "none"]
_NUMBER = r"(?i)^[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity)$"
_SPACED = r"^[+-]?\d{1,3}([ '’\x{a0}\x{202f}\x{2009}]\d{3})+([.,]\d*)?$"
_MOST_NAMED = 5
_CACHED_CELLS = 2**18
_FEWEST_ROWS = 256  # and _TEXT_ROWS: enough to outweigh the cost of a call for each column
_TEXT_ROWS = 2**14


def read_numbers(sheet: Sheet, wanted: Sequence[int], findings: Findings) -> tuple[np.ndarray, np.ndarray]:
    """Values (rows, wanted) with NaN where there is none, and which cells are empty or marked as missing.

    Any other cell that holds no finite number is reported.
    """
    width = len(sheet.columns)
    if sheet.matrix is not None and list(wanted) == list(range(width - sheet.matrix.shape[1], width)):
        values = np.array(sheet.matrix, order="C")
        if np.isfinite(values).all():
            return values, np.zeros(values.shape, bool)
    columns = [sheet.columns[j] for j in wanted]
    texts = {j: cells for j, cells in zip(wanted, columns, strict=True) if not isinstance(cells, np.ndarray)}
    mark = decimal_mark(sheet, texts, findings)
    values = np.empty((len(sheet), len(wanted)))
    missing = np.zeros(values.shape, bool)
    # A few rows at a time stay in the cache while the columns are laid side by side.
    step = _TEXT_ROWS if texts else max(_CACHED_CELLS // max(len(wanted), 1), _FEWEST_ROWS)
    wrong = False
    for start in range(0, len(sheet), step):
        rows = slice(start, start + step)
        block = np.empty((len(wanted), len(values[rows])))
        marked: dict[int, np.ndarray] = {}
        for out, cells in enumerate(columns):
            if isinstance(cells, np.ndarray):
                block[out] = cells[rows]
            else:
                block[out], marked[out] = _parse(cells[rows], mark)
        if not np.isfinite(block).all():
            absent = np.isnan(block)
            for out, flags in marked.items():
                absent[out] = flags
            missing[rows] = absent.T
            wrong = wrong or not (np.isfinite(block) | absent).all()
        values[rows] = block.T
    if wrong:
        refused = ~np.isfinite(values) & ~missing
        cells = name_cells(sheet, wanted, refused, quote=True)
        findings.problems.append(f"Not a finite number in {sheet.source}: {cells}. Give plain numbers.")
        values[refused] = np.nan
    return values, missing


def holds_numbers(cells: Cells) -> bool:
    """Numbers under an unknown header may be a load's, so only a column without any is set aside."""
    if isinstance(cells, np.ndarray):
        return not np.isnan(cells).all()
    return bool(pc.any(pc.match_substring_regex(cells, r"^\PL*\pN")).as_py())


def name_cells(sheet: Sheet, wanted: Sequence[int], marked: np.ndarray, *, quote: bool = False) -> str:
    """The first few marked cells by row and column, and a count of the rest."""
    rows = np.flatnonzero(marked.any(axis=1))[:_MOST_NAMED]
    first = [(row, wanted[out]) for row in rows for out in np.flatnonzero(marked[row])[:_MOST_NAMED]]
    named = [name_cell(sheet, int(row), j, quote) for row, j in first[:_MOST_NAMED]]
    rest = int(marked.sum()) - len(named)
    return "; ".join(named) + (f"; and {rest:,} more" if rest else "")


def _parse(cells: pa.ChunkedArray, mark: str) -> tuple[np.ndarray, np.ndarray]:
    if mark == "." or not contains(cells, "."):
        try:
            plain = cells if mark == "." else pc.replace_substring(cells, ",", ".")
            values = as_numpy(plain.cast(pa.float64()))
            return values, np.isnan(values)
        except pa.ArrowInvalid:
            pass  # the column needs the slower reading below
    cells = pc.replace_substring(pc.utf8_trim_whitespace(cells.fill_null("")), "−", "-")
    missing = as_numpy(pc.is_in(pc.utf8_lower(cells), pa.array(_MISSING)))
    cells = pc.if_else(
        pc.match_substring_regex(cells, _SPACED), pc.replace_substring_regex(cells, r"[^\d.,+-]", ""), cells
    )
    other = "," if mark == "." else "."
    grouped = pc.match_substring_regex(cells, rf"^[+-]?[1-9]\d{{0,2}}([{other}]\d{{3}})+([{mark}]\d*)?$")
    cells = pc.replace_substring(
        pc.if_else(grouped, pc.replace_substring(cells, other, ""), cells), mark, "."
    )
    cells = pc.if_else(pc.match_substring_regex(cells, _NUMBER), cells, "nan")
    return as_numpy(cells.cast(pa.float64())), missing
