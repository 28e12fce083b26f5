"""What a sweep solves: a grid, a QCQP given as matrices, or the experiment of Brock et al.

A subject holds all that a point needs, so it can be sent to another process or machine.
"""

import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from gridro.algorithm import Termination
from gridro.api.inputs import Inputs
from gridro.api.options import Options
from gridro.api.sampling import Sampling
from gridro.api.solve import solve_inputs
from gridro.digest import arrays_digest
from gridro.errors import InputError, some
from gridro.evaluation.held_out import check_columns
from gridro.grid.assumptions import assumed_case
from gridro.grid.scenarios.samples import Samples
from gridro.grid.scenarios.splitting import split, split_blocks
from gridro.grid.scenarios.times import Blocks
from gridro.io.files import read_arrays
from gridro.io.saved import grid_digest
from gridro.io.sizes import TABLE_BYTES
from gridro.notes import levelled_notes, warning
from gridro.opf.supply import supply_problem
from gridro.qcqp.matrices import read_matrices
from gridro.qcqp.problem import FEASIBILITY
from gridro.quantile.api import read_table, solve_qcqp
from gridro.quantile.guarantee import held_rates, reliability_of
from gridro.quantile.model import row_scales
from gridro.quantile.synthetic import paper_instance, paper_samples
from gridro.studies.runner.store import Finished
from gridro.studies.sweep.plan import SweepPoint, training_rows
from gridro.studies.sweep.rows import grid_row, rate_columns, solved_row

PAPER = "brock"
MATRIX_METHODS = ("dro", "naive", "joint")
_NODES, _TRAINING, _FRESH = 20, 20, 10_000  # the paper's n, S and S′
_ARRAYS = ("objective", "constraints", "samples", "holdout")


