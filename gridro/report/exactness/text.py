"""An exactness study in words."""

from typing import Any

import pandas as pd

from gridro.errors import some
from gridro.notes import levelled_notes
from gridro.report.common.screen import screen
from gridro.report.common.studies import records
from gridro.report.common.words import Fact
from gridro.wording import counted


def exactness_verdict(table: pd.DataFrame) -> tuple[str, str]:
    """A few words, and then the reason."""
    if len(table) == 1:
        case = records(table)[0]
        return {True: "Exact.", False: "Inexact.", None: "Not measured."}[case["exact"]], case["reason"]
    promised, unknown = table[table["guaranteed"]], table["exact"].isna().sum()
    text = f"{len(promised)} were guaranteed before solving"
    text += f", and {promised['exact'].sum()} of those are exact." if len(promised) else "."
    if unknown:
        text += f" {unknown} were not measured."
    return f"{table['exact'].sum()} of {len(table)} cases are exact.", text


def exactness_facts(table: pd.DataFrame) -> list[Fact]:
    if len(table) == 1:
        return _case_facts(table.iloc[0])
    facts = []
    for cycles, rows in table.groupby("cycles"):
        text = f"{rows['exact'].sum()} of {len(rows)} exact"
        if rows["gap"].notna().any():
            text += f", gap at most {rows['gap'].max():.1e}, residual at most {rows['residual'].max():.1e}"
        facts.append((counted(cycles, "cycle") if cycles else "Acyclic", text))
    return facts


def exactness_summary(table: pd.DataFrame) -> str:
    head = f"{table.attrs['name']}: {' '.join(exactness_verdict(table))}"
    return screen(head, exactness_facts(table), levelled_notes(table.attrs))


def _case_facts(case: Any) -> list[Fact]:
    shape = "acyclic" if case["acyclic"] else f"independent cycles: {case['cycles']}"
    broken = sum(bool(obstacle["limits"]) for obstacle in case["obstacles"])
    facts = [
        ("Graph", f"{case['nodes']} nodes, {case['edges']} edges, {shape}"),
        ("Half-plane", f"fails on {broken} edges" if broken else "holds on every edge"),
    ]
    if case["blocks"]:
        highest = (f"{block['rank']:.1e} ({some(block['nodes'], 4)})" for block in case["blocks"][:2])
        facts.append(("Rank measure", f"at most {', then '.join(highest)}"))
    if pd.notna(case["residual"]):
        text = f"{case['residual']:.1e} for the point read off the relaxation"
        if pd.notna(case["repaired_residual"]):
            text += f", {case['repaired_residual']:.1e} for the best point"
        facts.append(("Residual", text))
    if pd.notna(case["gap"]):
        facts.append(
            ("Gap", f"{case['gap']:.1e} of the cost {case['objective']:.7g}, bound {case['lower_bound']:.7g}")
        )
    return facts
