"""Run a sweep's points, and gather them into its table."""

import logging
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import pandas as pd

from gridro.api.options import Options, check_certify
from gridro.api.types import FilePath
from gridro.checks import Problems, check_whole
from gridro.errors import InputError
from gridro.io.atomic import check_folder
from gridro.io.output import plain
from gridro.io.sizes import SAMPLES
from gridro.notes import is_warning, warning
from gridro.progress import log_count
from gridro.quantile.guarantee import choose_k
from gridro.studies.runner import workers
from gridro.studies.runner.store import FORMAT, Finished, Store
from gridro.studies.runner.tables import save_study, table_from
from gridro.studies.sweep.plan import Point, plan, read_methods, read_reliabilities
from gridro.studies.sweep.rows import COLUMNS, completed
from gridro.studies.sweep.subjects import Subject

log = logging.getLogger("gridro")

# A point's identity always has these options, as in the first saved sweeps. It has another only where that
# is not at its default, so that a new option leaves saved points their names.
_FIRST_OPTIONS = ("confidence", "model", "order", "solver", "time_limit", "seed")


@dataclass(frozen=True)
class Run:
    """Which points to solve, where, and where to keep them."""

    k: Any
    reliability: Any
    method: Any
    repeats: int
    size: int | None
    jobs: int
    scheduler: str | None
    out: FilePath | None
    versions: Mapping[str, str]

    def problems(self, options: Options, kind: type[Subject]) -> Problems:
        problems = options.problems()
        for method in problems.attempt(read_methods, self.method, kind.methods) or ():
            problems.attempt(check_certify, replace(options, method=method), True)
        if self.reliability is not None:
            problems.attempt(read_reliabilities, self.reliability)
            if self.k is not None:
                problems.append("A sweep runs over k or over the reliability. Give one of them.")
        problems.attempt(check_whole, "number of repeats", self.repeats, 1)
        problems.attempt(check_whole, "number of jobs", self.jobs, 1)
        if self.size is not None:
            problems.attempt(check_whole, "training size", self.size, 1, SAMPLES.most)
        problems.attempt(workers.check_scheduler, self.scheduler)
        if self.out is not None:
            problems.attempt(check_folder, Path(self.out) / "points")
        return problems

    def over(self, subject: Subject) -> pd.DataFrame:
        if subject.samples > subject.count:
            raise InputError(
                f"The training size is {self.size}, but there are {subject.count} samples. Lower it."
            )
        methods = read_methods(self.method, subject.methods)
        points = plan(self.k, methods, self.repeats, subject.samples, self.reliability)
        highest = max((point.reliability or 0 for point in points if point.method != "moment"), default=0)
        if highest and not subject.options.certify:
            choose_k(subject.samples, highest, subject.options.confidence)  # it refuses too few samples
        identity = _identity(subject) | {"versions": dict(self.versions)}
        store = None if self.out is None else Store(Path(self.out) / "points", identity)
        finished = {point: saved for point in points if store and (saved := store.load(point))}
        reused = len(finished)
        self._finish(subject, points, finished, store)

        rows = [completed(finished[point][0]) for point in points]
        notes = [*subject.notes(self.repeats), *(note for point in points for note in finished[point][1])]
        if late := sum(row["timed_out"] for row in rows):
            notes.append(
                warning(
                    f"Warning: the time ran out in {late} points, so those depend on the machine's speed."
                )
            )
        about = {
            "format": FORMAT,
            "name": subject.name,
            "samples": subject.samples,
            "holdout_samples": subject.held_out,
            "confidence": subject.options.confidence,
            "reused": reused,
            "notes": list(dict.fromkeys(map(str, notes))),
            "warnings": list(dict.fromkeys(map(str, filter(is_warning, notes)))),
            "provenance": identity | {"seed": subject.options.seed, "inputs": subject.hashes},
        }
        table = table_from(rows, COLUMNS, about)
        if self.out is not None:
            _save(table, self.out)
        return table

    def _finish(
        self, subject: Subject, points: list[Point], finished: dict[Point, Finished], store: Store | None
    ) -> None:
        """Solve the points that `finished` lacks, and add each to it and to the store."""
        waiting = [point for point in points if point not in finished]
        log.info("Solving %d of %d points", len(waiting), len(points))
        try:
            with closing(workers.run(subject.solve, waiting, self.jobs, self.scheduler)) as arrivals:
                for point, found in arrivals:
                    finished[point] = plain(found[0]), found[1]
                    if store:
                        store.save(point, found)
                    log_count(len(finished), len(points), "points")
        finally:
            if store and 0 < len(finished) < len(points):
                log.warning(
                    "%d of %d points are saved. The same sweep resumes there.", len(finished), len(points)
                )


def _identity(subject: Subject) -> dict[str, Any]:
    """The options and the inputs that go into every point."""
    options = {
        field.name: value
        for field in fields(Options)
        if (value := getattr(subject.options, field.name)) != field.default or field.name in _FIRST_OPTIONS
    }
    return {"options": options | {"train_size": subject.samples}, "inputs": subject.contents()}


def _save(table: pd.DataFrame, folder: FilePath) -> None:
    from gridro.report.sweep.page import sweep_page  # matplotlib is slow to import

    save_study(folder, "sweep", table, "rows", sweep_page(table))
