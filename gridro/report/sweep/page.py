"""The figures and the page of a sweep."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from itertools import cycle
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from gridro.report.common import canvas
from gridro.report.common.canvas import GREY, INK, Drawing, finish, literal, nothing, picture
from gridro.report.common.page import BAD, GOOD, MIXED, Page, Section, page_html, table_of
from gridro.report.common.studies import NO_SOLUTION, records, standing
from gridro.report.sweep.text import (
    RATES,
    condensed,
    has_repeats,
    level_of,
    promised_rate,
    short_of_target,
    spread_text,
    sweep_facts,
    sweep_lines,
    sweep_verdict,
    with_every_column,
)

_STYLES = {
    "dro": (canvas.BLUE, "o"),
    "naive": (canvas.ORANGE, "s"),
    "joint": (canvas.GREEN, "^"),
    "moment": (canvas.PURPLE, "D"),
    "nominal": (INK, "X"),
}
_K = "k (training samples in which the limits must hold)"
_ASKED = "Reliability asked for (%)"
_COST = "Cost (the objective's units)"
_EMPTY = "No point was solved."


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
    _against_level(ax, table, "objective", "objective", 1.0)
    finish(ax, _level_label(table), _COST)


def draw_rate(rate: str, ax: Axes, table: pd.DataFrame) -> None:
    """k/S and p* concern one limit at a time, so they stand beside the joint rate for comparison alone."""
    _against_level(ax, table, f"{rate}_rate", rate, 100.0)
    if level_of(table) == "k":
        _draw_theory(ax, table)
    else:
        _draw_asked(ax, table)
    finish(ax, _level_label(table), f"{RATES[rate]} (% of held-out samples)")


def draw_energy(ax: Axes, table: pd.DataFrame) -> None:
    """In a sweep over k, the reliability is the one that k stands for."""
    if with_every_column(table)["curtailed_fraction"].isna().all():
        return nothing(ax, "No point has plants that could lose energy.")
    for rows, style in _methods(table):
        _curve(
            ax,
            100 * rows["reliability"],
            100 * rows[["curtailed_fraction", "curtailed_low", "curtailed_high"]],
            style,
        )
    ax.set_ylim(bottom=0)
    finish(ax, _ASKED, "Energy lost (% of the available)")


def draw_promise(ax: Axes, table: pd.DataFrame) -> None:
    """One mark for each point. Those below the line miss their promise."""
    made = with_every_column(table).dropna(subset="missed")
    if made.empty:
        return nothing(ax, "No point was solved that makes a promise.")
    for method, rows in made.groupby("method", sort=False):
        colour, marker = _STYLES.get(method, (GREY, "v"))
        room = 100 * (promised_rate(rows) - rows["promised"])
        label = f"{literal(method)}: {rows['missed'].sum():.0f} of {len(rows)} missed"
        ax.plot(100 * rows["reliability"], room, marker, color=colour, mfc="none", label=label)
    ax.axhline(0.0, color=INK, lw=1, label="The promise")
    finish(ax, _ASKED, "Held-out rate less the promise (% points)")


FIGURES: dict[str, Drawing] = {
    "tradeoff": draw_tradeoff,
    "cost": draw_cost,
    **{rate: partial(draw_rate, rate) for rate in RATES},
    "energy": draw_energy,
    "promise": draw_promise,
}


def sweep_page(table: pd.DataFrame) -> str:
    solved, lines = table["objective"].count(), sweep_lines(table)
    columns = [(head, head, "" if head in ("Method", "Status") else ">") for head in lines[0]]
    sections = _figure_sections(table) if solved else []
    sections.append(Section("Points", spread_text(table), table=table_of(lines, columns, "sweep.csv")))
    level = level_of(table)
    columns = [("Method", "method", ""), ("k" if level == "k" else "Reliability", level, "g")]
    columns += [("Repeat", "repeat", "d"), ("Why", "message", "")]
    unsolved: dict[str, list[dict[str, Any]]] = defaultdict(list)
    for row in records(table[table["objective"].isna()]):
        heading = "with no solution" if standing(row) == NO_SOLUTION else "that ran out of time or failed"
        unsolved[f"Points {heading}"].append(row)
    sections += [Section(head, table=table_of(rows, columns, "sweep.csv")) for head, rows in unsolved.items()]
    title = f"Sweep of {table.attrs['name']}"
    return page_html(
        Page(title, sweep_colour(table), sweep_verdict(table), "", sweep_facts(table), sections), table.attrs
    )


def sweep_colour(table: pd.DataFrame) -> str:
    """Green only if every point has a target, meets it when held out, and shows no severe breach."""
    table = with_every_column(table)
    if table["objective"].isna().all() or (table["severe"] == 1).any():
        return BAD
    known = table[["objective", "reliability", "severe"]].notna().all(axis=None)
    return GOOD if known and not short_of_target(table).any() else MIXED


def _figure_sections(table: pd.DataFrame) -> list[Section]:
    sections, whole = [], with_every_column(table)
    level = "k"
    theory = "p*(k, S) is the bound of Brock et al. on each limit alone, and k/S its share in training."
    if level_of(table) != "k":
        level, theory = "reliability asked for", ""
        if whole["curtailed_fraction"].max() > 0:
            about = "What the plants could have given and did not, in the training samples."
            sections.append(Section("Energy lost against reliability", about, [picture(draw_energy, table)]))
    if has_repeats(table) and whole["missed"].notna().any():
        about = (
            "One mark for each repeat. A held-out rate is an estimate, so some marks fall below by chance."
        )
        sections.append(Section("How often the promise is missed", about, [picture(draw_promise, table)]))
    marks = f"One mark for each {level}. {spread_text(table)}"
    return [
        *sections,
        Section("Cost against reliability", marks, [picture(draw_tradeoff, table)]),
        Section(f"Cost against {level}", "", [picture(draw_cost, table, height=3.6)]),
        Section(f"Held-out rates against {level}", theory, [picture(FIGURES[rate], table) for rate in RATES]),
    ]


def _level_label(table: pd.DataFrame) -> str:
    return _K if level_of(table) == "k" else _ASKED


def _draw_theory(ax: Axes, table: pd.DataFrame) -> None:
    theory = table.groupby("k")[["k_over_s", "bound"]].max()
    for column, label, dashes in (("k_over_s", "k/S", ":"), ("bound", "p*(k, S)", "--")):
        if theory[column].notna().any():
            marker = "_" if len(theory) == 1 else ""
            ax.plot(
                theory.index, 100 * theory[column], color=INK, lw=1, ls=dashes, marker=marker, label=label
            )


def _draw_asked(ax: Axes, table: pd.DataFrame) -> None:
    asked = 100 * table["asked_reliability"].dropna().drop_duplicates().sort_values()
    ax.plot(asked, asked, color=INK, lw=1, ls=":", marker="_" if len(asked) == 1 else "", label="Asked for")


def _methods(table: pd.DataFrame) -> Iterator[tuple[pd.DataFrame, dict[str, Any]]]:
    """Each method's marks are hollow and smaller than the last one's, since methods often coincide."""
    level = level_of(table)
    groups = condensed(table).astype({level: float}).groupby("method", sort=False)
    for (method, rows), size in zip(groups, cycle((8.0, 4.5, 6.5)), strict=False):
        colour, marker = _STYLES.get(method, (GREY, "v"))
        style = {"color": colour, "marker": marker, "ms": size, "mfc": "none", "lw": 1.3}
        yield rows.sort_values(level), style | {"label": literal(method)}


def _against_level(ax: Axes, table: pd.DataFrame, value: str, spread: str, scale: float) -> None:
    level = level_of(table)
    for rows, style in _methods(table):
        levels = rows[level] if level == "k" else 100 * rows[level]
        _curve(ax, levels, scale * rows[[value, f"{spread}_low", f"{spread}_high"]], style)
    ax.ticklabel_format(useOffset=False)
    if level == "k":
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))


def _curve(ax: Axes, levels: pd.Series, ranged: pd.DataFrame, style: dict[str, Any]) -> None:
    """`ranged` has the values, and the two ends of their ranges. A method with no level is a flat line."""
    values, low, high = (ranged[column] for column in ranged)
    if levels.notna().any():
        ax.plot(levels, values, **style)
        ax.vlines(levels, low, high, style["color"], alpha=0.35)  # bands of two methods would blend
    elif values.notna().any():
        ax.axhline(values.iloc[0], color=GREY, linestyle="-.", label=style["label"])
