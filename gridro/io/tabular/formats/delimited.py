"""CSV and its kin: find the separator and the header row, then split the rest."""

import csv
import itertools
import re
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from gridro.errors import InputError, some
from gridro.io import sizes
from gridro.io.tabular.formats.header_row import HEADER_DEPTH, PROBED_ROWS, header_score, is_nem
from gridro.io.tabular.memory import as_numpy
from gridro.io.tabular.sheet import NUMBER, RECORDS, WHOLE, Cells, Sheet, Weigh, check_size, skipped_notes

_SEPARATORS = ";,\t| "
_UNIT_SEPARATOR = "\x1f"
_FILLED = r'[^;,\t| "\x{a0}\n]'
# Spreadsheets write errors such as #N/A, which start like a comment.
_ERROR = r"^#(N|DIV|REF|VALUE|###)"
_LONGEST_LINE = 2**25
_LONGEST_RECORD = 10_000  # characters that show whether a line is a record of meter data
_CELL_LINES = 1000  # that one quoted cell may take; a quote that stays open longer is a stray one
_OPENS = re.compile(r'(?:^|[;,\t|]) *"(?:[^"]|"")*$')
_CLOSES = re.compile(r'(?:[^"]|"")*" *(?:[;,\t|]|$)')
_LONE_VALUE = re.compile(r'\s*"?[^,\t| ]*(,\d+)?"?\s*')
_BLOCK = 2**24  # bytes split at a time


class _Header(NamedTuple):
    line: int  # its place among the lines; -1 for a file that has none
    separator: str
    cells: list[str]


