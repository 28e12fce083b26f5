"""A unit that a title gives for the whole table, as in "Load profiles (kW)"."""

import re
from collections.abc import Sequence

from gridro.errors import some
from gridro.io.findings import Findings
from gridro.io.tabular.headers import Catalogue
from gridro.io.tabular.layouts.header_rows import Piece, compose, read_piece
from gridro.io.tabular.sheet import skipped_notes
from gridro.io.tabular.vocabulary import PER_MEGA, QUANTITY_WORDS, Stated, quantity_words, stated, words
from gridro.notes import warning

# In running text, these are units only after "in" or "unit", or in brackets.
_ALSO_WORDS = ("w", "a", "v", "va", "ka", "var", "pu", "percent", "scaling")
_ALSO_INITIALS = ("p", "q", "pd", "pg", "qd", "qg", "vg", "vm", "real", "active", "available", "voltage")


def apply_titles(
    headers: list[str], titles: Sequence[list[str]], source: str, catalogue: Catalogue, findings: Findings
) -> list[str]:
    """The headers, with the titles' unit in those that lack one."""
    findings.notes.extend(skipped_notes(source, len(titles), "above the header"))
    found = [_statements(cell) for cells in titles for cell in cells if cell.strip()]
    given = list(dict.fromkeys(said for statements, _ in found for said in statements))
    ratings = [unit for _, units in found for unit in units if unit != "mw"]
    if not given and not ratings:
        return headers
    pieces = [read_piece(header, catalogue) for header in headers]
    lacking = [j for j, piece in enumerate(pieces) if piece.owner and not piece.said.unit]
    units = [said.unit for said in given if said.unit in PER_MEGA]
    own = {piece.said.unit for piece in pieces if piece.owner}
    if not lacking and units and own and not any(_same_size(one, two) for one in units for two in own):
        findings.notes.append(
            warning(
                f"Warning: a row above the header of {source} speaks of {some(units)}, but the headers say "
                f"{some(sorted(own))}. The headers are followed. Check which is right."
            )
        )
    headers, unclear = list(headers), []
    for j in lacking:
        said = _for_column(pieces[j].said, given)
        if said is None:
            unclear.append(repr(headers[j][:60]))
        else:
            headers[j] = compose([pieces[j], Piece(str(said), said=said)], findings)
    if unclear:
        findings.problems.append(
            f"The rows above the header of {source} speak of {some([*given, *ratings])}, which leaves the "
            f"unit of {some(unclear)} open. Give it in each header, like School (kW), or in a row below it."
        )
    elif lacking:
        findings.notes.append(f"The unit of {source} is taken from above its header: {some(given)}.")
    return headers


def _same_size(one: str, other: str) -> bool:
    return PER_MEGA[one] == PER_MEGA.get(other) and one.endswith("h") == other.endswith("h")


def _for_column(own: Stated, given: list[Stated]) -> Stated | None:
    """The one unit of the titles that suits what the header says itself."""
    kinds = [said for said in given if not said.unit]
    if len(kinds) == 1:
        own = own.joined(kinds[0]) or own
    joined = [own.joined(said) for said in given if said.unit]
    suited = {(said.implied, said.unit): said for said in joined if said and said.implied}
    return next(iter(suited.values())) if len(suited) == 1 else None


def _statements(cell: str) -> tuple[list[Stated], list[str]]:
    """What a title says of the values, and the units of its ratings, such as the kW of "Roof, 30 kW"."""
    whole = stated(words(cell))
    if whole is not None and words(cell) not in ("a", "v"):
        return [whole._replace(sign=0)] if whole.quantity or whole.unit else [], []
    statements, ratings = [], []
    # `words` looks at the start of a text only.
    for part in re.findall(r"\S.{0,150}(?:\s|$)", re.sub(r"[(\[]", " in ", cell[:2000])):
        parts = quantity_words(re.sub(r"(?<=\d)(?=[mk](?:w|var)h?\b)", " ", words(part)))
        for before, word in zip(["", *parts], parts, strict=False):
            said = QUANTITY_WORDS.get(word, Stated())
            announced = before in ("in", "unit", "units", "einheit", "vm", "p", "q")
            if said.unit and before.isdigit():
                ratings += [word] if word in PER_MEGA and word not in _ALSO_WORDS else []
            elif (
                said.unit
                and (announced or word not in _ALSO_WORDS)
                and not (word == "a" and parts[-1] != word)
            ):
                kind = QUANTITY_WORDS.get(before, Stated()).quantity
                statements.append(Stated(kind, said.unit))
            elif said.quantity in ("q_mvar", "max_p_mw") and word not in _ALSO_INITIALS:
                statements.append(said)
    return statements, ratings
