"""The exactness of a problem that a user built on a graph."""

import numpy as np

from gridro.api.options import Options
from gridro.clock import time_budget
from gridro.qcqp.exactness import condition_of
from gridro.qcqp.relaxation import relax
from gridro.qcqp.solve import recover_solution
from gridro.quantile.builder import GraphQCQP, posed
from gridro.quantile.guarantee import check_k
from gridro.quantile.model import SampledModel
from gridro.quantile.scaling import well_scaled
from gridro.studies.exactness.cases import CaseRow, case_row


def graph_case(built: GraphQCQP, options: Options) -> tuple[CaseRow, list[str]]:
    """The case's row, and notes. Samples move the levels of their rows, and not the entries."""
    given, notes = posed(built), []
    levels, count = np.zeros((1, 0)), len(given.samples)
    if given.sampled_sides and options.k is None:
        levels = given.samples.mean(axis=0, keepdims=True)
        notes.append("Each sampled side is at the mean of its samples. Give k for other levels.")
    elif given.sampled_sides:
        k = check_k(options.k, count)
        levels = np.sort(given.samples, axis=0)[k - 1 : k]
        notes.append(f"Each sampled side is at the level that {k} of its {count} samples keep.")
    elif options.k is not None:
        notes.append("No row is sampled, so k has no effect.")
    names = [*given.fixed_names, *(name for name, _ in given.sampled_sides), "the cost"]  # which is row -1
    condition = condition_of(given.problem.with_rows(given.forms, levels[0]), lambda _, row: [names[row]])

    with time_budget(options.time_limit) as clock:
        scaled = well_scaled(
            given.problem, given.forms, levels, 1, "naive", options.solver, clock, given.rescale
        )
        model = SampledModel.scaled(scaled.problem, scaled.forms, scaled.samples, 1, options.seed)
        problem = model.above(model.quantiles)
        relaxed = relax(problem, options.solver, clock.part(0.8))
        solution = recover_solution(problem, relaxed, options.solver, clock)
    nodes = [f"node {label}" for label in built.graph]
    row = case_row(built.graph.name or "a QCQP", problem, nodes, condition, relaxed, solution)
    if solution.objective is not None:
        row["objective"] = solution.objective * scaled.cost_unit
    if solution.bound is not None:
        row["lower_bound"] = solution.bound * scaled.cost_unit
    return row, notes
