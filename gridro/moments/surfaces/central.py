"""The central cutting-surface method: Algorithm 1 of Mehrotra and Papp."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, Literal

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from gridro.checks import check_whole
from gridro.errors import InputError
from gridro.moments import checks
from gridro.moments.distribution import Distribution
from gridro.moments.engine import Engine, holds


@dataclass(frozen=True)
class CutSettings:
    """How the cutting-surface method runs."""

    centring: float = 0.01  # s, the room that each cut asks for; 0 turns centring off
    rule: Literal["constant", "gradient"] = "constant"  # "gradient" multiplies s by the cut's slope
    planes: bool = False  # cut with tangent planes, as Kortanek and No do
    drop: float | None = None  # β > 1: drop a slack cut once σ has fallen by this factor since it was made
    upper_bound: float | None = None  # U, a guess above the optimum; one that is too low is raised
    tolerance: float = 1e-7  # for violations and the gap, relative to values above 1
    samples: int = 2000  # M, the uniform points of one search
    seed: int = 0

    def __post_init__(self) -> None:
        if self.centring != 0:
            checks.positive("centring", self.centring)
        if self.rule not in ("constant", "gradient"):
            raise InputError(f"rule must be constant or gradient, not {self.rule!r}.")
        if self.drop is not None and checks.positive("drop", self.drop) <= 1:
            raise InputError(f"drop must be above 1, or None to keep every cut, not {self.drop!r}.")
        if not isinstance(self.upper_bound, Real | None) or not math.isfinite(self.upper_bound or 0):
            raise InputError(f"upper_bound must be a finite number or None, not {self.upper_bound!r}.")
        checks.positive("tolerance", self.tolerance)
        check_whole("number of samples", self.samples, 1)
        check_whole("seed", self.seed, 0)


@dataclass(frozen=True, eq=False)
class CutSolution:
    """The decisions are left in their cvxpy variables, which have no values if there is no solution."""

    status: str  # "optimal", "feasible", "infeasible" or "failed"
    message: str
    objective: float | None
    lower_bound: float | None  # the optimum under finitely many of the constraints
    worst_cases: tuple[Distribution, ...]  # one for each family of constraints
    feasibility_cuts: int
    optimality_cuts: int
    dropped_cuts: int


@dataclass(frozen=True, eq=False)
class Finding:
    """The worst member of one family at the current decisions: the convex `expression` must be ≤ 0."""

    expression: Any
    where: Distribution
    holds: bool | None  # for the whole family; None if the search did not finish


@dataclass(frozen=True, eq=False)
class _Cut:
    expression: Any
    room: float  # s
    depth: float  # σ when it was made


@dataclass(eq=False)
class _State:
    objective: Any
    constraints: list[Any]
    cuts: list[_Cut]
    ceiling: float | None  # y₀, the best value so far or a guess above the optimum
    bound: float = -math.inf
    best: dict[Any, Any] | None = None
    worst_cases: tuple[Distribution, ...] = ()
    counts: dict[str, int] = field(default_factory=lambda: {"feasibility": 0, "optimality": 0, "dropped": 0})


_STALL = 25  # uncentred rounds in a row that move nothing


def cutting_surfaces(
    objective: Any,
    constraints: list[Any],
    seeds: list[Any],
    oracle: Callable[[], list[Finding]],
    settings: CutSettings,
    engine: Engine,
) -> CutSolution:
    """Minimise `objective` until `oracle` finds nothing violated. `seeds` are surfaces that always stay."""
    state = _State(objective, constraints, [_Cut(g, settings.centring, 0.0) for g in seeds], None)
    variables = cp.Problem(cp.Minimize(objective), [*constraints, *(g <= 0 for g in seeds)]).variables()
    status = _raise_bound(state, settings, engine)
    state.ceiling = state.ceiling if settings.upper_bound is None else settings.upper_bound
    repeats, last = 0, np.zeros(0)
    while status in ("solved", "inaccurate") and repeats < _STALL:
        depth = _centre(state, settings, engine)  # Step 2
        if depth == 0:  # Step 3: σ is spent, so measure the gap itself
            status = _raise_bound(state, settings, engine)
            if _closed(state, settings) or status not in ("solved", "inaccurate"):
                break
        point = {variable: np.copy(variable.value) for variable in variables}
        findings = oracle()  # Step 4
        if violated := [finding.expression for finding in findings if finding.holds is False]:
            state.cuts += [_cut(g, depth, settings) for g in violated]  # Step 5
            state.counts["feasibility"] += len(violated)
        elif all(finding.holds for finding in findings) and holds(constraints):  # Step 6
            state.best, state.ceiling = point, float(objective.value)
            state.worst_cases = tuple(finding.where for finding in findings)
            state.counts["optimality"] += 1
        else:
            break
        _drop(state, depth, settings)  # Step 7
        flat = np.concatenate([value.ravel() for value in point.values()])
        repeats = repeats + 1 if flat.shape == last.shape and np.allclose(flat, last, 1e-7, 1e-9) else 0
        last = flat
    for variable in variables:
        variable.save_value(None if state.best is None else state.best[variable])
    return _report(state, status, settings, engine)


def _centre(state: _State, settings: CutSettings, engine: Engine) -> float:
    """Master problem (1). Returns σ, or 0 if it is within the tolerance or was not found."""
    if state.ceiling is None or settings.centring == 0:
        return 0.0
    depth = cp.Variable()
    rows = [cut.expression + depth * cut.room <= 0 for cut in state.cuts]
    improves = state.objective + depth <= state.ceiling
    status = engine.converge(cp.Problem(cp.Maximize(depth), [improves, *rows, *state.constraints]))
    if status not in ("solved", "inaccurate") or not holds(state.constraints):
        return 0.0
    # By duality no point under these cuts beats y₀ − σ/λ. A small λ would magnify the solver's error.
    if status == "solved" and (price := float(np.sum(improves.dual_value))) > 0.1:
        state.bound = max(state.bound, state.ceiling - float(depth.value) / price)
    return float(depth.value) if depth.value > settings.tolerance * max(1.0, abs(state.ceiling)) else 0.0


def _raise_bound(state: _State, settings: CutSettings, engine: Engine) -> str:
    """The master without centring, whose value is a lower bound."""
    rows = [cut.expression <= 0 for cut in state.cuts]
    master = cp.Problem(cp.Minimize(state.objective), [*rows, *state.constraints])
    status = engine.converge(master)
    if status == "unbounded":
        raise InputError(
            "The objective is unbounded under the first cuts. Give every decision finite bounds."
        )
    if status == "solved":
        state.bound = max(state.bound, float(master.value))
        if state.best is None:
            state.ceiling = state.bound + max(1.0, abs(state.bound))
    return status


def _closed(state: _State, settings: CutSettings) -> bool:
    if state.best is None or state.ceiling is None:
        return False
    return state.ceiling - state.bound <= settings.tolerance * max(1.0, abs(state.ceiling))


def _cut(expression: Any, depth: float, settings: CutSettings) -> _Cut:
    """The surface, or its tangent plane. Where cvxpy has no slope, the surface with constant room."""
    room = settings.centring
    slopes = expression.grad if settings.planes or settings.rule == "gradient" else {}
    if slopes and all(slope is not None for slope in slopes.values()):
        slopes = {v: np.ravel(s.toarray() if sp.issparse(s) else s) for v, s in slopes.items()}
        if settings.rule == "gradient":
            room *= float(np.linalg.norm(np.concatenate(list(slopes.values()))))
        if settings.planes:
            expression = expression.value + sum(s @ cp.vec(v - v.value, order="F") for v, s in slopes.items())
    return _Cut(expression, room, depth)


def _drop(state: _State, depth: float, settings: CutSettings) -> None:
    if settings.drop is None or depth == 0:
        return
    # An interior-point solver leaves a little slack even in the cuts that bind.
    binding = -1e3 * settings.tolerance * max(1.0, abs(state.ceiling or 0.0))
    kept = [
        cut
        for cut in state.cuts
        if cut.depth < settings.drop * depth or cut.expression.value + depth * cut.room >= binding
    ]
    state.counts["dropped"] += len(state.cuts) - len(kept)
    state.cuts = kept


def _report(state: _State, last_status: str, settings: CutSettings, engine: Engine) -> CutSolution:
    value = None if state.best is None else state.ceiling
    bound = min(state.bound, math.inf if value is None else value) if math.isfinite(state.bound) else None
    reason = "The time ran out." if engine.clock.expired else "Progress stopped short of the tolerance."
    if _closed(state, settings):
        status, message = "optimal", "The decision meets the lower bound."
    elif value is not None:
        status, message = "feasible", f"Optimality is not proved. {reason}"
    elif last_status == "infeasible":
        status, message, bound = "infeasible", "No decision meets the constraints and the cuts.", None
    else:
        status, message = "failed", f"No feasible decision was found. {reason}"
    return CutSolution(status, message, value, bound, state.worst_cases, *state.counts.values())
