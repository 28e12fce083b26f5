"""Seeded random QCQPs on trees that meet the exactness condition, and the same with edges added."""

from dataclasses import dataclass

import networkx as nx
import numpy as np
import scipy.sparse as sp

from gridro.clock import time_budget
from gridro.qcqp.exactness import condition_of
from gridro.qcqp.matrices import read_matrices
from gridro.qcqp.relaxation import relax
from gridro.qcqp.solve import recover_solution
from gridro.studies.exactness.cases import CaseRow, case_row

_FORMS = 5  # constraints on the whole graph
_SQUARES = (0.5, 1.5)  # the range of each |xᵢ|²


@dataclass(frozen=True)
class Tree:
    nodes: int
    seed: int
    number: int
    extra_edges: int
    real: bool

    def __str__(self) -> str:
        return f"tree {self.number} + {self.extra_edges}" if self.extra_edges else f"tree {self.number}"

    def unsolved_row(self) -> CaseRow:
        """What holds by the way in which `tree_problem` makes it."""
        acyclic = self.extra_edges == 0
        return {
            "name": str(self),
            "nodes": self.nodes,
            "edges": self.nodes - 1 + self.extra_edges,
            "cycles": self.extra_edges,
            "acyclic": acyclic,
            "half_plane": True,
            "guaranteed": acyclic,
            "reason": "Not measured: solving it failed.",
            "obstacles": [],
            "blocks": [],
        }


def tree_problem(tree: Tree) -> tuple[sp.coo_array, list[sp.coo_array], np.ndarray]:
    """M₀, the Mᵢ and the levels ξᵢ of: minimise xᴴM₀x with xᴴMᵢx ≥ ξᵢ.

    On each edge, added ones too, the entries of −M₀ and the Mᵢ lie in a random half-plane, so that added
    edges break nothing but acyclicity. They leave the other entries as they were. A hidden point meets
    every row with a little room.
    """
    n, edges = tree.nodes, _edges(tree)
    diagonal, hidden, entry = (np.random.default_rng([tree.seed, tree.number, part]) for part in (1, 2, 3))
    size, turn = np.moveaxis(entry.random((len(edges), _FORMS + 2, 2)), (2, 1), (0, 1))
    entries = 2 * size[1:] - 1 if tree.real else size[1:] * np.exp(1j * np.pi * (2 * turn[0] + turn[1:]))
    i, j = np.concatenate([edges, edges[:, ::-1], np.column_stack([np.arange(n)] * 2)]).T
    cost, *forms = (
        sp.coo_array((np.concatenate([values, values.conj(), diagonal.uniform(-1, 1, n)]), (i, j)))
        for values in entries
    )
    x = np.sqrt(hidden.uniform(*_SQUARES, n)) * np.exp(2j * np.pi * hidden.random(n))
    levels = [np.vdot(x, form @ x).real - 0.1 for form in forms]
    ranges = [sp.coo_array(([sign], ([at], [at])), shape=(n, n)) for sign in (1.0, -1.0) for at in range(n)]
    return -cost, [*forms, *ranges], np.concatenate([levels, np.repeat([_SQUARES[0], -_SQUARES[1]], n)])


def tree_case(solver: str | None, time_limit: float | None, tree: Tree) -> tuple[CaseRow, list[str]]:
    objective, constraints, levels = tree_problem(tree)
    problem, forms = read_matrices(objective, constraints)
    problem = problem.with_rows(forms, levels)
    condition = condition_of(problem, lambda _, row: ["the cost" if row < 0 else f"constraint {row}"])
    with time_budget(time_limit) as clock:
        relaxed = relax(problem, solver, clock.part(0.8))
        solution = recover_solution(problem, relaxed, solver, clock)
    nodes = [f"node {at}" for at in range(tree.nodes)]
    return case_row(str(tree), problem, nodes, condition, relaxed, solution), []


def _edges(tree: Tree) -> np.ndarray:
    """A uniformly random tree's edges, then the added ones. More edges continue the same list."""
    rng = np.random.default_rng([tree.seed, tree.number, 0])
    graph = nx.from_prufer_sequence(rng.integers(tree.nodes, size=tree.nodes - 2).tolist())
    edges = list(graph.edges)
    while len(edges) < tree.nodes - 1 + tree.extra_edges:
        first, second = rng.choice(tree.nodes, 2, replace=False).tolist()
        if not graph.has_edge(first, second):
            graph.add_edge(first, second)
            edges.append((first, second))
    return np.array(edges)
