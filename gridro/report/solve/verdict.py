"""The head of a solve's page. It draws nothing, so a notebook shows it without matplotlib."""

from gridro.documents import ResultDocument
from gridro.report.common.page import BAD, GOOD, MIXED, Page
from gridro.report.solve.facts import solve_facts
from gridro.report.solve.promise import Finding, Standing, promise_finding


def solve_verdict(document: ResultDocument) -> Page:
    """A page with no sections, led by the standing of the promise or, with none, by the status."""
    title, facts = f"Dispatch of {document['network']}", solve_facts(document)
    status = f"{document['status'].capitalize()}.", document["message"]
    finding = promise_finding(document, document["holdout"], document["certificate"])
    if finding is None:
        return Page(title, BAD if document["objective"] is None else GOOD, *status, facts)
    verdict = f"{finding.standing.capitalize()}."
    return Page(title, _colour(finding), verdict, finding.text, facts, status=status)


def _colour(finding: Finding) -> str:
    if finding.standing == Standing.MISSED:
        return BAD
    return GOOD if finding.standing == Standing.CERTIFIED and not finding.shortfall else MIXED
