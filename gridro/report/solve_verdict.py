"""The head of a solve's page. It draws nothing, so a notebook shows it without matplotlib."""

from gridro.report.page import BAD, GOOD, MIXED, Page
from gridro.report.summary import Document, solve_facts


def solve_verdict(document: Document) -> Page:
    colour = BAD if document["objective"] is None else GOOD
    verdict, message = f"{document['status'].capitalize()}.", document["message"]
    if document["holdout"] and document["reliability"] is not None:
        joint = document["method"] == "joint"
        key, subject = (
            ("joint", "all limits at once hold") if joint else ("worst_limit", "the worst limit holds")
        )
        rate, asked = document["holdout"][f"{key}_rate"], document["reliability"]
        against = "below" if rate < asked else "against"
        message += f" On held-out samples {subject} in {rate:.1%}, {against} the {asked:.1%} asked for."
        colour = MIXED if rate < asked else colour
    return Page(f"Dispatch of {document['network']}", colour, verdict, message, solve_facts(document))
