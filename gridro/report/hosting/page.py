"""Hosting capacities as a map, as bars and as a page."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from gridro.errors import InputError
from gridro.report.common.canvas import BLUE, CROWD, GREY, INK, RED, finish, legend_above, picture, strokes
from gridro.report.common.layout import NUMBERED
from gridro.report.common.page import BAD, GOOD, MIXED, Page, Section, page_html, table_of
from gridro.report.hosting.text import by_capacity, hosting_facts, hosting_verdict, size_unit

_LIGHT = ListedColormap(colormaps["viridis"](np.linspace(0.45, 1.0, 128)))  # under black numbers
_WIDE_RANGE = 10.0  # between the largest and the least capacity, from which colours are logarithmic
_NAMED_BARS = 20


def draw_map(ax: Axes, table: pd.DataFrame) -> None:
    if (drawing := table.attrs.get("drawing")) is None:
        raise InputError("A map needs the table that gridro.hosting returned, with its attrs. Draw bars.")
    places, unit = np.array(drawing["places"]), size_unit(table)
    numbered = len(places) <= NUMBERED
    area = 260.0 if numbered else float(np.clip(5000 / len(places), 4, 55))
    strokes(ax, places[np.array(drawing["branches"], dtype=int).reshape(-1, 2)], GREY, 1.0, zorder=1)
    x, y = places[drawing["slacks"]].T
    ax.scatter(x, y, s=1.6 * area + 50, c="none", marker="s", edgecolors=INK, zorder=2)
    ax.plot([], [], "s", color=INK, mfc="none", label="Slack")

    # Of buses that a switch joins, the first stands for all.
    rows = table.assign(node=table["index"].map(dict(drawing["buses"]))).drop_duplicates("node")
    at, sizes = places[rows["node"]], unit.factor * rows["capacity_mw"].to_numpy()
    style: dict[str, Any] = {"s": area, "zorder": 3, "linewidths": 0.7, "rasterized": len(rows) > CROWD}
    for which, edge, label in ((np.isnan(sizes), INK, "No limit"), (sizes == 0, RED, "None")):
        if which.any():
            ax.scatter(at[which, 0], at[which, 1], c="white", edgecolors=edge, **style)
            ax.plot([], [], "o", color=edge, mfc="white", label=label)
    if (has_room := sizes > 0).any():
        low, high = sizes[has_room].min(), sizes[has_room].max()
        norm = LogNorm(low, high) if high > _WIDE_RANGE * low else Normalize(0.0, high)
        colours = _LIGHT if numbered else "viridis"
        dots = ax.scatter(
            at[has_room, 0],
            at[has_room, 1],
            c=sizes[has_room],
            norm=norm,
            cmap=colours,
            edgecolors=INK,
            **style,
        )
        bar = ax.figure.colorbar(
            dots, ax=ax, location="bottom", aspect=35, pad=0.03, label=f"Capacity ({unit.prefix}W)"
        )
        if isinstance(norm, LogNorm):
            bar.ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 1e3 * low else (1,)))
            bar.ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
            bar.ax.xaxis.set_minor_formatter(NullFormatter())
    for bus, place in zip(rows["index"], at, strict=True) if numbered else ():
        ax.annotate(str(bus), place, ha="center", va="center", fontsize=min(9, 24 / len(str(bus))), zorder=4)
    ax.margins(0.07)
    ax.set_axis_off()
    legend_above(ax)


def draw_bars(ax: Axes, table: pd.DataFrame) -> None:
    rows, unit = table.dropna(subset="capacity_mw").sort_values("capacity_mw"), size_unit(table)
    named = len(rows) <= _NAMED_BARS
    sizes = unit.factor * rows["capacity_mw"]
    ax.bar(
        np.arange(1, len(rows) + 1), sizes, 0.8 if named else 1.0, color=BLUE, rasterized=len(rows) > CROWD
    )
    if named:
        ax.set_xticks(np.arange(1, len(rows) + 1), rows["index"].astype(str))
    finish(ax, "Bus" if named else "Buses, from the weakest", f"Capacity ({unit.prefix}W)")


FIGURES = {"map": draw_map, "bars": draw_bars}


def hosting_page(table: pd.DataFrame) -> str:
    about = table.attrs
    where = "At the network's own coordinates." if about["drawing"]["own_coordinates"] else "Not to scale."
    columns = [("Bus", "index", "d"), ("Capacity", "capacity", ">"), ("Alone", "alone", ">")]
    columns += [("Set by", "limit", ""), ("Name", "name", "")]
    how = "The largest first. These sizes can all be built at once."
    if not about["together"]:
        how = "The weakest first. Capacities do not add up: each is for that bus alone."
    bars = [picture(draw_bars, table, height=2.6)] if (table["capacity_mw"] > 0).sum() > 1 else []
    sections = [
        Section("Map", where, [picture(draw_map, table, height=5.2)]),
        Section("Buses", how, bars, table_of(by_capacity(table), columns, "hosting.csv")),
    ]
    colour = BAD if about["status"] != "feasible" else GOOD if about["certificate"] else MIXED
    title, verdict = f"Hosting capacity of {about['name']}", hosting_verdict(table)
    verdict = verdict[0].upper() + verdict[1:]
    return page_html(Page(title, colour, verdict, "", hosting_facts(table), sections), about)
