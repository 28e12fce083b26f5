"""The curves that the control rules give of themselves, as figures."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.gridspec import GridSpecBase

from gridro.documents import ResultDocument
from gridro.grid.controls.description import OUTPUT_AXES, is_plant
from gridro.grid.network.model import Grid
from gridro.report.common.canvas import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PURPLE,
    finish,
    literal,
    nothing,
    strokes,
)
from gridro.report.solve.rules import described, ranked_setpoints
from gridro.wording import counted, label

_STYLES = ((BLUE, "-"), (ORANGE, "--"), (GREEN, "-."), (PURPLE, "-"), (INK, ":"))  # the rest are grey
_DECIMALS = 3  # curves that agree to so many are drawn as one

Curve = tuple[str, np.ndarray]  # an element's label, and (points, 2) coordinates


def figures_of(document: ResultDocument) -> dict[tuple[str, str], list[Curve]]:
    """By the labels of their axes. Where rules share a figure, the first to act on an element draws it."""
    drawn: dict[tuple[str, str], dict[str, np.ndarray]] = {}
    for rule, rows in described(document):
        if rule.axes == OUTPUT_AXES:
            rows = [row for row in rows if rule.acts(row)]
        if rule.axes is not None and rows:
            curves = dict(zip(map(label, rows), rule.curves(rows), strict=True))
            drawn[rule.axes] = curves | drawn.get(rule.axes, {})
    ranked = [label(row) for row in [*ranked_setpoints(document), *document["taps"]]]
    return {axes: [(name, its[name]) for name in ranked if name in its] for axes, its in drawn.items()}


def draw_figure(ax: Axes, document: ResultDocument, axes: tuple[str, str], curves: list[Curve]) -> None:
    free = sum(map(is_plant, document["setpoints"])) - len(curves)
    if axes == OUTPUT_AXES and free:
        ends = [0, max(100.0, *(points[-1, 0] for _, points in curves))]
        ax.plot(ends, ends, color=GREY, lw=1, ls="--", label=f"{counted(free, 'plant')} left free")
    _draw(ax, curves)
    finish(ax, *axes)


def draw_curves(ax: Axes, document: ResultDocument, _: Grid) -> None:
    """With several figures, the place of `ax` is divided, and `ax` keeps the first part."""
    figures = figures_of(document)
    if not figures:
        return nothing(ax, "There is no plant with a cap, a share or a curve.")
    for figure, panel in zip(figures.items(), _divided(ax, len(figures)), strict=True):
        draw_figure(panel, document, *figure)


def _divided(ax: Axes, count: int) -> list[Axes]:
    if count == 1:
        return [ax]
    cells: GridSpecBase
    if (place := ax.get_subplotspec()) is not None:
        cells = place.subgridspec(1, count)
    else:
        left, bottom, right, top = ax.get_position().extents
        cells = ax.figure.add_gridspec(1, count, left=left, bottom=bottom, right=right, top=top, wspace=0.4)
    ax.set_subplotspec(cells[0])
    return [ax, *(ax.figure.add_subplot(cells[at]) for at in range(1, count))]


def _draw(ax: Axes, curves: Sequence[Curve]) -> None:
    """The first few distinct curves get a colour and a name."""
    groups: dict[bytes, list[Curve]] = {}
    for curve in curves:
        groups.setdefault((curve[1].round(_DECIMALS) + 0.0).tobytes(), []).append(curve)
    distinct = list(groups.values())
    for group, (colour, dashes) in zip(distinct, _STYLES, strict=False):
        name, points = group[0]
        if len(group) == len(curves) > 1:
            name = f"All {len(group)} plants"
        elif len(group) > 1:
            name = f"{name} and {len(group) - 1} more"
        ax.plot(*points.T, color=colour, ls=dashes, lw=2, label=literal(name))
    if rest := distinct[len(_STYLES) :]:
        spans = np.concatenate([np.stack([points[:-1], points[1:]], axis=1) for (_, points), *_ in rest])
        strokes(ax, spans, GREY, 0.7, zorder=1.8, label=counted(sum(map(len, rest)), "other plant"))
    ax.ticklabel_format(useOffset=False)
    ax.locator_params(axis="x", nbins=5)
