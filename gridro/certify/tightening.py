"""Constraint tightening: the same case, with some room kept inside each limit."""

from dataclasses import replace

import numpy as np

from gridro.grid.case import Case
from gridro.grid.limits.limit import Forms, Label, Limit
from gridro.grid.network.model import Grid
from gridro.grid.schedule import Solved


class Tightened(Limit):
    """Limits whose margins are less by `room` (m,)."""

    def __init__(self, limits: Limit, room: np.ndarray) -> None:
        self.limits, self.room = limits, room
        self.kind, self.unit, self.scale, self.hard = limits.kind, limits.unit, limits.scale, limits.hard

    def __len__(self) -> int:
        return len(self.limits)

    def margins(self, solved: Solved) -> np.ndarray:
        return self.limits.margins(solved) - self.room[:, None]

    def forms(self, grid: Grid) -> Forms:
        forms = self.limits.forms(grid)
        return replace(forms, offset=forms.offset - self.room[forms.limit])

    def values(self, margins: np.ndarray) -> np.ndarray:
        return self.limits.values(margins + self.room)

    def label(self, limit: int) -> Label:
        return self.limits.label(limit)


def tightened(case: Case, room: np.ndarray) -> Case:
    """The case whose limits hold only where the margins of this one reach `room` (m,)."""
    operating_cases = []
    for operating, numbers in case:
        parts = tuple(Tightened(part, room[numbers][run]) for part, run in operating.limits)
        operating_cases.append(replace(operating, limits=replace(operating.limits, parts=parts)))
    return replace(case, operating_cases=tuple(operating_cases))
