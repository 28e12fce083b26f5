"""A sweep's table in words, and condensed over its repeats."""

import math
from collections import Counter
from collections.abc import Callable

import pandas as pd

from gridro.notes import levelled_notes
from gridro.report.common.narrowing import narrowing_text
from gridro.report.common.screen import screen
from gridro.report.common.studies import FAILED, OUT_OF_TIME, records, standing
from gridro.report.common.words import Fact, exact_percent, rate_text, shown
from gridro.wording import counted

RATES = {"worst_limit": "Worst limit", "mean_limit": "Mean over limits", "joint": "All limits at once"}
_ENDS = ("rate", "low", "high")
_SHORT = {
    "Energy lost (%)": "lost %",
    "Mean over limits (%)": "mean %",
    "All limits at once (%)": "all at once %",
    "k/S (%)": "k/S %",
}


def level_of(table: pd.DataFrame) -> str:
    """The column that the sweep runs over."""
    asked = table.get("asked_reliability")
    return "k" if asked is None or asked.isna().all() else "asked_reliability"


def with_every_column(table: pd.DataFrame) -> pd.DataFrame:
    """A table that was saved before it had these columns gets them empty. Its flags become 0 and 1."""
    later = ["reliability", "curtailed_fraction", "curtailed_mwh_per_year", "certified", "promised", "missed"]
    later.append("severe")
    numbers = table.reindex(columns=later).astype("Float64").astype(float)
    return table.assign(**{name: numbers[name] for name in later})


def promised_rate(table: pd.DataFrame, end: str = "rate") -> pd.Series:
    """Each row's held-out rate for its method's promise, or the "low" or "high" `end` of its interval."""
    return table[f"joint_{end}"].where(table["method"] == "joint", table[f"worst_limit_{end}"])


def short_of_target(table: pd.DataFrame) -> pd.Series:
    """Mask of the points whose held-out rate is below the reliability that they stand for or promise."""
    table = with_every_column(table)
    return promised_rate(table) < table[["reliability", "promised"]].max(axis=1)


def condensed(table: pd.DataFrame) -> pd.DataFrame:
    """One row for each method and level, with the means over the repeats that were solved.

    With repeats, each `_low` and `_high` is the least and the most among them, in place of the interval.
    """
    repeated, table = has_repeats(table), with_every_column(table)
    means = ("objective", "k_over_s", "bound", "reliability", "curtailed_fraction", "curtailed_mwh_per_year")
    columns = {name: (name, "mean") for name in means}
    columns |= {"missed": ("missed", "sum"), "promises": ("missed", "count"), "status": ("status", "first")}
    columns |= {"certified": ("certified", "sum"), "tested": ("certified", "count")}
    columns |= {"solved": ("objective", "count"), "tried": ("objective", "size")}
    for spread, name in (("objective", "objective"), ("curtailed", "curtailed_fraction")):
        columns |= {f"{spread}_low": (name, "min"), f"{spread}_high": (name, "max")}
    for rate in RATES:
        columns[f"{rate}_rate"] = (f"{rate}_rate", "mean")
        columns[f"{rate}_low"] = (f"{rate}_rate" if repeated else f"{rate}_low", "min")
        columns[f"{rate}_high"] = (f"{rate}_rate" if repeated else f"{rate}_high", "max")
    points = table.groupby(["method", level_of(table)], sort=False, dropna=False).agg(**columns).reset_index()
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
    return f"Ranges are {exact_percent(table.attrs['confidence'])} confidence intervals."


def sweep_verdict(table: pd.DataFrame) -> str:
    solved, ended = (
        f"{table['objective'].count()} of {len(table)} points",
        Counter(map(standing, records(table))),
    )
    if unfinished := [f"{ended[how]} {how}" for how in (OUT_OF_TIME, FAILED) if ended[how]]:
        text = f"{solved} were solved, with {' and '.join(unfinished)}"
    else:
        text = f"{solved} have a solution"
    text += f"{_severe_clause(table)}."
    if short := short_of_target(table).sum():
        which = "that k stands for" if level_of(table) == "k" else "asked for"
        text += f" In {counted(short, 'point')}, the held-out rate is below the reliability {which}."
    return text + narrowing_text(table.attrs)


def _severe_clause(table: pd.DataFrame) -> str:
    """It tells of the most reliable point that has a severe breach, as the likeliest to be chosen."""
    table = with_every_column(table)
    severe = table[table["severe"] == 1]
    if severe.empty:
        return ""
    row = records(severe.sort_values("worst_limit_rate", kind="stable"))[-1]
    if row["k"] is not None and level_of(table) == "k":
        point = f"{row['method']} at k = {row['k']:.0f}"
    elif row["reliability"] is not None:
        point = f"{row['method']} at {exact_percent(row['reliability'])}"
    else:
        point = row["method"]
    breach = row["severe_breach"] or "some held-out samples have no power flow"
    return f", but a breach is severe in {len(severe)} of them: with {point}, {breach}"


