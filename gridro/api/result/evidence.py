"""What power flows of their own say of a solve's setpoints, as keys of its document."""

import logging
from typing import NamedTuple

import numpy as np

from gridro.api.inputs import Inputs
from gridro.api.options import Options
from gridro.api.result.document import binding_rows, branch_rows, bus_rows, setpoint_rows, tap_rows
from gridro.api.sampling import Sampling
from gridro.certify.independence import HeldOut, Trained
from gridro.documents import Evidence, Rates
from gridro.evaluation.certificate import Promise
from gridro.evaluation.energy import mean_cost
from gridro.evaluation.held_out import held_out_case
from gridro.evaluation.rates import Evaluation, evaluate
from gridro.evaluation.severity import Severity, breach_calendar, breach_list
from gridro.evaluation.supply_rates import supply_rates
from gridro.grid.case import Case, Objective, with_controls
from gridro.grid.flows import Point, solve_base_case
from gridro.grid.scenarios.injections import map_samples
from gridro.grid.scenarios.samples import Column, Samples
from gridro.grid.scenarios.times import Blocks
from gridro.opf.outcome import Outcome
from gridro.quantile.guarantee import least_samples

log = logging.getLogger("gridro")


class Measured(NamedTuple):
    rates: Rates
    severity: Severity
    flows: Evaluation | None  # the supply model solves no power flows


def evidence(
    case: Case, inputs: Inputs, options: Options, outcome: Outcome, sampling: Sampling, brief: bool
) -> Evidence:
    """A `brief` one has no bands, calendar or rows of buses and branches, nor rates with no control."""
    blocks, held = sampling.blocks, sampling.held
    point, training, held_out, free = outcome.point, None, None, None
    found: Evidence = {
        "holdout": None,
        "training": None,
        "no_control": None,
        "breaches": None,
        "breach_calendar": None,
        "expected_cost": None,
        "energy": None,
        "certificate": None,
        "binding": [],
        "setpoints": [],
        "taps": [],
        "buses": [],
        "branches": [],
    }
    if point is None:
        return found
    tables: list[Severity] = []
    if held is not None:
        log.info("Testing the setpoints on %d held-out samples", len(held.samples))
        rates, severity, held_out = _held_out_rates(case, inputs.columns, held, point, options, not brief)
        tables.append(severity)
        found["holdout"], found["certificate"] = rates, rates["certificate"]
    if inputs.samples is None:
        found["expected_cost"] = point.cost
    else:
        rates, severity, training = _rates(case, point, options, not brief and inputs.holdout is None, blocks)
        tables.append(severity)
        found["training"], found["expected_cost"], found["energy"] = (
            rates,
            rates.get("expected_cost"),
            rates.get("energy"),
        )
    found["binding"], found["taps"] = binding_rows(case, outcome, training), tap_rows(case, point)
    found["setpoints"] = setpoint_rows(case, point, training, options.asked_reliability)
    found["breaches"] = breach_list(*tables) if tables else []
    if brief:
        return found
    found["breach_calendar"] = breach_calendar(*tables)
    if shown := held_out or training:
        found["no_control"], free = _no_control(
            case, inputs, options, blocks if held is None else held.blocks
        )
    bands = (None if shown is None else shown.bands, None if free is None else free.bands)
    found["buses"], found["branches"] = bus_rows(case, outcome, *bands), branch_rows(case, point, *bands)
    return found


def validated(case: Case, trained: Trained, samples: Samples, point: Point, options: Options) -> Rates:
    """The rates of fixed setpoints on other samples, with their certificate and notes."""
    needed = least_samples(options.asked_reliability, options.confidence)
    held = HeldOut.of(samples, trained, options.block).leaving(needed)
    rates = _held_out_rates(case, trained.columns, held, point, options, with_bands=False).rates
    return rates | {"notes": [*held.notes, *case.outage_notes]}


def _rates(
    case: Case,
    point: Point,
    options: Options,
    with_bands: bool,
    blocks: Blocks | None,
    promise: Promise | None = None,
) -> Measured:
    if options.model == "supply":
        return Measured(*supply_rates(case, point, options.confidence, blocks, promise), None)
    found = evaluate(case, point, options.confidence, with_bands, blocks, promise)
    return Measured(found.rates, found.severity, found)


def _held_out_rates(
    case: Case, trained: tuple[Column, ...], held: HeldOut, point: Point, options: Options, with_bands: bool
) -> Measured:
    tested = held_out_case(case, trained, held.samples, point.setpoints)
    tested = tested.on(tested.injections.in_blocks(held.blocks.labels))
    promise = Promise(float(options.asked_reliability), float(options.confidence), options.method == "joint")
    # Samples that repeat the training samples can show no promise.
    found = _rates(tested, point, options, with_bands, held.blocks, None if held.repeats else promise)
    found.rates.setdefault("certificate", None)
    return found


def _no_control(
    case: Case, inputs: Inputs, options: Options, blocks: Blocks | None
) -> tuple[Rates, Evaluation]:
    """The rates are on the held-out samples if there are any. The costs are on the training samples."""
    free = with_controls(case, ())
    point, tested = solve_base_case(free, free.own_setpoints()), free
    if inputs.holdout is not None:
        plants = np.isin(np.arange(len(case.grid.units)), case.injections.plants)
        tested = free.on(map_samples(case.grid, inputs.holdout, plants))
    found = evaluate(tested, point, options.confidence, with_bands=True, blocks=blocks)
    on_training = found.energy.expected_cost if tested is free else mean_cost(free, point)
    objective = on_training if options.operation().objective is Objective.EXPECTED else point.cost
    return found.rates | {"objective": objective, "expected_cost": on_training}, found
