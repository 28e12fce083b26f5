"""Headers of several rows, in any order: tables, names or indices, quantities and units."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from gridro.io.findings import Findings, counted
from gridro.io.tabular import vocabulary
from gridro.io.tabular.dates import looks_like_time
from gridro.io.tabular.headers import Catalogue
from gridro.io.tabular.sheet import NUMBER, WHOLE_NUMBER, Sheet
from gridro.io.tabular.vocabulary import Stated, stated, table_of, words

_DEEPEST = 8  # rows below the header that may belong to it


class Reading(NamedTuple):
    """What a table is read with."""

    catalogue: Catalogue
    findings: Findings
    context: str = ""  # what the file's name says of all its columns


class Piece(NamedTuple):
    """What one cell adds to its column's header."""

    text: str
    owner: str = ""  # the words that name one element
    table: str = ""
    said: Stated = Stated()
    weak: bool = False  # from a title or a neighbour, so it only supplies what the column lacks

    @property
    def has_meaning(self) -> bool:
        return bool(self.owner or self.table or any(self.said))


def read_piece(text: str, catalogue: Catalogue) -> Piece:
    text = text.strip()
    if parts := catalogue.parts(text):
        return Piece(text, parts[0], said=parts[1])
    if table := table_of(words(text)):
        return Piece(text, table=table[0], said=table[1])
    return Piece(text, said=stated(words(text)) or Stated())


def compose(pieces: Sequence[Piece], findings: Findings) -> str:
    """One header that says all that the pieces say. The first of them is the one that messages name."""
    firm = [piece for piece in pieces if piece.text and not piece.weak]
    weak = [piece for piece in pieces if piece.weak]
    owners = sorted((piece for piece in firm if piece.owner), key=lambda piece: not piece.said.unit)
    named = owners[0] if owners else None
    said = named.said if named else Stated()
    for piece in firm:
        joined = said.joined(piece.said)
        if joined is None:
            findings.problems.append(
                f"Column {(named or firm[0]).text[:60]!r} has the unit {piece.text[:20]} in another row or "
                "column. Give the same one in both: MW, kW, kWh, Mvar, kvar or kvarh."
            )
        said = joined or said
    for piece in weak:
        if not said.unit or (not said.quantity and piece.said.unit == ""):
            said = said.joined(piece.said) or said
    table = next((piece.table for piece in firm if piece.table), "")
    if named and said == named.said and not table:
        return named.text
    owner = _owner(firm, weak, named, table)
    return ".".join(filter(None, [owner, str(said)])) if owner else str(said) or table


def _owner(firm: list[Piece], weak: list[Piece], named: Piece | None, table: str) -> str:
    if named:
        text = named.owner if any(named.said) else named.text
        table = table.removeprefix("res_")
        return f"{table} {text}" if table and not named.owner.startswith(words(table)) else text
    index = next((piece.text for piece in firm + weak if WHOLE_NUMBER.fullmatch(piece.text)), "")
    table = table or next((piece.table for piece in weak if piece.table), "")
    if table and index:
        return f"{table}.{index}"
    # An unknown name is kept, so that it is refused by that name.
    unknown = [piece.text for piece in firm if not piece.has_meaning and stated(words(piece.text)) is None]
    return next(iter(unknown + [piece.text for piece in weak if piece.owner]), "")


def merge_header_rows(sheet: Sheet, reading: Reading) -> Sheet:
    """Join the rows around the header into it."""
    own = [read_piece(header, reading.catalogue) for header in sheet.headers]
    below, has_index_names = _rows_below(sheet, own, reading.catalogue)
    above, titles = _rows_above(sheet, own, reading)
    if not above and not below:
        return sheet
    index_names = below[-1] if has_index_names else [Piece("")] * len(own)
    levels = [*above, own, *(below[:-1] if has_index_names else below)]
    levels = [_spread(row, levels[-1]) for row in levels[:-1]] + levels[-1:]
    sheet = sheet.without_first(len(below))
    headers = []
    for j in range(len(own)):
        column = [levels[len(above)][j], *(row[j] for row in levels[: len(above)] + levels[len(above) + 1 :])]
        if index_names[j].text and _is_label(own[j].text):
            headers.append(_label([index_names[j].text, "index"]))
        elif _holds_labels(sheet, j, column):
            headers.append(_label([piece.text for piece in column if not piece.weak]))
        else:
            # A header that gives its own unit may have any remark above it.
            rows = levels[len(above) :] if own[j].owner and own[j].said.unit else levels
            _refuse_unknown_units(column, rows, j, reading.findings)
            headers.append(compose(column, reading.findings) or sheet.headers[j])
    notes = sheet.notes
    used = len(below) + len(sheet.above) - len(titles)
    if used:
        notes += (f"{counted(used, 'row')} beside the header of {sheet.source}: read as units and names.",)
    return replace(sheet, headers=headers, above=tuple(titles), notes=notes)


