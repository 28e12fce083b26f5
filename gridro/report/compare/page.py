"""A comparison of remedies as figures and as a page."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from gridro.report.common.canvas import BLUE, GREEN, GREY, INK, RED, finish, literal, picture
from gridro.report.common.page import BAD, GOOD, MIXED, Page, Section, page_html, table_of
from gridro.report.common.studies import NO_SOLUTION, SOLVED, records, standing
from gridro.report.common.words import exact_percent
from gridro.report.compare import text
from gridro.report.compare.text import FORESIGHT, NO_CONTROL, best_row, remark
from gridro.wording import rounded

_CSV = "compare.csv"
_INCHES_A_ROW, _MARGIN_INCHES = 0.42, 1.1


def draw_energy(ax: Axes, table: pd.DataFrame) -> None:
    rows, best = records(table), best_row(table)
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


def compare_page(table: pd.DataFrame) -> str:
    about, rows, best = table.attrs, records(table), best_row(table)
    solved = [row | _texts(row) for row in rows if row["expected_cost"] is not None]
    name, height = ("Controls", "controls", ""), _MARGIN_INCHES + _INCHES_A_ROW * len(rows)
    costs = [
        name,
        ("Lost", "curtailed_fraction", ".1%"),
        ("MWh a year", "mwh", ">"),
        ("Added cost", "cost", ">"),
    ]
    rates = [name, ("Worst limit", "worst_limit_rate", ".1%"), ("All at once", "joint_rate", ".1%")]
    rates += [("Lower bound", "certified_reliability", ".1%")]
    worst = [name, ("Lowest p.u.", "min_vm_pu", ".3f"), ("Highest p.u.", "max_vm_pu", ".3f")]
    worst += [("Loading %", "max_loading_percent", ".0f")]
    sections = [
        Section(
            "Energy lost",
            "Means over the training samples. The added cost is over no control, for an hour, in the unit of "
            "the network's costs.",
            [picture(draw_energy, table, height=height)],
            table_of(solved, costs, _CSV),
        ),
        Section("What each remedy sets", bullets=[f"{row['controls']}: {remark(row)}" for row in rows]),
        Section(
            "How often the limits hold",
            f"On the held-out samples. A remedy's lower bound is at "
            f"{exact_percent(about['confidence'])} confidence, where independent samples give one.",
            [picture(draw_rates, table, height=height)],
            table_of(solved, rates, _CSV),
        ),
        Section("Worst values", "In any held-out sample.", table=table_of(solved, worst, _CSV)),
    ]
    colour = BAD if best is None else MIXED if text.misses(best, about) else GOOD
    verdict = text.compare_verdict(table)
    if best is None or best["controls"] == NO_CONTROL:  # a rule's name keeps its spelling
        verdict = verdict[0].upper() + verdict[1:]
    message = "" if best is None else remark(best)
    title = f"Remedies for {about['name']}"
    return page_html(Page(title, colour, verdict, message, text.compare_facts(table), sections), about)


def _texts(row: dict[str, float]) -> dict[str, str | None]:
    added = None if row["added_cost"] is None else rounded(row["added_cost"])
    return {"mwh": rounded(round(row["curtailed_mwh_per_year"], 3)), "cost": added}


def _finish(ax: Axes, table: pd.DataFrame, label: str) -> None:
    ax.set_yticks(range(len(table)), [literal(name).replace(",", ",\n") for name in table["controls"]])
    ax.set_ylim(len(table) - 0.5, -0.5)
    finish(ax, label, "")
