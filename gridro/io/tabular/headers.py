"""What a header means: which quantity of which of the grid's units."""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import cached_property
from typing import NamedTuple

from gridro.documents import Index
from gridro.errors import some
from gridro.grid.network.model import Grid
from gridro.grid.scenarios.samples import OF_PHASES, Column
from gridro.io.findings import Findings
from gridro.io.tabular import vocabulary
from gridro.io.tabular.sheet import PART, WHOLE
from gridro.io.tabular.vocabulary import LONGEST_HEADER, PER_MEGA, Stated, stated, words

_EXPLICIT = re.compile(
    r"(?:(?P<owner>.*) |(?P<joined>.*\d))(?P<quantity>p ?[mk]?wh?|q ?[mk]?varh?|vm ?pu)",
)
_INDEXED = re.compile(r"(?:net )?(res )?([a-z]+(?: [a-z]+)?) ?(\d{1,18})")
_OF_PHASE = re.compile(r"(.*) ([pq]) ([abc]) ([mk]?(?:w|var))")  # as in "asymmetric load 3 p a mw"
_LONGEST_QUANTITY = 6  # words on either side of an owner
_OWNERS = {"vm_pu": ("ext_grid", "gen"), "max_p_mw": ("gen", "sgen")}
_CONSUMERS = ("load", "asymmetric_load", "storage", "motor", "ward", "xward")
# MATPOWER keeps loads in its bus table.
_BUS_LOAD = re.compile(r"(?:mpc )?bus ?(?=\d+ [pq]d$)")

Key = tuple[str, Index]  # a unit's table and index


class Meaning(NamedTuple):
    column: Column
    per_mega: float  # the header's unit in one MW or Mvar, or in one MWh or Mvarh
    energy: bool = False  # the values are energy in one time step
    assumed: bool = False  # the header is a bare name
    scaled: bool = False  # the values are pandapower's results, so `scaling` is in them already
    sign: int = 0  # +1 where the header speaks of export or generation, -1 of import or consumption
    is_against: bool = False  # that is the opposite of how the unit counts its power


class _Unclear(ValueError):
    """Why a header cannot be used. Headers with the same reason are reported together."""


def _key(owner: str) -> Key:
    indexed = _INDEXED.fullmatch(owner)
    return (indexed[2].replace(" ", "_"), int(indexed[3])) if indexed else ("", 0)


