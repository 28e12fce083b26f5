"""Numbers and names as summaries and pages write them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

Document = Mapping[str, Any]
Fact = tuple[str, str]  # a label and its text

_MOST_DECIMALS = 6  # a smaller number is a solver's rounding
_KILO_BELOW = 1.0  # MW: a grid whose largest unit is smaller is spoken of in kW


@dataclass(frozen=True)
class PowerUnit:
    """MW and Mvar, or kW and kvar."""

    prefix: str
    factor: float  # from MW

    @staticmethod
    def of(document: Document) -> "PowerUnit":
        """The one that suits a result's units."""
        keys = ("p_mw", "rated_mw", "available_mw")
        largest = max((abs(row.get(key) or 0.0) for row in document["setpoints"] for key in keys), default=0)
        return PowerUnit("k", 1e3) if 0 < largest < _KILO_BELOW else PowerUnit("M", 1.0)

    def number(self, mw: float) -> str:
        return rounded(self.factor * mw)

    def watts(self, mw: float) -> str:
        return f"{self.number(mw)} {self.prefix}W"

    def vars(self, mvar: float) -> str:
        return f"{self.number(mvar)} {self.prefix}var"


def rounded(value: float, digits: int = 3) -> str:
    """To so many significant digits, but with every whole one, and with no exponent."""
    if value == 0:
        return "0"
    decimals = min(max(digits - 1 - math.floor(math.log10(abs(value))), 0), _MOST_DECIMALS)
    text = f"{value:z,.{decimals}f}"
    return text.rstrip("0").rstrip(".") if decimals else text


def percent(fraction: float, digits: int = 3) -> str:
    return f"{rounded(100 * fraction, digits)}%"


def exact_percent(probability: float) -> str:
    """For what the user asked: 99.95% must not read as 100%."""
    return percent(probability, 4)


def in_unit(value: float, unit: str) -> str:
    """A limit's value or bound."""
    return f"{rounded(value, 4)}%" if unit == "%" else f"{rounded(value, 5)} {unit}"


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count} {noun}s"


def named(row: Document) -> str:
    """An element by its table and index, and by the user's name if it has one."""
    return _with_name(f"{row['element']} {row['index']}", row)


def outage_named(outage: str) -> str:
    """An option's line.3 as limits' names write it."""
    return outage.replace(".", " ")


def limit_named(row: Document) -> str:
    element = f"{row['element']} {row['index']}"
    return str(row["limit"]).replace(element, _with_name(element, row), 1)


def listed(label: str, texts: Sequence[str], most: int, whole: str) -> list[Fact]:
    """A line for each text under one label. After `most`, one line counts the rest of `whole`."""
    if len(texts) > most + 1:
        texts = [*texts[:most], f"and {len(texts) - most} more, in {whole}"]
    return [("" if at else label, text) for at, text in enumerate(texts)]


def _with_name(element: str, row: Document) -> str:
    name = str(row.get("name") or "").strip()
    return element if name in ("", str(row["index"])) else f'{element} "{name}"'
