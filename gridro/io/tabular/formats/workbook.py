"""Excel workbooks."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from itertools import chain, islice, zip_longest
from typing import Any

import pyarrow as pa

from gridro.errors import InputError, some
from gridro.io import sizes
from gridro.io.tabular.formats.header_row import HEADER_DEPTH, PROBED_ROWS, header_score, is_nem
from gridro.io.tabular.sheet import NUMBER, RECORDS, WHOLE, Sheet, Weigh, skipped_notes

_Row = tuple[int, list[str]]  # its number in the worksheet, and its cells
_BLOCK = 1000


def read_workbook(data: bytes, source: str, weigh: Weigh) -> Sheet:
    import openpyxl

    from gridro.io.tabular.formats.workbook_survey import survey

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            sizes.TABLE_BYTES.check(sum(part.file_size for part in archive.infolist()), source)
            if "[Content_Types].xml" not in archive.namelist():
                raise InputError(
                    f"{source} is an archive, but not an .xlsx workbook. Unpack it, or save it as CSV."
                )
            unsaved = survey(archive, source)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
            worksheet = _choose(book.worksheets, source, weigh)
            if worksheet is None:
                _refuse_formulas([row for rows in unsaved.values() for row in rows], source)
                raise InputError(f"{source} is empty. It needs a header row and rows of numbers.")
            return _read_sheet(worksheet, unsaved.get(worksheet._worksheet_path, []), source, weigh)
    except InputError:
        raise
    except Exception as error:  # a damaged workbook surfaces as any error of zipfile, XML or openpyxl
        raise InputError(f"Cannot read {source} as a workbook: {error!s:.200}. Save it again.") from None


def _refuse_formulas(rows: list[int], source: str) -> None:
    if rows:
        raise InputError(
            f"{source}, row {some(rows)}: formulas with no saved result, as a program leaves them. "
            "Open the workbook in a spreadsheet and save it, or write the values themselves."
        )


def _rows(worksheet: Any, source: str) -> Iterator[_Row]:
    """The rows that hold anything."""
    # The recorded extent is often wrong: too small loses rows, and too large pads them.
    worksheet.reset_dimensions()
    cells = 0
    for number, row in enumerate(worksheet.iter_rows(values_only=True), 1):
        cells += len(row)
        sizes.CELLS.check(cells, source)
        sizes.SAMPLES.check(number // 2, source)
        texts = ["" if cell is None else str(cell).strip() for cell in row]
        while texts and not texts[-1]:
            texts.pop()
        if texts:
            yield number, texts


def _choose(worksheets: list[Any], source: str, weigh: Weigh) -> Any:
    tops = [list(islice(_rows(worksheet, source), HEADER_DEPTH)) for worksheet in worksheets]
    filled = [(worksheet, top) for worksheet, top in zip(worksheets, tops, strict=True) if top]
    if not filled:
        return None
    tables = [
        worksheet
        for worksheet, top in filled
        if any(weigh(cell) == WHOLE for _, cells in top for cell in cells)
    ]
    if len(tables) > 1:
        titles = some(repr(worksheet.title) for worksheet in tables)
        raise InputError(
            f"{source} has a table on each of the sheets {titles}. Save the one to use by itself."
        )
    if tables:
        return tables[0]
    return max(filled, key=lambda sheet: max(_scores(sheet[1], weigh)))[0]


def _scores(top: list[_Row], weigh: Weigh) -> list[tuple[bool, int, int]]:
    """How much each row looks like the header."""
    # A sheet's rows are as wide as its widest.
    width = max(len(cells) for _, cells in top)
    values = [cells + [""] * (width - len(cells)) for _, cells in top[-PROBED_ROWS:]]
    return [(*header_score(cells, weigh, values), len(cells)) for _, cells in top]


def _header(top: list[_Row], weigh: Weigh) -> tuple[int, list[str]]:
    """The header's place among the rows, and its cells."""
    scores = _scores(top, weigh)
    above = scores.index(max(scores))
    headers = top[above][1]
    # A merged cell at the header's end leaves it shorter than its next rows.
    is_whole = any(weigh(header) == WHOLE for header in headers)
    for _, cells in top[above + 1 : above + 3]:
        if not is_whole or not any(map(NUMBER.fullmatch, cells)):
            headers = headers + [""] * (len(cells) - len(headers))
    return above, headers


def _read_sheet(worksheet: Any, unsaved: list[int], source: str, weigh: Weigh) -> Sheet:
    rows = _rows(worksheet, source)
    top = list(islice(rows, HEADER_DEPTH))
    if is_nem([cells for _, cells in top]):
        top += rows
        width = max(len(cells) for _, cells in top)
        top.insert(0, (0, [RECORDS, *map(str, range(2, width + 1))]))
        above, headers = top[0]
    else:
        above, headers = _header(top, weigh)
    header_row = top[above][0]
    _refuse_formulas([row for row in unsaved if row >= header_row], source)
    rows = chain(top[above + 1 :], rows)
    numbers: list[int] = []
    chunks: list[list[pa.Array]] = [[] for _ in headers]
    while block := list(islice(rows, _BLOCK)):
        if long := [number for number, cells in block if len(cells) > len(headers)]:
            raise InputError(
                f"{source}, row {some(long)}: values beyond the last header. Give each column one."
            )
        numbers += [number for number, _ in block]
        sizes.check_table(len(numbers), len(headers), source)
        columns = zip_longest(headers, *(cells for _, cells in block), fillvalue="")
        for chunk, column in zip(chunks, columns, strict=True):
            chunk.append(pa.array(column[1:], pa.string()))
    notes = skipped_notes(source, max(numbers, default=header_row) - header_row - len(numbers))
    if len(worksheet.parent.worksheets) > 1:
        notes += (f"Only the sheet {worksheet.title!r} of {source} is read.",)
    return Sheet(
        source,
        headers,
        [pa.chunked_array(chunk, pa.string()) for chunk in chunks],
        lambda row: f"row {row + 1} (row {numbers[row]} of the sheet)",
        notes,
        above=tuple(cells for _, cells in top[:above]),
    )
