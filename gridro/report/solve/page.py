"""The page of a solve, and its figures by name."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from gridro.documents import Extreme, LimitFacts, Rates, ResultDocument, Row, obstacles
from gridro.errors import some
from gridro.grid.network.model import Grid
from gridro.grid.network.outages import in_words
from gridro.report.common.breach_section import breach_section
from gridro.report.common.calendar import draw_calendar
from gridro.report.common.canvas import Drawing, picture
from gridro.report.common.network import draw_network, solve_marks
from gridro.report.common.page import Section, page_html, table_of
from gridro.report.common.words import Document, exact_percent, in_unit, named, rate_text, with_phase
from gridro.report.solve.bands import draw_loading, draw_setpoints, draw_voltage, rated_branches
from gridro.report.solve.breaches import reservation, tested_rates
from gridro.report.solve.curves import draw_curves
from gridro.report.solve.decision_sections import rule_sections, setpoint_section
from gridro.report.solve.facts import priced_buses, rate_texts, shadow_price_text
from gridro.report.solve.verdict import solve_verdict
from gridro.wording import counted

FIGURES: dict[str, Drawing] = {
    "network": draw_network,
    "voltage": draw_voltage,
    "loading": draw_loading,
    "setpoints": draw_setpoints,
    "curves": draw_curves,
    "breaches": lambda ax, document, _: draw_calendar(ax, document["breach_calendar"]),
}
_LIMIT = [("Limit", "limit", ""), ("Name", "name", ""), ("Bound", "bound", ".5g")]
_UNIT = ("Unit", "unit", "")


def solve_page(document: ResultDocument, grid: Grid) -> str:
    sections = [_network(document, grid)]
    if document["objective"] is not None:
        if reservation(document.get("breaches"), tested_rates(document)):
            sections = [*_breaches(document), *sections, *rule_sections(document)]
        else:
            sections = [*rule_sections(document), *sections, *_breaches(document)]
        sections += _states(document, grid)
        sections += [setpoint_section(document, grid), *_prices(document)]
        sections += [*_rates(document), *_worst_seen(document), *_outages(document)]
    return page_html(replace(solve_verdict(document), sections=sections), document)


def _breaches(document: ResultDocument) -> Iterator[Section]:
    breaches, calendar = document.get("breaches"), document.get("breach_calendar")
    if breaches or calendar:
        tested = tested_rates(document)
        scope = f"With these setpoints, in all {sum(rates['samples'] for rates in tested)} samples"
        scope += ", training and held out." if len(tested) > 1 else "."
        yield breach_section("Limits that break", scope, breaches or [], calendar, "result.json")


def _worded(rows: Sequence[Document], target: float | None, *keys: str) -> list[Row]:
    """The same rows, with their rates as text."""
    return [
        {**row, **{key: rate_text(row[key], target) for key in keys if row.get(key) is not None}}
        for row in rows
    ]


def _network(document: ResultDocument, grid: Grid) -> Section:
    target = document["reliability"]
    drawn = [picture(draw_network, document, grid, height=_network_height(document, grid))]
    size = f"{len(grid.buses)} buses and {len(grid.branches)} branches."
    if len(grid.buses) > (grid.nodes.bus >= 0).sum():
        size += " Buses that a closed switch joins are drawn as one."
    if document["objective"] is None:
        columns = [*_LIMIT, ("At best", "value", ".5g"), _UNIT, ("Holds in", "rate", ">")]
        table = table_of(_worded(obstacles(document), target, "rate"), columns, "result.json")
        return Section("Network and limits in the way", size, drawn, table)
    columns = [*_LIMIT, ("At the mean", "at_mean", ".5g"), _UNIT, ("Holds in training", "rate", ">")]
    rows = [{**row, "price": shadow_price_text(row)} for row in document["binding"]]
    if not rows:
        size += " No limit binds."
    elif any(row["price"] for row in rows):
        size += " A shadow price is what an hour would cost less if the limit were eased by the step named."
    table = table_of(_worded(rows, target, "rate"), [*columns, ("Shadow price", "price", ">")], "result.json")
    return Section("Network and binding limits", size, drawn, table)


def _network_height(document: ResultDocument, grid: Grid) -> float:
    """Inches. Many callouts need the room as much as many buses do."""
    marked = {limit["limit"] for group in solve_marks(document) for limit in group.limits}
    return 4.4 if len(grid.nodes) <= 20 and len(marked) <= 1 else 5.2


def _states(document: ResultDocument, grid: Grid) -> Iterator[Section]:
    bands = ""
    if document["buses"][0]["band"] is not None:
        source = "held-out" if document["holdout"] else "training"
        bands = (
            f"By AC power flow on the {source} samples. A strong band runs from the 5% to the 95% "
            "quantile, and a faint one over all values. No control means the network's own setpoints."
        )
        if document["buses"][0]["no_control_band"] is None:
            bands += " Those give no power flow here, so they have no band."
    yield Section("Voltages", bands, [picture(draw_voltage, document, grid)])
    if rated_branches(document):
        yield Section("Branch loading", "", [picture(draw_loading, document, grid)])


def _prices(document: ResultDocument) -> Iterator[Section]:
    if priced := priced_buses(document):
        columns = [("Bus", "index", ""), ("Name", "name", ""), ("Price per MWh", "price_per_mw", "z.4f")]
        text = "What one more MW of load at a bus would cost for an hour, in the network's cost units."
        yield Section("Nodal prices", text, table=table_of(priced, columns, "result.json"))


def _rates(document: ResultDocument) -> Iterator[Section]:
    target = document["reliability"]
    rows = [_rate_row(label, rates, target) for label, rates in _sets(document).items()]
    if not rows:
        return
    columns = [
        ("Samples", "set", ""),
        ("Count", "samples", "d"),
        ("Worst limit", "worst_limit", ">"),
        ("Mean over limits", "mean_limit_rate", ">"),
        ("All at once", "joint", ">"),
        ("Hard limits", "hard_limit_rate", ">"),
        ("No power flow", "not_converged", "d"),
    ]
    text = f"Brackets hold {exact_percent(document['confidence'])} confidence intervals."
    certificate = document["holdout"].get("certificate") if document["holdout"] else None
    if certificate and certificate["block"]:
        text += f" They count whole {certificate['block']} as independent, and not single samples."
    if document["training"]:
        text += " The setpoints were fitted to the training samples, so those rates get none."
    rows = _worded(rows, target, "mean_limit_rate", "hard_limit_rate")
    yield Section("How often the limits hold", text, table=table_of(rows, columns, "result.json"))
    tested = document["holdout"] or document["training"]
    if tested and tested["most_broken"] and "breaches" not in tested:  # as in an early result
        columns = [*_LIMIT, ("Worst value", "worst", ".5g"), _UNIT, ("Holds in", "rate", ">")]
        heading = f"Limits broken most, {'held out' if document['holdout'] else 'in training'}"
        yield Section(
            heading, table=table_of(_worded(tested["most_broken"], target, "rate"), columns, "result.json")
        )


def _sets(document: ResultDocument) -> dict[str, Rates]:
    sets = {
        "Held out": document["holdout"],
        "Training": document["training"],
        "No control": document["no_control"],
    }
    return {label: rates for label, rates in sets.items() if rates}


def _rate_row(label: str, rates: Rates, target: float | None) -> Row:
    worst, joint = rate_texts(rates, target, intervals=label != "Training")
    return {**rates, "set": label, "worst_limit": worst, "joint": joint}


def _worst_seen(document: ResultDocument) -> Iterator[Section]:
    def text(extreme: Extreme | None, unit: str) -> str:
        return (
            f"{in_unit(extreme['value'], unit)} at {with_phase(named(extreme), extreme)}" if extreme else ""
        )

    rows = [
        {
            "Samples": label,
            "Highest voltage": text(seen["max_vm_pu"], "p.u."),
            "Lowest voltage": text(seen["min_vm_pu"], "p.u."),
            "Highest loading": text(seen["max_loading_percent"], "%"),
        }
        for label, rates in _sets(document).items()
        if (seen := rates.get("worst_seen"))
    ]
    if rows:
        columns = [(heading, heading, "") for heading in rows[0]]
        scope = "With no outage." if document["outages"] else ""
        yield Section("Worst values seen", scope, table=table_of(rows, columns, "result.json"))


def _outages(document: ResultDocument) -> Iterator[Section]:
    """Those in which a limit binds or breaks come first."""
    if not document["outages"]:
        return
    names = {f"{row['element']}.{row['index']}": row["name"] for row in document["branches"]}
    tested = document["holdout"] or document["training"]
    broken = document.get("breaches") or (tested["most_broken"] if tested else [])
    rows = [
        {
            "outage": in_words(outage),
            "name": names.get(outage),
            "binding": _limits_in(outage, document["binding"]),
            "broken": _limits_in(outage, broken),
        }
        for outage in document["outages"]
    ]
    rows.sort(key=lambda row: (not row["binding"], not row["broken"]))
    columns = [("Out", "outage", ""), ("Name", "name", ""), ("Binding", "binding", "")]
    table = table_of(rows, [*columns, ("Broken", "broken", "")], "result.json")
    yield Section(
        "Outages", f"{counted(len(rows), 'outage')}, one at a time, with the same decisions.", table=table
    )


def _limits_in(outage: str, limits: Sequence[LimitFacts]) -> str:
    found = [row for row in limits if row.get("outage") == outage]
    return some(f"{row['element']} {row['index']} {row['quantity']}" for row in found)
