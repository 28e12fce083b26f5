"""The figures and the page of an exactness study."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from gridro.errors import some
from gridro.qcqp.problem import GAP
from gridro.report.common.canvas import BLUE, CROWD, INK, ORANGE, Drawing, finish, nothing, picture
from gridro.report.common.page import BAD, GOOD, MIXED, Page, Section, page_html, table_of
from gridro.report.common.studies import records
from gridro.report.exactness.text import exactness_facts, exactness_verdict

_FLOOR = 1e-12  # where zero stands on a logarithmic axis
_RANK = (
    "The rank measure of an edge or clique is its block's second eigenvalue over its first: 0 is rank one. "
    "A relaxation can be exact with blocks above rank one, if their rank can be reduced at no cost."
)
_CASES = [
    ("Case", "name", ""),
    ("Cycles", "cycles", "d"),
    ("Guaranteed", "guaranteed", ""),
    ("Exact", "exact", ""),
    ("Gap", "gap", ".1e"),
    ("Residual", "residual", ".1e"),
    ("Rank measure", "rank", ".1e"),
    ("Cost", "objective", ".6g"),
]


def draw_gap(ax: Axes, table: pd.DataFrame) -> None:
    """Each case's gap, in one column for each number of cycles."""
    table = table.dropna(subset=["gap", "exact"])
    if table.empty:
        return nothing(ax, "No gap was measured.")
    counts, column = np.unique(table["cycles"], return_inverse=True)
    groups, exact = table.groupby("cycles"), table["exact"].to_numpy(bool)
    across = column + 0.6 * ((groups.cumcount() + 0.5) / groups["gap"].transform("size") - 0.5).to_numpy()
    _dots(ax, across, table["gap"].to_numpy(), exact)
    ax.axhline(GAP, color=INK, linestyle="--", linewidth=1, label="Tolerance")
    labels = [f"{cycles}\n{rows['exact'].sum()}/{len(rows)}" for cycles, rows in groups]
    ax.set_xticks(range(len(counts)), labels)
    ax.set_xlim(-0.6, len(counts) - 0.4)
    finish(ax, "Independent cycles (and cases that are exact)", "Gap (fraction of the cost)")


def draw_rank(ax: Axes, table: pd.DataFrame) -> None:
    """Each block's rank measure for one case, and each case's highest for several."""
    table = table.dropna(subset="rank")
    if table.empty:
        return nothing(ax, "No relaxation with a block was solved.")
    if len(table) == 1 and "blocks" in table:
        ranks = np.array([block["rank"] for block in table["blocks"].iloc[0]])
        ax.semilogy(
            np.arange(1, len(ranks) + 1),
            np.maximum(ranks, _FLOOR),
            ".-",
            color=BLUE,
            lw=0.8,
            rasterized=len(ranks) > CROWD,
        )
        across = "Edges or cliques, counted from the highest"
    else:
        table = table.dropna(subset="exact").sort_values("rank", ascending=False)
        _dots(ax, np.arange(1, len(table) + 1), table["rank"].to_numpy(), table["exact"].to_numpy(bool))
        across = "Cases, counted from the highest"
    ax.locator_params(axis="x", integer=True)
    finish(ax, across, "Rank measure λ₂/λ₁ (ratio)")


FIGURES: dict[str, Drawing] = {"gap": draw_gap, "rank": draw_rank}


def exactness_page(table: pd.DataFrame) -> str:
    sections = _one_case(table) if len(table) == 1 else _many_cases(table)
    colour = BAD if table["exact"].isna().all() else GOOD if table["exact"].sum() == len(table) else MIXED
    title, verdict = f"Exactness of {table.attrs['name']}", exactness_verdict(table)
    return page_html(Page(title, colour, *verdict, exactness_facts(table), sections), table.attrs)


def _one_case(table: pd.DataFrame) -> list[Section]:
    case, sections = table.iloc[0], []
    if obstacles := case["obstacles"]:
        rows = [
            row | {"cycle": "yes" if row["closes_cycle"] else "", "named": some(row["limits"], 8)}
            for row in obstacles
        ]
        columns = [
            ("Edge", "edge", ""),
            ("Closes a cycle", "cycle", ""),
            ("Outside the half-plane", "named", ""),
        ]
        text = "Exactness is guaranteed if the graph is acyclic and each edge's entries lie in a half-plane."
        sections.append(Section("Before solving", text, table=table_of(rows, columns, "exactness.json")))
    if blocks := case["blocks"]:
        rows = [block | {"named": some(block["nodes"], 12)} for block in blocks]
        listing = table_of(
            rows, [("Edge or clique", "named", ""), ("Rank measure", "rank", ".1e")], "exactness.json"
        )
        sections.append(Section("After solving", _RANK, [picture(draw_rank, table)], listing))
    return sections


def _many_cases(table: pd.DataFrame) -> list[Section]:
    words = {True: "yes", False: "no", None: "unknown"}
    rows = records(table.sort_values("gap", ascending=False))
    rows = [row | {key: words[row[key]] for key in ("guaranteed", "exact")} for row in rows]
    gap = (
        f"The gap lies between the relaxation's bound and the best point found. Zero is drawn at {_FLOOR:g}."
    )
    return [
        Section("Gap against cycles", gap, [picture(draw_gap, table)]),
        Section("Highest rank measure of each case", _RANK, [picture(draw_rank, table, height=3.6)]),
        Section("Cases, from the largest gap", table=table_of(rows, _CASES, "exactness.csv")),
    ]


def _dots(ax: Axes, across: np.ndarray, values: np.ndarray, exact: np.ndarray) -> None:
    for chosen, label, colour, marker in ((exact, "Exact", BLUE, "o"), (~exact, "Inexact", ORANGE, "^")):
        if chosen.any():
            style = {"color": colour, "ms": 4, "label": label, "rasterized": len(values) > CROWD}
            ax.semilogy(across[chosen], np.maximum(values[chosen], _FLOOR), marker, **style)
