"""A result's document as one screen of plain text."""

import textwrap
from collections.abc import Iterable, Mapping
from typing import Any

from gridro.errors import some

Document = Mapping[str, Any]
Fact = tuple[str, str]  # a label and its text

WIDTH = 100
_LABEL = 14
_NOTE_LINES = 8
_CURTAILED = 1e-4  # a share this far below one is worth naming
_URGENT = ("Warning", "Dropped", "cut off", "time ran out", "time series", "SOC", "support")


def solve_summary(document: Document) -> str:
    head = f"{document['network']}: {document['status']}. {document['message']}"
    return screen(head, solve_facts(document), document["notes"])


def solve_facts(document: Document) -> list[Fact]:
    """What an engineer asks of a result, in order."""
    if document["objective"] is None:
        limits = (document["diagnosis"] or {}).get("limits", [])
        facts = [("In the way" * (i == 0), _obstacle(limit)) for i, limit in enumerate(limits[:6])]
        return [*_asked(document), *facts]
    facts = [("Cost", _cost(document)), *_controls(document["setpoints"])]
    binding = (f"{row['limit']} ({row['bound']:g} {row['unit']})" for row in document["binding"])
    facts += [("Binding", some(binding, 3) or "no limit"), *_asked(document)]
    tested = "Held out" if document["holdout"] else "Training"
    if rates := document["holdout"] or document["training"]:
        facts += rate_facts(tested, rates, intervals=tested == "Held out")
    if document["training"] and not document["holdout"]:
        facts.append(("Held out", "not tested. Give --holdout a file, or a fraction such as 0.2."))
    if free := document["no_control"]:
        text = f"worst limit {free['worst_limit_rate']:.1%}, all at once {free['joint_rate']:.1%}"
        facts.append(("No control", f"{text}, on the same samples"))
    return [*facts, ("Relaxation", _relaxation(document))]


def rate_text(rates: Document, key: str, interval: bool) -> str:
    low, high = rates[f"{key}_interval"]
    return f"{rates[f'{key}_rate']:.1%}" + (f" ({low:.1%} to {high:.1%})" if interval else "")


def is_curtailed(setpoint: Document) -> bool:
    return bool(setpoint.get("share", 1.0) < 1 - _CURTAILED)


def rate_facts(label: str, rates: Document, intervals: bool = True) -> list[Fact]:
    worst, joint = (rate_text(rates, key, intervals) for key in ("worst_limit", "joint"))
    facts = [(label, f"worst limit {worst}, all at once {joint}, {rates['samples']} samples")]
    if broken := rates["most_broken"]:
        facts.append(
            ("Broken most", ", ".join(f"{row['limit']} in {1 - row['rate']:.1%}" for row in broken[:2]))
        )
    if rates["not_converged"]:
        facts.append(
            ("No power flow", f"in {rates['not_converged']} samples, which count as breaking every limit")
        )
    return facts


def validation_summary(document: Document, rates: Document) -> str:
    head = f"{document['network']}: the saved setpoints, tested on {rates['samples']} samples."
    return screen(head, [*_asked(document), *rate_facts("Measured", rates)], rates["notes"])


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


def screen(head: str, facts: Iterable[Fact], notes: Iterable[str] = ()) -> str:
    """A headline, labelled lines, and the most urgent notes that fit."""
    lines = [*_wrapped(head, "", ""), ""]
    for label, text in facts:
        lines += _wrapped(text, f"  {label:<{_LABEL}}", " " * (_LABEL + 2))
    ranked = sorted(notes, key=lambda note: not any(word in note for word in _URGENT))
    shown: list[str] = []
    for count, note in enumerate(ranked):
        wrapped = _wrapped(note, "  - ", "    ")
        if len(shown) + len(wrapped) > _NOTE_LINES and not any(word in note for word in _URGENT):
            shown.append(
                f"  - And {len(ranked) - count} more: see notes in --json, or the page that --out writes."
            )
            break
        shown += wrapped
    return "\n".join([*lines, "", "Notes", *shown] if shown else lines)


def printable(text: str) -> str:
    """A name must not be able to move the cursor or recolour the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text)


def _wrapped(text: str, first: str, rest: str) -> list[str]:
    return textwrap.wrap(
        printable(text), WIDTH, initial_indent=first, subsequent_indent=rest, break_on_hyphens=False
    )


def _cost(document: Document) -> str:
    text, free = f"{document['objective']:.7g}", (document["no_control"] or {}).get("objective")
    if document["lower_bound"] is not None:
        text += f", lower bound {document['lower_bound']:.7g}"
    return text if free is None else f"{text} ({free:.7g} with no control)"


def _controls(rows: list[Document]) -> list[Fact]:
    facts = []
    if shared := [row for row in rows if "share" in row]:
        cut = sorted(
            filter(is_curtailed, shared),
            key=lambda row: row["p_mw"] - row["available_mw"],
        )
        available, kept = (sum(row[key] for row in shared) for key in ("available_mw", "p_mw"))
        named = some((f"{row['element']} {row['index']} to {row['share']:.1%}" for row in cut), 3)
        text = f"{available - kept:.4g} of {available:.4g} MW on average: {named}"
        facts.append(("Curtailed", text if cut else f"nothing, of {available:.4g} MW on average"))
    others = sorted((row for row in rows if "share" not in row), key=lambda row: -abs(row["p_mw"]))
    if others:
        facts.append(
            ("Setpoints", some((f"{r['element']} {r['index']} at {r['p_mw']:.4g} MW" for r in others), 3))
        )
    return facts


def _asked(document: Document) -> list[Fact]:
    if document["reliability"] is None:
        return []
    scope = "for all limits at once" if document["method"] == "joint" else "for each limit"
    text = f"{document['reliability']:.1%} {scope}, at {100 * document['confidence']:.4g}% confidence"
    if document["k"] is None:
        return [("Asked", f"{text} (moment, {document['samples']} samples)")]
    return [
        ("Asked", f"{text} ({document['method']}, k = {document['k']}, p* = {document['paper_bound']:.3f})")
    ]


def _relaxation(document: Document) -> str:
    relaxation = document["relaxation"]
    if relaxation["exact"] is None:
        return "not solved, so no bound is known"
    of = "" if document["method"] == "nominal" else " of the last QCQP"
    kind = f"{relaxation['kind'].upper()} " if relaxation["kind"] else ""
    if relaxation["exact"]:
        return f"exact: a checked point meets the bound{of}"
    gap = "" if relaxation["gap"] is None else f"{100 * relaxation['gap']:.3g}% "
    return f"not exact: the {kind}bound{of} lies {gap}lower. Setpoints are from IPOPT."


def _obstacle(limit: Document) -> str:
    text = f"{limit['limit']}: {limit['value']:.5g} against {limit['bound']:g} {limit['unit']}"
    return f"{text}, over by {limit['excess']:.3g}" + (
        f"; holds in {limit['rate']:.1%}" if "rate" in limit else ""
    )
