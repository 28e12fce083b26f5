"""A quick pass over a workbook's XML, for what openpyxl finds only after minutes, or does not tell."""

import re
import zipfile
from collections.abc import Iterator

from openpyxl.utils import column_index_from_string

from gridro.io import sizes

_BLOCK = 2**22
_SHEET = re.compile(rb"<(\w+:)?sheetData[ >]")
# Beyond column ZZ. Each row is padded up to its last cell, so a few such cells can stand for billions.
_FAR_CELL = re.compile(rb' r="([A-Z]{3})\d')
_ROW_NUMBER = re.compile(rb'row [^>]*?\br="(\d+)"')


def survey(archive: zipfile.ZipFile, source: str) -> dict[str, list[int]]:
    """Refuse a sheet that is too large. Gives each sheet's rows with a formula but no saved result."""
    prefixes = {}
    for name in archive.namelist():
        with archive.open(name) as part:
            if name.endswith(".xml") and (found := _SHEET.search(part.read(_BLOCK))):
                prefixes[name] = found[1] or b""
    with_formulas = [name for name, prefix in prefixes.items() if _measure(archive, name, prefix, source)]
    # XlsxWriter saves 0 for every formula, and asks the spreadsheet to calculate on opening.
    stale = "xl/workbook.xml" in archive.namelist() and b'CalcOnLoad="1"' in archive.read("xl/workbook.xml")
    return {name: _unsaved_rows(archive, name, prefixes[name], stale) for name in with_formulas}


def _measure(archive: zipfile.ZipFile, name: str, prefix: bytes, source: str) -> bool:
    """Check a sheet's size. Returns whether it may have formulas."""
    cell, cell_end, row_end = b"<%sc" % prefix, b"</%sc>" % prefix, b"</%srow>" % prefix
    rows = filled = cells = 0
    has_formulas = False
    for block in _blocks(archive, name, row_end):
        if len(block) > 2 * _BLOCK:
            sizes.COLUMNS.check(max(row.count(cell) for row in block.split(row_end)), source)
        opened, ended = block.count(b"<%srow" % prefix), block.count(cell_end + row_end)
        rows += opened
        # Some programs format an empty row after every row.
        sizes.SAMPLES.check(rows // 2 - 1, source)
        filled += ended if ended == opened else sum(cell_end in row for row in block.split(row_end))
        sizes.SAMPLES.check(filled - 1, source)
        padded = 0
        if _FAR_CELL.search(block):
            last = (_FAR_CELL.match(row, max(row.rfind(b' r="'), 0)) for row in block.split(row_end))
            padded = sum(column_index_from_string(far[1].decode()) for far in last if far)
        cells += max(padded, block.count(cell_end))
        sizes.CELLS.check(cells, source)
        has_formulas = has_formulas or b"<%sf" % prefix in block
    return has_formulas


def _unsaved_rows(archive: zipfile.ZipFile, name: str, prefix: bytes, stale: bool) -> list[int]:
    formulas = re.compile(
        rb"<%(p)sc\b([^>]*)>\s*<%(p)sf\b[^>]*?(?:/>|>[^<]*</%(p)sf>)\s*(?:<%(p)sv>([^<]*))?" % {b"p": prefix}
    )
    row_end = b"</%srow>" % prefix
    rows = (row for block in _blocks(archive, name, row_end) for row in block.split(row_end) if row)
    unsaved: list[int] = []
    zeros: list[int] = []
    calculated = False
    for count, row in enumerate(rows, 1):
        # An empty text is a result.
        results = [value for cell, value in formulas.findall(row) if value or b'"str"' not in cell]
        if results:
            given = _ROW_NUMBER.findall(row)
            calculated = calculated or any(value not in (b"", b"0") for value in results)
            (zeros if all(results) else unsaved).append(int(given[-1]) if given else count)
    return sorted(unsaved + zeros) if stale and not calculated else unsaved


def _blocks(archive: zipfile.ZipFile, name: str, row_end: bytes) -> Iterator[bytes]:
    """The XML of some thousand whole rows at a time."""
    pending: list[bytes] = []
    with archive.open(name) as part:
        while block := part.read(_BLOCK):
            whole, end, rest = block.rpartition(row_end)
            if end:
                yield b"".join([*pending, whole, end])
                pending = []
            pending.append(rest)
    yield b"".join(pending)
