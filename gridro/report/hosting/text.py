"""Hosting capacities in words."""

from collections.abc import Iterable, Sequence

import pandas as pd

from gridro.documents import Breach, Extremes, Index
from gridro.errors import some
from gridro.evaluation.ceiling import LOADING_FACTOR, VOLTAGE_EXCESS
from gridro.grid.network.outages import in_words
from gridro.io.findings import counted
from gridro.report.common.breaches import breach_text, severe_text
from gridro.report.common.narrowing import narrowing_text
from gridro.report.common.page import table_of
from gridro.report.common.screen import screen_with_table
from gridro.report.common.words import Document, Fact, exact_percent
from gridro.report.hosting.sizes import (
    CAPACITY,
    FIRM,
    by_size,
    is_severe_already,
    leading_limits,
    leading_size,
    severe_rows,
    size_columns,
    size_text,
    size_unit,
)
from gridro.wording import rounded

_SHOWN = 16  # buses on the terminal: beyond that, the weakest and the strongest
_NAME_WIDTH = 24
_PLACES = r"^(?!no power)(\S+) \S+(?: phase \d)?| -?\d+"  # in a limit's text, where they follow its table


def hosting_verdict(table: pd.DataFrame) -> tuple[str, str]:
    """The first sentence with no capital, and what follows it, each sentence after a space."""
    about, how, rest = table.attrs, "", ""
    what = "new load" if about["load"] else "new generation"
    if is_severe_already(table):
        how = how_severe(about["breaches"], about["not_converged"], about["samples"])
    if about["status"] != "feasible" and how:
        first = f"the grid already fails with a severe breach, so there is no room for {what}: {how}."
    elif about["status"] != "feasible":
        first = f"the grid already fails, so there is no room for {what}."
    elif how:
        first = f"the grid has a severe breach already, so no {what} is within the ceiling: {how}."
        rest = f" By the reliability alone, {_sizes_text(table, what)}."
    elif severe_rows(table).any():
        first = f"{_sizes_text(table, f'{what} without a severe breach')}."
        rest = f" {_beyond_the_ceiling(table)} would keep the reliability, but with a severe breach."
    else:
        first = f"{_sizes_text(table, what)}."
    return first, rest + narrowing_text(about)


def how_severe(breaches: Sequence[Breach], not_converged: int, samples: int) -> str:
    """A clause. Samples with no power flow come first, since they may hide the worst breach."""
    if not_converged:
        return f"no power flow is found in {not_converged:,} of {samples:,} samples"
    return severe_text(breaches)


def _sizes_text(table: pd.DataFrame, what: str) -> str:
    sizes, unit = table[leading_size(table)].dropna(), size_unit(table)
    if sizes.empty:
        return f"{what} reaches no limit at {'these buses' if len(table) > 1 else 'this bus'}"
    least, most = size_text(sizes.min(), unit), size_text(sizes.max(), unit)
    if len(sizes) == 1:
        return f"bus {table.loc[sizes.index[0], 'index']} can take {most} of {what}"
    if table.attrs["together"]:
        return f"{len(sizes)} buses together can take {size_text(sizes.sum(), unit)} of {what}"
    if least == most:
        return f"a bus can take {most} of {what}"
    return f"a bus can take {least} to {most} of {what}, and the median is {size_text(sizes.median(), unit)}"


def _beyond_the_ceiling(table: pd.DataFrame) -> str:
    """The sizes that the reliability alone allows, as a sentence's subject."""
    is_severe, sized = severe_rows(table), table[table[leading_size(table)].notna()]
    if len(sized) > 1 and not table.attrs["together"]:
        return f"At {counted(int(is_severe.sum()), 'bus')}, more"
    if sized[CAPACITY].isna().any():
        return "Any larger size"
    return f"Up to {size_text(sized[CAPACITY].sum(), size_unit(table))}"


def hosting_facts(table: pd.DataFrame) -> list[Fact]:
    about = table.attrs
    if about["status"] != "feasible":
        facts = [("As it is", about["message"]), *_security_facts(about)]
        if len(often := table["limit"].value_counts()):
            facts.append(("Broken most", _broken_most(often.index[0], about.get("breaches", []))))
        return [*facts, ("Next", "Find a remedy with gridro compare, or lower --reliability.")]
    facts = [_new_unit(about), *_security_facts(about), ("As it is", about["message"])]
    if about.get("breaches") and not is_severe_already(table):
        facts.append(("", f"At worst, {breach_text(about['breaches'][0])}."))
    if len(table) > _SHOWN and len(limits := leading_limits(table).dropna()):
        kinds = limits.str.replace(_PLACES, r"\1", regex=True).value_counts()
        facts.append(
            ("Set by", some((f"{kind} at {counted(count, 'bus')}" for kind, count in kinds.items()), 4))
        )
    if FIRM in table:
        facts += [("Firm", _firm_text(about)), ("Ceiling", _ceiling_text(table))]
    facts.append(("Capacity", _reliability_text(about)))
    if "worst_seen" in table and (seen := seen_text(table["worst_seen"].dropna())):
        where = " in the intact network" if about["outages"] else ""
        facts.append(("Worst seen", f"at capacity{where}, {seen}"))
    return facts


