"""A result's document as one screen of plain text."""

from collections.abc import Sequence

from gridro.documents import Breach, Rates, ResultDocument
from gridro.notes import levelled_notes
from gridro.report.common.screen import screen
from gridro.report.common.words import Document
from gridro.report.solve.breaches import breach_facts, reservation, tested_rates
from gridro.report.solve.facts import INTACT, asked_facts, outages_text, rate_fact, seen_facts, solve_facts
from gridro.report.solve.promise import promise_finding


def solve_summary(document: ResultDocument) -> str:
    """The verdict, the warnings, what to do and what it costs, the evidence, and then the notes."""
    but = _but(document["breaches"], tested_rates(document))
    head = f"{document['network']}: {document['status']}{but}. {document['message']}"
    if finding := promise_finding(document, document["holdout"], document["certificate"]):
        # A result that has warnings has one on a shortfall.
        reason = finding.reason if document["warnings"] else finding.text
        head = f"{document['network']}: {document['status']}, {finding.standing}{but}. {reason}"
        if document["model"] == "supply":  # its promise is not about power flows, as the message says
            head += f" {document['message']}"
    return screen(head, solve_facts(document), levelled_notes(document))


def validation_summary(document: ResultDocument, rates: Rates, outages: str | None = None) -> str:
    """The `rates` that `validate` found for a result, in the `outages` asked for in place of its own."""
    but = _but(rates.get("breaches"), [rates])
    head = f"{document['network']}: the saved setpoints, tested on {rates['samples']} samples{but}."
    if finding := promise_finding(document, rates, rates["certificate"]):
        head = f"{document['network']}: {finding.standing}{but}. {finding.text}"
    in_words = outages_text(document.get("outages", [])) if outages is None else f"{outages}, one at a time"
    facts = [
        *asked_facts(document, rates, in_words),
        rate_fact("Measured", rates, document["reliability"]),
        *breach_facts(document, rates.get("breaches"), [rates]),
        *seen_facts(rates, INTACT if in_words else ""),
    ]
    return screen(head, facts, levelled_notes(rates))


def _but(breaches: Sequence[Breach] | None, tested: Sequence[Rates]) -> str:
    found = reservation(breaches, tested)
    return "" if found is None else ", {}: {}".format(*found)


def losses_summary(bounds: Document) -> str:
    worst = "attained by some correlation" if bounds["tight"] else "an upper bound over all correlations"
    facts = [
        ("Worst case", f"{bounds['worst_case_mw']:.6g} MW, {worst}"),
        ("Independent", f"{bounds['independent_mw']:.6g} MW"),
        ("At the mean", f"{bounds['at_mean_mw']:.6g} MW, by AC power flow"),
    ]
    if bounds["measured_ac_mw"] is not None:
        facts.append(
            ("Measured", f"{bounds['measured_ac_mw']:.6g} MW, the AC mean of {bounds['samples']} samples")
        )
    head = f"Expected losses, linearised, from the mean, std and range of {bounds['quantities']} quantities."
    return screen(head, facts, bounds["notes"])
