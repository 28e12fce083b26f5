"""Branch and bound over sets of samples: is there a set of q that one weighting breaks?

A node has chosen some samples and keeps candidates for the rest. Whichever candidates complete the set,
their sum is no less than the row-wise sum of the least ones. So a weighting that breaks the set breaks
that tail sum along with each chosen sample, and one small game can rule the node out.
The set is also a clique among the pairs that some weighting breaks, which rules out many candidates.
Nodes of one depth are handled as a stack.
"""

from dataclasses import dataclass

import numpy as np

from gridro.quantile.separation.budget import Budget
from gridro.quantile.separation.games import solve_games

_STACK = 400_000  # entries of a stack of nodes
_PRUNINGS = 4  # passes over a stack, each of which drops candidates that the one before has isolated
_FRUITLESS = 0.95  # a pass that keeps this part of the candidates is the last
_AFTER_FIRST = 10  # stacks that are searched for more violated weightings once one is found
_STACK_WORK, _PRUNING_WORK = 50_000, 3000  # the fixed cost of NumPy's calls, in the units of `Budget`
_ENOUGH = 100  # violated weightings


@dataclass(frozen=True, eq=False)
class _Nodes:
    chosen: np.ndarray  # (count, depth) samples
    candidates: np.ndarray  # (count, n) mask

    def take(self, which: slice | np.ndarray) -> "_Nodes":
        return _Nodes(self.chosen[which], self.candidates[which])


def search_subsets(margins: np.ndarray, q: int, budget: Budget) -> tuple[bool, np.ndarray]:
    """Whether every set was looked at, and the violated weights (count, m) that were met.

    Samples may come scaled by any positive weights. Those of a near certificate give the best bounds.
    """
    n, m = margins.shape
    compatible = compatible_pairs(margins, budget)
    links = compatible.astype(np.float32)
    stack = [_Nodes(np.zeros((1, 0), dtype=int), np.ones((1, n), dtype=bool))]
    found, width, stacks_left = [np.zeros((0, m))], max(_STACK // (n * max(m, n // 50)), 1), np.inf
    while stack and not budget.spent and stacks_left > 0 and sum(map(len, found)) < _ENOUGH:
        nodes = stack.pop()
        depth = nodes.chosen.shape[1]
        if len(nodes.chosen) > width:
            stack.append(nodes.take(slice(width, None)))
        nodes = _pruned(nodes.take(slice(width)), links, q - depth, budget)
        if len(nodes.chosen) == 0:
            continue
        most = nodes.candidates.sum(axis=1).max()
        budget.charge(_STACK_WORK + len(nodes.chosen) * (n + m * (most + depth * min(depth, m))))
        games = solve_games(_with_tail(margins, nodes, q - depth))
        alive = games.lower < 0
        weights, nodes = games.weights[alive], nodes.take(alive)
        weighted = weights @ margins.T
        violated = (weighted < 0).sum(axis=1) >= q
        stacks_left -= 1
        if violated.any() or (depth == q and alive.any()):
            # A full set that is not ruled out is reported, so the caller never takes it for a proof.
            found.append(weights if depth == q else weights[violated])
            stacks_left = min(stacks_left, _AFTER_FIRST)
        if depth < q:
            children = _branch(nodes, weighted, compatible, q - depth)
            if len(children.chosen):
                stack.append(children)
    return not stack, np.vstack(found)


def _pruned(nodes: _Nodes, links: np.ndarray, missing: int, budget: Budget) -> _Nodes:
    """Drop candidates that are compatible with too few others, and the nodes that then have too few."""
    for _ in range(_PRUNINGS):
        budget.charge(_PRUNING_WORK + (len(nodes.chosen) + 20) * links.size / 300)
        kept = nodes.candidates & (nodes.candidates.astype(np.float32) @ links >= missing)
        settled = kept.sum() >= _FRUITLESS * nodes.candidates.sum()
        nodes = _Nodes(nodes.chosen, kept).take(kept.sum(axis=1) >= missing)
        if settled:
            break
    return nodes


def _with_tail(margins: np.ndarray, nodes: _Nodes, missing: int) -> np.ndarray:
    """Each node's game: its chosen samples and the tail mean of its candidates, each scaled to size one."""
    game = margins[nodes.chosen]
    if missing > 0:
        most = nodes.candidates.sum(axis=1).max()
        listed = np.argsort(~nodes.candidates, axis=1, kind="stable")[:, :most]
        values = margins[listed]
        values[~np.take_along_axis(nodes.candidates, listed, axis=1)] = np.inf
        values = np.ascontiguousarray(values.transpose(0, 2, 1))
        values.sort(axis=2)
        game = np.concatenate([game, values[:, None, :, :missing].mean(axis=3)], axis=1)
    return game / np.abs(game).max(axis=2, keepdims=True, initial=1e-300)


def _branch(nodes: _Nodes, weighted: np.ndarray, compatible: np.ndarray, missing: int) -> _Nodes:
    """Child i takes the i-th candidate and forgoes the earlier ones. The hardest to break come first,
    since they have the most candidates left and are the soonest ruled out."""
    order = np.argsort(np.where(nodes.candidates, -weighted, np.inf), axis=1)
    rank = np.argsort(order, axis=1).astype(np.min_scalar_type(order.shape[1]))
    parent, place = np.nonzero(np.arange(order.shape[1]) <= nodes.candidates.sum(axis=1)[:, None] - missing)
    parent, place = parent[::-1], place[::-1]
    taken = order[parent, place]
    candidates = nodes.candidates[parent] & (rank[parent] > place[:, None]) & compatible[taken]
    enough = candidates.sum(axis=1) >= missing - 1
    return _Nodes(np.column_stack([nodes.chosen[parent], taken])[enough], candidates[enough])


def compatible_pairs(margins: np.ndarray, budget: Budget) -> np.ndarray:
    """(n, n) mask, False where some a + t·b with t > 0 keeps every row, so no weighting breaks both."""
    n = len(margins)
    least, shared = np.zeros((n, n), dtype=np.float32), np.zeros((n, n), dtype=bool)
    for row in margins.T:
        if budget.spent:
            return np.ones((n, n), dtype=bool)
        broken = np.flatnonzero(row < 0)
        budget.charge(len(broken) * n)
        shared[broken] |= row <= 0
        ratios = -row[broken, None] / np.where(row > 0, np.maximum(row, 1e-200), np.inf)
        shared[broken] |= ratios > 1e15
        least[broken] = np.maximum(least[broken], np.minimum(ratios, 1e15))
    # Sample a's broken rows need t ≥ least[a, b], and b's need 1/t ≥ least[b, a]. Close calls stay in.
    return shared | shared.T | (least * least.T > 1 - 1e-6)
