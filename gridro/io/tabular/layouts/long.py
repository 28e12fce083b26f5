"""Long tables, with one row for each time and meter, turned into one row for each time."""

import re
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridro.errors import InputError, some
from gridro.io import sizes
from gridro.io.findings import counted
from gridro.io.tabular import vocabulary
from gridro.io.tabular.dates import DAY, distinct, looks_like_time
from gridro.io.tabular.layouts.descriptions import Description, described_values, describes, header_at
from gridro.io.tabular.layouts.header_rows import Piece, Reading, compose, read_piece
from gridro.io.tabular.numbers import holds_numbers
from gridro.io.tabular.repeats import copies, copies_note
from gridro.io.tabular.sheet import NUMBER, WHOLE_NUMBER, Cells, Sheet, as_texts
from gridro.io.tabular.timeline import holds_times, in_repeated_hour, required_timeline, show_time
from gridro.io.tabular.vocabulary import Stated, loosely_stated, stated, table_of, words

_WIDEST = 50  # columns; a wider table is no long one
_SAMPLE = re.compile(r"(?:sample|scenario)(?: (?:id|no|nr|number))?")
_INDEX = re.compile(r"(?:element )?(?:index|idx|id|no|nr|number)")


@dataclass(frozen=True)
class Roles:
    """The parts that a long table's columns play."""

    owners: list[int]  # say whose value a row holds: the meter, and then perhaps its table
    descriptions: list[int]  # say of what, and in which unit
    times: list[int]
    samples: list[int]  # number the samples or scenarios
    values: list[int]
    unused: list[int]


def from_long(sheet: Sheet, reading: Reading) -> Sheet | None:
    """One row for each time, if a column names the meters."""
    headers, catalogue = sheet.headers, reading.catalogue
    if not 1 < len(headers) <= _WIDEST or not len(sheet) or any(map(catalogue.parts, headers)):
        return None
    read = {j: [read_piece(text, catalogue) for text in sheet.filled(j)] for j in range(len(headers))}
    read = {
        j: cells for j, cells in read.items() if _are_names(cells) or (cells and not holds_times(sheet, j))
    }
    tables = [j for j, cells in read.items() if 2 * sum(bool(piece.table) for piece in cells) > len(cells)]
    meter = _meter_column(headers, {j: read[j] for j in read if j not in tables}, bool(tables))
    if meter is None:
        return None
    return pivot(sheet, long_roles(sheet, [meter, *tables], reading), reading)


def long_roles(sheet: Sheet, owners: list[int], reading: Reading) -> Roles:
    headers = sheet.headers
    rest = [j for j in range(len(headers)) if j not in owners and sheet.filled(j)]
    times = [j for j in rest if holds_times(sheet, j)]
    descriptions = [j for j in rest if j not in times and describes(sheet, j, reading)]
    samples = [j for j in rest if _SAMPLE.fullmatch(words(headers[j]))]
    rest = [j for j in rest if j not in times + descriptions + samples and not _is_label(headers[j])]
    values = [j for j in rest if _holds_values(sheet, j)]
    # The net of import and export only repeats them.
    if {-1, 1} <= {loosely_stated(headers[j]).sign for j in values}:
        values = [j for j in values if "net" not in words(headers[j]).split()[:1]]
    return Roles(owners, descriptions, times, samples, values, [j for j in rest if j not in values])


def _are_names(pieces: list[Piece]) -> bool:
    return bool(pieces) and all(piece.owner for piece in pieces)


def _is_label(header: str) -> bool:
    return vocabulary.is_label(header) or vocabulary.is_meter(header)


def _heads_values(header: str) -> bool:
    return stated(words(header)) is not None


def _holds_values(sheet: Sheet, column: int) -> bool:
    header = sheet.headers[column]
    if _heads_values(header):
        return True
    is_code = vocabulary.is_channel(header) and not any(loosely_stated(header))
    return not vocabulary.is_aside(header) and not is_code and holds_numbers(sheet.columns[column])


