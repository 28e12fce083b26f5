"""The current or MVA at a branch's worst end and phase. The margin is (1 − (value/bound)²)/2."""

import copy
from dataclasses import replace

import numpy as np

from gridro.grid.limits.limit import Forms, Label, Limit, entries_of
from gridro.grid.network.model import Grid
from gridro.grid.network.outages import Outage
from gridro.grid.schedule import Solved


class LoadingLimits(Limit):
    kind, unit = "loading", "%"

    def __init__(self, grid: Grid, hard_loading: float | np.ndarray | None = None) -> None:
        """The branches' own limits, or else a hard fraction of every rating."""
        self.branches, self.hard = grid.branches, hard_loading is not None
        allowed = self.branches.max_loading
        if hard_loading is not None:
            allowed = np.full(len(allowed), hard_loading)
        self.branch = np.flatnonzero(np.isfinite(allowed) & np.isfinite(self.branches.rating).any(axis=1))
        self.bound = allowed[self.branch]
        self.ends = np.flatnonzero(np.isin(grid.end_branch, self.branch))
        self.limit = np.searchsorted(self.branch, grid.end_branch[self.ends])  # of each of those ends
        self.most = grid.end_rating[self.ends] * self.bound[self.limit]

    def __len__(self) -> int:
        return len(self.branch)

    def margins(self, solved: Solved) -> np.ndarray:
        squares = solved.flows_squared[self.ends]
        squares /= self.most[:, None] ** 2
        margins = _largest(squares, self.limit, len(self))
        np.subtract(1, margins, out=margins)
        margins /= 2
        return margins

    def forms(self, grid: Grid) -> Forms:
        """One form for each end."""
        rows = grid.end_currents[self.ends]
        square = entries_of(rows, 1 / self.most), entries_of(rows, -1 / self.most / 2)
        forms = Forms.of_products(self.limit, np.full(len(self.ends), 0.5), square)
        return replace(forms, mva_node=grid.mva_node[self.ends])

    def values(self, margins: np.ndarray) -> np.ndarray:
        return 100 * self.bound * np.sqrt(np.maximum(1 - 2 * margins, 0.0))

    def during(self, outage: Outage) -> Limit:
        if len(outage.weakened) == 0:
            return self
        is_weakened, rest = np.isin(self.branch, outage.weakened), copy.copy(self)
        rest.most = self.most * (1 - is_weakened / self.branches.circuits[self.branch])[self.limit]
        return rest

    def label(self, limit: int) -> Label:
        branches, branch = self.branches, self.branch[limit]
        return Label(branches.element[branch], branches.index[branch], branches.name[branch], "loading")


def loading_percent(solved: Solved) -> np.ndarray:
    """(b, K) percent of each branch's rating at its worse end. NaN if it has none."""
    grid = solved.grid
    squares = solved.flows_squared / grid.end_rating[:, None] ** 2
    percent = 100 * np.sqrt(_largest(squares, grid.end_branch, len(grid.branches)))
    percent[~np.isfinite(grid.branches.rating).any(axis=1)] = np.nan
    return percent


def _largest(squares: np.ndarray, group: np.ndarray, count: int) -> np.ndarray:
    """(count, K) the largest of the rows in each group. The groups rise, and one with no row gets zero."""
    sizes = np.bincount(group, minlength=count)
    if (sizes == 2).all():
        return np.maximum(squares[::2], squares[1::2])
    if len(squares) == 0:
        return np.zeros((count, squares.shape[1]))
    lasts = np.maximum(sizes.cumsum() - 1, 0)
    largest = squares[lasts]
    for back in range(1, sizes.max()):
        np.maximum(largest, squares[lasts - np.clip(sizes - 1, 0, back)], out=largest)
    largest[sizes == 0] = 0.0
    return largest