@dataclass(frozen=True, eq=False)
class Catalogue:
    """A grid's units, found by index or by name."""

    grid: Grid
    _parts: dict[str, tuple[str, Stated] | None] = field(
        default_factory=dict
    )  # each header is asked for often

    @cached_property
    def position(self) -> dict[Key, int]:
        """In the grid's units; -1 for one that is absent."""
        units = self.grid.units
        present = {key: u for u, key in enumerate(zip(units.element, units.index.tolist(), strict=True))}
        return present | {(unit.element, unit.index): -1 for unit in self.grid.absent}

    @cached_property
    def names(self) -> list[str]:
        """In the order of `position`."""
        return [*self.grid.units.name, *(unit.name for unit in self.grid.absent)]

    @cached_property
    def named(self) -> dict[str, list[tuple[Key, str]]]:
        """Units and their exact names, by the words of the name, alone and after the table's."""
        named = defaultdict(list)
        indices = {str(index) for _, index in self.position}
        for key, name in zip(self.position, self.names, strict=True):
            # A name may be a meter's number, but not one that could be taken for an index or a value.
            is_clear = any(map(str.isalpha, name)) or (
                len(name) > 2 and name.isdigit() and name not in indices
            )
            if is_clear:
                named[words(name)].append((key, name))
            if is_clear or isinstance(key[1], str):
                named[words(f"{key[0]} {name}")].append((key, name))
        return dict(named)

    def knows(self, owner: str) -> bool:
        """Whether these words are a unit's name, or its table and index."""
        return owner in self.named or _key(owner) in self.position

    def parts(self, header: str) -> tuple[str, Stated] | None:
        """The words that name a unit, and what the rest says of the quantity. None if it names no unit."""
        if header not in self._parts:
            self._parts[header] = self._split(header)
        return self._parts[header]

    def _split(self, header: str) -> tuple[str, Stated] | None:
        if not any(map(str.isalpha, header[:LONGEST_HEADER].replace("e", ""))):
            return (header.strip(), Stated()) if header.strip() in self.named else None
        text = _BUS_LOAD.sub("load ", words(header))
        if (found := _OF_PHASE.fullmatch(text)) and self.knows(found[1]):
            total = stated(f"{found[2]} {found[4]}")
            if total and total.implied:
                return found[1], total._replace(quantity=total.implied.replace("_", f"_{found[3]}_"))
        explicit = None
        if found := _EXPLICIT.fullmatch(text):
            explicit = found["owner"] or found["joined"] or "", stated(found["quantity"]) or Stated()
            if self.knows(explicit[0]):
                return explicit
        if self.knows(text):
            return text, Stated()
        # Titles and names also end in a unit, so "School (kW)" counts only if School is in the network.
        pieces = text.split()
        for start in range(min(len(pieces), _LONGEST_QUANTITY)):
            for end in range(len(pieces), max(start, len(pieces) - _LONGEST_QUANTITY - 1), -1):
                owner = " ".join(pieces[start:end])
                if self.knows(owner) and (quantity := stated(" ".join(pieces[:start] + pieces[end:]))):
                    return owner, quantity
            if pieces[start] not in vocabulary.QUANTITY_WORDS and pieces[start] != "max":
                break
        if vocabulary.table_of(text) or stated(text):
            return None
        return explicit

    def recognises(self, header: str) -> bool:
        """Whether it is a column's whole header."""
        parts = self.parts(header)
        return parts is not None and (bool(parts[1].unit) or parts[0] in self.named)

    def weigh(self, cell: str) -> int:
        """How much a cell looks like a header, or like a part of one."""
        if self.recognises(cell):
            return WHOLE
        if not any(map(str.isalpha, cell[:LONGEST_HEADER].replace("e", ""))):
            return 0
        text = words(cell)
        is_part = self.knows(text) or stated(text) or vocabulary.table_of(text)
        return PART if is_part or vocabulary.is_time(cell) or vocabulary.is_meter(cell) else 0

    def meaning(self, header: str) -> Meaning | None:
        try:
            return self._meaning(header)
        except _Unclear:
            return None

    def resolve(self, headers: list[str], findings: Findings) -> list[Meaning | None]:
        """Each header's meaning. One that has none is reported."""
        meanings: list[Meaning | None] = []
        unclear: dict[str, list[str]] = defaultdict(list)
        seen: dict[Column, list[tuple[str, Meaning]]] = defaultdict(list)
        for header in headers:
            try:
                meanings.append(found := self._meaning(header))
                seen[found.column].append((header, found))
            except _Unclear as why:
                meanings.append(None)
                unclear[str(why)].append(header)
        for column, ((header, first), *others) in seen.items():
            if first.is_against and not others and column.quantity != "q_mvar":
                unclear[
                    f"a {column.element}'s power counts the other way. Name the element that it belongs to, "
                    "give both import and export, or give the net power as p_kw."
                ].append(header)
        for reason, refused in list(unclear.items())[:20]:
            shown = some(repr(header.strip()[:60]) for header in refused)
            findings.problems.append(f"Column {shown}: {reason}{self._hint(refused[0])}")
        # Import and export may both be given.
        twice = {
            column: given
            for column, given in seen.items()
            if len(given) > 1 and sorted(meaning.sign for _, meaning in given) != [-1, 1]
        }
        if twice:
            shown = some(repr(header.strip()[:60]) for given in twice.values() for header, _ in given)
            findings.problems.append(
                f"{some(twice)}: given more than once, as {shown}. Keep one column for each quantity."
            )
        if bare := [meaning.column for meaning in meanings if meaning and meaning.assumed]:
            findings.notes.append(f"Columns headed by a name alone are read as P in MW: {some(bare)}.")
        return meanings

    def _hint(self, header: str) -> str:
        """A name in the network that the header may misspell."""
        parts = self.parts(header)
        if parts and (self.knows(parts[0]) or _key(parts[0])[0] in self.grid.units.element):
            return ""
        text = " ".join(word for word in words(header).split() if word not in vocabulary.QUANTITY_WORDS)
        close = get_close_matches(text, self.named, n=1, cutoff=0.75)
        return f" The nearest name in the network is {self.named[close[0]][0][1]!r}." if close else ""

    def _meaning(self, header: str) -> Meaning:
        owner, said = self.parts(header) or ("", Stated())
        assumed = not said.quantity and not said.unit and owner in self.named
        if assumed:
            said = Stated("p_mw", "mw", said.sign)
        if not owner and not said.unit and words(header).rpartition(" ")[2] in PER_MEGA:
            raise self._no_such_unit()
        if not owner and not said.unit:
            raise _Unclear(
                "not a quantity that can be sampled. Head it like load.3.p_mw or sgen.7.q_mvar (table, "
                "index or name, then p_mw, q_mvar, p_kw or q_kvar), or remove it."
            )
        quantity = said.quantity if said.quantity in OF_PHASES else said.implied
        if not quantity:
            raise _Unclear(
                "not a quantity with its unit. Give P in MW, kW or kWh, Q in Mvar, kvar or kvarh, or a "
                "voltage as vm_pu: in the header, like School (kW), or in a row above or below it."
            )
        column = Column(*self._owner(owner, header, said.sign), quantity)
        self._check(column)
        scaled = owner.startswith("res ") and _key(owner) == column[:2] and column.quantity not in _OWNERS
        unit = self.position[column[:2]]
        injects = self.grid.units.sign[unit] > 0 if unit >= 0 else column.element not in _CONSUMERS
        is_against = said.sign == (-1 if injects else 1)
        return Meaning(column, PER_MEGA[said.unit], said.is_energy, assumed, scaled, said.sign, is_against)

    def _check(self, column: Column) -> None:
        tables = _OWNERS.get(column.quantity)
        if column.quantity in OF_PHASES and (self.grid.phases is None or "asymmetric" not in column.element):
            raise _Unclear(
                "the power of one phase is for an asymmetric_load or asymmetric_sgen, with --phases. Give "
                "the element's whole p_mw or q_mvar."
            )
        if tables and column.element not in tables and column[::2] != ("vsource", "vm_pu"):
            raise _Unclear(
                f"not a quantity that can be sampled: {column.quantity} is for {' and '.join(tables)}."
            )
        unit, units = self.position[column[:2]], self.grid.units
        if unit < 0:
            return
        if column.quantity == "p_mw" and units.slack[unit]:
            raise _Unclear("a slack's P follows from the power flow, so it cannot be sampled. Remove it.")
        if column.quantity == "q_mvar" and units.regulates[unit]:
            raise _Unclear("the unit holds a voltage, so its Q follows from the power flow. Remove it.")

    def _owner(self, owner: str, header: str, sign: int) -> Key:
        element, _, rest = header.strip().lower().partition(".")
        if (exact := (element, rest.rpartition(".")[0])) in self.position:  # a unit that goes by its name
            return exact
        key: Key = _key(owner)
        if re.match(r"\s*[a-z_]+\s*\.\s*-\d", header, re.IGNORECASE):
            key = key[0], -int(key[1])
        named = self.named.get(owner, [])
        # Names may differ only in case or punctuation, as "PV 1.1" and "PV 1-1" do.
        named = [(unit, name) for unit, name in named if name in header] or named
        # The plain form always means an index, even where another unit is named "Load 3".
        plain = re.match(r"\s*[a-z_]+\s*\.\s*-?\d+\s*\.", header, re.IGNORECASE)
        matches = [key] if key in self.position else []
        if not (plain and key[0]):
            matches = list(dict.fromkeys([*matches, *(unit for unit, _ in named)]))
        # A house and the plant on its roof may share a name, and differ as consumption and generation.
        signs = self.grid.units.sign
        directed = [unit for unit in matches if self.position[unit] < 0 or signs[self.position[unit]] == sign]
        if sign and directed:
            matches = directed
        if len(matches) == 1:
            return matches[0]
        if matches:
            either = some(f"{element} {index}" for element, index in matches)
            raise _Unclear(
                f"this could mean any of {either}. Head it by index, like {Column(*matches[0], 'p_mw')}."
            )
        indices = sorted(
            index for element, index in self.position if element == key[0] and isinstance(index, int)
        )
        if indices:
            raise _Unclear(
                f"the network has no {key[0]} with that index; they run from {indices[0]} to {indices[-1]}. "
                "Check that the table belongs to this network."
            )
        raise self._no_such_unit()

    def _no_such_unit(self) -> _Unclear:
        tables = some(dict.fromkeys(element for element, _ in self.position), most=12)
        if isinstance((last := list(self.position)[-1])[1], str):
            return _Unclear(
                f"the model has no such unit. Give a class ({tables}) and a name, like "
                f"{Column(*last, 'p_mw')}."
            )
        return _Unclear(
            f"the network has no such unit. Give a table ({tables}) and an index, "
            "like load.3.p_mw, or a unit's name."
        )
