"""CSV and its kin: find the separator and the header row, then split the rest."""

import csv
import itertools
from collections.abc import Iterable

import pyarrow as pa
import pyarrow.csv

from gridro.errors import InputError, some
from gridro.io import sizes
from gridro.io.tabular.sheet import HEADER_DEPTH, Recognise, Sheet, recognised, skipped_notes

_SEPARATORS = ";,\t| "
_UNIT_SEPARATOR = "\x1f"
_BLANK = _SEPARATORS + '"\xa0'
_LONGEST_LINE = 2**25


def read_delimited(text: str, source: str, recognise: Recognise) -> Sheet:
    # Some programs leave an empty line after every row.
    sizes.SAMPLES.check(text.count("\n") // 2 - HEADER_DEPTH, source)
    lines = text.rstrip("\n").replace(_UNIT_SEPARATOR, " ").split("\n")
    del text
    if max(map(len, lines)) > _LONGEST_LINE:
        raise InputError(
            f"{source} has a line of more than {_LONGEST_LINE:,} characters. Give one row a line."
        )
    first, start, separator, headers = _find_header(lines, source, recognise)
    kept = [n for n in range(start, len(lines)) if _holds_data(lines[n])]
    sizes.check_table(len(kept), len(headers), source)
    above = sum(bool(line.strip(_BLANK)) for line in lines[:first])
    notes = skipped_notes(source, above, len(lines) - start - len(kept))
    data = _even_rows(lines, kept, separator, len(headers), source)
    del lines
    return Sheet(
        source,
        headers,
        _columns(data, len(headers)),
        lambda row: f"row {row + 1} (line {kept[row] + 1})",
        notes,
        semicolons=separator == ";" and len(headers) > 1,
    )


def _holds_data(line: str) -> bool:
    """Spreadsheets write errors such as #N/A, which start like a comment."""
    comment = line.startswith(("#", "```")) and not line.startswith(("#N", "#DIV", "#REF", "#VALUE", "####"))
    return bool(line.strip(_BLANK)) and not comment


def _split(lines: Iterable[str], separator: str) -> tuple[list[str], int]:
    """The first record's cells, and the lines that it takes."""
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        return next(reader, []), reader.line_num
    except csv.Error:
        return [], 1


def _find_header(lines: list[str], source: str, recognise: Recognise) -> tuple[int, int, str, list[str]]:
    """The header's first line, the line after it, the separator and the headers."""
    filled = list(itertools.islice((n for n, line in enumerate(lines) if line.strip(_BLANK)), HEADER_DEPTH))
    if not filled:
        raise InputError(f"{source} is empty. It needs a header row and rows of numbers.")
    best, found = (-1, 0), (0, 0, "", [""])
    for n, separator in itertools.product(filled, _SEPARATORS):
        if separator != ";" and separator not in lines[n]:
            continue
        sizes.COLUMNS.check(lines[n].count(separator) if separator != " " else 0, source)
        line = lines[n].removeprefix("# ")
        # A spreadsheet's header cell may hold line breaks.
        cells, taken = _split(
            itertools.chain([line], (f" {more}" for more in lines[n + 1 : n + 1000])), separator
        )
        # Spaces also occur inside headers, so they separate only if that explains more of them.
        score = recognised(cells, recognise), 0 if separator == " " else len(cells)
        if cells and score > best and (score[0] or n == filled[0]):
            best, found = score, (n, n + taken, separator, cells)
    if not found[2]:
        raise InputError(f"{source} has no header row that can be read. Save it as CSV.")
    return found


def _even_rows(lines: list[str], kept: list[int], separator: str, width: int, source: str) -> bytes:
    """The rows with quotes resolved, one fixed separator, and `width` cells each."""
    rows, long = [], []
    for n in kept:
        line = lines[n]
        if '"' in line or separator == " ":
            row = _UNIT_SEPARATOR.join(_split([line], separator)[0])
        else:
            row = line.replace(separator, _UNIT_SEPARATOR)
        count = row.count(_UNIT_SEPARATOR) + 1
        if count > width:
            row = row.rstrip(_UNIT_SEPARATOR + " ")
            count = row.count(_UNIT_SEPARATOR) + 1
        if count > width:
            long.append(n + 1)
        rows.append((row + _UNIT_SEPARATOR * (width - count) + "\n").encode(errors="replace"))
    if long:
        hint = " If numbers have decimal commas, separate them with semicolons." if separator == "," else ""
        raise InputError(
            f"{source}, line {some(long)}: more values than the {width} headers. "
            f"Give each column a header.{hint}"
        )
    return b"".join(rows)


def _columns(data: bytes, width: int) -> list[pa.ChunkedArray]:
    if not data:
        return [pa.chunked_array([], pa.string())] * width
    names = [str(number) for number in range(width)]
    return pyarrow.csv.read_csv(
        pa.BufferReader(data),
        pyarrow.csv.ReadOptions(column_names=names, block_size=4 * _LONGEST_LINE + 2**20, use_threads=False),
        pyarrow.csv.ParseOptions(delimiter=_UNIT_SEPARATOR, quote_char=False, ignore_empty_lines=False),
        pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
    ).columns