def _meter_column(headers: list[str], columns: dict[int, list[Piece]], has_tables: bool) -> int | None:
    """The column that names the elements. Failing names that the network knows, its header must show it."""
    has_tables = has_tables or any(table_of(words(header)) for header in headers)
    ranks = {}
    for j, pieces in columns.items():
        text, texts = words(headers[j]), [piece.text for piece in pieces]
        is_dated = 2 * sum(map(looks_like_time, texts)) > len(texts) and not _are_names(pieces)
        if is_dated or _heads_values(headers[j]):
            continue
        whole = all(map(WHOLE_NUMBER.fullmatch, texts))
        numeric = 2 * sum(bool(NUMBER.fullmatch(text)) for text in texts) > len(texts)
        known = sum(bool(piece.owner) for piece in pieces) / len(pieces)
        table = table_of(re.sub(r" (index|idx|id|no|nr|name)$", "", text))
        if known > 0.5 or (known and not numeric):
            ranks[j] = 3 + known
        elif table and not any(table[1]) and headers.count(headers[j]) == 1 and (whole or not numeric):
            ranks[j] = 2.5
        elif has_tables and whole and _INDEX.fullmatch(text):
            ranks[j] = 2 + j / _WIDEST / 4  # a DataFrame's own index comes before the elements'
        elif vocabulary.is_meter(text) and (not numeric or len(set(texts)) < len(texts)):
            ranks[j] = 1
    return max(ranks, key=ranks.__getitem__) if ranks else None


def pivot(sheet: Sheet, roles: Roles, reading: Reading) -> Sheet:
    """One row for each time, in order, and one column for each meter and quantity."""
    sheet, value_pieces = _value_headers(sheet, roles, reading)
    if not roles.times and not roles.samples:
        raise InputError(
            f"{sheet.source} has a row for each meter, but no column says which rows belong together. "
            "Add one headed time or sample."
        )
    values, descriptions = described_values(sheet, roles.values, roles.descriptions, reading)
    series, named = _series(sheet, roles, value_pieces, descriptions, reading)
    reading.findings.problems.stop()
    sheet = replace(sheet, timeline=required_timeline(sheet, roles.times))
    sample = _samples(sheet, roles)
    if (copied := copies(series, sample, values, sheet.timeline)).any():
        reading.findings.notes.append(copies_note(sheet, copied))
        sheet, series, sample, values = (
            sheet.take(np.flatnonzero(~copied)),
            *(a[~copied] for a in (series, sample, values)),
        )
    sample, sample_rows = _with_repeated_hour(sheet, roles, series, sample, reading)
    sizes.check_table(len(sample_rows), len(named) * len(roles.values), sheet.source)
    wide = np.full((len(named), len(roles.values), len(sample_rows)), np.nan)
    wide[series, :, sample] = values
    columns = _columns(named, wide)

    if roles.unused:
        unused = some(repr(sheet.headers[j]) for j in roles.unused)
        reading.findings.notes.append(f"Columns that are not used: {unused}.")
    labels = sheet.select(roles.samples + roles.times).take(sample_rows)
    size = f"{counted(columns, 'value')} at each of {counted(sample_rows, 'time')}"
    return replace(
        labels,
        headers=["sample"] * len(roles.samples)
        + ["time"] * len(roles.times)
        + [header for header, _ in columns],
        columns=labels.columns + [cells for _, cells in columns],
        place=lambda row: f"the rows for {_when(labels, row, len(roles.samples))}",
        notes=(*sheet.notes, f"Read as a long table: {sheet.source}, with {size}."),
    )


def _when(labels: Sheet, row: int, samples: int) -> str:
    texts = [as_texts(cells[row : row + 1])[0] for cells in labels.columns]
    if labels.timeline is not None and labels.timeline.dated:
        texts[samples:] = [show_time(labels.timeline.local[row])]
    return " ".join(texts)


