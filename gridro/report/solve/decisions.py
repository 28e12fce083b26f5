"""What to do: every decision that a solve moved, by name."""

from collections.abc import Sequence

from gridro.documents import ResultDocument, Row
from gridro.grid.controls.description import MOVED, is_plant
from gridro.report.common.words import Fact, listed, named
from gridro.report.solve.rules import described, ranked_setpoints, rule_lines
from gridro.wording import PowerUnit, rounded

_NAMED = 6  # decisions of all kinds together, though each kind gets two
_DC_ENDS = ("dcline_from", "dcline_to")


def moves(document: ResultDocument) -> dict[str, list[str]]:
    """For each kind of decision that moved, a line for each element, the weightiest first."""
    unit, rows = PowerUnit.of(document["setpoints"]), ranked_setpoints(document)
    kinds = {
        **{rule.title: rule_lines(rule, its, unit) for rule, its in described(document)},
        "Set P": _powers([row for row in rows if row["element"] not in _DC_ENDS], "p_mw", unit),
        "DC lines": _dc_lines(rows, unit),
        "Set Q": _powers(rows, "q_mvar", unit),
        "Set voltage": _voltages(rows),
    }
    return {label: texts for label, texts in kinds.items() if texts}


def decision_facts(document: ResultDocument) -> list[Fact]:
    """Some lines for each kind of decision in a result with a solution."""
    unit, rows, kinds = PowerUnit.of(document["setpoints"]), ranked_setpoints(document), moves(document)
    if document["model"] == "supply":
        kinds["Capacity"] = _others(rows, unit)
    elif document["algorithm"] is None:  # an early result does not say which values were the network's own
        kinds["Setpoints"] = _others(rows, unit)
    else:
        if not kinds:
            kinds["To do"] = ["nothing: no setpoint has to move"]
            if any(breach["severe"] for breach in document.get("breaches") or []):
                kinds["To do"] = ["no setpoint has to move for what was asked, but a severe breach remains"]
        if not any(map(is_plant, rows)):
            kinds["Other units"] = _others(rows, unit)
    most = max(_NAMED // len(kinds), 2)
    return [fact for label, texts in kinds.items() for fact in listed(label, texts, most, "setpoints.csv")]


def _powers(rows: Sequence[Row], key: str, unit: PowerUnit) -> list[str]:
    """The largest move first."""
    own, with_unit = f"own_{key}", unit.watts if key == "p_mw" else unit.vars
    size = max((abs(complex(row["p_mw"], row["q_mvar"])) for row in rows), default=0.0)
    moved = [row for row in rows if own in row and abs(row[key] - row[own]) > MOVED * size]
    moved.sort(key=lambda row: -abs(row[key] - row[own]))
    return [f"{named(row)}: from {unit.number(row[own])} to {with_unit(row[key])}" for row in moved]


def _voltages(rows: Sequence[Row]) -> list[str]:
    moved = [row for row in rows if "own_vm_pu" in row and abs(row["vm_pu"] - row["own_vm_pu"]) > MOVED]
    moved.sort(key=lambda row: -abs(row["vm_pu"] - row["own_vm_pu"]))
    return [f"{named(row)}: from {row['own_vm_pu']:.4f} to {row['vm_pu']:.4f} p.u." for row in moved]


def _dc_lines(rows: Sequence[Row], unit: PowerUnit) -> list[str]:
    """Both ends count power from the from-bus to the to-bus."""
    sent, received = ({row["index"]: row for row in rows if row["element"] == end} for end in _DC_ENDS)
    return [
        f"{named({**row, 'element': 'dcline'})}: {unit.watts(row['p_mw'])} in at its from-bus, "
        f"{unit.watts(received[index]['p_mw'])} out at its to-bus"
        for index, row in sent.items()
        if index in received
    ]


def _others(rows: Sequence[Row], unit: PowerUnit) -> list[str]:
    """The units whose P no line above gives, such as the slack."""
    texts = []
    for row in rows:
        if not is_plant(row) and "own_p_mw" not in row and row["element"] not in _DC_ENDS:
            second = f"{rounded(row['vm_pu'], 5)} p.u." if "vm_pu" in row else unit.vars(row["q_mvar"])
            texts.append(f"{named(row)}: {unit.watts(row['p_mw'])} at {second}")
    return texts
