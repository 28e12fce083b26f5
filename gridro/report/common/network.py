"""The network, with its voltages and the limits that bind or stand in the way."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.ticker import MaxNLocator
from scipy.spatial.distance import pdist

from gridro.documents import LimitFacts, ResultDocument, obstacles
from gridro.grid.network.model import Grid
from gridro.report.common.canvas import CROWD, GREY, INK, RED, legend_above, literal, strokes, width_of
from gridro.report.common.layout import NUMBERED, positions

_CALLOUTS = 10
_DISC = (11.0, 17.3)  # points across a numbered node, at least and at most
_NARROW = 5.0  # inches of axes below which the colour bar goes underneath
_LIGHT = ListedColormap(colormaps["YlGnBu"](np.linspace(0.05, 0.6, 128)))  # under black numbers
_FULL = ListedColormap(colormaps["YlGnBu"](np.linspace(0.15, 1.0, 128)))


def draw_network(ax: Axes, document: ResultDocument, grid: Grid) -> None:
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
    _draw_nodes(ax, document, grid, places, size)
    slacks = places[grid.units.node[grid.units.slack]]
    ax.scatter(
        slacks[:, 0], slacks[:, 1], s=1.5 * size + 70, marker="s", facecolors="none", edgecolors=INK, zorder=4
    )
    ax.plot([], [], "s", color=INK, markerfacecolor="none", label="Slack")
    if document["objective"] is None:
        _mark(ax, obstacles(document), "Limit in the way", grid, places, size)
    else:
        _mark(ax, document["binding"], "Binding limit", grid, places, size)
    ax.margins(0.05, 0.08)
    ax.set_axis_off()
    where = "At the network's own coordinates" if own else "Schematic, not to scale"
    ax.annotate(where, (0, 0), xycoords="axes fraction", va="top", fontsize=8, color="#56606b")
    legend_above(ax)


def _numbered_size(ax: Axes, places: np.ndarray) -> float:
    """The area in square points at which the nearest two nodes about touch, with room for callouts."""
    room = 0.75 * 72 * np.array(ax.bbox.size) / ax.figure.dpi
    nearest = pdist(places * room / np.maximum(np.ptp(places, axis=0), 1e-12)).min(initial=np.inf)
    return float(np.clip(nearest, *_DISC) ** 2)


def _draw_nodes(ax: Axes, document: ResultDocument, grid: Grid, places: np.ndarray, size: float) -> None:
    """Nodes that the user never made, such as a line's open end, are not drawn."""
    real, numbered = np.flatnonzero(grid.nodes.bus >= 0), len(places) <= NUMBERED
    dots = ax.scatter(places[real, 0], places[real, 1], s=size, zorder=3, rasterized=len(places) > CROWD)
    dots.set(edgecolor=INK, linewidth=0.4 if len(places) <= CROWD else 0.0, facecolor="#dfe3e8")
    if voltages := {row["index"]: row["vm_pu"] for row in document["buses"]}:
        values = np.array([voltages[bus] for bus in grid.nodes.bus[real]])
        dots.set(array=values, cmap=_LIGHT if numbered else _FULL)
        dots.set_clim(values.min() - 5e-4, values.max() + 5e-4)
        location = "bottom" if width_of(ax) < _NARROW else "left"
        ax.figure.colorbar(
            dots,
            ax=ax,
            location=location,
            shrink=0.8,
            aspect=30,
            pad=0.02,
            label="Voltage at the mean (p.u.)",
            ticks=MaxNLocator(4),
        )
    for node in real if numbered else ():
        number = str(grid.nodes.bus[node])
        points = min(9, 1.4 * np.sqrt(size) / len(number))
        ax.annotate(
            number, places[node], ha="center", va="center", fontsize=points, zorder=5, in_layout=False
        )


def _mark(
    ax: Axes, limits: Sequence[LimitFacts], label: str, grid: Grid, places: np.ndarray, size: float
) -> None:
    """Ring each limit's node or colour its branch, and name the first few in the margin."""
    if not limits:
        return
    ends, ring = _ends(grid), min(1.5 * size + 40, 7 * size)
    spans = places[np.array([ends[limit["element"], limit["index"]] for limit in limits])]
    at_node = (spans[:, 0] == spans[:, 1]).all(axis=1)
    strokes(ax, spans[~at_node], RED, 3.0, zorder=2)
    ax.scatter(
        spans[at_node, 0, 0],
        spans[at_node, 0, 1],
        s=ring,
        facecolors="none",
        edgecolors=RED,
        linewidths=min(ring / 25, 1.6),
        zorder=4,
    )
    if len(limits) > _CALLOUTS:
        label += f", the first {_CALLOUTS} of {len(limits)} named"
    ax.plot([], [], "o-", color=RED, markerfacecolor="white", label=label)

    targets = spans[:_CALLOUTS].mean(axis=1)
    heights = (targets[:, 1] - places[:, 1].min()) / (np.ptp(places[:, 1]) or 1.0)
    for at, height in enumerate(_spread(0.07 + 0.86 * heights, 0.1)):
        bow = -0.08 if height > 0.5 else 0.08  # towards the middle, so as not to pass for a branch
        gap = np.sqrt(ring) / 2 * at_node[at]
        ax.annotate(
            _callout(limits[at], is_narrow=width_of(ax) < _NARROW),
            targets[at],
            (1.02, height),
            textcoords="axes fraction",
            va="center",
            fontsize=9,
            color=RED,
            zorder=2,
            arrowprops={
                "arrowstyle": "-",
                "connectionstyle": f"arc3,rad={bow}",
                "color": RED,
                "lw": 0.6,
                "ls": ":",
                "relpos": (0, 0.5),
                "shrinkB": gap,
            },
        )


def _callout(limit: LimitFacts, is_narrow: bool) -> str:
    """An outage goes on a second line. With none, the quantity does where room is short."""
    text, element = literal(limit["limit"]), f"{limit['element']} {limit['index']}"
    if "outage" in limit:
        return text.replace(" with ", "\nwith ", 1)
    return text.replace(f"{element} ", f"{element}\n", 1) if is_narrow else text


def _ends(grid: Grid) -> dict[tuple[str, int], tuple[int, int]]:
    """The two nodes of each branch, and the one of each bus and unit twice."""
    units, branches = grid.units, grid.branches
    ends = {("bus", bus): (node, node) for bus, node in grid.buses.tolist()}
    for table, nodes in ((units, np.column_stack([units.node] * 2)), (branches, branches.ends)):
        keys = zip(table.element, table.index.tolist(), strict=True)
        ends.update(zip(keys, map(tuple, nodes.tolist()), strict=True))
    return ends


def _spread(wanted: np.ndarray, gap: float) -> np.ndarray:
    """Heights in [0, 1] near those wanted, in the same order and at least `gap` apart."""
    order, steps = np.argsort(wanted, kind="stable"), gap * np.arange(len(wanted))
    heights = np.empty(len(wanted))
    heights[order] = np.minimum(np.maximum.accumulate(wanted[order] - steps), 0.97 - steps[-1]) + steps
    return heights
