"""Some of the limits of one kind: those that still apply in an outage, or that a solver needs to see."""

from dataclasses import replace

import numpy as np

from gridro.grid.limits.limit import Forms, Label, Limit
from gridro.grid.network.model import Grid
from gridro.grid.schedule import Solved


class Subset(Limit):
    def __init__(self, whole: Limit, which: np.ndarray) -> None:
        """`which` are places in `whole`, in rising order."""
        self.whole, self.which = whole, which
        self.kind, self.unit, self.scale, self.hard = whole.kind, whole.unit, whole.scale, whole.hard

    def __len__(self) -> int:
        return len(self.which)

    def margins(self, solved: Solved) -> np.ndarray:
        return self.whole.margins(solved)[self.which]

    def forms(self, grid: Grid) -> Forms:
        forms = self.whole.forms(grid)
        forms = forms.take(np.flatnonzero(np.isin(forms.limit, self.which)))
        return replace(forms, limit=np.searchsorted(self.which, forms.limit))

    def values(self, margins: np.ndarray) -> np.ndarray:
        of_all = np.zeros((*margins.shape[:-1], len(self.whole)))
        of_all[..., self.which] = margins
        return self.whole.values(of_all)[..., self.which]

    def label(self, limit: int) -> Label:
        return self.whole.label(self.which[limit])
