"""The words of headers that mean the same in any network: quantities, units, tables, times and labels."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

LONGEST_HEADER = 200  # characters that are looked at

# How many of each unit make one MW, Mvar, MWh, Mvarh or p.u.
PER_MEGA = {
    prefix + unit: size
    for unit in ("w", "var", "wh", "varh")
    for prefix, size in (("", 1e6), ("k", 1e3), ("m", 1.0), ("g", 1e-3))
} | {"pu": 1.0}
SCALING = "scaling_pu"  # pandapower's factor on a unit's power, as a quantity
# Known only so that they are refused, and never mistaken for a remark.
_OTHER_UNITS = ("va", "kva", "mva", "kvah", "mvah", "a", "ka", "v", "kv", "percent")

_TABLES = "load|sgen|gen|storage|ext grid|motor|x?ward|asymmetric load|asymmetric sgen"
_TABLE = re.compile(rf"(?:net )?(?P<table>(?:res )?(?:{_TABLES}))s?(?: (?P<rest>.+))?")
_TIME = re.compile(
    r"(?:(?:utc|local|start|end|interval|reading|read) )?(?:date ?)?(?:t|time ?(?:stamp|step)?|date|hour"
    r"|minute|day|month|year|step|period|snapshot|zeit(?:stempel|punkt)?|uhrzeit|datum|fecha|hora|heure"
    r"|datum (?:uhr)?zeit|interval)s?(?: (?:utc|local|ces?t|s|min|h|index|start|end|ending|von|bis))?"
)
_LABEL = re.compile(
    r"|unnamed \d+|index(?: level \d+)?|level \d+|idx|(?:sample|scenario|row)? ?(?:id|no|nr|number)?"
)
_METER = re.compile(
    r"(?:(?:meter(?:ing point| serial)?|customer|account|element|asset|site|zähler|zaehler|zählpunkt) ?)"
    r"(?:name|id|no|nr|number|nummer)?|name|mpan|mprn|ean|nmi|esi ?id|icp|cups"
)
_ABOUT_QUANTITY = re.compile(
    r"units?(?: ?of ?measure(?:ment)?)?|uom|(?:mass|meng?en)?einheit|unité|unidad|unità|eenheid"
    r"|quantity|variable|measurement|grösse"
)
_CHANNEL = re.compile(r".*\b(?:channel|register|suffix|stream|category|obis|direction|kanal|type)\b.*")
# Columns that stand beside a meter's readings, and never hold power.
_ASIDE = re.compile(
    r"(?:(?:read|reading|row|data) )?(?:status|quality|qualität|flag)(?: flag| code| method)?"
    r"|(?:total |estimated )?(?:costs?|standing charge)(?: .*)?|kosten"
    r"|duration|interval length|(?:post|zip) ?code"
    r"|(?:avg |average )?temperature(?: .*)?|weather|notes?|remarks?|comments?"
)
_TOTAL = re.compile(r"(?:daily |day )?(?:total|sum|summe)\b.*")
_RESPELLINGS = [
    (re.compile(spelling), usual)
    for spelling, usual in (
        (r"\b(?:per |pro |je )?(?:5|10|15|30|60) ?min\b", ""),  # the step is taken from the times
        (r"\b(max(?=p))?(p|q|vm|pmax) ?([mk]?(?:w|var)h?|p ?u)\b", r"\1 \2 \3"),
        (r"\b(?:max *p|p max)\b", "pmax"),
        (r"\bp u\b", "pu"),
        (r"\b(?:(k)ilo|(m)ega)? ?watts?(?: ?(h)ours?)?\b", r" \1\2w\3"),
        (r"\bfeed in\b", "export"),
        (r"\b([mk]) (w|var)(h?)\b", r"\1\2\3"),
        (r"\b([mk]?(?:w|var)) h\b", r"\1h"),
        (r"\b([mk]?(?:w|var))h (?:per )?h\b", r"\1"),  # kWh/h
    )
]


class Stated(NamedTuple):
    """What a text says of a column's values. Each part is empty where it says nothing."""

    quantity: str = ""  # as in Column
    unit: str = ""  # in lower case
    sign: int = 0  # +1 where it speaks of generation, -1 of consumption

    def __str__(self) -> str:
        """A text that is read back as the same."""
        direction = {0: "", 1: "generation", -1: "consumption"}[self.sign]
        symbol = self.quantity.rpartition("_")[0]
        return " ".join(filter(None, [direction, "_".join(filter(None, [symbol, self.unit]))]))

    @property
    def is_energy(self) -> bool:
        return self.unit.endswith("h")

    @property
    def implied(self) -> str:
        """The quantity, which a unit alone may give. Empty if the unit is none of that quantity's."""
        if self.unit not in PER_MEGA:
            return ""
        if self.unit == "pu":
            return self.quantity if self.quantity in ("vm_pu", SCALING) else ""
        allowed = ("q_mvar",) if "var" in self.unit else ("p_mw", "max_p_mw")
        if not self.quantity:
            return allowed[0]
        return self.quantity if self.quantity in allowed else ""

    def joined(self, other: "Stated") -> "Stated | None":
        """What both say together, or None if they disagree."""
        if any(one and two and one != two for one, two in zip(self, other, strict=True)):
            return None
        return Stated(self.quantity or other.quantity, self.unit or other.unit, self.sign or other.sign)


def _all(words: str, meaning: Stated) -> dict[str, Stated]:
    return dict.fromkeys(words.split(), meaning)


