"""Whether a result's promise is certified, not certified, or missed on the held-out samples."""

from dataclasses import dataclass
from enum import StrEnum

from gridro.documents import Certificate, Rates, ResultDocument
from gridro.evaluation.certificate import HOLDOUT, percent_down
from gridro.evaluation.rates import promised_rate
from gridro.report.common.narrowing import narrowing_text
from gridro.report.common.words import exact_percent, promise_words


class Standing(StrEnum):
    CERTIFIED = "certified"
    NOT_CERTIFIED = "not certified"
    MISSED = "missed on the held-out samples"


@dataclass(frozen=True)
class Finding:
    standing: Standing
    reason: str
    shortfall: str = ""  # says so if the held-out rate is below the reliability, though maybe by chance

    @property
    def text(self) -> str:
        return f"{self.reason} {self.shortfall}".rstrip()


def promise_finding(
    document: ResultDocument, held_out: Rates | None, certificate: Certificate | None
) -> Finding | None:
    """Judge a result's promise by its rates on held-out samples, if it has some, and by a certificate.

    None if nothing is promised: with no solution, in a plain OPF, and by the nominal method.
    """
    asked = document["reliability"]
    if asked is None or document["objective"] is None:
        return None
    at_once, shortfall = document["method"] == "joint", ""
    if held_out is not None:
        subject, rate, upper = promised_rate(held_out, at_once)
        below = f"below the {exact_percent(asked)} asked"
        if upper < asked:
            return Finding(Standing.MISSED, f"In those, {subject} {percent_down(rate)} of the time, {below}.")
        if rate < asked:
            shortfall = f"Held out, {subject} {percent_down(rate)} of the time, {below}."
    if certificate is None:
        return Finding(Standing.NOT_CERTIFIED, _why_untested(document, held_out), shortfall)
    standing = Standing.CERTIFIED if certificate["certified"] else Standing.NOT_CERTIFIED
    reason = _shown(certificate, asked, document["method"]) + narrowing_text(certificate)
    return Finding(standing, reason, shortfall)


def _shown(certificate: Certificate, asked: float, method: str) -> str:
    source = "held-out" if certificate["source"] == HOLDOUT else "testing"
    tested = f"{certificate['blocks']} {source} {certificate['block'] or 'samples'}"
    claim = (
        f"With {exact_percent(certificate['confidence'])} confidence, {promise_words(method)} "
        f"at least {percent_down(certificate['reliability'])} of the time in the long run"
    )
    if certificate["certified"]:
        return f"{claim}, as {tested} show."
    text = f"{claim}, but {tested} do not show the {exact_percent(asked)} asked."
    if certificate["samples_needed"] is not None:
        text += f" About {certificate['samples_needed']} samples would be needed."
    return text


def _why_untested(document: ResultDocument, held_out: Rates | None) -> str:
    if held_out is None:
        can_certify = document["model"] == "dispatch" and document["k"] is not None
        options = "--certify or --holdout" if can_certify else "--holdout"
        return f"No other samples tested it: use {options}."
    if "certificate" in held_out:
        return "The held-out samples repeat training samples."
    return "It was saved with no certificate, which gridro validate gives."
