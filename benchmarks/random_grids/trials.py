"""Solve the studies of some seeds, judge each result, and count the faults."""

import logging
import multiprocessing
import sys
import time
import traceback
from collections import Counter
from collections.abc import Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.measure import import_solvers, table
from benchmarks.random_grids.flow import PowerFlow
from benchmarks.random_grids.generator import study
from benchmarks.random_grids.listing import decisions
from benchmarks.random_grids.oracle import judge

GRIDS = 1000
_AT_A_TIME = 10  # seeds that one process takes
_NOTABLY_COSTLIER = 1e-3  # of the turnover


@dataclass(frozen=True)
class Trial:
    seed: int
    options: dict[str, Any]
    buses: int
    samples: int
    decisions: int
    status: str = "error"
    termination: str | None = None
    objective: float | None = None
    binding: int = 0  # limits
    seconds: float = 0.0  # of CPU time, for the solve alone
    rounds: int = 0
    fault: str = ""  # "traceback", or that of the verdict, whose other fields follow
    detail: str = ""
    listed: int = 0
    cost_above: float | None = None

    def __str__(self) -> str:
        options = " ".join(
            f"{name}={','.join(map(str, value)) if isinstance(value, list) else value}"
            for name, value in self.options.items()
        )
        objective = "-" if self.objective is None else f"{self.objective:.7g}"
        line = (
            f"{self.seed:4} {self.status:10} {objective:>11} {self.seconds:6.2f} s {self.rounds:3} rounds  "
            f"{self.buses} buses {self.samples:4} samples {self.decisions:2} decisions  {options}"
        )
        if self.fault:
            return f"{line}  {self.fault.upper()}: {self.detail}"
        if (self.cost_above or 0) > _NOTABLY_COSTLIER:
            return f"{line}  ({self.cost_above:.2%} above brute force)"
        return line


def trial(seed: int, checked: bool = True) -> Trial:
    case = study(seed)
    asked = Trial(seed, case.options, len(case.net.bus), len(case.samples), decisions(PowerFlow(case)))
    began = time.process_time()
    try:
        document = case.solve().to_dict()
    except Exception as error:  # the options are valid, so even an InputError is a fault
        place = traceback.extract_tb(error.__traceback__)[-1]
        detail = f"{error!r} at {Path(place.filename).name}:{place.lineno}"
        return replace(asked, seconds=time.process_time() - began, fault="traceback", detail=detail)
    solved = replace(
        asked,
        seconds=time.process_time() - began,
        status=document["status"],
        termination=document["algorithm"]["termination"],
        objective=document["objective"],
        binding=len(document["binding"]),
        rounds=document["algorithm"]["rounds"],
    )
    return replace(solved, **asdict(judge(case, document))) if checked else solved


def trials(seeds: Iterable[int], checked: bool = True) -> Iterator[Trial]:
    logging.getLogger("pandapower").setLevel(logging.ERROR)
    import_solvers()
    with threadpool_limits(1):
        for seed in seeds:
            yield trial(seed, checked)


def summary(done: list[Trial]) -> list[str]:
    statuses, faults = Counter(each.status for each in done), Counter(each.fault for each in done)
    answers = [each for each in done if each.status in ("feasible", "optimal")]
    refusals = [each for each in done if each.status in ("infeasible", "failed")]
    above = np.array([each.cost_above for each in done if each.cost_above is not None])
    rows = [
        ("grids", len(done)),
        ("`feasible` or `optimal`", len(answers)),
        ("of those, with a limit that binds", sum(each.binding > 0 for each in answers)),
        ("`infeasible`", statuses["infeasible"]),
        ("`failed`", statuses["failed"]),
        ("tracebacks", faults["traceback"]),
        ("unsafe answers", faults["unsafe"]),
        ("answers with a wrong cost or list of outages", faults["misreported"]),
        ("`infeasible` or `failed`, and listed by brute force", sum(each.listed > 0 for each in refusals)),
        ("of those, refuted", faults["refuted"]),
        ("answers whose cost is held against brute force", len(above)),
        (
            f"of those, costlier by over {_NOTABLY_COSTLIER:.1%} of the turnover",
            (above > _NOTABLY_COSTLIER).sum(),
        ),
        ("the most by which one is costlier", f"{above.max(initial=0):.2%}"),
        ("CPU seconds of all solves", f"{sum(each.seconds for each in done):.0f}"),
    ]
    lines = table(["", "count"], rows)
    if faulty := [str(each.seed) for each in done if each.fault]:
        lines += ["", f"The seeds with a fault are {', '.join(faulty)}."]
    return lines


def _all_of(seeds: range) -> list[Trial]:
    return list(trials(seeds))


def run() -> list[str]:
    parts = [range(first, first + _AT_A_TIME) for first in range(0, GRIDS, _AT_A_TIME)]
    done = []
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        for part in pool.map(_all_of, parts):
            print(*part, sep="\n", file=sys.stderr)
            done += part
    return summary(done)
