"""Hosting capacities in words."""

from typing import Any

import pandas as pd

from gridro.errors import some
from gridro.io.findings import counted
from gridro.report.common.narrowing import narrowing_text
from gridro.report.common.page import table_of
from gridro.report.common.screen import screen_with_table
from gridro.report.common.studies import records
from gridro.report.common.words import Fact, exact_percent
from gridro.wording import PowerUnit

_SHOWN = 16  # buses on the terminal: beyond that, the weakest and the strongest
_NAME_WIDTH = 32


def size_unit(table: pd.DataFrame) -> PowerUnit:
    """kW where most capacities are under 1 MW."""
    positive = table["capacity_mw"][table["capacity_mw"] > 0]
    return PowerUnit("k", 1e3) if len(positive) and positive.median() < 1 else PowerUnit("M", 1.0)


def by_capacity(table: pd.DataFrame) -> list[dict[str, Any]]:
    """The rows with their sizes as text: the weakest first, or together the largest."""
    ordered = table.sort_values("capacity_mw", ascending=not table.attrs["together"], kind="stable")
    unit, rows = size_unit(table), records(ordered)
    for row in rows:
        for key in {"capacity_mw", "alone_mw"} & set(row):
            row[key.removesuffix("_mw")] = "no limit" if row[key] is None else unit.watts(row[key])
    return rows


def hosting_verdict(table: pd.DataFrame) -> str:
    return _sizes_text(table) + narrowing_text(table.attrs)


def _sizes_text(table: pd.DataFrame) -> str:
    about, sizes, unit = table.attrs, table["capacity_mw"].dropna(), size_unit(table)
    what = "new load" if about["load"] else "new generation"
    if about["status"] != "feasible":
        return f"the grid already fails, so there is no room for {what}."
    if sizes.empty:
        return f"{what} reaches no limit at {'these buses' if len(table) > 1 else 'this bus'}."
    least, most = unit.watts(sizes.min()), unit.watts(sizes.max())
    if len(sizes) == 1:
        return f"bus {table.loc[sizes.index[0], 'index']} can take {most} of {what}."
    if about["together"]:
        return f"{len(sizes)} buses can take {unit.watts(sizes.sum())} of {what} together."
    median = unit.watts(sizes.median())
    return f"a bus can take {least} to {most} of {what}, and the median is {median}."


def hosting_facts(table: pd.DataFrame) -> list[Fact]:
    about, often = table.attrs, table["limit"].value_counts()
    facts = [("As it is", about["message"])]
    if about["status"] != "feasible":
        if len(often):
            facts.append(("Broken most", often.index[0]))
        return [*facts, ("Next", "Find a remedy with gridro compare, or lower --reliability.")]
    shape = "at full power in every sample"
    if about["profile"].strip().lower() != "flat":
        shape = f"its size times {about['profile']}, scaled to a peak of 1"
    rules = f", with {', '.join(about['controls'])}" if about["controls"] else ""
    where = "" if about["together"] else ", at one bus at a time"
    facts.insert(0, ("New load" if about["load"] else "New plant", f"{shape}{rules}{where}"))
    if len(table) > _SHOWN and len(often):
        kinds = table["limit"].str.replace(r" -?\d+", "", regex=True).value_counts()
        facts.append(
            ("Set by", some((f"{kind} at {counted(count, 'bus')}" for kind, count in kinds.items()), 4))
        )
    held = f"all limits hold at once in at least {about['k']:,} of {about['samples']:,} samples"
    if (certificate := about["certificate"]) is None:
        return [
            *facts,
            ("Reliability", f"{exact_percent(about['reliability'])} asked, not certified: {held}"),
        ]
    reliability, confidence = exact_percent(about["reliability"]), exact_percent(about["confidence"])
    promise = (
        f"{reliability} for each bus in the long run, at {confidence} confidence if the "
        f"{certificate['block'] or 'samples'} are independent: {held}"
    )
    return [*facts, ("Reliability", promise)]


def hosting_summary(table: pd.DataFrame) -> str:
    about = table.attrs
    lines = _table_lines(table) if about["status"] == "feasible" else []
    return screen_with_table(f"{about['name']}: {hosting_verdict(table)}", lines, hosting_facts(table), about)


def _table_lines(table: pd.DataFrame) -> list[str]:
    columns = [("bus", "index", "d"), ("name", "name", ""), ("capacity", "capacity", ">")]
    columns += [("alone", "alone", ">"), ("set by", "limit", "")]
    listing = table_of([row | {"name": _short(row["name"])} for row in by_capacity(table)], columns)
    if (hidden := len(table) - _SHOWN) <= 0:
        return listing.lines()
    first = _SHOWN if table.attrs["together"] else _SHOWN // 2
    del listing.rows[first : first + hidden]
    lines = listing.lines()
    lines.insert(first + 1, f"  ... and {hidden} more: see --json, or the page that --out writes.")
    return lines


def _short(name: str | None) -> str:
    text = " ".join((name or "").split())
    return f"{text[: _NAME_WIDTH - 3]}..." if len(text) > _NAME_WIDTH else text