@dataclass(frozen=True, eq=False)
class Subject:
    name: str
    options: Options
    size: int | None  # of a training set; None for all the samples
    count: int  # of the training samples
    held_out: int
    hashes: dict[str, Any]  # of each input's content
    remarks: tuple[str, ...]

    @property
    def samples(self) -> int:
        """S."""
        return self.size or self.count

    def notes(self, repeats: int) -> list[str]:
        """On the training sets."""
        if self.samples < self.count:
            return [
                f"Each repeat trains on {self.size} of the {self.count} samples, drawn without replacement."
            ]
        if repeats > 1:
            return ["Repeat 0 trains on the samples as given, and the others on bootstrap resamples."]
        return []

    def contents(self) -> dict[str, str]:
        """Hashes of all in the inputs that a point depends on."""
        return {role: hashes["content_sha256"] for role, hashes in self.hashes.items()}

    def rows(self, repeat: int) -> np.ndarray:
        return training_rows(self.count, self.size, repeat, self.options.seed)

    def options_at(self, point: SweepPoint) -> Options:
        """The moment method and a certificate are asked for the reliability that k gives."""
        options = replace(self.options, method=point.method, k=point.k, reliability=point.reliability)
        if point.k is not None and (point.method == "moment" or options.certify):
            reliability = reliability_of(point.k, self.samples, options.confidence)
            options = replace(options, k=None, reliability=reliability)
        return replace(options, seed=options.seed + point.repeat) if options.certify else options

    def solve(self, point: SweepPoint) -> Finished:
        """The point's row, and its notes on the sweep as a whole."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class GridSubject(Subject):
    inputs: Inputs
    sampling: Sampling  # of all the samples

    @property
    def splits_anew(self) -> bool:
        """A bootstrap resample would put copies of one sample in both parts, and void the certificate."""
        return self.options.certify and self.samples == self.count

    def notes(self, repeats: int) -> list[str]:
        if self.splits_anew and repeats > 1:
            return ["Each repeat splits the same samples anew. For other training sets, give --train-size."]
        return super().notes(repeats)

    def contents(self) -> dict[str, str]:
        """What only an option would use is left out without it, as the first saved sweeps left it out."""
        contents, grid = super().contents(), self.inputs.grid
        if self.options.controls is None:
            grid = replace(grid, taps=(), units=replace(grid.units, sn_mva=np.full(len(grid.units), np.nan)))
        if self.options.outages is None:
            grid = replace(grid, branches=replace(grid.branches, outage_rating=grid.branches.rating))
        for role, table in (("samples", self.inputs.samples), ("holdout", self.inputs.holdout)):
            if table is not None and table.times is not None:  # they decide the blocks
                contents[f"times of the {role}"] = arrays_digest({"times": table.times.astype(np.int64)})
        return contents | {"network": grid_digest(grid, self.options.outages is not None)}

    def solve(self, point: SweepPoint) -> Finished:
        samples, blocks, held = self.inputs.samples, self.sampling.blocks, self.sampling.held
        assert samples is not None and blocks is not None and held is not None
        options, rows = self.options_at(point), self.rows(0 if self.splits_anew else point.repeat)
        # A resample's copies stand next to each other, which must not pass for a time series.
        blocks = (
            Blocks(np.arange(len(rows)), "samples", blocks.notes) if blocks.independent else blocks.take(rows)
        )
        inputs = replace(self.inputs, samples=samples.take(rows))
        result = solve_inputs(inputs, options, brief=True, sampling=replace(self.sampling, blocks=blocks))
        document, row = result.to_dict(), solved_row(point, self.samples, options.confidence, result)
        row |= grid_row(point, document, options.certify)
        if (rates := document["holdout"]) is not None:
            row |= rate_columns(rates, self.held_out / held.blocks.sizes.max(), options.confidence)
        return row, levelled_notes(document)


@dataclass(frozen=True, eq=False)
class MatrixSubject(Subject):
    matrices: list[sp.csr_array]  # the objective, then the constraints
    given: np.ndarray  # (count, m)
    holdout: np.ndarray  # (held_out, m)

    def training(self, repeat: int) -> np.ndarray:
        return self.given[self.rows(repeat)]

    def solve(self, point: SweepPoint) -> Finished:
        (objective, *constraints), options = self.matrices, self.options
        training = self.training(point.repeat)
        result = solve_qcqp(
            objective,
            constraints,
            training,
            point.k,
            point.method,
            options.time_limit,
            reliability=point.reliability or options.asked_reliability,
            confidence=options.confidence,
            solver=options.solver,
            seed=options.seed,
            separation=options.separation,
            master=options.master,
        )
        row = solved_row(point, self.samples, options.confidence, result)
        row["timed_out"] = result.termination == Termination.TIME_LIMIT
        if (x := result.x) is not None:
            values = np.array([np.vdot(x, matrix @ x).real for matrix in constraints])
            # A sample equal to a threshold, as discrete ones often are, holds to the solver's tolerance.
            scales = row_scales(read_matrices(objective, constraints)[1], training, result.k)
            holds = values >= self.holdout - FEASIBILITY * scales
            rates = held_rates(
                holds.sum(axis=0), int(holds.all(axis=1).sum()), len(holds), options.confidence
            )
            row |= rate_columns(rates, len(holds), options.confidence)
        return row, []


class PaperSubject(MatrixSubject):
    """The distribution is known, so each repeat draws new samples from it."""

    def training(self, repeat: int) -> np.ndarray:
        drawn = _FRESH + self.samples * (repeat + 1)
        return paper_samples(_NODES, drawn, self.options.seed)[-self.samples :]

    def notes(self, repeats: int) -> list[str]:
        return ["Each repeat trains on new samples from the distribution."] if repeats > 1 else []


def grid_subject(inputs: Inputs, options: Options, size: int | None) -> Subject:
    samples, holdout = inputs.samples, inputs.holdout
    assert samples is not None and holdout is not None
    case, sampling = assumed_case(inputs.grid, samples, options.operation())[0], Sampling.of(inputs, options)
    # What every point would refuse is refused here, once.
    check_columns(case, samples.columns, holdout)
    if options.model == "supply":
        supply_problem(case)
    if options.certify and sampling.blocks is not None:
        split_blocks(samples, sampling.blocks, 0.5, options.seed)
    return GridSubject(
        inputs.grid.name,
        options,
        size,
        len(samples),
        len(holdout),
        inputs.hashes,
        inputs.notes,
        inputs,
        sampling,
    )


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
    training, notes = read_table(samples, forms.shape[0]), []
    if isinstance(holdout, Real):
        kept, apart, how = split(Samples((), training), float(holdout), options.seed)
        training, held, notes = kept.values, apart.values, [how]
    else:
        try:
            held = read_table(holdout, forms.shape[0])
        except InputError as error:
            raise InputError(f"In the holdout: {error}") from None
    if np.array_equal(training, held):
        notes.append(warning("Warning: the holdout is the training samples, so its rates prove nothing new."))
    pattern = problem.pattern
    parts = [
        np.array(pattern.nodes),
        pattern.edges,
        problem.objective,
        forms.data,
        forms.indices,
        forms.indptr,
    ]
    hashes = {"matrices": _hash(*parts), "samples": _hash(training), "holdout": _hash(held)}
    matrices = [
        sp.csr_array(m if sp.issparse(m) else np.asarray(m, complex)) for m in (objective, *constraints)
    ]
    return MatrixSubject(
        name, options, size, len(training), len(held), hashes, tuple(notes), matrices, training, held
    )


def paper_subject(options: Options, size: int | None) -> Subject:
    objective, constraints = paper_instance(_NODES, options.seed)
    matrices = [sp.csr_array(matrix) for matrix in (objective, *constraints)]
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
        matrices,
        held[:0],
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


def _hash(*arrays: np.ndarray) -> dict[str, str | None]:
    digest = arrays_digest({str(at): array for at, array in enumerate(arrays)})
    return {"file": None, "sha256": None, "content_sha256": digest}
