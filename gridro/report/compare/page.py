"""A comparison of remedies as figures and as a page."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from gridro.evaluation.certificate import percent_down
from gridro.grid.network.model import Grid
from gridro.report.common.breach_section import breach_section
from gridro.report.common.canvas import BLUE, GREEN, GREY, INK, RED, finish, literal, picture
from gridro.report.common.marks import breach_marks
from gridro.report.common.network import draw_map
from gridro.report.common.page import BAD, GOOD, MIXED, Page, Section, page_html, table_of, verdict_colour
from gridro.report.common.studies import NO_SOLUTION, SOLVED, records, standing
from gridro.report.common.words import Document, exact_percent
from gridro.report.compare.rows import (
    FORESIGHT,
    NO_CONTROL,
    SAME_ENERGY,
    best_row,
    ceiling_rows,
    held_out_rate,
    leading_rows,
    leads_within_ceiling,
    may_be_severe,
)
from gridro.report.compare.text import WITHIN_CEILING, cells, compare_facts, plain_heading, remark
from gridro.report.compare.verdict import compare_verdict, is_uncertified

_JSON = "compare.json"
_INCHES_A_ROW, _MARGIN_INCHES, _MAP_INCHES = 0.42, 1.1, 4.4
_OPEN_MOVES = 6  # rows of all remedies' moves that show before a click
_NAME = ("Controls", "controls", "")
_MOVE = [("Decision", "kind", ""), ("Setting", "setting", "")]
_COSTS = [("Lost", "lost", ">"), ("MWh a year", "mwh", ">"), ("Added cost", "cost", ">")]
_RATES = [("Worst limit", "worst_limit", ">"), ("All at once", "joint", ">")]
_WORST = [
    ("Lowest p.u.", "min_vm_pu", ".3f"),
    ("Highest p.u.", "max_vm_pu", ".3f"),
    ("Loading", "loading", ">"),
]


def draw_energy(ax: Axes, table: pd.DataFrame) -> None:
    rows = records(table)
    best = best_row(rows)
    colours = {FORESIGHT: GREY} | ({} if best is None else {best["controls"]: GREEN})
    lost = [100 * (row["curtailed_fraction"] or 0.0) for row in rows]
    bars = ax.barh(range(len(rows)), lost, 0.6, color=[colours.get(row["controls"], BLUE) for row in rows])
    labels = [f"{value:.1f}%" for value in lost]
    for at, row in enumerate(rows):
        if standing(row) == NO_SOLUTION and row["controls"] == NO_CONTROL:
            labels[at] = "breaks the limits"
        elif standing(row) != SOLVED:
            labels[at] = standing(row)
    ax.bar_label(bars, labels, padding=4)
    ax.set_xlim(0, 1.25 * max(*lost, 0.1))
    _finish(ax, table, "Energy lost (% of available)")


def draw_rates(ax: Axes, table: pd.DataFrame) -> None:
    places = np.arange(len(table))
    ax.plot(100 * table["worst_limit_rate"], places, "o", color=BLUE, ms=9, mfc="none", label="Worst limit")
    ax.plot(100 * table["joint_rate"], places, "o", color=INK, ms=4, label="All at once")
    if reliability := table.attrs.get("reliability"):
        ax.axvline(
            100 * reliability, color=RED, linestyle="--", lw=1, label=f"{exact_percent(reliability)} asked"
        )
    _finish(ax, table, "Held-out samples that hold (%)")


FIGURES = {"energy": draw_energy, "rates": draw_rates}


def compare_page(table: pd.DataFrame, grid: Grid | None = None) -> str:
    """With no `grid` it has no map."""
    about, rows, verdict = table.attrs, leading_rows(table), compare_verdict(table)
    best, scope = best_row(rows), ", within the ceiling" if leads_within_ceiling(about) else ""
    sections = [*_what_to_do(best), *_as_it_is(about, grid), *_remedies(rows, about, scope)]
    if leads_within_ceiling(about):
        sections.append(_in_brief(plain_heading(about), records(table), about))
    elif within := ceiling_rows(about):
        sections.append(_in_brief(WITHIN_CEILING, within, about))
    title, facts = f"Remedies for {about['name']}", compare_facts(table)
    return page_html(Page(title, _colour(best, about), *verdict, facts, sections), about)


def _colour(best: Document | None, about: Document) -> str:
    if best is None:
        return BAD
    colour = verdict_colour(held_out_rate(best, about), about["reliability"], may_be_severe(best, about))
    # Where the answer is one within the ceiling, what was asked for would have left a severe breach.
    has_catch = leads_within_ceiling(about) or is_uncertified(best, about) or best.get("battery_mwh_per_year")
    return MIXED if colour == GOOD and has_catch else colour


def _what_to_do(best: Document | None) -> Iterator[Section]:
    if best is not None and (moves := _moves([best])):
        yield Section(f"What to do: {best['controls']}", table=table_of(moves, _MOVE, _JSON))


def _as_it_is(about: Document, grid: Grid | None) -> Iterator[Section]:
    if not (breaches := about.get("breaches")):
        return
    scope = f"With no control, in all {about['samples'] + about['holdout_samples']:,} samples."
    yield breach_section("What breaks in the grid as it is", scope, breaches, about["breach_calendar"], _JSON)
    if grid is not None:
        drawn = picture(draw_map, grid, breach_marks(breaches), {}, height=_MAP_INCHES)
        yield Section("Where it breaks", pictures=[drawn])


def _remedies(rows: Sequence[Document], about: Document, scope: str) -> Iterator[Section]:
    """A chart is drawn only if it would show something."""
    solved = [row for row in rows if row["expected_cost"] is not None]
    shown = [{**cells(row, about), "bound": _bound(row)} for row in solved]
    table = pd.DataFrame(rows).astype({"worst_limit_rate": float, "joint_rate": float})
    table.attrs, height = {"reliability": about["reliability"]}, _MARGIN_INCHES + _INCHES_A_ROW * len(rows)

    if any(row["controls"] != NO_CONTROL for row in solved):
        loses = any(row["curtailed_fraction"] >= SAME_ENERGY for row in solved)
        yield Section(
            f"Energy lost{scope}",
            "Means over the training samples. The added cost is over no control, for an hour, in the unit of "
            "the network's costs.",
            [picture(draw_energy, table, height=height)] if loses else [],
            table_of(shown, [_NAME, *_COSTS]),
        )
    best = best_row(rows)  # its moves are at the top of the page
    moves = table_of(_moves([row for row in rows if row is not best]), [_NAME, *_MOVE], _JSON)
    heading = "What the other remedies do" if best and best.get("moves") else "What each remedy does"
    others = _remarks([row for row in rows if not row.get("moves")])
    yield Section(heading + scope, table=replace(moves, open_rows=_OPEN_MOVES), bullets=others)
    if not solved:
        return
    differ = len({row["joint_rate"] for row in solved}) > 1
    yield Section(
        f"How often the limits hold{scope}",
        f"On the held-out samples. A lower bound is at {exact_percent(about['confidence'])} confidence, "
        "where independent samples give one.",
        [picture(draw_rates, table, height=height)] if differ else [],
        table_of(shown, [_NAME, *_RATES, ("Lower bound", "bound", ">")]),
    )
    yield Section(f"Worst values{scope}", "In any held-out sample.", table=table_of(shown, [_NAME, *_WORST]))


def _in_brief(heading: str, rows: Sequence[Document], about: Document) -> Section:
    shown = [cells(row, about) for row in rows if row["expected_cost"] is not None]
    return Section(heading, table=table_of(shown, [_NAME, *_COSTS, *_RATES, *_WORST]), bullets=_remarks(rows))


def _remarks(rows: Sequence[Document]) -> list[str]:
    return [f"{row['controls']}: {remark(row)}" for row in rows]


def _moves(rows: Sequence[Document]) -> list[Document]:
    return [
        {"controls": row["controls"], "kind": kind, "setting": line}
        for row in rows
        for kind, lines in (row.get("moves") or {}).items()
        for line in lines
    ]


def _bound(row: Document) -> str | None:
    return None if row["certified_reliability"] is None else percent_down(row["certified_reliability"])


def _finish(ax: Axes, table: pd.DataFrame, label: str) -> None:
    ax.set_yticks(range(len(table)), [literal(name).replace(",", ",\n") for name in table["controls"]])
    ax.set_ylim(len(table) - 0.5, -0.5)
    finish(ax, label, "")