def _rows_above(
    sheet: Sheet, own: list[Piece], reading: Reading
) -> tuple[list[list[Piece]], list[list[str]]]:
    """The rows above the header that say something of its columns, and the titles."""
    above, titles = [], []
    for cells in sheet.above:
        row = [read_piece(cell, reading.catalogue) for cell in [*cells, *[""] * len(own)][: len(own)]]
        # A lone A or V is more often a column's letter than a unit.
        if not all(piece.has_meaning or _is_label(piece.text) for piece in row[1:]):
            row = [Piece(piece.text) if piece.said.unit in ("a", "v") else piece for piece in row]
        meaningful = [piece for piece in row if piece.has_meaning]
        inner = [piece for piece, header in zip(row, own, strict=True) if header.has_meaning]
        # A label and its value, such as Usage and kWh, may stand above the columns of times.
        is_pair = len(own) > 2 and not any(piece.text for piece in row[2:]) and not own[1].has_meaning
        has_indices = _is_indices(inner) and not any(piece.owner for piece in own + inner)
        if not is_pair and (len(meaningful) > 1 or has_indices):
            above.append(row)
            continue
        titles.append(cells)
        if named := [piece for piece in meaningful if piece.owner or piece.table]:
            above.append([named[-1]._replace(weak=True, said=Stated())] * len(own))
    if reading.context and not all(piece.owner or _is_label(piece.text) for piece in own):
        above.insert(0, [read_piece(reading.context, reading.catalogue)._replace(weak=True)] * len(own))
    return above, titles


def _label(texts: list[str]) -> str:
    """The one header of a column of times, units or indices."""
    if vocabulary.is_about_quantity(texts[0]) and not any(texts[1:]):
        return texts[0]
    is_named = any(text and _is_label(text) for text in texts)
    return next(filter(vocabulary.is_time, texts), "index" if is_named else "")


def _is_label(text: str) -> bool:
    """Whether it heads a time or an index, or says what a row of the header holds."""
    tests = (vocabulary.is_time, vocabulary.is_label, vocabulary.is_meter, vocabulary.is_about_quantity)
    return any(test(text) for test in tests) or words(text) == "table"


def _holds_labels(sheet: Sheet, j: int, column: list[Piece]) -> bool:
    firm = [piece for piece in column if not piece.weak]
    if any(piece.owner for piece in firm):
        return False
    if any(map(looks_like_time, sheet.texts(j, 1))) or any(vocabulary.is_time(p.text) for p in firm):
        return True
    # A caption such as "Loads" may begin above the index. But "Usage" by itself heads values.
    if len(firm) == 1 and firm[0].said.sign:
        return False
    return all(_is_label(piece.text) or (piece.has_meaning and not any(piece.said[:2])) for piece in firm)


def _is_indices(row: list[Piece]) -> bool:
    texts = [piece.text for piece in row if not _is_label(piece.text)]
    return bool(texts) and all(map(WHOLE_NUMBER.fullmatch, texts))


def _spread(row: list[Piece], lowest: list[Piece]) -> list[Piece]:
    """A merged cell is saved in its first column only, and holds for the empty ones to its right."""
    spread, last = [], Piece("")
    for piece, low in zip(row, lowest, strict=True):
        if piece.text:
            last = piece
        elif low.text and (last.has_meaning or WHOLE_NUMBER.fullmatch(last.text)):
            piece = last._replace(weak=last.weak or bool(low.owner and low.said.unit))
        spread.append(piece)
    return spread


def _rows_below(sheet: Sheet, own: list[Piece], catalogue: Catalogue) -> tuple[list[list[Piece]], bool]:
    """The first rows of cells that belong to the header, and whether the last only names the index."""
    first = [sheet.texts(j, 1) for j in range(len(own))]
    has_owners = any(piece.owner for piece in own)
    if has_owners and all(not cell or NUMBER.fullmatch(cell) for cells in first for cell in cells):
        return [], False
    rows: list[list[Piece]] = []
    count = 0
    for cells in zip(*(sheet.texts(j, _DEEPEST) for j in range(len(own))), strict=True):
        if any(map(looks_like_time, cells[:5])):
            break
        row = [read_piece(cell, catalogue) for cell in cells]
        rows.append(row)
        values = [piece for piece in row if piece.text[:1].isdigit() or NUMBER.fullmatch(piece.text)]
        # The cells under the headers that mean something; the others are labels and remarks.
        inner = [piece for piece, header in zip(row, own, strict=True) if header.has_meaning]
        outer = [piece for piece, header in zip(row, own, strict=True) if not header.has_meaning]
        # Indices differ from values by a corner without a number, or by headers that repeat.
        labelled = any(_is_label(piece.text) for piece in outer)
        repeated = len({piece.text for piece in own if piece.has_meaning}) < len(inner)
        if not has_owners and _is_indices(inner) and (labelled or repeated):
            count, has_owners = len(rows), True
        elif not values and any(piece.has_meaning for piece in row):
            count, has_owners = len(rows), has_owners or any(piece.owner for piece in row)
        elif not values and (count or sheet.above) and len(rows) == count + 1 and _names_index(row, own):
            return rows, True
        elif values and (own[0].has_meaning or row[0] in values or not cells[0]):
            break
    return rows[:count], False


def _names_index(row: list[Piece], own: list[Piece]) -> bool:
    """pandas gives the index's name a row of its own below a header of several rows."""
    named = [header for piece, header in zip(row, own, strict=True) if piece.text]
    return 0 < len(named) < len(row) and not any(header.has_meaning for header in named)


def _refuse_unknown_units(column: list[Piece], rows: list[list[Piece]], j: int, findings: Findings) -> None:
    """In a row of units or quantities, a cell that gridro does not know must not pass for a remark."""
    named = next((piece for piece in column if piece.owner and not piece.weak), None)
    for row in rows:
        cell = row[j]
        if named is None or cell.has_meaning or not cell.text or stated(words(cell.text)) is not None:
            continue
        if any(any(piece.said[:2]) and not piece.owner and not piece.weak for piece in row):
            findings.problems.append(
                f"Column {named.text[:60]!r} has the unit {cell.text[:20]} in another row. "
                "Give MW, kW, kWh, Mvar, kvar or kvarh."
            )
