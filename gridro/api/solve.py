"""Solve a grid: read, optimise, and test the answer on samples."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import cast

import numpy as np
from threadpoolctl import threadpool_limits

from gridro.api.inputs import Inputs, read_inputs
from gridro.api.options import Algorithm, Options, Security, check_certify
from gridro.api.result.caveats import caveats, missed_notes
from gridro.api.result.document import versions
from gridro.api.result.evidence import evidence
from gridro.api.result.result import Result
from gridro.api.sampling import Sampling
from gridro.api.types import FilePath, Network, Table
from gridro.certify.dispatch import certificate_notes, certified_dispatch
from gridro.certify.independence import Trained
from gridro.certify.split import Parts
from gridro.clock import time_budget
from gridro.documents import AlgorithmFacts, Evidence, RelaxationFacts, ResultDocument
from gridro.evaluation.ceiling import with_ceiling
from gridro.evaluation.held_out import check_columns
from gridro.grid.assumptions import assumed_case
from gridro.grid.case import Case, Objective, with_controls
from gridro.grid.scenarios.samples import Samples
from gridro.io.atomic import check_folder
from gridro.io.output import plain
from gridro.io.pandapower.stock import stock_case_hint
from gridro.io.saved import FORMAT, Snapshot, grid_file
from gridro.notes import is_warning, warning
from gridro.opf.engine import Engine
from gridro.opf.goal import Goal
from gridro.opf.outcome import Outcome
from gridro.opf.solve import dispatch
from gridro.opf.supply import supply
from gridro.progress import heartbeat
from gridro.quantile.guarantee import paper_bound

_OPTIMISING = 0.85  # of the time limit. The rest is for the evidence.


@heartbeat("Solving")
def solve(
    network: Network,
    samples: Table | None = None,
    *,
    holdout: Table | float | None = None,
    reliability: float | None = None,
    confidence: float = 0.95,
    k: int | None = None,
    method: str = "dro",
    model: str = "dispatch",
    order: int = 2,
    solver: str | None = None,
    time_limit: float | None = None,
    seed: int = 0,
    drop_missing: bool = False,
    out: FilePath | None = None,
    controls: Sequence[str] | str | None = None,
    certify: bool = False,
    block: str | None = None,
    security: Security | None = None,
    algorithm: Algorithm | None = None,
    phases: bool = False,
) -> Result:
    """Find the cheapest setpoints that keep the grid's limits with the stated reliability.

    Parameters
    ----------
    network
        A pandapowerNet, a pandapower or MATPOWER file, the master file of an OpenDSS model, the name of a
        case, or a SimBench code. It is not changed.
    samples
        A file or a DataFrame with one row a sample, or "profiles" for the network's own time series.
        With none, this is a plain AC OPF with a lower bound.
    holdout
        More samples to test the answer on, or the fraction of `samples` to set aside for that.
    reliability
        The probability with which the limits must hold. The default is 0.95.
    confidence
        That of the certificate and of the intervals. It also chooses k.
    k
        The number of samples in which the limits must hold, in place of the reliability.
    method
        What must hold: "dro", "naive", "joint", "moment" or "nominal".
    model
        "dispatch" chooses setpoints, and "supply" sizes capacity.
    order
        The highest moment that the moment method uses.
    solver
        The SDP solver of cvxpy. The default is Clarabel.
    time_limit
        Seconds, by default 120. Then, or on Ctrl-C, the best safe setpoints so far are returned.
    seed
        Of every random choice.
    drop_missing
        Leave out rows with a missing value.
    out
        A folder to save the result in.
    controls
        Control rules, such as ["cap", "volt-var=vde4105"]. The objective is then the expected cost.
        By default each plant gets a share, and the objective is the cost at the mean of the samples.
    certify
        Fit on one part of the samples and test on the rest, so that the stated confidence is true.
    block
        The independent unit of a time series: "day", "week", days such as "3d", or "none". By default,
        as many days as the weather stays alike.
    security
        Limits in place of the network's own, hard limits, outages, and generators that saturate.
    algorithm
        The master and the separation.
    phases
        Model each phase of a pandapower network, from its zero-sequence data. An OpenDSS model always has
        them.

    Returns
    -------
    Result
        A problem with no solution gives a result whose status and diagnosis say so.

    Raises
    ------
    InputError
        If an input or an option cannot be used. It names every problem that was found.
    """
    options = Options(
        reliability, confidence, k, method, model, order, solver, time_limit, seed, controls, certify, block
    ).with_groups(security, algorithm)
    problems = options.problems()
    problems.attempt(check_certify, options, samples is not None)
    if out is not None:
        problems.attempt(check_folder, out)
    inputs = read_inputs(network, samples, holdout, seed, drop_missing, problems, block=block, phases=phases)
    result = solve_inputs(inputs, options)
    result._network = network
    if out is not None:
        result.save(out)
    return result


def solve_inputs(
    inputs: Inputs,
    options: Options,
    brief: bool = False,
    sampling: Sampling | None = None,
    within_ceiling: bool = False,
) -> Result:
    """`solve`, on inputs that are read and options that are checked.

    A `brief` result leaves out what only a reader needs: the relaxation, the rows of buses and branches, the
    no-control rates, and the notes that put its certificate and its rates into words. Many solves on like
    samples can share one `sampling`. `within_ceiling` makes the ceiling a hard limit. The result does not
    record that, so it is not to be saved.
    """
    options = options.checked()
    (goal, goal_notes), engine = _goal(options, len(inputs.samples or ())), options.engine()
    # The held-out samples are to show the reliability that the result states, as in `validate`.
    stated = replace(options, method=goal.method, reliability=None if goal.is_nominal else goal.reliability)
    sampling = (sampling or Sampling.of(inputs, options)).suited_to(stated)
    blocks, fitting, parts, certificate = sampling.blocks, inputs.samples, None, None
    if options.certify and inputs.samples is not None and blocks is not None:
        parts = Parts.of(inputs.samples, blocks, goal, engine.seed)
        fitting = inputs.samples.take(parts.fitting)
    operation = with_ceiling(options.operation()) if within_ceiling else options.operation()
    case, assumptions = assumed_case(inputs.grid, fitting, operation)
    if blocks is not None:
        labels = blocks.labels if parts is None else blocks.labels[parts.fitting]
        case = case.on(case.injections.in_blocks(labels))
    if options.model == "supply":
        case = with_controls(case, ())
    if inputs.holdout is not None:
        check_columns(case, inputs.columns, inputs.holdout)

    # One thread is quicker on these small products, and gives the same digits on every run.
    with threadpool_limits(1):
        with time_budget(options.time_limit) as clock:
            optimising = clock.part(_OPTIMISING)
            if parts is not None:
                case, goal, outcome, certificate = certified_dispatch(case, parts, goal, engine, optimising)
            elif options.model == "supply":
                outcome = supply(case, goal, engine, optimising)
            else:
                outcome = dispatch(case, goal, engine, optimising, with_relaxation=not brief)
        found = evidence(case, inputs, stated, outcome, sampling, brief)
    found["certificate"] = certificate or found["certificate"]

    read = [note for note in inputs.notes if note not in inputs.grid.notes]
    notes = [*case.grid.notes, *read, *assumptions, *case.notes, *goal_notes, *outcome.notes]
    if parts is not None and not brief:
        notes += certificate_notes(parts, certificate, goal, engine.seed)
    if sampling.held is not None:
        notes += sampling.held.notes
    if found["holdout"] is not None and not brief:
        notes += missed_notes(found["holdout"], stated)
    notes += caveats(case, goal, options, outcome, found, blocks)
    if outcome.point is None and (hint := stock_case_hint(inputs.grid)):
        notes.insert(0, warning(hint))
    return _result(case, inputs, options, goal, engine, outcome, found, notes, sampling.trained)


def _goal(options: Options, count: int) -> tuple[Goal, list[str]]:
    """A certificate says what a few samples do show, so it needs no k that gives the reliability."""
    if options.certify and options.k is None:
        return Goal(
            options.method, count, count, float(options.asked_reliability), float(options.confidence)
        ), []
    return options.goal(count)


def _result(
    case: Case,
    inputs: Inputs,
    options: Options,
    goal: Goal,
    engine: Engine,
    outcome: Outcome,
    found: Evidence,
    notes: list[str],
    trained: Trained,
) -> Result:
    grid, point, counted = case.grid, outcome.point, goal.counts_samples
    notes = list(dict.fromkeys(notes))
    voltage = np.full(grid.state_size, np.nan + 0j) if point is None else point.voltage
    snapshot = Snapshot(grid, Samples(inputs.columns, case.injections.mean), voltage)
    objective = None if point is None else point.cost
    if options.operation().objective is Objective.EXPECTED:
        objective = found["expected_cost"]
    document: ResultDocument = {
        "format": FORMAT,
        "status": outcome.status,
        "message": outcome.message,
        "notes": [str(note) for note in notes],
        "warnings": [str(note) for note in notes if is_warning(note)],
        "network": grid.name,
        "method": goal.method,
        "model": options.model,
        "controls": list(options.controls or []),
        "outages": case.outages,
        "objective": objective,
        "lower_bound": outcome.lower_bound,
        "k": goal.k if counted else None,
        "samples": goal.samples,
        "reliability": None if goal.is_nominal else goal.reliability,
        "confidence": goal.confidence,
        "paper_bound": paper_bound(goal.k, goal.samples) if counted and goal.k else None,
        "relaxation": cast(RelaxationFacts, asdict(outcome.relaxation)),
        "algorithm": cast(AlgorithmFacts, {"termination": outcome.termination.value, **asdict(engine.tally)}),
        "diagnosis": outcome.diagnosis,
        **found,
        "provenance": {
            "versions": versions(),
            "seed": engine.seed,
            "options": asdict(options),
            "inputs": inputs.hashes,
            "row_hashes": trained.sketch,
        },
        "grid_file": grid_file(snapshot),
    }
    return Result(plain(document), snapshot)
