"""The one call of HiGHS's linear programming solver."""

import logging
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, linprog

from gridro.algorithm import Tally
from gridro.clock import Clock

log = logging.getLogger("gridro")

# gridro's programs are small and scaled, so presolve only costs time. It helps where the simplex method
# stalls without it, and the interior-point method has other weaknesses than both.
_ATTEMPTS = (("highs-ds", False), ("highs-ds", True), ("highs-ipm", True))


def solve_lp(
    costs: np.ndarray,
    bounds: np.ndarray,
    *,
    at_most: tuple[Any, np.ndarray],
    equal: tuple[Any, np.ndarray],
    tally: Tally,
    clock: Clock,
    simplex_tolerance: float = 1e-7,
) -> OptimizeResult | None:
    """Minimise costs @ x within (n, 2) bounds. `at_most` and `equal` are each a matrix and a right side.

    The program must have an optimum. None says that the time ran out, or else that HiGHS failed, which is
    counted and logged. It never says that there is no better point.
    """
    for method, presolve in _ATTEMPTS:
        options = {"presolve": presolve, "time_limit": max(clock.left, 1e-3)}
        if method == "highs-ds":
            options |= {f"{side}_feasibility_tolerance": simplex_tolerance for side in ("primal", "dual")}
        found = linprog(costs, *at_most, *equal, bounds=bounds, method=method, options=options)
        if found.success:
            return found
        if clock.expired:
            return None
    tally.failed_lps += 1
    log.warning("A linear program failed in HiGHS: %s", found.message)
    return None
