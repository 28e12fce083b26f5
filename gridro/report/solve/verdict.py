"""The head of a solve's page. It draws nothing, so a notebook shows it without matplotlib."""

from gridro.documents import ResultDocument
from gridro.evaluation.rates import promised_rate
from gridro.report.common.page import BAD, GOOD, Page, verdict_colour
from gridro.report.solve.breaches import reservation, tested_rates
from gridro.report.solve.facts import solve_facts
from gridro.report.solve.promise import Finding, Standing, promise_finding


def solve_verdict(document: ResultDocument) -> Page:
    """A page with no sections, led by the standing of the promise or, with none, by the status."""
    finding = promise_finding(document, document["holdout"], document["certificate"])
    lead, message, status = document["status"].capitalize(), document["message"], None
    if finding is not None:
        status = f"{lead}.", message
        lead, message = finding.standing.capitalize(), finding.text
    verdict = f"{lead}."
    if severe := reservation(document.get("breaches"), tested_rates(document)):
        verdict, message = f"{lead}, {severe[0]}:", f"{severe[1]}. {message}"
    colour = _colour(document, finding, severe is not None)
    title = f"Dispatch of {document['network']}"
    return Page(title, colour, verdict, message, solve_facts(document), status=status)


def _colour(document: ResultDocument, finding: Finding | None, severe: bool) -> str:
    """Only a certificate that nothing narrows makes it green, or a plain OPF with no samples to fail in."""
    if document["objective"] is None or (finding is not None and finding.standing == Standing.MISSED):
        return BAD
    if not tested_rates(document):
        return GOOD
    rate, certificate = None, document["certificate"]
    is_certified = finding is not None and finding.standing == Standing.CERTIFIED
    if is_certified and certificate is not None and "narrowed_by" not in certificate:
        rate = certificate["reliability"]  # a bound on the rate in the testing part
        if document["holdout"]:
            rate = promised_rate(document["holdout"], document["method"] == "joint")[1]
    return verdict_colour(rate, document["reliability"] or 1.0, severe)
