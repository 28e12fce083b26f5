"""The rows of a comparison: no control, each list of control rules, and the yardstick."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gridro.api.inputs import Inputs
from gridro.api.options import Options
from gridro.api.result.batteries import battery_notes
from gridro.api.sampling import Sampling
from gridro.api.solve import solve_inputs
from gridro.certify.sequential import last_to_pass
from gridro.certify.split import Parts
from gridro.clock import Clock, time_budget
from gridro.documents import Calendar, Narrowing
from gridro.evaluation.ceiling import case_with_ceiling
from gridro.evaluation.certificate import Promise, narrowing_of, percent_down
from gridro.evaluation.energy import energy_fields
from gridro.evaluation.held_out import held_out_case
from gridro.evaluation.rates import Evaluation, evaluate, promised_rate
from gridro.evaluation.severity import breach_calendar, breach_list
from gridro.grid.assumptions import assumed_case, plant_tables
from gridro.grid.case import Case, with_controls
from gridro.grid.flows import Point, solve_base_case
from gridro.grid.scenarios.injections import map_samples
from gridro.notes import levelled_notes
from gridro.opf.dispatch.verification import verify
from gridro.opf.goal import Goal
from gridro.report.common.words import rate_text
from gridro.report.compare.rows import FORESIGHT, NO_CONTROL
from gridro.studies.compare.columns import Row, figures, in_the_way, solve_columns
from gridro.studies.compare.foresight import yardstick

_STATUSES = {True: "feasible", False: "infeasible", None: "failed"}  # by whether the goal is known to be met
_TRAINING, _FITTING = "training samples", "samples of the fitting part"
_OUT_OF_TIME: Row = {
    "status": "failed",
    "message": "The time ran out before all samples were solved. Raise the time limit.",
    "timed_out": True,
}


def uncontrolled_case(inputs: Inputs, options: Options) -> tuple[Case, list[str]]:
    """The case with no rules, whose plants and costs are those that any rule for plants would have."""
    operation = options.operation()
    grid, samples = inputs.grid, inputs.samples
    may_be_plant = np.isin(grid.units.element, [*plant_tables(grid), "gen"])
    has_plants = len(map_samples(grid, samples, may_be_plant).plants) > 0
    try_share = replace(operation, controls=("share",) if has_plants else ())
    case, notes = assumed_case(grid, samples, try_share)
    return with_controls(case, ()), notes


@dataclass(frozen=True)
class AsItIs:
    """The grid with its own setpoints, in all samples."""

    row: Row
    calendar: Calendar | None = None
    notes: tuple[str, ...] = ()

    @property
    def is_sound(self) -> bool:
        """Whether it meets the goal, and no sample breaks a limit."""
        row = self.row
        return row["status"] == "feasible" and not row["breaches"] and not row["not_converged"]


@dataclass(frozen=True, eq=False)
class Comparison:
    """All that a row needs, so that it can be sent to another process or machine."""

    inputs: Inputs
    options: Options
    goal: Goal
    sampling: Sampling
    parts: Parts | None  # for a certificate
    within_ceiling: bool = False  # the ceiling is a hard limit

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
        named: Row = {"controls": name}
        if name == NO_CONTROL:
            return named | self.as_it_is.row, []
        if name == FORESIGHT:
            return named | self._foresight(), []
        options = replace(self.options, controls=name)
        document = solve_inputs(
            self.inputs, options, brief=True, sampling=self.sampling, within_ceiling=self.within_ceiling
        ).to_dict()
        fitted = _TRAINING if self.parts is None else _FITTING
        return named | solve_columns(document, fitted), levelled_notes(document)

    @cached_property
    def as_it_is(self) -> AsItIs:
        with time_budget(self.options.time_limit) as clock:
            case, tested, point = self._with_no_control()
            try:
                training, held_out = (self._evaluate(each, point, clock) for each in (case, tested))
            except TimeoutError:
                return AsItIs(_OUT_OF_TIME)
            verdict = self._verdict(case, point, training, clock)
        tables = training.severity, held_out.severity
        row = figures(training.rates, held_out.rates, breach_list(*tables))
        assert self.sampling.held is not None
        notes = *battery_notes(case, point), *self.sampling.held.notes
        return AsItIs(row | verdict, breach_calendar(*tables), notes)

    def _with_no_control(self) -> tuple[Case, Case, Point]:
        """The case on the training samples and on the held-out ones, and the network's own setpoints."""
        assert self.inputs.holdout is not None
        case, _ = uncontrolled_case(self.inputs, self.options)
        if self.within_ceiling:
            case = case_with_ceiling(case)
        point = solve_base_case(case, case.own_setpoints())
        return case, held_out_case(case, self.inputs.columns, self.inputs.holdout, point.setpoints), point

    def _verdict(self, case: Case, point: Point, training: Evaluation, clock: Clock) -> Row:
        """No control is held to what a remedy's setpoints must meet."""
        goal, rates, engine = self.goal, training.rates, self.options.engine()
        subject, rate, _ = promised_rate(rates, goal.criterion.at_once)
        held = round(rate * goal.samples)
        message = f"With no control, {subject} in {held} of {goal.samples} samples."
        row: Row = {}
        holds: bool | None
        if rates.get("hard_limit_rate", 1.0) < 1:
            holds, reason = False, "Some samples break a hard limit."
            if self.within_ceiling:
                reason = "Some samples are beyond the ceiling."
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
            row["settings"] = in_the_way(rates["most_broken"], _TRAINING)
        return row

    def _foresight(self) -> Row:
        with time_budget(self.options.time_limit) as clock:
            try:
                return self._curtailed(*self._with_no_control(), clock) | {"timed_out": False}
            except TimeoutError:
                return _OUT_OF_TIME

    def _curtailed(self, case: Case, tested: Case, point: Point, clock: Clock) -> Row:
        k, count = self.goal.k, self.goal.samples
        mended, mended_held_out, most_mw = yardstick(case, tested, point, k, clock)
        training = self._evaluate(mended, point, clock)
        rates = training.rates
        keeps_hard = rates.get("hard_limit_rate", 1.0) == 1
        if round(rates["joint_rate"] * count) < k or not keeps_hard:
            rate, limits = rate_text(rates["joint_rate"]), rates["most_broken"]
            message = f"Curtailment alone was found to keep all limits in {rate} of the samples."
            if not keeps_hard:
                message += " Some samples break a hard limit even so."
                limits = [*rates["breaches"][:1], *limits]
            return {"status": "infeasible", "message": message, "settings": in_the_way(limits, _TRAINING)}
        available = float(case.schedule(point.setpoints).available.real.sum(axis=0).mean())
        energy = energy_fields(available, available - rates["energy"]["available_mw"])
        held_out = self._evaluate(mended_held_out, point, clock)
        return figures(rates, held_out.rates, breach_list(training.severity, held_out.severity), energy) | {
            "status": "feasible",
            "message": f"By AC power flow, all limits hold at once in at least {k} of {count} samples.",
            "settings": _yardstick_text(most_mw, bool(case.limits.hard.any())),
        }

    def _evaluate(self, case: Case, point: Point, clock: Clock) -> Evaluation:
        return evaluate(case, point, self.options.confidence, clock=clock)


def _yardstick_text(most_mw: float, has_hard_limits: bool) -> str:
    """`most_mw` is the most that a sample loses beyond what its hard limits take."""
    if most_mw == 0:
        if has_hard_limits:
            return "A yardstick: each sample loses just what the hard limits take."
        return "A yardstick: no sample has to be curtailed."
    beyond = " beyond what the hard limits take" if has_hard_limits else ""
    return f"A yardstick: each sample loses just what it must, up to {most_mw:.3g} MW{beyond}."
