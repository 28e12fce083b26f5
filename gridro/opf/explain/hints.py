"""What might make an infeasible dispatch feasible. A hint is given only if trying it helps."""

import logging
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gridro.clock import Clock
from gridro.errors import InputError, some
from gridro.grid.case import Case, case_on
from gridro.grid.network.model import Grid
from gridro.notes import warning
from gridro.opf.decisions import decisions_of
from gridro.opf.dispatch.problem import DispatchProblem
from gridro.opf.dispatch.search.stages import search
from gridro.opf.dispatch.search.starts import UnboundedCost
from gridro.opf.engine import Engine
from gridro.opf.explain.diagnosis import fixed_voltage_clash
from gridro.opf.goal import Goal, at_the_mean
from gridro.opf.outcome import Outcome

log = logging.getLogger("gridro")


def _slack_voltages_free(grid: Grid) -> tuple[Grid, str] | None:
    units = grid.units
    fixed = units.slack & ~units.controllable & (units.element != "vsource")  # OpenDSS has no such choice
    if not fixed.any():
        return None
    named = some(map(units.label, np.flatnonzero(fixed)))
    changed = replace(grid, units=replace(units, controllable=units.controllable | fixed))
    return changed, f"The voltage of {named} is fixed. With that controllable, there is a solution."


def _slack_angles_free(grid: Grid) -> tuple[Grid, str] | None:
    units = grid.units
    slacks = np.flatnonzero(units.slack)
    island = grid.island[units.node[slacks]]
    first = slacks[np.unique(island, return_index=True)[1]]
    further = np.isin(np.arange(len(units)), slacks[~np.isin(units.node[slacks], units.node[first])])
    if not further.any() or grid.phases is not None:
        return None
    named = some(map(units.label, np.flatnonzero(further)))
    freed = replace(units, slack=units.slack & ~further, controllable=units.controllable | further)
    freed = replace(freed, slack_weight=np.where(further, 0.0, units.slack_weight))
    return replace(grid, units=freed), (
        f"The angle of {named} is held against that of another slack, which decides its P. "
        "As a controllable gen, whose angle is free, it gives a solution."
    )


_CHANGES: tuple[Callable[[Grid], tuple[Grid, str] | None], ...] = (_slack_angles_free, _slack_voltages_free)


def tested_hints(case: Case, goal: Goal, outcome: Outcome, engine: Engine, clock: Clock) -> list[str]:
    hints: list[str] = []
    for change in _CHANGES:
        changed = change(case.grid)
        if (
            changed is not None
            and not clock.expired
            and _has_solution(case, changed[0], goal, engine, clock.part(0.6))
        ):
            hints.append(warning(changed[1]))
    limits = outcome.diagnosis["limits"] if outcome.diagnosis else []
    if (
        any(limit["quantity"] in ("upper Q", "lower Q") for limit in limits)
        and not case.operation.enforce_q_limits
    ):
        hints.append(
            warning(
                "A generator at its Q limit counts as a violation here. With --enforce-q-lims it stays at "
                "that limit and lets its voltage go, as a real one does."
            )
        )
    return hints


def _has_solution(case: Case, grid: Grid, goal: Goal, engine: Engine, clock: Clock) -> bool:
    log.info("Trying what might help")
    try:
        trial = case_on(grid, case.injections, case.operation, case.controls.plants.rated)
    except InputError:  # the change leaves a rule nothing to act on, which is no fault of the user's input
        return False
    if goal.is_nominal:
        trial, goal = trial.on(trial.injections.at_mean), at_the_mean(goal)
    if fixed_voltage_clash(trial, decisions_of(trial)):
        return False
    problem = DispatchProblem.of(trial, Engine(solver=engine.solver, seed=engine.seed))
    try:
        return search(problem, goal, clock).is_safe
    except UnboundedCost:
        return False
