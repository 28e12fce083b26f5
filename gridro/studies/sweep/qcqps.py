"""Sweeps of what is no grid: a QCQP as matrices or on a graph, and the experiment of Brock et al."""

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from gridro.algorithm import Termination
from gridro.api.options import Options
from gridro.clock import time_budget
from gridro.digest import arrays_digest
from gridro.errors import InputError, some
from gridro.grid.scenarios.samples import Samples
from gridro.grid.scenarios.splitting import split
from gridro.io.files import read_arrays
from gridro.io.sizes import TABLE_BYTES
from gridro.notes import warning
from gridro.qcqp.matrices import read_matrices
from gridro.qcqp.problem import FEASIBILITY, row_sizes
from gridro.quantile.api import SolveOptions, read_table, solve_sampled
from gridro.quantile.builder import GraphQCQP, Posed, posed
from gridro.quantile.guarantee import held_rates
from gridro.quantile.synthetic import paper_instance, paper_samples
from gridro.quantile.tolerance import row_scales
from gridro.sparse import widen
from gridro.studies.runner.store import Finished
from gridro.studies.sweep.holdout import samples_for
from gridro.studies.sweep.plan import SweepPoint
from gridro.studies.sweep.rows import rate_columns, solved_row
from gridro.studies.sweep.subjects import Subject

PAPER = "brock"
MATRIX_METHODS = ("dro", "naive", "joint")
_NODES, _TRAINING, _FRESH = 20, 20, 10_000  # the paper's n, S and S′
_ARRAYS = ("objective", "constraints", "samples", "holdout")


@dataclass(frozen=True, eq=False)
class QCQPSubject(Subject):
    given: Posed  # with all the training samples
    holdout: np.ndarray  # (held_out, m)

    def training(self, repeat: int) -> np.ndarray:
        return self.given.samples[self.rows(repeat)]

    def solve(self, point: SweepPoint) -> Finished:
        given, options, training = self.given, self.options, self.training(point.repeat)
        asked = SolveOptions(
            point.k,
            point.method,
            point.reliability or options.asked_reliability,
            options.confidence,
            options.solver,
            options.seed,
            options.separation,
            options.master,
            patient=options.time_limit is not None,
        )
        with time_budget(options.time_limit) as clock:
            result = solve_sampled(given.problem, given.forms, training, asked, clock, given.rescale)
        row = solved_row(point, self.samples, options.confidence, result)
        row["timed_out"] = result.termination == Termination.TIME_LIMIT
        if result.z is not None:
            # A sample equal to a threshold, as discrete ones often are, holds to the solver's tolerance.
            tolerance = FEASIBILITY * row_scales(training, result.k, row_sizes(given.forms))
            holds = widen(given.forms, len(result.z)) @ result.z >= self.holdout - tolerance
            rates = held_rates(
                holds.sum(axis=0), int(holds.all(axis=1).sum()), len(holds), options.confidence
            )
            row |= rate_columns(rates, len(holds), options.confidence)
            row["severe"] = False  # only the limits of a grid have a ceiling
        return row, []


class PaperSubject(QCQPSubject):
    """The distribution is known, so each repeat draws new samples from it."""

    def training(self, repeat: int) -> np.ndarray:
        drawn = _FRESH + self.samples * (repeat + 1)
        return paper_samples(_NODES, drawn, self.options.seed)[-self.samples :]

    def notes(self, repeats: int) -> list[str]:
        return ["Each repeat trains on new samples from the distribution."] if repeats > 1 else []


def matrix_subject(
    name: str,
    options: Options,
    size: int | None,
    objective: Any,
    constraints: Any,
    samples: Any,
    holdout: Any,
) -> Subject:
    if isinstance(constraints, Iterable) and not hasattr(constraints, "ndim"):
        constraints = list(constraints)  # a generator can be read only once
    problem, forms = read_matrices(objective, constraints)
    given, pattern = Posed(problem, forms, read_table(samples, forms.shape[0])), problem.pattern
    parts = [np.array(pattern.nodes), pattern.edges, problem.objective, *_arrays_of(forms)]
    return _subject(
        name,
        options,
        size,
        given,
        {"matrices": _hash(*parts)},
        holdout,
        partial(read_table, rows=forms.shape[0]),
    )


