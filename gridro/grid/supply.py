"""The supply model: one voltage profile must deliver at least the sampled P and Q at each bus."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from gridro.clock import Clock
from gridro.grid.case import Case, Point, binding_at_mean, cost_of
from gridro.grid.conditions import Moment
from gridro.grid.diagnosis import fixed_voltage_clash
from gridro.grid.flow import turned
from gridro.grid.formulation import formulate
from gridro.grid.goal import Goal, Outcome, Relaxation
from gridro.qcqp.problem import FEASIBILITY
from gridro.quantile.loop import solve_quantile

_NOTE = (
    "The supply model sizes capacity. Its voltages deliver at least the sampled net load, so they are no "
    "operating point for any one load, and they do not guard against over-voltage. Nothing is curtailed."
)


def supply(case: Case, goal: Goal, solver: str | None, clock: Clock) -> Outcome:
    model = formulate(case, curtail=False)
    if clash := fixed_voltage_clash(model):
        return clash
    rows, spread = _sampled_rows(case)
    if len(rows) == 0:  # no samples: any row serves as the stochastic one
        rows, spread = np.zeros(1, dtype=int), sp.csr_array((1, case.loads.values.shape[1]))
    fixed = np.setdiff1d(np.arange(len(model.demand)), rows)
    problem = model.limited(model.problem.with_rows(model.delivered[fixed], model.demand[fixed]))
    demands = model.demand[rows] + (spread @ (case.loads.values - case.loads.mean).T).T
    k, method, condition = goal.k, goal.method, goal.condition
    if method == "nominal":
        demands, k, method = model.demand[None, rows], 1, "naive"
    elif isinstance(condition, Moment):
        demands, k, method = -condition.levels(-demands.T)[None], 1, "naive"
    found = solve_quantile(
        problem,
        model.delivered[rows],
        demands,
        k,
        method=method,
        solver=solver,
        clock=clock,
        seed=goal.seed,
        patient=goal.patient,
    )
    notes = (_NOTE, *model.controls.notes, *found.notes)
    if (last := found._source) is None or found.x is None or found.u is None:
        proved = found.status == "infeasible"
        message = "The relaxation proves that no voltages within the limits deliver that much."
        return Outcome(
            found.status,
            f"{message} Lower the reliability, or widen the limits." if proved else found.message,
            lower_bound=found.lower_bound,
            diagnosis={"proved": proved, "limits": [], "highest_k": None, "highest_reliability": None},
            notes=notes,
        )
    setpoints = model.controls.setpoints(found.u)
    point = Point(setpoints, turned(case.equations, found.x), cost_of(case.grid, setpoints.power))
    promise = (
        "the mean load is met" if goal.method == "nominal" else goal.promise("bus supply", "bus supplies")
    )
    message = f"With one voltage profile within the limits, {promise}."
    if found.status == "feasible" and found.gap is not None:
        message += f" The cost is within {100 * found.gap:.3g}% of the least possible."
    bound = None if found.lower_bound is None else min(found.lower_bound, point.cost)
    # On a mesh, a solve that was short of time may have used either relaxation.
    kind = "sdp" if problem.pattern.acyclic else None
    relaxation = Relaxation() if last.bound is None else Relaxation(last.exact, last.bound, last.gap, kind)
    return Outcome(found.status, message, point, bound, relaxation, binding_at_mean(case, point), notes=notes)


def surpluses(case: Case, point: Point) -> tuple[np.ndarray, list[dict[str, Any]]]:
    """(r, S) MW or Mvar delivered beyond each sample at the sampled buses, and what each row is.

    What the solver's tolerance leaves undelivered counts as delivered.
    """
    grid, (rows, spread) = case.grid, _sampled_rows(case)
    fixed = case.equations.gather @ case.loads.affine(point.setpoints)[0]
    arriving = fixed - point.voltage * (grid.ybus @ point.voltage).conj()
    demands = spread @ case.loads.values.T
    rounding = 2 * FEASIBILITY * np.abs(demands).max(axis=1, keepdims=True, initial=1e-3)
    spare = np.concatenate([arriving.real, arriving.imag])[rows, None] - demands + rounding
    facts = [
        {
            "limit": f"bus {grid.nodes.bus[node]} {'PQ'[part]} supply",
            "element": "bus",
            "index": int(grid.nodes.bus[node]),
            "name": str(grid.nodes.name[node]),
            "quantity": f"{'PQ'[part]} supply",
            "bound": 0.0,
            "unit": ("MW", "Mvar")[part],
        }
        for part, node in zip(*np.divmod(rows, len(grid.nodes)), strict=True)
    ]
    return spare * grid.base_mva, facts


def _sampled_rows(case: Case) -> tuple[np.ndarray, sp.csr_array]:
    """Among all nodes' P and then Q, those that a sample moves, and the matrix to their demand in p.u."""
    taken = -(case.equations.gather @ case.loads.to_power)
    spread = sp.vstack([taken.real, taken.imag], format="csr")
    spread.eliminate_zeros()
    rows = np.flatnonzero(np.diff(spread.indptr))
    return rows, spread[rows]
