"""A limit that breaks, in a planner's words."""

from collections.abc import Sequence

from gridro.documents import Breach
from gridro.evaluation.ceiling import LOADING_FACTOR, VOLTAGE_EXCESS
from gridro.grid.network.outages import in_words
from gridro.report.common.words import exact_percent, named, with_phase
from gridro.wording import rounded

CEILING = f"beyond {LOADING_FACTOR} times a loading limit or {VOLTAGE_EXCESS} p.u. past a voltage limit"
_MOST_DIGITS = 8  # a limit is broken from about the seventh on
_DAYS_FROM = 72  # hours, from which a spell is told in days


def breach_text(breach: Breach) -> str:
    """A clause, with no capital and no full stop.

    For example: line 0 "Main" reaches 201% loading, and is over its 100% limit for 320 hours a year, up to
    2 hours at a time, because of load
    """
    worst, bound = worst_text(breach), _in_unit(breach["bound"], breach["unit"], _MOST_DIGITS)
    quantity = breach["quantity"].removeprefix("hard ")
    limit = "limit" if quantity == breach["quantity"] else "hard limit"
    if quantity in ("loading", "unbalance"):
        what = f"reaches {worst} {quantity}, and is over its {bound} {limit}"
    elif quantity == "upper voltage":
        what = f"rises to {worst}, and is over its {bound} {limit}"
    elif quantity == "lower voltage":
        what = f"falls to {worst}, and is under its {bound} {limit}"
    elif quantity.endswith("supply"):
        what = f"lacks up to {worst.removeprefix('-')} of its demand, and is short"
    else:
        what = f"reaches {worst}, and is past its {quantity} limit of {bound}"
    parts = [f"{with_phase(named(breach), breach)} {what} {how_often(breach)}"]
    if "outage" in breach:
        parts.insert(0, f"with {in_words(breach['outage'])} out")
    if longest := breach.get("longest_hours"):
        parts.append(f"up to {duration(longest)} at a time")
    if breach["cause"]:
        parts.append(f"because of {breach['cause']}")
    return ", ".join(parts)


def severe_text(breaches: Sequence[Breach]) -> str:
    """A clause on the worst severe breach, for a first sentence. It is empty if there is none."""
    severe = [breach for breach in breaches if breach["severe"]]
    return breach_text(severe[0]) if severe else ""


def worst_text(breach: Breach) -> str:
    """With enough digits to tell it from the limit, and a loading from its ceiling."""
    unit, bound, worst = breach["unit"], breach["bound"], breach["worst"]
    assert worst is not None
    marks = [bound, LOADING_FACTOR * bound] if unit == "%" and breach["severe"] else [bound]
    digits = 4 if unit == "p.u." and worst >= 1 else 3
    while digits < _MOST_DIGITS and any(rounded(worst, digits) == rounded(mark, digits) for mark in marks):
        digits += 1
    return _in_unit(worst, unit, digits)


def how_often(breach: Breach) -> str:
    if "hours_per_year" in breach:
        return f"for {_counted(breach['hours_per_year'], 'hour')} a year"
    return f"in {broken_percent(breach['rate'])} of the samples"


def broken_percent(rate: float) -> str:
    """The part of the samples in which a limit with this rate breaks. Only all of them are 100%."""
    return exact_percent(1 - rate, digits=2)


def duration(hours: float) -> str:
    if hours < 1:
        return _counted(60 * hours, "minute")
    return _counted(hours, "hour") if hours < _DAYS_FROM else _counted(hours / 24, "day")


def _counted(amount: float, noun: str) -> str:
    text = rounded(amount)
    return f"1 {noun}" if text == "1" else f"{text} {noun}s"


def _in_unit(value: float, unit: str, digits: int) -> str:
    return f"{rounded(value, digits)}{unit}" if unit in "%°" else f"{rounded(value, digits)} {unit}"
