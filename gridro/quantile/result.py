"""What a solve with stochastic rows returns."""

from dataclasses import dataclass, field

import numpy as np

from gridro.algorithm import Termination
from gridro.qcqp.solve import MANY_OPTIMA, RANK_ONE, Solution


@dataclass(frozen=True, eq=False, repr=False)
class QuantileResult:
    """A point is given only if it was checked against the fixed rows and the method's condition."""

    status: str  # "optimal" (the gap is closed), "feasible", "infeasible" or "failed"
    message: str
    method: str
    k: int
    samples: int  # S
    objective: float | None = None
    lower_bound: float | None = None  # on the cost of every point that meets the condition
    gap: float | None = None  # as a fraction of the objective
    x: np.ndarray | None = None  # (n,) complex
    u: np.ndarray | None = None  # auxiliary variables
    z: np.ndarray | None = None  # the lifted vector
    exact: bool = False  # x meets the relaxation of the QCQP that it came from
    notes: tuple[str, ...] = ()
    termination: Termination = Termination.CONVERGED  # why the loop stopped
    algorithm: dict[str, str | int] = field(default_factory=dict)  # the termination, and counts of the work
    values: dict[str, float] = field(default_factory=dict)  # of the named rows of a `GraphQCQP`, at x
    _source: Solution | None = None  # the point, checked in the QCQP that it came from

    @property
    def rank(self) -> float | None:
        """The highest λ₂/λ₁ among the blocks of the relaxation that x came from, where 0 is rank one."""
        return None if self._source is None else self._source.rank

    def __repr__(self) -> str:
        facts = {}
        if self.samples:
            facts["method"] = f"{self.method}, k = {self.k} of {self.samples} samples"
        if self.objective is not None:
            facts["objective"] = f"{self.objective:.8g}"
            facts["relaxation"] = "exact" if self.exact else "not exact"
        if self.rank is not None:
            why = f". {MANY_OPTIMA}" if self.exact and self.rank > RANK_ONE else ""
            facts["rank"] = f"λ₂/λ₁ = {self.rank:.2g} at most{why}"
        if self.lower_bound is not None:
            gap = "" if self.gap is None else f" (gap {self.gap:.4%})"
            facts["lower bound"] = f"{self.lower_bound:.8g}{gap}"
        lines = [f"  {name:<12}{text}" for name, text in [*facts.items(), *(("note", n) for n in self.notes)]]
        return "\n".join([f"{self.status}: {self.message}", *lines])
