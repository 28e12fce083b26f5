"""What a summary says of the limits that break under a solve's setpoints."""

from collections.abc import Sequence

from gridro.documents import Breach, Rates, ResultDocument
from gridro.report.common.breaches import CEILING, breach_text, broken_percent, severe_text
from gridro.report.common.words import Fact, in_unit, limit_named
from gridro.wording import counted


def tested_rates(document: ResultDocument) -> list[Rates]:
    """Those of the samples that a result's own `breaches` cover."""
    return [rates for rates in (document["training"], document["holdout"]) if rates]


def reservation(breaches: Sequence[Breach] | None, tested: Sequence[Rates]) -> tuple[str, str] | None:
    """How a verdict must go on, and the rest of that sentence. None if nothing severe was seen."""
    if severe := severe_text(breaches or []):
        return "but with a severe breach", severe
    if unsolved := sum(rates["not_converged"] for rates in tested):
        count = sum(rates["samples"] for rates in tested)
        return "but not always with a power flow", f"none was found in {unsolved} of {count} samples"
    return None


def breach_facts(
    document: ResultDocument, breaches: Sequence[Breach] | None, tested: Sequence[Rates]
) -> list[Fact]:
    """The breaches over all `tested` samples, and the limit that the last of those break most often.

    An early result has no `breaches`.
    """
    facts: list[Fact] = []
    told: Sequence[Breach] = ()
    if breaches and breaches[0]["severe"]:  # the headline has that one
        told, severe = breaches[:2], sum(breach["severe"] for breach in breaches)
        facts.append(
            ("Severe", f"{severe} of {counted(len(breaches), 'broken limit')}: {_ceiling(document)}")
        )
        facts += [("Next worst", breach_text(breach)) for breach in told[1:]]
    elif breaches:
        told, text = breaches[:1], breach_text(breaches[0])
        if any(breach["unit"] in ("%", "p.u.") for breach in breaches):  # only those have a ceiling
            text += "; none is severe"
        facts.append(("Worst breach", text))
    for row in tested[-1]["most_broken"][:1]:
        if all(row["limit"] != breach["limit"] for breach in told):
            text = f"{limit_named(row)}, in {broken_percent(row['rate'])}"
            if row["worst"] is not None:
                text += f", at worst {in_unit(row['worst'], row['unit'])}"
            facts.append(("Broken most", text))
    return facts


def _ceiling(document: ResultDocument) -> str:
    options = document["provenance"].get("options", {})
    if options.get("hard_loading") is None and options.get("hard_voltage") is None:
        return f"{CEILING}. Set your own ceiling with --hard-loading or --hard-voltage, and a solve keeps it."
    return f"beyond a hard limit, or for a kind that has none, {CEILING}"
