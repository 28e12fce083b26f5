"""A result's control rules, each with the rows that it describes."""

from gridro.documents import EnergyFacts, ResultDocument, Row
from gridro.grid.controls.choice import RULES
from gridro.grid.controls.description import Description, curtailed_mw, is_plant
from gridro.report.common.words import named
from gridro.wording import PowerUnit

# What a row may have under any rule. All its other keys are some rule's own.
_COMMON_KEYS = {
    *("element", "index", "name", "p_mw", "q_mvar", "vm_pu", "own_p_mw", "own_q_mvar", "own_vm_pu"),
    *("rated_mw", *EnergyFacts.__annotations__, "own_tap_pos", "tap_pos_at_mean"),
}


def ranked_setpoints(document: ResultDocument) -> list[Row]:
    """The most curtailed first, then the largest."""
    return sorted(document["setpoints"], key=lambda row: (curtailed_mw(row), abs(row["p_mw"])), reverse=True)


def described(document: ResultDocument) -> list[tuple[Description, list[Row]]]:
    """Rules with no description of their own share a plain one, of the keys that no other claims."""
    rows = [*ranked_setpoints(document), *document["taps"]]
    own = {name: kind.description for name, kind in RULES.items() if kind.description is not None}
    claimed = _COMMON_KEYS.union(*(description.keys for description in own.values()))
    unclaimed = dict.fromkeys(key for row in rows for key in row if key not in claimed)
    names = [name for name in document["controls"] if name.partition("=")[0] not in own]
    plain = Description(", ".join(names).capitalize() or "Settings", *unclaimed)
    descriptions = sorted([*own.values(), plain], key=lambda description: description.rank)
    return [(description, its) for description in descriptions if (its := description.rows(rows))]


def rule_lines(rule: Description, rows: list[Row], unit: PowerUnit) -> list[str]:
    """One for each element on which the rule acts, or just one if all of several plants get the same."""
    if len(rows) > 1 and all(map(is_plant, rows)) and all(map(rule.acts, rows)):
        shared = {rule.shared_words(row, unit) for row in rows}
        if len(shared) == 1:
            return [f"all {len(rows)} plants: {shared.pop()}"]
    return [f"{named(row)}: {rule.words(row, unit)}" for row in rows if rule.acts(row)]
