"""What a sweep solves: any subject, and a grid.

A subject holds all that a point needs, so it can be sent to another process or machine.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gridro.api.inputs import Inputs
from gridro.api.options import Options
from gridro.api.sampling import Sampling
from gridro.api.solve import solve_inputs
from gridro.digest import arrays_digest
from gridro.documents import Narrowing
from gridro.evaluation.held_out import check_columns
from gridro.grid.assumptions import assumed_case
from gridro.grid.scenarios.splitting import split_blocks
from gridro.grid.scenarios.times import Blocks
from gridro.io.saved import grid_digest
from gridro.notes import levelled_notes
from gridro.opf.supply import supply_problem
from gridro.quantile.guarantee import reliability_of
from gridro.studies.runner.store import Finished
from gridro.studies.sweep.plan import SweepPoint, training_rows
from gridro.studies.sweep.rows import grid_row, rate_columns, solved_row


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

    def narrowing(self) -> Narrowing:
        """What narrows the rates and certificates of all points."""
        return {}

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

    def narrowing(self) -> Narrowing:
        assert self.sampling.blocks is not None and self.sampling.held is not None
        return (self.sampling.blocks if self.options.certify else self.sampling.held.blocks).narrowing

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
        if blocks.independent:
            blocks = Blocks(np.arange(len(rows)), "samples", blocks.notes, blocks.lacks)
        else:
            blocks = blocks.take(rows)
        inputs = replace(self.inputs, samples=samples.take(rows))
        result = solve_inputs(inputs, options, brief=True, sampling=replace(self.sampling, blocks=blocks))
        document, row = result.to_dict(), solved_row(point, self.samples, options.confidence, result)
        row |= grid_row(point, document, options.certify)
        if (rates := document["holdout"]) is not None:
            row |= rate_columns(rates, held.blocks.worth, options.confidence)
        return row, levelled_notes(document)


def grid_subject(inputs: Inputs, options: Options, size: int | None) -> Subject:
    samples, holdout = inputs.samples, inputs.holdout
    assert samples is not None and holdout is not None
    case, sampling = assumed_case(inputs.grid, samples, options.operation())[0], Sampling.of(inputs, options)
    # What every point would refuse is refused here, once.
    check_columns(case, samples.columns, holdout)
    if options.master != "auto":
        case.grid.require_balanced(f"--master {options.master}")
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
        (*case.grid.notes, *(note for note in inputs.notes if note not in inputs.grid.notes)),
        inputs,
        sampling,
    )
