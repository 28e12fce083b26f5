"""A sweep's table in words, and condensed over its repeats."""

import pandas as pd

from gridro.report.summary import Fact, screen

RATES = {"worst_limit": "Worst limit", "mean_limit": "Mean over limits", "joint": "All limits at once"}


def condensed(table: pd.DataFrame) -> pd.DataFrame:
    """One row for each method and k, with the means over the repeats that were solved.

    With repeats, each `_low` and `_high` is the least and the most among them, in place of the interval.
    """
    repeated = has_repeats(table)
    columns = {name: (name, "mean") for name in ("objective", "k_over_s", "bound")}
    columns |= {
        "solved": ("objective", "count"),
        "tried": ("objective", "size"),
        "status": ("status", "first"),
    }
    columns |= {"objective_low": ("objective", "min"), "objective_high": ("objective", "max")}
    for rate in RATES:
        columns[f"{rate}_rate"] = (f"{rate}_rate", "mean")
        columns[f"{rate}_low"] = (f"{rate}_rate" if repeated else f"{rate}_low", "min")
        columns[f"{rate}_high"] = (f"{rate}_rate" if repeated else f"{rate}_high", "max")
    points = table.groupby(["method", "k"], sort=False, dropna=False).agg(**columns).reset_index()
    if repeated:
        points["status"] = points["solved"].astype(str) + " of " + points["tried"].astype(str) + " solved"
    return points


def has_repeats(table: pd.DataFrame) -> bool:
    return bool(table["repeat"].nunique() > 1)


def spread_text(table: pd.DataFrame) -> str:
    if has_repeats(table):
        return (
            "Values are means over the repeats that were solved, and ranges run from the least to the most."
        )
    return f"Ranges are {100 * table.attrs['confidence']:.4g}% confidence intervals."


def sweep_verdict(table: pd.DataFrame) -> str:
    return f"{table['objective'].count()} of {len(table)} points have a solution."


def sweep_facts(table: pd.DataFrame) -> list[Fact]:
    about, repeats = table.attrs, table["repeat"].nunique()
    samples = f"{about['samples']} to train on, {about['holdout_samples']} held out"
    facts = [("Samples", samples + f", {repeats} repeats" * (repeats > 1))]
    for method, rows in table.groupby("method", sort=False):
        solved = rows.dropna(subset="objective")
        if solved.empty:
            facts.append((method, f"no solution. {rows['message'].iloc[0]}"))
            continue
        costs, rates = _span(solved["objective"], ".6g"), _span(solved["worst_limit_rate"], ".1%")
        text = f"cost {costs}, worst limit {rates}"
        if solved["bound"].notna().any():
            below = (solved["worst_limit_rate"] < solved["bound"]).sum()
            text += f", below p* in {below} of {len(solved)} points"
        facts.append((method, text))
    if about["reused"]:
        facts.append(("Resumed", f"{about['reused']} points were saved by an earlier run"))
    return facts


def sweep_lines(table: pd.DataFrame) -> list[dict[str, str]]:
    """The condensed rows as text, by heading."""
    lines = []
    for row in condensed(table).to_dict("records"):
        line = {"Method": row["method"], "k": _text(row["k"], ".0f"), "Status": row["status"]}
        line["Cost"] = _text(row["objective"], ".6g")
        for rate, label in RATES.items():
            digits = 2 if rate == "mean_limit" else 1
            value, low, high = (
                _text(100 * row[f"{rate}_{end}"], f".{digits}f") for end in ("rate", "low", "high")
            )
            line[f"{label} (%)"] = value and f"{value} ({low}–{high})"
        lines.append(
            line
            | {"k/S (%)": _text(100 * row["k_over_s"], ".1f"), "p* (%)": _text(100 * row["bound"], ".1f")}
        )
    return lines


def sweep_summary(table: pd.DataFrame) -> str:
    """The mean rate goes without its range, to fit a terminal."""
    lines = pd.DataFrame(sweep_lines(table)).replace("–", "-", regex=True)
    lines["Mean over limits (%)"] = lines["Mean over limits (%)"].str.partition(" ")[0]
    lines.columns = [
        "method",
        "k",
        "status",
        "cost",
        "worst limit %",
        "mean %",
        "all at once %",
        "k/S %",
        "p* %",
    ]
    head = f"Sweep of {table.attrs['name']}: {sweep_verdict(table)} Rates are held out. {spread_text(table)}"
    return f"{lines.to_string(index=False)}\n\n{screen(head, sweep_facts(table), table.attrs['notes'])}"


def _text(value: float | None, spec: str) -> str:
    return "" if pd.isna(value) else format(value, spec)


def _span(values: pd.Series, spec: str) -> str:
    return " to ".join(dict.fromkeys(format(end, spec) for end in (values.min(), values.max())))
