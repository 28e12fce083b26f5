"""Hosting capacities as a map, as bars and as a page."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from gridro.errors import InputError
from gridro.report.common.canvas import (
    BLUE,
    CROWD,
    GREY,
    INK,
    RED,
    finish,
    legend_above,
    literal,
    pale,
    picture,
    strokes,
)
from gridro.report.common.layout import NUMBERED
from gridro.report.common.marks import Marks, draw_marks
from gridro.report.common.page import BAD, Page, Section, page_html, table_of, verdict_colour
from gridro.report.hosting.sizes import (
    CAPACITY,
    FIRM,
    WITHIN_CEILING,
    by_size,
    is_severe_already,
    leading_limits,
    leading_size,
    severe_rows,
    size_columns,
    size_unit,
)
from gridro.report.hosting.text import hosting_facts, hosting_verdict, seen_text

_LIGHT = ListedColormap(colormaps["viridis"](np.linspace(0.45, 1.0, 128)))  # under black numbers
_WIDE_RANGE = 10.0  # between the largest and the least capacity, from which colours are logarithmic
_LEAST_RANGE = 0.01  # of the largest size, so that colours do not enlarge what is only rounding
_NAMED_BUSES = 20
_TITLES = {CAPACITY: "Capacity", WITHIN_CEILING: "Size within the ceiling"}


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
    at, sizes = places[rows["node"]], unit.factor * rows[leading_size(table)].to_numpy()
    style: dict[str, Any] = {"s": area, "zorder": 3, "linewidths": 0.7, "rasterized": len(rows) > CROWD}
    for which, edge, label in ((np.isnan(sizes), INK, "No limit"), (sizes == 0, GREY, "No room")):
        if which.any():
            ax.scatter(at[which, 0], at[which, 1], c="white", edgecolors=edge, **style)
            ax.plot([], [], "o", color=edge, mfc="white", label=label)
    if (has_room := sizes > 0).any():
        colours = _LIGHT if numbered else "viridis"
        dots = ax.scatter(
            at[has_room, 0],
            at[has_room, 1],
            c=sizes[has_room],
            norm=_colour_scale(sizes[has_room]),
            cmap=colours,
            edgecolors=INK,
            **style,
        )
        _add_colour_bar(ax, dots, f"{_TITLES[leading_size(table)]} ({unit.prefix}W)")
    draw_marks(ax, [_limit_marks(table)], drawing.get("ends", {}), places, area)
    if numbered or len(rows) <= _NAMED_BUSES:
        _number(ax, rows["index"], at, is_inside=numbered)
    ax.margins(0.07)
    ax.set_axis_off()
    legend_above(ax)


def _number(ax: Axes, buses: pd.Series, places: np.ndarray, is_inside: bool) -> None:
    """Inside each dot, or above one that is too small."""
    offset = (0, 0) if is_inside else (0, 10)
    for number, place in zip(map(str, buses), places, strict=True):
        style: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": max(min(9, 24 / len(number)), 5)}
        ax.annotate(literal(number), place, offset, textcoords="offset points", zorder=5, **style)


def _colour_scale(sizes: np.ndarray) -> Normalize:
    low, high = sizes.min(), sizes.max()
    if high > _WIDE_RANGE * low:
        return LogNorm(low, high)
    return Normalize(min(low, (1 - _LEAST_RANGE) * high), high)


def _add_colour_bar(ax: Axes, dots: PathCollection, title: str) -> None:
    bar = ax.figure.colorbar(dots, ax=ax, location="bottom", aspect=35, pad=0.03, label=title)
    axis, (low, high) = bar.ax.xaxis, dots.get_clim()
    if isinstance(dots.norm, LogNorm):
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 1e3 * low else (1,)))
        axis.set_minor_formatter(NullFormatter())
    else:
        axis.set_major_locator(MaxNLocator(5))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))


def _limit_marks(table: pd.DataFrame) -> Marks:
    """The limit that sets most sizes first. The end of the power flow has no place."""
    known, often = table.attrs["drawing"].get("limits", {}), leading_limits(table).value_counts()
    legend = "Sets a size" if table.attrs["status"] == "feasible" else "Broken most"
    return Marks(legend, RED, [known[text] for text in often.index if text in known])


def draw_bars(ax: Axes, table: pd.DataFrame) -> None:
    leading, unit = leading_size(table), size_unit(table)
    rows = table.dropna(subset=leading).sort_values(leading)
    named, places = len(rows) <= _NAMED_BUSES, np.arange(1, len(rows) + 1)
    width, is_crowd = 0.8 if named else 1.0, len(rows) > CROWD
    sizes = unit.factor * rows[leading]
    ax.bar(places, sizes, width, color=pale(BLUE), rasterized=is_crowd, label=_TITLES[leading])
    if FIRM in rows and rows[FIRM].any():
        firm, left = unit.factor * rows[FIRM], places - width / 2
        ax.hlines(firm, left, left + width, BLUE, linewidth=2, rasterized=is_crowd, label="Firm size")
    if named:
        ax.set_xticks(places, [literal(str(bus)) for bus in rows["index"]])
    finish(ax, "Bus" if named else "Buses, from the weakest", f"Size ({unit.prefix}W)")


FIGURES = {"map": draw_map, "bars": draw_bars}


def hosting_page(table: pd.DataFrame) -> str:
    about, sections = table.attrs, []
    if drawing := about.get("drawing"):
        where = "At the network's own coordinates." if drawing["own_coordinates"] else "Not to scale."
        sections.append(Section("Map", where, [picture(draw_map, table, height=5.2)]))
    if about["status"] == "feasible":
        sections.append(_buses_section(table))
    title, (first, rest) = f"Hosting capacity of {about['name']}", hosting_verdict(table)
    page = Page(title, _colour(table), first[0].upper() + first[1:], rest, hosting_facts(table), sections)
    return page_html(page, about)


def _buses_section(table: pd.DataFrame) -> Section:
    columns = [(head.capitalize(), key, spec) for head, key, spec in size_columns(table)]
    columns = [("Bus", "index", ">"), ("Name", "name", ""), *columns]
    how = "The largest first. The sizes of one column can all be built at once, except for those alone."
    if not table.attrs["together"]:
        how = "The weakest first. Sizes do not add up: each is for that bus alone."
        columns.append(("Worst at capacity", "worst", ""))
    rows = by_size(table)
    for row in rows:
        if row.get("not_converged"):
            row["worst"] = "no power flow"
        elif row.get("worst_seen"):
            row["worst"] = seen_text([row["worst_seen"]])
    bars = [picture(draw_bars, table, height=2.8)] if (table[leading_size(table)] > 0).sum() > 1 else []
    return Section("Buses", how, bars, table_of(rows, columns, "hosting.csv"))


def _colour(table: pd.DataFrame) -> str:
    """No samples are held out, so the certificate's reliability stands in for their rate."""
    about = table.attrs
    if about["status"] != "feasible":
        return BAD
    # A study that was saved with one size never looked for severe breaches.
    is_mild = WITHIN_CEILING in table and not severe_rows(table).any()
    is_shown = about["certificate"] is not None and not about.get("narrowed_by")
    rate = about["certificate"]["reliability"] if is_shown and is_mild else None
    return verdict_colour(rate, about["reliability"], is_severe_already(table))
