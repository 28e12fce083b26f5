"""A comparison of remedies as text for a terminal, and the words that its page shares."""

import textwrap
from collections.abc import Sequence

import pandas as pd

from gridro.report.common.breaches import CEILING, breach_text
from gridro.report.common.page import table_of
from gridro.report.common.screen import WIDTH, printable, screen_with_table
from gridro.report.common.studies import FAILED, OUT_OF_TIME, records, standing
from gridro.report.common.words import Document, Fact, asked_fact, exact_percent, listed, rate_text
from gridro.report.compare.rows import (
    NO_CONTROL,
    SAME_ENERGY,
    best_row,
    ceiling_rows,
    leading_rows,
    leads_within_ceiling,
)
from gridro.report.compare.verdict import compare_verdict
from gridro.wording import rounded

WITHIN_CEILING = "With the ceiling as a hard limit"
_COLUMNS = [
    ("\ncontrols", "controls", ""),
    ("energy\nlost", "lost", ">"),
    ("MWh\na year", "mwh", ">"),
    ("added cost\nan hour", "cost", ">"),
    ("worst limit\nholds", "worst_limit", ">"),
    ("all limits\nhold", "joint", ">"),
    ("lowest\np.u.", "min_vm_pu", ".3f"),
    ("highest\np.u.", "max_vm_pu", ".3f"),
    ("highest\nloading", "loading", ">"),
]
_LETTERS, _BEST_LETTERS = 320, 960  # of what a row moves: about 4 lines, and 12 for the best
_MORE_BREACHES = 2  # named after the worst, which is in the headline


def compare_summary(table: pd.DataFrame) -> str:
    about, verdict = table.attrs, compare_verdict(table)
    lines = _lines(records(table), about)
    if within := ceiling_rows(about):
        parts = [[WITHIN_CEILING, *_lines(within, about)], [plain_heading(about), *lines]]
        first, second = parts if leads_within_ceiling(about) else reversed(parts)
        lines = [*first, "", *second]
    head = " ".join(verdict)
    others = [breach_text(breach) for breach in (about.get("breaches") or [])[1:]]
    facts = [*listed("Also broken", others, _MORE_BREACHES, "breaches of --json"), *compare_facts(table)]
    return screen_with_table(f"{about['name']}: {head[0].lower()}{head[1:]}", lines, facts, about)


def plain_heading(about: Document) -> str:
    """Of the table's own rows, where there are others within the ceiling."""
    return f"For the {exact_percent(about['reliability'])} alone, with no ceiling"


def compare_facts(table: pd.DataFrame) -> list[Fact]:
    about, best = table.attrs, best_row(leading_rows(table))
    facts, options = [asked_fact(about)], about["provenance"]["options"]
    if best is not None and best["controls"] != NO_CONTROL and best.get("breaches") is not None:
        left = breach_text(best["breaches"][0]) if best["breaches"] else "no limit breaks in any sample"
        facts.insert(0, ("Remedied", left))
    if ceiling_rows(about):
        text = f"a breach is severe {CEILING}."
        if options["hard_loading"] is None and options["hard_voltage"] is None:
            facts.append(("Ceiling", f"{text} Set your own with --hard-loading and --hard-voltage."))
        else:
            facts.append(("Ceiling", f"{text} Your hard limit takes the place of one of these."))
    fitted = f"{about['samples']:,} for the fit, the energy and the cost"
    tested = f"{about['holdout_samples']:,} held out for the rates and the worst values in the table"
    return [*facts, ("Samples", f"{fitted}; {tested}")]


def cells(row: Document, about: Document) -> Document:
    """The row, with the texts that take more than a format."""
    if row["expected_cost"] is None:
        return {"controls": row["controls"], "lost": "-"}
    return {
        **row,
        "lost": f"{row['curtailed_fraction']:.1%}",
        "mwh": rounded(row["curtailed_mwh_per_year"]) if row["curtailed_fraction"] >= SAME_ENERGY else "0",
        "cost": None if row["added_cost"] is None else rounded(row["added_cost"]),
        "worst_limit": rate_text(row["worst_limit_rate"], about["reliability"]),
        "joint": rate_text(row["joint_rate"], about["reliability"]),
        "loading": None if row["max_loading_percent"] is None else f"{row['max_loading_percent']:.0f}%",
    }


def _lines(rows: Sequence[Document], about: Document) -> list[str]:
    lines = [*table_of([cells(row, about) for row in rows], _COLUMNS).lines(), ""]
    best, width = best_row(rows), max(len(row["controls"]) for row in rows)
    for row in rows:
        first, rest = f"  {row['controls']:<{width}}  ", " " * (width + 4)
        lines += textwrap.wrap(
            printable(remark(row, row is best)), WIDTH, initial_indent=first, subsequent_indent=rest
        )
    return lines


def remark(row: Document, is_best: bool = False) -> str:
    """What a row's remedy sets, or what is in its way. A long list ends after a whole item."""
    if standing(row) in (OUT_OF_TIME, FAILED):
        return str(row["message"]) if row["timed_out"] else f"Failed. {row['message']}"
    if row["expected_cost"] is None:
        return f"No solution. {row['settings'] or row['message']}"
    text, most = str(row["settings"] or row["message"]), _BEST_LETTERS if is_best else _LETTERS
    if len(text) <= most or (end := text.rfind("; ", 0, most)) < 0:
        return text
    return f"{text[:end]}; and more, in settings of --json."
