"""What a comparison comes to, in a few sentences."""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from gridro.evaluation.certificate import percent_down
from gridro.report.common.breaches import breach_text, severe_text
from gridro.report.common.narrowing import narrowing_text
from gridro.report.common.studies import FAILED, OUT_OF_TIME, records, standing
from gridro.report.common.words import Document, exact_percent, named, promise_words, rate_text
from gridro.report.compare.rows import (
    FORESIGHT,
    NO_CONTROL,
    SAME_ENERGY,
    best_row,
    ceiling_rows,
    held_out_rate,
    leading_rows,
    leads_within_ceiling,
    load_in_the_way,
    may_be_severe,
)
from gridro.wording import counted, percent, rounded

_FEW_MOVES = 3  # that a headline has room for
_ONLY_HELD_OUT = (
    "The training samples need no remedy",
    " Only held-out samples are beyond the ceiling. To fit a remedy to them, hold out others with --seed.",
)


class Verdict(NamedTuple):
    """Two parts of one text. A rule's name keeps its spelling, also where it begins the lead."""

    lead: str
    rest: str


def compare_verdict(table: pd.DataFrame) -> Verdict:
    """The first sentence has the answer, and the worst breach if that is severe."""
    about, rows, best = table.attrs, records(table), best_row(leading_rows(table))
    breaches, within = about.get("breaches") or [], ceiling_rows(about)
    answer, rest = _within_ceiling(within, rows, about) if within else _answer(rows, about)
    if severe := severe_text(breaches):
        if best is None or (within and not leads_within_ceiling(about)):
            link = "and the grid has"
        else:
            link = "but the grid has" if may_be_severe(best, about) else "and it mends"
        lead, rest = f"{answer}, {link} a severe breach:", f"as it is, {severe}.{rest}"
    else:
        leaves_one = best is not None and severe_text(best.get("breaches") or [])
        lead = f"{answer}, but a severe breach remains." if leaves_one else f"{answer}."
        if breaches:
            rest += f" As it is, {breach_text(breaches[0])}."
    if about.get("not_converged"):
        rest += f" As it is, no power flow was found in {counted(about['not_converged'], 'sample')}."
    if best is not None:
        rest += _certificate(best, about) + narrowing_text(about)
    return Verdict(lead, rest.lstrip())


def _answer(rows: Sequence[Document], about: Document) -> tuple[str, str]:
    """A clause, and sentences to follow it, each after a space."""
    best = best_row(rows)
    if best is None:
        return _no_answer(rows, about, "the limits")
    if best["controls"] != NO_CONTROL:
        return _least(best, rows), _reservations(best, about) + _unfinished(rows)
    if about.get("breaches") == [] and not about["not_converged"]:
        count = about["samples"] + about["holdout_samples"]
        return f"No remedy is needed: no limit breaks in any of the {count:,} samples", ""
    if may_be_severe(best, about):  # beyond the user's own hard limits
        return _ONLY_HELD_OUT
    return f"No remedy is needed for the {exact_percent(about['reliability'])} asked", _miss(best, about)


def _within_ceiling(within: Sequence[Document], rows: Sequence[Document], about: Document) -> tuple[str, str]:
    """The answer with the ceiling as hard limits, and then why that of the plain `rows` is not enough."""
    best, plain = best_row(within), best_row(rows)
    assert plain is not None
    asked = exact_percent(about["reliability"])
    if plain["controls"] == NO_CONTROL:
        contrast = f" The {asked} asked is met with no control, but says nothing of how badly limits break."
    else:
        contrast = f" For the {asked} alone, {_least(plain, rows)}."
        if text := severe_text(plain.get("breaches") or []):
            contrast += f" But then {text}."
    if best is None:
        answer, rest = _no_answer(within, about, "within the ceiling")
        return answer, rest + contrast
    if best["controls"] == NO_CONTROL:
        return _ONLY_HELD_OUT
    if best["settings"] == plain["settings"]:  # the ceiling changed nothing
        contrast = ""
    rest = _reservations(best, about) + _unfinished(within) + contrast
    scope = "Fitted to the ceiling" if may_be_severe(best, about) else "Within the ceiling"
    return f"{scope}, {_least(best, within)}", rest


def _no_answer(rows: Sequence[Document], about: Document, what: str) -> tuple[str, str]:
    if unfinished := _unfinished(rows):
        return "No answer yet", unfinished
    if (breach := load_in_the_way(rows, about)) is None:
        return f"None of these remedies keeps {what}", ""
    advice = "reinforce the grid, or limit or shift the load"
    return (
        f"None of these remedies keeps {what}, because the cause is load",
        f" Curtailing plants cannot ease {named(breach)}: {advice}.",
    )


def _least(best: Document, rows: Sequence[Document]) -> str:
    if all(row["controls"] != FORESIGHT for row in rows):
        return f"{best['controls']} costs least, with no plants to curtail"
    lost = "no energy at all"
    if best["curtailed_fraction"] >= SAME_ENERGY:
        part = percent(best["curtailed_fraction"], 2)
        lost = f"{part} of the energy, or {rounded(best['curtailed_mwh_per_year'])} MWh a year"
    return f"{best['controls']} loses least: {lost}"


def _reservations(best: Document, about: Document) -> str:
    """What a reader must know before acting on this remedy."""
    text = ""
    moves = sum(map(len, (best.get("moves") or {}).values()))
    if best["curtailed_fraction"] < SAME_ENERGY and 0 < moves <= _FEW_MOVES:
        text += f" {best['settings']}"  # so that a cap gets no credit for what a battery does
    if severe := severe_text(best.get("breaches") or []):
        text += f" It leaves a severe breach in samples that it was not fitted to: {severe}."
    if mwh := best.get("battery_mwh_per_year"):
        text += f" But it holds batteries at one power all year, which takes {rounded(mwh)} MWh."
    if best.get("not_converged"):
        text += f" With it, no power flow was found in {counted(best['not_converged'], 'sample')}."
    return text + _miss(best, about)


def _miss(best: Document, about: Document) -> str:
    rate, asked = held_out_rate(best, about), about["reliability"]
    if rate >= asked:
        return ""
    return f" But its held-out rate is {rate_text(rate, asked)}, which is less than was asked."


def is_uncertified(best: Document, about: Document) -> bool:
    """Whether a certificate was asked for, and this row has none."""
    asked = about["provenance"]["options"]["certify"]
    return bool(asked and (best["certified_reliability"] or 0.0) < about["reliability"])


def _certificate(best: Document, about: Document) -> str:
    if not about["provenance"]["options"]["certify"] or best["certified_reliability"] is None:
        return ""
    claim = (
        f"with {exact_percent(about['confidence'])} confidence, {promise_words(about['method'])} at least "
        f"{percent_down(best['certified_reliability'])} of the time in the long run"
    )
    if is_uncertified(best, about):
        return f" Not certified: the testing part shows only that, {claim}."
    return f" Certified: {claim}."


def _unfinished(rows: Sequence[Document]) -> str:
    """Sentences on the rows that might have been the best."""
    text = ""
    for ending, words in ((OUT_OF_TIME, "The time ran out for"), (FAILED, "The work failed for")):
        if names := [
            row["controls"] for row in rows if standing(row) == ending and row["controls"] != FORESIGHT
        ]:
            text += f" {words} {' and '.join(names)}."
    return text
