"""Which of a file's first rows is its header."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from gridro.io.tabular.dates import looks_like_time
from gridro.io.tabular.intervals import intervals_of
from gridro.io.tabular.sheet import NUMBER, WHOLE, WHOLE_NUMBER, Weigh
from gridro.io.tabular.vocabulary import is_label, is_time

HEADER_DEPTH = 50  # rows searched for the header, empty ones aside
PROBED_ROWS = 3  # rows of values that show how many columns there are
_VALUE = re.compile(r"\s*[+−-]?[.,]?\d")  # how a number, a time or a number with its unit begins


class Score(NamedTuple):
    """How much a row looks like the header. The largest wins, and of equals the first."""

    spans: bool  # it means something, and is as wide as the values
    weight: int  # -1 for a row of values


def header_score(cells: Sequence[str], weigh: Weigh, values: Sequence[Sequence[str]]) -> Score:
    """`values` are a few rows from further down."""
    if any(_is_fraction(cell) and not weigh(cell) for cell in cells):
        return Score(False, -1)  # most rows of values show it in their first cells
    weights = [weigh(cell) if cell else 0 for cell in cells]
    if intervals := intervals_of(cells):
        return Score(True, sum(weights) + len(intervals.columns))
    others = [cell for cell, weight in zip(cells, weights, strict=True) if not weight]
    # A long table's rows hold names too, but beside a time or a value. Its readings may be empty.
    if any(map(looks_like_time, others[:5])) and weights[1:] != [WHOLE] * max(len(cells) - 1, 1):
        return Score(False, -1)
    if WHOLE in weights and any(NUMBER.fullmatch(cell[:40]) and not looks_like_time(cell) for cell in others):
        return Score(False, -1)
    rows = [row for row in values if any(map(_VALUE.match, row))]
    if not rows or not any(weights) or _names_one_meter(cells, weights):
        return Score(False, sum(weights))
    # A header that names elements may have more columns than any of these rows.
    fits = WHOLE in weights or _filled_width(cells) <= max(map(len, rows))
    width, filled = max(map(_filled_width, rows)), sum(1 for cell in cells if cell.strip())
    return Score(fits and _filled_width(cells) >= width and 2 * filled > width, sum(weights))


def is_nem(rows: Sequence[Sequence[str]]) -> bool:
    """Whether the rows are the records of an Australian meter data file, which has no header."""
    records = [(cells[0].strip(), cells[1].strip().upper(), len(cells)) for cells in rows if len(cells) > 1]
    if any(kind == "100" and version in ("NEM12", "NEM13") for kind, version, _ in records):
        return True
    # Retailers leave out the first record. A meter's has at most 10 fields, and a day's at least 26.
    return any(
        len(meter) > 8
        and (meter[0].strip(), *(cell.strip() for cell in day[:1])) == ("200", "300")
        and meter[7].strip().isalpha()
        and _filled_width(meter) <= 10 < 26 <= len(day)
        for meter, day in pairwise(rows)
    )


def _names_one_meter(cells: Sequence[str], weights: list[int]) -> bool:
    """Whether it is a title such as Account, 1017."""
    is_pair = _filled_width(cells) == 2 and weights[0] < weights[1] == WHOLE
    return is_pair and not is_time(cells[0]) and not is_label(cells[0])


def _is_fraction(cell: str) -> bool:
    return (
        bool(NUMBER.fullmatch(cell[:40])) and not WHOLE_NUMBER.fullmatch(cell) and not looks_like_time(cell)
    )


def _filled_width(cells: Sequence[str]) -> int:
    """The cells up to the last that holds anything."""
    return max((count for count, cell in enumerate(cells, 1) if cell.strip()), default=0)
