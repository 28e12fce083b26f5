"""Which of a hosting study's sizes leads, and how they read. A study that was saved with one size has one."""

import math
from typing import Any

import pandas as pd

from gridro.report.common.page import is_severe
from gridro.report.common.studies import records
from gridro.wording import PowerUnit

CAPACITY, WITHIN_CEILING, FIRM = "capacity_mw", "within_ceiling_mw", "firm_mw"
_DIGITS = 3
_ROUNDING = 1e-9  # of a size, so that one with few digits keeps them


def is_severe_already(table: pd.DataFrame) -> bool:
    """Whether the grid is past its ceiling with nothing new."""
    about: Any = table.attrs
    return "breaches" in about and is_severe(about)


def severe_rows(table: pd.DataFrame) -> pd.Series:
    """The buses whose new unit takes the grid past its ceiling before it reaches its capacity."""
    return table["ceiling_limit"].notna() if "ceiling_limit" in table else pd.Series(False, table.index)


def leading_size(table: pd.DataFrame) -> str:
    """The column to read first."""
    return WITHIN_CEILING if severe_rows(table).any() else CAPACITY


def leading_limits(table: pd.DataFrame) -> pd.Series:
    """What sets that size at each bus."""
    is_severe_here = severe_rows(table)
    return (
        table["ceiling_limit"].where(is_severe_here, table["limit"])
        if is_severe_here.any()
        else table["limit"]
    )


def size_unit(table: pd.DataFrame) -> PowerUnit:
    """kW where most of the leading sizes are under 1 MW."""
    sizes = table[leading_size(table)]
    positive = sizes[sizes > 0]
    return _unit_for(positive.median() if len(positive) else math.inf)


def size_text(mw: float, unit: PowerUnit | None = None) -> str:
    """Rounded down, so that the size that is read keeps the limits too."""
    if mw > 0:
        step = 10.0 ** (math.floor(math.log10(mw)) + 1 - _DIGITS)
        mw = step * math.floor(mw / step * (1 + _ROUNDING))
    return (unit or _unit_for(mw)).watts(mw)


def by_size(table: pd.DataFrame) -> list[dict[str, Any]]:
    """The rows with their sizes as text: the weakest first, or together the largest."""
    ordered = table.assign(set_by=leading_limits(table)).sort_values(
        leading_size(table), ascending=not table.attrs["together"], kind="stable"
    )
    unit, rows = size_unit(table), records(ordered)
    for row in rows:
        for key in {CAPACITY, WITHIN_CEILING, FIRM, "alone_mw"} & set(row):
            row[key.removesuffix("_mw")] = "no limit" if row[key] is None else size_text(row[key], unit)
    return rows


def size_columns(table: pd.DataFrame) -> list[tuple[str, str, str]]:
    """From the least size to the largest. The limit follows the size that leads."""
    firm, capacity, set_by = ("firm", "firm", ">"), ("capacity", "capacity", ">"), ("set by", "set_by", "")
    columns = [firm, capacity, set_by]
    if leading_size(table) == WITHIN_CEILING:
        columns = [firm, ("within ceiling", "within_ceiling", ">"), set_by, capacity]
    return [*columns, ("alone", "alone", ">")]


def _unit_for(mw: float) -> PowerUnit:
    return PowerUnit("k", 1e3) if mw < 1 else PowerUnit("M", 1.0)
