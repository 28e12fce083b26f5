"""The network, with its voltages and the limits that bind, break or stand in the way."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.ticker import MaxNLocator
from scipy.spatial.distance import pdist

from gridro.documents import Index, ResultDocument, obstacles
from gridro.grid.network.model import Grid
from gridro.report.common.canvas import (
    CROWD,
    GREY,
    INK,
    PURPLE,
    RED,
    legend_above,
    literal,
    strokes,
    width_of,
)
from gridro.report.common.layout import NUMBERED, positions
from gridro.report.common.marks import NARROW, Marks, breach_marks, draw_marks, element_ends

_DISC = (11.0, 17.3)  # points across a numbered node, at least and at most
_NAME_POINTS = 6.0
_LIGHT = ListedColormap(colormaps["YlGnBu"](np.linspace(0.05, 0.6, 128)))  # under black numbers
_FULL = ListedColormap(colormaps["YlGnBu"](np.linspace(0.15, 1.0, 128)))


def draw_network(ax: Axes, document: ResultDocument, grid: Grid) -> None:
    """Of a bus's phases, the one furthest from 1 p.u. shows."""
    rows = sorted(document["buses"], key=lambda row: abs(row["vm_pu"] - 1))
    draw_map(ax, grid, solve_marks(document), {row["index"]: row["vm_pu"] for row in rows})


def draw_map(ax: Axes, grid: Grid, marks: Sequence[Marks], voltages: Mapping[Index, float]) -> None:
    """Buses are coloured by their `voltages`, if there are any."""
    places, own = positions(grid)
    count = len(places)
    size = (
        _numbered_size(ax, places) if count <= NUMBERED else float(np.clip(570 * width_of(ax) / count, 3, 40))
    )
    ends, width = grid.branches.ends, 1.2 if count <= CROWD else 0.5
    is_open = ((grid.nodes.bus < 0) & (np.bincount(ends.ravel(), minlength=count) == 1))[ends].any(axis=1)
    strokes(ax, places[ends[~is_open]], GREY, width, zorder=1)
    if is_open.any():
        strokes(ax, places[ends[is_open]], GREY, width, zorder=1, linestyle="--", label="Open at one end")
    _draw_nodes(ax, voltages, grid, places, size)
    slacks = places[grid.units.node[grid.units.slack]]
    ax.scatter(
        slacks[:, 0], slacks[:, 1], s=1.5 * size + 70, marker="s", facecolors="none", edgecolors=INK, zorder=4
    )
    ax.plot([], [], "s", color=INK, markerfacecolor="none", label="Slack")
    draw_marks(ax, marks, element_ends(grid), places, size)
    ax.margins(0.05, 0.08)
    ax.set_axis_off()
    where = "At the network's own coordinates" if own else "Schematic, not to scale"
    ax.annotate(where, (0, 0), xycoords="axes fraction", va="top", fontsize=8, color="#56606b")
    legend_above(ax)


def solve_marks(document: ResultDocument) -> list[Marks]:
    if document["objective"] is None:
        return [Marks("Limit in the way", RED, obstacles(document))]
    severe, mild = breach_marks(document.get("breaches") or [])
    return [severe, Marks("Binding limit", PURPLE, document["binding"], weight=0.4), mild]


def _numbered_size(ax: Axes, places: np.ndarray) -> float:
    """The area in square points at which the nearest two nodes about touch, with room for callouts."""
    room = 0.75 * 72 * np.array(ax.bbox.size) / ax.figure.dpi
    nearest = pdist(places * room / np.maximum(np.ptp(places, axis=0), 1e-12)).min(initial=np.inf)
    return float(np.clip(nearest, *_DISC) ** 2)


def _draw_nodes(
    ax: Axes, voltages: Mapping[Index, float], grid: Grid, places: np.ndarray, size: float
) -> None:
    """Nodes that the user never made, such as a line's open end, are not drawn."""
    real, numbered = np.flatnonzero(grid.nodes.bus >= 0), len(places) <= NUMBERED
    dots = ax.scatter(places[real, 0], places[real, 1], s=size, zorder=3, rasterized=len(places) > CROWD)
    dots.set(edgecolor=INK, linewidth=0.4 if len(places) <= CROWD else 0.0, facecolor="#dfe3e8")
    buses = grid.bus_index(grid.nodes.bus[real])
    if voltages:
        values = np.array([voltages.get(bus, np.nan) for bus in buses])
        dots.set(array=values, cmap=_LIGHT if numbered else _FULL)
        dots.set_clim(np.nanmin(values) - 5e-4, np.nanmax(values) + 5e-4)
        location = "bottom" if width_of(ax) < NARROW else "left"
        ax.figure.colorbar(
            dots,
            ax=ax,
            location=location,
            shrink=0.8,
            aspect=30,
            pad=0.02,
            label=f"Voltage at the mean{', worst phase' if grid.phases else ''} (p.u.)",
            ticks=MaxNLocator(4),
        )
    for bus, place in zip(buses, places[real], strict=True) if numbered else ():
        points, rise = min(9, 1.4 * np.sqrt(size) / len(str(bus))), 0.0
        if isinstance(bus, str) and points < _NAME_POINTS:  # a name that does not fit goes above its disc
            points, rise = _NAME_POINTS, (np.sqrt(size) + _NAME_POINTS) / 2 + 2
        style: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": points, "in_layout": False}
        ax.annotate(literal(str(bus)), place, (0, rise), textcoords="offset points", zorder=5, **style)
