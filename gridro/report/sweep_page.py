"""The figures and the page of a sweep."""

from collections.abc import Iterator
from functools import partial
from itertools import cycle
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from gridro.report.canvas import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PURPLE,
    Drawing,
    finish,
    literal,
    nothing,
    picture,
)
from gridro.report.page import BAD, GOOD, MIXED, Page, Section, footer_of, page_html, table_of
from gridro.report.sweep_text import RATES, condensed, spread_text, sweep_facts, sweep_lines, sweep_verdict

_STYLES = {
    "dro": (BLUE, "o"),
    "naive": (ORANGE, "s"),
    "joint": (GREEN, "^"),
    "moment": (PURPLE, "D"),
    "nominal": (INK, "X"),
}
_K = "k (training samples in which the limits must hold)"
_COST = "Cost (the objective's units)"
_EMPTY = "No point has a solution."


def draw_tradeoff(ax: Axes, table: pd.DataFrame) -> None:
    if table["objective"].isna().all():
        return nothing(ax, _EMPTY)
    for rows, style in _methods(table):
        ax.plot(100 * rows["worst_limit_rate"], rows["objective"], **style)
        low, high = 100 * rows["worst_limit_low"], 100 * rows["worst_limit_high"]
        ax.hlines(rows["objective"], low, high, style["color"], alpha=0.35)
    ax.ticklabel_format(useOffset=False)
    finish(ax, "Worst limit holds (% of held-out samples)", _COST)


def draw_cost(ax: Axes, table: pd.DataFrame) -> None:
    if table["objective"].isna().all():
        return nothing(ax, _EMPTY)
    _against_k(ax, table, "objective", "objective", 1.0)
    finish(ax, _K, _COST)


def draw_rate(rate: str, ax: Axes, table: pd.DataFrame) -> None:
    """k/S and p* concern one limit at a time, so they stand beside the joint rate for comparison alone."""
    _against_k(ax, table, f"{rate}_rate", rate, 100.0)
    theory = table.groupby("k")[["k_over_s", "bound"]].max()
    for column, label, dashes in (("k_over_s", "k/S", ":"), ("bound", "p*(k, S)", "--")):
        if theory[column].notna().any():
            marker = "_" if len(theory) == 1 else ""
            ax.plot(
                theory.index, 100 * theory[column], color=INK, lw=1, ls=dashes, marker=marker, label=label
            )
    finish(ax, _K, f"{RATES[rate]} (% of held-out samples)")


FIGURES: dict[str, Drawing] = {
    "tradeoff": draw_tradeoff,
    "cost": draw_cost,
    **{rate: partial(draw_rate, rate) for rate in RATES},
}


def sweep_page(table: pd.DataFrame) -> str:
    about, solved, lines = table.attrs, table["objective"].count(), sweep_lines(table)
    columns = [(head, head, "" if head in ("Method", "Status") else ">") for head in lines[0]]
    sections = []
    if solved:
        theory = "p*(k, S) is the bound of Brock et al. on each limit alone, and k/S its share in training."
        sections += [
            Section(
                "Cost against reliability",
                f"One mark for each k. {spread_text(table)}",
                [picture(draw_tradeoff, table)],
            ),
            Section("Cost against k", "", [picture(draw_cost, table, height=3.6)]),
            Section("Held-out rates against k", theory, [picture(FIGURES[rate], table) for rate in RATES]),
        ]
    sections.append(Section("Points", spread_text(table), table=table_of(lines, columns, "sweep.csv")))
    if solved < len(table):
        unsolved = (
            table[table["objective"].isna()].astype({"k": "string"}).fillna({"k": ""}).to_dict("records")
        )
        columns = [
            ("Method", "method", ""),
            ("k", "k", ">"),
            ("Repeat", "repeat", "d"),
            ("Why", "message", ""),
        ]
        sections.append(Section("Points with no solution", table=table_of(unsolved, columns, "sweep.csv")))
    if about["notes"]:
        sections.append(Section("Assumptions and notes", bullets=about["notes"]))
    colour = GOOD if solved == len(table) else MIXED if solved else BAD
    title, footer = f"Sweep of {about['name']}", footer_of(about["provenance"])
    return page_html(Page(title, colour, sweep_verdict(table), "", sweep_facts(table), sections, footer))


def _methods(table: pd.DataFrame) -> Iterator[tuple[pd.DataFrame, dict[str, Any]]]:
    """Each method's marks are hollow and smaller than the last one's, since methods often coincide."""
    groups = condensed(table).astype({"k": float}).groupby("method", sort=False)
    for (method, rows), size in zip(groups, cycle((8.0, 4.5, 6.5)), strict=False):
        colour, marker = _STYLES.get(method, (GREY, "v"))
        style = {"color": colour, "marker": marker, "ms": size, "mfc": "none", "lw": 1.3}
        yield rows.sort_values("k"), style | {"label": literal(method)}


def _against_k(ax: Axes, table: pd.DataFrame, value: str, spread: str, scale: float) -> None:
    for rows, style in _methods(table):
        if rows["k"].notna().any():
            ax.plot(rows["k"], scale * rows[value], **style)
            low, high = scale * rows[f"{spread}_low"], scale * rows[f"{spread}_high"]
            ax.fill_between(rows["k"], low, high, color=style["color"], alpha=0.18, linewidth=0)
        elif rows[value].notna().any():
            ax.axhline(scale * rows[value].iloc[0], color=GREY, linestyle="-.", label=style["label"])
    ax.ticklabel_format(useOffset=False)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
