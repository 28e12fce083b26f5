"""Each plant's control rule as a curve. All are in percent of rated power, so equal rules coincide."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.gridspec import GridSpecBase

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
from gridro.report.common.words import Document, counted
from gridro.report.solve.decisions import NEVER_ABOVE, NEVER_BELOW, has_share, is_capped, ranked_setpoints

_STYLES = ((BLUE, "-"), (ORANGE, "--"), (GREEN, "-."), (PURPLE, "-"), (INK, ":"))  # the rest are grey
_USUAL_VOLTAGES = (0.9, 1.1)  # p.u. that a voltage axis shows at least
_PAST_THE_RAMP = 0.05  # p.u. beyond a knee, which shows where a tuned curve is spent
_DECIMALS = 3  # curves that agree to so many are drawn as one
_VOLTAGE = "Voltage at the plant (p.u.)"

Curve = tuple[Document, np.ndarray]  # a plant's row, and (points, 2) coordinates


def draw_output(ax: Axes, document: Document) -> None:
    plants = [row for row in ranked_setpoints(document) if "share" in row]
    curves = [(row, _output_points(row)) for row in plants if is_capped(row) or has_share(row)]
    most = max([100.0, *(points[-1, 0] for _, points in curves)])
    if free := len(plants) - len(curves):
        ax.plot([0, most], [0, most], color=GREY, lw=1, ls="--", label=f"{counted(free, 'plant')} left free")
    _draw(ax, curves)
    finish(ax, "Available power (% of rated)", "Output (% of rated)")


def draw_volt_var(ax: Axes, document: Document) -> None:
    _draw_against_voltage(ax, document, "volt_var", knees=[1, 2])
    finish(ax, _VOLTAGE, "Q injected (% of rated)")


def draw_volt_watt(ax: Axes, document: Document) -> None:
    _draw_against_voltage(ax, document, "volt_watt", knees=[0])
    finish(ax, _VOLTAGE, "Most P (% of rated)")


def draw_cos_phi_p(ax: Axes, document: Document) -> None:
    rows = [row for row in ranked_setpoints(document) if "cos_phi_p" in row]
    _draw(ax, [(row, np.array(row["cos_phi_p"]) * [100 / row["rated_mw"], 1]) for row in rows])
    finish(ax, "Output (% of rated)", "cos φ, absorbing")


@dataclass(frozen=True)
class CurveKind:
    draw: Callable[[Axes, Document], None]
    applies: Callable[[Document], bool]  # to a row of setpoints


CURVE_KINDS = {
    "output": CurveKind(draw_output, lambda row: is_capped(row) or has_share(row)),
    "volt_var": CurveKind(draw_volt_var, lambda row: "volt_var" in row),
    "volt_watt": CurveKind(draw_volt_watt, lambda row: "volt_watt" in row),
    "cos_phi_p": CurveKind(draw_cos_phi_p, lambda row: "cos_phi_p" in row),
}


def curve_kinds(document: Document) -> list[str]:
    """The keys of `CURVE_KINDS` of which this result has a curve."""
    return [key for key, kind in CURVE_KINDS.items() if any(map(kind.applies, document["setpoints"]))]


def draw_curves(ax: Axes, document: Document, _: Grid) -> None:
    """With several kinds of curve, the place of `ax` is divided, and `ax` keeps the first part."""
    kinds = curve_kinds(document)
    if not kinds:
        return nothing(ax, "There is no plant with a cap, a share or a curve.")
    for kind, panel in zip(kinds, _divided(ax, len(kinds)), strict=True):
        CURVE_KINDS[kind].draw(panel, document)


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


def _output_points(row: Document) -> np.ndarray:
    share = row["share"]
    if "cap_mw" not in row:
        return np.array([[0, 0], [100, 100 * share]], dtype=float)
    cap = 100 * row["cap_mw"] / row["rated_mw"]
    most = 100.0 if cap < 100 else 1.1 * cap  # samples may exceed a rating that is no limit
    available = np.array([0, min(cap / share, most) if share > 0 else most, most])
    return np.column_stack([available, np.minimum(share * available, cap)])


def _draw_against_voltage(ax: Axes, document: Document, key: str, knees: list[int]) -> None:
    """`knees` are the points at which a curve begins to act. The axis leaves out those never reached."""
    rows = [row for row in ranked_setpoints(document) if key in row]
    points = np.array([row[key] for row in rows])
    starts = points[:, knees, 0]
    starts = starts[(starts > NEVER_BELOW) & (starts < NEVER_ABOVE)]
    low = starts.min(initial=_USUAL_VOLTAGES[0] + _PAST_THE_RAMP) - _PAST_THE_RAMP
    high = starts.max(initial=_USUAL_VOLTAGES[1] - _PAST_THE_RAMP) + _PAST_THE_RAMP
    curves = []
    for row, (vm, power) in zip(rows, points.transpose(0, 2, 1), strict=True):
        shown = np.unique(np.clip([low, *vm, high], low, high))
        curves.append((row, np.column_stack([shown, 100 * np.interp(shown, vm, power) / row["rated_mw"]])))
    _draw(ax, curves)


def _draw(ax: Axes, curves: Sequence[Curve]) -> None:
    """The first few distinct curves get a colour and a name."""
    groups: dict[bytes, list[Curve]] = {}
    for curve in curves:
        groups.setdefault((curve[1].round(_DECIMALS) + 0.0).tobytes(), []).append(curve)
    distinct = list(groups.values())
    for group, (colour, dashes) in zip(distinct, _STYLES, strict=False):
        row, points = group[0]
        label = literal(f"{row['element']} {row['index']}")
        if len(group) > 1:
            label = (
                f"All {len(group)} plants"
                if len(group) == len(curves)
                else f"{label} and {len(group) - 1} more"
            )
        ax.plot(*points.T, color=colour, ls=dashes, lw=2, label=label)
    if rest := distinct[len(_STYLES) :]:
        spans = np.concatenate([np.stack([points[:-1], points[1:]], axis=1) for (_, points), *_ in rest])
        strokes(ax, spans, GREY, 0.7, zorder=1.8, label=counted(sum(map(len, rest)), "other plant"))
    ax.ticklabel_format(useOffset=False)
    ax.locator_params(axis="x", nbins=5)