def graph_subject(built: GraphQCQP, options: Options, size: int | None, holdout: Any) -> Subject:
    given = posed(built)
    if not given.sampled_sides:
        raise InputError("No row of the problem is sampled, so there is no k to sweep. Give a side samples.")
    if not isinstance(holdout, Real | Mapping | pd.DataFrame | GraphQCQP):
        raise InputError(
            "A sweep needs a holdout: a dict from each sampled row's name to other samples, the same problem "
            "built on other samples, or a fraction such as 0.3."
        )
    problem = given.problem
    parts = [np.array([problem.pattern.nodes, problem.constant, given.rescale]), problem.pattern.edges]
    parts += [problem.objective, problem.lower, problem.upper, problem.aux_lower, problem.aux_upper]
    hashes = {"problem": _hash(*parts, *_arrays_of(problem.rows), *_arrays_of(given.forms))}
    return _subject(
        built.graph.name or "a QCQP", options, size, given, hashes, holdout, partial(samples_for, given)
    )


def _subject(
    name: str,
    options: Options,
    size: int | None,
    given: Posed,
    hashes: dict[str, Any],
    holdout: Any,
    read: Callable[[Any], np.ndarray],
) -> Subject:
    """`read` turns a holdout that is no fraction into a table."""
    training, notes = given.samples, []
    if isinstance(holdout, Real):
        kept, apart, how = split(Samples((), training), float(holdout), options.seed)
        training, held, notes = kept.values, apart.values, [how]
    else:
        try:
            held = read(holdout)
        except InputError as error:
            raise InputError(f"In the holdout: {error}") from None
    if np.array_equal(training, held):
        notes.append(warning("Warning: the holdout is the training samples, so its rates prove nothing new."))
    hashes = hashes | {"samples": _hash(training), "holdout": _hash(held)}
    given = replace(given, samples=training)
    return QCQPSubject(name, options, size, len(training), len(held), hashes, tuple(notes), given, held)


def paper_subject(options: Options, size: int | None) -> Subject:
    objective, constraints = paper_instance(_NODES, options.seed)
    held = paper_samples(_NODES, _FRESH, options.seed)
    hashes = {"synthetic matrices": _hash(objective, constraints), "holdout": _hash(held)}
    note = (
        f"The synthetic QCQP of Brock et al.: a random tree of {_NODES} nodes and {len(constraints)} "
        "constraints. The seed draws the tree, its matrices and the samples."
    )
    return PaperSubject(
        "the QCQP of Brock et al.",
        options,
        None,
        size or _TRAINING,
        _FRESH,
        hashes,
        (note,),
        Posed(*read_matrices(objective, constraints), held[:0]),
        held,
    )


def file_subject(path: str | os.PathLike[str], options: Options, size: int | None, holdout: Any) -> Subject:
    """From an .npz file. A `holdout` that is a fraction stands in for the file's own."""
    how = f"Write it with numpy.savez, with the arrays {some(_ARRAYS)}."
    if not os.path.isfile(path):
        raise InputError(f"There is no file {path}. Check the path.")
    arrays: dict[str, Any] = read_arrays(Path(path), TABLE_BYTES, how)
    if holdout is not None:
        try:
            arrays["holdout"] = float(holdout)
        except (TypeError, ValueError):
            raise InputError(
                f"With an .npz file, the holdout is in the file or is a fraction, not {holdout!r}."
            ) from None
    if lacking := [name for name in _ARRAYS if name not in arrays]:
        raise InputError(f"{path} lacks {some(lacking)}. {how} A held-out fraction can replace the last.")
    return matrix_subject(Path(path).stem, options, size, *(arrays[name] for name in _ARRAYS))


def _arrays_of(rows: sp.csr_array) -> list[np.ndarray]:
    return [rows.data, rows.indices, rows.indptr]


def _hash(*arrays: np.ndarray) -> dict[str, str | None]:
    digest = arrays_digest({str(at): array for at, array in enumerate(arrays)})
    return {"file": None, "sha256": None, "content_sha256": digest}