_FILLERS = _all("in all unit units einheit mean average", Stated())
QUANTITY_WORDS = (
    _FILLERS
    | _all("value values wert werte messwert power leistung energy energie arbeit", Stated())
    | _all("read reading readings net electric electricity", Stated())
    | _all("p active real wirkleistung wirkenergie wirkarbeit", Stated("p_mw"))
    | _all("q reactive blindleistung blindenergie blindarbeit", Stated("q_mvar"))
    | _all("pmax available", Stated("max_p_mw"))
    | _all("vm voltage spannung", Stated("vm_pu"))
    | _all("scaling", Stated(SCALING, "pu"))
    # Delivered and received are the utility's words, so they are seen from the grid.
    | _all("consumption consumed demand usage used import imported delivered", Stated(sign=-1))
    | _all("verbrauch bezug afname consommation soutirage consumo", Stated(sign=-1))
    | _all("generation generated production export exported received", Stated(sign=1))
    | _all("erzeugung einspeisung injectie teruglevering", Stated(sign=1))
    | {unit: Stated(unit=unit) for unit in (*PER_MEGA, *_OTHER_UNITS)}
    | _all("pd pg", Stated("p_mw"))
    | _all("qd qg", Stated("q_mvar"))
    | _all("vg", Stated("vm_pu"))
)
# MATPOWER's column names have a unit, unless another is given.
_MATPOWER_UNITS = {"pd": "mw", "pg": "mw", "pmax": "mw", "qd": "mvar", "qg": "mvar", "vg": "pu"}
# The codes of a meter's channels: NEM12's, those of Britain and of Ausgrid, and OBIS.
_CHANNELS = [
    (re.compile(rf"{codes}|(?:1-\d+:)?{obis}\.\d+\.\d+(?:\*\d+)?"), Stated(quantity, sign=sign))
    for codes, obis, quantity, sign in (
        (r"e\d|ai|gc|cl", 1, "p_mw", -1),
        (r"b\d|ae|gg", 2, "p_mw", 1),
        (r"q\d|ri", 3, "q_mvar", -1),
        (r"k\d|re", 4, "q_mvar", 1),
    )
]
_DIRECTION = re.compile(r".*\b(?:direction|import export|export import)\b.*")
_DIRECTIONS = {"i": -1, "e": 1}
_SIGNED = re.compile(r"(?<![^\s(\[])([ar])([+-])(?![^\s)\]])")  # as in A+ and R-
_SIGNED_WORDS = {"a": "active", "r": "reactive", "+": "import", "-": "export"}


def words(header: str) -> str:
    """Lower case, with one space for each run of spacing and punctuation."""
    text = unicodedata.normalize("NFKC", header[:LONGEST_HEADER]).casefold().replace("%", " percent ")
    if "+" in text or "-" in text:
        text = _SIGNED.sub(lambda found: f"{_SIGNED_WORDS[found[1]]} {_SIGNED_WORDS[found[2]]}", text)
    return " ".join(re.findall(r"[^\W_]+", text))


def quantity_words(text: str) -> list[str]:
    """The words of `words`' result, with the spellings of one quantity made alike."""
    for spelling, usual in _RESPELLINGS:
        text = spelling.sub(usual, text)
    return text.split()


@lru_cache(maxsize=1024)
def stated(text: str) -> Stated | None:
    """What a text such as "p mw", "kwh" or "reactive power in kvar" says. None if it says anything else."""
    parts = quantity_words(text)
    if all(part in _FILLERS for part in parts):
        return None
    found: Stated | None = Stated()
    for part in parts:
        if found is None or part not in QUANTITY_WORDS:
            return None
        found = found.joined(QUANTITY_WORDS[part])
    if found is not None and not found.unit and len(parts) == 1:
        return found._replace(unit=_MATPOWER_UNITS.get(parts[0], ""))
    return found


def loosely_stated(text: str) -> Stated:
    """What a text such as "Active Import Interval (kW)" says among other words. A rating says nothing."""
    if (whole := stated(words(text))) is not None:
        return whole
    parts = quantity_words(re.sub(r"\b\d+ [kmg]?(?:w|va|var)h?\b", "", words(text)))
    return stated(" ".join(word for word in parts if word in QUANTITY_WORDS)) or Stated()


def channel(code: str, header: str) -> Stated | None:
    """What a channel's code says. Under another header, E1 may be a tariff or a building."""
    code = unicodedata.normalize("NFKC", code[:40]).strip(" .").lower()
    if code in _DIRECTIONS and _DIRECTION.fullmatch(words(header)):
        return Stated(sign=_DIRECTIONS[code])
    if not is_channel(header):
        return None
    return next((said for codes, said in _CHANNELS if codes.fullmatch(code)), None)


def table_of(text: str) -> tuple[str, Stated] | None:
    """The table and the quantity of a text such as "sgen" or "res load p mw", which names no one element."""
    found = _TABLE.fullmatch(text)
    if not found:
        return None
    quantity = stated(found["rest"]) if found["rest"] else Stated()
    return None if quantity is None else (found["table"].replace(" ", "_"), quantity)


def is_time(header: str) -> bool:
    return bool(_TIME.fullmatch(words(header)))


def is_label(header: str) -> bool:
    return bool(_LABEL.fullmatch(words(header)))


def is_meter(header: str) -> bool:
    """Whether it heads the names of elements."""
    return bool(_METER.fullmatch(words(header)))


def is_channel(header: str) -> bool:
    """Whether it may head the codes of a meter's channels."""
    return bool(_CHANNEL.fullmatch(words(header)))


def is_aside(header: str) -> bool:
    """Whether it heads a cost, a flag or the like."""
    return bool(_ASIDE.fullmatch(words(header)))


def is_total(header: str) -> bool:
    return bool(_TOTAL.fullmatch(words(header)))


def is_about_quantity(header: str) -> bool:
    """Whether it heads quantities or units."""
    return bool(_ABOUT_QUANTITY.fullmatch(words(header)))
