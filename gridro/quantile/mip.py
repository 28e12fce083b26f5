"""Mixed-integer linear programs, through Pyomo on HiGHS."""

import logging
import math
import sys
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from gridro.algorithm import Tally
from gridro.clock import Clock, acknowledge_ctrl_c

log = logging.getLogger("gridro")

# Pyomo's names for the ends after which HiGHS's dual bound holds. After any other it is a stale number.
_ORDERLY = ("convergenceCriteriaSatisfied", "objectiveLimit", "iterationLimit", "maxTimeLimit")
_LOADING = 2.0  # seconds that importing Pyomo may take
_BATCH = 20_000  # matrix entries, which Pyomo handles in a fraction of a second


@dataclass(frozen=True, eq=False)
class MIP:
    """Minimise cost·v subject to rows @ v ≥ floors and lower ≤ v ≤ upper. The first `binaries` are 0 or 1."""

    cost: np.ndarray
    rows: sp.csr_array
    floors: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    binaries: int


def solve_mip(mip: MIP, clock: Clock, tally: Tally, **options: float) -> tuple[np.ndarray | None, float]:
    """The best point found, and the dual bound: infinite if the program is infeasible.

    A failure of HiGHS gives neither, and is counted and logged. `options` are HiGHS's own.
    """
    if clock.left <= (0.0 if "pyomo.environ" in sys.modules else _LOADING):
        return None, -math.inf
    import pyomo.environ as pyo
    from pyomo.contrib.solver.solvers.highs import Highs

    model = pyo.ConcreteModel()
    model.v = pyo.Var(
        range(len(mip.cost)),
        domain=lambda _, i: pyo.Binary if i < mip.binaries else pyo.Reals,
        bounds=lambda _, i: (float(mip.lower[i]), float(mip.upper[i])),
    )

    def linear(values: np.ndarray, columns: np.ndarray) -> Any:
        return pyo.quicksum(a * model.v[j] for a, j in zip(values.tolist(), columns.tolist(), strict=True))

    def row(i: int) -> Any:
        span = slice(*mip.rows.indptr[i : i + 2])
        return linear(mip.rows.data[span], mip.rows.indices[span]) >= float(mip.floors[i])

    model.rows = pyo.ConstraintList()
    model.cost = pyo.Objective(expr=linear(mip.cost, np.arange(len(mip.cost))))
    solver = Highs(treat_fixed_vars_as_params=False)
    solver.set_instance(model)
    # Handing a large program over takes seconds, so it goes in batches with a look at the clock after each.
    batches = mip.rows.indptr[:-1] // _BATCH
    for batch in np.unique(batches):
        solver.add_constraints([model.rows.add(row(i)) for i in np.flatnonzero(batches == batch).tolist()])
        if clock.expired:
            return None, -math.inf
    # Python runs a signal's handler only between its own instructions, so Ctrl-C needs a callback.
    solver._solver_model.cbMipInterrupt.subscribe(lambda event: event.interrupt(clock.expired))
    logging.getLogger(Highs.__module__).addFilter(_is_news)
    results = solver.solve(
        model,
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
        time_limit=clock.left if math.isfinite(clock.left) else None,
        solver_options=options,
    )
    if clock.interrupted.is_set():  # Pyomo captures all output while HiGHS runs, the first warning included
        acknowledge_ctrl_c()
    end = results.termination_condition.name
    if end == "provenInfeasible":
        return None, math.inf
    if end not in _ORDERLY:
        if not clock.expired:  # Pyomo has no name for an interrupt
            tally.failed_lps += 1
            log.warning("A mixed-integer program failed in HiGHS: %s", end)
        return None, -math.inf
    bound = -math.inf if results.objective_bound is None else float(results.objective_bound)
    if results.incumbent_objective is None:
        return None, bound
    values = results.solution_loader.get_vars()
    return np.array([values.get(v, 0.0) for v in model.v.values()]), bound


def _is_news(record: logging.LogRecord) -> bool:
    """Pyomo would warn on stdout of an interrupt that was asked for."""
    return "kInterrupt" not in record.getMessage()
