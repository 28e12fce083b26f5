"""Cost, energy lost and held-out satisfaction against k or the reliability, for each method."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

import pandas as pd

from gridro.api.inputs import read_inputs
from gridro.api.options import DEFAULT_RELIABILITY, Algorithm, Options, Security
from gridro.api.result.document import versions
from gridro.api.types import FilePath, Network, Table
from gridro.progress import heartbeat
from gridro.qcqp.matrices import Matrix
from gridro.studies.sweep import subjects
from gridro.studies.sweep.run import Run


@heartbeat("Sweeping")
def sweep(
    network: Network,
    samples: Table | None = None,
    *,
    holdout: Table | float | None = None,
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
) -> pd.DataFrame:
    """Solve for each k or reliability, method and repeat, and test each answer on `holdout`.

    Parameters
    ----------
    network, samples, holdout
        As for `solve`. The name "brock" in place of a network runs the experiment of Brock et al., and an
        .npz file holds the four arrays of `sweep_qcqp`.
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
    controls, certify, block, security, algorithm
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
    run = Run(k, reliability, method, repeats, train_size, jobs, scheduler, out, versions())
    is_paper = isinstance(network, str) and network == subjects.PAPER
    if not is_paper and not (
        isinstance(network, str | os.PathLike) and Path(network).suffix.lower() == ".npz"
    ):
        problems = run.problems(options, subjects.GridSubject)
        if samples is None:
            problems.append("A sweep needs samples to train on. Give them.")
        if holdout is None:
            problems.append("A sweep needs a holdout: other samples to test on, or a fraction such as 0.3.")
        inputs = read_inputs(network, samples, holdout, seed, drop_missing, problems, block=block)
        return run.over(subjects.grid_subject(inputs, options.checked(), train_size))
    problems = run.problems(options, subjects.MatrixSubject)
    if samples is not None or (is_paper and holdout is not None):
        problems.append(f"{network} brings its own samples. Give none.")
    if model != "dispatch":
        problems.append(f"{network} is no grid, so it has no model to choose. Leave that out.")
    if certify or controls is not None or block is not None or security not in (None, Security()):
        problems.append(
            f"{network} is no grid, so it has no controls, security, blocks or --certify. Leave those out."
        )
    problems.stop()
    if is_paper:
        return run.over(subjects.paper_subject(options, train_size))
    return run.over(subjects.file_subject(str(network), options, train_size, holdout))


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
    run = Run(k, reliability, method, repeats, train_size, jobs, scheduler, out, versions())
    run.problems(options, subjects.MatrixSubject).stop()
    return run.over(
        subjects.matrix_subject("a QCQP", options, train_size, objective, constraints, samples, holdout)
    )
