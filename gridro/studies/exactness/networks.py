"""The exactness of a grid's relaxation, with its rows and edges named in the user's terms."""

from dataclasses import replace

import numpy as np

from gridro.api.inputs import Inputs
from gridro.api.options import Options
from gridro.clock import Clock, time_budget
from gridro.errors import some
from gridro.grid.assumptions import assumed_case
from gridro.grid.case import Case
from gridro.grid.network.model import Grid
from gridro.opf.engine import Engine
from gridro.opf.goal import Goal
from gridro.opf.model.formulation import formulate
from gridro.opf.model.limit_rows import with_limits
from gridro.opf.model.names import node_names, row_names
from gridro.opf.outcome import LastQCQP
from gridro.opf.solve import dispatch
from gridro.opf.supply import supply_problem
from gridro.qcqp.exactness import condition_of
from gridro.qcqp.problem import QCQP
from gridro.qcqp.recovery import recover
from gridro.qcqp.relaxation import Relaxed, relax
from gridro.qcqp.solve import RANK_ONE, Solution, recover_solution
from gridro.studies.exactness.cases import CaseRow, case_row


def network_case(inputs: Inputs, options: Options) -> tuple[CaseRow, list[str]]:
    """The case's row, and notes."""
    (case, assumptions), grid = assumed_case(inputs.grid, inputs.samples, options.operation()), inputs.grid
    causes: list[str] = []
    with time_budget(options.time_limit) as clock:
        if options.model == "supply":
            last, names = _supply(case, options.solver, clock)
            about = "The QCQP is the supply model at the mean load. Samples move its levels, not its entries."
        else:
            goal = options.goal(len(inputs.samples or ()))[0]
            last, causes = _dispatch(case, goal, options.engine(), clock)
            names = row_names(last.model, last.limited)
            about = (
                "The QCQP is the AC optimal power flow on the network's own values. "
                "With samples, other limits can bind and the answer can differ."
            )
            if goal.samples:
                about = (
                    f"The QCQP is the last of the dispatch loop, at k = {goal.k} of {goal.samples} samples."
                )
    problem, relaxed = last.limited.problem, last.relaxed
    if relaxed.status == "solved" and relaxed.ranks.max(initial=0.0) > RANK_ONE:
        causes.insert(0, _invented_losses(grid, problem, relaxed.z))
    condition = condition_of(problem, lambda _, row: [names[row] if row >= 0 else "the cost"])
    row = case_row(grid.name, problem, node_names(grid), condition, relaxed, last.solution, causes)
    return row, [about, *inputs.notes, *assumptions, *case.notes]


def _supply(case: Case, solver: str | None, clock: Clock) -> tuple[LastQCQP, list[str]]:
    posed = supply_problem(case)
    problem = posed.limited.problem.with_rows(posed.forms, posed.mean_demands, name="supply")
    limited, relaxed = replace(posed.limited, problem=problem), relax(problem, solver, clock.part(0.8))
    names = row_names(posed.model, limited, np.append(posed.fixed, posed.sampled))
    return LastQCQP(posed.model, limited, relaxed, recover_solution(problem, relaxed, solver, clock)), names


def _dispatch(case: Case, goal: Goal, engine: Engine, clock: Clock) -> tuple[LastQCQP, list[str]]:
    """With no last QCQP, the condition is read off that of the base case."""
    outcome = dispatch(case, goal, engine, clock)
    if (last := outcome.last_qcqp) is None:
        why = outcome.message
        if outcome.point is not None:
            why = (
                "The time ran out. Raise the time limit."
                if clock.expired
                else "No QCQP models this grid exactly."
            )
        model = formulate(case)
        return LastQCQP(
            model, with_limits(model, model.balanced), Relaxed("failed"), Solution(outcome.status, why)
        ), []
    problem, relaxed = last.limited.problem, last.relaxed
    if relaxed.status == "solved":
        z = problem.lift(recover(problem, relaxed.z), problem.aux_values(relaxed.z))
        last = replace(last, solution=replace(last.solution, recovered_residual=problem.violation(z)))
    if len(outcome.binding) == 0:
        return last, []
    binding = some((case.limits.describe(limit)["limit"] for limit in outcome.binding), 4)
    return last, [f"The limits that bind are {binding}."]


def _invented_losses(grid: Grid, problem: QCQP, z: np.ndarray) -> str:
    """Off rank one, a branch carries more current than its power and voltage account for."""
    pattern, branches = problem.pattern, grid.branches
    squares, products = pattern.split(z)
    first, second = squares[branches.ends].T
    excess = np.maximum(second - np.abs(products[pattern.edge(*branches.ends.T)]) ** 2 / first, 0.0)
    invented = grid.base_mva * np.abs(branches.admittance[:, 0, 1]) * excess
    most = int(invented.argmax())
    return (
        f"The relaxation invents {invented.sum():.3g} MVA of losses, {invented[most]:.3g} of them in "
        f"{branches.element[most]} {branches.index[most]}."
    )