def sweep_facts(table: pd.DataFrame) -> list[Fact]:
    about, repeats, table = table.attrs, table["repeat"].nunique(), with_every_column(table)
    samples = f"{about['samples']} to train on, {about['holdout_samples']} held out"
    facts = [("Samples", f"{samples}, {repeats} repeats" if repeats > 1 else samples)]
    for method, rows in table.groupby("method", sort=False):
        solved = rows.dropna(subset="objective")
        if solved.empty:
            # Unless every point has no solution, the method may have one.
            first = min(records(rows), key=lambda row: standing(row) not in (OUT_OF_TIME, FAILED))
            facts.append((method, f"{standing(first)}. {first['message']}"))
            continue
        costs, rates = (
            _span(solved["objective"], "{:.6g}".format),
            _span(solved["worst_limit_rate"], rate_text),
        )
        text = f"cost {costs}, worst limit {rates}"
        if level_of(table) != "k" and solved["curtailed_fraction"].max() > 0:
            text += f", energy lost {_span(solved['curtailed_fraction'], rate_text)}"
        if level_of(table) == "k" and solved["bound"].notna().any():
            below = (solved["worst_limit_rate"] < solved["bound"]).sum()
            text += f", below p* in {below} of {len(solved)} points"
        if solved["certified"].notna().any():
            text += f", certified in {solved['certified'].sum():.0f} of {len(solved)} points"
        facts.append((method, text))
    if repeats > 1 and table["missed"].notna().any():
        facts.append(("Promise", _missed_text(table)))
    if about["reused"]:
        facts.append(("Resumed", f"{about['reused']} points were saved by an earlier run"))
    return facts


def _missed_text(table: pd.DataFrame) -> str:
    """A held-out rate is itself an estimate, so some misses are chance."""
    made = table.dropna(subset="missed")
    missed, clearly = int(made["missed"].sum()), int((promised_rate(made, "high") < made["promised"]).sum())
    how = "with" if made["certified"].notna().any() else "without"
    return (
        f"{how} --certify, the held-out rate misses it in {missed} of {len(made)} points "
        f"({100 * missed // len(made)}%), and its whole interval does in {clearly}"
    )


def sweep_lines(table: pd.DataFrame) -> list[dict[str, str]]:
    """The condensed rows as text, by heading."""
    points, over_k, lines = condensed(table), level_of(table) == "k", []
    for row in points.to_dict("records"):
        line = {"Method": row["method"]}
        if over_k:
            line["k"] = shown(row["k"], ".0f")
        else:
            line["Asked (%)"] = _asked(row["asked_reliability"])
        line |= {"Status": row["status"], "Cost": shown(row["objective"], ".6g")}
        if not over_k and points["curtailed_fraction"].max() > 0:
            line["Energy lost (%)"] = shown(100 * row["curtailed_fraction"], ".2f")
        for rate, label in RATES.items():
            value, low, high = (_rate(row[f"{rate}_{end}"], rate, row["reliability"]) for end in _ENDS)
            line[f"{label} (%)"] = value and f"{value} ({low}–{high})"
        if points["tested"].any():
            line["Certified"] = _count(row["certified"], row["tested"])
        elif over_k:
            line |= {
                "k/S (%)": _rate(row["k_over_s"]),
                "p* (%)": _rate(row["bound"]),
            }
        if has_repeats(table):
            line["Missed"] = _count(row["missed"], row["promises"])
        lines.append(line)
    return lines


def sweep_summary(table: pd.DataFrame) -> str:
    """The mean rate goes without its range, or altogether beside the energy lost, to fit a terminal."""
    lines = pd.DataFrame(sweep_lines(table)).replace("–", "-", regex=True)
    lines["Mean over limits (%)"] = lines["Mean over limits (%)"].str.partition(" ")[0]
    if "Energy lost (%)" in lines:
        lines = lines.drop(columns="Mean over limits (%)")
    lines.columns = [_SHORT.get(head, head.lower().replace("(%)", "%")) for head in lines]
    head = f"Sweep of {table.attrs['name']}: {sweep_verdict(table)} Rates are held out. {spread_text(table)}"
    notes = levelled_notes(table.attrs)
    return f"{lines.to_string(index=False)}\n\n{screen(head, sweep_facts(table), notes)}"


def _count(some: float, of: int) -> str:
    if of == 1:
        return "yes" if some else "no"
    return f"{some:.0f} of {of}" if of else ""


def _asked(reliability: float) -> str:
    return "" if pd.isna(reliability) else exact_percent(reliability, 6).removesuffix("%")


def _rate(value: float, kind: str = "", target: float = math.nan) -> str:
    """In percent, and never rounded up to 100 or across the target. The mean gets two decimals."""
    if pd.isna(value):
        return ""
    if kind == "mean_limit" and (value == 1 or round(value, 4) < 1):
        return f"{100 * value:.2f}"
    return rate_text(value, None if pd.isna(target) else target).removesuffix("%")


def _span(values: pd.Series, text: Callable[[float], str]) -> str:
    return " to ".join(dict.fromkeys(text(end) for end in (values.min(), values.max())))
