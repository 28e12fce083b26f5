"""Voltages and loadings over the samples, with and without control, and the setpoints."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from gridro.documents import ResultDocument, Row
from gridro.grid.network.model import Grid
from gridro.report.common.canvas import (
    BLUE,
    CROWD,
    INK,
    ORANGE,
    RED,
    finish,
    literal,
    nothing,
    pale,
    strokes,
    width_of,
)
from gridro.report.solve.rules import ranked_setpoints
from gridro.wording import label

_NAMES_AN_INCH = 3  # branches or units that get a labelled bar
_BARS_AN_INCH = 15  # buses up to which each gets bars of its own
_DIGITS_AN_INCH = 12
_BAR = 27  # points of a bar's width for each inch that its place has, so that two stand side by side
_SIDES = (("no_control_band", "No control", ORANGE, -0.2), ("band", "With control", BLUE, 0.2))


def draw_voltage(ax: Axes, document: ResultDocument, _: Grid) -> None:
    rows = sorted(document["buses"], key=lambda row: row["index"])
    if not rows:
        return nothing(ax, "There is no solution, so there are no voltages.")
    count, at = len(rows), np.arange(len(rows))
    has_bars = count <= _BARS_AN_INCH * width_of(ax)
    if has_bars:
        _bars(ax, rows, "vm_pu")
    else:
        rows.sort(key=lambda row: row["vm_pu"])
        _ribbons(ax, rows)
    limits = np.array([_column(rows, "min_vm_pu"), _column(rows, "max_vm_pu")])
    # The usual limits set the scale, so that one bus with wide ones does not flatten the bands.
    usual = [np.nanmedian(side) for side in limits if np.isfinite(side).any()]
    low, high = np.quantile([*ax.dataLim.intervaly, *usual], [0, 1])
    _limits(ax, limits)
    ax.set_ylim(low - 0.05 * (high - low) - 1e-3, high + 0.05 * (high - low) + 1e-3)
    ax.set_xlim(-0.7, count - 0.3)
    ax.ticklabel_format(axis="y", useOffset=False)
    has_phases = "phase" in rows[0]
    if not has_bars:
        what = "The buses' phases" if has_phases else "Buses"
        return finish(ax, f"{what}, counted from the lowest voltage at the mean", "Voltage (p.u.)")
    names = [literal(f"{row['index']}.{row['phase']}" if has_phases else str(row["index"])) for row in rows]
    digits = max(map(len, names))
    ticks = at[:: int(np.ceil(count * (digits + 1.5) / (_DIGITS_AN_INCH * width_of(ax))))]
    ax.set_xticks(ticks, [names[tick] for tick in ticks])
    finish(ax, "Bus.phase" if has_phases else "Bus (index)", "Voltage (p.u.)")


def draw_loading(ax: Axes, document: ResultDocument, _: Grid) -> None:
    rated = rated_branches(document)
    if not rated:
        return nothing(ax, "There is no rated branch with a flow to show.")
    rows = sorted(rated, key=_stress, reverse=True)[: _names_that_fit(ax)]
    _bars(ax, rows, "loading_percent")
    _limits(ax, _column(rows, "max_loading_percent")[None])
    ax.set_ylim(0, 1.05 * max(ax.dataLim.ymax, 1.0))
    _name_ticks(ax, rows)
    which = "Branch" if len(rows) == len(rated) else f"The {len(rows)} most loaded of {len(rated)} branches"
    finish(ax, which, "Loading (% of rating)")


def draw_setpoints(ax: Axes, document: ResultDocument, _: Grid) -> None:
    every = ranked_setpoints(document)
    if not every:
        return nothing(ax, "There is no solution, so there are no setpoints.")
    rows = every[: _names_that_fit(ax)]
    at, available = np.arange(len(rows)), _column(rows, "available_mw")
    ax.bar(at - 0.2, _column(rows, "p_mw"), 0.4, color=BLUE, label="P (MW)")
    ax.bar(at + 0.2, _column(rows, "q_mvar"), 0.4, color=ORANGE, label="Q (Mvar)")
    if (known := np.isfinite(available)).any():
        ax.bar(at[known] - 0.2, available[known], 0.4, fill=False, linewidth=0.8, label="Available (MW)")
    ax.axhline(0, color=INK, linewidth=0.6)
    _name_ticks(ax, rows)
    order = "the most curtailed, then the largest" if known.any() else "the largest"
    which = "Unit" if len(rows) == len(every) else f"{len(rows)} of {len(every)} units: {order}"
    finish(ax, which, "At the mean (MW, Mvar)")


def rated_branches(document: ResultDocument) -> list[Row]:
    return [row for row in document["branches"] if row["loading_percent"] is not None]


def _stress(row: Row) -> float:
    """A branch's highest loading under control, as a part of its limit."""
    return float((row["band"] or [row["loading_percent"]])[-1] / (row["max_loading_percent"] or 100))


