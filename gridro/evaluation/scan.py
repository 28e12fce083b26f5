"""The scan: samples go through the rules, the power flow and the limits, and into recorders.

All that is said of setpoints on samples comes from here. A recorder keeps what it needs of each batch, so
that no more than one batch of power flows has to be in memory.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from gridro.clock import Clock
from gridro.grid.case import Case, OperatingCase
from gridro.grid.flows import Columns, Point, solved_blocks
from gridro.grid.limits.loading import loading_percent
from gridro.grid.powerflow import States
from gridro.grid.schedule import Solved


@dataclass(frozen=True, eq=False)
class Batch:
    """K samples, solved in one operating case with the same tap positions."""

    operating: OperatingCase
    limits: slice  # the numbers of its limits among those of all operating cases
    samples: Columns
    taps: np.ndarray  # (g,)
    solved: Solved

    @cached_property
    def margins(self) -> np.ndarray:
        """(limits, K), and NaN in a sample that did not converge."""
        return self.operating.limits.margins(self.solved)

    @cached_property
    def loading(self) -> np.ndarray:
        """(b, K) percent of each branch's rating."""
        return loading_percent(self.solved)


class Recorder(Protocol):
    def add(self, batch: Batch) -> None: ...


def scan(
    case: Case,
    point: Point,
    *,
    intact: Sequence[Recorder] = (),
    everywhere: Sequence[Recorder] = (),
    near: Sequence[States] | None = None,
    rounds: int = 1,
    clock: Clock = Clock(),
) -> bool:
    """Solve every sample under the point's setpoints. Returns False if the time ran out first.

    The `intact` recorders see the network with no outage, and those `everywhere` see each outage too.
    `near` may hold each operating case's states at a nearby point, to start from. If there will be many
    `rounds` like this one, it may pay to compile the solver.
    """
    for number, (operating, limits) in enumerate(case):
        recorders = [*intact, *everywhere] if operating is case.intact else everywhere
        if not recorders:
            continue
        start = None if near is None else near[number]
        for samples, taps, solved in solved_blocks(case, point, operating, start, rounds):
            if clock.expired:
                return False
            batch = Batch(operating, limits, samples, taps, solved)
            for recorder in recorders:
                recorder.add(batch)
    return True
