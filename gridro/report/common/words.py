"""Numbers and names as summaries and pages write them."""

from collections.abc import Mapping, Sequence
from typing import Any

from gridro.wording import percent, rounded

Document = Mapping[str, Any]
Fact = tuple[str, str]  # a label and its text


def exact_percent(probability: float) -> str:
    """For what the user asked: 99.95% must not read as 100%."""
    return percent(probability, 4)


def in_unit(value: float, unit: str) -> str:
    """A limit's value or bound."""
    return f"{rounded(value, 4)}%" if unit == "%" else f"{rounded(value, 5)} {unit}"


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