def _column(rows: Sequence[Row], key: str) -> np.ndarray:
    return np.array([row.get(key) for row in rows], dtype=float)


def _spans(*corners: np.ndarray) -> np.ndarray:
    return np.column_stack(corners).reshape(-1, 2, 2)


def _limits(ax: Axes, limits: np.ndarray) -> None:
    """(sides, places), NaN where there is none."""
    known = np.isfinite(limits)
    if known.any():
        at, values = np.nonzero(known)[1], limits[known]
        strokes(ax, _spans(at - 0.5, values, at + 0.5, values), RED, 1.2, label="Limit")


def _bars(ax: Axes, rows: Sequence[Row], at_mean: str) -> None:
    """Thick from the 5% to the 95% quantile, and thin over the whole range."""
    at, width, shift = np.arange(len(rows)), min(_BAR * width_of(ax) / len(rows), 9.0), 0.0
    for key, name, colour, offset in _SIDES:
        if rows[0][key] is not None:
            least, low, high, most = _column(rows, key).T
            strokes(ax, _spans(at + offset, least, at + offset, most), colour, min(width / 3, 1.2))
            strokes(ax, _spans(at + offset, low, at + offset, high), colour, width)
            ax.plot([], [], color=colour, linewidth=6, solid_capstyle="butt", label=name)
            shift = offset
    ax.plot(at + shift, _column(rows, at_mean), "o", color=INK, ms=min(width + 1, 4), label="At the mean")


def _ribbons(ax: Axes, rows: Sequence[Row]) -> None:
    """Opaque areas with control, and lines without, so that nothing blends."""
    at, crowded = np.arange(len(rows)), len(rows) > CROWD
    if rows[0]["band"] is not None:
        least, low, high, most = _column(rows, "band").T
        style: dict[str, Any] = {"step": "mid", "linewidth": 0, "rasterized": crowded}
        ax.fill_between(at, low, high, color=BLUE, label="With control, 5–95%", zorder=1.1, **style)
        ax.fill_between(at, least, most, color=pale(BLUE), label="With control, all", **style)
    if rows[0]["no_control_band"] is not None:
        least, low, high, most = _column(rows, "no_control_band").T
        style = {"drawstyle": "steps-mid", "color": ORANGE, "rasterized": crowded}
        ax.plot(at, low, at, high, lw=1.2, **style)[0].set_label("No control, 5–95%")
        ax.plot(at, least, at, most, lw=0.8, ls=":", **style)[0].set_label("No control, all")
    ax.plot(at, _column(rows, "vm_pu"), color=INK, linewidth=1, label="At the mean")


def _names_that_fit(ax: Axes) -> int:
    return max(round(_NAMES_AN_INCH * width_of(ax)), 1)


def _name_ticks(ax: Axes, rows: Sequence[Row]) -> None:
    names = [literal(label(row)) for row in rows]
    ax.set_xticks(range(len(rows)), names, rotation=45, ha="right", rotation_mode="anchor")
