"""The base case and some outages as one QCQP: a copy of the network for each, with the same setpoints."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from gridro.grid.case import Case, OperatingCase
from gridro.grid.network.model import CostPieces
from gridro.opf.decisions import Decisions
from gridro.opf.model.formulation import Formulation, formulate
from gridro.qcqp.local import LocalPoint
from gridro.qcqp.problem import QCQP, Pattern
from gridro.sparse import assemble, selection


@dataclass(frozen=True, eq=False)
class Stack:
    """Each part's nodes, auxiliary variables and rows follow those of the part before."""

    problem: QCQP
    parts: Sequence[QCQP]  # the intact network first

    def start(self, starts: Sequence[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
        """From each part's voltages and first auxiliary variables. The others start at zero."""
        u = np.zeros(self.problem.aux_count)
        for number, (_, own) in enumerate(starts):
            u[self.problem.aux_blocks[f"part {number}"][: len(own)]] = own
        return np.concatenate([x for x, _ in starts]), u

    def share(self, local: LocalPoint, number: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """One part's voltages, auxiliary variables and duals."""
        nodes, name = self.parts[0].pattern.nodes, f"part {number}"
        x = local.x[number * nodes : (number + 1) * nodes]
        return x, local.u[self.problem.aux_blocks[name]], local.duals[self.problem.row_blocks[name]]

    def priced(self, local: LocalPoint, number: int) -> QCQP:
        """One part, whose cost includes what its decisions are worth to the others. It has the same duals."""
        part, ties = self.parts[number], self.problem.row_blocks["same setpoints"]
        worth = self.problem.rows[ties].T @ local.duals[ties]
        objective = part.objective.copy()
        own = self.problem.aux_blocks[f"part {number}"]
        objective[part.aux_columns(np.arange(part.aux_count))] -= worth[self.problem.aux_columns(own)]
        return replace(part, objective=objective)


def can_stack(case: Case, decisions: Decisions) -> bool:
    """Whether an outage's power flow is one of the QCQP: none saturates, and all that respond are in it."""
    responding = np.flatnonzero(case.equations().p_participation.sum(axis=1) > 0)
    return not case.operation.enforce_q_limits and bool(np.isin(responding, decisions.quantity).all())


def outage_model(case: Case, operating: OperatingCase) -> Formulation:
    """The QCQP of the network in one outage, with that outage's limits and at no cost."""
    alone = case.during(operating)
    units, none = alone.grid.units, np.zeros(0, dtype=int)
    free = replace(units, p_cost=0 * units.p_cost, q_cost=0 * units.q_cost)
    grid = replace(alone.grid, units=free, pieces=CostPieces(none, none > 0, none + 0.0, none + 0.0))
    return formulate(replace(alone, grid=grid))


def stack(models: Sequence[Formulation], parts: Sequence[QCQP]) -> Stack:
    """In each outage, the decisions are those of the intact network plus the units' response."""
    problem = _side_by_side(parts)

    def decided(number: int) -> sp.csr_array:
        variables = problem.aux_blocks[f"part {number}"][parts[number].aux_blocks["decisions"]]
        return selection(problem.aux_columns(variables), problem.width)

    for number, model in enumerate(models[1:], start=1):
        factors = _participation(model)
        first, free = problem.aux_count, np.full(factors.shape[1], np.inf)
        problem = problem.with_auxiliaries(-free, free, "responses")
        response = selection(problem.aux_columns(first + np.arange(len(free))), problem.width)
        same, fixed = _same_decisions(model, models[0])
        rows = decided(number) - same @ decided(0) - factors @ response
        problem = problem.with_rows(rows, fixed, fixed, "same setpoints")
    return Stack(problem, parts)


def _same_decisions(model: Formulation, intact: Formulation) -> tuple[sp.csr_array, np.ndarray]:
    """An outage's decisions are a matrix times those of the intact network, plus a vector.

    They differ where a unit has tripped, which may have held a voltage.
    """
    own, whole = model.decisions, intact.decisions

    def keys(decisions: Decisions) -> np.ndarray:
        quantities, nodes = 2 * len(decisions.grid.units), len(decisions.grid.nodes)
        parameters = quantities + nodes + np.arange(len(decisions) - decisions.parameters.start)
        return np.concatenate([decisions.quantity, quantities + decisions.nodes, parameters])

    _, here, there = np.intersect1d(keys(own), keys(whole), return_indices=True)
    fixed = own.vector(whole.setpoints(intact.base.reference))
    fixed[here] = 0.0
    return assemble((len(own), len(whole)), (here, there, 1.0)), fixed


def _participation(model: Formulation) -> sp.csr_array:
    """(d, responses) how the decisions move with each node's active and reactive response."""
    equations, decisions = model.case.equations(), model.decisions
    factors = sp.block_diag([equations.p_participation, equations.q_participation], format="csr")
    factors = sp.csr_array(factors[decisions.quantity])
    factors.resize((len(decisions), factors.shape[1]))
    return factors[:, np.unique(factors.indices)]


def _side_by_side(parts: Sequence[QCQP]) -> QCQP:
    patterns = [part.pattern for part in parts]
    firsts = np.cumsum([0, *(pattern.nodes for pattern in patterns)])
    pattern = Pattern(
        int(firsts[-1]),
        np.concatenate([each.edges + first for each, first in zip(patterns, firsts, strict=False)]),
        np.concatenate([each.stiffness for each in patterns]),
        np.concatenate([each.ratio for each in patterns]),
    )
    # A lifted vector has four sections: nodes, the edges' real and imaginary parts, and auxiliary variables.
    sizes = [(p.pattern.nodes, len(p.pattern.edges), len(p.pattern.edges), 2 * p.aux_count) for p in parts]
    order = np.argsort(np.concatenate([np.repeat(np.arange(4), each) for each in sizes]), kind="stable")

    def joined(field: str) -> np.ndarray:
        return np.concatenate([getattr(part, field) for part in parts])

    def blocks(counts: list[int]) -> dict[str, np.ndarray]:
        runs = np.split(np.arange(sum(counts)), np.cumsum(counts)[:-1])
        return {f"part {number}": run for number, run in enumerate(runs)}

    return QCQP(
        pattern,
        joined("objective")[order],
        sp.csr_array(sp.block_diag([part.rows for part in parts], format="csr")[:, order]),
        joined("lower"),
        joined("upper"),
        joined("aux_lower"),
        joined("aux_upper"),
        sum(part.constant for part in parts),
        blocks([len(part.lower) for part in parts]),
        blocks([part.aux_count for part in parts]),
    )
