"""Solve a study's rows. Those that were saved are reused, and one that fails ends no other."""

import logging
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from gridro.api.types import FilePath
from gridro.checks import Problems, check_whole
from gridro.errors import InputError, some
from gridro.io.atomic import check_folder
from gridro.io.output import plain
from gridro.notes import warning
from gridro.progress import log_count, muted
from gridro.studies.runner import workers
from gridro.studies.runner.store import Finished, Key, load_row, save_row

log = logging.getLogger("gridro")


@dataclass(frozen=True)
class Task:
    """One row to solve."""

    item: Any  # what the study's `solve` takes. It is hashable, and its text names the row in messages.
    unsolved: Mapping[str, Any]  # what is known of the row even if that fails
    key: Key | None = None  # None for a row that is not worth saving


@dataclass(frozen=True)
class Results:
    """In the order of the tasks."""

    rows: list[Mapping[str, Any]]
    notes: list[list[str]]  # of each row
    warnings: list[str]  # on rows that failed or ran out of time
    reused: int


@dataclass(frozen=True)
class Runner:
    """Where a study's rows are solved and saved."""

    things: str  # what its rows are called, and their folder
    jobs: int
    scheduler: str | None
    out: FilePath | None

    def check(self, problems: Problems) -> None:
        problems.attempt(check_whole, "number of jobs", self.jobs, 1)
        if self.scheduler is not None and not (isinstance(self.scheduler, str) and self.scheduler.strip()):
            problems.append(
                f"The scheduler is an address such as tcp://127.0.0.1:8786, not {self.scheduler!r}."
            )
        if self.out is not None:
            problems.attempt(check_folder, Path(self.out, self.things))

    def run(self, solve: Callable[[Any], Finished], tasks: Sequence[Task]) -> Results:
        """`solve` is sent to other processes or machines, so it holds all that a row needs."""
        folder = Path(self.out or "", self.things)
        keys = {task.item: task.key for task in tasks if task.key is not None and self.out is not None}
        finished = {item: saved for item, key in keys.items() if (saved := load_row(folder, key))}
        waiting = [task.item for task in tasks if task.item not in finished]
        failures: dict[Any, str] = {}
        log_count(len(finished), len(tasks), self.things)
        try:
            with closing(workers.run(partial(_attempt, solve), waiting, self.jobs, self.scheduler)) as ended:
                for item, found in ended:
                    if isinstance(found, str):
                        failures[item] = found
                        log.warning("%s failed: %s", item, found)
                    else:
                        finished[item] = plain(found[0]), found[1]
                        if item in keys:
                            save_row(folder, keys[item], found)
                    log_count(len(finished) + len(failures), len(tasks), self.things)
        finally:
            if keys and 0 < len(finished) < len(tasks):
                saved_text = f"{len(finished)} of {len(tasks)} {self.things} are saved"
                log.warning("%s. The same study resumes there.", saved_text)

        for task in tasks:
            if task.item in failures:
                failed = {"status": "failed", "message": failures[task.item], "timed_out": False}
                finished[task.item] = {**task.unsolved, **failed}, []
        rows = [finished[task.item][0] for task in tasks]
        notes = [finished[task.item][1] for task in tasks]
        return Results(rows, notes, self._warnings(tasks, rows, failures), len(tasks) - len(waiting))

    def _warnings(
        self, tasks: Sequence[Task], rows: Sequence[Mapping[str, Any]], failures: Mapping[Any, str]
    ) -> list[str]:
        texts = []
        if failed := [task.item for task in tasks if task.item in failures]:
            texts.append(f"{some(failed)} failed. The first error was: {failures[failed[0]]}")
        if late := sum(row.get("timed_out", False) for row in rows):
            texts.append(f"the time ran out in {late} {self.things}, so those depend on the machine's speed.")
        return [warning(f"Warning: {text}") for text in texts]


def _attempt(solve: Callable[[Any], Finished], item: Any) -> Finished | str:
    """The finished row, or what went wrong. A text, unlike some exceptions, can come back from a worker."""
    try:
        with muted(f"{item}: "):  # a solve's rounds would bury the study's own progress
            return solve(item)
    except InputError as error:
        return str(error)
    except Exception as error:
        log.debug("%s failed", item, exc_info=True)
        return f"{type(error).__name__}: {error}".removesuffix(": ")