def read_delimited(text: str, source: str, weigh: Weigh) -> Sheet:
    # Some programs leave an empty line after every row.
    sizes.LONG_ROWS.check(text.count("\n") // 2 - HEADER_DEPTH, source)
    lines, numbers, longest = _lines(text.rstrip("\n").replace(_UNIT_SEPARATOR, " "), source)
    del text
    filled = _matches(lines, _FILLED)
    top = {n: _line(lines, n) for n in np.flatnonzero(filled)[:HEADER_DEPTH].tolist()}
    header = _records(lines, top) or _find_header(top, source, weigh)
    is_data = filled.copy()
    comments = np.flatnonzero(as_numpy(pc.or_(pc.starts_with(lines, "#"), pc.starts_with(lines, "```"))))
    is_data[comments] = _matches(lines.take(comments), _ERROR)
    is_data[: header.line + 1] = False
    if header.line >= 0:
        # Exports that were joined repeat their header.
        is_data &= ~as_numpy(pc.equal(lines, lines[header.line]))
    kept = np.flatnonzero(is_data)
    check_size(len(kept), header.cells, weigh, source)
    # A comment between the header and the values may give their unit, as a title may.
    around = np.flatnonzero(filled[: kept[0] if len(kept) else 0])[: 2 * HEADER_DEPTH]
    above = [_split(_line(lines, n).removeprefix("# "), header.separator) for n in around if n != header.line]
    skipped = len(lines) - header.line - 1 - len(kept)
    width, numbers = len(header.cells), numbers[kept]
    lines = lines.filter(is_data) if skipped else lines[header.line + 1 :]
    lines, separator = _even_rows(lines, numbers, header.separator, width, source)
    return Sheet(
        source,
        header.cells,
        _columns(lines, separator, width, longest),
        lambda row: f"row {row + 1} (line {numbers[row]})",
        skipped_notes(source, skipped, "empty, comments or the header again"),
        semicolons=header.separator == ";" and width > 1,
        above=tuple(above),
    )


def _lines(text: str, source: str) -> tuple[pa.Array, np.ndarray, int]:
    """The rows with their newlines in one buffer, the line that each begins on, and the most bytes."""
    data = np.frombuffer((text + "\n").encode(errors="replace"), np.uint8)
    offsets = np.append(0, np.flatnonzero(data == ord("\n")) + 1).astype(np.int64)

    def split_at(offsets: np.ndarray, data: np.ndarray) -> pa.Array:
        return pa.LargeStringArray.from_buffers(len(offsets) - 1, pa.py_buffer(offsets), pa.py_buffer(data))

    numbers = np.arange(1, len(offsets))
    if '"' in text and (continued := _continued(split_at(offsets, data))):
        data = data.copy()
        data[offsets[continued] - 1] = ord(" ")
        offsets, numbers = np.delete(offsets, continued), np.delete(numbers, continued)
    longest = int(np.diff(offsets).max())
    if longest > _LONGEST_LINE:
        raise InputError(
            f"{source} has a line of more than {_LONGEST_LINE:,} characters. Give one row a line."
        )
    return split_at(offsets, data), numbers, longest


def _continued(lines: pa.Array) -> list[int]:
    """The lines that begin inside a quoted cell."""
    odd = np.flatnonzero(_count(lines, '"') % 2).tolist()
    continued: list[int] = []
    for first, last in itertools.pairwise(odd):
        if continued[-1:] == [first] or last - first > _CELL_LINES:
            continue
        if _OPENS.search(_line(lines, first)) and _CLOSES.match(_line(lines, last)):
            continued += range(first + 1, last + 1)
    return continued


def _line(lines: pa.Array, number: int) -> str:
    return str(lines[number].as_py())[:-1]


def _matches(lines: pa.Array, pattern: str) -> np.ndarray:
    return as_numpy(pc.match_substring_regex(lines, pattern))


def _text(lines: pa.Array) -> tuple[pa.Buffer, np.ndarray]:
    """The lines' bytes, and where each line starts in them."""
    _, offsets, text = lines.buffers()
    ends = np.frombuffer(offsets, np.int64)[lines.offset : lines.offset + len(lines) + 1]
    return text[ends[0] : ends[-1]], ends[:-1] - ends[0]


def _count(lines: pa.Array, character: str) -> np.ndarray:
    """(lines,) how often each holds a character. NumPy counts several times sooner than Arrow."""
    counts = np.zeros(len(lines), np.int32)
    step = max(len(lines) * _BLOCK // (len(_text(lines)[0]) + 1), 1)
    for first in range(0, len(lines), step):
        text, starts = _text(lines[first : first + step])
        places = np.flatnonzero(np.frombuffer(text, np.uint8) == ord(character))
        counts[first : first + step] = np.diff(np.searchsorted(places, starts), append=len(places))
    return counts


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = line.replace("\t", " ").strip()
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []


def _records(lines: pa.Array, top: dict[int, str]) -> _Header | None:
    """A header for a file of records, which has none."""
    for separator in _SEPARATORS.strip():
        if is_nem([_split(line[:_LONGEST_RECORD], separator) for line in top.values()]):
            fields = range(2, int(_count(lines, separator).max()) + 2)
            return _Header(-1, separator, [RECORDS, *map(str, fields)])
    return None


def _find_header(top: dict[int, str], source: str, weigh: Weigh) -> _Header:
    if not top:
        raise InputError(f"{source} is empty. It needs a header row and rows of numbers.")
    last = [line for line in top.values() if not line.startswith(("#", "`"))][-PROBED_ROWS:] or [""]
    values = {separator: _values(last, separator) for separator in _SEPARATORS}

    def whole_only(cell: str) -> int:
        return WHOLE if weigh(cell) == WHOLE else 0

    best, found = (False, -2, 0), None
    for (n, line), separator in itertools.product(top.items(), _SEPARATORS):
        if separator != ";" and separator not in line:
            continue
        if separator == " " and not _spaces_separate(line, last[-1]):
            continue
        sizes.COLUMNS.check(line.count(separator) if separator != " " else 0, source)
        cells = _split(line.removeprefix("# "), separator)
        # Spaces also occur inside headers, so they separate only if that explains more of them.
        if separator == " ":
            score = *header_score(cells, whole_only if "\t" in line else weigh, values[separator]), 0
        else:
            score = *header_score(cells, weigh, values[separator]), len(cells)
        if cells and score > best and (score[1] > 0 or n == min(top) or score[2] > best[2]):
            best, found = score, _Header(n, separator, cells)
    if found is None:
        raise InputError(f"{source} has no header row that can be read. Save it as CSV.")
    return found


def _values(lines: list[str], separator: str) -> list[list[str]]:
    """The cells in lines of values. None at all if they have several, and another separator."""
    rows = [_split(line, separator) for line in lines]
    return [] if len(rows[-1]) == 1 and not _LONE_VALUE.fullmatch(lines[-1]) else rows


def _spaces_separate(header: str, values: str) -> bool:
    """Whether a line of values allows it. Otherwise the words of a title could pass for headers."""
    if re.search("[;|]", values) or ("\t" in values and "\t" not in header and " " not in values):
        return False
    cells = values.split()
    return len(cells) > 1 and all(NUMBER.fullmatch(cell) and cell[-1] != "," for cell in cells if "," in cell)


def _even_rows(
    lines: pa.Array, numbers: np.ndarray, separator: str, width: int, source: str
) -> tuple[pa.Array, str]:
    """The rows with quotes resolved and `width` cells each, and a separator that no cell holds."""
    quoted = _count(lines, '"') > 0
    if quoted.any() and separator != " ":
        # Most quotes hide no separator and no other quote, and can simply go.
        plain = f'[^"{re.escape(separator)}\\n]*'
        if _matches(lines, f'^(?:(?:"{plain}"|{plain})[{re.escape(separator)}\\n])*$').all():
            lines = pc.replace_substring(lines, '"', "")
            quoted[:] = False
    uneven = quoted | (_count(lines, separator) != width - 1) | (separator == " ")
    if not uneven.any():
        return lines, separator
    rows, long = [], []
    for number, line in zip(numbers[uneven], lines.filter(uneven).to_pylist(), strict=True):
        if '"' in line or separator == " ":
            row = _UNIT_SEPARATOR.join(_split(line[:-1], separator))
        else:
            row = line[:-1].replace(separator, _UNIT_SEPARATOR)
        count = row.count(_UNIT_SEPARATOR) + 1
        if count > width:
            row = row.rstrip(_UNIT_SEPARATOR + " ")
            count = row.count(_UNIT_SEPARATOR) + 1
        if count > width:
            long.append(number)
        rows.append(row + _UNIT_SEPARATOR * (width - count) + "\n")
    if long:
        hint = " If numbers have decimal commas, separate them with semicolons." if separator == "," else ""
        raise InputError(
            f"{source}, line {some(long)}: more values than the {width} headers. "
            f"Give each column a header.{hint}"
        )
    evened = pa.array(rows, pa.large_string())
    if uneven.all():
        return evened, _UNIT_SEPARATOR
    lines = pc.replace_substring(lines, separator, _UNIT_SEPARATOR)
    return pc.replace_with_mask(lines, pa.array(uneven), evened), _UNIT_SEPARATOR


def _columns(lines: pa.Array, separator: str, width: int, longest: int) -> list[Cells]:
    if not len(lines):
        return [pa.chunked_array([], pa.string())] * width
    data = _text(lines)[0]
    block = min(max(_BLOCK, 2 * (longest + width)), len(data) + 1)
    names = [str(number) for number in range(width)]
    table = pyarrow.csv.read_csv(
        pa.BufferReader(data),
        pyarrow.csv.ReadOptions(column_names=names, block_size=block, use_threads=False),
        pyarrow.csv.ParseOptions(delimiter=separator, quote_char=False, ignore_empty_lines=False),
        pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
    )
    return list(table.columns)
