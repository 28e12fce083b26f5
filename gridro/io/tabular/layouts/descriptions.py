"""What rows say of their own values: a column of units, directions or channels, or a unit in the cell."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridro.errors import InputError, some
from gridro.io.tabular import vocabulary
from gridro.io.tabular.dates import distinct
from gridro.io.tabular.layouts.header_rows import Piece, Reading, compose, read_piece
from gridro.io.tabular.numbers import read_numbers
from gridro.io.tabular.sheet import LOOKED_AT, NUMBER, Sheet, as_texts, contains, name_cell
from gridro.io.tabular.vocabulary import PER_MEGA, Stated, loosely_stated, stated, words

_UNIT = r"[kmg]?(?:w|var|va)\pZ?h?|(?:kilo|mega)?watts?(?:[ -]?hours?)?"
_WITH_UNIT = rf"(?i)^([^\pL]*\d(?:e[+-]?\d+)?)\pZ*[(\[]?({_UNIT})[.)\]]?\s*$"


@dataclass(frozen=True, eq=False)
class Description:
    """What one column says of the values in each row."""

    column: int
    kinds: list[Piece]  # kW and MW are one kind, while kWh and kvar are others
    registers: list[str]  # of each kind: the code of a meter's channel, such as E1, or ""
    kind: np.ndarray  # (rows,)
    factor: np.ndarray  # (rows,) to the unit of the row's kind; NaN where the row leaves its unit open
    values: tuple[int, ...] = ()  # the columns that it speaks of

    @property
    def sort_key(self) -> np.ndarray:
        """(rows,) orders the kinds alike in any order of the rows."""
        names = [
            f"{piece.said._replace(unit=piece.said.unit.lstrip('kmg'))} {code}"
            for piece, code in zip(self.kinds, self.registers, strict=True)
        ]
        return np.argsort(np.argsort(names))[self.kind]


def describes(sheet: Sheet, column: int, reading: Reading) -> bool:
    """Whether a column gives the unit, quantity or direction of other columns."""
    header = sheet.headers[column]
    if isinstance(sheet.columns[column], np.ndarray):
        return False
    texts = [] if reading.catalogue.parts(header) else sheet.filled(column)
    if not texts or NUMBER.fullmatch(texts[0]):
        return False
    if vocabulary.is_about_quantity(header):
        return True
    # A status of A or V is no unit.
    said = [_said(text, header) for text in set(texts)]
    if not all(any(one) and one.unit not in ("a", "v") for one in said):
        return False
    # A remark may speak of export too, and a status may be Active.
    is_of_all = 2 * len(texts) > min(len(sheet), LOOKED_AT) and not vocabulary.is_aside(header)
    return is_of_all or all((stated(words(text)) or Stated()).unit for text in texts)


def described_values(
    sheet: Sheet, values: list[int], columns: list[int], reading: Reading
) -> tuple[np.ndarray, list[Description]]:
    """The numbers (rows, values), each in the unit of its row's kind, and all that describes them."""
    found = _assign([_describe(sheet, j, sheet.columns[j], reading) for j in columns], sheet, values, reading)
    bare = list(sheet.columns)
    for j in values:
        if (units := cell_units(sheet, j)) is not None:
            bare[j] = pc.replace_substring_regex(bare[j], _WITH_UNIT, r"\1")
            found.append(replace(_describe(sheet, j, units, reading), values=(j,)))
    numbers, _ = read_numbers(replace(sheet, columns=bare), values, reading.findings)
    position = {j: at for at, j in enumerate(values)}
    for description in found:
        for j in description.values:
            own = numbers[:, position[j]]
            _check(sheet, description, j, own, reading)
            own *= np.nan_to_num(description.factor, nan=1.0)
    reading.findings.problems.stop()
    return numbers, found


def cell_units(sheet: Sheet, column: int) -> pa.ChunkedArray | None:
    """The unit of each cell such as "58.22 kWh", if the column has any."""
    cells = sheet.columns[column]
    if isinstance(cells, np.ndarray) or not contains(cells, "wWvV"):
        return None
    has_unit = pc.match_substring_regex(cells, _WITH_UNIT)
    if not pc.any(has_unit).as_py():
        return None
    return pc.if_else(has_unit, pc.replace_substring_regex(cells, _WITH_UNIT, r"\2"), "")


