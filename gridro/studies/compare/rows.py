"""The rows of a comparison: no control, each list of control rules, and the yardstick."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypedDict

import numpy as np

from gridro.api.inputs import Inputs
from gridro.api.options import Options
from gridro.api.sampling import Sampling
from gridro.api.solve import solve_inputs
from gridro.certify.sequential import last_to_pass
from gridro.certify.split import Parts
from gridro.clock import Clock, time_budget
from gridro.documents import EnergyFacts, Narrowing, Rates, obstacles
from gridro.evaluation.certificate import Promise, narrowing_of, percent_down
from gridro.evaluation.energy import energy_fields
from gridro.evaluation.held_out import held_out_case
from gridro.evaluation.rates import evaluate, promised_rate
from gridro.grid.assumptions import assumed_case
from gridro.grid.case import Case, with_controls
from gridro.grid.flows import Point, solve_base_case
from gridro.grid.scenarios.injections import map_samples
from gridro.notes import levelled_notes
from gridro.opf.dispatch.verification import verify
from gridro.opf.goal import Goal
from gridro.report.common.words import in_unit
from gridro.report.compare.text import FORESIGHT, NO_CONTROL
from gridro.report.solve.rules import settings_text
from gridro.studies.compare.foresight import yardstick
from gridro.studies.runner.tables import timed_out

_STATUSES = {True: "feasible", False: "infeasible", None: "failed"}  # by whether the goal is known to be met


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
    sampling: Sampling
    parts: Parts | None  # for a certificate

    @staticmethod
    def of(inputs: Inputs, options: Options, goal: Goal) -> "Comparison":
        """Raises `InputError` if the samples lack the blocks that every row would need."""
        sampling, parts = Sampling.of(inputs, options), None
        if options.certify and inputs.samples is not None and sampling.blocks is not None:
            parts = Parts.of(inputs.samples, sampling.blocks, goal, options.seed)
        return Comparison(inputs, options, goal, sampling, parts)

    def narrowing(self, remedies: int) -> Narrowing:
        """What narrows the rows' certificates, if the best is chosen among so many remedies."""
        promise = Promise(self.goal.reliability, self.goal.confidence)
        if self.parts is None:  # the held-out samples then play no part in the choice
            assert self.sampling.held is not None
            return narrowing_of(self.sampling.held.blocks, promise)
        narrowing = narrowing_of(self.parts.testing_blocks, promise)
        return narrowing | {"remedies": remedies} if remedies > 1 else narrowing

    def row(self, name: str) -> tuple[Row, list[str]]:
        """The row and its notes."""
        if name not in (NO_CONTROL, FORESIGHT):
            return self._remedy(name)
        assert self.inputs.holdout is not None
        row: Row = {"controls": name, "timed_out": False}
        with time_budget(self.options.time_limit) as clock:
            case, _ = uncontrolled_case(self.inputs, self.options)
            point = solve_base_case(case, case.own_setpoints())
            tested = held_out_case(case, self.inputs.columns, self.inputs.holdout, point.setpoints)
            try:
                row |= (self._no_control if name == NO_CONTROL else self._foresight)(
                    case, tested, point, clock
                )
            except TimeoutError:
                message = "The time ran out before all samples were solved. Raise the time limit."
                row |= {"status": "failed", "message": message, "timed_out": True}
        return row, []

    def _remedy(self, name: str) -> tuple[Row, list[str]]:
        options = replace(self.options, controls=name)
        document = solve_inputs(self.inputs, options, brief=True, sampling=self.sampling).to_dict()
        row: Row = {"controls": name, "status": document["status"], "message": document["message"]}
        row["timed_out"] = timed_out(document)
        training, held_out, certificate = document["training"], document["holdout"], document["certificate"]
        if document["objective"] is not None and training and held_out:
            row |= _figures(training["expected_cost"], training["energy"], held_out)
            row["certified_reliability"] = certificate["reliability"] if certificate else None
            row["settings"] = settings_text(document)
        elif row["status"] == "infeasible":
            row["settings"] = _obstacle(obstacles(document), "value")
        return row, levelled_notes(document)

    def _no_control(self, case: Case, tested: Case, point: Point, clock: Clock) -> Row:
        """It is held to what a remedy's setpoints must meet."""
        training = evaluate(case, point, self.options.confidence, clock=clock)
        goal, rates, engine = self.goal, training.rates, self.options.engine()
        row = _figures(rates["expected_cost"], rates["energy"], self._rates(tested, point, clock))
        subject, rate, _ = promised_rate(rates, goal.criterion.at_once)
        held = round(rate * goal.samples)
        message = f"With no control, {subject} in {held} of {goal.samples} samples."
        holds: bool | None
        if rates.get("hard_limit_rate", 1.0) < 1:
            holds, reason = False, "Some samples break a hard limit."
        elif self.parts is not None:
            testing, blocks = case.on(case.injections.take(self.parts.testing)), self.parts.testing_blocks
            choice = last_to_pass([point], testing, blocks, goal, engine, clock)
            # Too few samples certify nothing. If none of them breaks a limit, no remedy can do better.
            holds = choice.trial.passed or rates["joint_rate"] == 1 or (None if clock.expired else False)
            row["certified_reliability"] = shown = choice.certificate["reliability"]
            reason = f"Its bound on the testing part is {percent_down(shown)}, and it "
            reason += "passes the test." if choice.trial.passed else "does not pass the test."
        else:
            holds = verify(case, goal, point, training.breaches, engine, clock).holds
            verb = {True: "meets", False: "misses", None: "could not be shown to meet or to miss"}[holds]
            reason = f"It {verb} the goal that {goal.criterion.promise()}."
        row |= {"status": _STATUSES[holds], "message": f"{message} {reason}"}
        row["timed_out"] = holds is None and clock.expired
        if holds is False and held < goal.k:
            row["settings"] = _obstacle(rates["most_broken"], "worst")
        return row

    def _foresight(self, case: Case, tested: Case, point: Point, clock: Clock) -> Row:
        k, count = self.goal.k, self.goal.samples
        training, held_out, most_mw = yardstick(case, tested, point, k, clock)
        rates = self._rates(training, point, clock)
        keeps_hard = rates.get("hard_limit_rate", 1.0) == 1
        if round(rates["joint_rate"] * count) < k or not keeps_hard:
            message = (
                f"Curtailment alone was found to keep all limits in {rates['joint_rate']:.1%} of the samples."
            )
            if not keeps_hard:
                message += " Some samples break a hard limit even so."
            return {
                "status": "infeasible",
                "message": message,
                "settings": _obstacle(rates["most_broken"], "worst"),
            }
        available = float(case.schedule(point.setpoints).available.real.sum(axis=0).mean())
        energy = energy_fields(available, available - rates["energy"]["available_mw"])
        return _figures(rates["expected_cost"], energy, self._rates(held_out, point, clock)) | {
            "status": "feasible",
            "message": f"By AC power flow, all limits hold at once in at least {k} of {count} samples.",
            "settings": f"A yardstick: each sample loses just what it must, up to {most_mw:.3g} MW.",
        }

    def _rates(self, case: Case, point: Point, clock: Clock) -> Rates:
        return evaluate(case, point, self.options.confidence, clock=clock).rates


def _figures(expected_cost: float, energy: EnergyFacts, held_out: Mapping[str, Any]) -> Row:
    """The cost and the energy are on the training samples, as in a solve."""
    worst = {key: (seen or {}).get("value") for key, seen in held_out["worst_seen"].items()}
    return {
        "expected_cost": expected_cost,
        "curtailed_fraction": max(energy["curtailed_fraction"], 0.0),
        "curtailed_mwh_per_year": max(energy["curtailed_mwh_per_year"], 0.0),
        "worst_limit_rate": held_out["worst_limit_rate"],
        "joint_rate": held_out["joint_rate"],
        "max_vm_pu": worst["max_vm_pu"],
        "min_vm_pu": worst["min_vm_pu"],
        "max_loading_percent": worst["max_loading_percent"],
    }


def _obstacle(limits: Sequence[Mapping[str, Any]], key: str) -> str | None:
    """The first of these limits, with its value under that key."""
    if not limits:
        return None
    value = in_unit(limits[0][key], limits[0]["unit"])
    return f"In the way: {limits[0]['limit']}, at {value} against {limits[0]['bound']:g}."
