"""The cuts of the cutting-surface method, and the two master problems over them."""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from gridro.conic.convex import Checked, minimise
from gridro.conic.solver import Solver
from gridro.errors import InputError
from gridro.moments.surfaces.settings import CutSettings

_SLACK = 0.1  # a cut with this share of its room to spare is slack, and not just the solver's inexactness


@dataclass(frozen=True, eq=False)
class _Cut:
    expression: Any
    family: int
    slope: float = 0.0  # the norm of its gradient under the gradient rule, and otherwise 0
    depth: float = 0.0  # σ when it was made


class Masters:
    """A convex model with the cuts so far. Each solve leaves its point in the cvxpy variables."""

    def __init__(
        self, objective: Any, constraints: list[Any], seeds: list[Any], settings: CutSettings, solver: Solver
    ) -> None:
        self._objective, self._constraints, self._settings, self._solver = (
            objective,
            constraints,
            settings,
            solver,
        )
        self._cuts = [_Cut(seed, family) for family, seed in enumerate(seeds)]
        # Each family's multipliers in the last uncentred master, summed.
        self.prices: np.ndarray = np.zeros(len(seeds))
        self.added = self.dropped = 0

    def uncentred(self, accuracy: float | None) -> Checked:
        """The least cost under the cuts, whose bound holds for the whole problem."""
        rows = [cut.expression <= 0 for cut in self._cuts]
        solution = minimise(self._objective, [*rows, *self._constraints], self._solver, accuracy)
        if solution.status == "unbounded":
            raise InputError(
                "The objective is unbounded under the first cuts. Give every decision finite bounds."
            )
        if solution.status == "solved":
            duals = [max(float(np.sum(row.dual_value)), 0.0) for row in rows]
            self.prices = np.bincount([cut.family for cut in self._cuts], duals, len(self.prices))
        return solution

    def centred(self, ceiling: float, spreads: np.ndarray, accuracy: float) -> float:
        """Master problem (1): the margin σ of the deepest point under `ceiling`, or 0 if not found."""
        depth = cp.Variable()
        rooms = self._rooms(spreads)
        rows = [cut.expression + depth * room <= 0 for cut, room in zip(self._cuts, rooms, strict=True)]
        constraints = [self._objective + depth <= ceiling, *rows, *self._constraints]
        solution = minimise(-depth, constraints, self._solver, accuracy, bound=False)
        return float(np.sum(depth.value)) if solution.status == "solved" else 0.0

    def breach(self, family: int) -> float:
        """The most that the current point violates a cut of this family, which is the solver's error."""
        return max(float(cut.expression.value) for cut in self._cuts if cut.family == family)

    def add(self, expression: Any, family: int, depth: float) -> None:
        """Add the surface, or its tangent plane. Where cvxpy has no slope, the surface with constant room."""
        settings, norm = self._settings, 0.0
        slopes = expression.grad if settings.planes or settings.rule == "gradient" else {}
        if slopes and all(slope is not None for slope in slopes.values()):
            slopes = {v: np.ravel(s.toarray() if sp.issparse(s) else s) for v, s in slopes.items()}
            if settings.rule == "gradient":
                norm = float(np.linalg.norm(np.concatenate(list(slopes.values()))))
            if settings.planes:
                steps = (slope @ cp.vec(v - v.value, order="F") for v, slope in slopes.items())
                expression = expression.value + sum(steps)
        self._cuts.append(_Cut(expression, family, norm, depth))
        self.added += 1

    def drop_slack(self, depth: float, spreads: np.ndarray) -> None:
        """Drop the cuts that are slack at the centred point, and old enough."""
        if self._settings.drop is None or depth == 0:
            return
        kept = [
            cut
            for cut, room in zip(self._cuts, self._rooms(spreads), strict=True)
            if cut.depth < self._settings.drop * depth or cut.expression.value >= -(1 + _SLACK) * depth * room
        ]
        self.dropped += len(self._cuts) - len(kept)
        self._cuts = kept

    def _rooms(self, spreads: np.ndarray) -> np.ndarray:
        """s for each cut. σ is a cost, so the prices convert it: all the room costs `centring` · σ."""
        families = np.array([cut.family for cut in self._cuts])
        slopes, steepest = np.array([cut.slope for cut in self._cuts]), np.zeros(len(spreads))
        np.maximum.at(steepest, families, slopes)
        shares = np.divide(slopes, steepest[families], out=np.ones(len(slopes)), where=slopes > 0)
        return self._settings.centring * shares * spreads[families] / (self.prices @ spreads)
