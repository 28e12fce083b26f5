"""Cost, energy lost and held-out satisfaction against k or the reliability, for each method."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import pandas as pd

from gridro.api.inputs import read_inputs
from gridro.api.options import DEFAULT_RELIABILITY, Algorithm, Options, Security
from gridro.api.result.document import versions
from gridro.api.types import FilePath, Network, Table
from gridro.errors import InputError
from gridro.opf.goal import METHODS
from gridro.progress import heartbeat
from gridro.qcqp.matrices import Matrix
from gridro.quantile.builder import GraphQCQP
from gridro.studies.runner.run import Runner, Task
from gridro.studies.runner.store import Key
from gridro.studies.runner.tables import save_study, table_from
from gridro.studies.sweep import qcqps, subjects
from gridro.studies.sweep.plan import Request, plan
from gridro.studies.sweep.rows import COLUMNS, completed, unsolved_row

# A point's identity always has these options, as in the first saved sweeps. It has another only where that
# is not at its default, so that a new option leaves saved points their names.
_FIRST_OPTIONS = ("confidence", "model", "order", "solver", "time_limit", "seed")


@heartbeat("Sweeping")
def sweep(
    network: Network | GraphQCQP,
    samples: Table | None = None,
    *,
    holdout: Table | float | Mapping[str, Any] | GraphQCQP | None = None,
    k: int | str | Iterable[int] | None = None,
    method: str | Iterable[str] = ("dro", "naive"),
    repeats: int = 1,
    train_size: int | None = None,
    confidence: float = 0.95,
    model: str = "dispatch",
    order: int = 2,
    solver: str | None = None,
    time_limit: float | None = None,
    seed: int = 0,
    drop_missing: bool = False,
    jobs: int = 1,
    scheduler: str | None = None,
    out: FilePath | None = None,
    reliability: float | str | Iterable[float] | None = None,
    controls: Sequence[str] | str | None = None,
    certify: bool = False,
    block: str | None = None,
    security: Security | None = None,
    algorithm: Algorithm | None = None,
    phases: bool = False,
) -> pd.DataFrame:
    """Solve for each k or reliability, method and repeat, and test each answer on `holdout`.

    Parameters
    ----------
    network, samples, holdout
        As for `solve`. The name "brock" in place of a network runs the experiment of Brock et al., and an
        .npz file holds the four arrays of `sweep_qcqp`. A `GraphQCQP` brings its samples too. Its holdout
        is a fraction, a dict from each sampled row's name to other samples, or the same problem built on
        other samples.
    k
        A list, or "all". By default it is every k up to 30 samples, and else up to ten from 0.8 S to S.
    reliability
        A list of probabilities, in place of `k`. With `certify` and no `k`, the default is 0.95.
    method
        A list of the methods of `solve`.
    repeats, train_size
        Repeats train on bootstrap resamples, or on random subsets of `train_size` samples.
    confidence, model, order, solver, time_limit, seed, drop_missing
        As for `solve`. The time limit is for each point.
    controls, certify, block, security, algorithm, phases
        As for `solve`.
    jobs, scheduler
        The work runs in so many local processes, or on the Dask cluster at this address.
    out
        A folder that gets sweep.json, sweep.csv and sweep.html, and each point as it ends. The same call
        then resumes.

    Returns
    -------
    pandas.DataFrame
        One row a point. Its `attrs` hold the notes and the provenance.

    Raises
    ------
    InputError
        If an input or an option cannot be used.
    """
    options = Options(
        None, confidence, None, "dro", model, order, solver, time_limit, seed, controls, certify, block
    ).with_groups(security, algorithm)
    if certify and k is None and reliability is None:
        reliability = DEFAULT_RELIABILITY
    request = Request(k, reliability, method, repeats, train_size)
    runner = Runner("points", jobs, scheduler, out)
    is_paper = isinstance(network, str) and network == qcqps.PAPER
    is_file = isinstance(network, str | os.PathLike) and Path(network).suffix.lower() == ".npz"
    is_grid = not (is_paper or is_file or isinstance(network, GraphQCQP))
    problems = request.problems(options, METHODS if is_grid else qcqps.MATRIX_METHODS)
    runner.check(problems)
    if is_grid:
        if samples is None:
            problems.append("A sweep needs samples to train on. Give them.")
        if holdout is None:
            problems.append("A sweep needs a holdout: other samples to test on, or a fraction such as 0.3.")
        inputs = read_inputs(
            network, samples, holdout, seed, drop_missing, problems, block=block, phases=phases
        )
        return _table(subjects.grid_subject(inputs, options.checked(), train_size), request, runner)
    name = "A GraphQCQP" if isinstance(network, GraphQCQP) else network
    if samples is not None or (is_paper and holdout is not None):
        problems.append(f"{name} brings its own samples. Give none.")
    if model != "dispatch":
        problems.append(f"{name} is no grid, so it has no model to choose. Leave that out.")
    if certify or phases or controls is not None or block is not None or security not in (None, Security()):
        problems.append(
            f"{name} is no grid, so it has no phases, controls, security, blocks or --certify. Leave those "
            "out."
        )
    problems.stop()
    if isinstance(network, GraphQCQP):
        return _table(qcqps.graph_subject(network, options, train_size, holdout), request, runner)
    if is_paper:
        return _table(qcqps.paper_subject(options, train_size), request, runner)
    return _table(qcqps.file_subject(str(network), options, train_size, holdout), request, runner)


@heartbeat("Sweeping")
def sweep_qcqp(
    objective: Matrix,
    constraints: Iterable[Matrix],
    samples: Matrix,
    *,
    holdout: Matrix | float,
    k: int | str | Iterable[int] | None = None,
    method: str | Iterable[str] = ("dro", "naive"),
    repeats: int = 1,
    train_size: int | None = None,
    confidence: float = 0.95,
    solver: str | None = None,
    time_limit: float | None = None,
    seed: int = 0,
    jobs: int = 1,
    scheduler: str | None = None,
    out: FilePath | None = None,
    reliability: float | str | Iterable[float] | None = None,
    algorithm: Algorithm | None = None,
) -> pd.DataFrame:
    """`sweep` for a QCQP given as matrices.

    Parameters
    ----------
    objective, constraints, samples
        As for `solve_qcqp`.
    holdout
        Shaped like `samples`, or the fraction of them to set aside.
    k, reliability, method, repeats, train_size, confidence, solver, time_limit, seed, algorithm
        As for `sweep`.
    jobs, scheduler, out
        As for `sweep`.

    Returns
    -------
    pandas.DataFrame
        One row a point.

    Raises
    ------
    InputError
        If a matrix, the samples or an option cannot be used.
    """
    options = Options(confidence=confidence, solver=solver, time_limit=time_limit, seed=seed)
    options = options.with_groups(None, algorithm)
    request = Request(k, reliability, method, repeats, train_size)
    runner = Runner("points", jobs, scheduler, out)
    problems = request.problems(options, qcqps.MATRIX_METHODS)
    runner.check(problems)
    problems.stop()
    subject = qcqps.matrix_subject("a QCQP", options, train_size, objective, constraints, samples, holdout)
    return _table(subject, request, runner)


def _table(subject: subjects.Subject, request: Request, runner: Runner) -> pd.DataFrame:
    if subject.samples > subject.count:
        raise InputError(
            f"The training size is {subject.size}, but there are {subject.count} samples. Lower it."
        )
    points = plan(request.k, request.methods, request.repeats, subject.samples, request.reliability)
    for point in points:
        if point.repeat == 0 and not subject.options.certify:
            subject.options_at(point).goal(subject.samples)  # it refuses too few samples
    options = {
        field.name: value
        for field in fields(Options)
        if (value := getattr(subject.options, field.name)) != field.default or field.name in _FIRST_OPTIONS
    }
    options["train_size"] = subject.samples
    identity = {"options": options, "inputs": subject.contents(), "versions": versions()}
    tasks = [Task(point, unsolved_row(point), Key(identity, **vars(point))) for point in points]
    results = runner.run(subject.solve, tasks)

    of_points = [note for notes in results.notes for note in notes]
    about = {
        "name": subject.name,
        "samples": subject.samples,
        "holdout_samples": subject.held_out,
        "confidence": subject.options.confidence,
        "narrowed_by": subject.narrowing(),
        "reused": results.reused,
        "notes": [*subject.remarks, *subject.notes(request.repeats), *of_points, *results.warnings],
        "provenance": identity | {"seed": subject.options.seed, "inputs": subject.hashes},
    }
    table = table_from([completed(row) for row in results.rows], COLUMNS, about)
    if runner.out is not None:
        from gridro.report.sweep.page import sweep_page  # matplotlib is slow to import

        save_study(runner.out, "sweep", table, "rows", sweep_page(table))
    return table