def _value_headers(sheet: Sheet, roles: Roles, reading: Reading) -> tuple[Sheet, list[Piece]]:
    """What the header of each column of values says, with a row of units below it."""
    pieces = [_value_piece(sheet.headers[j], reading) for j in roles.values]
    units = [read_piece(sheet.texts(j, 1)[0], reading.catalogue) for j in roles.values]
    if len(sheet) > 1 and any(unit.said.unit for unit in units):
        said = [compose([piece, unit], reading.findings) for piece, unit in zip(pieces, units, strict=True)]
        pieces = [
            piece._replace(said=stated(words(text)) or Stated())
            for piece, text in zip(pieces, said, strict=True)
        ]
        sheet = sheet.without_first(1)
    if not pieces or (len(pieces) > 1 and not all(piece.has_meaning for piece in pieces)):
        which = f" which of {some(repr(sheet.headers[j]) for j in roles.values)} hold" if pieces else ""
        raise InputError(
            f"{sheet.source} has a row for each meter, but not{which} its values. Head each column of values "
            "by its unit, like p_kw or kWh, and remove other columns of numbers."
        )
    return sheet, pieces


def _value_piece(header: str, reading: Reading) -> Piece:
    """Here every column of numbers is a quantity, so words that gridro does not know may stand by a unit."""
    piece = read_piece(header, reading.catalogue)
    return piece if piece.has_meaning else Piece(header, said=loosely_stated(header))


class _Named(NamedTuple):
    """A series, which has at most one row at each time."""

    meanings: tuple[object, ...]  # of each column of values; the same for the registers of one meter
    headers: list[str]


def _series(
    sheet: Sheet, roles: Roles, value_pieces: list[Piece], descriptions: list[Description], reading: Reading
) -> tuple[np.ndarray, list[_Named]]:
    """Each row's series, and what each series is."""
    keys = [_codes(sheet.columns[j]) for j in roles.owners] + [one.sort_key for one in descriptions]
    spelling, rows = _groups(keys)
    sizes.COLUMNS.check(len(rows) * len(roles.values), sheet.source)
    numbers: dict[tuple[object, ...], int] = {}
    series, named = [], []
    for row in rows.tolist():
        owner = _owner_pieces(sheet, roles, row, reading)
        headers = [
            header_at(row, [*owner, piece], [one for one in descriptions if j in one.values], reading)
            for j, piece in zip(roles.values, value_pieces, strict=True)
        ]
        # Rows may spell one meter in several ways.
        meanings = tuple(reading.catalogue.meaning(header) or header for header in headers)
        key = meanings, *(one.registers[one.kind[row]] for one in descriptions)
        if key not in numbers:
            numbers[key] = len(numbers)
            named.append(_Named(meanings, headers))
        series.append(numbers[key])
    return np.array(series)[spelling], named


def _owner_pieces(sheet: Sheet, roles: Roles, row: int, reading: Reading) -> list[Piece]:
    pieces = [
        read_piece(as_texts(sheet.columns[j][row : row + 1])[0], reading.catalogue) for j in roles.owners
    ]
    if not pieces:
        return []
    if not pieces[0].text:
        reading.findings.problems.append(f"{sheet.place(row)} of {sheet.source} names no meter. Fill it in.")
    for j, piece in zip(roles.owners[1:], pieces[1:], strict=True):
        if not piece.has_meaning:
            reading.findings.problems.append(
                f"{piece.text[:30]!r} in column {sheet.headers[j]} of {sheet.source} is no table that can be "
                "sampled. Give one like load or sgen, or remove those rows."
            )
    header = re.sub(r" (index|idx|id|no|nr|name)$", "", words(sheet.headers[roles.owners[0]]))
    if table := table_of(header):
        pieces.append(Piece(header, table=table[0], weak=True))
    return pieces


