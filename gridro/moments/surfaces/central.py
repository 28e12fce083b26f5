"""The central cutting-surface method: Algorithm 1 of Mehrotra and Papp.

Costs and violations are in the caller's units, so each is judged against a size from the problem itself:
a violation against its family's `size`, and a gap against what those sizes cost at the master's prices.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp
import numpy as np

from gridro.conic.convex import Checked
from gridro.conic.solver import Solver
from gridro.conic.units import cost_scale
from gridro.moments.distribution import Distribution
from gridro.moments.surfaces.families import CutFinding
from gridro.moments.surfaces.masters import Masters
from gridro.moments.surfaces.settings import CutSettings

_STALL = 25  # rounds in a row that change neither the gap nor the violations
_SPENT = 1e-3  # a margin σ below this share of the gap shows that the cuts leave no interior


@dataclass(frozen=True, eq=False)
class CutSolution:
    """The decisions are left in their cvxpy variables, which have no values if there is no solution."""

    status: str  # "optimal", "feasible", "infeasible" or "failed"
    message: str
    objective: float | None
    lower_bound: float | None  # from the multipliers of finitely many of the constraints
    worst_cases: tuple[Distribution, ...]  # one for each family of constraints
    feasibility_cuts: int
    optimality_cuts: int
    dropped_cuts: int


@dataclass(eq=False)
class _State:
    master: Checked  # the last uncentred one
    bound: float
    relaxed: dict[Any, Any]  # its point
    fresh: bool = False  # it has every cut, and was solved to the accuracy aimed at
    cost: float = math.inf  # of `best`
    best: dict[Any, Any] | None = None
    worst_cases: tuple[Distribution, ...] = ()
    findings: list[CutFinding] = field(default_factory=list)  # at the last point
    optimality_cuts: int = 0
    converged: bool = False

    @property
    def spreads(self) -> np.ndarray:
        return np.array([finding.spread for finding in self.findings])


def cutting_surfaces(
    objective: Any,
    constraints: list[Any],
    seeds: list[Any],
    oracle: Callable[[], list[CutFinding]],
    settings: CutSettings,
    solver: Solver,
) -> CutSolution:
    """Minimise `objective` until `oracle` finds nothing violated. `seeds` are surfaces that always stay."""
    masters = Masters(objective, constraints, seeds, settings, solver)
    variables = cp.Problem(cp.Minimize(objective), [*constraints, *(g <= 0 for g in seeds)]).variables()
    first = masters.uncentred(None)  # Step 1
    state, depth = _State(first, first.bound, _values(variables)), 0.0
    history: list[list[float]] = []
    widest = np.zeros(len(seeds))  # each family's largest spread so far
    while state.master.status == "solved" and not _stalled(history):
        state.findings = oracle()  # Step 4
        widest = np.maximum(widest, state.spreads)
        violated = [i for i, f in enumerate(state.findings) if not _met(f, i, widest[i], masters, settings)]
        masters.drop_slack(depth, state.spreads)  # Step 7
        for family in violated:  # Step 5
            masters.add(state.findings[family].expression, family, depth)
            state.fresh = False
        if not violated:  # Step 6
            if not all(finding.complete for finding in state.findings):
                break
            _keep_if_cheaper(state, float(objective.value), variables)
        # Step 3. Nothing beats the uncentred master's point, if that is feasible.
        if (not violated and depth == 0) or state.cost - state.bound <= _aim(state, masters, settings):
            state.converged = True
            break
        history.append([state.cost - state.bound, *(finding.violation for finding in state.findings)])
        # While centred points are being cut off, the last bound and prices will do.
        if depth == 0 or not violated:
            _raise_bound(state, masters, settings)
        depth = _centre(state, masters, settings)  # Step 2
        if depth == 0:
            _raise_bound(state, masters, settings)
            _restore(state.relaxed)
    _restore(state.best or dict.fromkeys(variables))
    return _report(state, masters, settings, solver)


def _met(finding: CutFinding, family: int, widest: float, masters: Masters, settings: CutSettings) -> bool:
    """Whether a family holds. Where its terms vanish, it may be off by what the solver is off on its cuts."""
    if finding.within(settings.tolerance * finding.size):
        return True
    nearly = finding.within(settings.tolerance * cost_scale(finding.size, widest))
    return nearly and finding.within(2 * masters.breach(family))


def _keep_if_cheaper(state: _State, cost: float, variables: list[Any]) -> None:
    if cost < state.cost:
        state.cost, state.best = cost, _values(variables)
        state.worst_cases = tuple(finding.where for finding in state.findings)
        state.optimality_cuts += 1


def _aim(state: _State, masters: Masters, settings: CutSettings) -> float:
    """The gap to stop at. A constant in the cost does not loosen it."""
    natural = float(masters.prices @ [finding.size for finding in state.findings])
    cost = state.bound if state.best is None else state.cost
    return settings.tolerance * min(cost_scale(cost, natural), natural)


def _raise_bound(state: _State, masters: Masters, settings: CutSettings) -> None:
    if not state.fresh:
        state.master = masters.uncentred(_aim(state, masters, settings) / 10)
        state.bound, state.fresh = max(state.bound, state.master.bound), True
        state.relaxed = _values(list(state.relaxed))


def _centre(state: _State, masters: Masters, settings: CutSettings) -> float:
    """Move to the centred point. Returns σ, or 0 if centring is off or has nothing left to give."""
    natural = float(masters.prices @ state.spreads)
    if state.master.status != "solved" or settings.centring == 0 or natural <= 100 * state.master.error:
        return 0.0
    if state.best is not None:
        ceiling = state.cost  # y₀
    elif settings.upper_bound is not None and settings.upper_bound > state.bound:
        ceiling = settings.upper_bound
    else:
        ceiling = state.bound + natural
    gap = ceiling - state.bound
    if gap <= 10 * state.master.error:
        return 0.0
    depth = masters.centred(ceiling, state.spreads, _SPENT * gap)
    return depth if depth * (1 + settings.centring) > _SPENT * gap else 0.0


def _stalled(history: list[list[float]]) -> bool:
    return len(history) > _STALL and np.allclose(history[-_STALL:], history[-1], rtol=1e-3, atol=0)


def _values(variables: list[Any]) -> dict[Any, Any]:
    return {variable: np.copy(variable.value) for variable in variables}


def _restore(values: dict[Any, Any]) -> None:
    for variable, value in values.items():
        variable.save_value(value)


def _report(state: _State, masters: Masters, settings: CutSettings, solver: Solver) -> CutSolution:
    cost = None if state.best is None else state.cost
    bound = min(state.bound, state.cost) if math.isfinite(state.bound) else None
    reason = "The time ran out." if solver.clock.expired else "Progress stopped short of the tolerance."
    natural = max(float(masters.prices @ state.spreads), state.master.cost_unit) if state.converged else 0.0
    if cost is not None and cost - state.bound <= settings.tolerance * cost_scale(cost, natural):
        status, message = "optimal", "The decision meets the lower bound."
    elif cost is not None:
        status, message = "feasible", f"Optimality is not proved. {reason}"
    elif state.master.status == "infeasible":
        status, message, bound = "infeasible", "No decision meets the constraints and the cuts.", None
    else:
        status, message = "failed", f"No feasible decision was found. {reason}"
    counts = masters.added, state.optimality_cuts, masters.dropped
    return CutSolution(status, message, cost, bound, state.worst_cases, *counts)
