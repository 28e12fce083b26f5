"""Numbers as a reader gets them, from a control rule's description to the page."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from gridro.documents import Row

_MOST_DECIMALS = 6  # a smaller number is a solver's rounding
_KILO_BELOW = 1.0  # MW: a grid whose largest unit is smaller is spoken of in kW


@dataclass(frozen=True)
class PowerUnit:
    """MW and Mvar, or kW and kvar."""

    prefix: str
    factor: float  # from MW

    @staticmethod
    def of(setpoints: Iterable[Row]) -> "PowerUnit":
        """The one that suits a result's units."""
        keys = ("p_mw", "rated_mw", "available_mw")
        largest = max((abs(row.get(key) or 0.0) for row in setpoints for key in keys), default=0)
        return PowerUnit("k", 1e3) if 0 < largest < _KILO_BELOW else PowerUnit("M", 1.0)

    def number(self, mw: float) -> str:
        return rounded(self.factor * mw)

    def watts(self, mw: float) -> str:
        return f"{self.number(mw)} {self.prefix}W"

    def vars(self, mvar: float) -> str:
        return f"{self.number(mvar)} {self.prefix}var"

    def cell(self, heading: str, power: float | None, unit: str = "W") -> dict[str, str]:
        """A power in a table, under its heading with this unit."""
        text = "" if power is None else format(self.factor * power, "z.4f" if self.factor == 1 else "z.2f")
        return {f"{heading} ({self.prefix}{unit})": text}


def rounded(value: float, digits: int = 3) -> str:
    """To so many significant digits, but with every whole one, and with no exponent."""
    if value == 0:
        return "0"
    decimals = min(max(digits - 1 - math.floor(math.log10(abs(value))), 0), _MOST_DECIMALS)
    text = f"{value:z,.{decimals}f}"
    return text.rstrip("0").rstrip(".") if decimals else text


def percent(fraction: float, digits: int = 3) -> str:
    return f"{rounded(100 * fraction, digits)}%"


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count} {noun}s"


def label(row: Mapping[str, Any]) -> str:
    return f"{row['element']} {row['index']}"
