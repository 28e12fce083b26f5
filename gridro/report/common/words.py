"""Numbers and names as summaries and pages write them."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from gridro.wording import label, percent, rounded

Document = Mapping[str, Any]
Fact = tuple[str, str]  # a label and its text

_MOST_DECIMALS = 6  # of a rate in percent: enough for one sample in a hundred million


def exact_percent(probability: float, digits: int = 4) -> str:
    """For what the user asked, with more digits where it would read as 100%."""
    while probability < 1 and digits <= _MOST_DECIMALS + 1 and percent(probability, digits) == "100%":
        digits += 1
    return percent(probability, digits)


def rate_text(rate: float, target: float | None = None) -> str:
    """To a tenth of a percent, or finer where that would read as 100% or cross the target."""
    marks = [1.0] if target is None else [1.0, target]
    for decimals in range(1, _MOST_DECIMALS):
        if all((round(rate, decimals + 2) < mark) == (rate < mark) for mark in marks):
            return f"{100 * round(rate, decimals + 2):.{decimals}f}%"
    return f"{math.floor(10 ** (_MOST_DECIMALS + 2) * rate) / 10**_MOST_DECIMALS}%"


def shown(value: Any, spec: str) -> str:
    """Empty for a value that is missing."""
    return "" if pd.isna(value) else format(value, spec)


def promise_words(method: str) -> str:
    return "all limits hold at once" if method == "joint" else "each limit holds"


def asked_fact(about: Document) -> Fact:
    return "Asked", f"{promise_words(about['method'])} {exact_percent(about['reliability'])} of the time"


def in_unit(value: float, unit: str) -> str:
    """A limit's value or bound."""
    return f"{rounded(value, 4)}%" if unit == "%" else f"{rounded(value, 5)} {unit}"


def named(row: Document) -> str:
    """An element by its table and index, and by the user's name if it has one."""
    name = str(row.get("name") or "").strip()
    return label(row) if name in ("", str(row["index"])) else f'{label(row)} "{name}"'


def with_phase(text: str, row: Document) -> str:
    return f"{text} phase {row['phase']}" if row.get("phase") else text


def limit_named(row: Document) -> str:
    return str(row["limit"]).replace(label(row), named(row), 1)


def listed(heading: str, texts: Sequence[str], most: int, whole: str) -> list[Fact]:
    """A line for each text under one heading. After `most`, one line counts the rest of `whole`."""
    if len(texts) > most + 1:
        texts = [*texts[:most], f"and {len(texts) - most} more, in {whole}"]
    return [("" if at else heading, text) for at, text in enumerate(texts)]
