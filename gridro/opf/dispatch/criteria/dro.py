"""The DRO criterion of Brock et al.: every non-negative weighted sum of limits holds in k samples."""

from dataclasses import dataclass

import numpy as np

from gridro.clock import Clock
from gridro.grid.limits.limit import TOLERANCE
from gridro.opf.dispatch.criteria.criterion import Criterion
from gridro.opf.dispatch.criteria.individual import Individual
from gridro.opf.dispatch.criteria.inner import InnerApproximation
from gridro.opf.dispatch.criteria.joint import Joint
from gridro.opf.engine import Engine
from gridro.quantile.separation.budget import Budget
from gridro.quantile.separation.layers import separate

_PROOF_WORK = 3e8  # about three seconds, after which the inner approximation is the quicker way
_MIP_SHARE = 0.5  # of the time left. A big-M program counts no work, and must leave time for that way.


@dataclass(frozen=True)
class DRO(Individual):
    def promise(self, limit: str = "limit", limits: str = "limits") -> str:
        subject = f"each {limit}, and every weighted sum of {limits},"
        return f"{subject} holds in at least {self.k} of {self.samples} samples"

    def confirm(
        self, margins: np.ndarray, known: np.ndarray, engine: Engine, clock: Clock
    ) -> tuple[bool | None, np.ndarray]:
        rows = np.flatnonzero(margins.min(axis=1) < -TOLERANCE)
        if engine.separation != "tuned":
            clock = clock.part(_MIP_SHARE)
        found = separate(
            margins[rows].T + TOLERANCE,
            min(self.k, margins.shape[1]),
            Budget(clock, _PROOF_WORK, engine.tally),
            method=engine.separation,
            seed=engine.seed,
            starts=known[:, rows],
        )
        weights = np.zeros((len(found.weights), len(margins)))
        weights[:, rows] = found.weights
        return found.holds, weights

    def stricter(self) -> Criterion:
        return Joint(self.k, self.samples)

    def inner_approximation(self, margins: np.ndarray, duals: np.ndarray, clock: Clock) -> Criterion:
        return InnerApproximation.tight_at(self.k, margins, duals, clock)
