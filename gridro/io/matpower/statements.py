"""Split a MATLAB file into statements, without comments and with their line numbers."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from gridro.errors import InputError

# Stands for a line break after "...", so that it counts as a line and ends nothing.
CONTINUED = "\v"

_STRING = r"""(?<![\w)\]}.'])'(?:[^'\n]|'')*+'|"[^"\n]*+\""""
_NOISE = re.compile(rf"(?P<string>{_STRING})|(?P<continued>\.\.\.[^\n]*\n?)|[%#][^\n]*")
_BRACKET = re.compile(rf"{_STRING}|[\[\](){{}}]")
_BRACKET_OR_END = re.compile(rf"{_BRACKET.pattern}|[;,\n]")


class Statement(NamedTuple):
    line: int
    text: str


def count_lines(text: str) -> int:
    return text.count("\n") + text.count(CONTINUED)


def split_statements(text: str, source: str) -> Iterator[Statement]:
    text = _without_comments(text) + "\n"
    line, start, position, depth = 1, 0, 0, 0
    while mark := (_BRACKET if depth > 0 else _BRACKET_OR_END).search(text, position):
        position = mark.end()
        if mark[0] in ("[", "(", "{"):
            depth += 1
        elif mark[0] in ("]", ")", "}"):
            depth -= 1
        elif mark[0] in (";", ",", "\n"):
            if statement := text[start : mark.start()].strip():
                yield Statement(line, statement)
            line += count_lines(text[start:position])
            start, depth = position, 0
    if depth > 0:
        raise InputError(f"{source}, line {line}: a bracket is never closed. Check that the file is whole.")


def _without_comments(text: str) -> str:
    lines, depth = text.replace(CONTINUED, " ").replace("\xa0", " ").split("\n"), 0
    for number, line in enumerate(lines):
        depth += line.strip() == "%{"
        if depth:
            depth -= line.strip() == "%}"
            lines[number] = ""
    return _NOISE.sub(
        lambda found: found["string"] or (CONTINUED if found["continued"] else ""), "\n".join(lines)
    )
