"""What narrows a certificate, in the words of every headline."""

from datetime import date

from gridro.documents import Narrowing
from gridro.report.common.words import Document


def narrowing_text(certificate: Document | None) -> str:
    """Sentences to end a headline with, each after a space, on the `narrowed_by` of a certificate.

    A study's `attrs` will do in place of a certificate.
    """
    narrowing: Narrowing = (certificate or {}).get("narrowed_by") or {}
    sentences = []
    if season := narrowing.get("missing_season"):
        first, last = _day(season["first_day"]), _day(season["last_day"])
        sentences.append(f"The season from {first} to {last} is not covered: it has no samples.")
    if copies := narrowing.get("copied_days"):
        sentences.append(
            f"Copied days count once, which leaves {copies['distinct']:,} of {copies['days']:,} days."
        )
    if few := narrowing.get("few_blocks"):
        sentences.append(
            f"Too few {few['block']} to certify: {few['blocks']:,} of the {few['needed']:,} needed."
        )
    if short := narrowing.get("short_blocks"):
        sentences.append(
            f"The weather stays alike for about {short['alike_days']} days, far longer than the "
            f"{short['days']}-day blocks, so the confidence may be lower."
        )
    if narrowing.get("alike_rows"):
        sentences.append("Rows that are alike count as independent, so the confidence may be far lower.")
    if remedies := narrowing.get("remedies"):
        sentences.append(f"The confidence is for one remedy alone, and not for the best of {remedies}.")
    return "".join(f" {sentence}" for sentence in sentences)


def _day(month_and_day: str) -> str:
    day = date.fromisoformat(f"2000-{month_and_day}")
    return f"{day.day} {day:%B}"