def header_at(row: int, pieces: list[Piece], descriptions: list[Description], reading: Reading) -> str:
    """The header of a row's value. `pieces` are its meter and its column, which `descriptions` speak of."""
    said = [description.kinds[description.kind[row]] for description in descriptions]
    # Where rows tell the directions apart, "usage" in the one header of values stands for both.
    if any(
        len(one.values) == 1 and {-1, 1} <= {kind.said.sign for kind in one.kinds} for one in descriptions
    ):
        pieces = [piece._replace(said=piece.said._replace(sign=0)) for piece in pieces]
    # A type such as "Electric usage" may stand beside a column of export.
    if any(piece.said.sign for piece in pieces):
        said = [
            piece._replace(said=piece.said._replace(sign=0)) if len(description.kinds) == 1 else piece
            for piece, description in zip(said, descriptions, strict=True)
        ]
    return compose([*pieces, *said], reading.findings)


def _said(text: str, header: str) -> Stated:
    return vocabulary.channel(text, header) or loosely_stated(text)


def _describe(sheet: Sheet, column: int, cells: pa.ChunkedArray, reading: Reading) -> Description:
    header = sheet.headers[column]
    spellings, place = distinct(cells)
    texts = as_texts(spellings)
    kinds: dict[tuple[Stated, str], tuple[int, Piece]] = {}
    kind, factor = np.zeros(len(texts), int), np.full(len(texts), np.nan)
    for at, text in enumerate(texts):
        if not text:
            continue
        said = _said(text, header)
        if not any(said) and stated(words(text)) is None:
            raise InputError(
                f"{text[:30]!r} in column {header} of {sheet.source} is no quantity or unit that can be "
                f"sampled, first in {sheet.place(int(np.argmax(place == at)))}. Give one like p_mw, kW or "
                "kWh, or remove those rows."
            )
        register = words(text) if vocabulary.channel(text, header) else ""
        base = said._replace(unit=said.unit.lstrip("kmg")) if said.unit in PER_MEGA else said
        kind[at], first = kinds.setdefault((base, register), (len(kinds), Piece(text, said=said)))
        factor[at] = PER_MEGA.get(first.said.unit, 1.0) / PER_MEGA.get(said.unit, 1.0)
    if len(kinds) == 1 and np.nanmin(factor) == np.nanmax(factor):
        factor[:] = 1.0  # what is said once holds for all rows
    pieces = [piece for _, piece in kinds.values()] or [Piece("")]
    return Description(column, pieces, [key[1] for key in kinds] or [""], kind[place], factor[place])


def _assign(found: list[Description], sheet: Sheet, values: list[int], reading: Reading) -> list[Description]:
    """A column of units speaks of the values that its header names, or else of those beside it."""
    pieces = {j: read_piece(sheet.headers[j], reading.catalogue) for j in values} if found else {}
    units = [one.column for one in found if any(piece.said.unit for piece in one.kinds)]
    assigned = []
    for one in found:
        subject = re.sub(r" ?\b(units?|uom|einheit)\b ?", "", words(sheet.headers[one.column]))
        own = [j for j in values if subject and subject in (words(sheet.headers[j]), pieces[j].owner)]
        if not own and one.column in units:
            beside = [j for j in values if len(values) == 1 or _unit_beside(j, units, values) == one.column]
            own = [j for j in beside if not pieces[j].said.unit] or beside
        elif not own:
            own = values
        assigned.append(replace(one, values=tuple(own)))
    return assigned


def _unit_beside(column: int, units: list[int], values: list[int]) -> int:
    """Units follow their values, unless the table begins with one."""
    if units[0] < values[0]:
        return max(j for j in units if j < column)
    return min((j for j in units if j > column), default=units[-1])


def _check(
    sheet: Sheet, description: Description, column: int, numbers: np.ndarray, reading: Reading
) -> None:
    needs_unit = ~np.isnan(numbers) if len(description.kinds) > 1 else np.nan_to_num(numbers) != 0
    if (lacking := np.isnan(description.factor) & needs_unit).any():
        cell = name_cell(sheet, int(np.argmax(lacking)), column)
        given = some(piece.text for piece in description.kinds)
        reading.findings.problems.append(
            f"{cell} of {sheet.source} lacks what other rows give in column "
            f"{sheet.headers[description.column]}, such as {given}. Fill it in."
        )
    own = read_piece(sheet.headers[column], reading.catalogue).said.unit
    for piece in description.kinds:
        if own and piece.said.unit not in ("", own):
            cells = sheet.texts(description.column)
            row = next(row for row, text in enumerate(cells) if piece.text in text)
            raise InputError(
                f"{name_cell(sheet, row, description.column)} of {sheet.source} gives another unit than the "
                f"header {sheet.headers[column][:60]!r}. Give the same one in both."
            )
