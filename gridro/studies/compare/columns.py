"""What a row of a comparison says: its figures, what it moved, and what is in its way."""

from collections.abc import Mapping, Sequence
from typing import Any, TypedDict

from gridro.api.result.batteries import IDLE_MW
from gridro.documents import Breach, EnergyFacts, Obstacle, Rates, ResultDocument, obstacles
from gridro.evaluation.energy import HOURS_A_YEAR
from gridro.grid.controls.choice import RULES, names_plant_rule
from gridro.grid.controls.description import curtailed_mw
from gridro.report.common.breaches import broken_percent
from gridro.report.common.words import in_unit, limit_named
from gridro.report.compare.rows import MOVES_NOTHING
from gridro.report.solve.decisions import moves
from gridro.studies.runner.tables import timed_out


class Row(TypedDict, total=False):
    """The table's columns. docs/reference.md says what each means."""

    controls: str
    status: str
    expected_cost: float
    added_cost: float
    curtailed_fraction: float
    curtailed_mwh_per_year: float
    worst_limit_rate: float
    joint_rate: float
    max_vm_pu: float | None
    min_vm_pu: float | None
    max_loading_percent: float | None
    certified_reliability: float | None
    settings: str | None
    message: str
    timed_out: bool
    # Rows that an earlier version saved lack these.
    moves: dict[str, list[str]]
    breaches: list[Breach]
    not_converged: int | None
    battery_mwh_per_year: float | None
    obstacles: list[Obstacle]


def solve_columns(document: ResultDocument, fitted: str) -> Row:
    """The row of a solve, whose setpoints were fitted to the samples that `fitted` names."""
    row: Row = {"status": document["status"], "message": document["message"]}
    row["timed_out"] = timed_out(document)
    training, held_out, certificate = document["training"], document["holdout"], document["certificate"]
    if document["objective"] is not None and training and held_out:
        row |= figures(training, held_out, document["breaches"] or [])
        row["certified_reliability"] = certificate["reliability"] if certificate else None
        row["moves"], row["battery_mwh_per_year"] = moves(document), _battery_mwh(document)
        row["settings"] = _settings(document, row["moves"])
    elif row["status"] == "infeasible":
        row["obstacles"] = obstacles(document)
        row["settings"] = in_the_way(row["obstacles"], fitted)
    return row


def figures(
    training: Rates, held_out: Rates, breaches: list[Breach], energy: EnergyFacts | None = None
) -> Row:
    """The cost and by default the energy are those of the training samples, as in a solve."""
    energy, seen = energy or training["energy"], held_out["worst_seen"]
    return {
        "expected_cost": training["expected_cost"],
        "curtailed_fraction": max(energy["curtailed_fraction"], 0.0),
        "curtailed_mwh_per_year": max(energy["curtailed_mwh_per_year"], 0.0),
        "worst_limit_rate": held_out["worst_limit_rate"],
        "joint_rate": held_out["joint_rate"],
        "max_vm_pu": _value(seen["max_vm_pu"]),
        "min_vm_pu": _value(seen["min_vm_pu"]),
        "max_loading_percent": _value(seen["max_loading_percent"]),
        "breaches": breaches,
        "not_converged": training["not_converged"] + held_out["not_converged"],
    }


def in_the_way(limits: Sequence[Mapping[str, Any]], samples: str) -> str | None:
    """The first of these limits. All rows measure it alike, by how often it breaks in the `samples`."""
    if not limits:
        return None
    limit = limits[0]
    if "rate" not in limit:  # no sample was needed to show it
        how = f"is at {in_unit(limit['value'], limit['unit'])} against {limit['bound']:g}"
    elif limit["rate"] < 1:
        how = f"breaks in {broken_percent(limit['rate'])} of the {samples}"
    else:
        how = f"holds in all the {samples}, but with too little to spare"
    return f"In the way: {limit_named(limit)}, which {how}."


def _value(extreme: Mapping[str, Any] | None) -> float | None:
    return None if extreme is None else float(extreme["value"])


def _battery_mwh(document: ResultDocument) -> float:
    """A year's energy of the batteries whose one fixed power the solve chose."""
    chosen = [row for row in document["setpoints"] if row["element"] == "storage" and "own_p_mw" in row]
    return float(HOURS_A_YEAR * sum(abs(row["p_mw"]) for row in chosen if abs(row["p_mw"]) > IDLE_MW))


def _settings(document: ResultDocument, moved: Mapping[str, Sequence[str]]) -> str:
    """Every move. Kinds with few come first, so that a summary which shortens this still shows them."""
    if not moved:
        return MOVES_NOTHING
    kinds = sorted(moved, key=lambda kind: len(moved[kind]))
    texts = {kind: "; ".join(moved[kind]).removesuffix(".") for kind in kinds}  # as after "p.u."
    sentences = [f"{kind} at {text}." for kind, text in texts.items()]
    if len(document["controls"]) == len(moved) == 1:  # the row's name may say the kind
        rule = RULES[document["controls"][0].partition("=")[0]].description
        if rule is not None and (text := texts.get(rule.title)):
            sentences = [f"{text[0].upper()}{text[1:]}."]
    if names_plant_rule(document["controls"]) and not any(map(curtailed_mw, document["setpoints"])):
        sentences.insert(0, "Curtails nothing.")
    return " ".join(sentences)
