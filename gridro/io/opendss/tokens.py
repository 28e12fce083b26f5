"""The fields of one line of an OpenDSS script."""

import re
from typing import NamedTuple

_CLOSERS = {'"': '"', "'": "'", "(": ")", "[": "]", "{": "}"}
# A quote that is never closed runs to the end of the line, and a comment may begin anywhere outside one.
_QUOTED = "|".join(f"{re.escape(a)}[^{re.escape(b)}]*{re.escape(b)}?" for a, b in _CLOSERS.items())
_TOKEN = re.compile(rf"[ \t]*(?P<token>{_QUOTED}|(?:[^ \t,=!/]|/(?!/))*)[ \t]*(?P<after>[,=]|!.*|//.*)?")


class Field(NamedTuple):
    name: str  # in lower case; empty for a value that goes by its position
    value: str  # without its quotes
    quote: str = ""  # the one that opened it

    @property
    def text(self) -> str:
        """The value, which OpenDSS reads back as this one value. Quotes make it a list or a formula."""
        return f"{self.quote}{self.value}{_CLOSERS.get(self.quote, '')}"


def fields_of(line: str) -> list[Field]:
    """Up to a comment. A field with no value, as between two commas, is left out."""
    fields, name, at = [], "", 0
    while at < len(line):
        found = _TOKEN.match(line, at)
        assert found is not None, "every part of the pattern may be empty"
        token, at = found["token"], found.end()
        quote = token[0] if token[:1] in _CLOSERS else ""
        value = token[1:].removesuffix(_CLOSERS[quote]) if quote else token
        if found["after"] == "=" and not name:
            name = value.lower()
            continue
        if value.strip():
            fields.append(Field(name, value, quote))
        name = ""
    return fields
