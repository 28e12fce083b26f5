"""The current or MVA at a branch's worse end. The margin is (1 − (value/bound)²)/2."""

import copy
from dataclasses import replace

import numpy as np

from gridro.grid.limits.limit import Forms, Label, Limit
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
        self.most = self.branches.rating[self.branch] * self.bound[:, None]  # (m, 2) p.u. at each end

    def __len__(self) -> int:
        return len(self.branch)

    def margins(self, solved: Solved) -> np.ndarray:
        squares = flows_squared(solved)[self.branch]
        squares /= self.most[:, :, None] ** 2
        return (1 - np.maximum(squares[:, 0], squares[:, 1])) / 2

    def forms(self, grid: Grid) -> Forms:
        """One form for each end."""
        ends = np.column_stack([2 * self.branch, 2 * self.branch + 1]).ravel()
        rows = grid.end_currents[ends]
        form = np.arange(len(ends)).repeat(np.diff(rows.indptr))
        current = rows.data * (1 / self.most.ravel())[form]
        square = (form, rows.indices, current), (form, rows.indices, -current / 2)
        forms = Forms.of_products(np.arange(len(self)).repeat(2), np.full(len(ends), 0.5), square)
        return replace(forms, mva_node=grid.mva_node[ends])

    def values(self, margins: np.ndarray) -> np.ndarray:
        return 100 * self.bound * np.sqrt(np.maximum(1 - 2 * margins, 0.0))

    def during(self, outage: Outage) -> Limit:
        if len(outage.weakened) == 0:
            return self
        is_weakened, rest = np.isin(self.branch, outage.weakened), copy.copy(self)
        rest.most = self.most * (1 - is_weakened / self.branches.circuits[self.branch])[:, None]
        return rest

    def label(self, limit: int) -> Label:
        branches, branch = self.branches, self.branch[limit]
        return Label(branches.element[branch], branches.index[branch], branches.name[branch], "loading")


def flows_squared(solved: Solved) -> np.ndarray:
    """(b, 2, K) the square of the current at each branch end, or of the MVA where it is rated so, p.u."""
    currents, mva_node = solved.grid.end_currents @ solved.states.voltage, solved.grid.mva_node
    squares = currents.real**2 + currents.imag**2
    if (in_mva := mva_node >= 0).any():
        squares[in_mva] *= solved.vm_squared[mva_node[in_mva]]
    return squares.reshape(len(solved.grid.branches), 2, currents.shape[1])


def loading_percent(solved: Solved) -> np.ndarray:
    """(b, K) percent of each branch's rating at its worse end. NaN if it has none."""
    rating = solved.grid.branches.rating
    squares = flows_squared(solved) / rating[:, :, None] ** 2
    percent = 100 * np.sqrt(np.maximum(squares[:, 0], squares[:, 1]))
    percent[~np.isfinite(rating).any(axis=1)] = np.nan
    return percent
