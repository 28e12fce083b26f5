"""The blocks of X that the relaxation keeps positive semidefinite."""

from collections import defaultdict

import networkx as nx
import numpy as np
from networkx.algorithms.approximation import treewidth_min_degree

from gridro.qcqp.problem import Pattern


def edge_blocks(pattern: Pattern, nodes: np.ndarray) -> list[np.ndarray]:
    """One block for each edge among `nodes` (a mask): the second-order cone relaxation."""
    edges = pattern.edges[nodes[pattern.edges].all(axis=1)]
    return [edges] if len(edges) else []


def clique_blocks(pattern: Pattern, nodes: np.ndarray) -> list[np.ndarray]:
    """The maximal cliques of a chordal extension among `nodes`, as one (count, size) array per size."""
    if pattern.acyclic:
        return edge_blocks(pattern, nodes)
    graph = nx.Graph(pattern.graph.subgraph(np.flatnonzero(nodes).tolist()))
    _, bags = treewidth_min_degree(graph)
    by_size = defaultdict(list)
    for bag in bags:
        if len(bag) > 1 and not any(bag < other for other in bags[bag]):
            by_size[len(bag)].append(sorted(bag))
    return [np.array(sorted(by_size[size])) for size in sorted(by_size)]


def block_pairs(blocks: list[np.ndarray]) -> np.ndarray:
    """(p, 2): every pair of nodes that share a block."""
    pairs = [group[:, np.transpose(np.triu_indices(group.shape[1], 1))].reshape(-1, 2) for group in blocks]
    return np.concatenate([np.zeros((0, 2), dtype=int), *pairs])


def solver_seconds(blocks: list[np.ndarray]) -> float:
    """A rough guess at an interior-point solve, which factors one dense matrix per block."""
    entries = np.concatenate([[0.0], *(np.full(len(g), g.shape[1] * (2.0 * g.shape[1] + 1)) for g in blocks)])
    return float(1.3e-5 * (entries**2).sum() + 3e-9 * (entries**3).sum())
