"""What a solve did: which solvers may do its work, how much each did, and why its loop stopped."""

from dataclasses import dataclass, field
from enum import StrEnum

from gridro.clock import Clock

MASTERS = ("auto", "sdp", "ipopt")
SEPARATIONS = ("tuned", "mip", "printed")


class Termination(StrEnum):
    """Why a loop stopped. The status of its result says, apart from this, what was found."""

    CONVERGED = "converged"  # no further step gains enough
    STALLED = "stalled"  # further rounds stopped helping before the tolerance was met
    INFEASIBLE = "infeasible"  # the violation of the limits cannot be lowered any more
    UNBOUNDED = "unbounded"
    UNDECIDED = "undecided"  # separation could neither prove nor refute the last point
    NOTHING_TO_DECIDE = "nothing_to_decide"
    ROUND_LIMIT = "round_limit"
    TIME_LIMIT = "time_limit"
    INTERRUPTED = "interrupted"  # by Ctrl-C
    SOLVER_FAILED = "solver_failed"

    @staticmethod
    def of_expired(clock: Clock) -> "Termination":
        """Why this clock has no time left."""
        return Termination.INTERRUPTED if clock.interrupted.is_set() else Termination.TIME_LIMIT


@dataclass
class Tally:
    """Counts of the work done. All stages of one solve add to the same tally."""

    stages: list[str] = field(default_factory=list)  # of a dispatch, in the order in which they first ran
    rounds: int = 0
    cuts: int = 0
    sdp_steps: int = 0  # points taken from the relaxation by rank reduction
    ipopt_steps: int = 0
    lp_steps: int = 0
    failed_lps: int = 0  # that HiGHS could not solve in any way
    mip_solves: int = 0  # of the separation problem, through Pyomo on HiGHS
