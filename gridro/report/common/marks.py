"""Limits on a map of the network: a ring on a bus, a stroke on a branch, and a name in the margin."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes

from gridro.documents import Breach, Index, LimitFacts
from gridro.grid.network.model import Grid
from gridro.report.common.canvas import AMBER, RED, literal, strokes, width_of
from gridro.wording import label

NARROW = 5.0  # inches of axes below which room is short
_CALLOUTS = 10
_MILD_CALLOUTS = 3  # a whole feeder may be a little over its voltage, and the table names it all

Ends = Mapping[str, Sequence[int]]  # the two nodes of elements, by labels such as "line 3"


@dataclass(frozen=True)
class Marks:
    """Limits that are marked alike."""

    legend: str
    colour: str
    limits: Sequence[LimitFacts]
    weight: float = 1.0  # of rings and strokes. Lighter ones show on top of others at the same place.
    most_named: int = _CALLOUTS


def bus_nodes(grid: Grid) -> list[tuple[Index, int]]:
    """Each bus as the user knows it, and its node."""
    return list(zip(grid.bus_index(grid.buses[:, 0]).tolist(), grid.buses[:, 1].tolist(), strict=True))


def element_ends(grid: Grid) -> dict[str, list[int]]:
    """The two nodes of each branch, and the one of each bus and unit twice. JSON can carry it."""
    units, branches = grid.units, grid.branches
    ends = {f"bus {bus}": [node, node] for bus, node in bus_nodes(grid)}
    for table, nodes in ((units, np.column_stack([units.node] * 2)), (branches, branches.ends)):
        labels = (f"{element} {index}" for element, index in zip(table.element, table.index, strict=True))
        ends.update(zip(labels, nodes.tolist(), strict=True))
    return ends


def breach_marks(breaches: Sequence[Breach]) -> tuple[Marks, Marks]:
    """The severe ones, and the others. Each element is marked for its worst alone."""
    worst: dict[str, Breach] = {}
    for breach in breaches:
        worst.setdefault(label(breach), breach)
    mild = [breach for breach in worst.values() if not breach["severe"]]
    return (
        Marks("Severe breach", RED, [breach for breach in worst.values() if breach["severe"]]),
        Marks("Breaks at times", AMBER, mild, most_named=_MILD_CALLOUTS),
    )


def draw_marks(ax: Axes, groups: Sequence[Marks], ends: Ends, places: np.ndarray, size: float) -> None:
    """On a map with nodes of this `size` at these (n, 2) places. The first few limits are named."""
    ring = min(1.5 * size + 40, 7 * size)
    named: dict[str, tuple[LimitFacts, str]] = {}
    for group in groups:
        if not group.limits:
            continue
        for limit in group.limits[: group.most_named]:
            if len(named) < _CALLOUTS:
                named.setdefault(limit["limit"], (limit, group.colour))
        _draw_group(ax, group, places[np.array([ends[label(limit)] for limit in group.limits])], ring)
        legend = group.legend
        if (count := sum(limit["limit"] in named for limit in group.limits)) < len(group.limits):
            legend += f", {count} of {len(group.limits)} named"
        ax.plot([], [], "o-", color=group.colour, markerfacecolor="white", label=legend)
    if named:
        _name(ax, list(named.values()), ends, places, ring)


def _draw_group(ax: Axes, group: Marks, spans: np.ndarray, ring: float) -> None:
    at_node, above = (spans[:, 0] == spans[:, 1]).all(axis=1), 1 - group.weight
    strokes(ax, spans[~at_node], group.colour, 3.5 * group.weight, zorder=2 + above)
    ax.scatter(
        spans[at_node, 0, 0],
        spans[at_node, 0, 1],
        s=(np.sqrt(ring) + 8 * above) ** 2,
        facecolors="none",
        edgecolors=group.colour,
        linewidths=min(ring / 25, 1.6),
        zorder=4,
    )


def _name(
    ax: Axes, named: Sequence[tuple[LimitFacts, str]], ends: Ends, places: np.ndarray, ring: float
) -> None:
    spans = places[np.array([ends[label(limit)] for limit, _ in named])]
    targets, at_node = spans.mean(axis=1), (spans[:, 0] == spans[:, 1]).all(axis=1)
    middle = (places[:, 1].min() + places[:, 1].max()) / 2
    heights = (targets[:, 1] - middle) / (np.ptp(places[:, 1]) or 1.0)
    for at, height in enumerate(_spread(0.5 + 0.86 * heights, 0.1)):
        limit, colour = named[at]
        bow = -0.08 if height > 0.5 else 0.08  # towards the middle, so as not to pass for a branch
        ax.annotate(
            _callout(limit, is_narrow=width_of(ax) < NARROW),
            targets[at],
            (1.02, height),
            textcoords="axes fraction",
            va="center",
            fontsize=9,
            color=colour,
            zorder=2,
            arrowprops={
                "arrowstyle": "-",
                "connectionstyle": f"arc3,rad={bow}",
                "color": colour,
                "lw": 0.6,
                "ls": ":",
                "relpos": (0, 0.5),
                "shrinkB": np.sqrt(ring) / 2 if at_node[at] else 0.0,
            },
        )


def _callout(limit: LimitFacts, is_narrow: bool) -> str:
    """An outage goes on a second line. With none, the quantity does where room is short."""
    text, element = literal(limit["limit"]), label(limit)
    if "outage" in limit:
        return text.replace(" with ", "\nwith ", 1)
    return text.replace(f"{element} ", f"{element}\n", 1) if is_narrow else text


def _spread(wanted: np.ndarray, gap: float) -> np.ndarray:
    """Heights in [0, 1] near those wanted, in the same order and at least `gap` apart."""
    order, steps = np.argsort(wanted, kind="stable"), gap * np.arange(len(wanted))
    heights = np.empty(len(wanted))
    heights[order] = np.minimum(np.maximum.accumulate(wanted[order] - steps), 0.97 - steps[-1]) + steps
    return heights
