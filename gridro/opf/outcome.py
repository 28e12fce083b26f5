"""What a solve comes back with."""

from dataclasses import dataclass, field

import numpy as np

from gridro.algorithm import Termination
from gridro.documents import DiagnosisFacts
from gridro.grid.case import Case
from gridro.grid.flows import Point
from gridro.opf.model.formulation import Formulation
from gridro.opf.model.limit_rows import Limited
from gridro.qcqp.relaxation import Relaxed
from gridro.qcqp.solve import Solution

_BINDS = 1e-6  # a margin of the base case below this binds


@dataclass(frozen=True)
class Relaxation:
    """How the relaxation of the last QCQP fared. None is unknown."""

    exact: bool | None = None  # a checked point of that QCQP meets the bound
    bound: float | None = None
    gap: float | None = None
    kind: str | None = None  # "sdp", or "soc" where a mesh got the cheaper one


@dataclass(frozen=True, eq=False)
class LastQCQP:
    """The last QCQP, its relaxation, and its best point checked against that relaxation's bound."""

    model: Formulation
    limited: Limited
    relaxed: Relaxed
    solution: Solution

    @property
    def summary(self) -> Relaxation:
        if self.solution.bound is None:
            return Relaxation()
        return Relaxation(self.solution.exact, self.solution.bound, self.solution.gap, self.relaxed.kind)


@dataclass(frozen=True, eq=False)
class Outcome:
    """A point is given only if it was checked against the goal."""

    status: str  # "optimal", "feasible", "infeasible" or "failed"
    message: str
    termination: Termination
    point: Point | None = None
    lower_bound: float | None = None  # on the whole problem
    relaxation: Relaxation = Relaxation()
    binding: np.ndarray = field(default_factory=lambda: np.zeros(0, dtype=int))  # limits, the foremost first
    duals: np.ndarray | None = None  # (m,) the cost of one more unit of each limit's margin
    prices: np.ndarray | None = None  # (n,) the cost of one more MW of load at each node
    diagnosis: DiagnosisFacts | None = None
    notes: tuple[str, ...] = ()
    last_qcqp: LastQCQP | None = None  # in the dispatch model
    case: Case | None = None  # whose limits `binding` and `duals` count, if it is not the one that was given


UNBOUNDED = Outcome(
    "failed",
    "The cost is unbounded: some controllable unit gains without end. Give it P and Q limits.",
    Termination.UNBOUNDED,
)


def binding_in_base_case(kinds: np.ndarray, margins: np.ndarray) -> np.ndarray:
    """The limits that these margins reach. Branches come first, being the fewest and the most telling."""
    binding = np.flatnonzero(margins < _BINDS)
    return binding[np.argsort(~np.isin(kinds[binding], ["loading", "angle"]), kind="stable")]


def stopped_early(termination: Termination) -> str | None:
    """How to begin a sentence about a solve that was cut short, if it was."""
    words = {Termination.TIME_LIMIT: "The time ran out", Termination.INTERRUPTED: "The solve was interrupted"}
    return words.get(termination)