def seen_text(seen: Iterable[Extremes]) -> str:
    """The worst of all these. It is empty if there is none."""
    seen = list(seen)
    lowest = [extreme["value"] for each in seen if (extreme := each["min_vm_pu"])]
    highest = [extreme["value"] for each in seen if (extreme := each["max_vm_pu"])]
    loadings = [extreme["value"] for each in seen if (extreme := each["max_loading_percent"])]
    parts = [f"{min(lowest):.3f} to {max(highest):.3f} p.u."] if lowest else []
    if loadings:
        parts.append(f"loading {rounded(max(loadings))}%")
    return ", ".join(parts)


def _new_unit(about: Document) -> Fact:
    shape = "at full power in every sample"
    if about["profile"].strip().lower() != "flat":
        shape = f"its size times {about['profile']}, scaled to a peak of 1"
    rules = f", with {', '.join(about['controls'])}" if about["controls"] else ""
    where = "" if about["together"] else ", at one bus at a time"
    if "phase" in about:
        where += ", on all its phases" if about["phase"] == "all" else f", on phase {about['phase']}"
    return "New load" if about["load"] else "New plant", f"{shape}{rules}{where}"


def _security_facts(about: Document) -> list[Fact]:
    given, facts = about.get("security", {}), []
    if outages := about.get("outages"):
        loading = f", with loading up to {given['outage_loading']:g}%" if given["outage_loading"] else ""
        facts.append(("Outages", f"also with any one of these out{loading}: {some(map(in_words, outages))}"))
    if given.get("enforce_q_lims"):
        facts.append(("Generators", "stay at their Q limits, and let their voltage go"))
    return facts


def _broken_most(limit: str, breaches: Sequence[Breach]) -> str:
    return next((breach_text(breach) for breach in breaches if breach["limit"] == limit), limit)


def _firm_text(about: Document) -> str:
    if about["joint_rate"] < 1:
        return "no size is, since a limit breaks with nothing new"
    return "no limit breaks in any of the samples"


def _ceiling_text(table: pd.DataFrame) -> str:
    given = table.attrs["security"]
    loading = f"{LOADING_FACTOR} times a loading limit"
    voltage = f"{VOLTAGE_EXCESS} p.u. past a voltage limit"
    if given["hard_loading"] is not None:
        loading = f"the hard loading of {given['hard_loading']:g}%"
    if given["hard_voltage"] is not None:
        voltage = "the hard voltages of {:g} and {:g} p.u.".format(*given["hard_voltage"])
    if severe_rows(table).any() or is_severe_already(table):
        return f"a breach is severe beyond {loading}, or {voltage}"
    return f"at capacity, no sample goes beyond {loading}, or {voltage}"


def _reliability_text(about: Document) -> str:
    held = f"all limits hold at once in at least {about['k']:,} of {about['samples']:,} samples"
    reliability, confidence = exact_percent(about["reliability"]), exact_percent(about["confidence"])
    if (certificate := about["certificate"]) is None:
        return f"a reliability of {reliability} was asked, and is not certified: {held}"
    return (
        f"a reliability of {reliability} for each bus in the long run, at {confidence} confidence if the "
        f"{certificate['block'] or 'samples'} are independent: {held}"
    )


def hosting_summary(table: pd.DataFrame) -> str:
    about = table.attrs
    lines = _table_lines(table) if about["status"] == "feasible" else []
    head = f"{about['name']}: {''.join(hosting_verdict(table))}"
    return screen_with_table(head, lines, hosting_facts(table), about)


def _table_lines(table: pd.DataFrame) -> list[str]:
    columns = [("bus", "index", ">"), ("name", "name", ""), *size_columns(table)]
    listing = table_of([row | {"name": _short(row["name"], row["index"])} for row in by_size(table)], columns)
    if (hidden := len(table) - _SHOWN) <= 0:
        return listing.lines()
    first = _SHOWN if table.attrs["together"] else _SHOWN // 2
    del listing.rows[first : first + hidden]
    lines = listing.lines()
    lines.insert(first + 1, f"  ... and {hidden} more: see --json, or the page that --out writes.")
    return lines


def _short(name: str | None, index: Index) -> str:
    text = "" if name == index else " ".join((name or "").split())
    return f"{text[: _NAME_WIDTH - 3]}..." if len(text) > _NAME_WIDTH else text
