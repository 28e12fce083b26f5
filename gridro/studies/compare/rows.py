"""The rows of a comparison: no control, each list of control rules, and the yardstick."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gridro.algorithm import Termination
from gridro.api.inputs import Inputs
from gridro.api.options import Options
from gridro.api.solve import solve_inputs
from gridro.evaluation.energy import energy_fields
from gridro.evaluation.held_out import held_out_case
from gridro.evaluation.rates import Evaluation, evaluate
from gridro.grid.assumptions import assumed_case
from gridro.grid.case import Case, with_controls
from gridro.grid.flows import Point, solve_base_case
from gridro.grid.scenarios.injections import map_samples
from gridro.opf.goal import Goal
from gridro.report.common.words import in_unit
from gridro.report.compare.text import FORESIGHT, NO_CONTROL, settings_text
from gridro.studies.compare.yardstick import yardstick

Row = dict[str, Any]

_EXTREMES = ("max_vm_pu", "min_vm_pu", "max_loading_percent")
COLUMNS = {
    "controls": object,
    "status": object,
    **dict.fromkeys(("expected_cost", "added_cost", "curtailed_fraction", "curtailed_mwh_per_year"), float),
    **dict.fromkeys(("worst_limit_rate", "joint_rate", *_EXTREMES, "certified_reliability"), float),
    "settings": object,
    "message": object,
    "timed_out": bool,
}


def uncontrolled_case(inputs: Inputs, options: Options) -> tuple[Case, list[str]]:
    """The case with no rules, whose plants and costs are those that any rule for plants would have."""
    operation = options.operation()
    grid, samples = inputs.grid, inputs.samples
    has_plants = len(map_samples(grid, samples, np.isin(grid.units.element, ["sgen", "gen"])).plants) > 0
    try_share = replace(operation, controls=("share",) if has_plants else ())
    case, notes = assumed_case(grid, samples, try_share)
    return with_controls(case, ()), notes


@dataclass(frozen=True, eq=False)
class Comparison:
    """All that a row needs, so that it can be sent to another process or machine."""

    inputs: Inputs
    options: Options
    goal: Goal

    def row(self, name: str) -> tuple[Row, list[str]]:
        """The row, which also lists its `warnings`, and its notes."""
        if name not in (NO_CONTROL, FORESIGHT):
            return self._remedy(name)
        assert self.inputs.holdout is not None
        case, _ = uncontrolled_case(self.inputs, self.options)
        point = solve_base_case(case, case.own_setpoints())
        tested = held_out_case(case, self.inputs.columns, self.inputs.holdout, point.setpoints)
        row = (self._no_control if name == NO_CONTROL else self._foresight)(case, tested, point)
        return {"controls": name, "timed_out": False, "warnings": []} | row, []

    def _remedy(self, name: str) -> tuple[Row, list[str]]:
        document = solve_inputs(self.inputs, replace(self.options, controls=name), brief=True).to_dict()
        row = {key: document[key] for key in ("status", "message", "warnings")} | {"controls": name}
        row["timed_out"] = document["algorithm"]["termination"] == Termination.TIME_LIMIT.value
        if document["objective"] is not None:
            row |= _figures(document["expected_cost"], document["energy"], document["holdout"])
            row["certified_reliability"] = (document["certificate"] or {}).get("reliability")
            row["settings"] = settings_text(document)
        elif limits := (document["diagnosis"] or {}).get("limits"):
            row["settings"] = _obstacle(limits[0], "value")
        return row, document["notes"]

    def _no_control(self, case: Case, tested: Case, point: Point) -> Row:
        training = evaluate(case, point, self.options.confidence)
        rates, k, count = training.rates, self.goal.k, self.goal.samples
        key, subject = "worst_limit_rate", "the worst limit holds"
        if self.goal.criterion.at_once:
            key, subject = "joint_rate", "all limits hold at once"
        held, keeps_hard = round(rates[key] * count), rates.get("hard_limit_rate", 1.0) == 1
        message = f"With no control, {subject} in {held} of {count} samples, and {k} are needed."
        row = {"status": "feasible" if held >= k and keeps_hard else "infeasible", "message": message}
        if not keeps_hard:
            row["message"] += " Some samples break a hard limit."
        if held < k and rates["most_broken"]:
            row["settings"] = _obstacle(rates["most_broken"][0], "worst")
        return row | _figures(rates["expected_cost"], rates["energy"], self._rates(tested, point))

    def _foresight(self, case: Case, tested: Case, point: Point) -> Row:
        k, count = self.goal.k, self.goal.samples
        found = yardstick(case, tested, point, k)
        training = evaluate(found.training, point, self.options.confidence)
        if not _keeps(training, k):
            rate = training.rates["joint_rate"]
            message = f"Curtailment alone was found to keep all limits in {rate:.1%} of the samples."
            if training.rates.get("hard_limit_rate", 1.0) < 1:
                message += " Some samples break a hard limit even so."
            broken = training.rates["most_broken"]
            obstacles = _obstacle(broken[0], "worst") if broken else None
            return {"status": "infeasible", "message": message, "settings": obstacles}
        available = float(case.schedule(point.setpoints).available.real.sum(axis=0).mean())
        energy = energy_fields(available, available - training.rates["energy"]["available_mw"])
        row = {
            "status": "feasible",
            "message": f"By AC power flow, all limits hold at once in at least {k} of {count} samples.",
            "settings": f"A yardstick: each sample loses just what it must, up to {found.most_mw:.3g} MW.",
        }
        return row | _figures(training.rates["expected_cost"], energy, self._rates(found.held_out, point))

    def _rates(self, case: Case, point: Point) -> dict[str, Any]:
        return evaluate(case, point, self.options.confidence).rates


def _keeps(found: Evaluation, k: int) -> bool:
    rates = found.rates
    return bool(round(rates["joint_rate"] * rates["samples"]) >= k and rates.get("hard_limit_rate", 1.0) == 1)


def _figures(expected_cost: float, energy: Mapping[str, float], held_out: Mapping[str, Any]) -> Row:
    """The cost and the energy are on the training samples, as in a solve."""
    row: Row = {"expected_cost": expected_cost}
    row |= {key: max(energy[key], 0.0) for key in ("curtailed_fraction", "curtailed_mwh_per_year")}
    row |= {key: held_out[key] for key in ("worst_limit_rate", "joint_rate")}
    return row | {key: (held_out["worst_seen"][key] or {}).get("value") for key in _EXTREMES}


def _obstacle(limit: Mapping[str, Any], key: str) -> str:
    value = in_unit(limit[key], limit["unit"])
    return f"In the way: {limit['limit']}, at {value} against {limit['bound']:g}."
