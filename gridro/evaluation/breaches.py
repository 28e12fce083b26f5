"""Which limits a point breaks in which samples, and by how much."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from gridro.evaluation.scan import Batch, scan
from gridro.grid.case import Case
from gridro.grid.flows import Point
from gridro.grid.limits.limit import TOLERANCE
from gridro.sparse import assemble


@dataclass(frozen=True, eq=False)
class Breaches:
    """A sample that does not converge, in any operating case, breaks every limit."""

    margins: sp.csr_array  # (m, S) the margins that are broken, and no others
    hard: np.ndarray  # (m,) bool
    solved: np.ndarray  # (operating cases, S) bool: the power flow converged

    @staticmethod
    def of(margins: np.ndarray, hard: np.ndarray, converged: np.ndarray) -> "Breaches":
        """From all the (m, S) margins."""
        return Breaches(sp.csr_array(np.where(margins < -TOLERANCE, margins, 0.0)), hard, converged[None])

    @cached_property
    def converged(self) -> np.ndarray:
        """(S,) bool."""
        return np.asarray(self.solved.all(axis=0))

    @cached_property
    def limits(self) -> np.ndarray:
        """The limits that some power flow breaks, other than the hard ones."""
        return np.flatnonzero((np.diff(self.margins.indptr) > 0) & ~self.hard)

    @cached_property
    def samples(self) -> np.ndarray:
        """The samples that break one of those, or do not converge."""
        return np.union1d(self.margins[self.limits].indices, np.flatnonzero(~self.converged))

    @property
    def hard_samples(self) -> np.ndarray:
        """The samples that break a hard limit."""
        unsolved = np.flatnonzero(~self.converged & self.hard.any())
        return np.union1d(self.margins[np.flatnonzero(self.hard)].indices, unsolved)

    def holds(self, limits: np.ndarray) -> np.ndarray:
        """(limits, S) bool."""
        return ~(self.margins[limits] < 0).toarray() & self.converged

    def by_limit(self) -> np.ndarray:
        """(m,) how many samples break each limit."""
        return (self.margins < 0) @ self.converged.astype(int) + np.count_nonzero(~self.converged)

    @property
    def most_broken(self) -> int:
        """How many samples break the limit that is broken most, other than a hard one."""
        return int(self.by_limit()[~self.hard].max(initial=np.count_nonzero(~self.converged)))

    def least_margins(self) -> np.ndarray:
        """(m,) the worst margin of each limit that is broken, and zero for the others."""
        return self.margins.min(axis=1).toarray().ravel() if self.margins.nnz else np.zeros(len(self.hard))


class BreachRecorder:
    def __init__(self, case: Case) -> None:
        self.hard, self.numbers = case.limits.hard, np.arange(len(case.injections))
        self.solved = {each.label: np.empty(len(self.numbers), dtype=bool) for each in case.operating_cases}
        self.entries: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []

    def add(self, batch: Batch) -> None:
        self.solved[batch.operating.label][batch.samples] = batch.solved.states.converged
        limit, column = np.divmod(np.flatnonzero(batch.margins < -TOLERANCE), batch.margins.shape[1])
        sample = self.numbers[batch.samples][column]
        self.entries.append((batch.limits.start + limit, sample, batch.margins[limit, column]))

    def breaches(self) -> Breaches:
        margins = assemble((len(self.hard), len(self.numbers)), *self.entries)
        return Breaches(margins, self.hard, np.array(list(self.solved.values())))


def breaches(case: Case, point: Point) -> Breaches:
    recorder = BreachRecorder(case)
    scan(case, point, everywhere=[recorder])
    return recorder.breaches()