def _columns(named: list[_Named], wide: np.ndarray) -> list[tuple[str, np.ndarray]]:
    """Headers and values. A meter's registers, such as its general and its controlled load, add up."""
    sums: dict[tuple[object, ...], tuple[list[str], np.ndarray]] = {}
    for (meanings, headers), values in zip(named, wide, strict=True):
        sums[meanings] = headers, (sums[meanings][1] + values if meanings in sums else values)
    columns = []
    for headers, values in sums.values():
        # A meter may lack a whole quantity, as a plant with no Q does.
        given = ~np.isnan(values).all(axis=1)
        columns += [(headers[j], values[j]) for j in np.flatnonzero(given | ~given.any())]
    return columns


def _samples(sheet: Sheet, roles: Roles) -> np.ndarray:
    """Each row's sample, numbered in order of time."""
    keys, timeline = [_codes(sheet.columns[j]) for j in roles.samples], sheet.timeline
    if timeline is not None and timeline.dated:
        keys.append(timeline.local - timeline.ahead)
    if timeline is None or not timeline.dated or not (timeline.local % DAY).any():
        keys += [_codes(sheet.columns[j]) for j in roles.times]
    return _groups(keys)[0]


def _with_repeated_hour(
    sheet: Sheet, roles: Roles, series: np.ndarray, sample: np.ndarray, reading: Reading
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's sample, and one row of each. A series may come twice only when summer time ends."""
    cell = pd.Series(sample * (series.max() + 1) + series)
    again, timeline = cell.duplicated().to_numpy(), sheet.timeline
    if not again.any():
        return _groups([sample])
    repeats = np.flatnonzero(again)
    allowed = np.zeros(len(repeats), bool)
    if timeline is not None and timeline.dated:
        allowed = in_repeated_hour(timeline.take(repeats)) & ~cell[repeats].duplicated().to_numpy()
    if timeline is None or not allowed.all():
        second = int(repeats[np.argmin(allowed)])
        raise _given_twice(sheet, roles, int(np.argmax(cell.to_numpy() == cell[second])), second)
    reading.findings.notes.append(
        f"Times that {sheet.source} repeats when summer time ends are taken in the order of its rows."
    )
    # The second pass through the hour comes after the whole of the first.
    after = sample.copy()
    after[repeats] = pd.Series(sample[repeats]).groupby(timeline.local[repeats] // DAY).transform("max")
    return _groups([after, again.astype(int), sample])


def _given_twice(sheet: Sheet, roles: Roles, first: int, second: int) -> InputError:
    both = sheet.take(np.array([first, second]))
    meter = both.texts(roles.owners[0])[0] if roles.owners else sheet.headers[roles.values[0]]
    differing = [
        f"{sheet.headers[j]} ({' and '.join(repr(text[:40]) for text in both.texts(j))})"
        for j in roles.unused + roles.descriptions + roles.values
        if len(set(both.texts(j))) > 1
    ]
    return InputError(
        f"{sheet.source} gives {meter[:60]!r} twice for one time: in {both.place(0)} and {both.place(1)}. "
        f"They differ in {some(differing) or 'no value'}. Keep one, or tell them apart by a column of units, "
        "or of import and export."
    )


def _codes(cells: Cells) -> np.ndarray:
    """(rows,) numbers that sort as the cells do, with "load 2" before "load 10"."""
    if isinstance(cells, np.ndarray):
        return np.asarray(pd.factorize(cells, sort=True, use_na_sentinel=False)[0])
    values, place = distinct(cells)
    padded = [
        re.sub(r"\d+", lambda digits: digits[0].zfill(20), text) + "\0" + text for text in as_texts(values)
    ]
    return np.asarray(pd.factorize(np.array(padded, object), sort=True)[0][place])


def _groups(keys: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Each row's number among the distinct keys, in their order, and the first row of each."""
    group = np.zeros(len(keys[0]), np.int64)
    for key in keys:
        codes, values = pd.factorize(key, sort=True)
        group = pd.factorize(group * len(values) + codes, sort=True)[0]
    first = np.full(group.max() + 1, len(group))
    np.minimum.at(first, group, np.arange(len(group)))
    return group, first
